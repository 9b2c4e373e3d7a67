"""One sensor's energy balance over a round, as a Bayesian linear regression.

Between two samples of its level,

    change = sum over beams of (harvest power * seconds that the beam played) - drain * seconds + gauge error.

The powers and the drain have Gaussian priors. For each, this gives what the samples say of it once all the others are
integrated out. A stepped gauge errs alike until the level has moved by about a step, so its errors are correlated.
An interval in which the battery may have been full or empty gives only a limit, and counts only if that is a surprise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.learning.field.params import LEVELS

_SURELY = 2.0  # deviations
_STEPS_TO_FORGET = 1 / 6  # the correlation of a rounding error first falls as 1 - 6 (change in steps)


class Samples(NamedTuple):
    """One sensor's levels [sample], in time order.

    `error_j` is the part of the gauge's error that is fresh each time.
    """

    time_s: Floats
    energy_j: Floats
    step_j: Floats
    error_j: Floats


@dataclass(frozen=True)
class Prior:
    """What was believed before the round.

    Attributes:
        harvest_w, harvest_variance: of each beam [beam].
        common_w: the deviation [beam] of an error that all beams share.
    """

    harvest_w: Floats
    harvest_variance: Floats
    common_w: Floats
    drain_w: float
    drain_variance: float
    capacity_j: float


class Evidence(NamedTuple):
    """What the samples alone say of each beam's harvest and, last, of the drain.

    A variance is inf if they say nothing.
    """

    power_w: Floats
    variance: Floats
    is_lower_limit: Bools


class Played(NamedTuple):
    """How long each beam had played [edge, beam] by each of the rising times `edges_s`, at which any starts or ends."""

    edges_s: Floats
    seconds: Floats

    def until(self, times_s: Floats) -> Floats:
        """Return the same [time, beam] at any times."""
        position = np.interp(times_s, self.edges_s, np.arange(len(self.edges_s)))
        before = np.minimum(position.astype(np.int64), len(self.edges_s) - 2)
        share = (position - before)[:, None]
        return (1 - share) * self.seconds[before] + share * self.seconds[before + 1]


def weigh_evidence(samples: Samples, played: Played, prior: Prior) -> Evidence:
    """Return what one sensor's samples say. There must be at least two."""
    from scipy.linalg import cho_factor, cho_solve

    begin_s, begin_j, may_have_emptied = _interval_starts(samples, played, prior)
    end_s = samples.time_s[1:]
    end_j = samples.energy_j[1:]
    design = np.column_stack([played.until(end_s) - played.until(begin_s), begin_s - end_s])
    mean_w = np.append(prior.harvest_w, prior.drain_w)
    variance = np.append(prior.harvest_variance, prior.drain_variance)
    common_j = design[:, :-1] @ prior.common_w
    miss_j = end_j - begin_j - design @ mean_w
    covariance = (design * variance) @ design.T + np.outer(common_j, common_j)
    covariance += _gauge_covariance(samples, np.abs(design) @ mean_w)

    slack_j = samples.step_j[1:] + _SURELY * samples.error_j[1:]
    drained_j = prior.drain_w * (end_s - begin_s)
    was_charged = design[:, :-1] @ prior.harvest_w > 0
    may_have_filled = was_charged & (end_j + drained_j + slack_j >= LEVELS.full * prior.capacity_j)
    ends_empty = end_j <= samples.error_j[1:] + samples.step_j[1:] / 2
    is_used = ~may_have_emptied & ~(may_have_filled & (miss_j <= 0)) & ~(ends_empty & (miss_j >= 0))
    if len(end_s) > 3:
        is_used &= miss_j**2 <= LEVELS.jump**2 * np.diag(covariance)
    if not is_used.any():
        return Evidence(mean_w, np.full(len(mean_w), np.inf), np.zeros(len(mean_w), bool))

    design = design[is_used]
    weighted = cho_solve(cho_factor(covariance[np.ix_(is_used, is_used)]), design)
    information = np.maximum(np.einsum("kb,kb->b", design, weighted), 1e-300)
    # The unknown's own prior is part of the covariance, and is taken out of the answer again.
    own_variance = np.maximum(1 / information - variance, 1e-6 / information)
    is_lower_limit = design[may_have_filled[is_used]].any(axis=0)
    return Evidence(mean_w + miss_j[is_used] @ weighted / information, own_variance, is_lower_limit)


def _interval_starts(samples: Samples, played: Played, prior: Prior) -> tuple[Floats, Floats, Bools]:
    """Return when and at what level each interval begins, and whether the battery may have run out in it.

    One in which it surely ran out begins anew, from empty, when it was revived.
    """
    times_s = np.union1d(samples.time_s, played.edges_s)
    seconds = played.until(times_s)
    net_j = seconds @ prior.harvest_w - prior.drain_w * times_s
    at_sample = np.searchsorted(times_s, samples.time_s)
    begin_s = samples.time_s[:-1].copy()
    begin_j = samples.energy_j[:-1].copy()
    may_have_emptied = np.zeros(len(begin_s), bool)
    lowest_j = begin_j + np.minimum.reduceat(net_j[: at_sample[-1]], at_sample[:-1]) - net_j[at_sample[:-1]]
    for k in np.flatnonzero(lowest_j < 0):
        first = at_sample[k]
        lowest = first + int(net_j[first : at_sample[k + 1]].argmin())
        spill_j = (seconds[lowest] - seconds[first]) @ prior.harvest_w
        doubt_j = np.sqrt(prior.drain_variance) * (times_s[lowest] - begin_s[k]) / _SURELY + spill_j / _SURELY
        may_have_emptied[k] = (
            begin_j[k] > samples.step_j[k] and lowest_j[k] > -doubt_j and samples.energy_j[k + 1] < doubt_j
        )
        begin_s[k] = times_s[lowest]
        begin_j[k] = 0
    return begin_s, begin_j, may_have_emptied


def _gauge_covariance(samples: Samples, moved_j: Floats) -> Floats:
    """Return the covariance of the errors in the changes, given how far the level is expected to move in each."""
    step_j = samples.step_j
    steps_moved = np.append(0, np.cumsum(moved_j / np.maximum(step_j[1:], 1e-30).clip(moved_j * 1e-3)))
    correlation = np.exp(-np.abs(steps_moved[:, None] - steps_moved) / _STEPS_TO_FORGET)
    of_levels = np.outer(step_j, step_j) / 12 * correlation + np.diag(samples.error_j**2)
    return np.diff(np.diff(of_levels, axis=0), axis=1)
