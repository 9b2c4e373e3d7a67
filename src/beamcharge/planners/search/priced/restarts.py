"""Running the priced search: from which starts, and for how long.

Annealing cannot be extended once it has cooled, and most rounds are settled by a short search. So a short one is made
first, and a full one starts afresh only if it may pay. Each is two chains, one for each core of a small machine.
"""

import math

import numpy as np

from beamcharge.clock import Clock
from beamcharge.parallel import in_parallel
from beamcharge.planners.search.priced.annealing import Annealer, AnnealingSchedule
from beamcharge.planners.search.priced.starts import first_routes
from beamcharge.planners.search.task import Candidate, Task, best_of, timing_is_delicate
from beamcharge.rounds.schedule import Route

NUM_CHAINS = 2
"""It is fixed, so that a seed gives the same plan on any number of cores."""


def priced_search(task: Task, rng: np.random.Generator, known: Route | None, effort: float, clock: Clock) -> Candidate:
    """Return the best route that is found, from a `known` one or from new starts, at a share `effort` of the moves."""
    first = _annealed(task, rng, known, effort, clock, (1, task.params.ending.first_length))
    if clock.is_up() or not _may_pay_to_go_on(task, first):
        return first
    # A finished route shows how rigid the round is, which a rough start understates.
    full_length = AnnealingSchedule.of(task, first).length(task)
    return best_of(first, _annealed(task, rng, known, effort, clock, (full_length, math.inf)))


def _may_pay_to_go_on(task: Task, best: Candidate) -> bool:
    """A longer search only finds a better tour. It needs a long tour, and the time that it may save must matter."""
    ending = task.params.ending
    if len(np.unique(best.route.stop)) < ending.least_visits:
        return False
    if AnnealingSchedule.of(task, best).length(task) <= ending.worth_a_new_start * ending.first_length:
        return False
    driving_worth = best.price * task.drive_s(best.route.stop) if best.price else math.inf
    return min(driving_worth, task.headroom(best)) > ending.least_stake * task.gain(best)


def _annealed(
    task: Task, rng: np.random.Generator, known: Route | None, effort: float, clock: Clock, lengths: tuple[float, float]
) -> Candidate:
    routes = first_routes(task) if known is None else [task.fitted(known)] * NUM_CHAINS
    num_stages, heat = _cooling(task, effort, is_fresh=known is None)

    def search(route_and_rng: tuple[Route, np.random.Generator]) -> Candidate:
        route, own_rng = route_and_rng
        return Annealer(task, own_rng, clock, lengths).search(task.judge(route), effort, num_stages, heat)

    return best_of(task.at_home, *in_parallel(search, zip(routes, rng.spawn(NUM_CHAINS))))


def _cooling(task: Task, effort: float, is_fresh: bool) -> tuple[int, float]:
    """Return the number of stages, and the share of the full heat to start at."""
    # A stage costs one exact play, which would outweigh the moves of a search at less than full effort.
    num_stages = task.params.annealing.num_stages if effort >= 1 else task.params.annealing.num_stages // 2
    if is_fresh:
        return num_stages, 1.0
    if task.problem.scene.is_locked_fleet:
        factor = task.params.fleet.locked_stage_factor if timing_is_delicate(task.problem) else 1
        return factor * num_stages, task.params.fleet.locked_reheat
    return num_stages, task.params.single.reheat
