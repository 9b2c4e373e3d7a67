"""The pattern of a directional element, as its two principal cuts."""

import math
from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.compiled import inlined
from beamcharge.radio.units import from_db

CUT_DEG = np.arange(-180.0, 181.0)
"""The angles from boresight at which a cut is sampled: positive to the left, or upwards."""
_AHEAD = len(CUT_DEG) // 2


@dataclass(frozen=True)
class ElementPattern:
    """The gain in any direction is the peak gain, less the attenuation of each cut in decibels, and at most the peak.

    Attributes:
        peak_gain: over an isotropic antenna, as a ratio.
        amplitude: [(horizontal, vertical), CUT_DEG], the square root of each cut's share of the peak.
        facing_rad: the boresight, from the robot's heading.
        tilt_rad: the boresight, downwards from level.
    """

    peak_gain: float
    amplitude: Floats
    facing_rad: float
    tilt_rad: float = 0.0

    def gain_towards(self, forward: Floats, left: Floats, up: Floats) -> Floats:
        """Return the gain in some directions, given along the boresight's bearing, to its left and upwards."""
        cos, sin = math.cos(self.tilt_rad), math.sin(self.tilt_rad)
        ahead, above = forward * cos - up * sin, forward * sin + up * cos
        horizontal = np.interp(np.degrees(np.arctan2(left, ahead)), CUT_DEG, self.amplitude[0])
        vertical = np.interp(np.degrees(np.arctan2(above, np.hypot(ahead, left))), CUT_DEG, self.amplitude[1])
        return self.peak_gain * np.minimum(horizontal * vertical, 1) ** 2

    @classmethod
    def of_cuts(
        cls, gain_dbi: float, horizontal_db: Floats, vertical_db: Floats, facing_rad: float
    ) -> "ElementPattern":
        """Build a pattern from its attenuations at CUT_DEG.

        Both cuts pass through the direction straight ahead, so a loss that both show there is counted only once.
        """
        shared_db = min(horizontal_db[_AHEAD], vertical_db[_AHEAD])
        amplitude = np.sqrt(from_db(-np.stack([horizontal_db, vertical_db - shared_db])))
        return cls(from_db(gain_dbi), amplitude, facing_rad)


def parabolic_cut_db(beamwidth_deg: float, front_to_back_db: float) -> Floats:
    """Return the attenuation at CUT_DEG of the usual sector model: min(12 (angle / beamwidth)^2, front to back).

    It is 3 dB at half the beamwidth to either side. This is the element of 3GPP TR 38.901, table 7.3-1.
    """
    return np.minimum(12 * (CUT_DEG / beamwidth_deg) ** 2, front_to_back_db)


def measured_cut_db(angle_deg: Floats, attenuation_db: Floats) -> Floats:
    """Return the attenuation at CUT_DEG, interpolated round the circle."""
    return np.interp(CUT_DEG, angle_deg, attenuation_db, period=360)


@inlined
def cut_amplitude(cut: Floats, angle_rad: float) -> float:
    """Return one cut's amplitude at any angle from boresight."""
    turns = angle_rad / math.tau + 0.5
    position = 360 * (turns - math.floor(turns))
    below = min(int(position), 359)
    return cut[below] + (position - below) * (cut[below + 1] - cut[below])
