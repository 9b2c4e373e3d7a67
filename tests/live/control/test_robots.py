"""Keeping the deadline, the battery and the fleet through a round's troubles, on the simulated site."""

import itertools
import json
import math

import pytest

from beamcharge.campaign.logs.messages import Message
from beamcharge.live import Halt
from beamcharge.live.control.pace import Leg, Pace
from beamcharge.live.devices.simulated.site import Faults
from testbed.faults import ordeal
from testbed.runs import driven
from testbed.sites import scattered
from tests.live.sim import TWO

FOUR = {"id": list("abcd"), "x": [4, 4, -4, -4], "y": [2, -2, 2, -2], "battery_pct": [3] * 4, "drain_w": [1e-4] * 4}


def report(sim, name, percent):
    sim.site.messages.append(
        Message("sensors", json.dumps({"sensor": name, "battery_pct": percent}).encode(), sim.site.now_s())
    )


def seconds_near(sim, x_m, since_s=0):
    return sum(beam.duration_s for beam in sim.status.played if abs(beam.x_m - x_m) < 2 and beam.time_s >= since_s)


def test_a_robot_that_cannot_play_what_was_replanned_does_not_have_it_replanned_again_at_once():
    assert ordeal(1155, num_rounds=1)["num_beams"] > 0


@pytest.mark.parametrize("replans", [True, False])
def test_slow_legs_and_blocked_stops_make_no_round_late(replans):
    assert max(late_s for seed in range(2) for late_s, _ in driven(seed, 2, replans, pace_spread=0.15)) <= 0


@pytest.mark.parametrize("replans", [True, False])
def test_a_sensor_whose_stop_is_blocked_is_served_from_another_only_by_a_replan(simulate, replans):
    sim = simulate({"x": [4], "y": [0]}, robot=None, area={"stops": [[3.5, 0], [5.5, 0]]}, replans=replans)
    sim.robot._is_blocked = lambda: sim.robot.num_trips == 0
    sim.run.run(1)
    assert (seconds_near(sim, 7) > 200) == replans


def test_a_robot_goes_home_once_its_only_sensor_is_full_for_good(simulate):
    sim = simulate({"x": [2], "y": [1], "battery_pct": [80], "drain_w": [1e-6]}, 900)
    sim.run.run(1)
    assert sim.status.rounds[0]["num_replans"] < 5
    assert sim.site.world.batteries_now.start_j[0] > 1.95


def test_a_string_of_short_hops_does_not_make_a_robot_seem_slow():
    pace = Pace()
    for leg in [Leg(12, 25, 1), *[Leg(0.6, 5, 4)] * 20]:
        pace.add(leg, leg.planned_s)
    assert pace.at_most_s(Leg(12, 25, 1)) < 30


def test_a_robot_whose_pace_has_varied_is_given_longer_to_get_home():
    def way_home_s(*real_s):
        return Pace([(5, 10, each) for each in real_s]).at_most_s(Leg(10, 20, 0))

    assert way_home_s(13, 13, 13) == pytest.approx(1.1 * 26)
    assert way_home_s(11, 15, 13) > 1.4 * 26


def test_a_trip_that_has_become_too_slow_is_called_off_in_time(simulate):
    sim = simulate({"x": [16], "y": [0]}, 200)

    def crowd():
        """People keep stepping in its way, each for too short a time to have it given up."""
        sim.robot.halts = set() if "must leave" in sim.said or sim.elapsed_s % 19 < 1 else {Halt.FIELD_VIOLATION}
        sim.when(lambda: True, crowd)

    sim.when(lambda: sim.robot.pose.x_m > 3, crowd)
    sim.run.run(1)
    assert "must leave to be home in time" in sim.said
    sim.assert_home_in_time()


def test_a_robot_far_slower_than_its_settings_turns_back_on_its_first_leg(simulate):
    sim = simulate({"x": [20], "y": [0]}, 200, Faults(pace=3))
    sim.run.run(1)
    assert sim.transmitter.started == []
    sim.assert_home_in_time()


@pytest.mark.parametrize(("pace", "x_m", "seed"), [(2.5, 8, 0), (1.6, 5, 1), (2.2, 10, 2), (2.75, 7, 3), (2.95, 9, 4)])
def test_a_robot_whose_first_leg_could_not_be_timed_is_taken_to_be_slow(simulate, pace, x_m, seed):
    """Its later legs are hops round one sensor, too short to be timed, and say nothing of the long way home."""
    sim = simulate({"x": [x_m], "y": [0], "capacity_j": [50]}, 300, Faults(pace=pace), seed=seed)
    sim.when(lambda: sim.robot.pose.x_m > 3, lambda: sim.robot.halts.add(Halt.PAUSED), 2, sim.robot.halts.clear)
    sim.run.run(1)
    assert sim.beaming_s > 60
    sim.assert_home_in_time()


