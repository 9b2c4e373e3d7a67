"""The paper's greedy algorithms on a dense table: GUA, exact and lazy, and the baseline GMQ.

Gains only fall as batteries fill, so an old gain is a bound on the present one, and a heap of old gains finds the
best policy after few evaluations. A table with an exploration bonus defeats that: every row has a high floor, and
all gains fall together. So rows are put in tiers by their least entry, and each tier's heap is keyed on the gain
over a flat row at the tier's floor. By concavity that difference also only falls, so the picks stay exact.
"""

import math

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import kernel
from beamcharge.planning.heap import sift_down
from beamcharge.planning.utility import SAMPLED, Curve, slope, worth

_NUM_TIERS = 26
_TIERS_PER_OCTAVE = 6


def greedy_picks(power: Floats, level: Floats, scale: Floats, weight: Floats, curve: Curve, num_slots: int) -> Ints:
    """Return GUA's policy for each slot.

    Args:
        power: [policy, sensor], not negative.
        level: each battery's level at the deadline if it is not charged.
        scale: the rise in level for one unit of `power` in one slot.

    Once nothing gains, all policies tie; the picks so far are then repeated, which also makes up for drain.
    """
    rows, picks = len(power), np.zeros(num_slots, np.int64)
    state = np.stack([np.minimum(level, 1), scale, weight, np.zeros_like(level), np.zeros_like(level)])
    made = _lazy_greedy(
        power,
        state,
        curve,
        np.empty((3, rows)),
        np.empty((2, rows), np.int64),
        np.zeros((2, _NUM_TIERS + 1), np.int64),
        np.empty((2, _NUM_TIERS)),
        np.empty(len(level), power.dtype),
        picks,
    )
    return np.resize(picks[: max(made, 1)], num_slots)


def max_energy_picks(power: Floats, room: Floats, num_slots: int) -> Ints:
    """Return GMQ's policy for each slot: the most energy that fits in the `room` [sensor] left in the batteries."""
    linear = Curve(SAMPLED, np.array([0.0, 1.0]))
    size = np.maximum(room, 1e-300)
    return greedy_picks(power, np.where(room > 0, 0.0, 1.0), 1 / np.where(room > 0, size, 1), size, linear, num_slots)


@kernel
def _gain(row: Floats, state: Floats, curve: Curve) -> float:
    level, scale, weight, before, total = state[0], state[1], state[2], state[3], 0.0
    for i in range(len(row)):
        total += weight[i] * (worth(curve, min(level[i] + row[i] * scale[i], 1.0)) - before[i])
    return total


@kernel
def _least(row: Floats) -> float:
    least = row[0]
    for i in range(len(row)):
        least = min(least, row[i])
    return least


@kernel
def _build_heaps(
    power: Floats, state: Floats, curve: Curve, reals: Floats, ints: Ints, first: Ints, floors: Floats
) -> None:
    """Fill each tier's heap with first-order bounds, which cost one product a row."""
    keys, linear, least, rows, tier, price = reals[0], reals[1], reals[2], ints[0], ints[1], state[4]
    total_price = highest = best = 0.0
    for i in range(len(price)):
        state[3, i] = worth(curve, state[0, i])
        price[i] = (
            state[2, i]
            * state[1, i]
            * (0.0 if state[0, i] >= 1 else slope(curve, state[0, i]) if state[0, i] > 1e-12 else 1e150)
        )
        total_price += price[i]
    for j in range(len(power)):
        value = 0.0
        for i in range(len(price)):
            value += price[i] * power[j, i]
        linear[j], best = value, max(best, value)
    tiered = False  # tiers only add speed, so a sample of the rows decides whether to make them
    for j in range(0, len(power), len(power) // 61 + 1):
        tiered |= _least(power[j]) * total_price >= 0.02 * best
    for j in range(len(power) if tiered else 0):
        least[j] = _least(power[j])
        highest = max(highest, least[j])
    floors[:] = math.inf if tiered else 0.0
    first[0, _NUM_TIERS] = 0 if tiered else len(power)
    for j in range(len(power) if tiered else 0):
        if least[j] * total_price < 0.02 * best:
            tier[j], least[j] = _NUM_TIERS - 1, 0.0
        else:
            steps = _TIERS_PER_OCTAVE * math.log2(highest / least[j]) if least[j] < highest else 0.0
            tier[j] = math.ceil(min(steps, _NUM_TIERS - 1))
        floors[tier[j]] = min(floors[tier[j]], least[j])
        first[0, tier[j] + 1] += 1
    for t in range(_NUM_TIERS):
        first[0, t + 1] += first[0, t]
        first[1, t] = first[0, t]
    for j in range(len(power)):
        if tiered:
            at = first[1, tier[j]]
            keys[at], rows[at] = linear[j] * (1 + 1e-14) - floors[tier[j]] * total_price, j
            first[1, tier[j]] += 1
        else:
            keys[j], rows[j] = linear[j] * (1 + 1e-14), j
    for t in range(_NUM_TIERS):
        tier_keys, tier_rows = keys[first[0, t] : first[0, t + 1]], rows[first[0, t] : first[0, t + 1]]
        for at in range(len(tier_keys) // 2 - 1, -1, -1):
            sift_down(tier_keys, tier_rows, at)


@kernel
def _lazy_greedy(
    power: Floats, state: Floats, curve: Curve, reals: Floats, ints: Ints, first: Ints, tiers: Floats, flat: Floats,
    picks: Ints,
) -> int:  # fmt: skip
    """Fill `picks`, and return how many gained anything. `state` is [(level, scale, weight, worth, spare), sensor]."""
    floors, floor_gain = tiers[0], tiers[1]
    _build_heaps(power, state, curve, reals, ints, first, floors)
    floor_gain[:] = math.inf
    leader = 0
    for slot in range(len(picks)):
        best, bar, pick, start = 0.0, 0.0, -1, leader
        for turn in range(_NUM_TIERS):
            t = start + turn if start + turn < _NUM_TIERS else start + turn - _NUM_TIERS
            if first[0, t] == first[0, t + 1] or reals[0, first[0, t]] + floor_gain[t] <= bar:
                continue
            keys, rows = reals[0, first[0, t] : first[0, t + 1]], ints[0, first[0, t] : first[0, t + 1]]
            flat[:] = floors[t]
            floor_gain[t] = _gain(flat, state, curve) if floors[t] > 0 else 0.0
            while keys[0] + floor_gain[t] > bar:
                gain = _gain(power[rows[0]], state, curve)
                if gain > best:
                    best, pick, leader = gain, rows[0], t
                keys[0] = gain - floor_gain[t]
                bar = max(bar, best * (1 + 1e-12), keys[0] + floor_gain[t])
                sift_down(keys, rows, 0)
        if pick < 0:
            return slot
        picks[slot] = pick
        for i in range(power.shape[1]):
            state[0, i] = min(state[0, i] + power[pick, i] * state[1, i], 1.0)
            state[3, i] = worth(curve, state[0, i])
    return len(picks)
