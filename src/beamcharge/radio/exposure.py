"""Power density in free space, and the usual limits. Staying under one does not establish compliance with any rule."""

from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.radio.array import AntennaArray
from beamcharge.radio.channel import NEAREST_M, Propagation
from beamcharge.radio.links import Links


class Band(NamedTuple):
    """A licence-free band and its usual limits. `conducted_dbm` is None where the rule sets none."""

    rule: str
    lowest_mhz: float
    highest_mhz: float
    eirp_dbm: float
    conducted_dbm: float | None


BANDS = (
    Band("FCC 15.247", 902, 928, 36.0, 30.0),
    Band("ETSI EN 302 208", 865, 868, 35.2, None),  # 2 W ERP
)


def band_of(frequency_mhz: float) -> Band | None:
    """Return the band that holds a frequency, if it is one of BANDS."""
    return next((band for band in BANDS if band.lowest_mhz <= frequency_mhz <= band.highest_mhz), None)


def icnirp_public_limit_w_m2(frequency_mhz: float) -> float:
    """Return ICNIRP's reference level for the public: f / 200 between 400 and 2,000 MHz, and flat outside."""
    return min(max(frequency_mhz, 400), 2000) / 200


def power_density_w_m2(transmitter: AntennaArray, pose: Floats, points: Floats) -> Floats:
    """Return the density [code_word, point] at points [point, xyz], with the array at one pose."""
    # An antenna of this gain has an aperture of one square metre.
    probe = Propagation(transmitter, sensor_gain=4 * np.pi / transmitter.wavelength_m**2)
    return probe.power_w(pose[None], points, Links.all_pairs(1, len(points)))


def in_phase_density_w_m2(transmitter: AntennaArray, element_distance_m: Floats) -> Floats:
    """Return the density [code_word, ...] if all waves met in phase, given each element's distance [..., element]."""
    spreading = 1 / np.maximum(element_distance_m, NEAREST_M)
    amplitude = np.tensordot(np.abs(transmitter.codebook), spreading, (1, -1))
    return transmitter.power_w * transmitter.element_gain / (4 * np.pi) * amplitude**2
