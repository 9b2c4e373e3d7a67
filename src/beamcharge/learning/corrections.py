"""What the physics gets wrong, inferred for every link and beam from the cells that were measured.

In logarithms, measured power is the sum of

- the physics, with a share of each link's power spread evenly over the code words (multipath fills the nulls);
- a gain and a slope against distance, for the site and again for each sensor;
- shadowing by stop: a part that is smooth from stop to stop, and a part that is not;
- each beam's own error, greatest where the beam is weak.

The sizes of these parts are fitted to the readings by likelihood, so stops share as much as the data supports.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import in_parallel, spans
from beamcharge.learning.cells import Cells, ranks_within
from beamcharge.site.scene import Scene

_GAIN_VARIANCE = 1.0
_NEIGHBOURS = 64  # measured links that a sensor's shadowing is kriged from
_MOST_FITTED = 4000  # cells that the sizes are fitted on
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


@dataclass(frozen=True)
class Belief:
    """Expected power and the variance of its logarithm, both [code_word, link], and each sensor's `gain` factor."""

    received_w: Floats
    variance: Floats
    gain: Floats
    far_gain: Floats
    sizes: Sizes


def softened(model_w: Floats, mean_w: Floats, diffuse: float) -> Floats:
    """Return the physics with its nulls filled. `mean_w` is the link's mean over code words."""
    return (1 - diffuse) * model_w + (diffuse + 1e-4) * mean_w + 1e-30


def _beam_variance(base_w: Floats, mean_w: Floats, beam: float | Floats) -> Floats:
    return np.minimum(beam * mean_w / base_w, _MOST_BEAM_VARIANCE) + 1e-6


