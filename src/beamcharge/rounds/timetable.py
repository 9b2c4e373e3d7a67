"""Putting times to a fleet's routes."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import Route, Schedule
from beamcharge.rounds.traffic import TimedLeg, keep_apart


@dataclass(frozen=True)
class Timetable:
    """When every beam plays and each charger is home. `detailed` has each charger's legs, if they were timed singly."""

    problem: RoundProblem
    schedule: Schedule
    return_s: list[float]
    detailed: list[list[TimedLeg]] | None = None

    @classmethod
    def of(cls, problem: RoundProblem, routes: Sequence[Route]) -> "Timetable":
        """Time a route for each charger. Real robots of a fleet wait or go round, and play less to make up for it."""
        if problem.scene.site.robot and problem.num_chargers > 1:
            schedules, legs = keep_apart(problem, routes)
            return cls(problem, Schedule.joined(schedules), [own[-1].arrive_s for own in legs], legs)
        timed = [problem.timed(charger, route) for charger, route in enumerate(routes)]
        return cls(problem, Schedule.joined([schedule for schedule, _ in timed]), [return_s for _, return_s in timed])

    def legs(self, charger: int) -> list[TimedLeg]:
        """Return a charger's leg to each visit, and last the one home."""
        if self.detailed is not None:
            return self.detailed[charger]
        problem = self.problem
        stops, begin_s, end_s = self.schedule.of_charger(charger).visits()
        places = [problem.start_place(charger), *stops.tolist(), problem.dock_place(charger)]
        leave_s = np.append(problem.starts[charger].ready_s, end_s).tolist()
        arrive_s = np.append(begin_s - problem.motion.drive.settle_s, self.return_s[charger]).tolist()
        return [
            TimedLeg(problem.motion.points(start, end), leave_s[k], max(arrive_s[k], leave_s[k]))
            for k, (start, end) in enumerate(itertools.pairwise(places))
        ]
