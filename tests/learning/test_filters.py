"""The field learner's filters against plain twins."""

import numpy as np
import pytest

from beamcharge.learning.field.balance import Played, Prior, Samples, weigh_evidence
from beamcharge.learning.field.cells import Cells
from beamcharge.learning.field.memory import updated


def cell(level, variance):
    return Cells.measured(np.zeros(1, int), np.zeros(1, int), np.array([level]), np.array([variance]))


def test_calm_readings_give_their_weighted_mean():
    rng = np.random.default_rng(0)
    variances = rng.uniform(0.02, 0.2, 12)
    levels = rng.normal(-7, 0.1, 12)
    known = cell(levels[0], variances[0])
    for reading in zip(levels[1:], variances[1:]):
        known = updated(known, cell(*reading))
    assert (known.level[0], known.variance[0]) == pytest.approx(
        (np.average(levels, weights=1 / variances), 1 / sum(1 / variances))
    )


def test_a_wild_reading_is_doubted_until_a_second_agrees():
    known = updated(cell(0, 0.01), cell(0, 0.01))
    once = updated(known, cell(3, 0.01))
    assert once.level[0] < 0.2
    assert updated(once, cell(3, 0.01)).level[0] > 2.8


@pytest.mark.parametrize("seed", range(5))
def test_the_balance_gives_the_posterior_of_a_plain_regression_on_the_levels(seed):
    rng = np.random.default_rng(seed)
    played = Played(np.array([0.0, 100, 200, 300, 600]), np.array([[0.0, 0], [0, 0], [100, 0], [100, 100], [100, 100]]))
    times_s = np.arange(0.0, 600, 40)
    mean, deviation = np.array([1e-3, 2e-3, 1e-4]), np.array([5e-4, 1e-3, 5e-5])
    design = np.column_stack([np.clip(times_s - 100, 0, 100), np.clip(times_s - 200, 0, 100), -times_s])
    levels_j = 1 + design @ (mean + 0.5 * deviation * rng.normal(size=3)) + rng.normal(0, 0.005, len(times_s))
    samples = Samples(times_s, levels_j, np.zeros(len(times_s)), np.full(len(times_s), 0.005))
    evidence = weigh_evidence(
        samples, played, Prior(mean[:2], deviation[:2] ** 2, np.zeros(2), mean[2], deviation[2] ** 2, 10)
    )

    with_start = np.column_stack([design, np.ones(len(times_s))]) / 0.005
    precision = np.diag([*deviation**-2, 0])
    covariance = np.linalg.inv(with_start.T @ with_start + precision)
    posterior = covariance @ (with_start.T @ levels_j / 0.005 + precision @ [*mean, 0])
    variance = 1 / (1 / evidence.variance + deviation**-2)
    assert variance == pytest.approx(np.diag(covariance)[:3], rel=1e-6)
    assert variance * (evidence.power_w / evidence.variance + mean / deviation**2) == pytest.approx(
        posterior[:3], rel=1e-6
    )
