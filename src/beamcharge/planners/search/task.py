"""One charger's part of a round, while the others keep their routes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints, Records
from beamcharge.clock import Clock
from beamcharge.geometry.nearest import nearest
from beamcharge.planners.search.params import SearchParams
from beamcharge.planners.search.table import StrongLinks
from beamcharge.rounds.budget import Budget, slots_beside
from beamcharge.rounds.objectives import Merit
from beamcharge.rounds.problem import RoundProblem, Start
from beamcharge.rounds.schedule import Route, Schedule
from beamcharge.stores.dynamics import StoreOutcome

_LEAST_OVERFLOW = 1e-6  # of the capacity; less is rounding


@dataclass(frozen=True)
class Candidate:
    """A route that fits its budget, played exactly.

    Attributes:
        schedule: its own beams.
        passing_s: when the charger leaves the stop nearest to each [sensor]; the outcome's marks.
        idle_s: the charging time that it leaves unused.
        price: the value of one more second, if a priced search has found it.
    """

    route: Route
    schedule: Schedule
    passing_s: Floats
    outcome: StoreOutcome
    merit: Merit
    idle_s: float
    price: float = 0.0


def best_of(*candidates: Candidate) -> Candidate:
    """Return the candidate with the most merit; of equals, the first."""
    return max(candidates, key=lambda candidate: candidate.merit)


def best_first(candidates: list[Candidate]) -> list[Candidate]:
    """Return the candidates in falling order of merit; equals keep their order."""
    return sorted(candidates, key=lambda candidate: candidate.merit, reverse=True)


def are_alike(one: Merit, other: Merit, gain: float, params: SearchParams) -> bool:
    """Return whether two results are as good as the same, in a round that gains so much."""
    return one[:-1] == other[:-1] and abs(one.value - other.value) <= params.ending.least_gain * gain


def timing_is_delicate(problem: RoundProblem) -> bool:
    """Return whether the chargers' waves add in full. A robot that misses its mark loses most of the phase."""
    return problem.scene.is_locked_fleet and not problem.scene.errors


def gains_by_chance(problem: RoundProblem, params: SearchParams) -> bool:
    """Return whether a step that gains nothing says little of the next, so that a search should not end early.

    Locked chargers gain when two beams happen to meet in phase. With many sensors, there is always another such chance.
    """
    return timing_is_delicate(problem) and len(problem.scene.ids) > params.fleet.most_crowded_sensors


