"""Rounds and imports in time: which may have rows of which, and what each round's checkpoint rests on.

A site makes thousands of rounds a year, so all of this is worked out on arrays, and no row is read.
"""

import hashlib
import json
import math
import zlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.campaign.storage.entries import Import, Span

CLOCK_SLACK_S = 1.0


class Timeline:
    """`rounds` are (number, planned start or None, deadline, period or None), in order from 1."""

    def __init__(self, rounds: Sequence[tuple[int, float | None, float, float | None]], imports: list[Import]) -> None:
        self._imports = imports
        started = {each.round: each.started_s for each in imports if each.started_s is not None}
        table = [(started.get(number, at_s), deadline_s, period_s) for number, at_s, deadline_s, period_s in rounds]
        self._start_s, self._deadline_s, period_s = np.array(table, float).reshape(-1, 3).T
        self._period_s = np.where(period_s > 0, period_s, self._deadline_s)
        self._since_s = self._start_s - self._period_s * (np.arange(len(rounds)) == 0)
        next_s = np.append(self._start_s, np.inf)[1:]
        # A round whose start is not known cannot have begun before the period of this one was over.
        cases = [np.isnan(self._start_s) | np.isnan(next_s), next_s > self._start_s]
        self._until_s = np.select(cases, [self._start_s + self._period_s + CLOCK_SLACK_S, next_s], np.inf)

        ranges = [(each.first_round, each.round, each.first_s, each.last_s, each.clock_s) for each in imports]
        self._first_round, self._last_round, first_s, last_s, clock_s = np.array(ranges, float).reshape(-1, 5).T
        self._first_s = first_s - clock_s
        self._last_s = last_s - clock_s

    @cached_property
    def spans(self) -> dict[int, Span]:
        """Each round's place in time, by its number."""
        columns = (self._start_s, self._since_s, self._until_s, self._deadline_s, self._period_s)
        rows = enumerate(np.column_stack(columns).tolist(), 1)
        return {number: Span(number, *row) for number, row in rows}

    def spans_between(self, first_s: float, last_s: float) -> list[Span]:
        """Return the rounds that logs of some time may belong to."""
        is_met = (self._since_s <= last_s) & (self._until_s > first_s)
        return [self.spans[number] for number in (np.flatnonzero(is_met) + 1).tolist()]

    def imports_of(self, number: int) -> list[Import]:
        """Return the imports that may have rows of a round."""
        names_it = (self._first_round <= number) & (number <= self._last_round)
        overlaps = (self._first_s < self._until_s[number - 1]) & (self._last_s >= self._since_s[number - 1])
        return [self._imports[index] for index in np.flatnonzero(names_it | overlaps).tolist()]

    def own_digest(self, number: int) -> str:
        """Return a digest of one round's start and its imports."""
        return hashlib.sha256(self._marks[number - 1, :2].tobytes()).hexdigest()[:12]

    def digest_up_to(self, number: int) -> str:
        """Return a digest of all that it has of the rounds up to one."""
        return hashlib.sha256(self._marks[:number].tobytes()).hexdigest()[:24]

    @cached_property
    def _marks(self) -> Floats:
        """Numbers [round, 3] that change with its rows: its start, a sum over its imports, and the end of its logs."""
        checksums = np.array([zlib.crc32(f"{each.number} {each.digest}".encode()) for each in self._imports], np.int64)
        numbers = np.arange(1, len(self._start_s) + 1)
        total = _sums_over(self._first_round, self._last_round, checksums, numbers, numbers + 1)
        total += _sums_over(self._first_s, self._last_s, checksums, self._since_s, self._until_s)
        for each, checksum in zip(self._imports, checksums.tolist()):
            for from_s, until_s in json.loads(each.gaps) if each.gaps else ():
                total -= checksum * (
                    (self._since_s > from_s - each.clock_s) & (self._until_s <= until_s - each.clock_s)
                )
        # The next round's start ends this one, but that changes nothing unless a log goes on past it.
        order = np.argsort(self._first_s)
        latest_s = np.append(-math.inf, np.fmax.accumulate(self._last_s[order]))
        logged_s = latest_s[np.searchsorted(self._first_s[order], self._until_s)] + CLOCK_SLACK_S
        ends_s = np.where(logged_s > self._since_s, np.minimum(logged_s, self._until_s), 0)
        return np.column_stack([np.nan_to_num(self._start_s), total, ends_s])


def gaps_in(times_s: Sequence[float], least_s: float) -> str | None:
    """Return, as `Import.gaps`, where no time lies for so long."""
    distinct_s = np.unique(times_s)
    before = np.flatnonzero(np.diff(distinct_s) > least_s)
    return json.dumps(np.column_stack([distinct_s[before], distinct_s[before + 1]]).tolist()) if len(before) else None


def _sums_over(first: Floats, last: Floats, values: Ints, since: np.ndarray, until: np.ndarray) -> Ints:
    """Return for each [since, until) the sum of the values whose range [first, last] meets it. NaN meets none."""

    def sums_under(ends: Floats, limits: np.ndarray) -> Ints:
        order = np.argsort(ends)
        return np.append(0, np.cumsum(values[order]))[np.searchsorted(ends[order], limits)]

    return np.where(np.isnan(since), 0, sums_under(first, until) - sums_under(last, since))
