"""When a beam may be on, against the simulated truth."""

import math
from dataclasses import replace

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.learning import Scene
from beamcharge.live import Beam, Halt, Pose, Progress, RobotStatus
from beamcharge.live.devices.hardware import ACTION_LEASE, OWN_LEASE
from beamcharge.live.safety.aiming import Aim
from beamcharge.live.safety.guard import Veto, veto
from testbed.faults import density_w_m2
from testbed.sites import robot_site

HERE = Pose(1.0, 2.0, 0.5)
WELL = RobotStatus(HERE, Progress.ARRIVED)


def square(x_m, y_m, half_m=0.5, **keys):
    return {
        "outline": [[x_m + dx * half_m, y_m + dy * half_m] for dx, dy in [(-1, -1), (1, -1), (1, 1), (-1, 1)]]
    } | keys


@pytest.mark.parametrize(
    ("change", "exposure", "why"),
    [
        ({}, 1.0, None),
        ({"pose": Pose(1.1, 2.0, 0.6 - math.tau)}, 0, None),
        ({}, 1.01, Veto.EXPOSURE),
        ({}, math.nan, Veto.EXPOSURE),
        ({"age_s": 3.1}, 0, Veto.STALE),
        ({"age_s": math.nan}, 0, Veto.STALE),
        ({"pose": None}, 0, Halt.NOT_LOCALISED),
        ({"pose": Pose(1.2, 2.0, 0.5)}, 0, Veto.DRIFT),
        ({"pose": Pose(1.0, 2.0, 0.7)}, 0, Veto.DRIFT),
        ({"pose": Pose(math.nan, 2.0, 0.5)}, 0, Veto.DRIFT),
        ({"is_moving": True}, 0, Veto.DRIFT),
        *(({"halts": frozenset([halt])}, 0, halt) for halt in Halt),
    ],
)
def test_the_guard_allows_only_what_it_knows_to_be_well(change, exposure, why):
    assert veto(replace(WELL, **change), HERE, exposure, is_held=False) == why
    assert veto(replace(WELL, **change), HERE, exposure, is_held=True) == Veto.HELD


@pytest.mark.parametrize("halt", Halt)
def test_a_halt_ends_the_beam_at_once_and_only_what_was_played_is_learned(simulate, halt):
    sim = simulate()
    trips = []
    sim.when(
        sim.in_a_long_beam,
        lambda: (sim.robot.halts.add(halt), trips.append(sim.robot.num_trips)),
        50,
        lambda: (trips.append(sim.robot.num_trips), sim.robot.halts.clear()),
    )
    sim.run.run(1)
    assert sim.audit.longest_forbidden_s.max() <= 1.01
    assert trips[0] == trips[1] < sim.robot.num_trips - 1
    assert sim.recorded_s == pytest.approx(sim.beaming_s, abs=0.1)
    assert sim.said.count("ALARM") == sim.said.count("cleared") == 1
    sim.assert_home_in_time()


@pytest.mark.parametrize("lease", [ACTION_LEASE, OWN_LEASE])
@pytest.mark.parametrize("fault", ["pushed", "mute"])
def test_drift_or_a_stale_state_ends_the_beam(simulate, fault, lease):
    sim = simulate(lease=lease)
    if fault == "pushed":
        sim.when(
            sim.in_a_long_beam,
            lambda: setattr(sim.robot, "pose", sim.robot.pose._replace(y_m=sim.robot.pose.y_m + 0.2)),
        )
    else:
        sim.when(
            sim.in_a_long_beam,
            lambda: setattr(sim.robot, "is_cut_off", True),
            9,
            lambda: setattr(sim.robot, "is_cut_off", False),
        )
    sim.run.run(1)
    assert 0 < sim.audit.longest_forbidden_s.max() <= 1.01
    sim.assert_home_in_time()


def test_a_transmitter_of_its_own_is_never_asked_for_over_15_s_and_plays_long_beams_all_the_same(simulate):
    sim = simulate(lease=OWN_LEASE)
    sim.run.run(1)
    assert max(beam.duration_s for beam in sim.transmitter.started) <= 15
    assert max(beam.duration_s for beam in sim.status.played) > 30
    assert sim.recorded_s == pytest.approx(sim.beaming_s, abs=0.1)


def test_a_beam_that_is_never_confirmed_is_not_recorded_and_three_end_the_round(simulate):
    sim = simulate()
    sim.transmitter.fails = True
    sim.run.run(1)
    assert sim.recorded_s == 0
    assert sim.said.count("failed to play a beam: the transmitter is too hot") == 3
    sim.assert_home_in_time()


def test_a_transmitter_that_comes_on_unasked_is_switched_off(simulate):
    sim = simulate()
    stray = Beam("stray", 0, (8**-0.5,) * 8, 0.5, 60)
    sim.when(lambda: sim.robot.is_moving, lambda: sim.transmitter.switch_on(stray))
    sim.run.run(1)
    assert stray in sim.transmitter.started
    assert sim.beaming_s - sim.recorded_s <= 1.01


