"""Plans for a robot that turns, has a body and lands off its mark."""

import itertools
import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import beamcharge as bc
from beamcharge.learning import Scene
from beamcharge.report.summary import findings
from testbed import referee
from testbed.checks import driven_points, refereed_utility, wave_at
from testbed.plain_method import plain_utility
from testbed.sites import robot_site, scattered, small_site
from tests.support import shared


def test_the_intel_lab_beats_the_plain_method_by_two_percent_before_the_referee():
    plan = bc.plan_round(bc.read_sensors(shared("data/layouts/intel-lab.txt")), robot_site(3600))
    assert plan.format == 2
    assert refereed_utility(plan.to_dict(), 40) == pytest.approx(plan.utility, rel=0.015)
    assert 1.02 * 13.99 < plan.utility < plan.upper_bound


def test_several_heights_beat_the_plain_method_too():
    sensors, site = scattered(12, 14, 5, z=[0.2, 0.5, 1.2, 1.8] * 3), robot_site(1500)
    assert bc.plan_round(sensors, site).utility > 1.02 * plain_utility(sensors, site)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from(["differential", "omni"]), st.booleans())
def test_no_rule_is_broken_on_random_floors_and_fleets(seed, count, drive, own_docks):
    rng = np.random.default_rng(seed)
    boxes = [shapely.box(x, y, x + w, y + h) for x, y, w, h in rng.uniform([2, 2, 0.1, 0.1], [8, 8, 2, 1], (3, 4))]
    docks = {"dock": None, "docks": [[3 * k, -1] for k in range(count)]} if own_docks else {"dock": [0, -1]}
    site = robot_site(
        300,
        robot={"drive": drive, "array_yaw_rad": rng.uniform(-3, 3), "acceleration_m_s2": rng.uniform(0.2, 2)},
        round={"effort": 0.15},
        charger={"count": count, **docks},
        area={"obstacles": [box.exterior.coords[:] for box in boxes]},
    )
    sensors = scattered(7, 10, seed)
    plan = bc.plan_round(sensors, site).to_dict()
    for charger in plan["chargers"]:
        route = shapely.LineString(driven_points(charger))
        assert min(route.distance(shape) for shape in [*boxes, *shapely.points(sensors.xy_m)]) > 0.4 - 1e-6
    assert plan["utility"] <= plan["upper_bound"]
    assert refereed_utility(plan, 150) == pytest.approx(plan["utility"], rel=0.02)


def test_empty_chance_agrees_with_many_plays_and_a_risk_is_not_called_safe():
    site = robot_site(200, robot={"position_error_m": 0.15, "heading_error_rad": 0.15})
    columns = {"x": [3], "y": [0], "battery_j": [0.12], "capacity_j": [5]}
    best_w = bc.plan_round(bc.read_sensors(columns), site).sensors[0].harvest_j / 200
    plan = bc.plan_round(bc.read_sensors(columns | {"drain_w": [0.9 * best_w + 6e-4]}), site)
    content, channel = plan.to_dict(), referee.off_the_mark(np.random.default_rng(1))
    ends_j = [referee.final_energy(content, list(referee.transmissions(content, channel)))[0] for _ in range(600)]
    assert 0.05 < plan.sensors[0].empty_chance == pytest.approx(np.mean(np.array(ends_j) <= 0), abs=0.06)
    assert any(line.alarm for line in findings(plan))


@pytest.mark.parametrize(("error_m", "error_rad"), [(0.1, 0), (0, 0.15)])
def test_an_exposure_limit_holds_however_the_robot_lands(error_m, error_rad):
    """The sensors are so near to the zone that its limit decides the stops. The robot misses by three deviations."""
    zones = [{"outline": [[0, 1], [12, 1], [12, 3], [0, 3]], "limit_w_m2": 0.1}]
    robot = {"position_error_m": error_m, "heading_error_rad": error_rad}
    site = robot_site(400, area={"zones": zones}, robot=robot, round={"effort": 0.1})
    plan = bc.plan_round(bc.read_sensors([[2, 0.9], [5, 0.5], [8, 0.1], [10, 1.2]]), site)
    charger = plan.to_dict()["chargers"][0]
    people = np.column_stack([np.linspace(0, 12, 480), np.ones(480), np.full(480, 0.5)])
    densities_w_m2 = []
    for stop, turn in itertools.product(charger["stops"], (-3, -1.5, 0, 1.5, 3)):
        landed = stop | {"y_m": stop["y_m"] + 3 * error_m, "heading_rad": stop["heading_rad"] + turn * error_rad}
        waves = np.array([wave_at(charger, landed, beam["code_word"], people) for beam in stop["beams"]])
        densities_w_m2.append((abs(waves) ** 2).max() * 4 * np.pi / (299.792458 / 915) ** 2)
    assert 0.03 < max(densities_w_m2) <= 0.1


def test_one_fixed_antenna_is_turned_to_each_sensor_and_is_3_db_down_at_half_its_beamwidth():
    charger = {"num_antennas": 1, "num_code_words": 1}
    site = robot_site(400, charger=charger, antenna={"gain_dbi": 8, "beamwidth_deg": 60})
    sensors = bc.read_sensors([["a", 4, 0], ["b", -3, 3]])
    places = dict(zip(sensors.ids, sensors.xy_m))
    for stop in bc.plan_round(sensors, site).chargers[0].stops:
        east, north = places[stop.beams[0].sensor] - stop.pose[:2]
        assert math.cos(math.atan2(north, east) - stop.heading_rad) > 0.95
    ahead_w, aside_w = Scene(sensors, site).predict_w(np.array([[0, 0, 0], [0, 0, math.pi / 6]]), np.zeros(2, int))[
        :, 0
    ]
    assert ahead_w == pytest.approx(10**0.6 * 10**0.2 * (299.792458 / 915 / (16 * math.pi)) ** 2, rel=1e-3)
    assert 10 * math.log10(ahead_w / aside_w) == pytest.approx(3, abs=0.02)


def test_the_ideal_robot_and_too_much_conducted_power_get_their_notes():
    site = small_site(60, area={"grid_m": 0.1}, charger={"num_antennas": 8})
    assert all(
        words in " ".join(bc.plan_round(scattered(1, 2), site).notes) for words in ("robot is ideal", "a wavelength")
    )
    assert "conducted power of 36.0" in " ".join(
        bc.plan_round(scattered(1, 2), small_site(60, charger={"num_antennas": 1})).notes
    )
