"""The paper's greedy algorithms on a dense table: GUA, exact and lazy, and the baseline GMQ.

Gains only fall as batteries fill, so an old gain is a bound on the present one, and a heap of old gains finds the
best policy after few evaluations (Minoux's lazy greedy). A table with an exploration bonus defeats that: every row has
a high floor, and all gains fall together. So rows are put in tiers by their least entry, and each tier's heap is keyed
on the gain over a flat row at the tier's floor. By concavity that difference also only falls, so the picks stay exact.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import by_reference, inlined, kernel, subroutine
from beamcharge.errors import InputError
from beamcharge.rounds.utility import SAMPLED, UtilityCurve, slope, worth

Ties = Literal["repeat", "random"]
"""What is played once no policy gains anything, which the paper leaves open: the picks so far again, or any policy."""

# Tiers only add speed, so these numbers never change a pick.
_NUM_TIERS = 26
_TIERS_PER_OCTAVE = 6
_LEAST_FLOOR = 0.02  # a floor that is worth less than this share of the best row is not worth a tier
_NUM_SAMPLED_ROWS = 61  # these decide whether tiers are made at all


class _Batteries(NamedTuple):
    """Arrays [sensor]. `worth` is the utility of `level`, and `price` its slope per unit of power."""

    level: Floats
    scale: Floats
    weight: Floats
    worth: Floats
    price: Floats
    curve: UtilityCurve


class _Heaps(NamedTuple):
    """One max-heap a tier: tier t has `key` and `row` from `first[t]` to `first[t + 1]`. The rest is scratch."""

    key: Floats
    row: Ints
    first: Ints
    floor: Floats  # [tier], its rows' least entry
    floor_gain: Floats  # [tier], a bound on the gain of a flat row at that floor
    filled_to: Ints  # [tier]
    first_order_gain: Floats  # [policy]
    least: Floats  # [policy]
    tier: Ints  # [policy]
    flat_row: Floats  # [sensor]


def greedy_picks(
    power: Floats, level: Floats, scale: Floats, weight: Floats, curve: UtilityCurve, num_slots: int
) -> Ints:
    """Return GUA's policy for each slot, up to the first slot in which nothing gains.

    Args:
        power: [policy, sensor], not negative.
        level: each battery's level at the deadline if it is not charged.
        scale: the rise in each level for one unit of `power` in one slot.
        weight: a factor on each sensor's utility.
    """
    num_policies, num_sensors = power.shape
    batteries = _Batteries(
        level=np.minimum(level, 1.0, dtype=float),
        scale=np.array(scale, float),
        weight=np.array(weight, float),
        worth=np.empty(num_sensors),
        price=np.empty(num_sensors),
        curve=curve,
    )
    heaps = _Heaps(
        key=np.empty(num_policies),
        row=np.empty(num_policies, np.int64),
        first=np.zeros(_NUM_TIERS + 1, np.int64),
        floor=np.zeros(_NUM_TIERS),
        floor_gain=np.full(_NUM_TIERS, np.inf),
        filled_to=np.zeros(_NUM_TIERS, np.int64),
        first_order_gain=np.empty(num_policies),
        least=np.empty(num_policies),
        tier=np.empty(num_policies, np.int64),
        flat_row=np.empty(num_sensors, power.dtype),
    )
    picks = np.zeros(num_slots, np.int64)
    return picks[: _pick_all(power, batteries, heaps, picks)]


def max_energy_picks(power: Floats, room: Floats, num_slots: int) -> Ints:
    """Return GMQ's picks: the most energy that fits in the `room` [sensor] left in the batteries."""
    linear = UtilityCurve(SAMPLED, np.array([0.0, 1.0]))
    is_full = room <= 0
    scale = 1 / np.where(is_full, 1, room)
    return greedy_picks(power, is_full.astype(float), scale, np.maximum(room, 1e-300), linear, num_slots)


def check_ties(ties: str) -> None:
    """Raise InputError unless `ties` is one of Ties."""
    if ties not in ("repeat", "random"):
        raise InputError(f"ties = {ties!r}: expected 'repeat' or 'random'")


def filled_up(picks: Ints, num_slots: int, num_policies: int, ties: Ties, rng: np.random.Generator) -> Ints:
    """Return a policy for every slot. Repeating makes up for drain; drawing at random explores."""
    if ties == "random":
        return np.append(picks, rng.integers(num_policies, size=num_slots - len(picks)))
    return np.resize(picks, num_slots)


@inlined
def _sift_down(keys: Floats, rows: Ints, at: int) -> None:
    """Restore a max-heap after the key at `at` was lowered."""
    key = keys[at]
    row = rows[at]
    while 2 * at + 1 < len(keys):
        child = 2 * at + 1
        child += keys[min(child + 1, len(keys) - 1)] > keys[child]
        if keys[child] <= key:
            break
        keys[at] = keys[child]
        rows[at] = rows[child]
        at = child
    keys[at] = key
    rows[at] = row


@subroutine
def _gain(row: Floats, batteries: _Batteries) -> float:
    total = 0.0
    for i in range(len(row)):
        after = min(batteries.level[i] + row[i] * batteries.scale[i], 1.0)
        total += batteries.weight[i] * (worth(batteries.curve, after) - batteries.worth[i])
    return total


@inlined
def _least(row: Floats) -> float:
    least = row[0]
    for i in range(len(row)):
        least = min(least, row[i])
    return least


