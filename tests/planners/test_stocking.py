import math
from datetime import date

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.plans.plan import sensor_column
from beamcharge.simulation import Conditions, Scenario, simulate
from beamcharge.simulation.sweeps.cautions import cautions
from testbed.quiet_hall import quiet_trial
from testbed.sites import scattered

DAYS = {"time_zone": "Europe/Berlin", "quiet": "07:00-19:00"}
ROBOT = bc.Site(
    charger={"dock": [0, 0]},
    area={"grid_m": 1},
    round={"deadline_s": 900, "period_s": 3600, "effort": 0.02},
    hours=DAYS,
)
PLUG = {"num_antennas": 1, "num_code_words": 1}
MOUNT = bc.Site(charger=PLUG | {"mounts": [[0, 0, 0]]}, hours=DAYS)
ARRAY = bc.Site(charger={"mounts": [[0, 0, 0]]}, hours=DAYS)
OFFICE = {"outline": [[1, -3], [7, -3], [7, 3], [1, 3]], "limit_w_m2": 1e-4, "hours": "07:00-19:00"}


def sensors(count=3, **columns):
    """Each lasts 16 h when full."""
    columns = {"drain_w": [4e-5] * count, "capacity_j": [2.3] * count, "battery_pct": [30] * count} | columns
    return bc.read_sensors({"id": list("abc")[:count], "x": [3.5, 2, 4][:count], "y": [0, 2, -2][:count], **columns})


def simulated(site, listed, rounds):
    conditions = Conditions(batteries="carried", start="2027-01-11T19:00")
    scenario = Scenario(site=site, layout=listed, conditions=conditions, rounds=rounds)
    return simulate(scenario, ["oracle"]), scenario


def test_a_plan_in_quiet_hours_has_no_stops_and_its_chances_cover_the_wait():
    plan = bc.plan_round(sensors(battery_pct=[30, 90, 30], weight=[1, 1, 0]), ROBOT, at="2027-01-11T09:00")
    assert plan.at == "2027-01-11T09:00:00+01:00"
    assert not plan.chargers[0].stops and plan.period_s == 10 * 3600
    assert [sensor.gap_chance for sensor in plan.sensors[:2]] == [1, 0]
    assert not any(sensor.out_of_reach for sensor in plan.sensors)


@pytest.mark.parametrize("site", [ROBOT, MOUNT])
def test_the_last_round_ends_before_quiet_hours_and_an_early_one_does_not_stock_up(site):
    last = bc.plan_round(sensors(), site, at="2027-01-11T06:50")
    assert 0 < last.chargers[0].return_s <= last.deadline_s < 600
    assert last.period_s == 12 * 3600 + 600
    early = bc.plan_round(sensors(1, drain_w=[1e-5]), site, at="2027-01-11T19:00")
    late = bc.plan_round(sensors(1, drain_w=[1e-5], battery_pct=[15]), site, at="2027-01-12T06:00")
    assert early.sensors[0].harvest_j < 0.05 and late.sensors[0].gap_chance == 0 < late.sensors[0].harvest_j


@pytest.mark.parametrize("site", [ROBOT, MOUNT, ARRAY])
def test_as_many_rounds_stock_up_as_that_takes(site):
    comparison, _ = simulated(site, sensors(), 13)
    assert not comparison.downtime_s.any()
    alone = bc.plan_round(sensors(), site, at="2027-01-12T06:00")
    assert sensor_column(alone, "gap_chance").max() > 0.9, "one round would have been enough"


@pytest.mark.parametrize("site", [ROBOT, MOUNT])
def test_a_zone_bars_beams_only_in_its_hours_and_its_sensors_are_stocked_up(site):
    site = site.replace(hours={"quiet": None}, area={"zones": [OFFICE]})
    by_day = bc.plan_round(sensors(), site, at="2027-01-11T09:00")
    assert sensor_column(by_day, "harvest_j").max() < 0.01
    assert all(one.gap_chance == 1 and not (one.out_of_reach or one.let_go) for one in by_day.sensors)
    assert by_day.sensors[0].next_visit_s == pytest.approx(10 * 3600, abs=60)
    assert not simulated(site, sensors(), 25)[0].downtime_s.any()


def test_a_simulation_weighs_each_round_by_its_length_and_names_a_store_that_is_too_small():
    comparison, scenario = simulated(ROBOT, sensors(1, capacity_j=[4e-5 * 6 * 3600]), 12)
    # It is full at 06:15, and empty six hours later.
    assert comparison.downtime("oracle")[0] == pytest.approx(6.75 / 24, abs=0.015)
    assert "a, with seed 0: even full, its store lasts only 6 h" in cautions(comparison, scenario)[0]


@pytest.mark.parametrize(("store", "named"), [("capacitance_f", "a capacitor of"), ("capacity_j", "a store of")])
def test_place_names_a_store_that_cannot_bridge_the_longest_gap_and_one_that_does(store, named):
    holiday = f"{date.today().year + 1} Jan 01-{date.today().year + 1} Jan 02 00:00-24:00"
    site = bc.Site(
        charger=PLUG | {"mounts": [[1, 0, 0]]},
        round={"deadline_s": 4 * 3600, "slot_s": 60},
        hours=DAYS | {"quiet": holiday},
        sensors={"full_v": 3, "empty_v": 1} if store == "capacitance_f" else {},
    )

    def placed(size):
        listed = bc.read_sensors({"id": ["a"], "x": [2], "y": [0], "drain_w": [4e-5], store: [size]})
        return bc.place_transmitters(listed, site)

    (lost,) = placed(0.5)["unreachable"]
    assert "must last the 48 h" in lost["because"] and named in lost["because"]
    assert not placed(float(lost["because"].split(named)[1].split()[0]))["unreachable"]


def test_place_uses_the_hours_in_which_a_zone_is_empty():
    area = {"stops": [[3, 1]], "zones": [OFFICE]}
    site = bc.Site(charger=PLUG, round={"deadline_s": 7200, "slot_s": 60}, area=area, hours={"time_zone": "UTC"})
    assert not bc.place_transmitters(sensors(1), site)["unreachable"]
    always = site.replace(area={"zones": [OFFICE | {"hours": None}]})
    assert bc.place_transmitters(sensors(1), always)["unreachable"]


@pytest.mark.long
def test_size_counts_only_the_hours_that_are_left():
    site = ROBOT.replace(round={"period_s": 3 * 3600})
    listed = scattered(3, 4, 0, drain_w=[2e-5] * 3, capacity_j=[2, 2, 0.5])
    sized = bc.size_site(listed, site)
    assert sized["longest_gap_s"] == 14.75 * 3600
    assert [each["id"] for each in sized["cannot_be_kept"]] == ["s2"] and sized["least_chargers_for_the_rest"] == 1
    assert math.isclose(sized["load"], 2 * bc.size_site(listed, site.replace(hours=None))["load"], rel_tol=0.02)


@pytest.mark.long
def test_in_a_hall_with_quiet_days_a_campaign_keeps_its_sensors_up():
    assert np.mean(quiet_trial(0, "days", num_days=3, num_sensors=5, effort=0.05)["down"]) < 0.005
