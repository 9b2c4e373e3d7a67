"""How much one visit's power strays from the beam's mean, because the robot lands off its mark."""

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.learning.field.variances import softened
from beamcharge.radio.links import Links
from beamcharge.radio.pose_errors import displaced
from beamcharge.site.scene import Scene

ASSUMED_DIFFUSE = 0.1
"""The share of a link's power that is taken to fill the nulls, when one pose's physics is compared with another's."""

MOVING_DOUBT = 0.2
"""The physics is trusted to this share of the correction that it makes for a pose off its mark."""


def landing_variance(scene: Scene, stops: Ints, words: Ints, mean_w: Floats) -> Floats:
    """Return the variance of the logarithm of power, on each link of these beams in the order of `links.of_stops`.

    `mean_w` [link] is the physics' mean over the code words.
    """
    link, beam = scene.links.of_stops(stops)
    if not scene.errors or not len(link):
        return np.zeros(len(link))
    links = Links.of_pairs(beam, scene.links.sensor[link], len(stops))
    expected_w = softened(scene.model_w[words[beam], link], mean_w[link], ASSUMED_DIFFUSE)
    relative_variance = np.zeros(len(link))
    for offset, share in zip(*scene.errors.quadrature()):
        landed_w = scene.trace_w(displaced(scene.poses[stops], offset), links, words)[0]
        relative_variance += share * (softened(landed_w, mean_w[link], ASSUMED_DIFFUSE) / expected_w - 1) ** 2
    return np.log1p(relative_variance)


def off_mark_factors(scene: Scene, stops: Ints, words: Ints, poses: Floats, mean_w: Floats) -> Floats:
    """Return the physics at the `poses` that a robot reports over that on its marks, on the same links."""
    link, beam = scene.links.of_stops(stops)
    if np.allclose(poses, scene.poses[stops], rtol=0, atol=1e-3):
        return np.ones(len(link))
    links = Links.of_pairs(beam, scene.links.sensor[link], len(stops))
    there_w = softened(scene.trace_w(poses, links, words, scene.errors)[0], mean_w[link], ASSUMED_DIFFUSE)
    return there_w / softened(scene.model_w[words[beam], link], mean_w[link], ASSUMED_DIFFUSE)
