"""Bounds on the power density in a zone, for the many poses of a robot.

Round the robot the field is the same at every pose. So it is bounded once, on cells between rings and bearings, each
from the floor to head height. Every point of a zone lies at or beyond some point of its edge, as seen from the robot.
So a zone's bound is that of the cells on its edge, and of all those behind them.
"""

import math

import numpy as np
import shapely

from beamcharge.arrays import Floats
from beamcharge.parallel import in_parallel
from beamcharge.radio.array import AntennaArray
from beamcharge.radio.exposure import PERSON_HEIGHT_M, density_within_w_m2, in_phase_density_w_m2

_FIRST_RING_M = 0.3
_EDGE_STEP_M = 0.02
_STEP_RAD = 0.04  # a cell's size over its distance, for the default array. A main lobe is then a fifth over
_LEAST_STEP_RAD = 0.02  # the time goes with its inverse cube, so a longer array gets a looser bound


class Rings:
    """The bounds round one array. Each ring is worked out when it is first needed."""

    def __init__(self, radio: AntennaArray) -> None:
        self._radio = radio
        step_rad = max(_STEP_RAD * min(1, radio.wavelength_m / max(radio.half_length_m, 1e-9)), _LEAST_STEP_RAD)
        self._num_bearings = math.ceil(math.tau / step_rad)
        self._step_rad = math.tau / self._num_bearings
        self._bounds_w_m2: list[Floats] = []

    def peak_w_m2(self, zone: shapely.Polygon, poses: Floats, turn_rad: float, reach_m: float) -> Floats:
        """Return a bound [code_word, pose] as the robot turns by up to so much. Beyond the reach it is rough."""
        table = self._outward(reach_m, turn_rad)
        near = shapely.box(*(poses[:, :2].min(axis=0) - reach_m), *(poses[:, :2].max(axis=0) + reach_m))
        edge = shapely.get_coordinates(shapely.segmentize(zone.boundary.intersection(near), _EDGE_STEP_M))
        peaks = np.full((len(poses), table.shape[2]), np.inf)
        for number in np.flatnonzero(~shapely.dwithin(zone, shapely.points(poses[:, :2]), self._radius_m(1))):
            east_m, north_m = (edge - poses[number, :2]).T
            ring = np.minimum(self._ring_at(np.hypot(east_m, north_m) - _EDGE_STEP_M / 2), len(table) - 1)
            bearing = np.floor((np.arctan2(north_m, east_m) - poses[number, 2]) / self._step_rad).astype(np.int64)
            cells = table[np.maximum(ring, 0), bearing % self._num_bearings]
            peaks[number] = np.maximum(cells.max(axis=0, initial=0), table[-1, 0])
        return peaks.T

    def _outward(self, reach_m: float, turn_rad: float) -> Floats:
        """Return the most [ring, bearing, code_word] at or behind each cell. The last ring is all beyond the reach."""
        from scipy.ndimage import maximum_filter1d

        radio = self._radio
        count = max(int(self._ring_at(np.array(reach_m))), 1)
        self._bounds_w_m2 += in_parallel(self._ring, range(len(self._bounds_w_m2), count))
        beyond = in_phase_density_w_m2(radio, self._radius_m(count) - np.abs(radio.elements_m))
        rings = [*self._bounds_w_m2[:count], np.tile(beyond, (self._num_bearings, 1))]
        table = np.maximum.accumulate(np.array(rings[::-1]))[::-1]
        for ring, cells in enumerate(table):
            # The edge may pass between two of its points, and so at a bearing that is a little off.
            either_side = math.ceil((turn_rad + _EDGE_STEP_M / 2 / self._radius_m(ring)) / self._step_rad)
            table[ring] = maximum_filter1d(cells, min(2 * either_side + 1, self._num_bearings), axis=0, mode="wrap")
        return table

    def _ring(self, ring: int) -> Floats:
        """Return the bounds [bearing, code_word] of one ring."""
        inner_m, outer_m = self._radius_m(ring), self._radius_m(ring + 1)
        height_m = self._radio.height_m
        # Far above or below the array, the field changes as slowly as it does far out.
        lowest, highest = np.arcsinh((np.array([0, PERSON_HEIGHT_M]) - height_m) / inner_m)
        steps = np.linspace(lowest, highest, math.ceil((highest - lowest) / self._step_rad) + 1)
        edges_m = height_m + inner_m * np.sinh(steps)
        radii_m = np.sqrt((outer_m - inner_m) ** 2 + (outer_m * self._step_rad) ** 2 + np.diff(edges_m) ** 2) / 2
        bearing_rad, z_m = np.meshgrid(
            (np.arange(self._num_bearings) + 0.5) * self._step_rad, (edges_m[:-1] + edges_m[1:]) / 2
        )
        middle_m = (inner_m + outer_m) / 2
        centres = np.stack([middle_m * np.cos(bearing_rad), middle_m * np.sin(bearing_rad), z_m], axis=-1)
        rows = zip(centres, radii_m[:, None] * np.ones(self._num_bearings))
        return np.max([density_within_w_m2(self._radio, *row)[1] for row in rows], axis=0)

    def _radius_m(self, ring: int) -> float:
        return _FIRST_RING_M * math.exp(ring * self._step_rad)

    def _ring_at(self, distance_m: Floats) -> np.ndarray:
        return np.floor(np.log(distance_m / _FIRST_RING_M) / self._step_rad).astype(np.int64)
