"""The one table reader: any supported form in, checked columns in our own units out."""

import math
import os
import re
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.errors import AmbiguousError, InputError, some_of
from beamcharge.files.tables.cells import FAILED_FORMULA, Exact, Grid, Uncomputed, decimal_marks, parse_number
from beamcharge.files.tables.columns import Column, Match, Schema, squeezed
from beamcharge.files.tables.delimited import no_header, parse_delimited
from beamcharge.files.tables.node_list import is_node_list, parse_node_list
from beamcharge.files.tables.records import from_json, from_object
from beamcharge.files.tables.spreadsheet import parse_workbook
from beamcharge.files.text import decode, naming, parse_json, read_bytes, starts_like_json

TableSource = Any
"""A path, a DataFrame, a mapping of columns, a list of records, or an array of rows."""

Parser = Callable[[str], Grid | None]
"""Finds the table in a text; None if the text is not of its kind."""

_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "average", "mean")
_OTHER_FILES = {
    b"SQLite format 3": "a database, such as a campaign",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"P5\n": "an image, such as a map's",
    b"%PDF": "a PDF",
}
_OTHER_TEXTS = {
    r"(?m)^\[(charger|robot|round|area|channel|sensors)\]": "a site file, which goes after --site",
    r"(?m)^resolution: ": "a ROS map, which a site file names under area.map",
    r'"upper_bound": ?[-\d]': "a plan",
}
_CHARACTERS_GLANCED_AT = 4000
_HUNDREDS = re.compile(r"-?[1-9]\d\d")


class Flaw(NamedTuple):
    """What is wrong with a row, and under which header."""

    header: str
    cause: str


@dataclass
class Table:
    """Columns by key. An empty cell is NaN among `numbers`, and "" among `texts`.

    A fault in a row is an error, unless the table `is_forgiving`, as a device's log is. Then the row is put among
    `bad` with its cause, and whoever reads the table leaves it out.
    """

    name: str
    grid: Grid
    is_forgiving: bool = False
    numbers: dict[str, Floats] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    unit_stated: set[str] = field(default_factory=set)
    ignored: list[str] = field(default_factory=list)
    bad: dict[int, Flaw] = field(default_factory=dict)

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
        """Raise for the first row that is marked wrong. A forgiving table sets them all aside instead."""
        for row in np.flatnonzero(wrong).tolist():
            self.refuse_row(row, key, cause)

    def refuse_row(self, row: int, key: str, cause: str) -> None:
        """Do the same for one row."""
        if not self.is_forgiving:
            raise self.error(row, key, cause)
        self.bad.setdefault(row, Flaw(self.headers.get(key, key), cause))

    @property
    def is_good(self) -> Bools:
        """Which rows have not been set aside."""
        is_good = np.ones(len(self), bool)
        is_good[list(self.bad)] = False
        return is_good

    def place(self, rows: Any = True) -> tuple[Floats, bool]:
        """Return the positions [row, 2], and whether they are longitude and latitude. Metres are preferred."""
        degrees = not {"x", "y"} <= self.numbers.keys() and {"lon", "lat"} <= self.numbers.keys()
        used = ("lon", "lat") if degrees else ("x", "y")
        unused = ("x", "y") if degrees else ("lon", "lat")
        self.ignored += [self.headers[key] for key in unused if key in self.numbers]
        return np.column_stack([self.filled(key, rows) for key in used]), degrees

    def notes(self) -> tuple[str, ...]:
        """Return what the user should know of how the file was read."""
        notes = [*self.grid.notes, *map(str, self.grid.findings)]
        if self.ignored:
            noun = "columns" if len(self.ignored) > 1 else "column"
            notes.append(f"ignored the {noun} {some_of((repr(header[:40]) for header in self.ignored), 30)}")
        return tuple(f"{self.name}: {note}" for note in notes)


def read_table(source: TableSource, schema: Schema, encoding: str | None = None) -> Table:
    """Read a table with at least one row."""
    return table_of(name_of(source), read_grid(source, schema, encoding), schema)


