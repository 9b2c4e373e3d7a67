"""The beams worth trying for each sensor."""

from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.radio.links import Links

_NUM_OPTIONS = 128
_NUM_BEST = 64  # these are all kept; the rest are ever more thinly spread, down to the weakest


class Options(NamedTuple):
    """Each sensor's beams, best first and one at each stop.

    `stop`, `code_word` and `harvest_w` are [sensor, rank], filled up to `num_beams` [sensor]. Weak, far ones are there
    because a small store is filled from afar sooner than it is driven to.
    """

    stop: Ints
    code_word: Ints
    harvest_w: Floats
    num_beams: Ints


def rank_options(harvest_w: Floats, links: Links, usable: Bools, num_sensors: int) -> Options:
    """Rank the beams at `usable` [stop] by their harvest [code_word, link] at the sensor, times that at all sensors."""
    stop = links.stops()
    merit = np.zeros(len(stop), np.float32)
    best_word = np.zeros(len(stop), np.int16)
    for word, row_w in enumerate(harvest_w):
        total_w = np.add.reduceat(np.append(row_w, np.float32(0)), links.first[:-1]) * usable
        own = np.sqrt(row_w) * np.sqrt(total_w)[stop]
        best_word[own > merit] = word
        np.maximum(merit, own, out=merit)

    # Positive floats sort as their bits do, so one key sorts by sensor and then by falling merit.
    offered = np.flatnonzero(merit)
    sensor = links.sensor[offered].astype(np.int64)
    offered = offered[np.argsort((sensor << 32) - merit[offered].view(np.int32), kind="stable")]
    num_offered = np.bincount(sensor, minlength=num_sensors)
    count = np.minimum(num_offered, _NUM_OPTIONS)
    is_filled = np.arange(_NUM_OPTIONS) < count[:, None]
    position = (np.cumsum(num_offered) - num_offered)[:, None] + _ranks_kept(num_offered)
    link = offered[position[is_filled]]

    options = Options(
        np.zeros(is_filled.shape, np.int64), np.zeros(is_filled.shape, np.int64), np.zeros(is_filled.shape), count
    )
    options.stop[is_filled] = stop[link]
    options.code_word[is_filled] = best_word[link]
    options.harvest_w[is_filled] = harvest_w[best_word[link], link]
    return options


def _ranks_kept(num_offered: Ints) -> Ints:
    """Return [sensor, option]: the first ranks, and then ranks that spread out to each sensor's last."""
    option = np.arange(_NUM_OPTIONS)
    thinning = np.maximum(option - _NUM_BEST, 0) / (_NUM_OPTIONS - _NUM_BEST)
    num_left_out = np.maximum(num_offered - _NUM_OPTIONS, 0)
    return option + np.floor((num_left_out[:, None] + 1) ** thinning - 1).astype(np.int64)
