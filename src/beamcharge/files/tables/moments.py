"""A column of times, in the forms that devices and spreadsheets write."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.files.tables.columns import squeezed
from beamcharge.files.tables.table import Table

_LEAST_UNIX_S = 1e8  # in 1973; a smaller number counts from the start of the round
_MOST_UNIX_S = 1e11  # a larger one is in milliseconds, or finer
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2099
_NUMBER = re.compile(r"[-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d{1,2})?", re.ASCII)
_WRITTEN = re.compile(
    r"(?P<first>\d{1,4})(?P<mark>[-/.])(?P<second>\d{1,2})[-/.](?P<third>\d{1,4}),?[ T]+"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?\s*(?P<half>[AaPp][Mm])?\s*(?P<zone>Z|[-+][\d:]+)?",
    re.ASCII,
)
_EXPECTED = "expected a date and time such as 2026-03-01T09:00:00Z, Unix time, or seconds into the round"


class Moments(NamedTuple):
    """Seconds [row]: Unix time, or else from the start of the round. NaN for an empty cell."""

    seconds: Floats
    is_unix: bool


def read_moments(table: Table, zone: tzinfo | None) -> Moments:
    """Read the column "time". One that names no zone is in `zone`, or else in this machine's."""
    cells = table.texts["time"]
    header = squeezed(table.headers["time"])
    if header.endswith("utc"):
        zone = UTC
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    if all(_NUMBER.fullmatch(cell) for cell in distinct):
        return _from_numbers(table, header, zone)
    is_day_first = _is_day_first(table, distinct)
    seconds = {"": np.nan}
    for cell in distinct:
        try:
            seconds[cell] = _unix_s(_moment(cell, is_day_first), zone)
        except (ValueError, OverflowError, OSError):
            raise table.error(cells.index(cell), "time", f"{cell[:40]!r}: {_EXPECTED}") from None
    return Moments(np.array([seconds[cell] for cell in cells]), is_unix=True)


def _from_numbers(table: Table, header: str, zone: tzinfo | None) -> Moments:
    values = np.array([float(cell.replace(",", ".")) if cell else np.nan for cell in table.texts["time"]])
    given = values[~np.isnan(values)]
    table.refuse(np.abs(values) > 1e20, "time", _EXPECTED)
    if not len(given):
        return Moments(values, is_unix=False)
    if given.max() >= _LEAST_UNIX_S:
        table.refuse(values < _LEAST_UNIX_S, "time", "other rows are in Unix time, and this one is not")
        while (is_finer := values >= _MOST_UNIX_S).any():
            values[is_finer] /= 1000
        return Moments(values, is_unix=True)
    first_day, last_day = _SPREADSHEET_DAYS
    may_be_days = first_day <= given.min() and given.max() < last_day and not header.endswith("s")
    if may_be_days and (np.abs(given - np.round(given, 2)) > 1e-9).any():
        table.grid.notes.append("the times were read as a spreadsheet's day numbers")
        unix_s = {day: _unix_s(_SPREADSHEET_EPOCH + timedelta(days=day), zone) for day in set(given.tolist())}
        return Moments(np.round([unix_s.get(day, np.nan) for day in values.tolist()], 2), is_unix=True)
    return Moments(values / 1000 if header.endswith("ms") else values, is_unix=False)


def _is_day_first(table: Table, distinct: list[str]) -> bool:
    """Decide by a number over 12, or by dots, which are only written day first. Otherwise, ask."""
    dates = [found for cell in distinct if not cell[:4].isdigit() and (found := _WRITTEN.fullmatch(cell))]
    if any(int(date["first"]) > 12 or date["mark"] == "." for date in dates):
        return True
    if any(int(date["second"]) > 12 for date in dates):
        return False
    for date in dates:
        if int(date["first"]) != int(date["second"]):
            cause = f"{date[0]!r} is ambiguous: is the day or the month first? Write the dates as 2026-03-01"
            raise table.error(table.texts["time"].index(date[0]), "time", cause)
    return True


def _moment(cell: str, is_day_first: bool) -> datetime:
    cell = cell.removesuffix("UTC").strip() + "Z" if cell.endswith("UTC") else cell
    if cell[4:5] == "-" or cell[8:9] == "T":
        try:
            if len(cell) > len("2026-03-01"):
                return datetime.fromisoformat(cell)
        except ValueError:
            pass  # such as an hour of one digit, which the pattern allows
    written = _WRITTEN.fullmatch(cell)
    if written is None:
        raise ValueError(cell)
    first, second, third = (int(written[part]) for part in ("first", "second", "third"))
    if len(written["first"]) == 4:
        date = datetime(first, second, third)
    else:
        year = third if third >= 100 else 2000 + third
        date = datetime(year, second, first) if is_day_first else datetime(year, first, second)
    hour = int(written["hour"])
    if written["half"]:
        hour = hour % 12 + (12 if written["half"].lower() == "pm" else 0)
    seconds = float((written["seconds"] or "0").replace(",", "."))
    moment = date.replace(hour=hour, minute=int(written["minute"])) + timedelta(seconds=seconds)
    return datetime.fromisoformat(moment.isoformat() + (written["zone"] or ""))


def _unix_s(moment: datetime, zone: tzinfo | None) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
