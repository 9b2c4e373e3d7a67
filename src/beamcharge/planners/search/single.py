"""Planning one charger: which searches are run, and from which starts.

The priced search comes first, from several starts. If sensors then run out, it is run again with their needs made dear,
and again after a head of urgent visits. Where order matters, the timed search goes on from the best of these.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from beamcharge.parallel import in_parallel
from beamcharge.planners.clock import Clock
from beamcharge.planners.search.annealing import Annealer, Temper
from beamcharge.planners.search.params import ANNEALING, ENDING, FLEET, SINGLE, TIMED
from beamcharge.planners.search.starts import first_routes
from beamcharge.planners.search.task import Candidate, Task, are_alike, best_of
from beamcharge.planners.search.timed import TimedAnnealer
from beamcharge.planners.search.urgent import Needs, urgent_head
from beamcharge.rounds.objectives import failing
from beamcharge.rounds.schedule import Route

_NUM_CHAINS = 2
_RESCUE_EFFORT = 0.3  # where the timed search follows, a rescue has only to give it a start
_WORTH_A_NEW_START = 1.5  # times the length of the search before
_REHEAT = 0.5  # a route that has been searched already starts at this share of the full heat


def best_route(task: Task, rng: np.random.Generator, known: Route | None = None) -> Candidate:
    """Return the route with the most merit that is found, going on from a `known` one if there is one."""
    problem = task.problem
    can_be_timed = len(task.is_mine) <= TIMED.most_sensors
    needs = Needs(task, 0.0)
    if problem.objective.lives_first and not can_be_timed and known is None and not needs.are_affordable:
        return _after_head(needs, rng, 1.0, task.clock)

    best = _priced(task, rng, known, 1.0, task.clock.part(0.6))
    if task.is_at_bound(best):
        return best
    found = [best]
    for level in sorted({problem.objective.reserve, 0.0}, reverse=True) if problem.objective.lives_first else ():
        needs = Needs(task, level)
        if _fails_some(needs, best_of(*found)) and not task.clock.is_up():
            found += _rescues(needs, best.route, rng, _RESCUE_EFFORT if can_be_timed else 1.0)
    if can_be_timed and len(task.targets) and _order_matters(task, best_of(*found)):
        effort = TIMED.later_pass_share if known is not None and len(task.others) else 1.0
        return _timed(task, sorted(found, key=lambda candidate: candidate.merit, reverse=True), rng, effort)
    return best_of(*found)


def _priced(task: Task, rng: np.random.Generator, known: Route | None, effort: float, clock: Clock) -> Candidate:
    """Search briefly, and then at greater length for as long as that may pay."""
    short, medium = ENDING.lengths
    lengths = [short, medium, math.inf] if len(task.targets) <= ENDING.most_agreeing_sensors else [short, math.inf]
    best = _annealed(task, rng, known, effort, clock, short)
    for done, length in pairwise(lengths):
        if not _may_pay_to_go_on(task, best, done) or clock.is_up():
            break
        before, longer = best, _annealed(task, rng, known, effort, clock, length)
        best = best_of(before, longer)
        if are_alike(before.merit, longer.merit, task.gain(best)):
            break
    return best


def _may_pay_to_go_on(task: Task, best: Candidate, length_done: float) -> bool:
    if len(np.unique(best.route.stop)) <= ENDING.visits_a_length * length_done:
        return False
    temper = Temper.of(task, best)
    at_stake = min(
        best.price * temper.rigid_share * task.budget.time_s if best.price else math.inf, task.headroom(best)
    )
    return temper.length(task) > _WORTH_A_NEW_START * length_done and at_stake > ENDING.least_stake * task.gain(best)


def _annealed(
    task: Task, rng: np.random.Generator, known: Route | None, effort: float, clock: Clock, most_length: float
) -> Candidate:
    several = known is None and len(task.targets) <= SINGLE.most_small_sensors
    routes = first_routes(task, rng, several) if known is None else [task.fitted(known)]
    starts = [task.judge(route) for route in routes]
    num_stages = ANNEALING.num_stages if effort >= 1 else ANNEALING.num_stages // 2

    def searched(starts: list[Candidate], effort: float, num_stages: int, heat: float, clock: Clock) -> list[Candidate]:
        def search(start_and_rng: tuple[Candidate, np.random.Generator]) -> Candidate:
            return Annealer(task, start_and_rng[1], clock, most_length).search(
                start_and_rng[0], effort, num_stages, heat
            )

        return in_parallel(search, zip(starts, rng.spawn(len(starts))))

    if len(starts) > _NUM_CHAINS:
        tried = searched(starts, effort * SINGLE.trial_effort, 1, 1.0, clock.part(0.3))
        starts = sorted(tried, key=lambda candidate: candidate.merit, reverse=True)[:_NUM_CHAINS]
    starts = (starts * _NUM_CHAINS)[:_NUM_CHAINS]
    heat = 1.0 if known is None else _REHEAT
    if known is not None and task.problem.scene.is_locked_fleet:
        num_stages *= FLEET.locked_stage_factor
        heat = FLEET.locked_reheat
    return best_of(task.at_home, *searched(starts, effort, num_stages, heat, clock))


def _fails_some(needs: Needs, candidate: Candidate) -> bool:
    problem = needs.task.problem
    return bool((needs.savable & failing(problem.batteries, problem.deadline_s, candidate.outcome, needs.level)).any())


def _rescues(needs: Needs, known: Route, rng: np.random.Generator, effort: float) -> list[Candidate]:
    task = needs.task
    found = []
    if needs.are_affordable:
        needy = replace(task, need=needs.end_levels())
        found.append(_priced(needy, rng, known, effort, task.clock.part(0.3)))
    if not found or _fails_some(needs, found[0]):
        found.append(_after_head(needs, rng, effort, task.clock.part(0.4)))
    return found


def _after_head(needs: Needs, rng: np.random.Generator, effort: float, clock: Clock) -> Candidate:
    """Return the urgent visits, followed by the best use of the time that they leave."""
    task = needs.task
    head = urgent_head(needs)
    changes: dict[str, Any] = {"need": needs.end_levels()} if needs.are_affordable else {"counts_lives": False}
    rest = replace(task.after(head), **changes)
    return task.judge(task.fitted(head.then(_priced(rest, rng, None, effort, clock).route)))


def _order_matters(task: Task, candidate: Candidate) -> bool:
    """Return whether a battery fills, empties or falls under its reserve, or could if the robot lands badly."""
    problem = task.problem
    batteries = problem.batteries
    outcome = candidate.outcome
    if candidate.merit.surely_alive < candidate.merit.alive or np.isfinite(outcome.low_at_s[task.is_mine]).any():
        return True
    if problem.scene.is_locked_fleet:
        return False  # the timed search adds powers, not waves, so it is only for saving lives
    overflow_j = batteries.start_j + outcome.harvest_j - batteries.drain_w * problem.deadline_s - outcome.end_j
    drains_again = batteries.drain_w > 0
    overflows = (overflow_j > 1e-6 * batteries.capacity_j) & drains_again & task.is_mine
    return bool(overflows.any()) or len(task.targets) <= SINGLE.always_timed_sensors


def _timed(task: Task, ranked: list[Candidate], rng: np.random.Generator, effort: float) -> Candidate:
    """Refine the best route. If that loses someone, try as well to save them, from it and from the next best."""
    best = ranked[0]
    levels = {0.0, task.problem.objective.reserve} if task.problem.objective.lives_first else set()
    loses_some = any(_fails_some(Needs(task, level), best) for level in levels)
    rescues = loses_some or best.merit.surely_alive < best.merit.alive
    starts = [best, ranked[min(1, len(ranked) - 1)]]

    def search(start_and_rng: tuple[Candidate, np.random.Generator]) -> Candidate:
        start, own_rng = start_and_rng
        return TimedAnnealer(task, start, own_rng, task.clock).search(rescues, effort)

    return best_of(best, *in_parallel(search, zip(starts, rng.spawn(len(starts)))))
