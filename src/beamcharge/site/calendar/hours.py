"""Hours in OpenStreetMap's opening_hours syntax, as spans of Unix time.

The text is read on the wall clock, and only then moved into its time zone. When summer time ends, an hour comes twice,
and when it begins, one never does. Either way a span takes its earliest possible start and its latest possible end.
"""

import bisect
import math
import re
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from beamcharge.errors import suggestion
from beamcharge.times import DAY_S, YEAR_S, on_the_wall

if TYPE_CHECKING:
    from opening_hours import OpeningHours

_BLOCK_S = 32 * DAY_S  # spans are worked out once for each such block of time, and the year after it
_COMMENT = r'"[^"]*"'
_EXAMPLE = '"Mo-Fr 07:00-19:00; Sa 08:00-12:00"'


class Hours(NamedTuple):
    """Some hours of a place. `country` is for its public holidays."""

    text: str
    time_zone: str
    country: str | None = None

    def next_span(self, time_s: float) -> tuple[float, float]:
        """Return the start and the end of the first span that is not over at a time; inf if a year has none."""
        starts_s, ends_s = _spans(self, int(time_s // _BLOCK_S))
        index = bisect.bisect_right(ends_s, time_s)
        return (starts_s[index], ends_s[index]) if index < len(ends_s) else (math.inf, math.inf)

    def meet(self, from_s: float, until_s: float) -> bool:
        """Return whether they are in force at any moment from one time until just before another."""
        start_s = self.next_span(from_s)[0]
        return start_s <= from_s or start_s < until_s

    def likely_mistakes(self, now_s: float) -> Iterator[str]:
        """Yield where the coming year has less of them than their text seems to ask for."""
        if self.next_span(now_s)[0] == math.inf:
            yield "are never in force in the coming year"
        rules = [rule.strip() for rule in re.sub(_COMMENT, "", self.text).split(";")]
        rules = [rule for rule in rules if rule and not _mentions(rule, "off|closed")]
        together = self._replace(text="; ".join(rules))
        for rule in rules[:-1]:
            for start_s, end_s in zip(*_spans(self._replace(text=rule), int(now_s // _BLOCK_S))):
                kept_from_s, kept_until_s = together.next_span(start_s)
                lost_s = start_s if kept_from_s > start_s else kept_until_s
                if now_s < lost_s < min(end_s, now_s + YEAR_S):
                    yield (
                        f"leave out {on_the_wall(lost_s, ZoneInfo(self.time_zone))}, since a later rule replaces "
                        f"{rule!r} on that day. To add a rule, put a comma before it, and no semicolon"
                    )
                    break


def checked_time_zone(name: str) -> str:
    """Return the name of a time zone, or raise ValueError."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        meant = suggestion(name, sorted(each for each in available_timezones() if "/" in each and "Etc" not in each))
        raise ValueError(f'expected a time zone such as "Europe/Berlin"{meant}') from None
    return name


def checked_country(code: str) -> str:
    """Return the code of a country whose holidays are known, or raise ValueError."""
    from opening_hours import UnknownCountryError  # type: ignore[attr-defined]

    try:
        _parsed("PH", code)
    except UnknownCountryError:
        raise ValueError(
            'no holidays are known for it: expected its two capitals by ISO 3166, such as "DE" or "GB"'
        ) from None
    return code


def checked_hours(text: str) -> str:
    """Return a text of hours, or raise ValueError. What the library would have to guess at is refused."""
    from opening_hours import ParserError  # type: ignore[attr-defined]

    text = text.replace("\N{EN DASH}", "-").replace("\N{NO-BREAK SPACE}", " ")  # as word processors write them
    try:
        _parsed(text, None)
    except ParserError as error:
        place = re.search(r"--> \d+:(\d+)", str(error))
        where = f" from character {place[1]} on" if place else ""
        raise ValueError(f"it cannot be read{where}: expected opening hours such as {_EXAMPLE}") from None
    if _mentions(text, "SH|dawn|sunrise|sunset|dusk"):
        raise ValueError("school holidays and the sun's times are not known here: give dates and times")
    return text


def names_holidays(text: str) -> bool:
    """Return whether some hours speak of public holidays."""
    return _mentions(text, "PH")


def _mentions(text: str, words: str) -> bool:
    without_comments = re.sub(_COMMENT, "", text)
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", without_comments, re.IGNORECASE))


def _parsed(text: str, country: str | None) -> "OpeningHours":
    from opening_hours import OpeningHours

    return OpeningHours(text, country=country)


@lru_cache(256)
def _spans(hours: Hours, block: int) -> tuple[list[float], list[float]]:
    """Return the rising starts and ends. Hours that the text calls unknown count as in force."""
    from opening_hours import State

    zone = ZoneInfo(hours.time_zone)
    edges_s = (block * _BLOCK_S - 2 * DAY_S, (block + 1) * _BLOCK_S + YEAR_S + 2 * DAY_S)
    first, last = (datetime.fromtimestamp(edge_s, zone).replace(tzinfo=None) for edge_s in edges_s)
    starts_s: list[float] = []
    ends_s: list[float] = []
    for start, end, state, _ in _parsed(hours.text, hours.country).intervals(first, last):
        if state == State.CLOSED:
            continue
        start_s = min(_readings_s(start, zone))
        if ends_s and start_s <= ends_s[-1]:
            ends_s.pop()
        else:
            starts_s.append(start_s)
        ends_s.append(max(_readings_s(end or last, zone)))
    return starts_s, ends_s


def _readings_s(wall_time: datetime, zone: ZoneInfo) -> list[float]:
    return [wall_time.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)]
