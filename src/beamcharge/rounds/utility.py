"""The worth of a battery's level (energy over capacity), and of a whole site: 100 / N times the weighted sum."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.compiled import inlined, kernel
from beamcharge.errors import InputError
from beamcharge.stores.batteries import Batteries

Utility = str | Callable[[float], float]

SQRT, SATURATING, SAMPLED = range(3)
_NAMED = {"sqrt": SQRT, "saturating": SATURATING}
_NUM_PIECES = 1 << 15
_LOWEST = 1e-12


class UtilityCurve(NamedTuple):
    """A utility as kernels take it. A user's function is sampled at the levels (k / pieces)^2, densest near empty."""

    kind: int
    samples: Floats


def curve_of(utility: Utility) -> UtilityCurve:
    """Return "sqrt" (the paper's U1), "saturating" (U2), or a function of the level checked to be a utility."""
    if isinstance(utility, str) and utility in _NAMED:
        return UtilityCurve(_NAMED[utility], np.zeros(0))
    if not callable(utility):
        raise InputError(f"utility: expected 'sqrt', 'saturating' or a function of the level, got {utility!r}")
    levels = _sampled_levels(_NUM_PIECES)
    samples = np.array([utility(level) for level in levels], dtype=float).reshape(-1)
    if samples.shape != levels.shape:
        raise InputError("utility: the function must return one number for one level")
    _check_shape(levels, samples)
    return UtilityCurve(SAMPLED, samples - samples[0])


def _sampled_levels(num_pieces: int) -> Floats:
    return np.linspace(0, 1, num_pieces + 1) ** 2


def _check_shape(levels: Floats, samples: Floats) -> None:
    if not np.isfinite(samples).all():
        k = np.isfinite(samples).argmin()
        raise InputError(f"utility: the function gives {samples[k]} at level {levels[k]:.4g}")
    rounding = 1e-14 * np.abs(samples).max()
    falls = np.diff(samples) < -rounding
    if falls.any():
        raise InputError(
            f"utility: the function must be non-decreasing, but falls at level {levels[falls.argmax()]:.4g}"
        )
    slopes = np.diff(samples) / np.diff(levels)
    doubt = 4 * rounding / np.diff(levels)
    steepens = (slopes - doubt)[1:] > np.minimum.accumulate(slopes + doubt)[:-1]
    if steepens.any():
        level = levels[steepens.argmax() + 1]
        raise InputError(f"utility: the function must be concave, but its slope rises at level {level:.4g}")


def sampling_error(curve: UtilityCurve) -> float:
    """Return the most by which a concave function can exceed its sampled form."""
    if curve.kind != SAMPLED:
        return 0.0
    widths = np.diff(_sampled_levels(len(curve.samples) - 1))
    slopes = np.diff(curve.samples) / widths
    return float(max(curve.samples[1], (-np.diff(slopes) * widths[1:]).max()))


@inlined
def worth(curve: UtilityCurve, level: float) -> float:
    """Return the utility at a level from 0 to 1."""
    if curve.kind == SQRT:
        return math.sqrt(level)
    if curve.kind == SATURATING:
        return math.sqrt(level / (1 + level))
    pieces = len(curve.samples) - 1
    k = min(int(math.sqrt(level) * pieces), pieces - 1)
    return curve.samples[k] + (curve.samples[k + 1] - curve.samples[k]) * (level * pieces * pieces - k * k) / (
        2 * k + 1
    )


@inlined
def slope(curve: UtilityCurve, level: float) -> float:
    """Return the utility's derivative, held finite at an empty battery."""
    level = max(level, _LOWEST)
    if curve.kind == SQRT:
        return 0.5 / math.sqrt(level)
    if curve.kind == SATURATING:
        return 0.5 / math.sqrt(level * (1 + level) * (1 + level) * (1 + level))
    pieces = len(curve.samples) - 1
    k = min(int(math.sqrt(level) * pieces), pieces - 1)
    return (curve.samples[k + 1] - curve.samples[k]) * pieces * pieces / (2 * k + 1)


@kernel
def _evaluate(curve: UtilityCurve, levels: Floats, worths: Floats, slopes: Floats) -> None:
    for i in range(len(levels)):
        level = min(max(levels[i], 0.0), 1.0)
        worths[i] = worth(curve, level)
        slopes[i] = slope(curve, level)


def worth_and_slope(curve: UtilityCurve, levels: Floats) -> tuple[Floats, Floats]:
    """Return the utility and its derivative at levels that are first held between empty and full."""
    worths = np.empty(len(levels))
    slopes = np.empty(len(levels))
    _evaluate(curve, np.array(levels, float), worths, slopes)
    return worths, slopes


def worths_of(curve: UtilityCurve, levels: Floats) -> Floats:
    """Return the utility alone."""
    return worth_and_slope(curve, levels)[0]


def site_weights(weight: Floats) -> Floats:
    """Return the sensors' weights with the paper's factor of 100 / N."""
    return weight * (100 / len(weight))


def utility_gain(curve: UtilityCurve, weight: Floats, level: Floats, uncharged_level: Floats) -> float:
    """Return the site's utility at `level` [sensor], less what it would be with no charging."""
    return float(site_weights(weight) @ (worths_of(curve, level) - worths_of(curve, uncharged_level)))


def round_utility(curve: UtilityCurve, batteries: Batteries, end_j: Floats, deadline_s: float) -> float:
    """Return the utility that a round gains over not charging, if it leaves `end_j` [sensor]."""
    uncharged = batteries.uncharged_j(deadline_s) / batteries.capacity_j
    return utility_gain(curve, batteries.weight, np.maximum(end_j / batteries.capacity_j, uncharged), uncharged)