@subroutine
def _bound_gains(power: Floats, batteries: _Batteries, first_order_gain: Floats) -> tuple[float, float]:
    """Bound each row's gain by its tangent. Return the greatest such bound, and that of a row of ones."""
    price = batteries.price
    flat_gain = 0.0
    for i in range(len(price)):
        level = batteries.level[i]
        steepness = 0.0 if level >= 1 else slope(batteries.curve, level) if level > 1e-12 else 1e150
        batteries.worth[i] = worth(batteries.curve, level)
        price[i] = batteries.weight[i] * batteries.scale[i] * steepness
        flat_gain += price[i]
    best = 0.0
    for policy in range(len(power)):
        gain = 0.0
        for i in range(len(price)):
            gain += price[i] * power[policy, i]
        first_order_gain[policy] = gain * (1 + 1e-14)
        best = max(best, gain)
    return best, flat_gain


@subroutine
def _assign_tiers(power: Floats, heaps: _Heaps, least_floor: float) -> None:
    """Sort the rows into tiers by their least entry. Those with no floor to speak of go in the last."""
    highest = 0.0
    for policy in range(len(power)):
        heaps.least[policy] = _least(power[policy])
        highest = max(highest, heaps.least[policy])
    for tier in range(_NUM_TIERS):
        heaps.floor[tier] = math.inf
    for policy in range(len(power)):
        least = heaps.least[policy] if heaps.least[policy] >= least_floor else 0.0
        octaves = math.log2(highest / least) if least > 0 else math.inf
        tier = math.ceil(min(_TIERS_PER_OCTAVE * octaves, _NUM_TIERS - 1))
        heaps.tier[policy] = tier
        heaps.floor[tier] = min(heaps.floor[tier], least)
        heaps.first[tier + 1] += 1
    for tier in range(_NUM_TIERS):
        heaps.first[tier + 1] += heaps.first[tier]
        heaps.filled_to[tier] = heaps.first[tier]


@subroutine
def _build_heaps(power: Floats, batteries: _Batteries, heaps: _Heaps) -> None:
    best, flat_gain = _bound_gains(power, batteries, heaps.first_order_gain)
    least_floor = _LEAST_FLOOR * best / flat_gain
    is_tiered = False
    for policy in range(0, len(power), len(power) // _NUM_SAMPLED_ROWS + 1):
        is_tiered |= _least(power[policy]) >= least_floor
    if is_tiered:
        _assign_tiers(power, heaps, least_floor)
        for policy in range(len(power)):
            tier = heaps.tier[policy]
            heaps.key[heaps.filled_to[tier]] = heaps.first_order_gain[policy] - heaps.floor[tier] * flat_gain
            heaps.row[heaps.filled_to[tier]] = policy
            heaps.filled_to[tier] += 1
    else:
        heaps.first[_NUM_TIERS] = len(power)
        for policy in range(len(power)):
            heaps.key[policy] = heaps.first_order_gain[policy]
            heaps.row[policy] = policy
    for tier in range(_NUM_TIERS):
        keys = heaps.key[heaps.first[tier] : heaps.first[tier + 1]]
        rows = heaps.row[heaps.first[tier] : heaps.first[tier + 1]]
        for at in range(len(keys) // 2 - 1, -1, -1):
            _sift_down(keys, rows, at)


@inlined
def _pick_best(power: Floats, batteries: _Batteries, heaps: _Heaps, first_tier: int) -> tuple[int, int]:
    """Return the policy that gains most and its tier; -1 if none gains. The last winner's tier is tried first."""
    best_gain = 0.0
    best_policy = -1
    best_tier = first_tier
    bar = 0.0  # no row whose bound is at most this can win
    for turn in range(_NUM_TIERS):
        tier = first_tier + turn if first_tier + turn < _NUM_TIERS else first_tier + turn - _NUM_TIERS
        first = heaps.first[tier]
        end = heaps.first[tier + 1]
        if first == end or heaps.key[first] + heaps.floor_gain[tier] <= bar:
            continue
        floor_gain = 0.0
        if heaps.floor[tier] > 0:
            for i in range(len(heaps.flat_row)):
                heaps.flat_row[i] = heaps.floor[tier]
            floor_gain = _gain(heaps.flat_row, batteries)
        heaps.floor_gain[tier] = floor_gain
        keys = heaps.key[first:end]
        rows = heaps.row[first:end]
        while keys[0] + floor_gain > bar:
            gain = _gain(power[rows[0]], batteries)
            if gain > best_gain:
                best_gain = gain
                best_policy = rows[0]
                best_tier = tier
            keys[0] = gain - floor_gain
            bar = max(bar, best_gain * (1 + 1e-12), keys[0] + floor_gain)
            _sift_down(keys, rows, 0)
    return best_policy, best_tier


@kernel
def _pick_all(power: Floats, given_batteries: _Batteries, given_heaps: _Heaps, picks: Ints) -> int:
    """Fill `picks`, and return how many gained anything."""
    batteries = by_reference(given_batteries)
    heaps = by_reference(given_heaps)
    _build_heaps(power, batteries, heaps)
    tier = 0
    for slot in range(len(picks)):
        policy, tier = _pick_best(power, batteries, heaps, tier)
        if policy < 0:
            return slot
        picks[slot] = policy
        for i in range(power.shape[1]):
            batteries.level[i] = min(batteries.level[i] + power[policy, i] * batteries.scale[i], 1.0)
            batteries.worth[i] = worth(batteries.curve, batteries.level[i])
    return len(picks)
