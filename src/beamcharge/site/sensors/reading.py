"""Reading the list of sensors."""

import numpy as np

from beamcharge.errors import MAX_SENSORS, check_limit, some_of
from beamcharge.files.tables.kinds import SENSORS
from beamcharge.files.tables.table import Table, TableSource, read_table, warn_of_degrees
from beamcharge.geometry import geography
from beamcharge.site.sensors.listed import ELECTRICAL, Sensors

_HIGHEST_MOUNT_M = 50.0  # if no sensor is lower, the heights are not measured from the floor


def read_sensors(source: TableSource, *, encoding: str | None = None) -> Sensors:
    """Read a list of sensors. What was assumed or ignored on the way is in the result's `notes`.

    Args:
        source: a file, a DataFrame, a mapping of columns, a list of records, or an array [sensor, xy] in metres. The
            columns and their units are in docs/formats.md.
        encoding: of a text file that is neither Unicode nor Windows-1252, such as "cp1251".
    """
    table = read_table(source, SENSORS, encoding)
    check_limit(len(table), MAX_SENSORS, f"sensors in {table.name}", "plan the site in parts")
    ids = _ids(table)
    xy, degrees = table.place()
    origin = geography.centre(xy) if degrees else None
    if not degrees:
        warn_of_degrees(table, xy)
    _check_levels(table)
    note_fractions(table)
    _check_heights(table)
    return Sensors(
        ids=ids,
        xy_m=geography.to_metres(xy, origin) if origin else xy,
        z_m=table.column("z"),
        battery_j=table.column("battery_j"),
        battery_pct=table.column("battery_pct"),
        capacity_j=table.column("capacity_j"),
        drain_w=table.column("drain_w"),
        weight=table.column("weight"),
        origin=origin,
        source=table.name,
        notes=table.notes(),
        rows=tuple(table.grid.numbers),
        electrical={key: table.numbers[key] for key in ELECTRICAL if key in table.numbers},
    )


def note_fractions(table: Table) -> None:
    """Note percentages that look like fractions."""
    given_pct = table.column("battery_pct")[~np.isnan(table.column("battery_pct"))]
    if len(given_pct) and 0 < given_pct.max() <= 1:
        table.grid.notes.append("no battery is above 1 %; if these are fractions, name the column battery_fraction")


def _check_levels(table: Table) -> None:
    battery_j = table.column("battery_j")
    battery_pct = table.column("battery_pct")
    capacity_j = table.column("capacity_j")
    table.refuse(battery_j > capacity_j * (1 + 1e-9), "battery_j", "the battery is above its capacity")
    has_both = ~np.isnan(battery_j + battery_pct)
    agree = np.abs(100 * battery_j / capacity_j - battery_pct) <= 1
    table.refuse(has_both & ~agree, "battery_pct", "the battery is also given in joules; keep one")


def _check_heights(table: Table) -> None:
    given_m = table.column("z")[~np.isnan(table.column("z"))]
    if len(given_m) and given_m.min() > _HIGHEST_MOUNT_M:
        table.grid.notes.append(
            f"warning: the column {table.headers['z']!r} puts every sensor over {given_m.min():g} m above the floor. "
            "If it is the height above the sea, or not in metres, remove the column or give the height above the floor"
        )


def _ids(table: Table) -> tuple[str, ...]:
    if "id" not in table.texts:
        table.grid.notes.append("no id column, so the sensors are numbered from 1")
        return tuple(str(number + 1) for number in range(len(table)))
    first_row: dict[str, int] = {}
    for row, name in enumerate(table.texts["id"]):
        if not name:
            raise table.error(row, "id", "the id is missing")
        if len(name) > 200 or "\n" in name:
            raise table.error(row, "id", "an id is one line of at most 200 characters")
        if first_row.setdefault(name, row) != row:
            raise table.error(
                row, "id", f"duplicate id {name!r}, first in {table.grid.place} {table.grid.numbers[first_row[name]]}"
            )
    by_folded = {name.casefold(): name for name in first_row}
    twins = [f"{name!r} and {by_folded[name.casefold()]!r}" for name in first_row if by_folded[name.casefold()] != name]
    if twins:
        table.grid.notes.append(
            f"ids that differ only in case count as two sensors: {some_of(twins)}; did you mean one?"
        )
    return tuple(first_row)
