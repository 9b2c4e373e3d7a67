"""How large each kind of error in the physics is on this site, fitted to the measured cells by likelihood.

The model is that of `corrections.py`, with the shadowing of each link taken as independent. Its likelihood then
factors: cells about their link's mean, links about the site's trend and their sensor's gain, and the gains about zero.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats, Ints, sums_by
from beamcharge.learning.field.cells import Cells
from beamcharge.learning.field.params import VarianceParams

_LEAST_DIFFUSE = 1e-4
_BOUNDS = {"diffuse": (1e-4, 0.95), "beam": (1e-4, 10.0), "link": (1e-4, 10.0)}
_NUM_SCREENINGS = 3
_MOST_MISS = 6.0  # in variances: no one cell can make its sensor unusual
_SCREENING_NOISE = 0.2  # keeps a few precise cells from outweighing the rest


@dataclass(frozen=True)
class ErrorVariances:
    """How wrong the physics is. The defaults, a plain indoor site, weigh as a few readings.

    Attributes:
        diffuse: the share of a link's power that is spread evenly over the code words.
        beam: the variance of a beam's own error, where it is as strong as its link's mean.
        link: the variance of the shadowing.
        facing_share: the share of that which depends only on the direction from the sensor.
        smooth_share: of the rest, the share that is smooth from stop to stop, over `length_m`.
        gain: the variance of each sensor's own gain. It is not fitted.
    """

    diffuse: float = 0.03
    beam: float = 0.06
    link: float = 0.5
    facing_share: float = 0.4
    smooth_share: float = 0.5
    length_m: float = 1.5
    gain: float = 1.0


AFTER_FINDING = ErrorVariances(beam=0.03, link=0.05, gain=0.02)
"""The same for what is left once each sensor's place, gain and facing are accounted for."""


def softened(model_w: Floats, mean_w: Floats, diffuse: float) -> Floats:
    """Return the physics with its nulls filled. `mean_w` is the link's mean over code words."""
    return (1 - diffuse) * model_w + (diffuse + _LEAST_DIFFUSE) * mean_w + 1e-30


def beam_variance(base_w: Floats, mean_w: Floats, beam: float | Floats, params: VarianceParams) -> Floats:
    """Return the variance of a beam's own error, which grows as the beam falls below the link's mean."""
    return np.minimum(beam * mean_w / base_w, params.most_beam) + 1e-6


class Trend(NamedTuple):
    """The site's gain, its slope against the logarithm of distance, and each sensor's `own` gain [sensor] on top."""

    gain: float
    slope: float
    own: Floats


