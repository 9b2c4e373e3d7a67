"""Finding the table in CSV, TSV or whitespace columns, among titles, comments and empty rows."""

import csv
import re
from collections.abc import Iterator

from beamcharge.errors import MAX_TABLE_CELLS, InputError, check_limit, some_of
from beamcharge.files.cells import Grid, looks_numeric
from beamcharge.files.columns import Schema

_WIDE_SPACE, _SPACE = r"\s{2,}|\t", r"\s+(?![(\[\s])"
_SEPARATORS = ("\t", ";", ",", "|", _SPACE, _WIDE_SPACE)
_COMMENT = ("#", "//")
_FAILED_FORMULA = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")
HEADER_WITHIN = 200  # rows


def _split(lines: list[str], separator: str, offset: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and trimmed cells."""
    if len(separator) > 1:
        for number, line in enumerate(lines, offset + 1):
            line = re.split(r"(?<=\s)#\s", line.strip(), maxsplit=1)[0].strip()
            if '"' in line:
                yield number, [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
            else:
                yield number, re.split(separator, re.sub(r"\s{3,}", "  ", line)) if line else []
        return
    # A comment may hold a stray quote, which would swallow the rows after it.
    plain = (line.replace('"', "") if line.lstrip().startswith(_COMMENT) else line for line in lines)
    reader, number = csv.reader((line + "\n" for line in plain), delimiter=separator, skipinitialspace=True), offset
    try:
        for cells in reader:
            if reader.line_num == len(lines) and cells and cells[-1].endswith("\n"):
                raise csv.Error("a quotation mark is never closed")
            yield number + 1, [cell.strip() for cell in cells]
            number = offset + reader.line_num
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}") from None


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(_split([line[:200_000]], separator))[1]
    except InputError:
        return []


def parse_delimited(text: str, schema: Schema) -> Grid:
    """Return the table that has the schema's columns."""
    check_limit(
        sum(text.count(mark) for mark in "\n\n,;\t|") + text.count(" ") / 3, MAX_TABLE_CELLS, "cells", "split the file"
    )
    lines = text.split("\n")
    top = [(number, line) for number, line in enumerate(lines[: 50 * HEADER_WITHIN]) if line.strip(" \t,;")][
        :HEADER_WITHIN
    ]
    if not top:
        raise InputError("the file is empty")
    data = [(number, line) for number, line in top if not line.lstrip().startswith(_COMMENT)]
    found = []
    for k, (number, line) in enumerate(top):
        below = next((text for later, text in data if later > number), "")
        for separator in _SEPARATORS:
            header = (
                _cells(line.lstrip("#/ "), separator)
                if line.lstrip().startswith(_COMMENT) and line.strip()[1:2] != separator
                else _cells(line, separator)
            )
            if schema.enough(keys := schema.keys(header)):
                row = _cells(below, separator)
                fits = len(row) == len(header) and any(map(looks_numeric, row))
                found.append(
                    ((fits, len(separator) == 1, len(keys), (number, line) in data, -k), number, separator, header)
                )
        if found and max(found)[0][0] and (number, line) in data:
            break
    if found:
        _, number, separator, header = max(found)
        return _body(Grid(header, [], [], semicolons=separator == ";"), lines, number + 1, separator, schema)
    return _headerless(lines, data, schema)


def _headerless(lines: list[str], data: list[tuple[int, str]], schema: Schema) -> Grid:
    width = len(schema.headerless)
    for number, line in data[:5]:
        splits = {separator: _cells(line, separator) for separator in _SEPARATORS}
        for separator, cells in splits.items():
            if width and len(cells) == width and all(map(looks_numeric, cells[-2:])):
                grid = _body(
                    Grid(list(schema.headerless), [], [], semicolons=separator == ";"), lines, number, separator, schema
                )
                if (
                    width == 3
                    and all(looks_numeric(row[0]) for row in grid.rows)
                    and not all(row[0].isdigit() for row in grid.rows)
                ):
                    raise InputError("three columns of numbers could be id x y or x y z: add a header row")
                skipped = f"; {data.index((number, line))} line(s) above row {number + 1} were taken as a title" * (
                    number > data[0][0]
                )
                grid.notes.append(f"no header row, so read as {' '.join(schema.headerless)}{skipped}")
                return grid
        if width and any(
            len(cells) == width
            for separator, cells in splits.items()
            if len(separator) == 1 or schema.keys(cells) or any(map(looks_numeric, cells[1:]))
        ):
            break
    raise no_header(
        max((_cells(line, s) for _, line in data for s in _SEPARATORS), key=lambda c: len(schema.keys(c)), default=[]),
        schema,
    )


def no_header(closest: list[str], schema: Schema) -> InputError:
    """Return the error for a table without the columns that it needs."""
    seen = f"; the nearest row has {some_of(repr(cell[:30]) for cell in closest)}" if schema.keys(closest) else ""
    return InputError(f"no header row names the columns {schema.needs}{seen}")


def _body(grid: Grid, lines: list[str], start: int, separator: str, schema: Schema) -> Grid:
    width, hashed, left_out = len(grid.header), [], []
    first = schema.match(grid.header[0])
    for number, cells in _split(lines[start:], separator, start):
        if not any(cells) or cells == grid.header:
            continue
        if lines[number - 1].lstrip().startswith(_COMMENT) and not _FAILED_FORMULA.fullmatch(cells[0]):
            is_row = len(cells) == width and sum(map(looks_numeric, cells[1:])) >= min(2, width - 1)
            if not (is_row and re.match(r"#\w", cells[0]) and not (first and first.columns[0].units)):
                left_out += [str(number)] * is_row
                continue
            hashed.append(number)
        if any(cells[width:]) or (len(cells) < width and len(separator) > 1):
            hint = "; with decimal commas, separate the columns by semicolons" * (separator == ",")
            raise InputError(f"row {number}: {len(cells)} cells under {width} headers{hint}")
        grid.rows.append(cells[:width] + [""] * (width - len(cells)))
        grid.numbers.append(number)
        check_limit(len(grid.rows) * width, MAX_TABLE_CELLS, "cells", "split the file")
    if left_out:
        grid.notes.append(f"left out as comments: row {some_of(left_out)}")
    if 0 < len(hashed) < len(grid.rows):
        raise InputError(
            f"row {hashed[0]}: a comment, or an id that starts with #? Put a space after the # or quote the id"
        )
    return grid
