"""The continuous-time problem on a few policies, by a primal-dual interior-point method.

    maximise    sum of weight * U(level + rise)
    subject to  shares >= 0, summing to one;  0 <= rise <= room;  rise + unused = supply' shares,  unused >= 0.

Each inequality has a multiplier, and each step is a Newton step towards the point where every inequality's slack times
its multiplier equals a falling target (Boyd and Vandenberghe, Convex Optimization, section 11.7). All unknowns but the
sensors' prices are eliminated, which leaves one system with a row for each sensor. A general solver is some two
hundred times slower here. Accuracy only makes the bound tight: its truth rests on the dual certificate alone.
"""

from typing import Any, NamedTuple

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.parallel import checkpoint
from beamcharge.rounds.utility import SAMPLED, UtilityCurve, worth_and_slope

_MOST_STEPS = 80
_GAP_KEPT = 0.12  # each step aims at this share of the present gap
_TO_THE_BOUNDARY = 0.98


class _Point(NamedTuple):
    """The positive unknowns, each slack beside its multiplier. The first two are [policy], the rest [sensor]."""

    shares: Floats
    reduced_cost: Floats
    unused: Floats
    price: Floats
    headroom: Floats
    full_price: Floats
    rise: Floats
    empty_price: Floats

    @property
    def gap(self) -> float:
        """The sum of each slack times its multiplier."""
        return float(sum(slack @ multiplier for slack, multiplier in zip(self[::2], self[1::2])))

    @property
    def num_pairs(self) -> int:
        return sum(map(len, self[::2]))


def solve_shares(
    supply: Any, level: Floats, weight: Floats, curve: UtilityCurve, tolerance: float
) -> tuple[Floats, Floats]:
    """Return the best share of the time for each policy, and each sensor's price per unit of level.

    `supply` [policy, sensor], dense or sparse, is the rise in level if a policy had the whole round.
    """
    point = _first_point(supply, level, weight, curve)
    for _ in range(_MOST_STEPS):
        checkpoint()
        slope, curvature = _derivatives(curve, level + point.rise)
        slope = weight * slope
        gap = point.gap
        imbalance = np.abs(slope - point.price - point.full_price + point.empty_price) @ point.rise
        scale = slope @ point.rise
        if gap + imbalance <= tolerance * scale or gap < 1e-13 * scale + 1e-200:
            break
        change = _newton_change(supply, point, slope, weight * curvature, _GAP_KEPT * gap / point.num_pairs)
        if change is None:
            break
        fall = np.max(-np.concatenate(change) / np.concatenate(point))
        if not np.isfinite(fall):
            break
        step = 1 / max(1.0, fall / _TO_THE_BOUNDARY)
        point = _Point(*(value + step * more for value, more in zip(point, change)))
    return point.shares / point.shares.sum(), point.price


def _first_point(supply: Any, level: Floats, weight: Floats, curve: UtilityCurve) -> _Point:
    num_policies, num_sensors = supply.shape
    room = np.maximum(1 - level, 1e-12)
    shares = np.full(num_policies, 1 / num_policies)
    delivered = supply.T @ shares + 1e-13
    rise = np.minimum(delivered, room) / 2
    price = weight * _derivatives(curve, level + rise)[0] + 1e-9 * weight.max()
    scores = supply @ price
    time_price = 1.5 * scores.max() + 1e-300
    target = time_price / (num_policies + 3 * num_sensors)
    return _Point(
        shares=shares,
        reduced_cost=time_price - scores,
        unused=delivered - rise,
        price=price,
        headroom=room - rise,
        full_price=target / (room - rise),
        rise=rise,
        empty_price=np.minimum(target / rise, price),
    )


def _newton_change(supply: Any, at: _Point, slope: Floats, curvature: Floats, target: float) -> _Point | None:
    """Return the Newton step; None if rounding has made its system singular."""
    stiffness = curvature + at.full_price / at.headroom + at.empty_price / at.rise
    pull = slope - at.price - target / at.headroom + target / at.rise
    share_per_cost = at.shares / at.reduced_cost
    share_drift = target / at.reduced_cost - at.shares
    coupling = supply.T @ share_per_cost

    # The prices' change is linear in that of the price of time, which the shares' sum then fixes.
    excess = pull / stiffness + target / at.price - at.unused - supply.T @ share_drift
    diagonal = 1 / stiffness + at.unused / at.price
    try:
        alone, per_time_price = _solve_normal(supply, share_per_cost, diagonal, np.column_stack([excess, coupling])).T
    except (np.linalg.LinAlgError, RuntimeError):
        return None
    schur = share_per_cost.sum() - coupling @ per_time_price
    if not schur > 0:
        return None
    time_price = (share_drift.sum() + coupling @ alone) / schur
    price = alone + per_time_price * time_price
    reduced_cost = time_price - supply @ price
    rise = (pull - price) / stiffness
    return _Point(
        shares=share_drift - share_per_cost * reduced_cost,
        reduced_cost=reduced_cost,
        unused=(target - at.unused * price) / at.price - at.unused,
        price=price,
        headroom=-rise,
        full_price=(target + at.full_price * rise) / at.headroom - at.full_price,
        rise=rise,
        empty_price=(target - at.empty_price * rise) / at.rise - at.empty_price,
    )


def _derivatives(curve: UtilityCurve, level: Floats) -> tuple[Floats, Floats]:
    """Return the slope and minus the second derivative. A sampled utility is smoothed, as it may have corners."""
    is_sampled = curve.kind == SAMPLED
    width = (5e-3 if is_sampled else 1e-4) * np.maximum(level, 1e-11)
    middle = np.minimum(level, 1 - width)
    worth_below, slope_below = worth_and_slope(curve, middle - width)
    worth_above, slope_above = worth_and_slope(curve, middle + width)
    slope = (worth_above - worth_below) / (2 * width) if is_sampled else (slope_below + slope_above) / 2
    return slope, np.maximum(slope_below - slope_above, 0) / (2 * width)


def _solve_normal(supply: Any, row_weight: Floats, diagonal: Floats, sides: Floats) -> Floats:
    """Solve (supply' diag(row_weight) supply + diag(diagonal)) x = sides."""
    if isinstance(supply, np.ndarray):
        matrix = (supply.T * row_weight) @ supply
        matrix.flat[:: len(diagonal) + 1] += diagonal
        return np.linalg.solve(matrix, sides)
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    sparse = (supply.T @ diags_array(row_weight) @ supply + diags_array(diagonal)).tocsc()
    return splu(sparse, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(sides)
