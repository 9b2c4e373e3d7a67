"""Sensors as the user listed them, and the site's defaults for what they left out."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from beamcharge.arrays import Bools, Floats, or_default
from beamcharge.errors import InputError
from beamcharge.geometry import geography
from beamcharge.site.sensors.places import Places
from beamcharge.site.settings.site import Site
from beamcharge.stores.batteries import Batteries
from beamcharge.stores.capacitors import Capacitors

OPTIONAL = ("z_m", "battery_j", "battery_pct", "capacity_j", "drain_w", "weight")
ELECTRICAL = ("capacitance_f", "full_v", "empty_v", "voltage_v")
GAUGE_SLACK = 1.02
"""A full battery may read this many times its capacity, or its full voltage."""


@dataclass(frozen=True, eq=False)
class Sensors:
    """A checked list of sensors, made by `read_sensors`. NaN marks a value that is left to the site's default.

    Attributes:
        ids: each sensor's name, as it was typed.
        xy_m: places on the floor [sensor, xy], in metres.
        z_m: heights above the floor [sensor], in metres.
        battery_j: the energy now [sensor], in joules.
        battery_pct: or the same in percent of the capacity [sensor].
        capacity_j: the usable energy when full [sensor], in joules.
        drain_w: the mean power that each uses [sensor], in watts.
        weight: how much each matters [sensor]; 1 as a rule, and 0 for one that need not be kept up.
        origin: the longitude and latitude of x = y = 0, if the places were given in degrees.
        source: what messages call the file.
        notes: what was assumed or ignored in reading it.
        rows: where each sensor stands in the file.
        electrical: those of the capacitor's columns [sensor] that the file gave, by name.
        found: set by a campaign that looks for the sensors' true places.
        battery_doubt_j: set by a campaign, to the standard deviation of each level [sensor] that it has estimated.
    """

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
    electrical: dict[str, Floats] = field(default_factory=dict)
    found: Places | None = None
    battery_doubt_j: Floats | None = None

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


def positions(sensors: Sensors, site: Site) -> Floats:
    """Return the listed positions [sensor, xyz]; z defaults to the charger's height."""
    return np.column_stack([sensors.xy_m, or_default(sensors.z_m, site.charger.height_m)])


def places_of(sensors: Sensors, site: Site) -> Places:
    """Return where the sensors were found, or else where they are listed."""
    return sensors.found or Places(
        positions(sensors, site), np.full(len(sensors), site.sensors.position_error_m or 0.0)
    )


def capacitors_of(sensors: Sensors, site: Site) -> Capacitors:
    """Return each sensor's capacitor, from its own columns and the site's defaults."""
    defaults = [getattr(site.sensors, name) for name in Capacitors._fields]
    columns = [_electrical(sensors, name) for name in Capacitors._fields]
    return Capacitors(*(or_default(own, np.nan if usual is None else usual) for own, usual in zip(columns, defaults)))


def lacks_level(sensors: Sensors, site: Site) -> Bools:
    """Return which sensors have no battery level of their own."""
    from_volts_j = capacitors_of(sensors, site).energy_j(_electrical(sensors, "voltage_v"))
    return np.isnan(sensors.battery_j) & np.isnan(sensors.battery_pct) & np.isnan(from_volts_j)


def without_levels(sensors: Sensors, ids: Collection[str]) -> Sensors:
    """Return the sensors as if the file gave no level for some of them."""
    is_blank = np.isin(sensors.ids, list(ids))

    def blanked(column: Floats) -> Floats:
        return np.where(is_blank, np.nan, column)

    electrical = sensors.electrical | {"voltage_v": blanked(_electrical(sensors, "voltage_v"))}
    return replace(
        sensors, battery_j=blanked(sensors.battery_j), battery_pct=blanked(sensors.battery_pct), electrical=electrical
    )


def batteries_of(sensors: Sensors, site: Site) -> Batteries:
    """Fill in the site's defaults."""
    capacitors = capacitors_of(sensors, site)
    voltage_v = _electrical(sensors, "voltage_v")
    lacks_some = ~capacitors.is_known
    needs = "capacitance_f, full_v and empty_v, in the file or under [sensors] in the site"
    _refuse(sensors, lacks_some & ~np.isnan(capacitors.capacitance_f), "capacitance_f", f"a capacitor needs {needs}")
    _refuse(sensors, capacitors.full_v <= capacitors.empty_v, "full_v", "it must be above empty_v")
    _refuse(sensors, voltage_v > GAUGE_SLACK * capacitors.full_v, "voltage_v", "it is above full_v")

    capacity_j = or_default(sensors.capacity_j, or_default(capacitors.capacity_j, site.sensors.capacity_j))
    level_pct = or_default(sensors.battery_pct, site.sensors.battery_pct)
    measured_j = or_default(sensors.battery_j, np.minimum(capacitors.energy_j(voltage_v), capacity_j))
    start_j = or_default(measured_j, level_pct / 100 * capacity_j)
    is_overfull = start_j > capacity_j * (1 + 1e-9)
    first = is_overfull.argmax()
    too_much = f"{start_j[first]:g} J is above the capacity of {capacity_j[first]:g} J"
    _refuse(
        sensors, is_overfull, "battery_j", f"{too_much}; give capacity_j in the file or under [sensors] in the site"
    )
    drain_w = or_default(sensors.drain_w, site.sensors.drain_w)
    weight = or_default(sensors.weight, 1.0)
    return Batteries(
        np.minimum(start_j, capacity_j),
        capacity_j,
        drain_w,
        weight,
        _restart_j(sensors, site, capacity_j),
        start_doubt_j=sensors.battery_doubt_j,
    )


def _restart_j(sensors: Sensors, site: Site, capacity_j: Floats) -> Floats | None:
    restart_v = site.sensors.restart_v
    if restart_v is None:
        return None
    capacitors = capacitors_of(sensors, site)
    if not capacitors.is_known.any():
        raise InputError("sensors.restart_v needs the capacitor too: give capacitance_f, full_v and empty_v")
    _refuse(sensors, capacitors.full_v <= restart_v, "full_v", "it must be above the site's restart_v")
    return np.minimum(or_default(capacitors.energy_j(np.full(len(sensors), restart_v)), 0.0), capacity_j)


def _electrical(sensors: Sensors, name: str) -> Floats:
    return sensors.electrical.get(name, np.full(len(sensors), np.nan))


def _refuse(sensors: Sensors, is_wrong: Bools, column: str, cause: str) -> None:
    if is_wrong.any():
        first = int(is_wrong.argmax())
        row = sensors.rows[first] if sensors.rows else first + 1
        raise InputError(f"{sensors.source}, row {row}, column {column!r}: {cause}")
