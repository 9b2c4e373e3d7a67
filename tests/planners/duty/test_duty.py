"""Rounds of fixed chargers, and the harvester's threshold."""

import math

import numpy as np
import pytest

import beamcharge as bc
from testbed import referee
from testbed.mounts import AT_ONE_METRE_W, THRESHOLD_W, hall_of, least_on_share
from testbed.sites import small_site

ONE_BEAM = {"num_antennas": 1, "num_code_words": 1}


def between_two(distance_m, count=2, **tables):
    """Plan for a nearly empty sensor that is equally far from each transmitter."""
    mounts = [[-distance_m, 0, 0], [distance_m, 0, 0]][:count]
    site = bc.Site(
        charger=ONE_BEAM | {"mounts": mounts}, channel={"rician_k_db": math.inf}, sensors={"sensitivity_dbm": -12}
    )
    return bc.plan_round(bc.read_sensors({"x": [0], "y": [0], "drain_w": [1e-5]}), site.replace(**tables))


def test_two_that_are_each_too_weak_are_on_together():
    distance_m = math.sqrt(AT_ONE_METRE_W / (0.7 * THRESHOLD_W))
    alone, both = between_two(distance_m, 1), between_two(distance_m)
    assert (alone.sensors[0].harvest_j, alone.chargers[0].charging_s) == (0, 0)
    assert both.chargers[0].charging_s == both.chargers[1].charging_s > 0
    assert both.sensors[0].harvest_j == pytest.approx(0.5 * 1.4 * THRESHOLD_W * both.chargers[0].charging_s, rel=0.01)


def test_under_fading_a_mean_under_the_threshold_gives_what_its_peaks_do():
    plan = between_two(math.sqrt(AT_ONE_METRE_W / (0.8 * THRESHOLD_W)), 1, channel={"rician_k_db": 3})
    k = 10**0.3
    scatter = np.random.default_rng(0).normal(size=(400_000, 2)) @ [1, 1j] / math.sqrt(2 * (k + 1))
    power_w = 0.8 * THRESHOLD_W * np.abs(math.sqrt(k / (k + 1)) + scatter) ** 2
    by_hand_w = np.mean(0.5 * power_w * (power_w >= THRESHOLD_W))
    assert plan.sensors[0].harvest_j / plan.chargers[0].charging_s == pytest.approx(by_hand_w, rel=0.03)


def test_a_robots_plan_counts_on_no_spill_under_the_threshold_and_one_without_it_is_told():
    sensors = bc.read_sensors({"x": [1, 14], "y": [0, 0], "capacity_j": [50, 50], "drain_w": [1e-6, 1e-6]})
    site = small_site(600, charger=ONE_BEAM, area={"stops": [[0, 0]]})
    hopeful, true = (bc.plan_round(sensors, site.replace(sensors={"sensitivity_dbm": dbm})) for dbm in (None, -12))
    assert true.sensors[0].harvest_j == pytest.approx(hopeful.sensors[0].harvest_j, rel=0.01)
    assert true.sensors[1].harvest_j == 0 < hopeful.sensors[1].harvest_j
    assert ["sensitivity_dbm" in " ".join(plan.notes) for plan in (hopeful, true)] == [True, False]


def test_a_tilted_antenna_has_its_peak_below_it():
    def harvest_w(tilt_rad):
        charger = ONE_BEAM | {"mounts": [[0, 0, 1.0]], "height_m": 3}
        antenna = {"gain_dbi": 8, "beamwidth_deg": 60, "tilt_rad": tilt_rad}
        sensors = bc.read_sensors({"x": [1.081], "y": [1.683], "z": [1]})
        plan = bc.plan_round(sensors, bc.Site(charger=charger, antenna=antenna))
        return plan.sensors[0].harvest_j / plan.chargers[0].charging_s

    assert harvest_w(math.pi / 4) == pytest.approx(0.5 * AT_ONE_METRE_W / 8, rel=0.01)
    assert harvest_w(math.pi / 4 - math.radians(30)) == pytest.approx(0.25 * AT_ONE_METRE_W / 8, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_at_their_usual_stock_they_are_on_no_longer_than_brute_force_needs(seed):
    sensors, site = hall_of(seed, 12, 16, 10, capacity_j=np.full(12, 20), battery_pct=np.full(12, 30))
    mounts = np.array([[3, 3, 0], [8, 7, 0], [13, 3, 0], [3, 8, 0], [13, 8, 0]])
    plan = bc.plan_round(sensors, site.replace(charger={"mounts": mounts.tolist()}))
    power_w = AT_ONE_METRE_W / (((mounts[:, None, :2] - sensors.xy_m) ** 2).sum(axis=2) + 2**2)
    least = least_on_share(power_w, sensors.drain_w, lambda sum_w: 0.5 * sum_w * (sum_w >= THRESHOLD_W))
    assert sum(charger.charging_s for charger in plan.chargers) == pytest.approx(3600 * least, rel=0.03)
    assert min(sensor.end_j - sensor.start_j for sensor in plan.sensors) > -2e-3
    assert referee.violations(plan.to_dict()) == []


def test_two_that_would_pass_an_exposure_limit_together_take_turns():
    zone = {"outline": [[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]], "limit_w_m2": 0.02}
    site = bc.Site(charger=ONE_BEAM | {"mounts": [[-5, 0, 0], [5, 0, 0]]}, area={"zones": [zone]})
    left, right = bc.plan_round(bc.read_sensors({"x": [-8, 8], "y": [0, 0], "drain_w": [5e-5] * 2}), site).chargers
    assert min(left.charging_s, right.charging_s) > 600
    assert not any(a.start_s < b.end_s and b.start_s < a.end_s for a in left.beams for b in right.beams)
