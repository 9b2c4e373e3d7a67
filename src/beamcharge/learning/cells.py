"""The field learner's memory: a running estimate of each measured beam at each sensor, kept true as things change.

A cell is one code word on one link. Levels are natural logarithms of watts. There is no window: cells that are
measured again show how much has changed, and the sensor's other cells are moved and loosened by that much.
"""

from dataclasses import dataclass, fields

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints, ranks_within

_SURPRISE = 3.5**2  # a squared deviation beyond which a reading is an outlier, or the first sign of change
_AGEING = 1e-4  # variance added each round, so that what was ruled out long ago is tried again
_FORGOTTEN = 4.0
_MOST_A_SENSOR = 1200
_MEDIAN_CHI2 = 0.455


@dataclass
class Cells:
    """Arrays [cell], sorted by `key` = link * code words + code word. `count` is the readings that agree."""

    key: Ints
    level: Floats
    variance: Floats
    count: Ints

    @classmethod
    def none(cls) -> "Cells":
        """Return an empty memory."""
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0, np.int64))

    def __getitem__(self, chosen: Ints | Bools) -> "Cells":
        return Cells(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def joined(self, other: "Cells") -> "Cells":
        """Return both sets of cells, sorted."""
        both = Cells(*(np.concatenate([getattr(self, part.name), getattr(other, part.name)]) for part in fields(self)))
        return both[np.argsort(both.key, kind="stable")]


@dataclass
class Noise:
    """Variances that are learned from repeats: of any reading, of one slot's fading, and of a gain's step a round."""

    reading: float
    slot: float
    drift: float


def merged(readings: Cells) -> Cells:
    """Return one reading for each key: the weighted mean of any that repeat within a round."""
    key, cell = np.unique(readings.key, return_inverse=True)
    precision = np.bincount(cell, 1 / readings.variance, len(key))
    level = np.bincount(cell, readings.level / readings.variance, len(key)) / precision
    return Cells(key, level, 1 / precision, np.ones(len(key), np.int64))


def remember(
    memory: Cells, readings: Cells, sensor_of: Ints, num_words: int, num_sensors: int, noise: Noise
) -> tuple[Cells, Bools]:
    """Fold one round's readings in. Return the new memory, and which sensors changed suddenly.

    `sensor_of` is [link]. `noise` is updated in place.
    """
    at = np.minimum(np.searchsorted(memory.key, readings.key), len(memory.key) - 1)
    repeated = memory.key[at] == readings.key if len(memory.key) else np.zeros(len(at), bool)
    again, at, owner = readings[repeated], at[repeated], sensor_of[memory.key // num_words].astype(np.int64)
    miss, spread = again.level - memory.level[at], again.variance + memory.variance[at]
    shift, doubt = _common_shift(miss, spread, owner[at], num_sensors, noise)
    miss -= shift[owner[at]]
    loosening = _excess_variance(miss, spread, owner[at], num_sensors)
    _learn_noise(miss**2 / spread, again.variance, loosening[owner[at]] == 0, noise)
    level, variance, count = (
        memory.level + shift[owner],
        memory.variance + (_AGEING + doubt + loosening)[owner],
        memory.count.copy(),
    )

    # A lone surprise only loosens a cell that several readings agree on; if it was real, the next one is believed.
    surprising = miss**2 > _SURPRISE * (again.variance + variance[at])
    replaces = surprising & (count[at] == 1) & (again.variance < 2 * variance[at])
    trust = variance[at] / (variance[at] + again.variance)
    level[at] += np.where(replaces, miss, np.where(surprising, np.clip(miss, -0.7, 0.2) * trust, miss * trust))
    loosened = variance[at] + np.minimum(miss**2, 1.0) * (count[at] > 1)
    variance[at] = np.where(replaces, again.variance, np.where(surprising, loosened, variance[at] * (1 - trust)))
    count[at] = np.where(surprising, 1, count[at] + 1)
    cells = Cells(memory.key, level, variance, count)[variance < _FORGOTTEN].joined(readings[~repeated])
    return _strongest(cells, sensor_of[cells.key // num_words]), (loosening > 0.2) | (np.abs(shift) > 0.6)


def _strongest(cells: Cells, owner: Ints) -> Cells:
    """Keep each sensor's cells that are strongest or best confirmed, so that a long campaign costs no more."""
    if np.bincount(owner).max(initial=0) <= _MOST_A_SENSOR:
        return cells
    return cells[ranks_within(owner, cells.level + np.log(np.minimum(cells.count, 10))) < _MOST_A_SENSOR]


def _common_shift(miss: Floats, spread: Floats, owner: Ints, num_sensors: int, noise: Noise) -> tuple[Floats, Floats]:
    """Return each sensor's change of gain, robustly, and the variance left in it."""
    repeats = np.bincount(owner, minlength=num_sensors)
    seen = np.zeros(num_sensors)
    middle = ranks_within(owner, miss) == repeats[owner] // 2
    seen[owner[middle]] = miss[middle] * (repeats[owner[middle]] >= 3)
    for _ in range(3):
        weight = 1.2 / (spread + noise.drift * (repeats[owner] < 3) + (miss - seen[owner]) ** 2 / 5)
        precision = np.bincount(owner, weight, num_sensors) + 1e-9
        seen = np.bincount(owner, weight * miss, num_sensors) / precision
    clear = precision > 100
    if clear.any():
        step = np.median(seen[clear] ** 2) / _MEDIAN_CHI2 - np.median(1 / precision[clear])
        noise.drift = max(0.7 * noise.drift + 0.3 * float(step), 1e-4)
    expected = np.maximum(noise.drift, (seen**2 - 9 / precision) * (repeats >= 3))
    trust = expected / (expected + 1 / precision)
    return trust * seen, (1 - trust) * expected


def _excess_variance(miss: Floats, spread: Floats, owner: Ints, num_sensors: int) -> Floats:
    """Return how far each sensor's cells have moved apart from one another; zero unless several say so."""
    repeats = np.bincount(owner, minlength=num_sensors)
    surprises = np.bincount(owner, miss**2 > 0.6 * _SURPRISE * spread, num_sensors)
    moved = np.bincount(owner, np.minimum(miss**2, 2.0) - spread, num_sensors) / np.maximum(repeats, 1)
    return np.where(surprises >= np.maximum(3, 0.2 * repeats), np.maximum(moved, 0), 0)


def _learn_noise(chi2: Floats, variance: Floats, steady: Bools, noise: Noise) -> None:
    """Scale each kind of noise by how well it explained the repeats that it dominates."""

    def factor(chosen: Bools) -> float:
        count = int(chosen.sum())
        return (
            float(np.clip(np.median(chi2[chosen]) / _MEDIAN_CHI2, 0.2, 3) ** (count / (count + 50))) if count else 1.0
        )

    short = variance > noise.reading + noise.slot / 4
    noise.slot = float(np.clip(noise.slot * factor(steady & short), 1e-3, 3))
    noise.reading = float(np.clip(noise.reading * factor(steady & ~short & (variance < 2 * noise.reading)), 1e-3, 1))
