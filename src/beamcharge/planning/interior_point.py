"""The continuous-time problem on a few policies, by a primal-dual interior-point method."""

from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.planning.utility import SAMPLED, Curve, worth_and_slope


def solve_shares(supply: Any, level: Floats, weight: Floats, curve: Curve, tolerance: float) -> tuple[Floats, Floats]:
    """Maximise sum(weight * worth(level + y)) over shares x >= 0 that sum to one, with y <= supply' x and y <= room.

    `supply` [policy, sensor], dense or sparse, is the rise in level if a policy had the whole round. Returns the
    shares and each sensor's price, the multiplier of y <= supply' x. Accuracy only makes the bound tight: its
    truth rests on the dual certificate alone.
    """
    num_policies, num_sensors = supply.shape
    room = np.maximum(1 - level, 1e-12)
    x = np.full(num_policies, 1 / num_policies)
    delivered = supply.T @ x + 1e-13
    y = np.minimum(delivered, room) / 2
    slack = delivered - y
    price = weight * _derivatives(curve, level + y)[0] + 1e-9 * weight.max()
    time_price = 1.5 * (supply @ price).max() + 1e-300
    reduced = time_price - supply @ price
    count = num_policies + 3 * num_sensors
    over, under = time_price / count / (room - y), np.minimum(time_price / count / y, price)
    for _ in range(80):
        headroom = room - y
        gap = x @ reduced + slack @ price + headroom @ over + y @ under
        gradient, curvature = _derivatives(curve, level + y)
        gradient, curvature = weight * gradient, weight * curvature
        scale = gradient @ y
        if gap + np.abs(gradient - price - over + under) @ y <= tolerance * scale or gap < 1e-13 * scale + 1e-200:
            break
        target = 0.12 * gap / count
        stiffness = curvature + over / headroom + under / y
        pull = gradient - price - target / headroom + target / y
        ratio, drift = x / reduced, target / reduced - x
        coupling = supply.T @ ratio
        sides = np.column_stack([pull / stiffness + target / price - slack - supply.T @ drift, coupling])
        try:
            free, per_time = _solve_normal(supply, ratio, 1 / stiffness + slack / price, sides).T
        except (np.linalg.LinAlgError, RuntimeError):
            break
        schur = ratio.sum() - coupling @ per_time
        if not schur > 0:
            break
        d_time = (drift.sum() + coupling @ free) / schur
        d_price = free + per_time * d_time
        d_reduced = d_time - supply @ d_price
        d_y = (pull - d_price) / stiffness
        values = np.concatenate([x, y, slack, price, reduced, over, under, headroom])
        changes = np.concatenate([
            drift - ratio * d_reduced, d_y, (target - slack * d_price) / price - slack, d_price, d_reduced,
            (target + over * d_y) / headroom - over, (target - under * d_y) / y - under, -d_y,
        ])  # fmt: skip
        step = 1 / max(1.0, (-changes / values).max() / 0.98)
        if not np.isfinite(changes).all() or ((room - y - step * d_y) <= 0).any():
            break
        values += step * changes
        x, rest = values[:num_policies], values[num_policies:]
        y, slack, price = rest[: 3 * num_sensors].reshape(3, -1)
        reduced, (over, under, _) = rest[3 * num_sensors : -3 * num_sensors], rest[-3 * num_sensors :].reshape(3, -1)
    return x / x.sum(), price


def _derivatives(curve: Curve, level: Floats) -> tuple[Floats, Floats]:
    """Return the slope and minus the second derivative. A sampled utility is smoothed, as it may have corners."""
    width = (5e-3 if curve.kind == SAMPLED else 1e-4) * np.maximum(level, 1e-11)
    middle = np.minimum(level, 1 - width)
    values, slopes = worth_and_slope(curve, np.concatenate([middle - width, middle + width])).reshape(2, 2, -1)
    gradient = (values[1] - values[0]) / (2 * width) if curve.kind == SAMPLED else (slopes[0] + slopes[1]) / 2
    return gradient, np.maximum(slopes[0] - slopes[1], 0) / (2 * width)


def _solve_normal(supply: Any, ratio: Floats, diagonal: Floats, sides: Floats) -> Floats:
    if isinstance(supply, np.ndarray):
        matrix = (supply.T * ratio) @ supply
        matrix.flat[:: len(diagonal) + 1] += diagonal
        return np.linalg.solve(matrix, sides)
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    sparse = (supply.T @ diags_array(ratio) @ supply + diags_array(diagonal)).tocsc()
    return splu(sparse, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(sides)
