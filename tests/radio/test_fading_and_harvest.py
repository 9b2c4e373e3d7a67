import numpy as np
import pytest
from scipy import stats

from beamcharge.radio.fading import Fading
from beamcharge.radio.harvester import CurveHarvester
from beamcharge.radio.units import dbm_to_w


def harvester(k_db):
    return CurveHarvester(np.array([-15.0, -5, 5]), np.array([0.1, 0.5, 0.6]), Fading(k_db))


@pytest.mark.parametrize(
    ("k_db", "law"), [(-np.inf, stats.rayleigh(scale=0.5**0.5)), (10, stats.rice(20**0.5, scale=22**-0.5))]
)
def test_amplitudes_follow_the_named_law(k_db, law):
    assert stats.kstest(abs(Fading(k_db).draw(np.random.default_rng(0), (5000,))), law.cdf).pvalue > 0.01


def test_the_exact_sum_has_the_law_of_summed_slots():
    fading, rng = Fading(3), np.random.default_rng(0)
    summed = (abs(fading.draw(rng, (4000, 7))) ** 2).mean(axis=1)
    assert stats.ks_2samp(summed, fading.draw_mean_power(rng, np.full(4000, 7.0))).pvalue > 0.01


def test_a_curve_is_interpolated_but_never_extrapolated():
    harvest = harvester(np.inf).mean_w(dbm_to_w(np.array([-16.0, -10, 5, 20])))
    assert harvest == pytest.approx([0, 0.3e-4, 0.6 * dbm_to_w(5), 0.6 * dbm_to_w(5)])


@pytest.mark.parametrize("k_db", [-np.inf, 10])
def test_the_mean_harvest_matches_monte_carlo_and_inverts(k_db):
    mean_w, gains = (
        dbm_to_w(np.array([-16.0, -8, 3])),
        abs(Fading(k_db).draw(np.random.default_rng(0), (400_000, 1))) ** 2,
    )
    curve = harvester(k_db)
    assert curve.mean_w(mean_w) == pytest.approx(curve.instant_w(gains * mean_w).mean(axis=0), rel=0.015)
    assert curve.received_w(curve.mean_w(mean_w)) == pytest.approx(mean_w, rel=0.01)
