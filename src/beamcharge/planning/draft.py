"""A route under search, with the edits that keep its totals right and can be undone."""

import math
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.compiled import inlined, kernel
from beamcharge.planning.dwell import RESTING_S, Market, best_duration, deliver, gain, rate
from beamcharge.planning.schedule import Budget, charging_s
from beamcharge.site.paths import Detours, leg_m

SIZE, DRIVE, CHARGE, VALUE, PRICE, LOWEST_PRICE = range(6)


class Draft(NamedTuple):
    """`order[:SIZE]` runs from the start to the dock; `seconds` is [stop, code_word]; `level` is [sensor]."""

    order: Ints
    seconds: Floats
    level: Floats
    totals: Floats


class Changes(NamedTuple):
    """The stops whose beams were edited: `stops[1 : stops[0] + 1]`, each flagged in `listed`."""

    stops: Ints
    listed: Bools


class Rules(NamedTuple):
    """Where a charger may stop (`open` [stop]), how far places are apart, and what it may spend."""

    places: Floats
    detours: Detours
    open: Bools
    budget: Budget


def new_draft(path: Ints, seconds: Floats, level: Floats, totals: Floats, num_stops: int) -> Draft:
    """Return a draft that drives `path` and plays `seconds` [visit, code_word] between its two ends."""
    order, by_stop = np.zeros(num_stops + 2, np.int64), np.zeros((num_stops, seconds.shape[1]))
    order[: len(path)], by_stop[path[1:-1]] = path, seconds
    return Draft(order, by_stop, level.copy(), totals.copy())


@kernel
def copy_changes(source: Draft, target: Draft, changes: Changes) -> None:
    """Make `target` equal to `source`: this accepts a trial, or takes it back."""
    for stop in changes.stops[1 : changes.stops[0] + 1]:
        changes.listed[stop] = False
        for word in range(source.seconds.shape[1]):
            target.seconds[stop, word] = source.seconds[stop, word]
    changes.stops[0] = 0
    for k in range(int(source.totals[SIZE])):
        target.order[k] = source.order[k]
    for i in range(len(source.level)):
        target.level[i] = source.level[i]
    for k in range(len(source.totals)):
        target.totals[k] = source.totals[k]


@kernel
def set_beam(market: Market, draft: Draft, changes: Changes, stop: int, word: int, seconds: float) -> None:
    """Change one beam's duration."""
    more_s = seconds - draft.seconds[stop, word]
    if more_s == 0:
        return
    if not changes.listed[stop]:
        changes.stops[0] += 1
        changes.stops[changes.stops[0]], changes.listed[stop] = stop, True
    draft.totals[VALUE] += gain(market, draft.level, stop, word, more_s)
    draft.totals[CHARGE] += more_s
    deliver(market, draft.level, stop, word, more_s)
    draft.seconds[stop, word] = seconds


@inlined
def detour_m(rules: Rules, before: int, stop: int, after: int) -> float:
    """Return the extra drive for a stop between two places."""
    places, detours = rules.places, rules.detours
    return (
        leg_m(places, detours, before, stop)
        + leg_m(places, detours, stop, after)
        - leg_m(places, detours, before, after)
    )


@kernel
def insert(rules: Rules, draft: Draft, at: int, stop: int) -> None:
    """Add a stop at a position of the order."""
    order = draft.order
    draft.totals[DRIVE] += detour_m(rules, order[at - 1], stop, order[at])
    for k in range(int(draft.totals[SIZE]), at, -1):
        order[k] = order[k - 1]
    order[at] = stop
    draft.totals[SIZE] += 1


@kernel
def remove(market: Market, rules: Rules, draft: Draft, changes: Changes, at: int) -> None:
    """Drop the stop at a position of the order, with its beams."""
    order = draft.order
    for word in range(draft.seconds.shape[1]):
        set_beam(market, draft, changes, order[at], word, 0.0)
    draft.totals[DRIVE] -= detour_m(rules, order[at - 1], order[at], order[at + 1])
    draft.totals[SIZE] -= 1
    for k in range(at, int(draft.totals[SIZE])):
        order[k] = order[k + 1]


