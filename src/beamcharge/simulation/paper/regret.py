"""Measured cumulative regret, beside the bounds of Theorems 3 and 4."""

from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.learning import theory
from beamcharge.simulation.paper.suite import MAIN, Reproduction
from beamcharge.simulation.sweeps.comparison import Comparison

_PAPER_SIZES = {"num_stops": 1600, "num_code_words": 12, "num_slots": 1000}


class Regret(NamedTuple):
    """Sums up to each of `rounds`, as means over the seeds.

    Attributes:
        gap: to the upper bound, for each learner. It is more than the paper's regret.
        alpha_regret: the paper's, against 1/2 - 1/2e of that bound.
        bound: the theorem's.
    """

    rounds: Ints
    gap: dict[str, Floats]
    alpha_regret: dict[str, Floats]
    bound: Floats


def regret_of(reproduction: Reproduction, drifting: bool) -> Regret:
    """Return U1's regret. The theorems' constants are not measurable, so each is taken at a value that favours a low
    bound.

    B is the slope of the utility at a full battery, which is its least. Both gaps are alpha times the mean bound, the
    most that the least gap can be.
    """
    found = reproduction.by_utility["U1"]
    comparison = found.drifting if drifting else found.stationary
    bound = _every_bound(comparison)
    rounds = np.arange(1, len(bound) + 1)
    gap = theory.APPROXIMATION_RATIO * float(bound.mean())
    lipschitz = theory.lipschitz_constant(1.0, MAIN.num_sensors) / MAIN.capacity

    def theorem(count: int) -> float:
        sizes = {"rounds": count, "num_sensors": MAIN.num_sensors, **_PAPER_SIZES}
        if not drifting:
            return theory.umcb_regret_bound(**sizes, lipschitz=lipschitz, gap_min=gap, gap_max=gap)
        variation = float(reproduction.variation.mean()) * count / len(bound)
        return theory.umcb_sw_regret_bound(**sizes, lipschitz=lipschitz, gap_min=gap, gap_max=gap, variation=variation)

    earned = dict(zip(comparison.learners, comparison.utility.mean(axis=1)))
    return Regret(
        rounds=rounds,
        gap={name: np.cumsum(bound - utility) for name, utility in earned.items()},
        alpha_regret={
            name: np.cumsum(theory.APPROXIMATION_RATIO * bound - utility) for name, utility in earned.items()
        },
        bound=np.array([theorem(count) for count in rounds.tolist()]),
    )


def _every_bound(comparison: Comparison) -> Floats:
    """Return the bound [round]. Where it was not computed, it is scaled from the best rival's utility in that round."""
    bound = comparison.upper_bound[0].mean(axis=0)
    best = comparison.utility.mean(axis=1).max(axis=0)
    known = np.flatnonzero(np.isfinite(bound))
    return best * np.interp(np.arange(len(bound)), known, bound[known] / np.maximum(best[known], 1e-12))
