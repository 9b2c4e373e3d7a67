"""`plan`, `size`, `place`, `simulate` and `run` are views of one model, so they must agree with each other.

The sites have no noise: no fading, a robot that lands on its mark, and a channel and drains that are just as listed.
"""

import math
from typing import NamedTuple

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.live.devices.hardware import OWN_LEASE
from beamcharge.live.devices.simulated.site import Faults, simulated_site
from beamcharge.live.run import Run
from beamcharge.planners.search import fleet
from beamcharge.plans.plan import schedule_of, sensor_column
from beamcharge.simulation import Conditions, Scenario, simulate
from beamcharge.simulation.worlds.world import World
from testbed import referee
from testbed.sites import case

DEADLINE_S = 900
PERIOD_S = 1500
NOISE_FREE = Conditions(batteries="carried", level_step_pct=0)
CAPACITOR = {"capacitance_f": 0.5, "full_v": 3.6, "empty_v": 2.2}
CAPACITY_J = 0.25 * (3.6**2 - 2.2**2)
RESTART_J = 0.25 * (2.3**2 - 2.2**2)
EXACT_ROBOT = {"position_error_m": 0, "heading_error_rad": 0}
ONE_ANTENNA = {"num_antennas": 1, "num_code_words": 1}
KINDS = {
    "robot": {"charger": {"dock": [0, 0]}, "robot": EXACT_ROBOT},
    "fleet": {"charger": {"docks": [[0, 0], [8, 0]], "count": 2}, "robot": EXACT_ROBOT},
    "locked": {"charger": {"docks": [[0, 0], [8, 0]], "count": 2, "coherent": True}},
    "mounts": {"charger": ONE_ANTENNA | {"mounts": [[2, 1, 0], [6, 2, 0]]}},
}


def site_of(kind, **tables):
    return bc.Site(
        round={"deadline_s": DEADLINE_S, "period_s": PERIOD_S, "effort": 0.2},
        channel={"rician_k_db": math.inf},
        sensors=CAPACITOR | {"restart_v": 2.3},
    ).replace(**KINDS[kind]).replace(**tables)  # fmt: skip


def sensors_of(**columns):
    """`empty` starts down and is revived. `greedy` drains more than any beam gives, and runs out on the way."""
    table = {
        "id": ["low", "empty", "half", "greedy"],
        "x": [2, 3, 6, 5],
        "y": [2, 1, 3, 9],
        "z": [0.5, 0.5, 0.5, 9],
        "battery_j": [0.1, 0, 1, 0.9],
        "drain_w": [1e-4, 5e-5, 1e-4, 3e-3],
    }
    return bc.read_sensors(table | columns)


class Period(NamedTuple):
    """Each sensor's energy when the next round starts, and its time down until then."""

    level_j: np.ndarray
    downtime_s: np.ndarray


def world_of(sensors, site):
    world = World(Scenario(site=site, conditions=NOISE_FREE, layout=sensors), 0)
    world.begin_round()
    return world


def stepped(plan, step_s=0.25):
    """Play a plan, as a dict, by small steps of time, with the referee's waves and none of the package's code."""
    times_s = np.arange(step_s / 2, PERIOD_S, step_s)
    total = np.zeros((len(times_s), len(plan["sensors"])), complex)
    for _, beam, amplitude in referee.transmissions(plan):
        is_on = (times_s > beam["start_s"]) & (times_s < beam["start_s"] + beam["duration_s"])
        total[is_on] += amplitude if plan["coherent"] else abs(amplitude) ** 2
    net_w = 0.5 * (abs(total) ** 2 if plan["coherent"] else total.real) - referee.column(plan, "drain_w")
    level_j = referee.column(plan, "start_j")
    is_down = level_j <= 0
    downtime_s = np.zeros(len(level_j))
    for row_w in net_w:
        level_j = np.clip(level_j + row_w * step_s, 0, CAPACITY_J)
        is_down = (level_j <= 0) | (is_down & (level_j < RESTART_J))
        downtime_s += is_down * step_s
    return Period(level_j, downtime_s)


def as_played(status):
    """Return a run's plan, as a dict, with the beams that were really played in place of its own."""
    plan = status.plan.to_dict()
    for number, charger in enumerate(plan["chargers"]):
        charger["stops"] = [
            beam._asdict() | {"beams": [beam._asdict() | {"start_s": beam.time_s - status.started_s}]}
            for beam in status.played
            if beam.charger == number
        ]
    return plan


