"""The interface between a planner and everything else."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from beamcharge.arrays import Bools
from beamcharge.errors import InputError
from beamcharge.rounds.playback import live_beams, span_edges_s
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import OFF, Route
from beamcharge.rounds.timetable import Timetable


@runtime_checkable
class Planner(Protocol):
    """Built as `Planner(scene, rng, **parameters)`; then `plan` is called once a round."""

    def plan(self, problem: RoundProblem) -> Sequence[Route]:
        """Return a route for each charger. Each must fit: its slots are at most `problem.slots_left` for its stops.

        Args:
            problem: the round: the batteries, the power as believed, and the time.
        """
        ...


def checked_routes(problem: RoundProblem, routes: object) -> list[Route]:
    """Return a planner's routes, or raise InputError with the first rule that they break."""
    count = problem.num_chargers
    if not (isinstance(routes, Sequence) and len(routes) == count and all(isinstance(one, Route) for one in routes)):
        raise InputError(f"a planner's plan() must return a list of {count} Route, one for each charger")
    allowed = problem.scene.exposure.allowed(max(sum(len(route) > 0 for route in routes), 1))
    for charger, route in enumerate(routes):
        if fault := _fault_of(problem, charger, route, allowed):
            raise InputError(f"the planner's route for charger {charger} {fault}")
    if _pass_a_limit_together(problem, routes):
        raise InputError("the planner's chargers together break an exposure limit")
    return list(routes)


def _pass_a_limit_together(problem: RoundProblem, routes: Sequence[Route]) -> bool:
    shares = problem.scene.exposure.shared_limits()
    if not shares.size:
        return False
    schedule = Timetable.of(problem, routes).schedule
    is_on = np.array(live_beams(schedule, span_edges_s(schedule, problem.deadline_s))) >= 0  # [charger, span]
    return bool(len(schedule) and (is_on.T @ shares[np.unique(schedule.charger)]).max() > 1)


def _fault_of(problem: RoundProblem, charger: int, route: Route, allowed: Bools) -> str | None:
    num_stops, num_words, _ = problem.scene.shape
    if route.stop.ndim != 1 or not route.stop.shape == route.code_word.shape == route.num_slots.shape:
        return "needs as many stops as code words and slot counts"
    if not len(route):
        return None
    if route.stop.min() < 0 or route.stop.max() >= num_stops:
        return f"has a stop outside 0 to {num_stops - 1}"
    if not problem.scene.layout.is_connected[charger, route.stop].all():
        return "has a stop that it cannot get to, such as another's mount"
    if route.code_word.min() < OFF or route.code_word.max() >= num_words:
        return f"has a code word outside 0 to {num_words - 1}, or {OFF} for a pause"
    if route.num_slots.min() < 1:
        return "has a beam of less than one slot"
    beams = route[route.code_word != OFF]
    if not allowed[beams.code_word, beams.stop].all():
        return "has a beam that breaks an exposure limit"
    available = problem.slots_left(charger, route.stop)
    if route.num_slots.sum() > available:
        return f"plays {route.num_slots.sum():,} slots, where its driving leaves {max(available, 0):,}"
    return None