def test_a_slow_robot_turns_back_while_its_battery_can_still_take_it_home(simulate):
    sim = simulate({"x": [20], "y": [0]}, 2000, Faults(pace=3), charger={"battery_wh": 1.5})
    sim.run.run(1)
    assert "must go home on what is left in its battery" in sim.said
    assert 1 < sim.audit.most_spent_wh.max() <= 1.5


def test_a_robot_that_turns_fast_and_drives_slowly_is_not_trusted_on_a_long_leg():
    pace = Pace()
    pace.add(Leg(length_m=1, planned_s=7, overhead_s=5), real_s=5)
    assert pace.factor == 1
    assert pace.at_most_s(Leg(length_m=10, planned_s=25, overhead_s=5)) >= 50


def test_a_robot_is_never_sent_back_to_a_stop_that_was_blocked(simulate):
    sim = simulate()
    goals = []
    go = sim.robot.go
    sim.robot.go = lambda trip: (goals.append(trip.goal), go(trip))
    sim.robot._is_blocked = lambda: math.dist(goals[-1][:2], goals[0][:2]) < 0.5
    sim.run.run(1)
    assert sum(math.dist(goal[:2], goals[0][:2]) < 0.5 for goal in goals) == 1
    assert min(seconds_near(sim, 4), seconds_near(sim, -4)) > 10


def test_beams_that_are_cut_short_do_not_let_the_robot_overspend_its_battery(simulate):
    x_m, y_m = scattered(8, 10).xy_m.T
    sim = simulate({"x": x_m, "y": y_m}, 1200, Faults(pace=1.3), charger={"battery_wh": 2})

    turns_rad = itertools.cycle([0.2, 0])  # after three in a row, it would be sent home

    def cut_every_other_beam():
        beam = sim.transmitter.beam
        sim.robot.pose = sim.robot.pose._replace(heading_rad=sim.robot.pose.heading_rad + next(turns_rad))
        sim.when(lambda: sim.transmitter.beam is not beam, lambda: sim.when(sim.in_a_long_beam, cut_every_other_beam))

    sim.when(sim.in_a_long_beam, cut_every_other_beam)
    sim.run.run(1)
    assert "moved during a beam" in sim.said
    assert 1.5 < sim.audit.most_spent_wh[0] <= 2


def test_a_robot_that_has_driven_only_short_legs_is_still_sent_on_a_long_one(simulate):
    sim = simulate({"x": [12], "y": [0]}, 200)
    sim.run.loop.chargers[0].state.pace.timed = [(0.6, 6.0, 6.0)]
    sim.run.run(1)
    assert seconds_near(sim, 12) > 80
    sim.assert_home_in_time()


@pytest.mark.parametrize("battery_wh", [None, 10])
def test_a_robot_comes_home_on_the_charge_that_it_reports(simulate, battery_wh):
    x_m, y_m = scattered(8, 10).xy_m.T
    sim = simulate({"x": x_m, "y": y_m}, 1200, charger={"battery_wh": battery_wh})
    step = sim.site.before_step

    def drain(seconds):
        step(seconds)
        sim.robot.battery_share = round(0.25 - sim.audit.spent_wh[0] / 10, 2)

    sim.site.before_step = drain
    sim.run.run(1)
    assert sim.beaming_s > 30
    assert sim.robot.battery_share >= 0.01


def test_a_robot_with_a_flat_battery_stays_in_its_dock_until_it_is_charged(simulate):
    sim = simulate(deadline_s=400)
    sim.robot.battery_share = 0.02
    sim.when(lambda: sim.elapsed_s > 100, lambda: setattr(sim.robot, "battery_share", 0.9))
    sim.run.run(1)
    assert "its own battery is at 2%" in sim.said
    assert 100 < sim.beams[0][0] - sim.status.started_s < 140
    sim.assert_home_in_time()


def test_when_one_of_two_robots_dies_the_other_takes_over_and_keeps_clear_of_it(simulate):
    sim = simulate(FOUR, 500, charger={"count": 2}, round={"period_s": 900})
    dead, other = sim.site.robots
    gaps_m = []

    def measure():
        gaps_m.append(math.dist(dead.pose[:2], other.pose[:2]))
        sim.when(lambda: True, measure)

    def die():
        dead.is_cut_off = dead.is_stuck = sim.transmitter.is_cut_off = True
        measure()

    sim.when(lambda: math.hypot(*dead.pose[:2]) > 2.5, die)
    sim.run.run(2)
    assert [each["round"] for each in sim.status.rounds] == [1, 2]
    assert sim.said.count("ALARM: simulated/robot0 is offline") == 1
    assert {math.copysign(1, pose.x_m) for _, pose, beam in sim.beams if beam.duration_s > 10} == {-1, 1}
    assert min(gaps_m) >= 0.8
    assert "NOT HOME" in sim.run.left_unsafe[-1]


