"""The one table reader: any supported form in, checked columns in our own units out."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import InputError, some_of
from beamcharge.files.cells import Exact, Grid, decimal_marks, parse_number
from beamcharge.files.columns import Column, Match, Schema, squeezed
from beamcharge.files.delimited import no_header, parse_delimited
from beamcharge.files.records import from_json, from_object
from beamcharge.files.spreadsheet import parse_workbook
from beamcharge.files.text import decode, naming, parse_json, read_bytes

TableSource = Any
"""A path, a DataFrame, a mapping of columns, a list of records, or an array of rows."""


@dataclass
class Table:
    """Columns by key. An empty cell is NaN among `numbers`, and "" among `texts`."""

    name: str
    grid: Grid
    numbers: dict[str, Floats] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    unit_stated: set[str] = field(default_factory=set)
    ignored: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.grid.rows)

    def column(self, key: str) -> Floats:
        """Return a column; all NaN if the file lacks it."""
        return self.numbers.get(key, np.full(len(self), np.nan))

    def filled(self, key: str, rows: Any = True) -> Floats:
        """Return a column that must have a value in all rows, or in those marked in `rows`."""
        self.refuse(np.isnan(self.column(key)) & rows, key, "the value is missing")
        return self.column(key)

    def error(self, row: int, key: str, cause: str) -> InputError:
        """Return an error that names the file, row and column."""
        return InputError(
            f"{self.name}, {self.grid.place} {self.grid.numbers[row]}, column {self.headers.get(key, key)!r}: {cause}"
        )

    def refuse(self, wrong: Any, key: str, cause: str) -> None:
        """Raise for the first row that is marked wrong."""
        for row in np.flatnonzero(wrong)[:1]:
            raise self.error(row, key, cause)

    def place(self, rows: Any = True) -> tuple[Floats, bool]:
        """Return the positions [row, 2], and whether they are longitude and latitude. Metres are preferred."""
        degrees = not {"x", "y"} <= self.numbers.keys() and {"lon", "lat"} <= self.numbers.keys()
        used, unused = (("lon", "lat"), ("x", "y")) if degrees else (("x", "y"), ("lon", "lat"))
        self.ignored += [self.headers[key] for key in unused if key in self.numbers]
        return np.column_stack([self.filled(key, rows) for key in used]), degrees

    def notes(self) -> tuple[str, ...]:
        """Return what the user should know of how the file was read."""
        ignored = [
            f"ignored the column{'s' * (len(self.ignored) > 1)} {some_of((repr(h[:40]) for h in self.ignored), 30)}"
        ]
        return tuple(f"{self.name}: {note}" for note in self.grid.notes + ignored * bool(self.ignored))


def read_table(source: TableSource, schema: Schema, encoding: str | None = None) -> Table:
    """Read a table with at least one row."""
    is_path = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_path else "the table"
    with naming(name):
        grid = _parse(read_bytes(Path(source)), name, schema, encoding) if is_path else from_object(source, schema)
        if grid.header and not schema.enough(schema.keys(grid.header)):
            raise no_header(grid.header, schema)
        if len(grid.rows) > 1 and _is_total(grid.rows):
            grid.rows.pop()
            grid.notes.append(f"left out the totals in {grid.place} {grid.numbers.pop()}")
        if not grid.rows:
            raise InputError("there are no rows of data")
    table = Table(name, grid)
    chosen = _choose_columns(table, schema)
    marks = decimal_marks(row[index] for index, match in chosen.items() if match.columns[0].units for row in grid.rows)
    for index, match in chosen.items():
        if match.columns[0].units:
            read_numbers(table, index, match, marks)
        else:
            table.texts[match.columns[0].key] = [str(row[index]) for row in grid.rows]
            table.headers[match.columns[0].key] = grid.header[index]
    return table


def _is_total(rows: list[list[str]]) -> bool:
    labels = ("total", "totals", "grandtotal", "sum", "summe", "average", "mean")
    first = next(iter(rows[-1]), "")
    return squeezed(first) in labels and not any(squeezed(row[0]) in labels for row in rows[-20:-1])


def _parse(data: bytes, name: str, schema: Schema, encoding: str | None) -> Grid:
    if data.startswith(b"PK\x03\x04"):
        return parse_workbook(data, schema)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is an old or protected Excel file, or a compressed one; save it as xlsx or CSV")
    text, notes = decode(data, encoding)
    opening = "".join(text[:1000].split())[:2]
    is_json = opening in ("[{", "[[", "[]", '{"', "{}") or name.lower().endswith(("json", ".jsonl"))
    grid = from_json(parse_json(text, Exact), schema) if is_json else parse_delimited(text, schema)
    grid.notes += notes
    return grid


def _choose_columns(table: Table, schema: Schema) -> dict[int, Match]:
    """Of several columns that could be the id, the best named wins, unless it is a mere alias with gaps.

    Other columns may not repeat.
    """
    grid, chosen = table.grid, dict[int, Match]()
    holder: dict[str, int] = {}
    matches = list(map(schema.match, grid.header))

    def preference(index: int) -> tuple[bool, int]:
        match = matches[index]
        if match is None or match.columns[0].units:
            return False, 0
        return "id" not in grid.header[index].lower() and not all(row[index] for row in grid.rows), match.rank

    for index in sorted(range(len(matches)), key=preference):
        match = matches[index]
        rival = holder.get(" ".join(column.key for column in match.columns)) if match else None
        if match and rival is None:
            holder[" ".join(column.key for column in match.columns)], chosen[index] = index, match
        elif match and rival is not None and (match.columns[0].units or match.rank == chosen[rival].rank):
            raise InputError(
                f"{table.name}: the columns {grid.header[rival]!r} and {grid.header[index]!r} mean the same; remove one"
            )
        elif grid.header[index] or any(row[index] for row in grid.rows):
            table.ignored.append(grid.header[index] or f"number {index + 1}")
    return chosen


def read_numbers(table: Table, index: int, match: Match, marks: set[str]) -> None:
    """Convert one column. A unit typed in a cell decides what a bare header, such as "battery", means."""
    grid, header = table.grid, table.grid.header[index]
    marks = marks or ({","} if grid.semicolons and any("," in row[index] for row in grid.rows) else marks)
    for column in match.columns:
        table.numbers.setdefault(column.key, np.full(len(table), np.nan))
        table.headers.setdefault(column.key, header)
    for number, row in enumerate(grid.rows):
        if row[index]:
            try:
                value, unit = parse_number(row[index], marks)
                column, value = _in_our_unit(value, unit, match, row[index])
            except InputError as error:
                raise table.error(number, header, str(error)) from None
            table.numbers[column.key][number] = value
            if unit or match.unit:
                table.unit_stated.add(column.key)


def _in_our_unit(value: float, typed_unit: str, match: Match, cell: str) -> tuple[Column, float]:
    unit = typed_unit or match.unit
    column = next((column for column in match.columns if unit in column.units), None)
    if column is None and not unit:
        choices = " or ".join(column.key for column in match.columns)
        raise InputError(f"which unit is {cell!r} in? Put it in the header, as in {choices}")
    if column is None or (match.unit and column.units[unit] != column.units[match.unit]):
        raise InputError(f"the unit in {cell!r} does not fit this column")
    factor = column.units[unit]
    value = value / round(1 / factor) if factor < 1 and abs(1 / factor - round(1 / factor)) < 1e-6 else value * factor
    if not (math.isfinite(value) and column.low <= value <= column.high):
        limit = f"at least {column.low:g}" if value < column.low else f"at most {column.high:g}"
        raise InputError(f"{cell!r} is out of range: {column.key} must be {limit}")
    if column.whole and value != int(value):
        raise InputError(f"{cell!r} is not a whole number")
    return column, value
