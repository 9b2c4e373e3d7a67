"""Keeping the robots of a fleet from touching.

Departures are settled one at a time, the earliest first. A robot owns the spot where it stands or is heading. It goes
round the spots of the others, and waits until the legs that they are driving no longer cross its own. Whoever leaves
later does the same for it, so no two can meet. A robot that is parked in a shared dock is in nobody's way.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.parallel import checkpoint
from beamcharge.rounds.budget import slots_beside
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import Route, Schedule, visit_starts
from beamcharge.site.floor.passing import passing_gap_m, round_others

_SAMPLE_M = 0.05  # moving robots are compared each time that one can have driven this far
_WAIT_STEP_M = 0.5
_MOST_TRIMS = 8  # after this many, a route that is still late loses half of its beams at each try


class TimedLeg(NamedTuple):
    """A drive along `points` [point, xy], both ends included."""

    points: Floats
    leave_s: float
    arrive_s: float


@dataclass
class _Robot:
    charger: int
    visits: list[Route]
    place: int
    ready_s: float
    track: Floats = field(default_factory=lambda: np.zeros((1, 4)))  # its latest leg: [moment, (time, x, y, heading)]
    is_home: bool = False
    is_blocked: bool = False
    legs: list[TimedLeg] = field(default_factory=list)
    beams: list[Schedule] = field(default_factory=list)


class _Deadlock(Exception):
    """The robot that is named cannot get home past the others."""


def keep_apart(problem: RoundProblem, routes: Sequence[Route]) -> tuple[list[Schedule], list[list[TimedLeg]]]:
    """Return each charger's beams and legs. Beams are shortened as far as waits and detours make it necessary."""
    routes = list(routes)
    num_trims = 0
    while True:
        try:
            robots = _Traffic(problem, routes).settled()
        except _Deadlock as deadlock:
            routes[deadlock.args[0]] = Route.empty()
            continue
        late_slots = [_slots_over(problem, robot) if len(routes[robot.charger]) else 0 for robot in robots]
        if max(late_slots) <= 0:
            return [Schedule.joined(robot.beams) for robot in robots], [robot.legs for robot in robots]
        num_trims += 1
        for charger in np.flatnonzero(np.array(late_slots) > 0):
            route = routes[charger]
            if num_trims > _MOST_TRIMS:
                routes[charger] = route[: len(route) // 2]
            else:
                # Trimming moves the meetings too, so each further try takes off more.
                routes[charger] = route.shortened_to(int(route.num_slots.sum()) - late_slots[charger] * num_trims)


def _slots_over(problem: RoundProblem, robot: _Robot) -> int:
    played_s = sum(float(beams.duration_s.sum()) for beams in robot.beams)
    other_s = robot.legs[-1].arrive_s - problem.starts[robot.charger].ready_s - played_s
    available = slots_beside(problem.budget(robot.charger), other_s)
    return max(round(played_s / problem.slot_s), 1) - available


class _Traffic:
    def __init__(self, problem: RoundProblem, routes: Sequence[Route]) -> None:
        self._problem = problem
        self._places = problem.motion.places
        self._drive = problem.motion.drive
        self._routes = routes
        self._robots = [
            _Robot(charger, _visits_of(route), start.place, start.ready_s)
            for charger, (route, start) in enumerate(zip(routes, problem.starts))
        ]
        # A track is interpolated at a steady speed, from which a robot that speeds up and slows down strays.
        stray_m = self._drive.speed_m_s * self._drive.ramp_s / 2
        self._moving_gap_m = passing_gap_m(problem.scene.site) + stray_m + _SAMPLE_M

    def settled(self) -> list[_Robot]:
        """Bring every robot home."""
        while away := [robot for robot in self._robots if not robot.is_home]:
            checkpoint()
            free = [robot for robot in away if not robot.is_blocked]
            if free:
                self._send_on(min(free, key=lambda robot: robot.ready_s))
            else:
                self._give_way(away)
        return self._robots

    def _give_way(self, blocked: list[_Robot]) -> None:
        """All who are out block one another, so the least visit that any of them waits for is dropped."""
        with_visits = [robot for robot in blocked if robot.visits]
        if with_visits:
            robot = min(with_visits, key=lambda robot: robot.visits[0].num_slots.sum())
            robot.visits.pop(0)
            robot.is_blocked = False
            return
        with_routes = [robot for robot in blocked if len(self._routes[robot.charger])]
        if with_routes:
            raise _Deadlock(min(with_routes, key=lambda robot: self._routes[robot.charger].num_slots.sum()).charger)
        # They began the problem in one another's way. No plan can part them, so one is left to find its own way past.
        self._send_on(blocked[0], heeding_others=False)

    def _send_on(self, robot: _Robot, heeding_others: bool = True) -> None:
        goal = int(robot.visits[0].stop[0]) if robot.visits else self._problem.dock_place(robot.charger)
        others = [other for other in self._robots if other is not robot and heeding_others]
        points = self._problem.motion.points(robot.place, goal)
        spots = [self._xy(other.place) for other in others if not self._is_in_shared_dock(other, robot)]
        clear = round_others(self._problem.scene, points, np.reshape(spots, (-1, 2)))
        if clear is None:
            robot.is_blocked = True
            return
        track = self._drive.track(clear, self._places["heading"][robot.place], self._places["heading"][goal])
        leave_s = self._first_clear_departure_s(track, robot.ready_s, others) if track[-1, 0] else robot.ready_s
        track[:, 0] += leave_s
        robot.track = track
        robot.place = goal
        robot.legs.append(TimedLeg(clear, leave_s, float(track[-1, 0])))
        robot.is_home = not robot.visits
        if robot.visits:
            self._play(robot, robot.visits.pop(0))
        for other in others:
            if other.is_blocked:
                other.is_blocked = False
                other.ready_s = max(other.ready_s, leave_s)

    def _play(self, robot: _Robot, visit: Route) -> None:
        slot_s = self._problem.slot_s
        begin_s = robot.legs[-1].arrive_s + self._drive.settle_s
        start_s = begin_s + (np.cumsum(visit.num_slots) - visit.num_slots) * slot_s
        beams = Schedule(
            np.full(len(visit), robot.charger), visit.stop, visit.code_word, start_s, visit.num_slots * slot_s
        )
        robot.beams.append(beams)
        robot.ready_s = float(beams.end_s[-1])

    def _first_clear_departure_s(self, track: Floats, ready_s: float, others: list[_Robot]) -> float:
        leave_s = ready_s
        while any(self._would_meet(track, leave_s, other.track) for other in others):
            leave_s += _WAIT_STEP_M / self._drive.speed_m_s
        return leave_s

    def _would_meet(self, track: Floats, leave_s: float, theirs: Floats) -> bool:
        """Look at the time until the other arrives. From then on it stands on its own spot."""
        until_s = theirs[-1, 0]
        if until_s <= leave_s:
            return False
        count = math.ceil((until_s - leave_s) * self._drive.speed_m_s / _SAMPLE_M) + 1
        times_s = np.linspace(leave_s, until_s, count)
        dx, dy = (
            np.interp(times_s - leave_s, track[:, 0], track[:, axis])
            - np.interp(times_s, theirs[:, 0], theirs[:, axis])
            for axis in (1, 2)
        )
        return bool(np.hypot(dx, dy).min() < self._moving_gap_m)

    def _xy(self, place: int) -> Floats:
        return np.array([self._places["x"][place], self._places["y"][place]])

    def _is_in_shared_dock(self, other: _Robot, robot: _Robot) -> bool:
        return np.array_equal(self._xy(other.place), self._xy(self._problem.dock_place(robot.charger)))


def _visits_of(route: Route) -> list[Route]:
    edges = [*visit_starts(route.stop).tolist(), len(route)]
    return [route[first:end] for first, end in itertools.pairwise(edges)]
