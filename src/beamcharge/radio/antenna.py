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
        azimuth_rad, elevation_rad = self._angles_rad(forward, left, up)
        horizontal = np.interp(np.degrees(azimuth_rad), CUT_DEG, self.amplitude[0])
        vertical = np.interp(np.degrees(elevation_rad), CUT_DEG, self.amplitude[1])
        return self.peak_gain * np.minimum(horizontal * vertical, 1) ** 2

    def amplitudes_within(self, forward: Floats, left: Floats, up: Floats, cone_rad: Floats) -> tuple[Floats, Floats]:
        """Return limits below and above on the gain's square root, within an angle of some such directions."""
        azimuth_rad, elevation_rad = self._angles_rad(forward, left, up)
        # Towards a pole the cone spans ever more azimuths, and all of them once it holds the pole.
        sine = np.sin(np.minimum(cone_rad, math.pi / 2)) / np.maximum(np.cos(elevation_rad), 1e-12)
        across_rad = np.where(sine < 1, np.arcsin(np.minimum(sine, 1)), math.pi)
        horizontal = _extremes(self.amplitude[0], azimuth_rad - across_rad, azimuth_rad + across_rad)
        elevations_rad = (np.clip(elevation_rad + side * cone_rad, -math.pi / 2, math.pi / 2) for side in (-1, 1))
        vertical = _extremes(self.amplitude[1], *elevations_rad)
        least, most = (math.sqrt(self.peak_gain) * np.minimum(h * v, 1) for h, v in zip(horizontal, vertical))
        return least, most

    def _angles_rad(self, forward: Floats, left: Floats, up: Floats) -> tuple[Floats, Floats]:
        cos, sin = math.cos(self.tilt_rad), math.sin(self.tilt_rad)
        ahead, above = forward * cos - up * sin, forward * sin + up * cos
        return np.arctan2(left, ahead), np.arctan2(above, np.hypot(ahead, left))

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


def _extremes(cut: Floats, from_rad: Floats, to_rad: Floats) -> tuple[Floats, Floats]:
    """Return a cut's least and greatest amplitude over some spans of angle, each of at most a whole turn."""
    from_deg, to_deg = np.degrees(from_rad), np.degrees(to_rad)
    at_from, at_to = (np.interp(np.mod(angle + 180, 360) - 180, CUT_DEG, cut) for angle in (from_deg, to_deg))
    # A cut is straight between its samples, so its extremes are at the ends of a span or at the samples within it.
    first = np.ceil(from_deg).astype(np.int64)
    count = np.floor(to_deg).astype(np.int64) - first + 1
    longest = max(int(count.max(initial=0)), 1)
    runs = cut[(np.arange(360)[:, None] + np.arange(longest)) % 360]  # [first sample, later sample]
    within = ((first + _AHEAD) % 360, np.maximum(count - 1, 0))
    least, most = (
        np.where(count > 0, pick.accumulate(runs, axis=1)[within], at_to) for pick in (np.minimum, np.maximum)
    )
    return np.minimum(np.minimum(at_from, at_to), least), np.maximum(np.maximum(at_from, at_to), most)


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