@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_and_the_simulated_world_agree_with_small_time_steps(kind):
    sensors, site = sensors_of(), site_of(kind)
    plan = bc.plan_round(sensors, site)
    truth = stepped(plan.to_dict())
    assert (truth.downtime_s > 0).tolist() == [False, True, False, True]
    assert truth.downtime_s[1] < DEADLINE_S

    rested_j = sensor_column(plan, "end_j") - sensor_column(plan, "drain_w") * (PERIOD_S - DEADLINE_S)
    assert np.maximum(rested_j, 0) == pytest.approx(truth.level_j, abs=2e-3)
    assert sensor_column(plan, "gap_chance").tolist() == [0, 1, 0, 1]

    world = world_of(sensors, site)
    world.play(schedule_of(plan, world.scene))
    assert world.batteries_now.start_j == pytest.approx(truth.level_j, abs=2e-3)
    assert world.downtime_s == pytest.approx(truth.downtime_s, abs=1)


@pytest.mark.parametrize("kind", KINDS)
def test_size_and_simulate_foresee_what_a_plan_does(kind):
    """Each searches for itself, so their routes may differ a little."""
    sensors, site = sensors_of(), site_of(kind)
    truth = stepped(bc.plan_round(sensors, site).to_dict())
    compared = simulate(Scenario(site=site, conditions=NOISE_FREE, layout=sensors, rounds=1), ["oracle"])
    assert compared.downtime_s[0, 0, 0] == pytest.approx(truth.downtime_s.sum(), rel=0.03)
    assert compared.num_empty[0, 0, 0] == 2
    if kind == "mounts":
        lost = bc.place_transmitters(sensors, site)["unreachable"]
    else:
        sizing = bc.size_site(sensors, site)
        lost = sizing["cannot_be_kept"]
        assert sizing["least_chargers_for_the_rest"] == 1
        coming = sizing["coming_rounds"]
        at_deadline_pct = [np.interp(DEADLINE_S, coming["time_s"], own) for own in coming["battery_pct"].values()]
        by_one = bc.plan_round(sensors, site.replace(charger={"count": 1, "docks": None, "dock": [0, 0]}))
        assert sum(at_deadline_pct) == pytest.approx(100 * sensor_column(by_one, "end_j").sum() / CAPACITY_J, rel=0.05)
    assert [sensor["id"] for sensor in lost] == ["greedy"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_simulated_run_delivers_what_its_plan_says(kind, tmp_path):
    sensors = sensors_of()
    with bc.Campaign(tmp_path / "c.db", site_of(kind)) as campaign:
        simulated = simulated_site(campaign, sensors, 0, Faults(), NOISE_FREE)
        run = Run(campaign, sensors, simulated, simulated.fleet(OWN_LEASE))
        run.run(1)
        simulated.start_clock_after(run.status.started_s + PERIOD_S)
    world = simulated.world

    played = stepped(as_played(run.status))
    assert world.batteries_now.start_j == pytest.approx(played.level_j, abs=2e-3)
    assert world.downtime_s == pytest.approx(played.downtime_s, abs=1)

    # The loop keeps some seconds in hand for each way home, so it plays a little less than was planned.
    planned = stepped(run.status.plan.to_dict())
    assert world.batteries_now.start_j.sum() == pytest.approx(planned.level_j.sum(), rel=0.05)
    assert world.downtime_s == pytest.approx(planned.downtime_s, abs=0.01 * PERIOD_S)


def test_a_plan_with_no_period_states_the_chances_that_vague_places_bring():
    sensors, site = case("vague-places")
    plan = bc.plan_round(sensors, site)
    assert all(0.15 < sensor.empty_chance < 0.45 for sensor in plan.sensors)
    surely_placed = bc.plan_round(sensors, site.replace(sensors={"position_error_m": 0}))
    assert max(sensor.empty_chance for sensor in surely_placed.sensors) < 0.05


def test_a_sensor_that_never_reaches_its_restart_level_stays_down_from_round_to_round():
    """From 4.5 m above the array, it gets a little more than it drains."""
    sensors = bc.read_sensors({"x": [0], "y": [0], "z": [5], "battery_j": [0], "drain_w": [1e-6]})
    site = site_of("robot", sensors={"restart_v": 3.5})
    compared = simulate(Scenario(site=site, conditions=NOISE_FREE, layout=sensors, rounds=3), ["oracle"])
    assert compared.utility[0, 0, 0] > 0
    assert compared.downtime_s[0, 0] == pytest.approx([PERIOD_S] * 3)


def test_size_keeps_a_sensor_that_starts_empty_and_never_drains():
    sensors = bc.read_sensors({"x": [2, 3], "y": [1, 2], "battery_j": [0, 1], "drain_w": [0, 1e-5]})
    sizing = bc.size_site(sensors, site_of("robot"))
    assert (sizing["least_chargers"], sizing["cannot_be_kept"]) == (1, [])


def test_place_and_plan_agree_on_a_store_that_cannot_bridge_the_hours_off():
    sensors, site = case("off-at-night")
    assert [sensor["id"] for sensor in bc.place_transmitters(sensors, site)["unreachable"]] == ["p2110"]
    assert bc.plan_round(sensors, site).sensors[0].gap_chance == 1

    larger = bc.read_sensors({"x": [1.5], "y": [1.5], "z": [1.2], "capacity_j": [2], "drain_uw": [8], "battery_j": [1]})
    assert bc.place_transmitters(larger, site)["unreachable"] == []
    assert bc.plan_round(larger, site).sensors[0].gap_chance < 0.01


def test_a_replan_aims_as_high_as_its_plan_did_for_a_level_in_doubt(tmp_path, monkeypatch):
    problems = []
    monkeypatch.setattr(fleet._Fleet, "add_probes", lambda searched, _: problems.append(searched.problem))
    sensors = sensors_of(z=[0.5] * 4, drain_w=[1e-4] * 4)
    coarse_gauges = Conditions(batteries="carried", level_step_pct=10, report_every_s=600)
    with bc.Campaign(tmp_path / "c.db", site_of("robot")) as campaign:
        simulated = simulated_site(campaign, sensors, 0, Faults(), coarse_gauges)
        run = Run(campaign, sensors, simulated, simulated.fleet(OWN_LEASE))
        run.run(1)
        simulated.robots[0]._is_blocked = lambda: len(problems) == num_before + 1
        num_before = len(problems)
        run.run(1)
    plan, replan = problems[num_before : num_before + 2]
    assert replan.deadline_s < plan.deadline_s
    assert (plan.batteries.start_doubt_j > 0.01).all()
    assert replan.batteries.start_doubt_j == pytest.approx(plan.batteries.start_doubt_j, rel=1e-3)
    for term in plan.objective.terms.dtype.names:
        assert replan.objective.terms[term] == pytest.approx(plan.objective.terms[term], rel=1e-2)


def test_after_its_last_round_a_run_shows_the_levels_that_status_gives(tmp_path):
    sensors = bc.read_sensors({"x": [2], "y": [1], "battery_j": [1], "drain_w": [1e-6]})
    conditions = Conditions(batteries="carried", level_step_pct=0.5, report_every_s=20)
    with bc.Campaign(tmp_path / "c.db", site_of("robot", round={"period_s": None})) as campaign:
        simulated = simulated_site(campaign, sensors, 0, Faults(), conditions)
        run = Run(campaign, sensors, simulated, simulated.fleet(OWN_LEASE))
        run.run(1)
        (said,) = campaign.status()["sensors"]
    assert said["level_j"] > 1.3
    assert run.status.outlook.level_j == pytest.approx([said["level_j"]], abs=0.01 * CAPACITY_J)


def test_mounts_come_on_often_enough_for_the_smallest_store():
    sensors = bc.read_sensors({"x": [0, 3], "y": [0, 0], "capacity_j": [0.2, 50], "drain_uw": [300, 100]})
    assert bc.place_transmitters(sensors)["unreachable"] == []


def test_place_keeps_the_hours_off_of_a_site_that_has_no_transmitter_yet():
    sensors, site = case("off-at-night")
    assert bc.place_transmitters(sensors, site.replace(charger={"mounts": [], "count": 1}))["unreachable"]
    as_a_robots = bc.place_transmitters(sensors, site.replace(charger={"mounts": None}))
    assert (as_a_robots["unreachable"], "mounts = []" in " ".join(as_a_robots["notes"])) == ([], True)
