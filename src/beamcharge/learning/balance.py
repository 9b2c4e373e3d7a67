"""What a battery's level after a round tells: its drain and, with no readings of power, its harvest."""

from dataclasses import dataclass, replace

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.learning.cells import Cells
from beamcharge.learning.corrections import Belief
from beamcharge.learning.protocol import Readings
from beamcharge.planning.forecast import Forecast
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import Batteries

_GAUGE_ERROR = 0.002  # of the capacity
_FULL = 0.995


@dataclass
class Drains:
    """A Kalman filter on each sensor's drain. NaN marks a sensor whose battery has told nothing yet."""

    mean_w: Floats
    variance: Floats

    def prior(self, batteries: Batteries, deadline_s: float) -> tuple[Floats, Floats]:
        """Return the belief so far, starting from the sensors' file."""
        vague = np.maximum(batteries.drain_w, 0.01 * batteries.capacity_j / deadline_s) ** 2
        return np.where(np.isnan(self.mean_w), batteries.drain_w, self.mean_w), np.where(
            np.isnan(self.mean_w), vague, self.variance
        )


def learn_from_batteries(scene: Scene, readings: Readings, belief: Belief, drains: Drains, heard: Bools) -> Cells:
    """Update `drains` in place, and return readings inferred for sensors that were not `heard` to report power.

    An inferred reading puts the whole surprise in the harvest on the beam that gave most of it, with a variance
    that allows for the other beams and the drain. A full battery only gives a lower limit, an empty one an upper.
    """
    played, start, deadline_s, num_sensors = (
        readings.played,
        readings.start,
        scene.site.round.deadline_s,
        len(scene.ids),
    )
    drain_w, drain_variance = drains.prior(start, deadline_s)
    forecast = Forecast(scene, belief.received_w, belief.far_gain)
    expected = forecast.play(played, replace(start, drain_w=drain_w))
    unclipped_j = start.start_j + expected.harvest_j - drain_w * deadline_s
    reported = np.isfinite(readings.end_j)
    end_j = np.where(reported, readings.end_j, unclipped_j)
    full = (end_j >= _FULL * start.capacity_j - drain_w * deadline_s) & (end_j > start.start_j) | (
        end_j >= _FULL * start.capacity_j
    )
    empty = end_j <= _GAUGE_ERROR * start.capacity_j

    num_words = scene.shape[1]
    beams, beam_of = np.unique(played.stop * num_words + played.code_word, return_inverse=True)
    link, row = scene.links.of_stops(beams // num_words)
    word, sensor = beams[row] % num_words, scene.links.sensor[link].astype(np.int64)
    energy_j = (
        scene.harvester.mean_w(belief.received_w[word, link].astype(float))
        * np.bincount(beam_of, played.duration_s)[row]
    )
    spread = energy_j**2 * belief.variance[word, link]
    harvest_variance = (
        np.bincount(sensor, spread, num_sensors) + (np.where(heard, 0.02, 0.15) * expected.harvest_j) ** 2
    )
    gauge_variance = (_GAUGE_ERROR * start.capacity_j) ** 2

    # A battery that was empty for part of the round skipped some drain, which `expected` allows for.
    miss_j = end_j - np.where(expected.downtime_s > 0, expected.end_j, unclipped_j)
    telling = (
        reported & ~empty & ~(full & (unclipped_j > _FULL * start.capacity_j)) & (expected.downtime_s < deadline_s / 2)
    )
    telling &= np.abs(unclipped_j - expected.end_j) * (expected.downtime_s == 0) < _GAUGE_ERROR * start.capacity_j
    total = drain_variance * deadline_s**2 + harvest_variance + gauge_variance
    trust, limit_j = drain_variance * deadline_s**2 / total, 3 * np.sqrt(total)
    used = telling | (reported & empty & (miss_j < 0))
    drains.mean_w[used] = np.maximum(drain_w - trust * np.clip(miss_j, -limit_j, limit_j) / deadline_s, 0)[used]
    surprise = np.minimum(np.maximum(miss_j**2 - limit_j**2, 0), 25 * total) / deadline_s**2
    drains.variance[used] = (
        (1 - trust * telling) * drain_variance + surprise * np.where(heard, 1, trust) + (0.03 * drain_w) ** 2
    )[used]

    most_j = np.zeros(num_sensors)
    np.maximum.at(most_j, sensor, energy_j)
    main = np.flatnonzero((energy_j == most_j[sensor]) & (energy_j > 0))
    i = sensor[main]
    ratio = np.maximum(1 + miss_j[i] / expected.harvest_j[i].clip(1e-30), 0.05)
    others = np.bincount(sensor, spread, num_sensors)[i] - spread[main]
    variance = (others + drain_variance[i] * deadline_s**2 + gauge_variance[i]) / (
        energy_j[main] * np.sqrt(ratio)
    ) ** 2 + 0.003
    informative = reported[i] & ~heard[i] & (variance < 1) & ~(full[i] & (ratio < 1)) & ~(empty[i] & (ratio >= 1))
    level = np.log(belief.received_w[word[main], link[main]] * ratio * np.where(full[i], 1.1, 1))
    inferred = Cells(
        link[main] * num_words + word[main], level, variance + 0.05 * full[i], np.ones(len(main), np.int64)
    )
    return inferred[informative]
