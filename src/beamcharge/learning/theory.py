"""The paper's theorems as functions. Each docstring gives the formula and what is amiss in print."""

import itertools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from beamcharge.errors import InputError
from beamcharge.rounds.utility import Utility, curve_of, worth_and_slope, worths_of

__all__ = [
    "APPROXIMATION_RATIO",
    "approximation_conditions",
    "discretisation_ratio",
    "least_distance_m",
    "lipschitz_constant",
    "num_changes",
    "total_variation",
    "umcb_regret_bound",
    "umcb_sw_regret_bound",
    "window_length",
]

APPROXIMATION_RATIO = (1 - 1 / math.e) / 2
"""Theorem 2: GUA earns at least 1/2 - 1/2e of the optimum, if one of `approximation_conditions` holds."""


def discretisation_ratio(
    distance_m: float, grid_m: float, gamma: float, *, half_width_rad: float | None = None
) -> float:
    """Return Theorem 1's limit on greatest over least power in a cell: gamma ((d + r) / (d - r))^2, r = grid / sqrt 2.

    The printed proof swaps the near and the far distance; the stated ratio is right.

    Args:
        distance_m: d, the metres from the charger to the cell's centre.
        grid_m: the side of a cell, in metres.
        gamma: the most that the beam's gain varies over the cell, as a ratio.
        half_width_rad: of the main beam, in radians. If it is given, a distance under `least_distance_m` is refused.
    """
    radius_m = grid_m / math.sqrt(2)
    if not (distance_m > radius_m > 0 and gamma >= 1):
        raise InputError(
            f"expected distance_m > grid_m / sqrt(2) > 0 and gamma >= 1, got {distance_m}, {grid_m}, {gamma}"
        )
    if half_width_rad is not None and distance_m < (least_m := least_distance_m(grid_m, half_width_rad)):
        raise InputError(f"distance_m = {distance_m:g}: the main beam covers a cell only from {least_m:.3g} m on")
    return gamma * ((distance_m + radius_m) / (distance_m - radius_m)) ** 2


def least_distance_m(grid_m: float, half_width_rad: float) -> float:
    """Return the distance from a cell's centre beyond which Theorem 1 holds: grid / (sqrt 2 sin(half width)).

    The theorem needs the whole cell inside the main beam, which is aimed at its centre and keeps 1 / gamma of its peak
    gain out to `half_width_rad` on either side. This distance does that for any bearing, and puts the charger outside
    the cell. The paper's footnote has r sin(pi/4 -+ t) / sin(te - t), with r = grid / sqrt 2, for a cell at one bearing
    t. Its sines are at most one, so it never asks for more than this does.

    Args:
        grid_m: the side of a cell, in metres.
        half_width_rad: of the main beam, in radians.
    """
    if not (grid_m > 0 and 0 < half_width_rad <= math.pi / 2):
        raise InputError(f"expected grid_m > 0 and 0 < half_width_rad <= pi / 2, got {grid_m}, {half_width_rad}")
    return grid_m / math.sqrt(2) / math.sin(half_width_rad)


def approximation_conditions(
    battery: ArrayLike, used: ArrayLike, capacity: ArrayLike, utility: Utility = "sqrt"
) -> tuple[bool, bool]:
    """Return whether Theorem 2's two conditions hold for all sensors.

    The first is zeta = battery / used >= 2. The second is U(battery) <= 2 U(battery - used), with zeta >= 1.

    Args:
        battery: the energy at the start: a number, or [sensor]. Any unit will do, if all three share it.
        used: the energy that is drained in the round: a number, or [sensor].
        capacity: the energy when full: a number, or [sensor].
        utility: "sqrt" (the paper's U1), "saturating" (U2), or a concave function of energy over capacity.
    """
    start, spent, size = np.broadcast_arrays(*np.atleast_1d(battery, used, capacity))
    curve = curve_of(utility)
    before = worths_of(curve, start / size)
    after = worths_of(curve, (start - spent) / size)
    keeps_half_of_energy = (start >= 2 * spent).all()
    keeps_half_of_utility = ((start >= spent) & (before <= 2 * after)).all()
    return bool(keeps_half_of_energy), bool(keeps_half_of_utility)


