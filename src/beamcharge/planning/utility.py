"""The worth of a battery's level (energy over capacity), and of a whole site: 100 / N times the weighted sum."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.compiled import inlined, kernel
from beamcharge.errors import InputError

Utility = str | Callable[[float], float]

SQRT, SATURATING, SAMPLED = range(3)
_NUM_PIECES = 1 << 15
_LOWEST = 1e-12


class Curve(NamedTuple):
    """A utility as kernels take it. A user's function is sampled at the levels (k / pieces)^2, densest near empty."""

    kind: int
    samples: Floats


def curve_of(utility: Utility) -> Curve:
    """Return "sqrt" (the paper's U1), "saturating" (U2), or a function of the level checked to be a utility."""
    if isinstance(utility, str) and utility in ("sqrt", "saturating"):
        return Curve(SQRT if utility == "sqrt" else SATURATING, np.zeros(0))
    if not callable(utility):
        raise InputError(f"utility: expected 'sqrt', 'saturating' or a function of the level, got {utility!r}")
    levels = np.linspace(0, 1, _NUM_PIECES + 1) ** 2
    samples = np.array([utility(level) for level in levels], dtype=float).reshape(-1)
    if samples.shape != levels.shape:
        raise InputError("utility: the function must return one number for one level")
    for k in np.flatnonzero(~np.isfinite(samples))[:1]:
        raise InputError(f"utility: the function gives {samples[k]} at level {levels[k]:.4g}")
    noise = 1e-14 * np.abs(samples).max()
    for k in np.flatnonzero(np.diff(samples) < -noise)[:1]:
        raise InputError(f"utility: the function must be non-decreasing, but falls at level {levels[k]:.4g}")
    slopes, widths = np.diff(samples) / np.diff(levels), np.diff(levels)
    for k in np.flatnonzero(
        slopes[1:] > np.minimum.accumulate(slopes + 4 * noise / widths)[:-1] + 4 * noise / widths[1:]
    )[:1]:
        raise InputError(f"utility: the function must be concave, but its slope rises at level {levels[k + 1]:.4g}")
    return Curve(SAMPLED, samples - samples[0])


def sampling_error(curve: Curve) -> float:
    """Return the most by which a concave function can exceed its sampled form."""
    if curve.kind != SAMPLED:
        return 0.0
    widths = np.diff(np.linspace(0, 1, len(curve.samples)) ** 2)
    slopes = np.diff(curve.samples) / widths
    return float(max(curve.samples[1], (-np.diff(slopes) * widths[1:]).max()))


@inlined
def worth(curve: Curve, level: float) -> float:
    """Return the utility at a level from 0 to 1."""
    if curve.kind == SQRT:
        return math.sqrt(level)
    if curve.kind == SATURATING:
        return math.sqrt(level / (1 + level))
    pieces = len(curve.samples) - 1
    k = min(int(math.sqrt(level) * pieces), pieces - 1)
    return curve.samples[k] + (curve.samples[k + 1] - curve.samples[k]) * (level * pieces**2 - k * k) / (2 * k + 1)


@inlined
def slope(curve: Curve, level: float) -> float:
    """Return the utility's derivative, held finite at an empty battery."""
    level = max(level, _LOWEST)
    if curve.kind == SQRT:
        return 0.5 / math.sqrt(level)
    if curve.kind == SATURATING:
        return 0.5 / math.sqrt(level * (1 + level) ** 3)
    pieces = len(curve.samples) - 1
    k = min(int(math.sqrt(level) * pieces), pieces - 1)
    return (curve.samples[k + 1] - curve.samples[k]) * pieces**2 / (2 * k + 1)


@kernel
def _evaluate(curve: Curve, levels: Floats, out: Floats) -> None:
    for i in range(len(levels)):
        level = min(max(levels[i], 0.0), 1.0)
        out[0, i], out[1, i] = worth(curve, level), slope(curve, level)


def worth_and_slope(curve: Curve, levels: Floats) -> Floats:
    """Return [(worth, slope), sensor] at levels that are first held between empty and full."""
    out = np.empty((2, len(levels)))
    _evaluate(curve, levels, out)
    return out


def site_weights(weight: Floats) -> Floats:
    """Return the sensors' weights with the paper's factor of 100 / N."""
    return weight * (100 / len(weight))


def utility_gain(curve: Curve, weight: Floats, level: Floats, uncharged_level: Floats) -> float:
    """Return the site's utility at `level`, less what it would be with no charging."""
    return float(site_weights(weight) @ (worth_and_slope(curve, level)[0] - worth_and_slope(curve, uncharged_level)[0]))
