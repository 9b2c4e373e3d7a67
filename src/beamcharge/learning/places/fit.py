"""One sensor's place, gain and facing, given its sightings.

A sensor at the point p, which sees the robot in the direction a, gets the power

    exp(g + c cos a + s sin a) F(p) + exp(g) room,

where F is the physics and `room` what the walls reflect. So it faces the direction of (c, s). Many points are tried.
For each, the *pattern* (g, c, s) is fitted and integrated out by Laplace's method, which gives the point its weight.

Powers are compared as log(power + 2 noise). That is a logarithm for strong beams, whose errors are relative, and
linear for those that are lost in a gauge's steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Complexes, Floats, Records
from beamcharge.learning.places.params import PlaceParams
from beamcharge.learning.places.sightings import alike
from beamcharge.radio.channel import friis_gain
from beamcharge.radio.links import Links
from beamcharge.radio.pose_errors import displaced
from beamcharge.site.scene import Scene
from beamcharge.site.sensors.places import HEIGHT_SHARE
from beamcharge.site.sensors.position_samples import standard_cloud

_AXES = np.array([1, 1, HEIGHT_SHARE])
_NUM_PLAIN_STEPS = 2  # before the heavy tails apply, since a first guess makes every sighting look wild

Radiated = Callable[[Records], tuple[Complexes, Floats]]
"""Takes sightings, and returns what their beams were: the waves [beam, element], and their coherence [beam]."""


class Prior(NamedTuple):
    """What is assumed of a sensor before its sightings.

    Attributes:
        centre, spread_m: of its place [xyz].
        peak, peak_variance: of the logarithm of its gain in its best direction, g + |(c, s)|, over the listed gain.
        facing_variance: of c, and of s.
        roughness: the variance that reflections add to the logarithm of a beam's power.
        radiated: None if the words come out as they were designed.
    """

    centre: Floats
    spread_m: float
    peak: float
    peak_variance: float
    facing_variance: float
    roughness: float
    radiated: Radiated | None = None

    @property
    def pattern(self) -> Floats:
        """The mean of (g, c, s)."""
        return np.array([self.peak - math.sqrt(2 * self.facing_variance), 0, 0])

    @property
    def covariance(self) -> Floats:
        """Their covariance."""
        return np.diag([self.peak_variance, self.facing_variance, self.facing_variance])


@dataclass(frozen=True)
class Fit:
    """The posterior, as weighted points.

    Attributes:
        points: [point, xyz], with their `weights`, which sum to one.
        pattern, covariance: (g, c, s) given each point, as [point, 3] and [point, 3, 3].
        log_evidence: of all the sightings, up to a constant for each.
        squared_misses: of each [sighting] from the fit, in variances.
        rough_shares: the share of each one's variance that the roughness is.
    """

    points: Floats
    weights: Floats
    pattern: Floats
    covariance: Floats
    log_evidence: float
    squared_misses: Floats
    rough_shares: Floats

    @property
    def mean(self) -> Floats:
        """The place [xyz]."""
        return self.weights @ self.points

    @property
    def place_covariance(self) -> Floats:
        """[xyz, xyz]."""
        offsets = self.points - self.mean
        return (offsets.T * self.weights) @ offsets


def fitted(scene: Scene, sensor: int, sightings: Records, prior: Prior, params: PlaceParams) -> Fit:
    """Return the posterior, by importance sampling in two stages."""
    cloud = standard_cloud(params.fit.num_first_points)
    is_blunder = np.arange(len(cloud)) % round(1 / params.fit.blunder_share) == 0
    first = prior.centre + prior.spread_m * np.where(is_blunder[:, None], params.fit.blunder_factor, 1) * cloud
    at_first = _at_points(scene, sensor, sightings, prior, first, params)
    rough = _weighed(first, np.zeros(len(first)), at_first)

    covariance = params.fit.second_widening**2 * rough.place_covariance + params.fit.least_spread_m**2 * np.eye(3)
    factor = np.linalg.cholesky(covariance)
    second = rough.mean + (standard_cloud(params.fit.num_second_points) / _AXES) @ factor.T
    at_second = _at_points(scene, sensor, sightings, prior, second, params)

    # Both sets count as drawn from the mixture of their two laws.
    points = np.vstack([first, second])
    log_prior = np.logaddexp(
        math.log(1 - params.fit.blunder_share) + _log_normal(points, prior.centre, np.diag(prior.spread_m * _AXES)),
        math.log(params.fit.blunder_share)
        + _log_normal(points, prior.centre, np.diag(params.fit.blunder_factor * prior.spread_m * _AXES)),
    )
    first_share = len(first) / len(points)
    log_drawn = np.logaddexp(
        math.log(first_share) + log_prior, math.log(1 - first_share) + _log_normal(points, rough.mean, factor)
    )
    return _weighed(points, log_prior - log_drawn, _AtPoints(*map(np.concatenate, zip(at_first, at_second))))


class _AtPoints(NamedTuple):
    """The fit given each point. The last two are [point, sighting]."""

    log_likelihood: Floats
    pattern: Floats
    covariance: Floats
    squared_misses: Floats
    rough_shares: Floats


def _weighed(points: Floats, log_weights: Floats, given: _AtPoints) -> Fit:
    log_weights = log_weights + given.log_likelihood
    weights = np.exp(log_weights - log_weights.max())
    log_evidence = float(log_weights.max() + math.log(weights.mean()))
    weights /= weights.sum()
    misses, shares = weights @ given.squared_misses, weights @ given.rough_shares
    return Fit(points, weights, given.pattern, given.covariance, log_evidence, misses, shares)


def _at_points(
    scene: Scene, sensor: int, sightings: Records, prior: Prior, points: Floats, params: PlaceParams
) -> _AtPoints:
    """Fit the pattern for each point. Arrays are [point, sighting], or [point, beam] before beams are summed."""
    is_played = sightings["weights"] > 0
    poses = sightings["poses"][is_played]
    summing = np.eye(len(sightings))[np.nonzero(is_played)[0]]
    physics, beam_landing = _physics(scene, sensor, sightings, prior.radiated, points, params)
    physics *= sightings["weights"][is_played]
    radio = scene.propagation
    room = radio.sensor_gain * scene.own_gain[sensor] * friis_gain(params.fit.room_m, radio.transmitter.wavelength_m)
    features = directions(poses[:, :2] - points[:, None, :2])
    noise = sightings["noise"]
    seen = np.log(np.maximum(sightings["share"], -noise) + 2 * noise)
    # Sightings that are alike share their reflections, so together they count as one in that respect.
    num_alike = alike(sightings, params.sightings).sum(axis=1)
    facing_precision = np.diag([0, 1, 1]) / prior.facing_variance
    degrees = params.fit.tail_degrees

    pattern = np.tile(prior.pattern, (len(points), 1))
    covariance = np.tile(prior.covariance, (len(points), 1, 1))
    for step in range(params.fit.num_steps + 1):
        by_beam = np.exp((features @ pattern[..., None])[..., 0]) * physics
        reflected = np.exp(pattern[:, :1]) * room
        power = by_beam @ summing + reflected
        landing = (by_beam**2 * beam_landing) @ summing / power**2
        relative = np.minimum(landing + prior.roughness + 2 * reflected / power, params.fit.most_variance)
        shared = (num_alike - 1) * np.maximum(relative - landing, 0)
        scale = power + 2 * noise
        variance = (noise**2 + power**2 * relative) / scale**2
        worth = variance / (variance + shared * (power / scale) ** 2)
        miss = seen - np.log(scale)
        weight = worth / variance * (1 if step < _NUM_PLAIN_STEPS else (degrees + 1) / (degrees + miss**2 / variance))
        slopes = summing.T @ (features * by_beam[..., None]) / scale[..., None]
        weighted = (slopes * weight[..., None]).transpose(0, 2, 1)
        depth = depths(pattern, covariance)
        over_peak = pattern[:, 0] + depth - prior.peak
        rise = np.column_stack([np.ones(len(points)), pattern[:, 1:] / depth[:, None]])
        precision = facing_precision + rise[:, :, None] * rise[:, None] / prior.peak_variance
        covariance = np.linalg.inv(weighted @ slopes + precision)
        if step < params.fit.num_steps:
            pull = (weighted @ miss[..., None])[..., 0] - pattern @ facing_precision
            pull -= rise * over_peak[:, None] / prior.peak_variance
            pattern = pattern + np.clip((covariance @ pull[..., None])[..., 0], -2, 2)

    squared_misses = miss**2 / variance
    misfit = (worth * ((degrees + 1) * np.log1p(squared_misses / degrees) + np.log(variance))).sum(axis=1)
    misfit += over_peak**2 / prior.peak_variance + (pattern[:, 1:] ** 2).sum(axis=1) / prior.facing_variance
    misfit -= np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(prior.covariance)[1]
    rough_shares = prior.roughness * (power / scale) ** 2 / variance
    return _AtPoints(-misfit / 2, pattern, covariance, squared_misses, rough_shares)


def depths(pattern: Floats, covariance: Floats) -> Floats:
    """Return the root mean square of |(c, s)|, by which the gain in the best direction exceeds g."""
    return np.sqrt((pattern[..., 1:] ** 2).sum(axis=-1) + covariance[..., 1, 1] + covariance[..., 2, 2])


def directions(offsets: Floats) -> Floats:
    """Return (1, cos a, sin a) [..., 3] for offsets [..., xy] from a sensor to the robot."""
    length_m = np.maximum(np.hypot(offsets[..., :1], offsets[..., 1:]), 1e-9)
    return np.concatenate([np.ones_like(length_m), offsets / length_m], axis=-1)


def _physics(
    scene: Scene, sensor: int, sightings: Records, radiated: Radiated | None, points: Floats, params: PlaceParams
) -> tuple[Floats, Floats]:
    """Return the share of the designed power [point, beam], and the variance of its logarithm over landings."""
    is_played = sightings["weights"] > 0
    poses, words = sightings["poses"][is_played], sightings["words"][is_played]
    propagation = scene.propagation
    radio = propagation.transmitter
    links = Links.all_pairs(len(poses), len(points))
    distance_m = np.linalg.norm(np.column_stack([poses[:, :2], radio.heights_m(poses)]) - points[:, None], axis=2)
    filling = (
        params.fit.filled_share
        * propagation.sensor_gain
        * friis_gain(distance_m + radio.half_length_m / 2, radio.wavelength_m)
    )

    designed_w = radio.word_powers_w[words]
    coherence: Floats | float = 1.0
    scattered: Floats | float = 0.0
    if radiated:
        waves, coherence = radiated(sightings)
        propagation, words = scene.with_words(waves).propagation, np.arange(len(waves))
        scattered = (1 - coherence) * _incoherent_w(scene, poses, waves, points) / designed_w
    mean, mean_square = np.zeros((2, len(points), len(poses)))
    for offset, weight in zip(*scene.errors.quadrature()):
        landed_w = propagation.power_w(displaced(poses, offset), points, links, words).reshape(len(poses), -1).T
        steady = coherence * landed_w / designed_w + filling
        mean += weight * (steady + scattered)
        mean_square += weight * (steady**2 + 4 * steady * scattered + 2 * scattered**2)  # Rice's second moment
    return mean * scene.own_gain[sensor] * scene.through_walls(poses, sensor), np.log(mean_square / mean**2)


def _incoherent_w(scene: Scene, poses: Floats, waves: Complexes, points: Floats) -> Floats:
    """Return the power [point, beam] if the powers of the elements' waves [beam, element] add."""
    weights = np.square(np.abs(waves))
    each_element = scene.with_a_word_for_each_element().propagation
    shares = each_element.power_w(poses, points, Links.all_pairs(len(poses), len(points)))
    return np.asarray(np.einsum("be,ebp->pb", weights, shares.reshape(-1, len(poses), len(points))))


def _log_normal(points: Floats, mean: Floats, factor: Floats) -> Floats:
    """Return the logarithm of a normal density, up to a constant. `factor` is its covariance's Cholesky factor."""
    whitened = np.linalg.solve(factor, (points - mean).T)
    return -(whitened**2).sum(axis=0) / 2 - np.log(np.diag(factor)).sum()
