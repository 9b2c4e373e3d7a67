"""Plain tours through given points: the nearest-neighbour walk, and 2-opt."""

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import kernel
from beamcharge.geometry.roads import distance_m


def nearest_first_order(start_xy: Floats, points: Floats) -> Ints:
    """Return the order of a walk that always goes on to the nearest of the points [point, xy] that are left."""
    order = np.arange(len(points))
    _walk(float(start_xy[0]), float(start_xy[1]), np.ascontiguousarray(points, float), order)
    return order


def two_opt(legs_s: Floats, order: Ints) -> Ints:
    """Shorten a tour of the middle places, from the first to the last, by reversing stretches while that helps."""
    legs_s = (legs_s + legs_s.T) / 2
    tour = np.concatenate([[0], order + 1, [len(order) + 1]])
    while True:
        before = tour[:-1]
        after = tour[1:]
        own_s = legs_s[before, after]
        saved_s = np.triu(own_s[:, None] + own_s - legs_s[np.ix_(before, before)] - legs_s[np.ix_(after, after)], 2)
        one, other = np.unravel_index(saved_s.argmax(), saved_s.shape)
        if not saved_s[one, other] > 1e-9:
            return tour[1:-1] - 1
        tour[one + 1 : other + 1] = tour[one + 1 : other + 1][::-1]


@kernel
def _walk(x: float, y: float, points: Floats, order: Ints) -> None:
    for k in range(len(order)):
        nearest = k
        nearest_m = np.inf
        for other in range(k, len(order)):
            apart_m = distance_m(points[order[other], 0] - x, points[order[other], 1] - y)
            if apart_m < nearest_m:
                nearest = other
                nearest_m = apart_m
        order[k], order[nearest] = order[nearest], order[k]
        x = points[order[k], 0]
        y = points[order[k], 1]
