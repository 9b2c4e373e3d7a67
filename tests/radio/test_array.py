import numpy as np
import pytest

import beamcharge as bc
from beamcharge.radio import array
from beamcharge.radio.units import to_db, w_to_dbm
from beamcharge.site.transmitter.hardware import transmitter_of


def broadside_gain(num_elements, off_axis_rad):
    elements = array.element_positions(num_elements, 0.5)
    word = array.steering_words(elements, 1.0, np.array([np.pi / 2]))
    return array.array_gain(elements, 1.0, word, np.pi / 2 - off_axis_rad)[0]


def test_directivity_of_ten_elements_is_the_published_one():
    gain_dbi = to_db(broadside_gain(10, np.radians([0, 10, 20, 30])))
    assert gain_dbi == pytest.approx([10.0011, -6.5176, -6.2283, -6.9886], abs=0.002)


def test_a_large_array_has_the_textbook_beamwidth_and_sidelobe():
    angles = np.linspace(0, 0.07, 70_001)
    gain = broadside_gain(64, angles) / 64
    assert 2 * angles[gain >= 0.5].max() == pytest.approx(0.886 * 2 / 64, rel=0.005)
    assert to_db(gain[angles > 2 / 64].max()) == pytest.approx(-13.26, abs=0.03)


def test_eight_elements_share_half_a_watt():
    assert transmitter_of(bc.Site()).power_w == pytest.approx(10**0.6 / 8)


@pytest.mark.parametrize("seed", range(5))
def test_any_codebook_just_meets_the_eirp_cap(seed):
    radio = transmitter_of(bc.Site(charger={"codebook": np.random.default_rng(seed).normal(size=(3, 6, 2)).tolist()}))
    phases = np.exp(2j * np.pi / radio.wavelength_m * np.outer(radio.elements_m, np.linspace(-1, 1, 100_003)))
    assert 35.99 < w_to_dbm(radio.power_w * (abs(radio.codebook @ phases) ** 2).max()) <= 36 + 1e-9
    assert np.linalg.norm(radio.codebook, axis=1) == pytest.approx(1)
