"""How long to play each beam of a route, given a price on time.

These kernels see each sensor through a few numbers (see `values.py`), so a change to one beam touches only the sensors
linked to its stop. A beam is best played until its last second earns just what a second costs.
"""

import math

from beamcharge.arrays import Floats
from beamcharge.compiled import inlined, subroutine
from beamcharge.geometry.motion import leg_s
from beamcharge.planners.search.priced.state import EnergyValues, Search, marginal_price, overrun_s, time_cost
from beamcharge.planners.search.route_state import remove
from beamcharge.rounds.budget import charging_s, slots_beside
from beamcharge.rounds.objectives import level_slope, level_value

_MOST_ROOT_STEPS = 24
_ROOT_TOLERANCE = 4e-3
_FEW_SLOTS = 40  # up to here, whether a duration is rounded up or down is worth finding out


@subroutine
def gain(values: EnergyValues, level: Floats, stop: int, word: int, seconds: float) -> float:
    """Return the change in value from playing a beam this much longer, or shorter."""
    first = values.links.first[stop]
    end = values.links.first[stop + 1]
    harvest_w = values.harvest_w[word, first:end]
    sensors = values.links.sensor[first:end]
    total = (values.spill[word, stop] - values.delay_cost[stop]) * seconds
    for k in range(len(sensors)):
        i = sensors[k]
        after = level[i] + seconds * harvest_w[k] * values.per_joule[i]
        total += level_value(values.terms[i], values.curve, after) - level_value(
            values.terms[i], values.curve, level[i]
        )
    return total


@subroutine
def rate(values: EnergyValues, level: Floats, stop: int, word: int, seconds: float, lead: int) -> float:
    """Return the value of one more second of a beam, after this many more, before the cost of any delay.

    Energy that only delays an empty battery is worth nothing, except for `lead`, which is charged past that point.
    """
    first = values.links.first[stop]
    end = values.links.first[stop + 1]
    harvest_w = values.harvest_w[word, first:end]
    sensors = values.links.sensor[first:end]
    total = values.spill[word, stop]
    for k in range(len(sensors)):
        i = sensors[k]
        rise = harvest_w[k] * values.per_joule[i]
        total += rise * level_slope(values.terms[i], values.curve, level[i] + seconds * rise, i == lead)
    return total


@subroutine
def lead_sensor(values: EnergyValues, stop: int, word: int) -> int:
    """Return the sensor that a beam serves most, or -1."""
    lead = -1
    most_w = 0.0
    for link in range(values.links.first[stop], values.links.first[stop + 1]):
        if values.harvest_w[word, link] > most_w:
            lead = int(values.links.sensor[link])
            most_w = values.harvest_w[word, link]
    return lead


@subroutine
def set_slots(search: Search, at: int, slots: int) -> None:
    """Change the duration of the trial's beam at a position."""
    values = search.values
    state = search.trial
    beam = state.beams[at]
    if slots == beam.slots:
        return
    seconds = (slots - beam.slots) * search.budget.slot_s
    state.totals.value += gain(values, state.level, beam.stop, beam.word, seconds)
    state.totals.slots += slots - beam.slots
    beam.slots = slots
    for link in range(values.links.first[beam.stop], values.links.first[beam.stop + 1]):
        i = values.links.sensor[link]
        state.level[i] += seconds * values.harvest_w[beam.word, link] * values.per_joule[i]


@subroutine
def profit(search: Search, stop: int, word: int, more_slots: int, more_drive_s: float) -> float:
    """Return the change in the trial's score from more slots of a beam, and more driving for its sake."""
    seconds = more_slots * search.budget.slot_s
    totals = search.trial.totals
    earned = gain(search.values, search.trial.level, stop, word, seconds)
    earned -= search.values.delay_cost[stop] * more_drive_s
    cost = time_cost(search.pricing, overrun_s(search.budget, totals, more_drive_s) + seconds)
    cost -= time_cost(search.pricing, overrun_s(search.budget, totals, 0.0))
    return earned - search.pricing.markup * cost