@dataclass(frozen=True)
class Task:
    """What one charger's searches share.

    Attributes:
        others: the beams that are played whatever it does.
        is_mine: the sensors [sensor] whose batteries it looks after.
        is_open: the stops [stop] that it may use.
        start: where and when it sets out.
        need: a level [sensor] that the priced search should treat as a must, on top of the objective.
        counts_lives: false once all who can be saved are, since lives that the rest happens to save are only noise.
    """

    problem: RoundProblem
    strong: StrongLinks
    charger: int
    others: Schedule
    is_mine: Bools
    is_open: Bools
    start: Start
    clock: Clock
    params: SearchParams
    need: Floats | None = None
    counts_lives: bool = True

    @property
    def dock(self) -> int:
        """The place where the route ends."""
        return self.problem.dock_place(self.charger)

    @property
    def effort(self) -> float:
        """The factor on the length of all searches."""
        return self.problem.scene.site.round.effort * self.problem.effort

    @cached_property
    def budget(self) -> Budget:
        """What the charger may spend from its start."""
        return self._from_start.budget(self.charger)

    @cached_property
    def targets(self) -> Ints:
        """The sensors that are worth a visit of their own."""
        problem = self.problem
        return np.flatnonzero(self.is_mine & problem.objective.is_wanted & (problem.options.num_beams > 0))

    @cached_property
    def at_home(self) -> Candidate:
        """The route that plays nothing."""
        return self.judge(Route.empty())

    def gain(self, candidate: Candidate) -> float:
        """Return the value that a route adds to staying at home."""
        return abs(candidate.merit.value - self.at_home.merit.value)

    def headroom(self, candidate: Candidate) -> float:
        """Return the most that any route could add to a route's value, for the charger's own sensors."""
        problem = self.problem
        objective = problem.objective
        outcome = candidate.outcome
        now, full = (
            objective.values_and_slopes(level)[0]
            for level in (outcome.end_j / problem.batteries.capacity_j, np.ones(len(self.is_mine)))
        )
        missing = full - now + objective.terms["downtime_cost"] * outcome.downtime_s
        return float(missing @ self.is_mine + objective.time_cost * (self.budget.time_s - candidate.idle_s))

    def is_at_bound(self, candidate: Candidate) -> bool:
        """Return whether no search could better a route by enough to matter."""
        merit = candidate.merit
        is_safe = merit.alive == merit.surely_alive and not np.isfinite(candidate.outcome.low_at_s[self.is_mine]).any()
        return is_safe and self.headroom(candidate) <= self.params.ending.near_bound * self.gain(candidate)

    @property
    def can_be_timed(self) -> bool:
        """Whether the site is small enough for the timed search."""
        return len(self.is_mine) <= self.params.timed.most_sensors

    def overflowing(self, candidate: Candidate) -> Bools:
        """Return the charger's sensors [sensor] that lose energy to a full store, and that drain again."""
        batteries = self.problem.batteries
        outcome = candidate.outcome
        lost_j = batteries.start_j + outcome.harvest_j - batteries.drain_w * self.problem.deadline_s - outcome.end_j
        return (lost_j > _LEAST_OVERFLOW * batteries.capacity_j) & (batteries.drain_w > 0) & self.is_mine

    def own_terms(self) -> Records:
        """Return the objective's terms, with nothing at stake in the sensors that are not this charger's."""
        terms = self.problem.objective.terms.copy()
        for name in (
            "utility_weight",
            "stock_value",
            "discomfort_cost",
            "shortfall_cost",
            "downtime_cost",
            "deficit_cost",
        ):
            terms[name] *= self.is_mine
        return terms

    def drive_s(self, stops: Ints) -> float:
        """Return the time from the start through these stops to the dock, without their beams."""
        return self._from_start.drive_s(self.charger, stops)

    def slots_left(self, stops: Ints) -> int:
        """Return the slots that fit beside that; -1 if the driving alone does not."""
        return slots_beside(self.budget, self.drive_s(stops))

    def fitted(self, route: Route) -> Route:
        """Make any route lawful here: drop its closed stops, and shorten it until it fits."""
        route = route[self.is_open[route.stop]]
        while len(route) and (available := self.slots_left(route.stop)) < route.num_slots.sum():
            route = route.shortened_to(available) if available >= len(route) else route[: len(route) * 4 // 5]
        return route

    def judge(self, route: Route, price: float = 0.0) -> Candidate:
        """Play a route beside the others' beams."""
        problem = self.problem
        own, home_s = self._from_start.timed(self.charger, route)
        passing_s = np.full(len(self.is_mine), (self.start.ready_s + problem.deadline_s) / 2)
        if len(own):
            stops, _, leave_s = own.visits()
            passing_s = leave_s[nearest(problem.scene.stops[stops], problem.scene.sensors[:, :2])[1]]
        together = Schedule.joined([self.others, own])
        outcome = problem.play(together, passing_s)
        drive_s = home_s - self.start.ready_s - own.duration_s.sum()
        idle_s = (slots_beside(self.budget, drive_s) - route.num_slots.sum()) * problem.slot_s
        if self.counts_lives:
            merit = problem.merit(together, outcome, home_s)
        else:  # and the robot's errors, which take long to weigh, then threaten nobody who can be saved
            whole = problem.objective.merit(problem.batteries, problem.deadline_s, outcome, outcome.downtime_s, home_s)
            merit = Merit(0, 0, 0, whole.value)
        return Candidate(route, own, passing_s, outcome, merit, idle_s, price)

    def after(self, head: Route) -> "Task":
        """Return the task of what follows a fixed first part of the route."""
        if not len(head):
            return self
        own = self._from_start.timed(self.charger, head)[0]
        played_s = own.duration_s.sum()
        drive_s = own.end_s[-1] - self.start.ready_s - played_s
        energy_j = self.start.energy_j - drive_s * self.budget.driving_w - played_s * self.budget.transmitting_w
        is_open = self.is_open.copy()
        is_open[head.stop] = False
        start = Start(int(head.stop[-1]), float(own.end_s[-1]), float(energy_j))
        return replace(self, others=Schedule.joined([self.others, own]), is_open=is_open, start=start)

    @cached_property
    def _from_start(self) -> RoundProblem:
        """The problem with this task's start, for its timing alone."""
        starts = list(self.problem.starts)
        starts[self.charger] = self.start
        return replace(self.problem, starts=tuple(starts))
