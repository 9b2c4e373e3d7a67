"""The greatest power density that is found in a zone, from the floor to head height, as a robot turns a little.

For a few poses the field is traced afresh. Round the robot it is the same at every pose, so for many it is traced once,
on rings, and looked up.
"""

import math

import numpy as np
import shapely
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree

from beamcharge.arrays import Floats
from beamcharge.parallel import in_parallel
from beamcharge.radio.array import AntennaArray
from beamcharge.radio.exposure import power_density_w_m2

PERSON_HEIGHT_M = 2.0
_COARSEST_STEP_M = 0.05
_HEIGHT_STEP_M = 0.1
_HEADING_STEP_RAD = 0.08  # a fifth of the default array's beamwidth; longer arrays get finer steps
_BEARINGS_A_STEP = 6  # of a ring, so that a cell's corners differ by a few percent
_RING_GROWTH = 0.015
_FIRST_RING_M = 0.3  # no zone is sampled from so near


def sampled_peak_w_m2(
    zone: shapely.Polygon, radio: AntennaArray, poses: Floats, turn_rad: float, reach_m: float
) -> Floats:
    """Return the density [code_word, pose], in the part of the zone that is within reach of each pose."""
    step_m = min(_COARSEST_STEP_M, radio.wavelength_m / 6)
    step_rad = _HEADING_STEP_RAD * min(1, radio.wavelength_m / max(radio.half_length_m, 1e-9))
    shell = _outer_shell(zone, step_m, depth_m=3 * radio.half_length_m)
    tree = KDTree(shell)
    turns_rad = np.linspace(-turn_rad, turn_rad, 2 * math.ceil(turn_rad / step_rad) + 1)

    def floor_near(pose: Floats) -> Floats:
        return shell[tree.query_ball_point(pose[:2], reach_m + step_m)]

    def traced(pose: Floats) -> Floats:
        floor = floor_near(pose)
        densities = [_greatest_above(radio, np.add(pose, [0, 0, turn]), floor) for turn in turns_rad]
        return np.max(densities, axis=(0, 2), initial=0)

    farthest_m = min(reach_m + step_m, float(np.hypot(*np.ptp(np.vstack([shell, poses[:, :2]]), axis=0))))
    radii_m = _radii_m(farthest_m, step_m, radio.half_length_m)
    num_bearings = math.ceil(_BEARINGS_A_STEP * math.tau / step_rad)
    num_traced = len(turns_rad) * tree.query_ball_point(poses[:, :2], reach_m + step_m, return_length=True).sum()
    if num_traced < len(radii_m) * num_bearings:
        return np.transpose(in_parallel(traced, poses))
    rings = _Rings(radio, radii_m, num_bearings, turn_rad)
    return np.transpose([rings.peak_w_m2(pose, floor_near(pose)) for pose in poses])


class _Rings:
    """The field round a robot. A cell between two rings and two bearings has the most of any corner, at any turn."""

    def __init__(self, radio: AntennaArray, radii_m: Floats, num_bearings: int, turn_rad: float) -> None:
        self._radii_m = radii_m
        self._step_rad = math.tau / num_bearings
        bearings_rad = self._step_rad * np.arange(num_bearings)
        circle = np.column_stack([np.cos(bearings_rad), np.sin(bearings_rad)])
        table = np.array(
            in_parallel(lambda radius_m: _greatest_above(radio, np.zeros(3), radius_m * circle).T, radii_m)
        )
        table = maximum_filter1d(table, 2 * math.ceil(turn_rad / self._step_rad) + 1, axis=1, mode="wrap")
        table = np.maximum(table, np.roll(table, -1, axis=1))
        self._table = np.maximum(table[:-1], table[1:])  # [ring, bearing, code_word]

    def peak_w_m2(self, pose: Floats, floor: Floats) -> Floats:
        """Return each word's greatest density above some points [point, xy]."""
        east_m, north_m = (floor - pose[:2]).T
        num_rings, num_bearings, _ = self._table.shape
        ring = np.clip(np.searchsorted(self._radii_m, np.hypot(east_m, north_m)) - 1, 0, num_rings - 1)
        bearing = np.floor((np.arctan2(north_m, east_m) - pose[2]) / self._step_rad).astype(np.int64) % num_bearings
        return self._table[ring, bearing].max(axis=0, initial=0)


def _radii_m(farthest_m: float, step_m: float, half_length_m: float) -> Floats:
    """Rings are half a step apart where waves may focus. Farther out, the field only fades."""
    radii_m = [_FIRST_RING_M]
    while radii_m[-1] < farthest_m or len(radii_m) < 2:
        gap_m = _RING_GROWTH * radii_m[-1]
        radii_m.append(radii_m[-1] + (min(gap_m, step_m / 2) if radii_m[-1] < 4 * half_length_m else gap_m))
    return np.array(radii_m)


def _greatest_above(radio: AntennaArray, pose: Floats, floor: Floats) -> Floats:
    """Return the greatest density [code_word, point] at any height above points [point, xy]."""
    heights_m = _heights_m(radio)
    points = np.column_stack([np.tile(floor, (len(heights_m), 1)), np.repeat(heights_m, len(floor))])
    return power_density_w_m2(radio, pose, points).reshape(len(radio.codebook), len(heights_m), len(floor)).max(axis=1)


def _heights_m(radio: AntennaArray) -> Floats:
    if radio.pattern is not None:
        return np.arange(0, PERSON_HEIGHT_M + _HEIGHT_STEP_M / 2, _HEIGHT_STEP_M)
    # Isotropic elements send the same field up as down, so one side will do.
    least_m = max(radio.height_m - PERSON_HEIGHT_M, 0)
    most_m = max(radio.height_m, PERSON_HEIGHT_M - radio.height_m)
    return radio.height_m + np.arange(least_m, most_m + _HEIGHT_STEP_M, _HEIGHT_STEP_M)


def _outer_shell(zone: shapely.Polygon, step_m: float, depth_m: float) -> Floats:
    """Sample the zone's edge and rings just inside it: a beam can focus there, but deeper in it only weakens."""
    rings = [zone.buffer(-inset_m).boundary for inset_m in np.arange(0, depth_m + step_m, 4 * step_m)]
    return shapely.get_coordinates(shapely.segmentize([ring for ring in rings if ring is not None], step_m))