@dataclass(frozen=True)
class _Sample:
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
        beam = _beam_variance(base_w, self.mean_w, sizes.beam * scale)
        return self.cells.level - np.log(base_w) + beam / 2, beam

    def by_link(self, residual: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return each link's weighted mean residual, and its variance."""
        precision = np.bincount(self.group, 1 / variance)
        return np.bincount(self.group, residual / variance) / precision, 1 / precision

    def trend(self, offset: Floats, variance: Floats, num_sensors: int) -> tuple[float, float, Floats]:
        """Return the site's gain and slope, and each sensor's own gain on top, by ridge regression."""
        weight, reach = 1 / variance, self.reach
        total, at, of = (np.bincount(self.sensor, weight * v, num_sensors) for v in (1, reach, offset))
        shrunk = 1 / (total + 1 / _GAIN_VARIANCE)
        cross = weight @ reach - shrunk @ (total * at)
        normal = [[total.sum() - shrunk @ total**2 + 0.05, cross], [cross, weight @ reach**2 - shrunk @ at**2 + 4]]
        gain, slope = np.linalg.solve(
            normal, [of.sum() - shrunk @ (total * of), (weight * reach) @ offset - shrunk @ (at * of)]
        )
        return gain, slope, shrunk * (of - gain * total - slope * at)


class Corrections:
    """Fits beliefs for one scene."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._stop, self._sensor = scene, scene.links.stops(), scene.links.sensor
        self.mean_w = scene.model_w.mean(axis=0) + np.float32(1e-25)
        apart = (scene.stops[self._stop, axis] - scene.sensors[self._sensor, axis] for axis in range(2))
        rise_m = scene.sensors[:, 2] - scene.site.charger.height_m
        self._reach = (0.5 * np.log(sum(part**2 for part in apart) + rise_m[self._sensor] ** 2 + 0.1)).astype(
            np.float32
        )
        self._links_by_sensor = np.argsort(self._sensor, kind="stable")
        self._first = np.append(0, np.cumsum(np.bincount(self._sensor, minlength=len(scene.ids))))

    def belief(self, cells: Cells) -> Belief:
        """Return the posterior given the measured cells."""
        scene, num_sensors, num_words = self._scene, len(self._scene.ids), self._scene.shape[1]
        if not len(cells.key):
            sizes, ones = Sizes(), np.ones(num_sensors)
            return Belief(
                scene.model_w, np.broadcast_to(np.float32(sizes.link), scene.model_w.shape), ones, ones, sizes
            )
        owner = self._sensor[cells.key // num_words]
        rank = ranks_within(owner, -self._reach[cells.key // num_words])
        stride = -(-num_sensors * 60 // _MOST_FITTED)  # on a large site, every so many sensors stand for the rest
        fitted = (rank < _MOST_FITTED * stride // num_sensors) & (owner % stride == owner[0] % stride)
        sizes = _fit_sizes(self._sample(cells[fitted]), num_sensors)
        sample, links = self._sample(cells), np.unique(cells.key // num_words)
        scale, noise = _scales_and_outliers(sample, sizes, num_sensors)
        residual, beam = sample.residuals(sizes, scale[owner])
        offset, offset_variance = sample.by_link(residual, beam + noise)
        gain, slope, own = sample.trend(offset, offset_variance + sizes.link * scale[sample.sensor], num_sensors)
        mean, variance, sizes = self._krige(
            links, offset - gain - slope * sample.reach, offset_variance, sizes, scale, own
        )
        mean += gain + slope * self._reach

        received_w, log_variance = np.empty_like(scene.model_w), np.empty_like(scene.model_w)
        factor, beam_size = np.exp(mean + variance / 2), (sizes.beam * scale).astype(np.float32)[self._sensor]
        for row, model_w in enumerate(scene.model_w):
            base_w = softened(model_w, self.mean_w, sizes.diffuse)
            received_w[row], log_variance[row] = (
                base_w * factor,
                variance + _beam_variance(base_w, self.mean_w, beam_size),
            )
        (link, word), trust = np.divmod(cells.key, num_words), beam / (beam + noise)
        log_variance[word, link] = left = (1 - trust) ** 2 * variance[link] + trust * noise
        level = mean[link] + trust * (residual - mean[link]) - beam / 2 + left / 2
        received_w[word, link] = softened(sample.model_w, sample.mean_w, sizes.diffuse) * np.exp(level)
        far = gain + own + slope * np.log(min(2 * scene.cutoff_m, 30)) + sizes.link / 2
        return Belief(received_w, log_variance, np.exp(gain + own), np.exp(far), sizes)

    def _sample(self, cells: Cells) -> _Sample:
        link, word = np.divmod(cells.key, self._scene.shape[1])
        links, group = np.unique(link, return_inverse=True)
        model_w, mean_w = self._scene.model_w[word, link].astype(float), self.mean_w[link].astype(float)
        return _Sample(
            cells, model_w, mean_w, group, self._sensor[links].astype(np.int64), self._reach[links].astype(float)
        )

    def _krige(
        self, links: Ints, offset: Floats, noise: Floats, sizes: Sizes, scale: Floats, own: Floats
    ) -> tuple[Floats, Floats, Sizes]:
        """Return each link's shadowing and gain, with its variance: a Gaussian process for each sensor."""
        stops, sensor = self._scene.stops, self._sensor[links].astype(np.int64)
        rank = ranks_within(sensor, -self._reach[links])
        near = np.full((len(scale), min(_NEIGHBOURS, rank.max() + 1)), -1)
        near[sensor[rank < _NEIGHBOURS], rank[rank < _NEIGHBOURS]] = np.flatnonzero(rank < _NEIGHBOURS)
        near_noise, xy = np.where(near >= 0, noise[near], 1e9), stops[self._stop[links[near]]]
        busiest = np.argsort(-(near >= 0).sum(axis=1), kind="stable")[:16]
        sizes = _fit_smoothness(
            sizes, xy[busiest], (offset[near] - own[:, None])[busiest], near_noise[busiest], scale[busiest]
        )
        mean, variance = np.zeros((2, len(self._sensor)), np.float32)

        def krige(sensors: slice) -> None:
            for i in range(sensors.start, sensors.stop):
                mine, known = self._links_by_sensor[self._first[i] : self._first[i + 1]], near[i][near[i] >= 0]
                link_variance = np.float32(sizes.link * scale[i])
                here = (stops[self._stop[mine]] - self._scene.sensors[i, :2]).astype(np.float32)
                rows = np.searchsorted(mine, links[known])
                apart_m = np.sqrt((here[:, :1] - here[rows, 0]) ** 2 + (here[:, 1:] - here[rows, 1]) ** 2)
                covariance = _GAIN_VARIANCE + link_variance * _correlation(apart_m, sizes).astype(float)
                inverse = np.linalg.inv(covariance[rows] + np.diag(noise[known] + 1e-4))
                mean[mine] = covariance @ (inverse @ offset[known])
                explained = np.einsum("lk,lk->l", covariance @ inverse, covariance)
                variance[mine] = np.maximum(link_variance + (_GAIN_VARIANCE if len(known) else 0.1) - explained, 1e-5)

        in_parallel(krige, spans(len(scale), 64))
        rest = rank >= _NEIGHBOURS
        trust = variance[links[rest]] / (variance[links[rest]] + noise[rest])
        mean[links[rest]] += trust * (offset[rest] - mean[links[rest]])
        variance[links[rest]] *= 1 - trust
        return mean, variance, sizes


def _correlation(apart_m: Floats, sizes: Sizes) -> Floats:
    return sizes.smooth_share * np.exp(apart_m * (-1 / sizes.length_m)) + np.float32(1 - sizes.smooth_share) * (
        apart_m == 0
    )


def _fit_sizes(sample: _Sample, num_sensors: int) -> Sizes:
    """Fit the diffuse share and the beam and link variances by a pattern search; heavy tails forgive outliers."""
    prior = Sizes()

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
        gains = np.log1p(_GAIN_VARIANCE * np.bincount(sample.sensor, 1 / between)).sum() + own @ own / _GAIN_VARIANCE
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


def _scales_and_outliers(sample: _Sample, sizes: Sizes, num_sensors: int) -> tuple[Floats, Floats]:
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


def _fit_smoothness(sizes: Sizes, xy: Floats, offset: Floats, noise: Floats, scale: Floats) -> Sizes:
    """Choose how much of the shadowing is smooth, and over what length, on arrays [sensor, link]."""
    apart_m = np.linalg.norm(xy[:, :, None] - xy[:, None], axis=3)
    diagonal = (noise + 1e-4)[..., None] * np.eye(noise.shape[1])

    def misfit(trial: Sizes) -> float:
        covariance = _GAIN_VARIANCE + (trial.link * scale)[:, None, None] * _correlation(apart_m, trial) + diagonal
        chi2 = (offset * np.linalg.solve(covariance, offset[..., None])[..., 0]).sum()
        return float(chi2 + np.linalg.slogdet(covariance)[1].sum() + (trial != sizes))

    choices = [(0.0, 1.0), *itertools.product((0.5, 0.8, 0.97), (0.6, 1.5, 4.0))]
    return min((replace(sizes, smooth_share=share, length_m=length) for share, length in choices), key=misfit)
