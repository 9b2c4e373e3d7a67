"""The field learner's memory: a Kalman filter on each cell, kept true as things change.

With a cell at level m and variance P, and a reading y of variance R, the plain update is

    K = P / (P + R),    m <- m + K (y - m),    P <- (1 - K) P.

There is no window. Instead, the cells that are measured again show how much has changed. Their common miss shifts all
of that sensor's cells, and their scatter loosens them all, before the plain update. A lone surprise is only half
believed until it is seen again.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints, ranks_within, sums_by
from beamcharge.learning.field.cells import Cells
from beamcharge.learning.field.params import MemoryParams

_MEDIAN_OF_CHI_SQUARED = 0.455  # with one degree of freedom
_NUM_REWEIGHTINGS = 3
_NOISE_FACTORS = (0.2, 3.0)  # the most that one round may scale a noise variance
_SLOT_NOISE = (1e-3, 3.0)
_READING_NOISE = (1e-3, 1.0)


@dataclass(frozen=True)
class Noise:
    """Variances that are learned from repeats: of any reading, of one slot's fading, and of a gain's step a round."""

    reading: float
    slot: float
    drift: float


class Remembered(NamedTuple):
    """The memory after a round, and the sensors [sensor] whose channel jumped in it."""

    cells: Cells
    noise: Noise
    has_changed: Bools


@dataclass(frozen=True)
class _Repeats:
    """Readings of cells that were known: each one's `sensor`, its `miss`, and the variance `spread` expected of
    that.
    """

    sensor: Ints
    miss: Floats
    spread: Floats
    num_sensors: int

    def total(self, values: Floats | Bools | None = None) -> Floats:
        """Return each sensor's sum of `values`, or its count."""
        return sums_by(self.sensor, values, self.num_sensors)


def remember(
    memory: Cells, readings: Cells, sensor_of_link: Ints, num_sensors: int, noise: Noise, params: MemoryParams
) -> Remembered:
    """Fold one round's readings in. Both sets of cells are sorted, with each cell once."""
    is_repeat = np.isin(readings.key, memory.key)
    again = readings[is_repeat]
    known = np.searchsorted(memory.key, again.key)
    owner = sensor_of_link[memory.link].astype(np.int64)
    miss = again.level - memory.level[known]
    repeats = _Repeats(owner[known], miss, again.variance + memory.variance[known], num_sensors)

    shift, shift_variance, drift = _common_shift(repeats, noise.drift, params)
    repeats = replace(repeats, miss=miss - shift[repeats.sensor])
    scatter = _scatter(repeats, params)
    noise = _relearned(replace(noise, drift=drift), repeats, again.variance, scatter[repeats.sensor] == 0, params)

    level = memory.level + shift[owner]
    variance = memory.variance + (params.ageing + shift_variance + scatter)[owner]
    count = memory.count.copy()
    after = updated(Cells(again.link, again.word, level[known], variance[known], count[known]), again, params)
    level[known] = after.level
    variance[known] = after.variance
    count[known] = after.count

    cells = Cells(memory.link, memory.word, level, variance, count)[variance < params.forgotten]
    cells = cells.joined(readings[~is_repeat])
    has_changed = (scatter > params.changed_variance) | (np.abs(shift) > params.changed_shift)
    return Remembered(_strongest(cells, sensor_of_link[cells.link], params), noise, has_changed)


def updated(before: Cells, readings: Cells, params: MemoryParams) -> Cells:
    """Return each cell after one more reading of it."""
    miss = readings.level - before.level
    trust = before.variance / (before.variance + readings.variance)
    is_surprise = miss**2 > params.surprise**2 * (before.variance + readings.variance)
    # Nothing confirmed the old level, and the new reading is about as good: the old one was the outlier.
    replaces = is_surprise & (before.count == 1) & (readings.variance < 2 * before.variance)
    # A cell that several readings agree on is only loosened. If the change is real, the next reading is believed.
    loosened = before.variance + np.minimum(miss**2, params.lone_loosening) * (before.count > 1)
    cases = [replaces, is_surprise]
    return replace(
        before,
        level=before.level + np.select(cases, [miss, trust * np.clip(miss, *params.lone_step)], trust * miss),
        variance=np.select(cases, [readings.variance, loosened], (1 - trust) * before.variance),
        count=np.where(is_surprise, 1, before.count + 1),
    )


