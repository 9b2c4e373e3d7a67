"""Finding the table in an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from beamcharge.errors import MAX_FILE_BYTES, MAX_TABLE_CELLS, InputError, check_limit, some_of
from beamcharge.files.tables.cells import Exact, Grid, Uncomputed
from beamcharge.files.tables.columns import Schema
from beamcharge.files.tables.delimited import HEADER_WITHIN, no_header
from beamcharge.files.tables.kinds import kind_of

_HIDDEN_ROW = re.compile(rb"<(?:\w+:)?row\s[^>]*?hidden=.(?:1|true)[^>]*>")


def parse_workbook(data: bytes, schema: Schema) -> Grid:
    """Return the first sheet that has the schema's columns, looking at the active one first."""
    try:
        grids = _sheets(data, schema)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise InputError(
            f"not a readable xlsx workbook ({type(error).__name__}); save it again as xlsx or CSV"
        ) from None
    usable = [title for title, grid in grids.items() if schema.accepts(grid.header)]
    if not usable:
        raise no_header(next((grid.header for grid in grids.values()), []), schema)
    grid = grids[usable[0]]
    grid.notes += [f"read sheet {usable[0]!r}; ignored sheet {other!r}" for other in usable[1:]]
    return grid


def _sheets(data: bytes, schema: Schema) -> dict[str, Grid]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        unpacked = sum(member.file_size for member in archive.infolist())
        check_limit(unpacked, MAX_FILE_BYTES, "bytes in the unpacked workbook", "save the sheet as CSV")
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        grids = {}
        for sheet in sorted(values.worksheets, key=lambda sheet: sheet is not values.active):
            grid = _table(_rows(sheet, formulas[sheet.title]), schema)
            # A sheet that is read as a stream does not tell which rows are hidden, but its XML does.
            hidden = _hidden_rows(archive.read(getattr(sheet, "_worksheet_path"))) & set(grid.numbers)  # noqa: B009
            if hidden:
                listed = some_of(map(str, sorted(hidden)))
                grid.notes.append(f"hidden rows were read too: row {listed}; delete them to leave them out")
            grids[sheet.title] = grid
    return grids


def _hidden_rows(xml: bytes) -> set[int]:
    numbers = (re.search(rb"\sr=.(\d+)", row) for row in _HIDDEN_ROW.findall(xml))
    return {int(number[1]) for number in numbers if number}


def _rows(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    values.reset_dimensions()  # a stated size may be wrong either way
    formulas.reset_dimensions()
    count = 0
    for number, (row, typed) in enumerate(zip(values.iter_rows(), formulas.iter_rows(values_only=True)), 1):
        count += len(row) + 10
        check_limit(count, MAX_TABLE_CELLS, "cells", "delete the sheet's unused rows and columns")
        yield number, [_text(cell, formula) for cell, formula in zip(row, typed)]


def _text(cell: Any, formula: Any) -> str:
    """Return what a cell shows. A formula that was never computed is passed on as typed, to fail as a number."""
    value = cell.value
    if value is None:
        return "" if formula is None or cell.data_type == "str" else Uncomputed(formula)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    shown = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    if "%" in shown:
        return Exact(f"{value * 100:.12g}%")
    if value == int(value) and abs(value) < 1e15:
        return Exact(str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0))
    return Exact(repr(value))


def _table(rows: Iterator[tuple[int, list[str]]], schema: Schema) -> Grid:
    grid = Grid([], [], [])
    for number, cells in rows:
        if len(schema.keys(cells)) > len(schema.keys(grid.header)) or (not grid.header and kind_of(cells)):
            grid.header = cells
        if schema.accepts(cells) and sum(map(bool, cells)) > 1:
            break
        if number > HEADER_WITHIN:
            return grid
    for number, cells in rows:
        if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])) and cells != grid.header:
            grid.rows.append(cells)
            grid.numbers.append(number)
    width = max(map(len, [grid.header, *grid.rows]))
    check_limit(width * len(grid.rows), MAX_TABLE_CELLS, "cells", "delete the sheet's unused columns")
    for cells in (grid.header, *grid.rows):
        cells += [""] * (width - len(cells))
    return grid
