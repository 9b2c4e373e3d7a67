"""Power density in free space. Staying under a figure here does not establish compliance with any rule."""

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.radio.array import Transmitter
from beamcharge.radio.channel import NEAREST_M, Links, Propagation


def icnirp_public_limit_w_m2(frequency_mhz: float) -> float:
    """Return ICNIRP's reference level for the public: f / 200 between 400 and 2,000 MHz, and flat outside."""
    return min(max(frequency_mhz, 400), 2000) / 200


def power_density_w_m2(transmitter: Transmitter, stop: Floats, points: Floats) -> Floats:
    """Return the density [code_word, point] at points [point, xyz], with the array at `stop`."""
    probe = Propagation(transmitter, sensor_gain=4 * np.pi / transmitter.wavelength_m**2)
    return probe.power_w(stop[None], points, Links.all_pairs(1, len(points)))


def in_phase_density_w_m2(transmitter: Transmitter, element_distance_m: Floats) -> Floats:
    """Return the density [code_word, ...] if all waves met in phase, given each element's distance [..., element]."""
    amplitude = np.tensordot(np.abs(transmitter.codebook), 1 / np.maximum(element_distance_m, NEAREST_M), (1, -1))
    return transmitter.power_w / (4 * np.pi) * amplitude**2
