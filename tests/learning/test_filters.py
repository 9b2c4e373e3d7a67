"""The field learner's filters against plain twins."""

import numpy as np
import pytest

from beamcharge.learning.field.cells import Cells
from beamcharge.learning.field.memory import updated
from beamcharge.learning.field.params import MemoryParams


def cell(level, variance):
    return Cells.measured(np.zeros(1, int), np.zeros(1, int), np.array([level]), np.array([variance]))


def test_calm_readings_give_their_weighted_mean():
    rng = np.random.default_rng(0)
    variances = rng.uniform(0.02, 0.2, 12)
    levels = rng.normal(-7, 0.1, 12)
    known = cell(levels[0], variances[0])
    for reading in zip(levels[1:], variances[1:]):
        known = updated(known, cell(*reading), MemoryParams())
    assert (known.level[0], known.variance[0]) == pytest.approx(
        (np.average(levels, weights=1 / variances), 1 / sum(1 / variances))
    )


def test_a_wild_reading_is_doubted_until_a_second_agrees():
    known = updated(cell(0, 0.01), cell(0, 0.01), MemoryParams())
    once = updated(known, cell(3, 0.01), MemoryParams())
    assert once.level[0] < 0.2
    assert updated(once, cell(3, 0.01), MemoryParams()).level[0] > 2.8
