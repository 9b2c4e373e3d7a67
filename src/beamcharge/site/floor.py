"""The floor as Shapely shapes: what is solid, and where a charger's centre may be."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from beamcharge.arrays import Bools, Floats
from beamcharge.errors import InputError
from beamcharge.site.settings import Area

# Stops and path corners keep this far inside the free space, so that no test of a path rests on rounding.
MARGIN_M = 1e-4


def polygon(ring: Any, name: str) -> Any:
    """Return a user's ring as a polygon."""
    shape = shapely.Polygon(ring)
    if not shape.is_valid or shape.area == 0:
        raise InputError(f"{name} is not a simple polygon with an area: {shapely.is_valid_reason(shape)}")
    return shape


def _shrunk(shape: Any, distance_m: float) -> Any:
    """Corners are cut by a line that touches the circle of clearance: few vertices, and never too close."""
    return shape.buffer(-distance_m, join_style="mitre", mitre_limit=1.01) if distance_m else shape


def _union(polygons: Any) -> Any:
    return shapely.union_all([shapely.make_valid(shapely.Polygon(rings[0], rings[1:])) for rings in polygons])


@dataclass(frozen=True)
class Floor:
    """`open` is the floor less its obstacles; `free` keeps the clearance too, and `inner` a hair more."""

    solid: Any
    open: Any
    free: Any
    inner: Any

    @classmethod
    def of(cls, area: Area, extent: Floats) -> "Floor":
        """Build the floor. With no outline or map, it reaches well beyond the obstacles and `extent` [point, xy]."""
        obstacles = [polygon(ring, f"area.obstacles[{k}]") for k, ring in enumerate(area.obstacles)]
        solid = shapely.union_all(obstacles)
        limits = [polygon(area.outline, "area.outline")] if area.outline else []
        if area.map:
            limits.append(_union(area.map.free))
        if not limits:
            everything = shapely.union(solid, shapely.multipoints(extent))
            limits.append(
                shapely.box(*np.add(everything.bounds, np.array([-1, -1, 1, 1]) * (2 + 3 * area.clearance_m)))
            )
        open_floor = shapely.intersection_all(limits).difference(solid).buffer(0)
        free = _shrunk(open_floor, area.clearance_m)
        inner = free.buffer(-MARGIN_M, join_style="mitre")
        if inner.is_empty:
            raise InputError(
                f"no floor is left with area.clearance_m = {area.clearance_m:g}; check the outline and map"
            )
        return cls(shapely.union(solid, _union(area.map.occupied)) if area.map else solid, open_floor, free, inner)

    def way_out(self, dock: Floats) -> Floats:
        """Return where a charger joins the free floor: the dock itself, unless it stands within the clearance."""
        point, named = shapely.Point(dock), f"the dock at [{dock[0]:g}, {dock[1]:g}]"
        if self.solid.contains(point):
            raise InputError(f"{named} is inside an obstacle")
        if not self.open.covers(point):
            raise InputError(f"{named} is outside the floor's outline, or not on a free cell of the map")
        line = shapely.shortest_line(point, self.inner)
        if line.length and not self.open.buffer(1e-9).covers(line):
            raise InputError(f"{named} is walled in: move it, or lower area.clearance_m")
        return np.array(line.coords[1])

    def rooms(self, points: Floats) -> Any:
        """Return the connected parts of the floor that hold these points."""
        parts = shapely.get_parts(self.inner)
        return shapely.multipolygons(parts[shapely.dwithin(parts, shapely.multipoints(points), MARGIN_M / 2)])


def inside(shape: Any, points: Floats) -> Bools:
    """Return which points [point, xy] lie in the shape or on its edge."""
    shapely.prepare(shape)
    return shapely.intersects_xy(shape, points[:, 0], points[:, 1])