def test_a_robot_that_is_2_m_off_its_mark_plays_nothing(simulate):
    sim = simulate()
    sim.robot.landing_offset = (0, 2, 0)
    sim.run.run(1)
    assert sim.transmitter.started == []
    assert "off its mark: by 2.0 m" in sim.said


@pytest.mark.parametrize(("off_m", "may_beam"), [(0, True), (0.55, False)])
def test_exposure_is_checked_where_the_robot_says_that_it_is(simulate, off_m, may_beam):
    zone = square(4, -2.7, 1, limit_w_m2=0.1)
    sim = simulate({"x": [4], "y": [0]}, area={"zones": [zone], "stops": [[4, -0.6]]})
    sim.robot.landing_offset = (0, -off_m, 0)
    sim.run.run(1)
    assert sim.status.plan.chargers[0].charging_s > 100
    assert (sim.beaming_s > 100) == may_beam
    assert all(density_w_m2(pose, beam, sim.audit.zones[0]).max() <= 0.1 for _, pose, beam in sim.beams)


@pytest.mark.parametrize("coherent", [False, True])
def test_the_exposure_from_the_chargers_that_are_on_adds_up(coherent):
    site = robot_site(charger={"count": 2, "coherent": coherent}, area={"zones": [square(0, 3, limit_w_m2=0.1)]})
    aim = Aim(Scene(bc.read_sensors([[1, 1]]), site))
    below, above = Pose(0, 0.5, 0), Pose(0, 5.5, 0)
    alone = aim.exposure(below, [])[5]
    true_share = density_w_m2(below, aim.request("", 5, 1), site.area.zones[0]).max() / 0.1
    assert true_share <= alone < 1.6 * true_share
    assert aim.exposure(below, [(above, 5)])[5] == pytest.approx((4 if coherent else 2) * alone, rel=0.05)


def test_two_chargers_do_not_both_beam_where_only_one_may(simulate):
    """Each bare antenna gives the zone 0.14 W/m2 from its mark, and 0.32 from where it lands."""
    sensors = {"x": [3, 3], "y": [2.2, -2.2], "capacity_j": [20, 20]}
    area = {"zones": [square(3, 0, 0.1, limit_w_m2=0.4)], "stops": [[3, 1.6], [3, -1.6]]}
    sim = simulate(sensors, charger={"count": 2, "num_antennas": 1, "num_code_words": 1}, area=area)
    for robot in sim.site.robots:
        _land_nearer_the_middle(robot)
    sim.run.run(1)
    assert all(charger.charging_s > 100 for charger in sim.status.plan.chargers)
    assert sim.beaming_s > 100
    assert sim.audit.longest_forbidden_s.max() == 0


def _land_nearer_the_middle(robot):
    go = robot.go

    def go_astray(trip):
        robot.landing_offset = (0, -0.5 * np.sign(trip.goal.y_m), 0)
        go(trip)

    robot.go = go_astray


def test_the_word_is_chosen_for_the_pose_that_is_reported(simulate):
    sim = simulate({"x": [4], "y": [0]}, area={"stops": [[4, -0.9]]})
    sim.robot.landing_offset = (0, 0, 0.6)
    sim.run.run(1)
    scene = Scene(sim.sensors, sim.campaign.site)
    _, pose, beam = max(sim.beams, key=lambda each: each[2].duration_s)
    there_w = scene.predict_w(np.tile(pose, (12, 1)), np.arange(12))[:, 0]
    planned = max(
        (beam for stop in sim.status.plan.chargers[0].stops for beam in stop.beams), key=lambda beam: beam.duration_s
    )
    assert there_w[beam.code_word] == there_w.max() > 2 * there_w[planned.code_word]


def test_a_replan_keeps_the_plans_share_of_the_exposure_limit(simulate):
    tables = {"charger": {"count": 3}, "area": {"zones": [square(4, 2.2, 1, limit_w_m2=0.3)], "stops": [[4, -0.6]]}}
    sim = simulate({"x": [4], "y": [0], "capacity_j": [20]}, **tables)
    sim.when(sim.in_a_long_beam, lambda: sim.robot.halts.add(Halt.PAUSED), 2, sim.robot.halts.clear)
    sim.run.run(1)
    scene = Scene(sim.sensors, sim.campaign.site)
    _, pose, beam = max(sim.beams[1:], key=lambda each: (each[2].duration_s, each[0]))
    stop = scene.nearest_stops(np.array([pose]))[1][0]
    assert "replanning" in sim.said
    assert [bool(each.started) for each in sim.site.transmitters] == [True, False, False]
    assert scene.exposure.allowed(1)[beam.code_word, stop]
    assert not scene.exposure.allowed(3)[beam.code_word, stop]
