"""Reading logs and readings, long or wide, into one long table."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

from beamcharge.errors import InputError, some_of
from beamcharge.files.exports import FORMULA_STARTS
from beamcharge.files.sensors import note_fractions
from beamcharge.files.tables.cells import Grid, looks_numeric, parse_number
from beamcharge.files.tables.columns import Match, squeezed
from beamcharge.files.tables.delimited import no_header
from beamcharge.files.tables.kinds import LEVELS, LOG, POWERS
from beamcharge.files.tables.table import Table, TableSource, name_of, read_grid, table_of
from beamcharge.files.text import naming

_NO_VALUE = ("", "unavailable", "unknown", "none", "null", "nan", "n/a", "-")
_BY_UNIT = {"v": "voltage_v", "mv": "voltage_mv", "pct": "battery_pct", "j": "battery_j", "dbm": "received_dbm"}
_ROWS_GLANCED_AT = 2000


def read_log(source: TableSource, ids: Sequence[str], has_capacitors: bool, encoding: str | None = None) -> Table:
    """Read a log of sensors or of a robot. The known `ids` tell which columns or entities are sensors."""
    name = name_of(source)
    grid = read_grid(source, LOG, encoding)
    labels = _Labels(ids, has_capacitors)
    with naming(name):
        _join_date_and_time(grid)
        keys = LOG.keys(grid.header)
        has_values = not keys.isdisjoint(POWERS + LEVELS)
        if {"sensor", "state"} <= keys and not has_values:
            grid = _from_entities(grid, labels)
        elif "sensor" in keys and has_values:
            _drop_rival_columns(grid, set(ids))
        elif not is_of_a_robot(keys) or any(header in ids for header in grid.header):
            grid = _from_wide(grid, labels)
    table = table_of(name, grid, LOG)
    note_fractions(table)
    if "sensor" in table.texts:
        known = set(ids)
        table.texts["sensor"] = [cell if cell in known else _unguarded(cell) for cell in table.texts["sensor"]]
    return table


def is_of_a_robot(keys: Iterable[str]) -> bool:
    """Return whether a table with these columns tells what a robot did."""
    return {"time", "code_word"} <= set(keys) and "sensor" not in keys


def _unguarded(cell: str) -> str:
    """Take off the apostrophe that our own CSV puts before an id that looks like a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def _index_of(grid: Grid, key: str) -> int:
    found = [
        (match.rank, index)
        for index, header in enumerate(grid.header)
        if (match := LOG.match(header)) and match.meaning == key
    ]
    return min(found)[1]


def _join_date_and_time(grid: Grid) -> None:
    names = [squeezed(header) for header in grid.header]
    if "date" not in names or "time" not in names:
        return
    date = names.index("date")
    time = names.index("time")
    for row in grid.rows:
        if re.match(r"\d{1,2}:", row[time]):
            row[time] = f"{row[date].removesuffix(' 00:00:00')} {row[time]}"


def _drop_rival_columns(grid: Grid, known: set[str]) -> None:
    """Of columns that say the same, keep the one with most known ids, or else the least deeply nested."""
    rivals: dict[str, list[int]] = {}
    for index, header in enumerate(grid.header):
        if match := LOG.match(header):
            rivals.setdefault(match.meaning, []).append(index)

    def fitness(index: int) -> tuple[int, int]:
        num_known = sum(row[index] in known for row in grid.rows[:_ROWS_GLANCED_AT])
        return num_known, -grid.header[index].count(".")

    for indices in rivals.values():
        best = max(map(fitness, indices))
        for index in indices:
            if fitness(index) < best:
                grid.header[index] += " (a second such column)"


