"""The paper's problem on bare arrays, with the channel known: GUA, GMQ and the upper bound."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from beamcharge.arrays import Floats, Ints
from beamcharge.bounds.relaxation import Bound, Relaxation
from beamcharge.errors import MAX_SLOTS, InputError, check_limit
from beamcharge.planners.paper.lazy_greedy import Ties, check_ties, filled_up, greedy_picks, max_energy_picks
from beamcharge.radio.links import Links
from beamcharge.rounds.utility import Utility, UtilityCurve, curve_of, site_weights, utility_gain

_INFINITY_BITS = 0x7FF << 52


@dataclass(frozen=True)
class Allocation:
    """A policy for each slot, and the utility that they gain over not charging."""

    policies: Ints
    utility: float


def greedy(
    power: ArrayLike,
    battery: ArrayLike,
    capacity: ArrayLike,
    num_slots: int,
    drain: ArrayLike = 0.0,
    utility: Utility = "sqrt",
    *,
    weights: ArrayLike = 1.0,
    ties: Ties = "repeat",
    seed: int = 0,
) -> Allocation:
    """Run GUA: in each slot, play the policy that raises the utility most.

    As in the paper's objective, order is ignored: a battery ends at max(battery - drain * num_slots, 0) plus its
    harvest, and the utility is flat above its capacity.

    Args:
        power: the energy that a slot delivers [policy, sensor]. Any unit will do, if all energies share it.
        battery: the energy at the start [sensor].
        capacity: the energy when full: a number, or [sensor].
        num_slots: slots in the round.
        drain: the energy used in a slot: a number, or [sensor].
        utility: "sqrt", "saturating", or a non-decreasing concave function of energy over capacity.
        weights: a factor on each sensor's utility: a number, or [sensor].
        ties: once no policy gains anything, "repeat" the picks so far, or draw policies at "random".
        seed: for those draws.

    Returns:
        The `policies` [slot] that were picked, and the `utility` that they gain over not charging.
    """
    check_ties(ties)
    task = _checked(power, battery, capacity, num_slots, drain, utility, weights)
    picks = greedy_picks(task.power, task.level, 1 / task.capacity, task.weight, task.curve, num_slots)
    if len(picks) < num_slots:
        picks = filled_up(picks, num_slots, len(task.power), ties, np.random.default_rng(seed))
    return task.scored(picks)


def greedy_max_energy(
    power: ArrayLike,
    battery: ArrayLike,
    capacity: ArrayLike,
    num_slots: int,
    drain: ArrayLike = 0.0,
    utility: Utility = "sqrt",
    *,
    weights: ArrayLike = 1.0,
    capacity_aware: bool = True,
) -> Allocation:
    """Run the paper's baseline GMQ: in each slot, deliver the most energy.

    Args:
        power: the energy that a slot delivers [policy, sensor], in the same unit as the other energies.
        battery: the energy at the start [sensor].
        capacity: the energy when full: a number, or [sensor].
        num_slots: slots in the round.
        drain: the energy used in a slot: a number, or [sensor].
        utility: as for `greedy`.
        weights: a factor on each sensor's utility: a number, or [sensor].
        capacity_aware: if true, energy that overflows does not count. The paper does not say which it means.

    Returns:
        The `policies` [slot] that were picked, and the `utility` that they gain over not charging.
    """
    task = _checked(power, battery, capacity, num_slots, drain, utility, weights)
    if not capacity_aware:
        return task.scored(np.full(num_slots, task.power.sum(axis=1).argmax()))
    picks = max_energy_picks(task.power, (1 - task.level) * task.capacity, num_slots)
    return task.scored(np.resize(picks, num_slots))


def upper_bound(
    power: ArrayLike,
    battery: ArrayLike,
    capacity: ArrayLike,
    num_slots: int,
    drain: ArrayLike = 0.0,
    utility: Utility = "sqrt",
    *,
    weights: ArrayLike = 1.0,
    max_iterations: int = 60,
) -> Bound:
    """Return the best utility when time may be shared out freely (the paper's problem P1).

    Args:
        power: the energy that a slot delivers [policy, sensor], in the same unit as the other energies.
        battery: the energy at the start [sensor].
        capacity: the energy when full: a number, or [sensor].
        num_slots: slots in the round.
        drain: the energy used in a slot: a number, or [sensor].
        utility: as for `greedy`.
        weights: a factor on each sensor's utility: a number, or [sensor].
        max_iterations: fewer give a looser bound. It is still a true one.

    Returns:
        The bound's `value`, the `achieved` utility just below it, and the `prices` [sensor] that prove it.
    """
    task = _checked(power, battery, capacity, num_slots, drain, utility, weights)
    relaxation = Relaxation(
        power=task.power.reshape(1, -1),
        links=Links.all_pairs(*task.power.shape),
        level=task.level,
        capacity=task.capacity,
        weight=site_weights(task.weight),
        curve=task.curve,
        time=num_slots,
    )
    return relaxation.bound(max_iterations=max_iterations)


@dataclass(frozen=True)
class _Task:
    power: Floats
    level: Floats
    capacity: Floats
    weight: Floats
    curve: UtilityCurve

    def scored(self, policies: Ints) -> Allocation:
        played, counts = np.unique(policies, return_counts=True)
        level = self.level + counts @ self.power[played] / self.capacity
        return Allocation(policies, utility_gain(self.curve, self.weight, level, self.level))


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: expected numbers ({error})") from None
    # Seen as unsigned integers, negative numbers, infinities and NaN all lie above the largest float: one fast pass.
    if array.size and array.view(np.uint64).max() >= _INFINITY_BITS:
        wrong = np.argwhere(~(np.isfinite(array) & (array >= 0)))
        if len(wrong):
            place = wrong[0].tolist()
            raise InputError(f"{name}{place or ''} is {array[tuple(place)]}: expected a finite number, 0 or more")
    return array


def _checked(
    power: ArrayLike,
    battery: ArrayLike,
    capacity: ArrayLike,
    num_slots: int,
    drain: ArrayLike,
    utility: Utility,
    weights: ArrayLike,
) -> _Task:
    table = _numbers("power", power)
    if table.ndim != 2 or not table.size:
        raise InputError(f"power: expected a table [policy, sensor] with at least one entry, got shape {table.shape}")
    if not isinstance(num_slots, Integral) or num_slots < 0:
        raise InputError(f"num_slots: expected a whole number, 0 or more, got {num_slots!r}")
    check_limit(num_slots, MAX_SLOTS, "slots", "use longer slots")
    num_sensors = table.shape[1]

    def per_sensor(name: str, values: ArrayLike) -> Floats:
        array = _numbers(name, values)
        if array.shape not in ((), (num_sensors,)):
            raise InputError(f"{name}: expected a number or {num_sensors}, one a sensor, got shape {array.shape}")
        return np.full(num_sensors, array)

    start = per_sensor("battery", battery)
    size = per_sensor("capacity", capacity)
    too_small = (size == 0) | (start > size)
    if too_small.any():
        i = too_small.argmax()
        raise InputError(f"capacity[{i}] is {size[i]:g}: it must be above zero and hold the battery's {start[i]:g}")
    level = np.maximum(start - per_sensor("drain", drain) * num_slots, 0) / size
    return _Task(np.ascontiguousarray(table), level, size, per_sensor("weights", weights), curve_of(utility))
