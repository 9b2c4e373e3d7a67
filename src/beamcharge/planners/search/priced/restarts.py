"""Running the priced search: from which starts, and for how long.

Annealing cannot be extended once it has cooled, and most rounds are settled by a short search. So a short one is made
first, and a longer one starts afresh only while it may pay. Each is two chains, one for each core of a small machine.
"""

import math
from itertools import pairwise

import numpy as np

from beamcharge.parallel import in_parallel
from beamcharge.planners.clock import Clock
from beamcharge.planners.search.params import ANNEALING, ENDING, FLEET, SINGLE
from beamcharge.planners.search.priced.annealing import Annealer, AnnealingSchedule
from beamcharge.planners.search.priced.starts import first_routes
from beamcharge.planners.search.task import Candidate, Task, are_alike, best_first, best_of, timing_is_delicate
from beamcharge.rounds.schedule import Route

NUM_CHAINS = 2
"""It is fixed, so that a seed gives the same plan on any number of cores."""


def priced_search(task: Task, rng: np.random.Generator, known: Route | None, effort: float, clock: Clock) -> Candidate:
    """Return the best route that is found, from a `known` one or from new starts, at a share `effort` of the moves."""
    short, medium = ENDING.lengths
    can_agree = len(task.targets) <= ENDING.most_agreeing_sensors
    lengths = [short, medium, math.inf] if can_agree else [short, math.inf]
    best = _annealed(task, rng, known, effort, clock, short)
    for done, length in pairwise(lengths):
        if not _may_pay_to_go_on(task, best, done) or clock.is_up():
            break
        before = best
        longer = _annealed(task, rng, known, effort, clock, length)
        best = best_of(before, longer)
        if are_alike(before.merit, longer.merit, task.gain(best)):
            break
    return best


def _may_pay_to_go_on(task: Task, best: Candidate, length_done: float) -> bool:
    """A longer search only finds a better tour. It needs a long tour, and the time that it may save must matter."""
    if len(np.unique(best.route.stop)) <= ENDING.visits_a_length * length_done:
        return False
    if AnnealingSchedule.of(task, best).length(task) <= ENDING.worth_a_new_start * length_done:
        return False
    driving_worth = best.price * task.drive_s(best.route.stop) if best.price else math.inf
    return min(driving_worth, task.headroom(best)) > ENDING.least_stake * task.gain(best)


def _annealed(
    task: Task, rng: np.random.Generator, known: Route | None, effort: float, clock: Clock, most_length: float
) -> Candidate:
    def searched(starts: list[Candidate], effort: float, num_stages: int, heat: float, clock: Clock) -> list[Candidate]:
        def search(start_and_rng: tuple[Candidate, np.random.Generator]) -> Candidate:
            start, own_rng = start_and_rng
            return Annealer(task, own_rng, clock, most_length).search(start, effort, num_stages, heat)

        return in_parallel(search, zip(starts, rng.spawn(len(starts))))

    if known is None:
        routes = first_routes(task, rng, several=len(task.targets) <= SINGLE.most_small_sensors)
    else:
        routes = [task.fitted(known)]
    starts = [task.judge(route) for route in routes]
    if len(starts) > NUM_CHAINS:
        starts = best_first(searched(starts, effort * SINGLE.trial_effort, 1, 1.0, clock.part(SINGLE.trial_time)))
    chains = (starts * NUM_CHAINS)[:NUM_CHAINS]
    num_stages, heat = _cooling(task, effort, is_fresh=known is None)
    return best_of(task.at_home, *searched(chains, effort, num_stages, heat, clock))


def _cooling(task: Task, effort: float, is_fresh: bool) -> tuple[int, float]:
    """Return the number of stages, and the share of the full heat to start at."""
    # A stage costs one exact play, which would outweigh the moves of a search at less than full effort.
    num_stages = ANNEALING.num_stages if effort >= 1 else ANNEALING.num_stages // 2
    if is_fresh:
        return num_stages, 1.0
    if task.problem.scene.is_locked_fleet:
        return num_stages * (FLEET.locked_stage_factor if timing_is_delicate(task.problem) else 1), FLEET.locked_reheat
    return num_stages, SINGLE.reheat
