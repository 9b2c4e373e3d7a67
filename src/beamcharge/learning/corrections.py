"""What the physics gets wrong, inferred for every link and beam from the cells that were measured.

In logarithms, measured power is the sum of

- the physics, with a share of each link's power spread evenly over the code words (multipath fills the nulls);
- a gain and a slope against distance, for the site and again for each sensor;
- shadowing by stop: a part that is smooth from stop to stop, and a part that is not;
- each beam's own error, greatest where the beam is weak.

The sizes of these parts are fitted to the readings by likelihood, so stops share as much as the data supports.
"""

from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.learning.cells import Cells, ranks_within
from beamcharge.learning.sizes import (
    GAIN_VARIANCE,
    Sample,
    Sizes,
    beam_variance,
    correlation,
    fit_sizes,
    fit_smoothness,
    scales_and_outliers,
    softened,
)
from beamcharge.parallel import in_parallel, spans
from beamcharge.site.scene import Scene

_NEIGHBOURS = 64  # measured links that a sensor's shadowing is kriged from
_MOST_FITTED = 4000  # cells that the sizes are fitted on


@dataclass(frozen=True)
class Belief:
    """Expected power and the variance of its logarithm, both [code_word, link], and each sensor's `gain` factor."""

    received_w: Floats
    variance: Floats
    gain: Floats
    far_gain: Floats
    sizes: Sizes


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
        sizes = fit_sizes(self._sample(cells[fitted]), num_sensors)
        sample, links = self._sample(cells), np.unique(cells.key // num_words)
        scale, noise = scales_and_outliers(sample, sizes, num_sensors)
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
                variance + beam_variance(base_w, self.mean_w, beam_size),
            )
        (link, word), trust = np.divmod(cells.key, num_words), beam / (beam + noise)
        log_variance[word, link] = left = (1 - trust) ** 2 * variance[link] + trust * noise
        level = mean[link] + trust * (residual - mean[link]) - beam / 2 + left / 2
        received_w[word, link] = softened(sample.model_w, sample.mean_w, sizes.diffuse) * np.exp(level)
        far = gain + own + slope * np.log(min(2 * scene.cutoff_m, 30)) + sizes.link / 2
        return Belief(received_w, log_variance, np.exp(gain + own), np.exp(far), sizes)

    def _sample(self, cells: Cells) -> Sample:
        link, word = np.divmod(cells.key, self._scene.shape[1])
        links, group = np.unique(link, return_inverse=True)
        model_w, mean_w = self._scene.model_w[word, link].astype(float), self.mean_w[link].astype(float)
        return Sample(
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
        sizes = fit_smoothness(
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
                covariance = GAIN_VARIANCE + link_variance * correlation(apart_m, sizes).astype(float)
                inverse = np.linalg.inv(covariance[rows] + np.diag(noise[known] + 1e-4))
                mean[mine] = covariance @ (inverse @ offset[known])
                explained = np.einsum("lk,lk->l", covariance @ inverse, covariance)
                variance[mine] = np.maximum(link_variance + (GAIN_VARIANCE if len(known) else 0.1) - explained, 1e-5)

        in_parallel(krige, spans(len(scale), 64))
        rest = rank >= _NEIGHBOURS
        trust = variance[links[rest]] / (variance[links[rest]] + noise[rest])
        mean[links[rest]] += trust * (offset[rest] - mean[links[rest]])
        variance[links[rest]] *= 1 - trust
        return mean, variance, sizes
