"""Rows whose time cannot be right, as from a clock that failed to sync."""

import math
from collections.abc import Iterable

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.campaign.storage.entries import Span

_LEAST_BREAK_S = 6 * 3600.0
_BREAK_SPANS = 3.0
"""A log is broken where nothing is dated for this many times the length of its main part, and `_LEAST_BREAK_S`."""

_FEW = 0.1  # a part with under this share of the rows is no second log
_FAR_S = 365 * 86_400.0


def are_stray(times_s: Floats, spans: Iterable[Span], started_s: float | None) -> Bools:
    """Return which Unix times [row] lie apart from both the rest of their log and every round.

    `started_s` is a round's start that the record does not have yet.
    """
    rounds = [(span.start_s, span.period_s) for span in spans if not math.isnan(span.start_s)]
    rounds += [] if started_s is None else [(started_s, _LEAST_BREAK_S)]
    if not rounds:
        return np.zeros(len(times_s), bool)
    starts_s, periods_s = np.transpose(rounds)
    is_stray = (times_s < starts_s.min() - _FAR_S) | (times_s > starts_s.max() + _FAR_S)

    given_s = np.sort(times_s[np.isfinite(times_s) & ~is_stray])
    if not len(given_s):
        return is_stray
    first_s, last_s = np.quantile(given_s, [_FEW, 1 - _FEW], method="nearest")
    break_s = max(_BREAK_SPANS * (last_s - first_s), _LEAST_BREAK_S)
    for part_s in np.split(given_s, np.flatnonzero(np.diff(given_s) > break_s) + 1):
        meets_a_round = ((part_s[0] < starts_s + 2 * periods_s) & (part_s[-1] >= starts_s - periods_s)).any()
        if len(part_s) <= _FEW * len(given_s) and not meets_a_round:
            is_stray |= (times_s >= part_s[0]) & (times_s <= part_s[-1])
    return is_stray
