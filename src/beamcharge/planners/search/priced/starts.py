"""First routes for the priced search: the best stops of some sensors, in nearest-first order."""

import numpy as np

from beamcharge.arrays import Floats, sums_by
from beamcharge.geometry.tours import nearest_first_order
from beamcharge.planners.search.task import Task
from beamcharge.rounds.schedule import Route

_SHRINK = 0.75  # a start that drives too long keeps this share of its stops


def first_routes(task: Task) -> list[Route]:
    """Return two routes that fit: one near the robot, and one through the richest stops, wherever they are."""
    everywhere = _best_open_beams(task)
    places = task.problem.motion.places
    xy = np.column_stack([places["x"], places["y"]])
    from_start_m = np.hypot(*(xy[everywhere.stop] - xy[task.start.place]).T)
    return [
        _within_share(task, everywhere[np.argsort(rank, kind="stable")], driving_share, xy)
        for rank, driving_share in zip((from_start_m, -_richness(task, everywhere)), task.params.single.driving_shares)
    ]


def _richness(task: Task, beams: Route) -> Floats:
    """Return the value that each beam gives a second, to batteries that are half full."""
    problem = task.problem
    slopes = problem.objective.values_and_slopes(np.full(len(task.is_mine), 0.5))[1]
    joule_value = slopes * task.is_mine / problem.batteries.capacity_j
    link, beam = task.strong.links.of_stops(beams.stop)
    earned = task.strong.harvest_w[beams.code_word[beam], link] * joule_value[task.strong.links.sensor[link]]
    return sums_by(beam, earned, len(beams))


def _best_open_beams(task: Task) -> Route:
    options = task.problem.options
    usable = task.is_open[options.stop[task.targets]] & (options.harvest_w[task.targets] > 0)
    served = usable.any(axis=1)
    sensors = task.targets[served]
    rank = usable[served].argmax(axis=1)
    stops, first = np.unique(options.stop[sensors, rank], return_index=True)
    return Route(stops, options.code_word[sensors, rank][first], np.ones_like(stops))


def _within_share(task: Task, beams: Route, driving_share: float, xy: Floats) -> Route:
    """Return a tour of the first of these beams that drives for at most a share of the budget, and fills the rest."""
    count = len(beams)
    while count:
        route = beams[nearest_first_order(xy[task.start.place], xy[beams.stop[:count]])]
        available = task.slots_left(route.stop)
        if available >= count and (count == 1 or task.drive_s(route.stop) <= driving_share * task.budget.time_s):
            return Route(route.stop, route.code_word, np.full(count, available // count))
        count = int(count * _SHRINK)
    return Route.empty()
