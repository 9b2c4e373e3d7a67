"""Sites with a period: downtime over many rounds, and sizing."""

import pytest

import beamcharge as bc
from beamcharge.report.summary import findings
from beamcharge.simulation import Scenario, simulate
from testbed.loaded_sites import loaded_site
from testbed.sites import small_site


def test_the_summary_leads_with_who_will_not_last_until_their_next_visit():
    sensors = bc.read_sensors({"id": ["small", "large"], "x": [2, 4], "y": [1, 1], "capacity_j": [0.5, 20]})
    lead = findings(bc.plan_round(sensors, small_site(900, round={"period_s": 86400})))[0]
    assert lead.alarm
    assert "small" in lead.detail
    assert "large" not in lead.detail


def test_those_who_can_wait_are_skipped_and_the_robot_comes_home_early():
    sensors = bc.read_sensors({"x": [2, -8], "y": [1, 1], "battery_pct": [1, 95], "capacity_j": [0.3, 2]})
    charger = bc.plan_round(sensors, small_site(1800, round={"period_s": 3600})).chargers[0]
    assert {beam.sensor for beam in charger.beams} == {"1"}
    assert charger.return_s < 600


def test_stock_goes_to_the_sensor_that_would_need_a_visit_soonest():
    """Both last for many periods, so only the lot-sizing cost tells them apart. Without it, the nearer gets all."""
    sensors = bc.read_sensors({"id": ["near", "far"], "x": [5, -5.5], "y": [1, 1], "battery_pct": [28, 6]})
    site = small_site(600, round={"period_s": 1800}, sensors={"capacity_j": 20, "drain_w": 1e-4})
    near, far = bc.plan_round(sensors, site).sensors
    assert far.harvest_j > 5 * near.harvest_j


def test_two_that_one_beam_serves_are_both_kept_where_two_apart_are_not():
    def num_let_go(x_m):
        sensors = bc.read_sensors({"x": [3, x_m], "y": [0, 0], "drain_w": [3e-3, 3e-3]})
        return sum(sensor.let_go for sensor in bc.plan_round(sensors, small_site(600, round={"period_s": 600})).sensors)

    assert (num_let_go(3), num_let_go(-3)) == (0, 1)


def test_when_not_all_can_be_kept_the_costliest_is_let_go_unless_it_weighs_more():
    def let_go(weights):
        sensors = bc.read_sensors(
            {"x": [3, -3, 0], "y": [0, 0, 4], "drain_w": [2.4e-3, 1.5e-3, 1.5e-3], "weight": weights}
        )
        return [sensor.let_go for sensor in bc.plan_round(sensors, small_site(600, round={"period_s": 600})).sensors]

    assert let_go([1, 1, 1]) == [True, False, False]
    assert not let_go([20, 1, 1])[0]


@pytest.mark.long
def test_near_the_limit_it_has_less_downtime_than_the_rule_and_than_round_by_round_planning():
    scenario = loaded_site(7, 1.1, 1800, rounds=40)[0]
    result = simulate(scenario, ["oracle"], planners=["beamcharge", "nearest-job-next"])
    short_sighted = Scenario(**vars(scenario) | {"site": scenario.site.replace(round={"period_s": None})})
    ours = result.downtime("oracle")[0]
    assert ours < 0.9 * result.downtime("oracle", planner="nearest-job-next")[0]
    assert ours < 0.9 * simulate(short_sighted, ["oracle"]).downtime("oracle")[0]