def test_no_stop_is_planned_beside_a_robot_that_was_given_up(simulate):
    sim = simulate({"x": [4], "y": [0], "capacity_j": [20]}, 500, charger={"count": 2, "separation_m": 2})
    dead = sim.robot
    sim.when(sim.in_a_long_beam, lambda: dead.halts.add(Halt.FATAL_ERROR))
    sim.run.run(1)
    late = [pose for time_s, pose, _ in sim.beams if pose != dead.pose and time_s > sim.status.started_s + 100]
    assert min(math.dist(pose[:2], dead.pose[:2]) for pose in late) > 2


def test_a_robot_that_stayed_docked_is_called_out_when_the_only_one_at_work_dies(simulate):
    sim = simulate({"x": [4], "y": [0]}, 400, charger={"count": 2}, area={"stops": [[4, 0.7]]})
    sim.when(lambda: math.hypot(*sim.robot.pose[:2]) > 2, lambda: sim.robot.halts.add(Halt.FATAL_ERROR))
    sim.run.run(1)
    assert not sim.status.plan.chargers[1].stops
    assert sim.site.transmitters[1].started


def test_a_robot_that_was_given_up_is_brought_home_and_works_again_when_it_is_back(simulate):
    sim = simulate(round={"period_s": 900})
    sim.when(sim.in_a_long_beam, lambda: sim.robot.halts.add(Halt.EMERGENCY_STOP), 500, sim.robot.halts.clear)
    sim.run.run(2)
    assert "round 1 is over: simulated/robot0 NOT HOME" in sim.said
    assert sim.status.rounds[1]["charging_s"] > 50
    assert sim.status.alarms == []
    sim.assert_home_in_time()


@pytest.mark.parametrize("fault", ["refuses", "is_stuck"])
def test_a_robot_that_cannot_move_is_tried_ever_more_seldom_and_its_rounds_end(simulate, fault):
    sim = simulate(round={"period_s": 900})
    calls = []
    go = sim.robot.go
    sim.robot.go = lambda trip: (calls.append(sim.site.now_s()), go(trip))
    sim.when(sim.in_a_long_beam, lambda: setattr(sim.robot, fault, True))
    sim.run.run(3)
    assert sim.said.count("ALARM: simulated/robot0 is stuck") == 1
    assert len(calls) < 4 * 2700 / 120  # three tries after each pause, which grows to two minutes
    assert len(sim.status.rounds) == 3


def test_robots_of_a_fleet_never_touch(simulate):
    x_m, y_m = scattered(12, 10, 3).xy_m.T
    sim = simulate({"x": x_m, "y": y_m}, 500, Faults(pace=1.3), charger={"count": 3})
    gaps_m = []

    def measure():
        away = [robot.pose[:2] for robot in sim.site.robots if math.hypot(*robot.pose[:2]) > 0.05]
        gaps_m.extend(math.dist(*pair) for pair in itertools.combinations(away, 2))
        sim.when(lambda: True, measure)

    measure()
    sim.run.run(1)
    assert 0.8 <= min(gaps_m) < 3
    sim.assert_home_in_time()


def test_a_robot_that_is_paused_as_it_turns_in_the_dock_keeps_no_other_waiting(simulate):
    sim = simulate({"x": [4, 7], "y": [1, 3]}, 200, charger={"count": 2})

    def docking():
        is_late = sim.elapsed_s > 100
        return [
            robot for robot in sim.site.robots if is_late and robot.is_moving and math.hypot(*robot.pose[:2]) < 0.05
        ]

    sim.when(docking, lambda: docking()[0].halts.add(Halt.PAUSED))
    sim.run.run(1)
    assert "is paused" in sim.said
    assert sim.audit.last_away_s.max() <= sim.status.started_s + 200


@pytest.mark.parametrize("is_on_its_way", [True, False])
def test_a_sensor_that_reports_full_is_charged_no_further(simulate, is_on_its_way):
    sim = simulate()
    filled = []

    def fill():
        sensor = int(sim.robot.pose.x_m < 0)
        sim.site.world.batteries_now.start_j[sensor] = 2
        filled.extend([TWO["x"][sensor], sim.site.now_s()])
        report(sim, TWO["id"][sensor], 100)

    sim.when((lambda: abs(sim.robot.pose.x_m) > 1) if is_on_its_way else sim.in_a_long_beam, fill)
    sim.run.run(1)
    assert seconds_near(sim, *filled) < 5
    assert not [pose for time_s, pose, _ in sim.beams if abs(pose.x_m - filled[0]) < 2 and time_s > filled[1] + 1]
    assert seconds_near(sim, -filled[0]) > 100


def test_a_sensor_that_is_nearly_empty_is_gone_to_at_once(simulate):
    sensors = {"x": [3, -6], "y": [0, 0], "battery_pct": [5, 95], "drain_w": [2e-5, 1e-4]}
    sim = simulate(sensors, 700, round={"effort": 0.2})
    sim.when(lambda: sim.elapsed_s > 200, lambda: sim.site.world.batteries_now.start_j.put(1, 0.03))
    sim.run.run(1)
    assert "is nearly empty" in sim.said
    assert not sim.site.world.downtime_s.any()