@kernel
def retune(market: Market, budget: Budget, draft: Draft, changes: Changes, stop: int, widen: bool) -> None:
    """Bring a stop's beams to their best durations; with `widen`, first take up the best word that it lacks."""
    price, most_s = draft.totals[PRICE], max(charging_s(budget, 0.0), budget.slot_s)
    best_word, best_rate = -1, price
    for word in range(draft.seconds.shape[1] if widen else 0):
        if draft.seconds[stop, word] == 0:
            earns = rate(market, draft.level, stop, word, 0.0, -1) - market.toll[stop]
            if earns > best_rate:
                best_word, best_rate = word, earns
    for word in range(draft.seconds.shape[1]):
        now_s = draft.seconds[stop, word]
        if now_s > 0 or word == best_word:
            guess_s = now_s if now_s > RESTING_S else draft.totals[CHARGE] / draft.totals[SIZE] / 4
            seconds = best_duration(market, draft.level, stop, word, now_s, guess_s, price, budget.slot_s, most_s)
            set_beam(market, draft, changes, stop, word, max(seconds, RESTING_S))


@kernel
def drop_resting(market: Market, rules: Rules, draft: Draft, changes: Changes, first: int, last: int) -> None:
    """Clear beams that are not worth playing, and stops left with none, from positions `first` to `last`."""
    for at in range(min(last, int(draft.totals[SIZE]) - 2), max(first, 1) - 1, -1):
        stop, idle = draft.order[at], True
        for word in range(draft.seconds.shape[1]):
            if draft.seconds[stop, word] > 2 * RESTING_S:
                idle = False
            elif draft.seconds[stop, word] > 0:
                set_beam(market, draft, changes, stop, word, 0.0)
        if idle:
            remove(market, rules, draft, changes, at)


@kernel
def overrun(budget: Budget, draft: Draft) -> float:
    """Return the charging time beyond what the budget leaves, as a share of the whole budget."""
    return (draft.totals[CHARGE] - charging_s(budget, draft.totals[DRIVE])) / charging_s(budget, 0.0)


@kernel
def rebalance(market: Market, rules: Rules, draft: Draft, changes: Changes) -> None:
    """Find the price of time at which the beams just fill the budget, and make them fill it."""
    budget, totals = rules.budget, draft.totals
    low, high, at_low, at_high, step = -1.0, -1.0, 0.0, 0.0, 0.0
    for _ in range(14):
        for at in range(1, int(totals[SIZE]) - 1):
            retune(market, budget, draft, changes, draft.order[at], False)
        over, price = overrun(budget, draft), totals[PRICE]
        if abs(over) < 4e-3 or totals[SIZE] == 2 or (over < 0 and price <= totals[LOWEST_PRICE]):
            break
        if over > 0:
            low, at_low = price, over
        else:
            high, at_high = price, over
        if low < 0 or high < 0:
            step = max(2.5 * step, min(0.4 * abs(over), 0.5))
            totals[PRICE] = max(price * math.exp(math.copysign(min(step, 4.0), over)), totals[LOWEST_PRICE])
        else:
            totals[PRICE] = low * (high / low) ** min(max(at_low / (at_low - at_high), 0.1), 0.9)
    drop_resting(market, rules, draft, changes, 1, int(totals[SIZE]))
    stretch = charging_s(budget, totals[DRIVE]) / max(totals[CHARGE], RESTING_S)
    if stretch > 0 and (stretch < 1 or totals[PRICE] > totals[LOWEST_PRICE]):
        for stop in draft.order[1 : int(totals[SIZE]) - 1]:
            for word in range(draft.seconds.shape[1]):
                if draft.seconds[stop, word] > 0:
                    set_beam(market, draft, changes, stop, word, draft.seconds[stop, word] * stretch)
