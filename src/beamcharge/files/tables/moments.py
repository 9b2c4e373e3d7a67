"""A column of times, in the forms that devices and spreadsheets write."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import AmbiguousError
from beamcharge.files.tables.columns import squeezed
from beamcharge.files.tables.dates import COMPACT, IN_DIGITS, parse_moment, without_zone_name
from beamcharge.files.tables.table import Table

_LEAST_UNIX_S = 1e8  # in 1973; a smaller number counts from the start of the round
_MOST_UNIX_S = 1e11  # a larger one is in milliseconds, or finer
_MOST_NANOSECONDS = 1e20
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2099
_NUMBER = re.compile(r"[-+]?\d{1,30}(?:[.,]\d*)?(?:[eE][-+]?\d{1,2})?", re.ASCII)
_EXPECTED = "expected a date and time such as 2026-03-01T09:00:00Z, Unix time, or seconds into the round"


class Moments(NamedTuple):
    """Seconds [row]: Unix time, or else from the start of the round. NaN for a cell that is empty or bad."""

    seconds: Floats
    is_unix: bool


def read_moments(table: Table, zone: tzinfo | None) -> Moments:
    """Read the column "time". One that names no zone is in `zone`, or else in this machine's."""
    cells = table.texts["time"]
    header = squeezed(table.headers["time"])
    if header.endswith("utc"):
        zone = UTC
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    numbers = {cell: float(cell.replace(",", ".")) for cell in distinct if _NUMBER.fullmatch(cell)}
    if 2 * sum(COMPACT.fullmatch(cell) is not None for cell in numbers) > len(numbers):
        numbers = {cell: number for cell, number in numbers.items() if not COMPACT.fullmatch(cell)}
    dated_s = _from_dates(table, [cell for cell in distinct if cell not in numbers], zone)
    if not numbers:
        return Moments(dated_s, is_unix=bool(distinct))
    values = np.array([numbers.get(cell, np.nan) for cell in cells])
    table.refuse(np.abs(values) > _MOST_NANOSECONDS, "time", _EXPECTED)
    values[np.abs(values) > _MOST_NANOSECONDS] = np.nan

    # The rows that are by the clock and those that count from the round's start cannot both be right.
    is_by_clock = (values >= _LEAST_UNIX_S) | np.isfinite(dated_s)
    is_counted = values < _LEAST_UNIX_S
    if is_counted.sum() > is_by_clock.sum():
        table.refuse(is_by_clock, "time", "other rows count from the start of the round, and this one does not")
        return _from_small_numbers(table, np.where(is_counted, values, np.nan), header, zone)
    table.refuse(is_counted, "time", "other rows are by the clock, and this one is not")
    values[is_counted] = np.nan
    while (is_finer := values >= _MOST_UNIX_S).any():
        values[is_finer] /= 1000
    return Moments(np.where(np.isnan(values), dated_s, values), is_unix=True)


def _from_small_numbers(table: Table, values: Floats, header: str, zone: tzinfo | None) -> Moments:
    given = values[~np.isnan(values)]
    first_day, last_day = _SPREADSHEET_DAYS
    is_a_day = (first_day <= given) & (given < last_day)
    may_be_days = is_a_day.mean() > 0.9 and not header.endswith("s")
    if may_be_days and (np.abs(given - np.round(given, 2)) > 1e-9).any():
        table.grid.notes.append("the times were read as a spreadsheet's day numbers")
        table.refuse((values < first_day) | (values >= last_day), "time", _EXPECTED)
        unix_s = {day: _unix_s(_SPREADSHEET_EPOCH + timedelta(days=day), zone) for day in set(given[is_a_day].tolist())}
        return Moments(np.round([unix_s.get(day, np.nan) for day in values.tolist()], 2), is_unix=True)
    return Moments(values / 1000 if header.endswith("ms") else values, is_unix=False)


def _from_dates(table: Table, distinct: list[str], zone: tzinfo | None) -> Floats:
    """Return the Unix time [row] of the cells that are among `distinct`, and NaN for the rest."""
    cells = table.texts["time"]
    is_day_first = _is_day_first(table, distinct)
    first_s = {}
    second_s = {}  # of the local times that come twice, when the clocks go back
    for cell in distinct:
        try:
            moment = parse_moment(cell, is_day_first)
            first_s[cell] = _unix_s(moment, zone)
            if moment.tzinfo is None and (again_s := _unix_s(moment.replace(fold=1), zone)) > first_s[cell]:
                second_s[cell] = again_s
        except AmbiguousError as error:
            raise table.error(cells.index(cell), "time", str(error)) from None
        except (ValueError, OverflowError, OSError):
            continue
    unreadable = set(distinct) - first_s.keys()
    for row in (row for row, cell in enumerate(cells) if cell in unreadable) if unreadable else ():
        table.refuse_row(row, "time", f"{cells[row][:40]!r}: {_EXPECTED}")
    seconds = np.array([first_s.get(cell, np.nan) for cell in cells])
    if second_s:
        _unfold(table, seconds, second_s)
    return seconds


def _unfold(table: Table, seconds: Floats, second_s: dict[str, float]) -> None:
    """Move the second pass through a repeated hour to its own time. It starts where a sensor's times turn back."""
    cells = table.texts["time"]
    steps_s = np.diff(seconds)
    is_newest_first = (steps_s < 0).sum() > (steps_s > 0).sum()
    rows = [row for row, cell in enumerate(cells) if cell in second_s]
    # The rows of one source: a sensor, and in a log with a row for each quantity, one of its quantities.
    names = table.texts.get("sensor", [""] * len(cells))
    latest_s: dict[object, float] = {}
    turned = set()
    for row in reversed(rows) if is_newest_first else rows:
        source = (names[row], round(seconds[row] / 86_400), *(np.isnan(own[row]) for own in table.numbers.values()))
        shift_s = second_s[cells[row]] - seconds[row]
        back_s = latest_s.get(source, -np.inf) - seconds[row]
        # An equal time is a second pass only in a log that has no other time in that hour; otherwise it is a repeat.
        if back_s > 0 or (back_s == 0 and len(second_s) == 1):
            turned.add(source)
        latest_s[source] = seconds[row]
        seconds[row] += shift_s * (source in turned)


def _is_day_first(table: Table, distinct: list[str]) -> bool:
    """Decide by a number over 12, or by dots, which are only written day first. Otherwise, ask."""
    dates = {
        cell: found
        for cell in distinct
        if not cell[:4].isdigit() and (found := IN_DIGITS.fullmatch(without_zone_name(cell)[0]))
    }
    num_day_first = sum(12 < int(date["first"]) <= 31 or date["mark"] == "." for date in dates.values())
    num_month_first = sum(12 < int(date["second"]) <= 31 for date in dates.values())
    if num_day_first or num_month_first:
        return num_day_first >= num_month_first
    for cell, date in dates.items():
        if int(date["first"]) != int(date["second"]):
            cause = f"{cell!r} is ambiguous: is the day or the month first? Write the dates as 2026-03-01"
            raise table.error(table.texts["time"].index(cell), "time", cause)
    return True


def _unix_s(moment: datetime, zone: tzinfo | None) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
