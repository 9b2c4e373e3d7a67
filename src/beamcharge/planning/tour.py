"""Ordering stops: 2-opt and or-opt on neighbour lists, with small random kicks.

It needs no distance matrix, so its cost grows with the number of stops, not with its square.
"""

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import kernel
from beamcharge.site.nearest import neighbours
from beamcharge.site.paths import Detours, Roads, leg_m, straight_m

_NUM_NEIGHBOURS = 8


def path_length_m(roads: Roads, start: int, stops: Ints, end: int) -> float:
    """Return the drive from `start` through the stops to `end`."""
    return float(roads.lengths_m(np.append(start, stops), np.append(stops, end)).sum())


def shorter_order(
    roads: Roads, start: int, stops: Ints, end: int, rng: np.random.Generator, *, kicks: int = 0, afresh: bool = False
) -> Ints:
    """Return a permutation of the stops for a short drive between two fixed places, never longer unless `afresh`."""
    if len(stops) < 2:
        return np.arange(len(stops))
    nodes = np.concatenate([[start], stops, [end]]).astype(np.int64)
    points = roads.places[nodes]
    near = neighbours(points, points, min(_NUM_NEIGHBOURS + 1, len(nodes)))[1]
    work = np.tile(np.arange(len(nodes)), (6, 1))
    if afresh:
        _nearest_first(points, work[0])
    _iterate(roads.places, roads.detours(32 * len(nodes) + 1), nodes, near, work, kicks, int(rng.integers(1 << 31)))
    return work[0, 1:-1] - 1


@kernel
def _nearest_first(points: Floats, order: Ints) -> None:
    for k in range(1, len(order) - 2):
        best, nearest_m = k, np.inf
        for j in range(k, len(order) - 1):
            distance_m = straight_m(points, order[k - 1], order[j])
            if distance_m < nearest_m:
                best, nearest_m = j, distance_m
        order[k], order[best] = order[best], order[k]


@kernel
def _reverse(order: Ints, position: Ints, first: int, last: int) -> None:
    while first < last:
        order[first], order[last] = order[last], order[first]
        position[order[first]], position[order[last]] = first, last
        first, last = first + 1, last - 1


@kernel
def _exchange(order: Ints, position: Ints, first: int, middle: int, last: int) -> None:
    """Swap the stretches [first, middle] and (middle, last]."""
    _reverse(order, position, first, middle)
    _reverse(order, position, middle + 1, last)
    _reverse(order, position, first, last)


@kernel
def _descend(places: Floats, detours: Detours, nodes: Ints, near: Ints, work: Ints, waiting: int) -> float:
    """Improve around the waiting nodes until nothing helps. Return the change in length."""
    order, position, queue, queued = work[0], work[1], work[2], work[3]
    last, change = len(order) - 1, 0.0

    def leg(i: int, j: int) -> float:
        return leg_m(places, detours, nodes[order[i]], nodes[order[j]])

    while waiting:
        waiting -= 1
        node = queue[waiting]
        queued[node] = 0
        at = position[node]
        best, size, first, gap, flip = -1e-9, -1, 0, 0, False
        for other in near[node]:
            for side in range(2):
                i, j = min(at, position[other]) - side, max(at, position[other]) - side
                if i >= 0 and i + 1 < j < last:
                    delta = leg(i, j) + leg(i + 1, j + 1) - leg(i, i + 1) - leg(j, j + 1)
                    if delta < best:
                        best, size, first, gap = delta, 0, i + 1, j
        for variant in range(5):
            length = (variant + 3) // 2
            a = at if variant % 2 else at - length + 1
            b = a + length - 1
            if a < 1 or b >= last:
                continue
            saved = leg(a - 1, a) + leg(b, b + 1) - leg(a - 1, b + 1)
            for other in near[node]:
                for side in range(2):
                    j = position[other] - side
                    if saved > -best and 0 <= j < last and not a - 1 <= j <= b:
                        turned = (at == a) == (side == 1)
                        delta = leg(j, b if turned else a) + leg(a if turned else b, j + 1) - leg(j, j + 1) - saved
                        if delta < best:
                            best, size, first, gap, flip = delta, length, a, j, turned
        if size < 0:
            continue
        change += best
        for k in (first - 1, first, first + max(size, 1) - 1, first + size, gap, gap + 1):
            if not queued[order[k]]:
                queue[waiting], queued[order[k]] = order[k], 1
                waiting += 1
        if size == 0:
            _reverse(order, position, first, gap)
            continue
        if flip:
            _reverse(order, position, first, first + size - 1)
        if gap > first:
            _exchange(order, position, first, first + size - 1, gap)
        else:
            _exchange(order, position, gap + 1, first - 1, first + size - 1)
    return change


@kernel
def _iterate(places: Floats, detours: Detours, nodes: Ints, near: Ints, work: Ints, kicks: int, seed: int) -> None:
    """`work` is [(order, position, queue, queued, best order, best position), node]."""
    np.random.seed(seed)  # noqa: NPY002  (Numba's own generator, one for each thread)
    order, position, queue, queued, size = work[0], work[1], work[2], work[3], len(nodes)
    for k in range(size):
        position[order[k]], queued[k] = k, 1
    waiting, change = size, -1.0
    for _ in range(kicks + 1):
        change += _descend(places, detours, nodes, near, work, waiting)
        source, target = (0, 4) if change < -1e-9 else (4, 0)
        for row in range(2):
            kept, lost = work[source + row], work[target + row]
            for k in range(size):
                lost[k] = kept[k]
        if size < 5 or _ == kicks:
            break
        first = np.random.randint(1, size - 2)  # noqa: NPY002
        middle = np.random.randint(first, min(first + 30, size - 2))  # noqa: NPY002
        last = np.random.randint(middle + 1, min(middle + 31, size - 1))  # noqa: NPY002
        waiting, change = 0, 0.0
        for old, new in ((first - 1, middle + 1), (last, first), (middle, last + 1)):
            change += leg_m(places, detours, nodes[order[old]], nodes[order[new]])
            change -= leg_m(places, detours, nodes[order[old]], nodes[order[old + 1]])
            for node in (order[old], order[new]):
                if not queued[node]:
                    queue[waiting], queued[node] = node, 1
                    waiting += 1
        _exchange(order, position, first, middle, last)
