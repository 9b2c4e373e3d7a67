"""The power at sensors whose places are in doubt, as a mean over a cloud of guesses at each place."""

from collections.abc import Callable
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.parallel import checkpoint
from beamcharge.radio.pose_errors import displaced
from beamcharge.site.scene import Scene
from beamcharge.site.sensors.places import HEIGHT_SHARE

NUM_GUESSES = 24
"""A multiple of the six points by which a robot's usual errors are averaged. A mean is then good to about a sixth."""

_FILLED_SHARE = 0.05  # of a link's mean power; without it, the doubt in a null would have no limit
_EVEN_ROOT = 1.2207440846057596
_TINY_W = 1e-15  # its square is still a number in single precision
_MATTERS_WITHIN_M = 1.6  # farther off, every beam is much wider than the doubt
_MOST_OVER_BEST = 2.0  # no guess gets more than this times the best beam at the sensor's place

Gains = Callable[[int | None, Ints, Floats], tuple[Floats, Floats]]
"""Takes a guess's number, or None for all guesses together; sensors [link]; and the offsets [link, xy] from them to
the stops. It returns the mean and the variance [link] of the logarithm of each sensor's own gain in that direction."""


class Averaged(NamedTuple):
    """The mean power [code_word, link], and the variance of its logarithm that the doubt causes."""

    received_w: Floats
    variance: Floats


@cache
def standard_cloud(count: int) -> Floats:
    """Return offsets [guess, xyz] for a `position_error_m` of one. Their mean and covariance are exact."""
    # Steps by the powers of this number, the root of x^4 = x + 1, fill a cube more evenly than chance does.
    evenly = (0.5 + np.arange(1, count + 1)[:, None] / _EVEN_ROOT ** np.arange(1, 4)) % 1
    cloud = np.vectorize(NormalDist().inv_cdf)(evenly)
    cloud -= cloud.mean(axis=0)
    whitened = np.linalg.solve(np.linalg.cholesky(cloud.T @ cloud / count), cloud.T).T
    return whitened * [1, 1, HEIGHT_SHARE]


def guesses_round(scene: Scene) -> Floats:
    """Return guesses [sensor, guess, xyz] that are spread by each sensor's doubt."""
    return scene.sensors[:, None] + scene.places.doubt_m[:, None, None] * standard_cloud(NUM_GUESSES)


def _as_listed(_: int | None, sensors: Ints, offsets: Floats) -> tuple[Floats, Floats]:
    return np.zeros(len(sensors)), np.zeros(len(sensors))


def averaged(scene: Scene, guesses: Floats, gains: Gains = _as_listed) -> Averaged:
    """Return the power over guesses [sensor, guess, xyz] and the robot's errors."""
    links = scene.links
    stop_xy = scene.stops[links.stops()]
    offsets = stop_xy - scene.sensors[links.sensor, :2]
    level, variance = gains(None, links.sensor, offsets)
    received_w = scene.model_w * np.exp(level + variance / 2).astype(np.float32)
    result = Averaged(received_w, np.tile(variance.astype(np.float32), (len(received_w), 1)))

    is_near = np.hypot(*offsets.T) < _MATTERS_WITHIN_M
    near = links.kept(is_near)
    # A guess may fall where the robot would stand. It cannot be there, and its power would outweigh all the others.
    best_w = np.zeros(len(scene.ids), np.float32)
    np.maximum.at(best_w, links.sensor, scene.model_w.max(axis=0))
    most_w = _MOST_OVER_BEST * best_w[near.sensor]
    mean_w, first_moment, second_moment = np.zeros((3, len(received_w), len(near.sensor)), np.float32)
    for number, landing in enumerate(_landings(scene)):
        checkpoint()
        points = guesses[:, number]
        level, variance = gains(number, near.sensor, stop_xy[is_near] - points[near.sensor, :2])
        factor = np.exp(level + variance / 2).astype(np.float32)
        there = scene.with_sensors_at(points)
        mean_w += factor * np.minimum(there.trace_w(displaced(scene.poses, landing), near), most_w)
        # The robot's errors are no part of the doubt.
        on_the_mark_w = factor * np.minimum(there.trace_w(scene.poses, near), most_w)
        on_the_mark_w += _FILLED_SHARE * on_the_mark_w.mean(axis=0) + _TINY_W
        first_moment += on_the_mark_w
        second_moment += on_the_mark_w**2 * np.exp(variance).astype(np.float32)
    result.received_w[:, is_near] = mean_w / NUM_GUESSES
    result.variance[:, is_near] = np.maximum(np.log(NUM_GUESSES * second_moment / first_moment**2), 0)
    return result


def _landings(scene: Scene) -> Floats:
    """Return an offset of the robot [guess, (ahead, left, turn)] for each guess, in no order."""
    offsets, shares = scene.errors.quadrature()
    evenly = offsets[np.searchsorted(np.cumsum(shares), (np.arange(NUM_GUESSES) + 0.5) / NUM_GUESSES)]
    return np.random.default_rng(0).permutation(evenly)
