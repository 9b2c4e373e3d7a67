import numpy as np
import pytest

import beamcharge as bc
from testbed.checks import assert_drivable, stepped_batteries
from testbed.sites import scattered, small_site


def planned(sensors, site):
    plan = bc.plan_round(sensors, site).to_dict()
    assert_drivable(plan)
    return plan, stepped_batteries(plan, 0.1).min(axis=0)


def test_urgent_sensors_on_both_sides_are_reached_in_time():
    columns = {
        "x": [2, 3, -9, 12, 4],
        "y": [2, -2, 0, 1, 5],
        "battery_j": [0.3, 0.3, 0.012, 0.06, 0.3],
        "drain_w": [2e-5, 2e-5, 4e-4, 4e-4, 2e-5],
    }
    plan, lowest_j = planned(bc.read_sensors(columns), small_site(900))
    assert (lowest_j > 0).all()
    assert plan["chargers"][0]["stops"][0]["x_m"] < 0


def test_two_laps_save_sensors_that_one_cannot():
    plan, lowest_j = planned(scattered(8, 8, battery_j=[0.04] * 8, drain_w=[2e-4] * 8), small_site(1500))
    assert (lowest_j > 0).all()
    assert len(plan["chargers"][0]["stops"]) > 8


def test_a_life_comes_before_a_heavier_weight():
    columns = {"x": [1, 20], "y": [1, 0], "battery_j": [0.1, 0.05], "drain_w": [0, 1e-4], "weight": [50, 1]}
    assert (planned(bc.read_sensors(columns), small_site(600))[1] > 0).all()


def test_who_cannot_be_saved_is_named_with_the_time_and_the_rest_are_saved():
    columns = {"id": ["far", "near"], "x": [100, -4], "y": [0, 0], "battery_j": [0.01, 0.01], "drain_w": [2e-4, 2e-4]}
    plan, lowest_j = planned(bc.read_sensors(columns), small_site(600))
    assert [sensor["empty_at_s"] for sensor in plan["sensors"]] == [pytest.approx(50, rel=0.01), None]
    assert lowest_j[1] > 0


def test_the_reserve_is_kept():
    sensors = bc.read_sensors(
        {
            "x": [1, 25],
            "y": [1, 0],
            "battery_pct": [21, 50],
            "capacity_j": [2, 0.2],
            "drain_w": [0, 1.5e-4],
            "weight": [30, 1],
        }
    )
    assert planned(sensors, small_site(500))[1][1] < 0.04
    plan, lowest_j = planned(sensors, small_site(500, sensors={"reserve_pct": 20}))
    assert (lowest_j >= np.array([0.4, 0.04])).all()
    assert [sensor["below_reserve_at_s"] for sensor in plan["sensors"]] == [None, None]


def test_hungry_sensors_do_not_take_the_others_down_with_them():
    rng = np.random.default_rng(14)
    columns = {"battery_pct": rng.uniform(2, 14, 12), "drain_w": rng.lognormal(np.log(4.2e-4), 0.6, 12)}
    modest = np.where(columns["drain_w"] < np.sort(columns["drain_w"])[-3], columns["drain_w"], 0)
    assert (planned(scattered(12, 15, 14, **columns | {"drain_w": modest}), small_site(1800))[1] > 0).all()
    assert (planned(scattered(12, 15, 14, **columns), small_site(1800))[1] <= 0).sum() <= 3


def test_urgent_sensors_are_saved_on_a_site_too_large_for_the_timed_search():
    """Two sensors at opposite ends have 100 s left. A tour of the 300 between them would come too late for one."""
    x, y = np.random.default_rng(0).uniform([-8, -3], [8, 3], (300, 2)).T
    table = {"x": [-10, 10, *x], "y": [0, 0, *y], "battery_j": [0.01, 0.01, *[0.3] * 300]}
    sensors = bc.read_sensors(table | {"drain_w": [1e-4, 1e-4, *[1e-6] * 300]})
    plan = bc.plan_round(sensors, small_site(1800, area={"grid_m": 1}, round={"effort": 0.1}))
    assert [sensor.id for sensor in plan.sensors if sensor.empty_at_s is not None] == []
