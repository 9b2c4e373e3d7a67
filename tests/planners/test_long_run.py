"""Sites with a period: downtime over many rounds, and sizing."""

import cvxpy as cp
import numpy as np
import pytest

import beamcharge as bc
from beamcharge.learning import Scene
from beamcharge.report.summary import findings
from beamcharge.simulation import Conditions, Scenario, simulate
from benchmarks.downtime import loaded_site
from tests.support import scattered, small_site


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


def test_simulated_batteries_drain_between_rounds():
    sensors = bc.read_sensors({"x": [2], "y": [0], "capacity_j": [0.1], "drain_w": [1e-4]})
    scenario = Scenario(
        site=small_site(300, round={"period_s": 3300}),
        layout=sensors,
        conditions=Conditions(batteries="carried"),
        rounds=3,
    )
    assert simulate(scenario, ["oracle"]).downtime("oracle")[0] == pytest.approx(2000 / 3300, abs=0.02)


@pytest.mark.long
def test_the_load_is_cvxpys_optimum_and_the_fleet_covers_it():
    sensors = scattered(6, 6, drain_w=np.linspace(2e-4, 8e-4, 6))
    site = small_site(600, round={"period_s": 1500}, area={"grid_m": 1})
    sizing = bc.size_site(sensors, site)
    harvest_w = 0.5 * Scene(sensors, site).model_table().reshape(-1, 6)
    time_s = cp.Variable(len(harvest_w), nonneg=True)
    least_s = cp.Problem(
        cp.Minimize(cp.sum(time_s)), [1e3 * harvest_w.T @ time_s >= 1e3 * sensors.drain_w * 1500]
    ).solve()
    assert sizing["load"] == pytest.approx(least_s / 600, rel=1e-4)
    assert 1 < sizing["load"] <= sizing["least_chargers"] <= sizing["load"] + 2
    assert sizing["fleets"][0]["downtime_pct"] > 0
    assert sizing["longest_period_s"] < 1500 * sizing["longest_period_chargers"] / sizing["load"]


def test_sizing_says_what_would_help_and_what_no_fleet_can():
    columns = {"id": ["high", "tiny"], "x": [2, 5], "y": [1, 1], "z": [2.5, 0.5], "capacity_j": [5, 0.01]}
    sizing = bc.size_site(bc.read_sensors(columns), small_site(900, round={"period_s": 3600}))
    assert (sizing["least_chargers"], sizing["least_chargers_for_the_rest"]) == (None, 1)
    assert [sensor["id"] for sensor in sizing["cannot_be_kept"]] == ["tiny"]
    helps = {sensor["id"]: " ".join(sensor["would_help"]) for sensor in sizing["costliest"]}
    assert "a lower mount" in helps["high"]
    assert "a larger store" in helps["tiny"]


def test_sizing_uses_the_drains_that_a_campaign_has_learned(tmp_path):
    sensors, site = scattered(2, 4, battery_pct=[90, 90]), small_site(300, round={"period_s": 6000})
    with bc.Campaign(tmp_path / "c.db", site) as campaign:
        campaign.plan(sensors)
        campaign.observe(
            [
                {"time_s": s, "sensor": name, "battery_j": 1.8 - 6e-5 * s}
                for s in range(400, 6000, 100)
                for name in sensors.ids
            ]
        )
        assert bc.size_site(sensors, campaign=campaign)["load"] == pytest.approx(
            3 * bc.size_site(sensors, site)["load"], rel=0.1
        )
