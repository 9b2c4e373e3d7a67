"""Where the docks and candidate stops are, and the roads between them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import InputError
from beamcharge.site import geography, grid
from beamcharge.site.nearest import nearest
from beamcharge.site.paths import Roads
from beamcharge.site.settings import Site

if TYPE_CHECKING:
    from beamcharge.site.floor import Floor


@dataclass(frozen=True)
class Layout:
    """`docks` is [charger, xy]; `bounds` is [(low, high), xy]; `num_dropped` counts listed stops that are unusable."""

    stops: Floats
    docks: Floats
    roads: Roads
    floor: "Floor | None"
    bounds: Floats
    cutoff_m: float
    num_dropped: int


def given_docks(site: Site, origin: geography.Origin | None) -> Floats:
    """Return the docks [charger, xy] in metres; none if the site leaves them to the default."""
    charger = site.charger
    if charger.dock_lonlat:
        if origin is None:
            raise InputError("charger.dock_lonlat needs sensors in longitude and latitude, or area.origin")
        return np.repeat(geography.to_metres(np.array([charger.dock_lonlat]), origin), charger.count, axis=0)
    return np.array(charger.docks or ([charger.dock] * charger.count if charger.dock else []), float).reshape(-1, 2)


def lay_out(site: Site, sensors_xy: Floats, docks: Floats) -> Layout:
    """Keep the stops that are near a sensor but not too near, on free floor, and connected to a dock."""
    area = site.area
    listed = np.array(list(dict.fromkeys(area.stops or ())), float).reshape(-1, 2)
    known = np.concatenate([sensors_xy, docks, listed])
    bounds = np.array([known.min(axis=0) - 1, known.max(axis=0) + 1])
    floor = None
    if area.outline or area.obstacles or area.map:
        from beamcharge.site.floor import Floor, inside

        floor = Floor.of(area, known)
        if area.outline or area.map:
            bounds = np.reshape(floor.open.bounds, (2, 2))
    cutoff_m = grid.choose_cutoff_m(site, bounds, len(sensors_xy))
    stops = listed if area.stops else grid.grid_stops(bounds, area.grid_m, sensors_xy, cutoff_m)
    nearest_m = nearest(sensors_xy, stops)[0]
    stops = stops[(nearest_m >= area.min_distance_m - 1e-9) & (nearest_m <= cutoff_m)]
    exits = np.array([floor.way_out(dock) for dock in docks]).reshape(-1, 2) if floor else docks
    if floor:
        stops = stops[inside(floor.inner, stops)]
    if not len(docks) and len(stops):
        middle = stops[np.argmin(np.hypot(*(stops - bounds.mean(axis=0)).T))]
        docks = exits = np.tile(middle, (site.charger.count, 1))
    if floor and len(stops):
        rooms = floor.rooms(exits)
        stops = stops[inside(rooms, stops)]
    if not len(stops):
        raise InputError(
            "no candidate stop can be reached: check the dock and the floor, or lower area.min_distance_m, "
            "area.clearance_m or area.grid_m"
        )
    places = np.concatenate([stops, exits])
    roads = Roads.within(places, floor.free, rooms) if floor else Roads.open_floor(places)
    return Layout(stops, docks, roads, floor, bounds, cutoff_m, len(listed) - len(stops) if area.stops else 0)
