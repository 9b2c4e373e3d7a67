"""How long to play each beam of a route, given a price on time.

These kernels see each sensor through a few numbers (see `demand.py`), so a change to one beam touches only the
sensors linked to its stop.
"""

import math
from typing import NamedTuple

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import inlined, kernel
from beamcharge.planning.utility import Curve, slope, worth

SCALE, TOP, WEIGHT, NEED, BONUS = range(5)
RESTING_S = 1e-9  # a beam that is not worth playing now, but may be at another price


class Market(NamedTuple):
    """The harvest table and what energy is worth.

    `terms` is [sensor, (SCALE, TOP, WEIGHT, NEED, BONUS)]: level per joule; the highest level that can be left at
    the deadline; the utility's weight; and a level below which each unit missing costs BONUS more.
    `toll` [stop] is what a second there costs on top of the price, by bringing earlier visits forward.
    """

    first: Ints
    sensor: Ints
    power_w: Floats
    terms: Floats
    curve: Curve
    toll: Floats


@inlined
def _value(terms: Floats, curve: Curve, i: int, level: float) -> float:
    held = worth(curve, min(max(level, 0.0), terms[i, TOP]))
    return terms[i, WEIGHT] * held + terms[i, BONUS] * min(level - terms[i, NEED], 0.0)


@kernel
def gain(market: Market, level: Floats, stop: int, word: int, seconds: float) -> float:
    """Return the change in value from playing a beam this much longer (or shorter)."""
    first, last, terms, total = market.first[stop], market.first[stop + 1], market.terms, 0.0
    row, sensors = market.power_w[word, first:last], market.sensor[first:last]
    for k in range(len(row)):
        i = sensors[k]
        after = level[i] + seconds * row[k] * terms[i, SCALE]
        total += _value(terms, market.curve, i, after) - _value(terms, market.curve, i, level[i])
    return total - market.toll[stop] * seconds


@kernel
def deliver(market: Market, level: Floats, stop: int, word: int, seconds: float) -> None:
    """Raise the levels by this much more of a beam."""
    for link in range(market.first[stop], market.first[stop + 1]):
        i = market.sensor[link]
        level[i] += seconds * market.power_w[word, link] * market.terms[i, SCALE]


@kernel
def rate(market: Market, level: Floats, stop: int, word: int, seconds: float, lead: int) -> float:
    """Return the value of one more second, after this many more.

    Energy that only delays an empty battery is worth nothing, except for `lead`, which is charged past that point.
    """
    first, last, terms, total = market.first[stop], market.first[stop + 1], market.terms, 0.0
    row, sensors = market.power_w[word, first:last], market.sensor[first:last]
    for k in range(len(row)):
        i = sensors[k]
        rise = row[k] * terms[i, SCALE]
        after = level[i] + seconds * rise
        marginal = terms[i, WEIGHT] * slope(market.curve, min(max(after, 1e-6), 1.0))
        marginal = marginal if (after < terms[i, TOP]) & ((after >= 0) | (i == lead)) else 0.0
        total += rise * (marginal + (terms[i, BONUS] if after < terms[i, NEED] else 0.0))
    return total


@kernel
def lead_sensor(market: Market, stop: int, word: int) -> int:
    """Return the sensor that a beam serves most, or -1."""
    lead, most = -1, 0.0
    for link in range(market.first[stop], market.first[stop + 1]):
        if market.power_w[word, link] > most:
            lead, most = market.sensor[link], market.power_w[word, link]
    return lead


@kernel
def best_duration(
    market: Market, level: Floats, stop: int, word: int, now_s: float, guess_s: float, price: float, least_s: float,
    most_s: float,
) -> float:  # fmt: skip
    """Return the duration, zero or from `least_s` to `most_s`, at which a beam's last second just earns the price.

    The root is sought in (price / rate)^2, which is a straight line for one sensor and a square-root utility.
    """
    lead, seconds = lead_sensor(market, stop, word), min(max(guess_s, least_s), most_s)
    low, high, at_low, at_high, step = -1.0, -1.0, 0.0, 0.0, 0.1
    for turn in range(24):
        miss = (
            min((price + market.toll[stop]) / max(rate(market, level, stop, word, seconds - now_s, lead), 1e-300), 3.0)
            ** 2
            - 1
        )
        if miss < 0:
            low, at_low = seconds, miss
        else:
            high, at_high = seconds, miss
        if abs(miss) < 2e-3 or low >= most_s or 0 <= high <= least_s:
            break
        if low < 0 or high < 0:
            step = max(3 * step, 3 * abs(miss))
            seconds = min(seconds * (1 + step), most_s) if high < 0 else max(seconds / (1 + step), least_s)
        elif high - low < 4e-3 * high:
            seconds = high
            break
        else:
            seconds = (
                (low + high) / 2
                if turn % 3 == 2
                else low + (high - low) * min(max(at_low / (at_low - at_high), 0.05), 0.95)
            )
    if seconds > least_s and lead >= 0:
        first = market.first[stop]
        lead_link = first + (lead if market.first[stop + 1] - first == len(level) else 0)
        while market.sensor[lead_link] != lead:
            lead_link += 1
        if level[lead] >= now_s * market.power_w[word, lead_link] * market.terms[lead, SCALE]:
            return seconds  # concave from the first second, so surely better than nothing
    earned = gain(market, level, stop, word, seconds - now_s) - gain(market, level, stop, word, -now_s)
    return seconds if earned > price * seconds else 0.0


@kernel
def settle_slots(market: Market, level: Floats, beams: Ints, slot_s: float, spare: int, margins: Floats) -> None:
    """Hand out `spare` slots (or take them back) by marginal value, then move single slots while that pays.

    `beams` is [(stop, code word, slots, least slots), beam]; `margins` is scratch [2, beam].
    """
    stop, word, slots, least, gains, losses = beams[0], beams[1], beams[2], beams[3], margins[0], margins[1]
    gains[:] = math.inf
    losses[:] = math.inf
    for _ in range(abs(spare) + 2 * len(stop) + 50):
        giver = -1
        if spare <= 0:
            giver = _best_change(market, level, beams, -slot_s, losses)
            if giver < 0:
                return
            deliver(market, level, stop[giver], word[giver], -slot_s)
            slots[giver] -= 1
            gains[giver], spare = math.inf, spare + 1
        if spare > 0:
            taker = _best_change(market, level, beams, slot_s, gains)
            if giver >= 0 and gains[taker] <= -losses[giver] * (1 + 1e-9) + 1e-15:
                taker = giver
            deliver(market, level, stop[taker], word[taker], slot_s)
            slots[taker] += 1
            losses[taker], spare = math.inf, spare - 1
            if taker == giver and slots[taker] > least[taker]:
                return


@kernel
def _best_change(market: Market, level: Floats, beams: Ints, seconds: float, known: Floats) -> int:
    """Return the beam that gains most (or loses least) by this change, refreshing `known` gains as needed."""
    for b in range(len(known)):
        if seconds < 0 and beams[2, b] <= beams[3, b]:
            known[b] = -math.inf
        elif known[b] == math.inf:
            known[b] = gain(market, level, beams[0, b], beams[1, b], seconds)
    while True:
        best = int(known.argmax())
        if known[best] == -math.inf:
            return -1
        stale, known[best] = known[best], gain(market, level, beams[0, best], beams[1, best], seconds)
        if known[best] >= stale:
            return best
