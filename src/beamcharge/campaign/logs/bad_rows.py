"""Accounting for the rows of a log that were skipped."""

from beamcharge.arrays import Bools
from beamcharge.errors import InputError, counted, some_of
from beamcharge.files.tables.table import Table
from beamcharge.findings import Finding, FindingKind, Severity

_MOST_CAUSES = 3


def account_for_bad_rows(table: Table, is_blank: Bools, may_refuse: bool) -> None:
    """Count and name the rows that were skipped, or refuse a file of which they are the greater part.

    A row that `is_blank` has no field of ours. Many of a device's messages have none, so those count neither way.
    """
    grid = table.grid
    bad = {number: f"{grid.place} {number}: {cause}" for number, cause in grid.broken.items()}
    for row, flaw in table.bad.items():
        bad.setdefault(grid.numbers[row], f"{grid.place} {grid.numbers[row]}, column {flaw.header!r}: {flaw.cause}")
    causes = [bad[number] for number in sorted(bad)]
    is_good = table.is_good
    num_bad = len(table.bad) + len(grid.broken)
    num_good = int((is_good & ~is_blank).sum())
    if may_refuse and num_bad > num_good:
        share = f" ({num_bad:,} of {num_bad + num_good:,} rows are bad; to take the rest, give --force)"
        raise InputError(f"{table.name}, {causes[0]}{share if num_good else ''}")
    if bad:
        names = table.texts.get("sensor", [])
        sensors = tuple(dict.fromkeys(names[row] for row in table.bad if names and names[row]))
        # The advice after a cause is for a file that is refused.
        shown = "; ".join(cause.partition("; ")[0] for cause in causes[:_MOST_CAUSES])
        more = f"; and {grid.place} {some_of(map(str, sorted(bad)[_MOST_CAUSES:]))}" if len(bad) > _MOST_CAUSES else ""
        text = f"skipped {counted(num_bad, 'bad row')}: {shown}{more}"
        grid.findings.append(Finding(FindingKind.BAD_ROWS, Severity.NOTE, text, sensors, num_bad))
    if blank := [str(number) for number, is_so in zip(grid.numbers, is_blank & is_good) if is_so]:
        text = f"skipped {counted(len(blank), 'row')} with no value: {grid.place} {some_of(blank)}"
        grid.findings.append(Finding(FindingKind.BAD_ROWS, Severity.NOTE, text, count=len(blank)))
