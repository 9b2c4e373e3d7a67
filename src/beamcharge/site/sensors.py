"""Sensors as the user listed them, and their batteries once defaults are filled in."""

from dataclasses import dataclass, replace

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import InputError
from beamcharge.site import geography
from beamcharge.site.settings import Site

OPTIONAL = ("z_m", "battery_j", "battery_pct", "capacity_j", "drain_w", "weight")


@dataclass(frozen=True, eq=False)
class Batteries:
    """Each sensor's battery at the start of a round. Every array is [sensor]."""

    start_j: Floats
    capacity_j: Floats
    drain_w: Floats
    weight: Floats

    def uncharged_j(self, deadline_s: float) -> Floats:
        """Return what is left at the deadline if no charger comes."""
        return np.maximum(self.start_j - self.drain_w * deadline_s, 0)


@dataclass(frozen=True, eq=False)
class Sensors:
    """A checked list of sensors, made by `read_sensors`. NaN marks a value that is left to the site's default."""

    ids: tuple[str, ...]
    xy_m: Floats
    z_m: Floats
    battery_j: Floats
    battery_pct: Floats
    capacity_j: Floats
    drain_w: Floats
    weight: Floats
    origin: geography.Origin | None = None
    source: str = "sensors"
    notes: tuple[str, ...] = ()
    rows: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)


def sensors_at(xy_m: Floats) -> Sensors:
    """Return numbered sensors with nothing but a position."""
    ids = tuple(str(number + 1) for number in range(len(xy_m)))
    return Sensors(ids, xy_m, **dict.fromkeys(OPTIONAL, np.full(len(ids), np.nan)))  # type: ignore[arg-type]


def reprojected(sensors: Sensors, origin: geography.Origin | None) -> Sensors:
    """Return the sensors in metres from `origin`, if they came as longitude and latitude."""
    if origin is None or origin == sensors.origin:
        return sensors
    if sensors.origin is None:
        return replace(sensors, origin=origin)
    lonlat = geography.to_lonlat(sensors.xy_m, sensors.origin)
    return replace(sensors, xy_m=geography.to_metres(lonlat, origin), origin=origin)


def or_default(values: Floats, default: float | Floats) -> Floats:
    """Fill the gaps in a column."""
    return np.where(np.isnan(values), default, values)


def positions(sensors: Sensors, site: Site) -> Floats:
    """Return [sensor, xyz]; z defaults to the charger's height."""
    return np.column_stack([sensors.xy_m, or_default(sensors.z_m, site.charger.height_m)])


def batteries_of(sensors: Sensors, site: Site) -> Batteries:
    """Fill in the site's defaults."""
    capacity_j = or_default(sensors.capacity_j, site.sensors.capacity_j)
    start_j = or_default(
        sensors.battery_j, or_default(sensors.battery_pct, site.sensors.battery_pct) / 100 * capacity_j
    )
    for i in np.flatnonzero(start_j > capacity_j * (1 + 1e-9))[:1]:
        raise InputError(
            f"{sensors.source}, row {sensors.rows[i] if sensors.rows else i + 1}, column 'battery_j': "
            f"{start_j[i]:g} J is "
            f"above the capacity of {capacity_j[i]:g} J; give capacity_j in the file or under [sensors] in the site"
        )
    drain_w = or_default(sensors.drain_w, site.sensors.drain_w)
    return Batteries(np.minimum(start_j, capacity_j), capacity_j, drain_w, or_default(sensors.weight, 1.0))