def lipschitz_constant(floor: float, num_sensors: int, utility: Utility = "sqrt") -> float:
    """Return B, the steepest slope of a sensor's utility at levels from `floor` up. U1 and U2 have none at 0.

    Args:
        floor: the lowest level, as energy over capacity.
        num_sensors: N.
        utility: "sqrt" (the paper's U1), "saturating" (U2), or a concave function of energy over capacity.
    """
    if not 0 < floor <= 1:
        raise InputError(f"floor = {floor}: expected a level above 0 and at most 1")
    return float(100 / num_sensors * worth_and_slope(curve_of(utility), np.array([floor], float))[1][0])


def umcb_regret_bound(
    *,
    rounds: int,
    num_sensors: int,
    num_stops: int,
    num_code_words: int,
    num_slots: int,
    lipschitz: float,
    gap_min: float,
    gap_max: float,
) -> float:
    """Return Theorem 3: pi^2/3 N K gap_max + 2 N B |policies| + |stops| 48 B^2 N slots ln T / gap_min.

    K = |policies| x slots. The regret is against `APPROXIMATION_RATIO` times the optimum.

    Args:
        rounds: T.
        num_sensors: N.
        num_stops: the locations at which the charger may stand.
        num_code_words: the beams that it can form at each.
        num_slots: in one round.
        lipschitz: B, from `lipschitz_constant`.
        gap_min: the least utility by which a worse schedule misses the target.
        gap_max: the greatest such gap.
    """
    policies = num_stops * num_code_words
    learning = num_stops * 48 * lipschitz**2 * num_slots * math.log(rounds) / gap_min
    return num_sensors * (math.pi**2 / 3 * policies * num_slots * gap_max + 2 * lipschitz * policies + learning)


def umcb_sw_regret_bound(
    *,
    rounds: int,
    num_sensors: int,
    num_stops: int,
    num_code_words: int,
    num_slots: int,
    lipschitz: float,
    gap_min: float,
    gap_max: float,
    variation: float,
) -> float:
    """Return Theorem 4, for the window of `window_length`.

    It is pi^2/3 N K gap_max + (3 - 1/e) K N B sqrt(VT) + 2 N B |stops| (sqrt(VT) + 1)
    (sqrt(6 ln T) + 24 B slots ln T / gap_min).

    Args:
        rounds: T.
        num_sensors: N.
        num_stops: the locations at which the charger may stand.
        num_code_words: the beams that it can form at each.
        num_slots: in one round.
        lipschitz: B, from `lipschitz_constant`.
        gap_min: the least utility by which a worse schedule misses the target.
        gap_max: the greatest such gap.
        variation: V, from `total_variation`.
    """
    arms = num_stops * num_code_words * num_slots
    root = math.sqrt(variation * rounds)
    log = math.log(rounds)
    failures = math.pi**2 / 3 * arms * gap_max
    drifting = (3 - 1 / math.e) * arms * lipschitz * root
    per_window = math.sqrt(6 * log) + 24 * lipschitz * num_slots * log / gap_min
    learning = 2 * lipschitz * num_stops * (root + 1) * per_window
    return num_sensors * (failures + drifting + learning)


def _steps(tables: Iterable[ArrayLike]) -> list[float]:
    copies = (np.array(table, float) for table in tables)
    return [float(np.abs(after - before).max()) for before, after in itertools.pairwise(copies)]


def num_changes(tables: Iterable[ArrayLike]) -> int:
    """Return D: one plus the number of rounds whose mean power table differs from the one before.

    Args:
        tables: each round's mean power [policy, sensor], in any unit.
    """
    return 1 + sum(step > 0 for step in _steps(tables))


def total_variation(tables: Iterable[ArrayLike]) -> float:
    """Return V: the sum over rounds of the greatest change of any mean power.

    Args:
        tables: each round's mean power [policy, sensor], scaled to lie between 0 and 1.
    """
    return float(sum(_steps(tables)))


def window_length(rounds: int, variation: float) -> int:
    """Return Theorem 4's window, min(sqrt(T / V), T), rounded to at least one round.

    Args:
        rounds: T.
        variation: V, from `total_variation`.
    """
    return rounds if variation <= 0 else max(1, min(round(math.sqrt(rounds / variation)), rounds))