def name_of(source: TableSource) -> str:
    """Return what messages call a source."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the table"


def read_grid(source: TableSource, schema: Schema, encoding: str | None = None, own: Parser | None = None) -> Grid:
    """Find a source's header and rows, as text. A parser of the caller's `own` is given the first try."""
    with naming(name_of(source)):
        if isinstance(source, Grid):
            grid = source
        elif isinstance(source, str | os.PathLike):
            grid = _parse(Path(source), schema, encoding, own)
        else:
            grid = from_object(source, schema)
        if grid.header and not schema.accepts(grid.header):
            raise no_header(grid.header, schema)
        if len(grid.rows) > 1 and _ends_in_totals(grid.rows):
            grid.rows.pop()
            grid.notes.append(f"left out the totals in {grid.place} {grid.numbers.pop()}")
        if not grid.rows:
            _refuse_broken_rows(grid)
            raise InputError("there are no rows of data")
    return grid


def table_of(name: str, grid: Grid, schema: Schema, is_forgiving: bool = False, later: Collection[int] = ()) -> Table:
    """Convert and check the columns that the schema knows, but for those that the caller will read `later`."""
    table = Table(name, grid, is_forgiving)
    if not is_forgiving:
        with naming(name):
            _refuse_broken_rows(grid)
    chosen = _choose_columns(table, schema, later)
    marks = marks_of(grid, schema)
    for index, match in chosen.items():
        if match.is_numeric:
            read_numbers(table, index, match, marks)
        else:
            _read_texts(table, index, match.columns[0].key)
    return table


def marks_of(grid: Grid, schema: Schema) -> set[str]:
    """Return the decimal marks that a grid's columns of numbers are seen to use."""
    numeric = [
        index for index, header in enumerate(grid.header) if (match := schema.match(header)) and match.is_numeric
    ]
    return decimal_marks(cell for index in numeric for cell in set(grid.cells(index)))


def read_numbers(table: Table, index: int, match: Match, marks: set[str], rows: Bools | bool = True) -> None:
    """Convert one column, or some `rows` of it. A unit typed in a cell decides what a bare header means."""
    header = table.grid.header[index]
    cells = table.grid.cells(index)
    if not marks and _may_have_dots_between_thousands(table, cells, match):
        marks = {","}
    # A long log repeats few values, so each is converted once.
    code_of = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    codes = np.array([code_of[cell] for cell in cells])
    is_wanted = np.bincount(codes, np.broadcast_to(rows, codes.shape)) > 0
    values = {column.key: np.full(len(code_of), np.nan) for column in match.columns}
    causes = {}
    for cell, code in code_of.items():
        if not cell or not is_wanted[code]:
            continue
        try:
            number, unit = parse_number(cell, marks)
            column, number = _in_our_unit(number, unit, match, cell)
        except InputError as error:
            if not table.is_forgiving or isinstance(error, AmbiguousError):
                raise table.error(int(np.argmax((codes == code) & rows)), header, str(error)) from None
            causes[code] = str(error)
            continue
        values[column.key][code] = number
        if unit or match.unit:
            table.unit_stated.add(column.key)
    for row in np.flatnonzero(np.isin(codes, list(causes)) & rows).tolist():
        table.bad.setdefault(row, Flaw(header, causes[codes[row]]))
    for key, by_code in values.items():
        is_given = ~np.isnan(by_code[codes]) & rows
        table.numbers[key] = np.where(is_given, by_code[codes], table.column(key))
        if is_given.any() or key not in table.headers:
            table.headers[key] = header


def _may_have_dots_between_thousands(table: Table, cells: list[str], match: Match) -> bool:
    """Return whether 3.500 may mean 3500 in a column, in a file that shows no decimal mark."""
    separator = table.grid.separator
    if separator == ";":
        return True  # that is what a spreadsheet writes where the comma is the decimal mark
    if separator in ("", ",") or table.is_forgiving:  # in a log, 255 beside 3.312 is a sentinel
        return False
    return match.unit in ("mm", "cm") or any(_HUNDREDS.fullmatch(cell) for cell in cells)


def _refuse_broken_rows(grid: Grid) -> None:
    for number, cause in grid.broken.items():
        raise InputError(f"{grid.place} {number}: {cause}")


def _read_texts(table: Table, index: int, key: str) -> None:
    cells = table.grid.cells(index)
    table.headers[key] = table.grid.header[index]
    for cell in dict.fromkeys(cells):
        if isinstance(cell, Uncomputed) or FAILED_FORMULA.fullmatch(cell):
            cause = f"{cell[:40]!r} is a formula that failed or was never computed; mend it, and save the sheet again"
            table.refuse([each == cell for each in cells], key, cause)
    table.texts[key] = [str(cell) for cell in cells]