@dataclass(frozen=True)
class MeasuredCells:
    """Measured cells with their physics.

    Attributes:
        model_w, mean_w: the physics of each [cell], and its link's mean over the code words.
        group: numbers the links [cell] that were measured.
        sensor, log_distance: of each such link [group].
    """

    cells: Cells
    model_w: Floats
    mean_w: Floats
    group: Ints
    sensor: Ints
    log_distance: Floats
    num_sensors: int
    params: VarianceParams

    def residuals(self, variances: ErrorVariances, scale: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Return each cell's level over the physics, and the variance of its beam's own error."""
        base_w = softened(self.model_w, self.mean_w, variances.diffuse)
        beam = beam_variance(base_w, self.mean_w, variances.beam * scale, self.params)
        # An error of mean power one has a logarithm of mean -variance / 2.
        return self.cells.level - np.log(base_w) + beam / 2, beam

    def by_link(self, residual: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return each link's weighted mean residual, and its variance."""
        precision = np.bincount(self.group, 1 / variance)
        return sums_by(self.group, residual / variance) / precision, 1 / precision

    def trend(self, offset: Floats, variance: Floats, gain_variance: float) -> Trend:
        """Fit the links' offsets by ridge regression. Each sensor's gain is eliminated, which leaves two unknowns."""
        weight = 1 / variance
        design = np.stack([np.ones_like(offset), self.log_distance])

        def by_sensor(values: Floats) -> Floats:
            return sums_by(self.sensor, weight * values, self.num_sensors)

        design_sums = np.stack([by_sensor(row) for row in design])
        offset_sums = by_sensor(offset)
        own_variance = 1 / (design_sums[0] + 1 / gain_variance)
        prior = np.diag([self.params.site_gain_precision, self.params.slope_precision])
        normal = (design * weight) @ design.T - (design_sums * own_variance) @ design_sums.T + prior
        gain_and_slope = np.linalg.solve(
            normal, (design * weight) @ offset - design_sums @ (own_variance * offset_sums)
        )
        own = own_variance * (offset_sums - gain_and_slope @ design_sums)
        return Trend(float(gain_and_slope[0]), float(gain_and_slope[1]), own)

    def expected(self, trend: Trend) -> Floats:
        """Return the offset [group] that a trend gives each link."""
        return trend.gain + trend.slope * self.log_distance + trend.own[self.sensor]


def fit_variances(sample: MeasuredCells, prior: ErrorVariances) -> ErrorVariances:
    """Fit the diffuse share, and the variances of beams and links.

    Outliers are screened first, against a plain site: left in, they would widen the very variances that must expose
    them.
    """
    from scipy.optimize import minimize

    sample = replace(sample, cells=replace(sample.cells, variance=screened(sample, prior)[1]))
    first = np.log([getattr(prior, name) for name in _BOUNDS])

    def at(logarithms: Floats) -> ErrorVariances:
        return replace(prior, **dict(zip(_BOUNDS, np.exp(logarithms).tolist())))

    def cost(logarithms: Floats) -> float:
        return _misfit(sample, at(logarithms)) + sample.params.prior_weight * float(((logarithms - first) ** 2).sum())

    # A tenth in each logarithm is close enough.
    options = {"initial_simplex": np.vstack([first, first + np.eye(len(first))]), "xatol": 0.1, "fatol": np.inf}
    return at(minimize(cost, first, method="Nelder-Mead", bounds=np.log(list(_BOUNDS.values())), options=options).x)


def _misfit(sample: MeasuredCells, variances: ErrorVariances) -> float:
    """Return minus twice the log-likelihood, with the tails of Student's t."""
    residual, beam = sample.residuals(variances)
    within_link = beam + sample.cells.variance
    offset, offset_variance = sample.by_link(residual, within_link)
    between_links = offset_variance + variances.link
    trend = sample.trend(offset, between_links, variances.gain)

    about_links = (residual - offset[sample.group]) ** 2 / within_link
    about_trend = (offset - sample.expected(trend)) ** 2 / between_links
    degrees = sample.params.tail_degrees
    misses = (degrees + 1) * np.log1p(np.concatenate([about_links, about_trend]) / degrees).sum()
    volume = np.log(within_link).sum() + np.log(between_links / offset_variance).sum()
    gains_volume = np.log1p(variances.gain * np.bincount(sample.sensor, 1 / between_links)).sum()
    return float(misses + volume + gains_volume + trend.own @ trend.own / variances.gain)


def screened(sample: MeasuredCells, variances: ErrorVariances) -> tuple[Floats, Floats]:
    """Return how many times more wrong than usual the physics is for each sensor, and each cell's noise.

    A sensor that was moved gets a large scale. A reading that is far off even so, and unconfirmed, gets large noise.
    """
    residual, beam = sample.residuals(variances)
    owner = sample.sensor[sample.group]
    own_noise = sample.cells.variance
    # Near links count most, as plans are made of them.
    weight = np.exp(-sample.log_distance[sample.group]) / (own_noise + _SCREENING_NOISE)

    def by_sensor(values: Floats | float) -> Floats:
        return sums_by(owner, weight * values, sample.num_sensors)

    usual = by_sensor(beam + variances.link) + 1e-12
    noise = own_noise
    scale = np.ones(sample.num_sensors)
    for _ in range(_NUM_SCREENINGS):
        offset, offset_variance = sample.by_link(residual, beam * scale[owner] + noise)
        trend = sample.trend(offset, offset_variance + variances.link * scale[sample.sensor], variances.gain)
        squared_miss = (residual - sample.expected(trend)[sample.group]) ** 2
        spread = (beam + variances.link) * scale[owner] + own_noise
        is_outlier = (squared_miss > sample.params.outlier**2 * spread) & (sample.cells.count == 1)
        noise = own_noise + sample.params.outlier_inflation * squared_miss * is_outlier
        excess = by_sensor(np.minimum(squared_miss, _MOST_MISS * spread) - own_noise)
        is_unusual = excess > sample.params.unusual * usual + by_sensor(sample.params.unusual_floor)
        # No scale makes the shadowing vaguer than a variance of about two.
        scale = np.where(is_unusual, np.minimum(excess / usual, 2 / variances.link + 1), 1)
    return scale, noise