@subroutine
def best_slots(search: Search, stop: int, word: int, now: int, guess: float, more_drive_s: float) -> int:
    """Return the best duration, of at least one slot, for a beam that `now` has so many.

    The root is sought in (cost / rate)^2 - 1, which is a straight line for one sensor and a square-root utility.
    """
    values = search.values
    slot_s = search.budget.slot_s
    lead = lead_sensor(values, stop, word)
    over_s = overrun_s(search.budget, search.trial.totals, more_drive_s)
    most = max(charging_s(search.budget, 0.0) / slot_s, 1.0)
    slots = min(max(guess, 1.0), most)
    low = high = -1.0  # the root lies between these, once both are known
    miss_at_low = miss_at_high = 0.0
    stride = 0.1
    for step in range(_MOST_ROOT_STEPS):
        more_s = (slots - now) * slot_s
        cost = marginal_price(search.pricing, over_s + more_s) + values.delay_cost[stop]
        ratio = min(cost / max(rate(values, search.trial.level, stop, word, more_s, lead), 1e-300), 3.0)
        miss = ratio * ratio - 1
        if miss < 0:
            low = slots
            miss_at_low = miss
        else:
            high = slots
            miss_at_high = miss
        if abs(miss) < _ROOT_TOLERANCE / 2 or low >= most or 0 <= high <= 1:
            break
        if low < 0 or high < 0:
            stride = max(3 * stride, 3 * abs(miss))
            slots = min(slots * (1 + stride), most) if high < 0 else max(slots / (1 + stride), 1.0)
        elif high - low < max(_ROOT_TOLERANCE * high, 0.5):
            slots = (low + high) / 2
            break
        else:
            # The secant, with a bisection now and then, since a battery that fills puts a step in the rate.
            share = 0.5 if step % 2 else min(max(miss_at_low / (miss_at_low - miss_at_high), 0.05), 0.95)
            slots = low + (high - low) * share
    whole = int(slots)
    if slots > _FEW_SLOTS or whole == slots:
        return int(min(slots + 0.5, most))
    longer_pays = profit(search, stop, word, whole + 1 - now, more_drive_s) > profit(
        search, stop, word, whole - now, more_drive_s
    )
    return whole + longer_pays


@subroutine
def saved_drive_s(search: Search, at: int) -> float:
    """Return the driving that the trial would save without the beam at a position."""
    beams = search.trial.beams
    return beams[at].leg_s + beams[at + 1].leg_s - leg_s(search.legs, beams[at - 1].stop, beams[at + 1].stop)


@subroutine
def drop(search: Search, first: int, end: int) -> None:
    """Take the trial's beams from position `first` up to `end` out, with their energy."""
    for at in range(first, end):
        set_slots(search, at, 0)
    remove(search.legs, search.trial, first, end)


@subroutine
def retune(search: Search, at: int, counts_detour: bool) -> None:
    """Give a beam its best duration, and drop it if it does not pay for its time, or for that and its detour."""
    beam = search.trial.beams[at]
    slots = best_slots(search, beam.stop, beam.word, beam.slots, float(beam.slots), 0.0)
    set_slots(search, at, max(slots, beam.least_slots))
    if beam.least_slots == 0:
        saved_s = saved_drive_s(search, at) if counts_detour else 0.0
        if profit(search, beam.stop, beam.word, -beam.slots, -saved_s) >= 0:
            drop(search, at, at + 1)


@inlined
def _spare_slots(search: Search) -> int:
    totals = search.trial.totals
    return slots_beside(search.budget, totals.drive_s) - totals.slots


@subroutine
def fit_budget(search: Search) -> None:
    """Make the trial fit exactly: take slots where they lose least, or add them where they gain most."""
    state = search.trial
    slot_s = search.budget.slot_s
    may_add = True
    while state.totals.size > 2:
        spare = _spare_slots(search)
        if spare == 0 or (spare > 0 and not may_add):
            return
        best_at = 0
        best_change = 0
        best_rate = search.pricing.least_price if spare > 0 else -math.inf
        for at in range(1, state.totals.size - 1):
            beam = state.beams[at]
            # Steps that are small beside both the beam and what is left to do lose nothing to slot-by-slot ones.
            count = max(min(abs(spare) // 4, beam.slots // 8), 1)
            change = count if spare > 0 else -count
            if beam.slots + change < beam.least_slots:
                continue
            seconds = count * slot_s + (saved_drive_s(search, at) if beam.slots + change == 0 else 0.0)
            earned = gain(search.values, state.level, beam.stop, beam.word, change * slot_s)
            if earned > best_rate * seconds:
                best_at = at
                best_change = change
                best_rate = earned / seconds
        if best_at == 0:
            return
        slots = state.beams[best_at].slots + best_change
        if slots > 0:
            set_slots(search, best_at, slots)
        else:
            drop(search, best_at, best_at + 1)
        # Only the driving of a dropped beam can leave slots over after some were taken.
        may_add = spare > 0 or slots == 0