class _Labels:
    """Tells the sensor and the quantity from a label such as "pump (V)" or "sensor.pump_voltage"."""

    def __init__(self, ids: Sequence[str], has_capacitors: bool) -> None:
        self._ids = set(ids)
        self._by_squeezed = {squeezed(name): name for name in ids}
        self._has_capacitors = has_capacitors
        self.assumed: set[str] = set()

    def meaning(self, label: str, cell: str) -> tuple[str, str] | None:
        """Return the sensor, and a header for its value. `cell` is one such value."""
        if label in self._ids:
            return label, self._bare_quantity(label, cell)
        words = re.findall(r"[^\W_]+|%", label)
        for size in range(len(words), 0, -1):
            for name, rest in ((words[:size], words[size:]), (words[-size:], words[:-size])):
                sensor = self._by_squeezed.get(squeezed("".join(name)))
                header = self._quantity(squeezed("".join(rest)), label, cell) if sensor else None
                if sensor and header:
                    return sensor, header
        return None

    def _quantity(self, text: str, label: str, cell: str) -> str | None:
        if not text:
            return self._bare_quantity(label, cell)
        if text in ("battery", "batterylevel") and not _unit_of(cell):
            self.assumed.add("a battery with no unit was read as percent")
            return "battery_pct"
        if text == "rssi":  # beside other values, that is the gateway's measure of the sensor
            return None
        if not LOG.keys([text]).isdisjoint(POWERS + LEVELS):
            return text
        return _BY_UNIT.get(text)

    def _bare_quantity(self, label: str, cell: str) -> str:
        if _unit_of(cell) in _BY_UNIT:
            return _BY_UNIT[_unit_of(cell)]
        if cell.startswith(("-", "\u2212")):
            self.assumed.add("negative values with no unit were read as received dBm")
            return "received_dbm"
        if not self._has_capacitors:
            raise InputError(
                f"what does {label!r} hold? Put the unit after the id, as in '{label} (V)' or '{label} (%)'"
            )
        self.assumed.add("values with no unit were read as volts")
        return "voltage_v"


def _unit_of(cell: str) -> str:
    return parse_number(cell.replace(",", "."), {"."})[1] if looks_numeric(cell) else ""


@cache
def _match(header: str) -> Match:
    match = LOG.match(header)
    assert match is not None
    return match


def _with_unit(header: str, cell: str) -> tuple[str, str]:
    match = _match(header)
    if match.meaning != "voltage_v":
        return match.meaning if match.unit in ("pct", "dbm", "j", "w") else header, cell
    return "voltage", f"{cell} {match.unit}" if match.unit and cell[-1].isdigit() else cell


def _from_wide(grid: Grid, labels: _Labels) -> Grid:
    """Each sensor has a column."""
    if "time" not in LOG.keys(grid.header):
        raise no_header(grid.header, LOG)
    time = _index_of(grid, "time")
    entries = (
        (row, header, cells[index])
        for row, cells in enumerate(grid.rows)
        for index, header in enumerate(grid.header)
        if index != time
    )
    return _long(grid, entries, labels, "column")


def _from_entities(grid: Grid, labels: _Labels) -> Grid:
    """Home Assistant's history has a row for each change of an entity, such as sensor.pump_voltage."""
    entity = _index_of(grid, "sensor")
    state = _index_of(grid, "state")
    entries = ((row, cells[entity].removeprefix("sensor."), cells[state]) for row, cells in enumerate(grid.rows))
    return _long(grid, entries, labels, "entity")


def _long(grid: Grid, entries: Iterable[tuple[int, str, str]], labels: _Labels, noun: str) -> Grid:
    """Return a row for each entry (row, label, value) whose label names a sensor and a quantity."""
    time = _index_of(grid, "time")
    meanings: dict[str, tuple[str, str] | None] = {}
    found = []
    for row, label, cell in entries:
        if cell.lower() in _NO_VALUE:
            continue
        if label not in meanings:
            meanings[label] = labels.meaning(label, cell)
        if meaning := meanings[label]:
            found.append((row, *meaning, cell))
    skipped = some_of(repr(label[:40]) for label, meaning in meanings.items() if meaning is None)
    if not found:
        raise InputError(
            f"no {noun} names a sensor of this campaign and what it measured: there are {skipped or 'no values'}. "
            f"{LOG.kind.capitalize()} is wanted, with the columns {LOG.needs}"
        )
    # Columns of one quantity may differ in unit, so the unit moves into the cell.
    found = [(row, sensor, *_with_unit(header, cell)) for row, sensor, header, cell in found]
    quantities = list(dict.fromkeys(header for _, _, header, _ in found))
    notes = [*grid.notes, *sorted(labels.assumed)]
    if skipped:
        notes.append(f"skipped {skipped}: no sensor of this campaign, or no voltage, battery or power")
    rows = [
        [grid.rows[row][time], sensor, *(cell if header == quantity else "" for quantity in quantities)]
        for row, sensor, header, cell in found
    ]
    numbers = [grid.numbers[row] for row, *_ in found]
    return replace(grid, header=[grid.header[time], "sensor", *quantities], rows=rows, numbers=numbers, notes=notes)
