"""Counting the polygon edges that a straight line meets, through a grid of cells that index them."""

import math
from typing import Any, NamedTuple

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import kernel

_MOUNTING_M = 0.02  # a sensor on the face of a wall is not behind it


class Edges(NamedTuple):
    """Segments [entry, (x0, y0, x1, y1)], listed again for each cell that they touch.

    Cell c has `segments[first[c]:first[c + 1]]`. `frame` is (left, bottom, cell size, cells a side).
    """

    segments: Floats
    first: Ints
    frame: Floats


NO_EDGES = Edges(np.zeros((0, 4)), np.zeros(2, np.int64), np.array([0.0, 0.0, 1.0, 1.0]))


def rings_of(shape: Any) -> list[Floats]:
    """Return the closed rings [vertex, xy] of a Shapely shape, each with the inside on its left."""
    import shapely

    return [np.array(ring.coords) for ring in shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))]


def index_edges(shape: Any) -> Edges:
    """Index the boundary of a Shapely shape."""
    import shapely

    rings = rings_of(shape)
    if not rings:
        return NO_EDGES
    segments = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings])
    left, bottom, right, top = shape.bounds
    side = min(int(math.sqrt(len(segments))) + 1, 256)
    size = max(right - left, top - bottom) / side * (1 + 1e-9)
    row, column = np.divmod(np.arange(side * side), side)
    x, y, pad = left + column * size, bottom + row * size, 1e-6 * size
    tree = shapely.STRtree(shapely.linestrings(segments.reshape(-1, 2, 2)))
    cell, segment = tree.query(shapely.box(x - pad, y - pad, x + size + pad, y + size + pad), "intersects")
    return Edges(
        segments[segment], np.searchsorted(cell, np.arange(side * side + 1)), np.array([left, bottom, size, side])
    )


@kernel
def _cell(position: float, side: int) -> int:
    return min(max(math.floor(position), 0), side - 1)


@kernel
def count_crossings(edges: Edges, ax: float, ay: float, bx: float, by: float, most: int) -> int:
    """Count the edges that the line from a to b crosses, stopping at `most`.

    A vertex on the line counts as lying to its right, so a line through a corner is counted consistently.
    """
    left, bottom, size, side = edges.frame[0], edges.frame[1], edges.frame[2], int(edges.frame[3])
    dx, dy, count = bx - ax, by - ay, 0
    row, last_row = _cell((ay - bottom) / size, side), _cell((by - bottom) / size, side)
    begin = 0.0
    while True:
        end = 1.0 if row == last_row else (bottom + (row + (dy > 0)) * size - ay) / dy
        column, last_column = _cell((ax + begin * dx - left) / size, side), _cell((ax + end * dx - left) / size, side)
        while True:
            # Each cell answers for its own stretch of the line, so an edge in several cells is counted once.
            until = end if column == last_column else (left + (column + (dx > 0)) * size - ax) / dx
            for entry in range(edges.first[row * side + column], edges.first[row * side + column + 1]):
                px, py = edges.segments[entry, 0] - ax, edges.segments[entry, 1] - ay
                qx, qy = edges.segments[entry, 2] - ax, edges.segments[entry, 3] - ay
                p_side, q_side = dx * py - dy * px, dx * qy - dy * qx
                if (p_side > 0) != (q_side > 0) and begin <= (px * qy - py * qx) / (q_side - p_side) < until:
                    count += 1
                    if count >= most:
                        return count
            begin = max(begin, until)
            if column == last_column:
                break
            column += 1 if last_column > column else -1
        if row == last_row:
            return count
        row += 1 if last_row > row else -1


@kernel
def wall_gains(
    edges: Edges, stops: Floats, sensors: Floats, first: Ints, linked: Ints, gain: float, out: Floats
) -> None:
    """Write each link's loss through obstacles: `gain` for every one entered, down to -100 dB."""
    most = 2 * math.ceil(-10 / math.log10(gain))
    for s in range(len(stops)):
        for link in range(first[s], first[s + 1]):
            i = linked[link]
            x, y, dx, dy = stops[s, 0], stops[s, 1], sensors[i, 0] - stops[s, 0], sensors[i, 1] - stops[s, 1]
            share = 1 - _MOUNTING_M / max(math.sqrt(dx * dx + dy * dy), 2 * _MOUNTING_M)
            crossed = count_crossings(edges, x, y, x + share * dx, y + share * dy, most)
            out[link] = gain ** ((crossed + 1) // 2)
