"""One round to be planned, or the rest of one: where the robots are, the time left, the batteries and the power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.clock import Clock
from beamcharge.geometry.motion import Motion
from beamcharge.radio.harvester import LOSSLESS
from beamcharge.rounds.budget import Budget, slots_beside
from beamcharge.rounds.doubt import Doubt
from beamcharge.rounds.objectives import Merit, Objective
from beamcharge.rounds.options import Options, rank_options
from beamcharge.rounds.playback import Waves, play
from beamcharge.rounds.power import PowerTable
from beamcharge.rounds.schedule import Route, Schedule
from beamcharge.site.calendar.agenda import Agenda
from beamcharge.site.scene import Scene
from beamcharge.stores.batteries import Batteries
from beamcharge.stores.dynamics import StoreOutcome
from beamcharge.stores.steady import rationed, steady_for
from beamcharge.times import DAY_S

_MOST_RANKINGS = 3
_PERIODS_AHEAD = 3  # over which light is weighed against the drain, if a day is shorter


class Start(NamedTuple):
    """Where a charger's route begins: a place in the problem's motion, when it is free to leave, and its own energy."""

    place: int
    ready_s: float
    energy_j: float


class Probes(NamedTuple):
    """Beams that a learner wants played, the most time that each may cost [probe], and its lap; see `Estimate`."""

    beams: Route
    worth_s: Floats
    lap: Ints
    come_first: bool = False

    def where(self, chosen: Bools) -> "Probes":
        """Return some of them."""
        return Probes(self.beams[chosen], self.worth_s[chosen], self.lap[chosen], self.come_first)


@dataclass(frozen=True, eq=False)
class RoundProblem:
    """What a planner is given. Times count from now, which need not be the start of the round.

    A *place* is a number: that of a candidate stop, `start_place(charger)` or `dock_place(charger)`.

    Attributes:
        batteries: the sensors' batteries now, with their drains as believed.
        deadline_s: the seconds by which every charger is back at its dock.
        power: the RF power as believed. Ask `harvest_w` and `best_beams` for it.
        objective: what the built-in search maximises.
        motion: the robot on its floor. Ask `legs_s` for its times.
        starts: where and when each charger sets out.
        probes: the beams that the learner would like played.
        effort: a factor on the length of any search, on top of the site's.
        doubt: how far the power may be off; None if it is taken as true.
        period_s: the seconds from the start of the round to that of the next; None if no next one is planned for.
        clock: the caller's time limit for planning, if there is one.
        ties_at_random: as in `Estimate`.
    """

    power: PowerTable
    batteries: Batteries
    objective: Objective
    deadline_s: float
    motion: Motion
    starts: tuple[Start, ...]
    probes: Probes = field(default_factory=lambda: Probes(Route.empty(), np.zeros(0), np.zeros(0, np.int64)))
    effort: float = 1.0
    doubt: Doubt | None = None
    period_s: float | None = None
    clock: Clock = field(default_factory=Clock)
    ties_at_random: bool = False

    @classmethod
    def from_the_docks(cls, power: PowerTable, batteries: Batteries, objective: Objective) -> "RoundProblem":
        """Return a whole round."""
        scene = power.scene
        battery_wh = scene.site.charger.battery_wh
        energy_j = math.inf if battery_wh is None else 3600.0 * battery_wh
        starts = tuple(Start(scene.dock_place(charger), 0.0, energy_j) for charger in range(scene.num_chargers))
        agenda = scene.agenda
        return cls(power, batteries, objective, agenda.deadline_s, scene.motion, starts, period_s=agenda.period_s)

    def on(self, agenda: Agenda) -> "RoundProblem":
        """Return the same belief and batteries in another whole round. Its objective is still this one's."""
        power = self.power.in_scene(self.scene.on(agenda))
        changes: dict[str, Any] = {"power": power, "deadline_s": agenda.deadline_s, "period_s": agenda.period_s}
        has_the_same_beams = power.scene.exposure is self.scene.exposure and agenda.deadline_s == self.deadline_s
        return self.changed(**changes) if has_the_same_beams else replace(self, **changes)

    def changed(self, **changes: Any) -> "RoundProblem":
        """Return this problem with other batteries, aims or limits, for which its options need not be ranked again."""
        problem = replace(self, **changes)
        vars(problem)["options"] = self.options
        return problem

    def from_poses(self, poses: Floats, ready_s: Sequence[float], energy_j: Sequence[float]) -> "RoundProblem":
        """Return this problem with the chargers at any poses [charger, (x, y, heading)]."""
        first = len(self.motion.places)
        starts = (Start(first + k, float(ready_s[k]), float(energy_j[k])) for k in range(len(poses)))
        return replace(self, motion=self.motion.with_places(self.scene.places_at(poses)), starts=tuple(starts))

    @property
    def scene(self) -> Scene:
        """The site."""
        return self.power.scene

    @property
    def num_chargers(self) -> int:
        """How many routes are wanted."""
        return len(self.starts)

    @property
    def slot_s(self) -> float:
        """Beams last whole slots of so many seconds."""
        return float(self.scene.site.round.slot_s)

    @property
    def steadied(self) -> "RoundProblem":
        """This problem with the plain stores that the built-in planners work on: see `stores.steady`."""
        batteries = self.batteries
        if batteries.light or batteries.drain_ratio is not None:
            longest_s = float(np.diff(self.scene.agenda.starts_s).max())
            ahead_s = max(_PERIODS_AHEAD * longest_s, DAY_S) if self.period_s else self.deadline_s
            batteries = steady_for(batteries, ahead_s)
        if self.doubt and np.isfinite(self.doubt.try_j).any():
            batteries = rationed(batteries, np.asarray(self.doubt.try_j))
        return self if batteries is self.batteries else self.changed(batteries=batteries)

    def start_place(self, charger: int) -> int:
        """Return where a charger is.

        Args:
            charger: its number, from 0.
        """
        return self.starts[charger].place

    def dock_place(self, charger: int) -> int:
        """Return where a charger must end.

        Args:
            charger: its number, from 0.
        """
        return self.scene.dock_place(charger)

    def legs_s(self, starts: ArrayLike, ends: ArrayLike) -> Floats:
        """Return the seconds [leg] from leaving a place to being ready to beam at another; inf where there is no way.

        Args:
            starts: places [leg].
            ends: places [leg].
        """
        return self.motion.legs_s(np.asarray(starts, np.int64), np.asarray(ends, np.int64))

    def slots_left(self, charger: int, stops: ArrayLike) -> int:
        """Return the slots that a charger can play on its way through these stops to its dock; -1 if it is late.

        Args:
            charger: its number, from 0.
            stops: candidate stops [visit], in the order driven.
        """
        return slots_beside(self.budget(charger), self.drive_s(charger, stops))

    def best_beams(self) -> tuple[Ints, Ints, Floats]:
        """Return each sensor's best beam within reach.

        Returns:
            Its stop [sensor], its code word [sensor], and the watts [sensor] that it harvests, or zero.
        """
        options = self.options
        return options.stop[:, 0], options.code_word[:, 0], options.harvest_w[:, 0]

    def harvest_w(self, stops: ArrayLike, code_words: ArrayLike) -> Floats:
        """Return the mean watts [beam, sensor] harvested from any beams; zero for those that an exposure limit bars.

        Args:
            stops: candidate stops [beam].
            code_words: the word of each [beam].
        """
        stops = np.asarray(stops, np.int64)
        code_words = np.asarray(code_words, np.int64)
        return self.power.beam_harvests_w(stops, code_words) * self.power.allowed[code_words, stops, None]

    def budget(self, charger: int) -> Budget:
        """Return what a charger may spend from its start."""
        robot = self.scene.site.charger
        start = self.starts[charger]
        time_s = self.deadline_s - start.ready_s
        return Budget(time_s, start.energy_j, float(robot.driving_w), float(robot.transmitting_w), self.slot_s)

    def route_legs_s(self, charger: int, stops: ArrayLike) -> Floats:
        """Return the leg to each stop in turn, and last the one home."""
        places = np.concatenate([[self.start_place(charger)], stops, [self.dock_place(charger)]]).astype(np.int64)
        return self.motion.legs_s(places[:-1], places[1:])

    def drive_s(self, charger: int, stops: ArrayLike) -> float:
        """Return all the time that a route spends on other things than its beams."""
        return float(self.route_legs_s(charger, stops).sum())

    def timed(self, charger: int, route: Route) -> tuple[Schedule, float]:
        """Return when a charger that waits for no other plays a route, and when it is home."""
        legs_s = self.route_legs_s(charger, route.stop)
        duration_s = route.num_slots * self.slot_s
        played_before_s = np.concatenate([[0], np.cumsum(route.num_slots)]) * self.slot_s
        ready_s = self.starts[charger].ready_s + np.cumsum(legs_s) + played_before_s
        schedule = Schedule(np.full(len(route), charger), route.stop, route.code_word, ready_s[:-1], duration_s)
        return schedule, float(ready_s[-1])

    def play(self, schedule: Schedule, marks_s: Floats | float = 0.0) -> StoreOutcome:
        """Return what a schedule does to the batteries, if every beam gives its mean."""
        return self.power.play(schedule, self.batteries, self.deadline_s, marks_s=marks_s)

    def merit(self, schedule: Schedule, outcome: StoreOutcome, working_s: float) -> Merit:
        """Rank a schedule with this outcome, which keeps the chargers at work for `working_s` in all."""
        downtime_s = outcome.downtime_s.copy()
        exposed = self.exposed_to_errors
        if len(exposed) and len(schedule):
            harvest_w = self.power.cautious_harvests_w(schedule.stop, schedule.code_word, exposed)
            batteries = self.batteries.of_sensors(exposed)
            unlucky = play(schedule, Waves(harvest_w).of_sensors, LOSSLESS, batteries, self.deadline_s)
            downtime_s[exposed] = np.maximum(unlucky.downtime_s, downtime_s[exposed])
        return self.objective.merit(self.batteries, self.deadline_s, outcome, downtime_s, working_s)

    @cached_property
    def exposed_to_errors(self) -> Ints:
        """The sensors whose lives depend on how well the robot lands."""
        needs_charge = self.batteries.lasts_s() < self.deadline_s
        return np.flatnonzero(needs_charge & bool(self.scene.errors))

    @cached_property
    def options(self) -> Options:
        """Each sensor's best beams, among the stops at which some charger can play a slot and still get home.

        The straight line rules out most of the others at no cost. Paths are searched for only where a sensor's best
        stop turns out to be too far by them.
        """
        stops = np.arange(len(self.scene.stops))
        usable = self._is_within_reach(stops, exact=False)
        for _ in range(_MOST_RANKINGS):
            options = rank_options(self.power.harvest_w, self.scene.links, usable, len(self.scene.ids))
            misled = (options.num_beams > 0) & ~self._is_within_reach(options.stop[:, 0], exact=True)
            if not misled.any():
                return options
            suspects = np.unique(options.stop[misled])
            usable[suspects] &= self._is_within_reach(suspects, exact=True)
        usable[usable] = self._is_within_reach(stops[usable], exact=True)
        return rank_options(self.power.harvest_w, self.scene.links, usable, len(self.scene.ids))

    def _is_within_reach(self, stops: Ints, exact: bool) -> Bools:
        legs_s = self.motion.legs_s if exact else self.motion.least_legs_s
        within_reach = np.zeros(len(stops), bool)
        for charger in range(self.num_chargers):
            unsure = np.flatnonzero(~within_reach & self.scene.layout.is_connected[charger, stops])
            drive_s = legs_s(self.start_place(charger), stops[unsure]) + legs_s(stops[unsure], self.dock_place(charger))
            budget = self.budget(charger)
            is_in_time = drive_s + budget.slot_s <= budget.time_s * (1 + 1e-15)
            spent_j = np.minimum(drive_s, budget.time_s) * budget.driving_w + budget.slot_s * budget.transmitting_w
            within_reach[unsure] = is_in_time & (spent_j <= budget.energy_j)
        return within_reach
