"""Shortest free paths between places, on a visibility graph of the floor's corners."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.compiled import inlined, kernel
from beamcharge.errors import MAX_CORNERS, check_limit
from beamcharge.parallel import in_parallel, spans
from beamcharge.site.walls import NO_EDGES, Edges, count_crossings, index_edges, rings_of


class Detours(NamedTuple):
    """Ways round obstacles. Place p sees the corners `seen[first[p]:first[p + 1]]`; `memo` keeps recent answers."""

    edges: Edges
    corners: Floats
    between_m: Floats
    first: Ints
    seen: Ints
    memo: Floats


@dataclass(frozen=True)
class Roads:
    """The places [place, xy] that a charger drives between: the candidate stops, then each dock's way out."""

    places: Floats
    _detours: Detours
    _previous: Ints

    @classmethod
    def open_floor(cls, places: Floats) -> "Roads":
        """Return roads that all run straight."""
        none = np.zeros(0, np.int64)
        return cls(places, Detours(NO_EDGES, np.zeros((0, 2)), np.zeros((0, 0)), none, none, np.zeros((0, 2))), none)

    @classmethod
    def within(cls, places: Floats, free: Any, inner: Any) -> "Roads":
        """Return roads that stay in the shape `free`, turning at the corners of the slightly smaller `inner`."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        turns = np.concatenate([_jutting_corners(ring) for ring in rings_of(inner)])
        check_limit(len(turns), MAX_CORNERS, "floor corners", "simplify the obstacles, or clean specks off the map")
        edges, corners = index_edges(free), np.ascontiguousarray(turns[:, 0])
        first, seen = _sight_lists(edges, corners, turns)
        lengths = np.hypot(*(corners[seen] - np.repeat(corners, np.diff(first), axis=0)).T)
        graph = csr_array((lengths, seen, first), shape=(len(corners),) * 2)
        between_m, previous = dijkstra(graph, directed=False, return_predecessors=True)
        detours = Detours(edges, corners, between_m, *_sight_lists(edges, places, turns), np.zeros((0, 2)))
        return cls(places, detours, previous)

    def detours(self, memo_size: int = 1) -> Detours:
        """Return the kernels' view, with a memo of its own: one for each thread."""
        return self._detours._replace(memo=np.full((memo_size if len(self._detours.edges.segments) else 0, 2), -1.0))

    def lengths_m(self, starts: Ints | int, ends: Ints | int) -> Floats:
        """Return the driving distance of each leg; inf where there is no way."""
        starts, ends = (np.array(side, np.int64) for side in np.broadcast_arrays(np.atleast_1d(starts), ends))
        lengths = np.empty(len(starts))
        _lengths(self.places, self.detours(), starts, ends, lengths)
        return lengths

    def via(self, start: int, end: int) -> list[list[float]]:
        """Return the corners passed between two places."""
        if not len(self._detours.corners):
            return []
        _, entry, corner = _way_round(self.places, self._detours, start, end)
        passed = []
        while corner >= 0:
            passed.append(self._detours.corners[corner].tolist())
            corner = self._previous[entry, corner]
        return passed[::-1]


def _jutting_corners(ring: Floats) -> Floats:
    """Return [corner, (itself, vertex before, vertex after), xy] where the free floor wraps round an obstacle."""
    here = ring[:-1]
    before, after = np.roll(here, 1, axis=0), np.roll(here, -1, axis=0)
    into, out = here - before, after - here
    return np.stack([here, before, after], axis=1)[into[:, 0] * out[:, 1] < into[:, 1] * out[:, 0]]


def _sight_lists(edges: Edges, points: Floats, turns: Floats) -> tuple[Ints, Ints]:
    def look(part: slice) -> tuple[Ints, Ints]:
        visible = np.zeros((part.stop - part.start, len(turns)), bool)
        _mark_tangents(edges, points[part], turns, visible)
        return visible.sum(axis=1), np.nonzero(visible)[1].copy()

    parts = in_parallel(look, spans(len(points), 2000))
    none = np.zeros(0, np.int64)
    counts, seen = np.concatenate([none, *(p[0] for p in parts)]), np.concatenate([none, *(p[1] for p in parts)])
    return np.concatenate([[0], np.cumsum(counts)]), seen


@kernel
def _mark_tangents(edges: Edges, points: Floats, turns: Floats, visible: Bools) -> None:
    """A shortest path only touches a corner in passing, so other corners need no line of sight."""
    for p in range(len(points)):
        x, y = points[p, 0], points[p, 1]
        for c in range(len(turns)):
            cx, cy = turns[c, 0, 0], turns[c, 0, 1]
            before = (cx - x) * (turns[c, 1, 1] - cy) - (cy - y) * (turns[c, 1, 0] - cx)
            after = (cx - x) * (turns[c, 2, 1] - cy) - (cy - y) * (turns[c, 2, 0] - cx)
            visible[p, c] = before * after >= -1e-9 and count_crossings(edges, x, y, cx, cy, 1) == 0


@inlined
def straight_m(places: Floats, a: int, b: int) -> float:
    """Return the distance as the crow flies."""
    return math.sqrt((places[a, 0] - places[b, 0]) ** 2 + (places[a, 1] - places[b, 1]) ** 2)


@kernel
def _way_round(places: Floats, detours: Detours, a: int, b: int) -> tuple[float, int, int]:
    """Return the shortest path's length, with its first and last corner (-1 if it runs straight)."""
    if count_crossings(detours.edges, places[a, 0], places[a, 1], places[b, 0], places[b, 1], 1) == 0:
        return straight_m(places, a, b), -1, -1
    best, entry, leave, corners = math.inf, -1, -1, detours.corners
    for i in detours.seen[detours.first[a] : detours.first[a + 1]]:
        there = math.sqrt((places[a, 0] - corners[i, 0]) ** 2 + (places[a, 1] - corners[i, 1]) ** 2)
        for j in detours.seen[detours.first[b] : detours.first[b + 1]]:
            length = there + detours.between_m[i, j]
            if length < best:
                length += math.sqrt((places[b, 0] - corners[j, 0]) ** 2 + (places[b, 1] - corners[j, 1]) ** 2)
                if length < best:
                    best, entry, leave = length, i, j
    return best, entry, leave


@inlined
def leg_m(places: Floats, detours: Detours, a: int, b: int) -> float:
    """Return the driving distance between two places."""
    return _remembered_m(places, detours, a, b) if len(detours.memo) else straight_m(places, a, b)


@kernel
def _remembered_m(places: Floats, detours: Detours, a: int, b: int) -> float:
    a, b = min(a, b), max(a, b)
    key = a * len(places) + b
    slot = (a * 7919 + b) % len(detours.memo)
    if detours.memo[slot, 0] != key:
        detours.memo[slot, 0], detours.memo[slot, 1] = key, _way_round(places, detours, a, b)[0]
    return detours.memo[slot, 1]


@kernel
def _lengths(places: Floats, detours: Detours, starts: Ints, ends: Ints, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = leg_m(places, detours, starts[k], ends[k])
