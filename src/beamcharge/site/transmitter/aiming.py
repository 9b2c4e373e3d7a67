"""Where a robot would like a sensor to be, seen from its own seat.

The power that the best code word gives a sensor, averaged over the robot's errors, depends only on the sensor's
height, distance and bearing from the heading. That map is traced once for each height.
"""

import math
from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.radio.array import AntennaArray
from beamcharge.radio.channel import Propagation
from beamcharge.radio.links import Links
from beamcharge.radio.pose_errors import PoseErrors

BEARINGS_RAD = np.linspace(0, math.tau, 144, endpoint=False)
GAPS_M = np.array([0, 0.05, 0.1, 0.175, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 1.8, 2.5, 3.5, 5.0])
"""How much farther off than it has to be a sensor is placed."""

_LAWFUL_MARGIN_M = 1e-3  # keeps a pose lawful after its coordinates are rounded


def nearest_lawful_m(radio: AntennaArray, bearings_rad: Floats, from_elements_m: float, from_centre_m: float) -> Floats:
    """Return how near the robot's centre may be to a sensor [bearing] that keeps both distances."""
    off_axis_rad = bearings_rad[:, None] - radio.yaw_rad
    # Where a ray from the centre leaves the circle round each element, if it meets that circle at all.
    half_chord_m2 = from_elements_m**2 - (radio.elements_m * np.sin(off_axis_rad)) ** 2
    leaves_m = radio.elements_m * np.cos(off_axis_rad) + np.sqrt(np.maximum(half_chord_m2, 0))
    beyond_elements_m = np.where(half_chord_m2 > 0, leaves_m, 0).max(axis=1)
    # With an even count of elements, the centre is nearer to a sensor at broadside than any of them.
    return np.maximum(beyond_elements_m, max(from_centre_m, from_elements_m)) + _LAWFUL_MARGIN_M


@dataclass(frozen=True)
class AimMap:
    """The map for one height.

    Attributes:
        nearest_m: how near the robot's centre may come to the sensor [bearing].
        power_w: what the sensor gets [gap, bearing].
    """

    nearest_m: Floats
    power_w: Floats

    @classmethod
    def traced(
        cls, propagation: Propagation, errors: PoseErrors, height_m: float, from_elements_m: float, from_centre_m: float
    ) -> "AimMap":
        """Trace the map of a sensor that must be kept this far from every element, and from the robot's centre."""
        nearest_m = nearest_lawful_m(propagation.transmitter, BEARINGS_RAD, from_elements_m, from_centre_m)
        distance_m = nearest_m + GAPS_M[:, None]
        x_m = distance_m * np.cos(BEARINGS_RAD)
        y_m = distance_m * np.sin(BEARINGS_RAD)
        points = np.column_stack([x_m.ravel(), y_m.ravel(), np.full(x_m.size, height_m)])
        power_w = propagation.power_w(np.zeros((1, 3)), points, Links.all_pairs(1, len(points)), errors=errors)
        return cls(nearest_m, power_w.max(axis=0).reshape(distance_m.shape))

    def best_gap(self) -> int:
        """Return the gap at which the sensor can get most: zero, unless it is above or below a narrow beam."""
        return int(self.power_w.max(axis=1).argmax())

    def good_bearings(self, gap: int, most: int, least_share: float) -> list[int]:
        """Return the best few bearings at a gap, each well apart from the others and nearly as good as the first."""
        power_w = self.power_w[gap].copy()
        bar_w = least_share * power_w.max()
        chosen: list[int] = []
        while len(chosen) < most and power_w.max() >= bar_w:
            chosen.append(int(power_w.argmax()))
            apart_rad = np.abs(np.angle(np.exp(1j * (BEARINGS_RAD - BEARINGS_RAD[chosen[-1]]))))
            power_w[apart_rad < math.pi / 6] = -1
        return chosen

    def power_at(self, distance_m: Floats) -> Floats:
        """Return the power [point, bearing] at these distances; zero at bearings where that is too near."""
        gap_m = distance_m[:, None] - self.nearest_m
        columns = [np.interp(gap_m[:, k], GAPS_M, self.power_w[:, k], left=0) for k in range(len(BEARINGS_RAD))]
        return np.column_stack(columns)
