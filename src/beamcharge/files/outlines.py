"""From a map's cells to polygons with few vertices."""

from typing import Any

import numpy as np
import shapely
from shapely import affinity

from beamcharge.arrays import Bools
from beamcharge.errors import check_limit

_MOST_RUNS = 400_000
_MOST_EXACT_VERTICES = 600
# Each side of a passage loses at most this, so a robot with 5 cm to spare always gets through.
_MOST_LOSS_M = 0.02


def free_shape(cells: Bools, cell_m: float) -> Any:
    """Return the free cells as one shape, in cells. It never grows, and its edge moves by 2 cm at most."""
    shape = _joined(cells)
    tolerance = _MOST_LOSS_M / cell_m / 2
    # A staircase of cells is straightened only by a tolerance of most of a cell.
    if shapely.get_num_coordinates(shape) <= _MOST_EXACT_VERTICES or tolerance < 0.7:
        return shape
    simple = shape.buffer(-tolerance, join_style="mitre", mitre_limit=1.01).simplify(0.99 * tolerance)
    return simple if shape.covers(simple) else shape


def solid_shape(cells: Bools, exactly: bool = False) -> Any:
    """Return cells as one shape, in cells. Walls only weaken beams, so ragged ones may move by under a cell."""
    shape = _joined(cells)
    if exactly or shapely.get_num_coordinates(shape) <= _MOST_EXACT_VERTICES:
        return shape
    return shape.simplify(0.75)


def placed_polygons(shape: Any, cell_m: float, x_m: float, y_m: float, yaw_rad: float) -> list[Any]:
    """Return a shape in metres, as polygons that are lists of rings."""
    cos = cell_m * np.cos(yaw_rad)
    sin = cell_m * np.sin(yaw_rad)
    parts = shapely.get_parts(affinity.affine_transform(shape, [cos, -sin, sin, cos, x_m, y_m]))
    polygons = [part for part in parts if not part.is_empty and part.geom_type == "Polygon"]
    return [
        [np.round(shapely.get_coordinates(ring), 9).tolist() for ring in shapely.get_rings(part)] for part in polygons
    ]


def _joined(cells: Bools) -> Any:
    row, column = np.nonzero(np.diff(cells, axis=1, prepend=False, append=False))
    check_limit(len(row) // 2, _MOST_RUNS, "runs of cells", "clean specks off the map, or coarsen its resolution")
    runs = shapely.box(column[::2], row[::2], column[1::2], row[::2] + 1)
    return shapely.union_all(runs).simplify(0, preserve_topology=False)
