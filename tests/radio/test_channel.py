from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamcharge as bc
from beamcharge.learning.theory import discretisation_ratio
from beamcharge.radio.array import AntennaArray, array_gain
from beamcharge.radio.channel import Propagation
from beamcharge.radio.links import Links
from beamcharge.radio.units import to_db
from beamcharge.site.transmitter.hardware import transmitter_of

RADIO = transmitter_of(bc.Site())


def power_at(propagation, points):
    return propagation.power_w(np.zeros((1, 3)), np.array(points, float), Links.all_pairs(1, len(points)))


def test_friis_gives_the_published_powers():
    single = Propagation(AntennaArray(0.125, np.zeros(1), np.ones((1, 1), complex), 0.05035702, 0.0))
    assert power_at(single, [[100, 0, 0], [0, 1000, 0]])[0] == pytest.approx(
        [4.98265e-10, 4.98265e-12], rel=1e-5, abs=0
    )
    assert power_at(replace(single, exponent=3), [[100, 0, 0]])[0] == pytest.approx([4.98265e-12], rel=1e-5, abs=0)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_kernel_equals_a_plain_sum_over_elements(seed):
    points = np.random.default_rng(seed).uniform(-20, 20, (9, 3))
    distance = np.linalg.norm(points[:, None] - [[x, 0, 0.5] for x in RADIO.elements_m], axis=2)
    channel = RADIO.wavelength_m / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / RADIO.wavelength_m)
    wave = np.sqrt(RADIO.power_w) * RADIO.codebook @ channel.T
    phase = Propagation(RADIO).phase(np.zeros((1, 3)), points, Links.all_pairs(1, 9))
    assert np.sqrt(power_at(Propagation(RADIO), points)) * phase == pytest.approx(wave, abs=1e-5 * abs(wave).max())
    assert (abs(wave) ** 2 <= Propagation(RADIO).ceiling_w(np.hypot(*points[:, :2].T))).all()


def test_plane_waves_overstate_the_near_field_and_agree_far_away():
    points = [[0, 0.5, 0.5], [0, 200, 0.5]]
    near, far = to_db(
        power_at(Propagation(RADIO, plane_waves=True), points).max(0) / power_at(Propagation(RADIO), points).max(0)
    )
    assert near > 2.5
    assert far == pytest.approx(0, abs=0.01)


def test_theorem_1_holds_on_sampled_cells():
    rng = np.random.default_rng(0)
    for distance_m in rng.uniform(2, 10, 30):
        angle = 5.5 * np.pi / 12 + rng.uniform(-0.05, 0.05)
        xy = distance_m * np.array([np.cos(angle), np.sin(angle)]) + rng.uniform(-0.25, 0.25, (400, 2))
        gain = array_gain(RADIO.elements_m, RADIO.wavelength_m, RADIO.codebook, np.arctan2(xy[:, 1], xy[:, 0]))[5]
        power = power_at(Propagation(RADIO, plane_waves=True), np.column_stack([xy, np.full(400, 0.5)]))[5]
        ratio = discretisation_ratio(distance_m, 0.5, gain.max() / gain.min())
        assert ratio / 2 < power.max() / power.min() <= ratio