def _ends_in_totals(rows: list[list[str]]) -> bool:
    label = next(iter(rows[-1]), "")
    return squeezed(label) in _TOTALS and not any(squeezed(row[0]) in _TOTALS for row in rows[-20:-1])


def _parse(path: Path, schema: Schema, encoding: str | None, own: Parser | None) -> Grid:
    data = read_bytes(path, schema.most_bytes)
    if data.startswith(b"PK\x03\x04"):
        return parse_workbook(data, schema)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is an old or protected Excel file, or a compressed one; save it as xlsx or CSV")
    for opening, other in _OTHER_FILES.items():
        if data.startswith(opening):
            raise _wrong_kind(other, schema)
    text, notes = decode(data, encoding)
    for pattern, other in _OTHER_TEXTS.items():
        if re.search(pattern, text[:_CHARACTERS_GLANCED_AT]):
            raise _wrong_kind(other, schema)
    if own and (found := own(text)):
        grid = found
    elif starts_like_json(text) or path.name.lower().endswith(("json", ".jsonl")):
        grid = from_json(parse_json(text, Exact), schema)
    elif is_node_list(text):
        grid = parse_node_list(text)
    else:
        grid = parse_delimited(text, schema)
    grid.notes += notes
    return grid


def _wrong_kind(other: str, schema: Schema) -> InputError:
    return InputError(f"this looks like {other}; {schema.kind} is wanted here, with the columns {schema.needs}")


def _choose_columns(table: Table, schema: Schema, later: Collection[int]) -> dict[int, Match]:
    """Of several columns that could be the id, the best named wins, unless it is a mere alias with gaps.

    Other columns may not repeat.
    """
    grid = table.grid
    matches = [schema.match(header) for header in grid.header]

    def preference(index: int) -> tuple[bool, int]:
        match = matches[index]
        if match is None or match.is_numeric:
            return False, 0
        return "id" not in grid.header[index].lower() and not all(grid.cells(index)), match.rank

    chosen: dict[int, Match] = {}
    holder: dict[str, int] = {}
    for index in sorted((index for index in range(len(matches)) if index not in later), key=preference):
        match = matches[index]
        header = grid.header[index]
        if match and match.meaning not in holder:
            holder[match.meaning] = index
            chosen[index] = match
        elif match and (match.is_numeric or match.rank == chosen[holder[match.meaning]].rank):
            rival = grid.header[holder[match.meaning]]
            raise InputError(f"{table.name}: the columns {rival!r} and {header!r} mean the same; remove one")
        elif header or any(grid.cells(index)):
            table.ignored.append(header or f"number {index + 1}")
    return chosen


def _in_our_unit(value: float, typed_unit: str, match: Match, cell: str) -> tuple[Column, float]:
    unit = typed_unit or match.unit
    column = next((column for column in match.columns if unit in column.units), None)
    if column is None and not unit:
        choices = " or ".join(column.key for column in match.columns)
        raise AmbiguousError(f"which unit is {cell!r} in? Put it in the header, as in {choices}")
    if column is None or (match.unit and column.units[unit] != column.units[match.unit]):
        raise InputError(f"the unit in {cell!r} does not fit this column")
    value = _scaled(value, column.units[unit])
    if not (math.isfinite(value) and column.low <= value <= column.high):
        limit = f"at least {column.low:g}" if value < column.low else f"at most {column.high:g}"
        raise InputError(f"{cell!r} is out of range: {column.key} must be {limit}")
    if column.whole and value != int(value):
        raise InputError(f"{cell!r} is not a whole number")
    return column, value


def _scaled(value: float, factor: float) -> float:
    """Dividing by 100 gives the nearest float to the decimal that was meant; multiplying by 0.01 may not."""
    divisor = round(1 / factor)
    return value / divisor if factor < 1 and abs(1 / factor - divisor) < 1e-6 else value * factor


def warn_of_degrees(table: Table, xy: Floats) -> None:
    """Warn if positions under x and y are finely given, close together and within the range of degrees."""
    extent = np.ptp(xy, axis=0).max()
    is_finely_given = np.abs(xy - np.round(xy, 3)).max() > 1e-9 or 0 < extent < 0.05
    is_in_range = 1 < np.abs(xy).max() <= 180 and np.abs(xy).max(axis=0).min() <= 90
    if is_finely_given and extent < 0.5 and is_in_range:
        note = "warning: x and y look like degrees but were read as metres; if they are degrees, name them lon and lat"
        table.grid.notes.append(note)
        warnings.warn(f"{table.name}: {note}", stacklevel=3)
