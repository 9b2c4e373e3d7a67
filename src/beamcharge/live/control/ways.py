"""Paths from wherever a robot is, and whether another robot is in them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from beamcharge.arrays import Floats
from beamcharge.live.control.pace import Leg
from beamcharge.live.devices.hardware import Pose
from beamcharge.site.floor.passing import distances_to_lines_m, passing_gap_m, round_others
from beamcharge.site.scene import Scene

_LEAST_GAP_M = 0.5  # between robots whose size the site does not give
_SAME_POINT_M = 0.02


class Way(NamedTuple):
    """A path [point, xy] with both its ends, and what it takes."""

    points: Floats
    leg: Leg


class Ways:
    """Finds ways in one scene. Two robots' centres stay `gap_m` apart."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self.gap_m = passing_gap_m(scene.site) if scene.site.robot else _LEAST_GAP_M

    def pose_of(self, place: int) -> Pose:
        """Return the pose of a stop or a dock."""
        return Pose(*self._scene.motion.places[["x", "y", "heading"]][place].tolist())

    def to(self, start: Pose, place: int) -> Way:
        """Return the shortest way to a stop or a dock."""
        motion = self._scene.motion
        ends = np.concatenate([self._scene.places_at(np.array([start], float)), motion.places[[place]]])
        points = replace(motion, places=ends).points(0, 1)
        if len(points) < 2:  # it stands off the known floor, and must find its own way back
            points = np.array([start[:2], self.pose_of(place)[:2]])
        # A robot that has stopped just beside the free floor is not sent to its edge first.
        is_kept = np.hypot(*(points - points[0]).T) > _SAME_POINT_M
        is_kept[[0, -1]] = True
        return self._along(points[is_kept], start, place)

    def clear_way(self, start: Pose, place: int, others: Sequence[Floats]) -> Way | None:
        """Return a way that keeps clear of the other robots, or None.

        Each of those is the path that it has yet to drive.
        """
        way = self.to(start, place)
        if not others:
            return way
        spots = np.array([path[-1] for path in others])
        if self._scene.site.robot:
            points = round_others(self._scene, way.points, spots)
        else:
            gaps_m = np.minimum(self.gap_m, np.hypot(*(spots - way.points[0]).T)) - 1e-9
            points = (
                way.points if (distances_to_lines_m(way.points[:-1], way.points[1:], spots) >= gaps_m).all() else None
            )
        if points is None:
            return None
        own = shapely.LineString(points)
        if any(own.distance(shapely.LineString(path)) < self.gap_m - 1e-6 for path in others if len(path) > 1):
            return None
        return self._along(points, start, place)

    def _along(self, points: Floats, start: Pose, place: int) -> Way:
        drive = self._scene.motion.drive
        length_m = float(np.hypot(*np.diff(points, axis=0).T).sum())
        planned_s = float(drive.track(points, start[2], self.pose_of(place)[2])[-1, 0])
        planned_s += float(self._scene.motion.places["settle_s"][place])
        return Way(points, Leg(length_m, planned_s, max(planned_s - length_m / drive.speed_m_s, 0.0)))


def still_to_drive(points: Floats, here: Pose) -> Floats:
    """Return the part of a path that lies ahead of a robot."""
    xy = np.array([here[:2]], float)
    step = distances_to_lines_m(points[:-1], points[1:], xy)[:, 0].argmin()
    return np.vstack([xy, points[step + 1 :]])
