"""Counting the polygon edges that a straight line meets, through a grid of cells that index them."""

import math
from typing import Any, NamedTuple

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import by_reference, inlined, kernel, subroutine
from beamcharge.parallel import in_parallel, spans
from beamcharge.radio.links import Links

_MOST_CELLS_A_SIDE = 256
_LINES_A_TASK = 200_000
_ON_THE_FACE_M = 1e-6  # a transmitter on a wall sets out from just off it
_MOUNTING_M = 0.02  # a sensor on the face of a wall is not behind it


class Edges(NamedTuple):
    """Segments [entry, (x0, y0, x1, y1)], listed again for each square cell that they touch.

    Cell c = row * cells_a_side + column has `segments[first[c]:first[c + 1]]`.
    """

    segments: Floats
    first: Ints
    left_m: float
    bottom_m: float
    cell_m: float
    cells_a_side: int


NO_EDGES = Edges(np.zeros((0, 4)), np.zeros(2, np.int64), 0.0, 0.0, 1.0, 1)


def rings_of(shape: Any) -> list[Floats]:
    """Return the closed rings [vertex, xy] of a Shapely shape, each with the inside on its left."""
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return [shapely.get_coordinates(ring) for ring in rings]


def index_edges(shape: Any) -> Edges:
    """Index the boundary of a Shapely shape, with about one segment a cell."""
    import shapely

    rings = rings_of(shape)
    if not rings:
        return NO_EDGES
    segments = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings])
    left_m, bottom_m, right_m, top_m = shape.bounds
    side = min(math.isqrt(len(segments)) + 1, _MOST_CELLS_A_SIDE)
    cell_m = max(right_m - left_m, top_m - bottom_m) / side * (1 + 1e-9)
    row, column = np.divmod(np.arange(side * side), side)
    x_m = left_m + column * cell_m
    y_m = bottom_m + row * cell_m
    overlap_m = 1e-6 * cell_m
    cells = shapely.box(x_m - overlap_m, y_m - overlap_m, x_m + cell_m + overlap_m, y_m + cell_m + overlap_m)
    tree = shapely.STRtree(shapely.linestrings(segments.reshape(-1, 2, 2)))
    cell, segment = tree.query(cells, "intersects")
    first = np.searchsorted(cell, np.arange(side * side + 1))
    return Edges(segments[segment], first, left_m, bottom_m, cell_m, side)


def crossings(edges: Edges, starts: Floats, ends: Floats, most: int = 1) -> Ints:
    """Count the edges that each line from `starts` to `ends` [line, xy] crosses, up to `most`."""
    lines = np.hstack([starts, ends]).astype(float)
    counts = np.empty(len(lines), np.int64)
    _count_lines(edges, lines, most, counts)
    return counts


def wall_gains(edges: Edges, stops: Floats, sensors_xy: Floats, links: Links, gain: float) -> Floats:
    """Return each link's factor for the obstacles on its way: `gain` for every one entered, down to -100 dB."""
    most = 2 * math.ceil(-10 / math.log10(gain))
    stop = links.stops()

    def gains_of(part: slice) -> Floats:
        starts = stops[stop[part]]
        offsets = sensors_xy[links.sensor[part]] - starts
        length_m = np.maximum(np.hypot(*offsets.T), 2 * _MOUNTING_M)
        ends = starts + offsets * (1 - _MOUNTING_M / length_m)[:, None]
        starts = starts + offsets * (_ON_THE_FACE_M / length_m)[:, None]
        num_entered = (crossings(edges, starts, ends, most) + 1) // 2
        return (gain**num_entered).astype(np.float32)

    return np.concatenate([np.zeros(0, np.float32), *in_parallel(gains_of, spans(len(stop), _LINES_A_TASK))])


@inlined
def _cell(position: float, side: int) -> int:
    return min(max(math.floor(position), 0), side - 1)


@subroutine
def count_crossings(edges: Edges, from_x: float, from_y: float, to_x: float, to_y: float, most: int) -> int:
    """Count the edges that a line crosses, stopping at `most`.

    The line is followed from cell to cell by its parameter, which runs from 0 to 1. Each cell answers for its own
    stretch, so an edge in several cells is counted once. A vertex on the line counts as lying to its right, so a
    line through a corner is counted consistently.
    """
    segments = edges.segments
    side = edges.cells_a_side
    dx = to_x - from_x
    dy = to_y - from_y
    left = edges.left_m - from_x
    bottom = edges.bottom_m - from_y
    row = _cell(-bottom / edges.cell_m, side)
    last_row = _cell((dy - bottom) / edges.cell_m, side)
    count = 0
    enters_cell = 0.0
    while True:
        leaves_row = 1.0 if row == last_row else (bottom + (row + (dy > 0)) * edges.cell_m) / dy
        column = _cell((enters_cell * dx - left) / edges.cell_m, side)
        last_column = _cell((leaves_row * dx - left) / edges.cell_m, side)
        while True:
            leaves_cell = leaves_row if column == last_column else (left + (column + (dx > 0)) * edges.cell_m) / dx
            cell = row * side + column
            for entry in range(edges.first[cell], edges.first[cell + 1]):
                x0 = segments[entry, 0] - from_x
                y0 = segments[entry, 1] - from_y
                x1 = segments[entry, 2] - from_x
                y1 = segments[entry, 3] - from_y
                side0 = dx * y0 - dy * x0
                side1 = dx * y1 - dy * x1
                if (side0 > 0) != (side1 > 0) and enters_cell <= (x0 * y1 - y0 * x1) / (side1 - side0) < leaves_cell:
                    count += 1
                    if count >= most:
                        return count
            enters_cell = max(enters_cell, leaves_cell)
            if column == last_column:
                break
            column += 1 if last_column > column else -1
        if row == last_row:
            return count
        row += 1 if last_row > row else -1


@kernel
def _count_lines(edges: Edges, lines: Floats, most: int, counts: Ints) -> None:
    shared = by_reference(edges)
    for k in range(len(lines)):
        counts[k] = count_crossings(shared, lines[k, 0], lines[k, 1], lines[k, 2], lines[k, 3], most)
