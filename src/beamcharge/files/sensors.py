"""Reading the list of sensors."""

import warnings

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import MAX_SENSORS, check_limit
from beamcharge.files.columns import SENSORS
from beamcharge.files.table import Table, TableSource, read_table
from beamcharge.site import geography
from beamcharge.site.sensors import Sensors


def read_sensors(source: TableSource, *, encoding: str | None = None) -> Sensors:
    """Read sensors from a file, a DataFrame, a mapping of columns, a list of records, or an array [sensor, xy].

    What was assumed or ignored on the way is in the result's `notes`.
    """
    table = read_table(source, SENSORS, encoding)
    check_limit(len(table), MAX_SENSORS, f"sensors in {table.name}", "plan the site in parts")
    ids = _ids(table)
    xy, degrees = table.place()
    origin = geography.centre(xy) if degrees else None
    if not degrees:
        warn_of_degrees(table, xy)
    battery_j, battery_pct, capacity_j = (table.column(key) for key in ("battery_j", "battery_pct", "capacity_j"))
    table.refuse(battery_j > capacity_j * (1 + 1e-9), "battery_j", "the battery is above its capacity")
    both = ~np.isnan(battery_j + battery_pct)
    table.refuse(
        both & ~(np.abs(100 * battery_j / capacity_j - battery_pct) <= 1),
        "battery_pct",
        "the battery is also given in joules; keep one",
    )
    given_pct = battery_pct[~np.isnan(battery_pct)]
    if len(given_pct) and 0 < given_pct.max() <= 1:
        table.grid.notes.append("no battery is above 1 %; if these are fractions, name the column battery_fraction")
    return Sensors(
        ids, geography.to_metres(xy, origin) if origin else xy, table.column("z"), battery_j, battery_pct, capacity_j,
        table.column("drain_w"), table.column("weight"), origin, table.name, table.notes(), tuple(table.grid.numbers),
    )  # fmt: skip


def _ids(table: Table) -> tuple[str, ...]:
    if "id" not in table.texts:
        table.grid.notes.append("no id column, so the sensors are numbered from 1")
        return tuple(str(number + 1) for number in range(len(table)))
    first_row: dict[str, int] = {}
    for row, name in enumerate(table.texts["id"]):
        if not name or len(name) > 200 or "\n" in name:
            raise table.error(
                row, "id", "the id is missing" if not name else "an id is one line of at most 200 characters"
            )
        if first_row.setdefault(name, row) != row:
            raise table.error(
                row, "id", f"duplicate id {name!r}, first in {table.grid.place} {table.grid.numbers[first_row[name]]}"
            )
    return tuple(first_row)


def warn_of_degrees(table: Table, xy: Floats) -> None:
    """Warn if positions under x and y are finely given, close together and within the range of degrees."""
    finely_given = np.abs(xy - np.round(xy, 3)).max() > 1e-9 or 0 < np.ptp(xy, axis=0).max() < 0.05
    if (
        finely_given
        and np.ptp(xy, axis=0).max() < 0.5
        and 1 < np.abs(xy).max() <= 180
        and np.abs(xy).max(axis=0).min() <= 90
    ):
        note = "warning: x and y look like degrees but were read as metres; if they are degrees, name them lon and lat"
        table.grid.notes.append(note)
        warnings.warn(f"{table.name}: {note}", stacklevel=3)
