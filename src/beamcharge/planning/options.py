"""The beams worth trying for each sensor. The route search looks at no others when it adds a stop."""

from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.compiled import kernel
from beamcharge.parallel import in_parallel, spans
from beamcharge.planning.heap import sift_down
from beamcharge.radio.channel import Links

_NUM_OPTIONS = 192


class Options(NamedTuple):
    """Each sensor's best beams, best first: `stop`, `word` and `power_w` are [sensor, rank], filled to `size`."""

    stop: Ints
    word: Ints
    power_w: Floats
    size: Ints


def best_options(harvest_w: Floats, links: Links, usable: Bools, num_sensors: int) -> Options:
    """Rank the beams at usable stops by their power at the sensor times their power at all sensors."""
    num_links = harvest_w.shape[1]

    def rank(part: slice) -> tuple[Floats, Ints]:
        keys, items = np.zeros((num_sensors, _NUM_OPTIONS)), np.zeros((num_sensors, _NUM_OPTIONS), np.int64)
        _keep_best(harvest_w, links.first[part.start :], links.sensor, usable[part], keys, items)
        return keys, items

    halves = in_parallel(rank, spans(len(usable), (len(usable) + 1) // 2))
    keys, items = np.hstack([half[0] for half in halves]), np.hstack([half[1] for half in halves])
    order = np.argsort(keys, axis=1, kind="stable")[:, :_NUM_OPTIONS]
    word, link = np.divmod(np.take_along_axis(items, order, axis=1), num_links)
    count = np.minimum((keys < 0).sum(axis=1), _NUM_OPTIONS)
    power_w = np.where(np.arange(_NUM_OPTIONS) < count[:, None], harvest_w[word, link], 0).astype(float)
    return Options(np.searchsorted(links.first, link, "right") - 1, word, power_w, count)


@kernel
def _keep_best(power_w: Floats, first: Ints, linked: Ints, usable: Bools, keys: Floats, items: Ints) -> None:
    """Keys are negated, so each sensor's heap has its worst option on top."""
    for turn in range(len(usable)):
        stop = turn * 1_000_003 % len(usable) if len(usable) % 1_000_003 else turn  # scattered: the heaps settle early
        if not usable[stop]:
            continue
        sensors = linked[first[stop] : first[stop + 1]]
        for word in range(len(power_w)):
            row, total = power_w[word, first[stop] : first[stop + 1]], 0.0
            for k in range(len(row)):
                total += row[k]
            for k in range(len(row)):
                i = sensors[k]
                if -total * row[k] < keys[i, 0]:
                    keys[i, 0], items[i, 0] = -total * row[k], word * power_w.shape[1] + first[stop] + k
                    sift_down(keys[i], items[i], 0)
