"""The power density where people are."""

import math

import numpy as np
import pytest
import shapely

import beamcharge as bc
from beamcharge.learning import Scene
from beamcharge.site.exposure.sampling import sampled_peak_w_m2
from testbed.sites import robot_site, scattered


@pytest.mark.parametrize("turn_rad", [0, 0.15])
def test_the_field_that_is_looked_up_for_many_poses_is_never_under_the_traced_one(turn_rad):
    radio = Scene(scattered(3, 5), robot_site()).propagation.transmitter
    zone = shapely.box(0, 0, 3, 2)
    poses = np.random.default_rng(0).uniform([4, -2, -3], [7, 4, 3], (400, 3))
    looked_up = sampled_peak_w_m2(zone, radio, poses, turn_rad, 9)[:, :12]
    traced = np.hstack([sampled_peak_w_m2(zone, radio, pose[None], turn_rad, 9) for pose in poses[:12]])
    assert (looked_up > 0.995 * traced).all()
    assert 1.005 < np.median(looked_up / traced) < 1.06


@pytest.mark.parametrize("heading_rad", [0, 0.7, 1.6, math.pi])
def test_a_directional_mount_is_judged_by_what_it_sends_towards_the_zone(heading_rad):
    """The panel's gain falls by 12 (angle / beamwidth)^2 dB, down to its back lobe."""
    site = bc.Site(
        charger={"mounts": [[0, 0, heading_rad]], "num_antennas": 1, "num_code_words": 1, "height_m": 1},
        antenna={"gain_dbi": 8, "beamwidth_deg": 60, "front_to_back_db": 20},
        area={"zones": [{"outline": [[3, -0.1], [3.2, -0.1], [3.2, 0.1], [3, 0.1]], "limit_w_m2": 0.01}]},
    )
    share = Scene(scattered(3, 5), site).exposure.shares_at((0, 0, heading_rad), 0).max()
    off_deg = max(math.degrees(heading_rad - math.atan(0.1 / 3)), 0)
    true_w_m2 = 10 ** (0.6 - min(12 * (off_deg / 60) ** 2, 20) / 10) / (4 * math.pi * 3**2)  # from 36 dBm
    assert true_w_m2 <= 1.001 * share * 0.01 < 1.4 * true_w_m2
