"""One date and time, as devices, spreadsheets and people write it."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from beamcharge.errors import AmbiguousError

IN_DIGITS = re.compile(
    r"(?P<first>\d{1,4})(?P<mark>[-/.])(?P<second>\d{1,2})[-/.](?P<third>\d{1,4}),?[ T]+"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?\s*(?P<half>[AaPp][Mm])?\s*"
    r"(?P<zone>Z|[-+][\d:]+)?",
    re.ASCII,
)
"""A date that is all digits, in any order."""

COMPACT = re.compile(r"(20\d\d(?:0[1-9]|1[0-2])[0-3]\d)[ _-]?([0-2]\d[0-5]\d(?:[0-5]\d(?:\.\d+)?)?)", re.ASCII)
"""As in 20260301091000. As Unix time, in any unit, such a number would be in the 2030s, or the 1970s."""

_MONTH_NAME = re.compile(r"(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_ZONE_NAME = re.compile(r"(?<=[\d\s])(?!AM|PM)([A-Z]{3,4})$")
_AFTER_GMT = re.compile(r"(?:GMT|UTC)(?=[-+]\d)|\s*\([A-Za-z ]+\)$")  # as in "GMT+0100 (Central European Time)"
_LONGEST = 100
# Names such as CST, IST and BST are left out, as each stands for several zones.
_HOURS_AHEAD = {
    **{"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"JST": 9, "KST": 9, "HKT": 8, "SGT": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}


def parse_moment(cell: str, is_day_first: bool) -> datetime:
    """Return a moment, with its zone if it names one. Raise ValueError if it is none."""
    if cell[4:5] == "-" or cell[8:9] == "T":
        try:
            if len(cell) > len("2026-03-01"):
                return datetime.fromisoformat(cell)
        except ValueError:
            pass  # such as an hour of one digit, or a zone by its name
    if len(cell) > _LONGEST:
        raise ValueError(cell)
    text, zone_name = without_zone_name(cell)
    if compact := COMPACT.fullmatch(text):
        moment = datetime.fromisoformat("T".join(compact.groups()))
    elif written := IN_DIGITS.fullmatch(text):
        moment = _in_digits(written, is_day_first)
    else:
        moment = _with_a_month_name(text)
    return moment.replace(tzinfo=_zone(zone_name)) if zone_name and moment.tzinfo is None else moment


def without_zone_name(cell: str) -> tuple[str, str | None]:
    """Split off a last word such as CET."""
    text = _AFTER_GMT.sub("", cell)
    named = _ZONE_NAME.search(text)
    return (text[: named.start()].strip(), named[1]) if named else (text, None)


def _zone(name: str) -> tzinfo:
    if name not in _HOURS_AHEAD:
        raise AmbiguousError(f"which time zone is {name}? Write its offset from UTC, as in 2026-03-01T09:00+01:00")
    return timezone(timedelta(hours=_HOURS_AHEAD[name])) if _HOURS_AHEAD[name] else UTC


def _in_digits(written: re.Match[str], is_day_first: bool) -> datetime:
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


def _with_a_month_name(text: str) -> datetime:
    from dateutil import parser

    if not _MONTH_NAME.search(text):
        raise ValueError(text)
    # The parser fills what is missing from a default. With two defaults, that shows.
    one, other = (parser.parse(text, default=datetime(year, 1, day, day)) for year, day in ((2000, 1), (2001, 2)))
    if one != other:
        raise ValueError(text)
    return one
