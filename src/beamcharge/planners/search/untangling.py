"""Taking the crossings out of a finished route, unless some store needs them.

A store that a visit fills ends the round a little fuller if that visit comes last, and the searches will drive a detour
for that. If rounds follow one another it gains nothing, since the next visit has just as much to replace. A slow turn
may also make a crossing a second quicker. So the shortest order is tried too, with the poses that suit it best.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from beamcharge.geometry.motion import Drive
from beamcharge.geometry.tours import two_opt
from beamcharge.planners.search.priced.annealing import Annealer
from beamcharge.planners.search.task import Candidate, Task, best_of
from beamcharge.rounds.schedule import Route, visit_starts

_MOST_POSES = 48  # for one visit: a whole ring round its sensor


def untangled(task: Task, best: Candidate, rng: np.random.Generator) -> Candidate:
    """Return a route in the order that 2-opt finds, if that is as safe, and worth about as much."""
    params = task.params.single
    route = best.route
    first = visit_starts(route.stop)
    if not 2 < len(first) <= params.most_untangled or task.clock.is_up():
        return best
    places = np.concatenate([[task.start.place], route.stop[first], [task.dock]])
    without_turns = replace(task.problem.motion, drive=Drive(speed_m_s=1.0))
    order = two_opt(without_turns.all_legs_s(places, places), np.arange(len(first)))
    if (np.diff(order) == 1).all():
        return best

    visits = [route[beams] for beams in np.split(np.arange(len(route)), first[1:])]
    either_way = [_with_best_poses(task, [visits[visit] for visit in way]) for way in (order, order[::-1])]
    annealer = Annealer(task, rng, task.clock)
    found = best_of(*(annealer.reordered(best, way, np.zeros_like(way.stop), num_moves=0) for way in either_way))
    is_as_safe = found.merit[:-1] >= best.merit[:-1] and (found.outcome.downtime_s <= best.outcome.downtime_s).all()
    most_loss = task.params.ending.least_gain if task.problem.period_s is None else params.untangling_loss
    is_as_good = found.merit.value >= best.merit.value - most_loss * task.gain(best)
    return found if is_as_safe and is_as_good else best


def _with_best_poses(task: Task, visits: list[Route]) -> Route:
    """Return the quickest way through some visits in turn, each from any stop that is as good (Viterbi's method)."""
    choices = [_as_good_as(task, visit) for visit in visits]
    layers = [np.array([task.start.place]), *(np.array([each.stop[0] for each in some]) for some in choices)]
    total_s = np.zeros(1)
    came_from = []
    for before, after in pairwise([*layers, np.array([task.dock])]):
        through_s = total_s[:, None] + task.problem.motion.all_legs_s(before, after)
        came_from.append(through_s.argmin(axis=0))
        total_s = through_s.min(axis=0)

    route = Route.empty()
    chosen = 0
    for some, steps in zip(choices[::-1], came_from[::-1]):
        chosen = steps[chosen]
        route = some[chosen].then(route)
    return route


def _as_good_as(task: Task, visit: Route) -> list[Route]:
    """Return a visit and, if it has one beam, the same from the other stops that give its sensor about as much."""
    if len(visit) > 1:
        return [visit]
    options = task.problem.options
    harvest_w = task.problem.harvest_w(visit.stop, visit.code_word)[0]
    sensor = harvest_w.argmax()
    is_as_good = options.harvest_w[sensor] >= task.params.single.like_pose * harvest_w[sensor]
    ranks = np.flatnonzero(is_as_good & task.is_open[options.stop[sensor]])[:_MOST_POSES]
    others = zip(options.stop[sensor, ranks, None], options.code_word[sensor, ranks, None])
    return [visit, *(Route(stop, word, visit.num_slots) for stop, word in others)]