def _common_shift(repeats: _Repeats, drift: float, params: MemoryParams) -> tuple[Floats, Floats, float]:
    """Return each sensor's change of gain, the variance that is left in it, and the drift as now learned."""
    is_well_repeated = repeats.total() >= params.least_repeats
    own = is_well_repeated[repeats.sensor]

    # A robust mean: start from the median, and weigh as for Student's t.
    is_median = ranks_within(repeats.sensor, repeats.miss) == repeats.total()[repeats.sensor] // 2
    seen = repeats.total(repeats.miss * (is_median & own))
    for _ in range(_NUM_REWEIGHTINGS):
        off_mean = (repeats.miss - seen[repeats.sensor]) ** 2 / params.tail_degrees
        weight = (1 + 1 / params.tail_degrees) / (repeats.spread + drift * ~own + off_mean)
        precision = repeats.total(weight) + 1e-9
        seen = repeats.total(weight * repeats.miss) / precision

    is_clear = precision > params.clear_precision
    if is_clear.any():
        step = np.median(seen[is_clear] ** 2) / _MEDIAN_OF_CHI_SQUARED - np.median(1 / precision[is_clear])
        drift = max(params.drift_memory * drift + (1 - params.drift_memory) * float(step), params.least_drift)
    expected = np.maximum(drift, (seen**2 - params.jump**2 / precision) * is_well_repeated)
    trust = expected / (expected + 1 / precision)
    return trust * seen, (1 - trust) * expected, drift


def _scatter(repeats: _Repeats, params: MemoryParams) -> Floats:
    """Return the variance by which each sensor's cells have moved apart; zero unless several say so."""
    count = repeats.total()
    num_surprises = repeats.total(repeats.miss**2 > params.scattered_surprise**2 * repeats.spread)
    excess = repeats.total(np.minimum(repeats.miss**2, params.most_scatter) - repeats.spread) / np.maximum(count, 1)
    has_scattered = num_surprises >= np.maximum(params.least_repeats, params.scattered_share * count)
    return np.where(has_scattered, np.maximum(excess, 0), 0)


def _relearned(
    noise: Noise, repeats: _Repeats, reading_variance: Floats, is_steady: Bools, params: MemoryParams
) -> Noise:
    """Scale each kind of noise by how well it explained the repeats in which it is the greater part."""
    chi_squared = repeats.miss**2 / repeats.spread

    def factor(chosen: Bools) -> float:
        count = int(chosen.sum())
        if not count:
            return 1.0
        suggested = np.clip(np.median(chi_squared[chosen]) / _MEDIAN_OF_CHI_SQUARED, *_NOISE_FACTORS)
        return float(suggested ** (count / (count + params.noise_patience)))

    is_short = reading_variance > noise.reading + noise.slot / 4
    is_long = ~is_short & (reading_variance < 2 * noise.reading)
    return replace(
        noise,
        slot=float(np.clip(noise.slot * factor(is_steady & is_short), *_SLOT_NOISE)),
        reading=float(np.clip(noise.reading * factor(is_steady & is_long), *_READING_NOISE)),
    )


def _strongest(cells: Cells, owner: Ints, params: MemoryParams) -> Cells:
    """Keep each sensor's cells that are strongest or best confirmed."""
    if np.bincount(owner).max(initial=0) <= params.most_cells_a_sensor:
        return cells
    merit = cells.level + np.log(np.minimum(cells.count, params.most_confirmations))
    return cells[ranks_within(owner, merit) < params.most_cells_a_sensor]
