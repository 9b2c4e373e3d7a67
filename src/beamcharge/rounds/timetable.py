"""Putting times to a fleet's routes."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import OFF, Route, Schedule
from beamcharge.rounds.traffic import TimedLeg, keep_apart


@dataclass(frozen=True)
class Timetable:
    """When every beam plays and each charger is home.

    Attributes:
        at_stops: each charger's beams, and its pauses between them.
        detailed: each charger's legs, if they were timed singly.
    """

    problem: RoundProblem
    at_stops: list[Schedule]
    return_s: list[float]
    detailed: list[list[TimedLeg]] | None = None

    @classmethod
    def of(cls, problem: RoundProblem, routes: Sequence[Route]) -> "Timetable":
        """Time a route for each charger. Real robots of a fleet wait or go round, and play less to make up for it."""
        if problem.scene.site.robot and problem.num_chargers > 1:
            schedules, legs = keep_apart(problem, routes)
            return cls(problem, schedules, [own[-1].arrive_s for own in legs], legs)
        timed = [problem.timed(charger, route) for charger, route in enumerate(routes)]
        return cls(problem, [schedule for schedule, _ in timed], [return_s for _, return_s in timed])

    @cached_property
    def schedule(self) -> Schedule:
        """The beams of all chargers."""
        joined = Schedule.joined(self.at_stops)
        return joined[joined.code_word != OFF]

    def charging_s(self, charger: int) -> float:
        """Return the time for which a charger is on."""
        own = self.at_stops[charger]
        return float(own.duration_s[own.code_word != OFF].sum())

    def driving_s(self, charger: int) -> float:
        """Return the rest of its time away from its dock, but for its pauses."""
        leave_s = self.detailed[charger][0].leave_s if self.detailed else self.problem.starts[charger].ready_s
        return max(self.return_s[charger] - leave_s - float(self.at_stops[charger].duration_s.sum()), 0.0)

    def energy_wh(self, charger: int) -> float:
        """Return what it spends on both."""
        settings = self.problem.scene.site.charger
        driving_j = self.driving_s(charger) * settings.driving_w
        return (driving_j + self.charging_s(charger) * settings.transmitting_w) / 3600

    def legs(self, charger: int) -> list[TimedLeg]:
        """Return a charger's leg to each visit, and last the one home."""
        if self.detailed is not None:
            return self.detailed[charger]
        problem = self.problem
        stops, begin_s, end_s = self.at_stops[charger].visits()
        places = [problem.start_place(charger), *stops.tolist(), problem.dock_place(charger)]
        leave_s = np.append(problem.starts[charger].ready_s, end_s).tolist()
        arrive_s = np.append(begin_s - problem.motion.drive.settle_s, self.return_s[charger]).tolist()
        return [
            TimedLeg(problem.motion.points(start, end), leave_s[k], max(arrive_s[k], leave_s[k]))
            for k, (start, end) in enumerate(itertools.pairwise(places))
        ]
