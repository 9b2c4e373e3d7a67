"""How large each kind of error in the physics is on this site, fitted to the measured cells by likelihood."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.learning.cells import Cells

GAIN_VARIANCE = 1.0
_OUTLIER = 4.5**2
_MOST_BEAM_VARIANCE = 1.6  # about that of Rayleigh fading


@dataclass(frozen=True)
class Sizes:
    """How wrong the physics is. The defaults, a plain indoor site, weigh as a few readings."""

    diffuse: float = 0.03
    beam: float = 0.06
    link: float = 0.5
    smooth_share: float = 0.5
    length_m: float = 1.5


def softened(model_w: Floats, mean_w: Floats, diffuse: float) -> Floats:
    """Return the physics with its nulls filled. `mean_w` is the link's mean over code words."""
    return (1 - diffuse) * model_w + (diffuse + 1e-4) * mean_w + 1e-30


def beam_variance(base_w: Floats, mean_w: Floats, beam: float | Floats) -> Floats:
    """Return the variance of a beam's own error, which grows as the beam falls below the link's mean."""
    return np.minimum(beam * mean_w / base_w, _MOST_BEAM_VARIANCE) + 1e-6


@dataclass(frozen=True)
class Sample:
    """Measured cells with their physics. `group` [cell] numbers their links; `sensor` and `reach` are [group]."""

    cells: Cells
    model_w: Floats
    mean_w: Floats
    group: Ints
    sensor: Ints
    reach: Floats

    def residuals(self, sizes: Sizes, scale: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Return each cell's level over the physics, and its beam error's variance."""
        base_w = softened(self.model_w, self.mean_w, sizes.diffuse)
        beam = beam_variance(base_w, self.mean_w, sizes.beam * scale)
        return self.cells.level - np.log(base_w) + beam / 2, beam

    def by_link(self, residual: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return each link's weighted mean residual, and its variance."""
        precision = np.bincount(self.group, 1 / variance)
        return np.bincount(self.group, residual / variance) / precision, 1 / precision

    def trend(self, offset: Floats, variance: Floats, num_sensors: int) -> tuple[float, float, Floats]:
        """Return the site's gain and slope, and each sensor's own gain on top, by ridge regression."""
        weight, reach = 1 / variance, self.reach
        total, at, of = (np.bincount(self.sensor, weight * v, num_sensors) for v in (1, reach, offset))
        shrunk = 1 / (total + 1 / GAIN_VARIANCE)
        cross = weight @ reach - shrunk @ (total * at)
        normal = [[total.sum() - shrunk @ total**2 + 0.05, cross], [cross, weight @ reach**2 - shrunk @ at**2 + 4]]
        gain, slope = np.linalg.solve(
            normal, [of.sum() - shrunk @ (total * of), (weight * reach) @ offset - shrunk @ (at * of)]
        )
        return gain, slope, shrunk * (of - gain * total - slope * at)


def correlation(apart_m: Floats, sizes: Sizes) -> Floats:
    """Return how alike the shadowing is at two stops."""
    return sizes.smooth_share * np.exp(apart_m * (-1 / sizes.length_m)) + np.float32(1 - sizes.smooth_share) * (
        apart_m == 0
    )


def fit_sizes(sample: Sample, num_sensors: int) -> Sizes:
    """Fit the diffuse share and the beam and link variances by a pattern search.

    Outliers are screened first, against a plain site: left in, they would widen the very sizes that must expose them.
    """
    prior = Sizes()
    sample = replace(sample, cells=replace(sample.cells, variance=scales_and_outliers(sample, prior, num_sensors)[1]))

    def misfit(sizes: Sizes) -> float:
        residual, beam = sample.residuals(sizes)
        variance = beam + sample.cells.variance
        offset, offset_variance = sample.by_link(residual, variance)
        between = offset_variance + sizes.link
        gain, slope, own = sample.trend(offset, between, num_sensors)
        chi2 = np.concatenate([
            (residual - offset[sample.group]) ** 2 / variance,
            (offset - gain - slope * sample.reach - own[sample.sensor]) ** 2 / between,
        ])  # fmt: skip
        gains = np.log1p(GAIN_VARIANCE * np.bincount(sample.sensor, 1 / between)).sum() + own @ own / GAIN_VARIANCE
        from_prior = sum(
            np.log(getattr(sizes, name) / getattr(prior, name)) ** 2 for name in ("diffuse", "beam", "link")
        )
        volume = np.log(variance).sum() + np.log(between / offset_variance).sum()
        return float(21 * np.log1p(chi2 / 20).sum() + volume + gains + 0.5 * from_prior)

    best, least = prior, misfit(prior)
    for step, name in itertools.product((4, 2, 1.4), ("link", "diffuse", "beam")):
        for factor in (step, 1 / step):
            while True:
                value = getattr(best, name) * factor
                trial = replace(best, **{name: value})
                if not 1e-4 < value < (0.95 if name == "diffuse" else 10) or (found := misfit(trial)) >= least:
                    break
                best, least = trial, found
    return best


def scales_and_outliers(sample: Sample, sizes: Sizes, num_sensors: int) -> tuple[Floats, Floats]:
    """Return how many times more wrong than usual the physics is for each sensor, and each cell's noise.

    A sensor that was moved gets a large scale. A reading that is far off even so, and unconfirmed, gets large noise.
    """
    residual, beam = sample.residuals(sizes)
    owner, noise, scale = sample.sensor[sample.group], sample.cells.variance, np.ones(num_sensors)
    for _ in range(3):
        offset, offset_variance = sample.by_link(residual, beam * scale[owner] + noise)
        gain, slope, own = sample.trend(offset, offset_variance + sizes.link * scale[sample.sensor], num_sensors)
        miss2 = (residual - gain - slope * sample.reach[sample.group] - own[owner]) ** 2
        spread = (beam + sizes.link) * scale[owner] + sample.cells.variance
        outlier = (miss2 > _OUTLIER * spread) & (sample.cells.count == 1)
        noise = sample.cells.variance + 20 * miss2 * outlier
        weight = np.exp(-sample.reach[sample.group]) / (sample.cells.variance + 0.2)
        excess = np.bincount(owner, weight * (np.minimum(miss2, 6 * spread) - sample.cells.variance), num_sensors)
        usual = np.bincount(owner, weight * (beam + sizes.link), num_sensors) + 1e-12
        unusual = excess > 2 * usual + 0.04 * np.bincount(owner, weight, num_sensors)
        scale = np.where(unusual, np.minimum(excess / usual, 2 / sizes.link + 1), 1)
    return scale, noise


def fit_smoothness(sizes: Sizes, xy: Floats, offset: Floats, noise: Floats, scale: Floats) -> Sizes:
    """Choose how much of the shadowing is smooth, and over what length, on arrays [sensor, link]."""
    apart_m = np.linalg.norm(xy[:, :, None] - xy[:, None], axis=3)
    diagonal = (noise + 1e-4)[..., None] * np.eye(noise.shape[1])

    def misfit(trial: Sizes) -> float:
        covariance = GAIN_VARIANCE + (trial.link * scale)[:, None, None] * correlation(apart_m, trial) + diagonal
        chi2 = (offset * np.linalg.solve(covariance, offset[..., None])[..., 0]).sum()
        return float(chi2 + np.linalg.slogdet(covariance)[1].sum() + (trial != sizes))

    choices = [(0.0, 1.0), *itertools.product((0.5, 0.8, 0.97), (0.6, 1.5, 4.0))]
    return min((replace(sizes, smooth_share=share, length_m=length) for share, length in choices), key=misfit)
