"""Driving times, against a plain turn, drive and turn."""

import numpy as np
import pytest

from beamcharge.learning import Scene
from testbed.plain_method import leg_s
from testbed.sites import robot_site, scattered


def test_legs_take_the_time_of_a_plain_turn_drive_turn():
    scene = Scene(scattered(2, 9, z=[3, 3]), robot_site())
    starts, ends = np.random.default_rng(0).integers(len(scene.stops), size=(2, 200))
    apart = np.linalg.norm(scene.stops[starts] - scene.stops[ends], axis=1) > 0
    plain_s = [leg_s(scene.poses[start], scene.poses[end]) + 1 for start, end in zip(starts[apart], ends[apart])]
    assert scene.motion.legs_s(starts[apart], ends[apart]) == pytest.approx(plain_s)
