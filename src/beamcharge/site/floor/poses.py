"""Candidate poses for a robot that can turn.

The best poses lie just as near to a sensor as is lawful, so most are put on rings round each sensor, turned so that
it is at a good bearing. Fixed points are added: the listed stops, or else grid cells and points along the walls,
which serve where the rings are blocked. These are turned towards the sensors near them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import shapely

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.checked import Params, Positive, PositiveCount, Share
from beamcharge.geometry.nearest import neighbours
from beamcharge.radio.channel import Propagation
from beamcharge.site.floor.shapes import MARGIN_M, Floor
from beamcharge.site.sensors.places import Places, body_clearance_m, in_the_way
from beamcharge.site.settings.site import Site
from beamcharge.site.transmitter.aiming import BEARINGS_RAD, GAPS_M, AimMap
from beamcharge.site.transmitter.hardware import errors_of, propagation_of, radio_of


class PoseParams(Params):
    """How many poses are made. More find a little more power, and cost time in proportion."""

    num_on_best_ring: PositiveCount = 48
    """Poses at the best distance. The choice among them saves driving, and lets a beam spill onto a neighbour."""
    outer_gaps_m: tuple[Positive, ...] = (0.1, 0.25, 0.5, 1.0, 1.8)
    """Further rings, for when the best one is blocked or barred, or a small store can be filled from afar."""
    num_on_outer_ring: PositiveCount = 12
    """These rings are seldom used, so a pose every 30 degrees will do."""
    most_bearings: PositiveCount = 4
    """A line array has up to four equally good bearings, mirrored front to back and left to right."""
    least_bearing_share: Share = 0.93
    """A bearing that gives less than this share of the best one's power is not used."""
    num_shared: PositiveCount = 240
    """A sensor with a near neighbour gets so many more poses, at every bearing, as one beam may serve both."""
    shared_within_m: Positive = 1.5
    """A neighbour that is farther off gets too little from the same beam."""
    most_sharing_sensors: PositiveCount = 150
    """On a larger site, those poses would crowd the table for little gain."""
    num_cells: PositiveCount = 20
    """The nearest usable grid cells that are turned towards each sensor."""
    num_wall_points: PositiveCount = 8
    """The nearest points along the walls, for a sensor that is behind one or on a shelf."""
    wall_step_m: Positive = 0.15
    """Their spacing: under a focus's width."""
    wall_reach_m: Positive = 3.0
    """From farther off, a beam gives a fortieth of the power of the best ring."""
    num_listed_headings: PositiveCount = 12
    """A listed stop also gets evenly spaced headings, since it may be meant for several sensors at once."""
    num_aimed_at: PositiveCount = 3
    """The nearest sensors that a listed stop is turned towards."""
    num_tried_headings: PositiveCount = 12
    """A fixed point takes the best of this many headings that keeps its distance from all other sensors too."""
    height_step_m: Positive = 0.1
    """Sensors whose heights round alike share a map."""
    most_unthinned_sensors: PositiveCount = 2500
    """With more, each gets fewer poses in proportion. A round then visits few of them, and chooses among sensors."""
    least_share: Share = 1 / 3
    """This leaves 16 poses on the best ring, and four on each of the others."""


_PARAMS = PoseParams()
_MAPS_REMEMBERED = 256


@dataclass(frozen=True)
class PoseMaker:
    """Makes poses [pose, (x, y, heading)] whose elements keep `area.min_distance_m` from the sensors."""

    site: Site
    places: Places

    @property
    def sensors(self) -> Floats:
        """Their positions [sensor, xyz]."""
        return self.places.xyz

    @property
    def share(self) -> float:
        """The share of the usual poses that `anywhere` gives each sensor."""
        return min(max(_PARAMS.most_unthinned_sensors / len(self.sensors), _PARAMS.least_share), 1.0)

    def at_listed(self, stops: Floats) -> Floats:
        """Return poses at stops [stop, xy] that may not move."""
        count = _PARAMS.num_listed_headings
        headings_rad = np.tile(np.arange(count) * math.tau / count, len(stops))
        evenly = np.column_stack([np.repeat(stops, count, axis=0), headings_rad])
        targets = neighbours(self.sensors[:, :2], stops, _PARAMS.num_aimed_at)[1]
        aimed = self._aimed(np.repeat(stops, targets.shape[1], axis=0), targets.ravel())
        return _distinct(np.vstack([aimed, evenly[self._keeps_distance(evenly)]]))

    def anywhere(self, cells: Floats, floor: Floor, is_usable: Callable[[Floats], Bools]) -> Floats:
        """Return poses on rings, on the usable grid `cells` [cell, xy] and along the walls."""
        rings = np.vstack([*self._rings(), *self._between_neighbours()])
        rings = rings[is_usable(rings[:, :2])]
        edge = floor.inner.buffer(-10 * MARGIN_M, join_style="mitre").boundary
        along_walls = shapely.get_coordinates(shapely.segmentize(edge, _PARAMS.wall_step_m))
        poses = [
            rings[self._keeps_distance(rings)],
            self._nearest_of(cells, math.ceil(self.share * _PARAMS.num_cells), math.inf),
            self._nearest_of(along_walls[is_usable(along_walls)], _PARAMS.num_wall_points, _PARAMS.wall_reach_m),
        ]
        return _distinct(np.vstack(poses))

    @cached_property
    def _propagation(self) -> Propagation:
        return propagation_of(self.site)

    @cached_property
    def _groups(self) -> list[tuple[Ints, AimMap]]:
        """The sensors that share a map, with that map."""
        site = self.site
        steps = np.rint((self.sensors[:, 2] - site.charger.height_m) / _PARAMS.height_step_m)
        kinds = np.column_stack([steps, in_the_way(self.sensors[:, 2], site), self.places.doubt_m])
        groups = []
        for kind in np.unique(kinds, axis=0):
            members = np.flatnonzero((kinds == kind).all(axis=1))
            height_m = site.charger.height_m + kind[0] * _PARAMS.height_step_m
            margin_m = self.places.margin_m[members[0]]
            body_m = body_clearance_m(site, self.sensors[members[0], 2], margin_m)
            groups.append(
                (members, _aim_map(radio_of(site), height_m, kind[2], site.area.min_distance_m + margin_m, body_m))
            )
        return groups

    def _rings(self) -> Iterator[Floats]:
        for members, aim in self._groups:
            counts = {int(np.abs(GAPS_M - gap_m).argmin()): _PARAMS.num_on_outer_ring for gap_m in _PARAMS.outer_gaps_m}
            counts[aim.best_gap()] = _PARAMS.num_on_best_ring
            for gap, usual_count in counts.items():
                count = math.ceil(self.share * usual_count)
                bearing = np.resize(aim.good_bearings(gap, _PARAMS.most_bearings, _PARAMS.least_bearing_share), count)
                # Each ring starts at an angle of its own, so that together they leave no direction out.
                yield self._ring(members, aim.nearest_m[bearing] + GAPS_M[gap], bearing, first_rad=gap)

    def _between_neighbours(self) -> Iterator[Floats]:
        if not 1 < len(self.sensors) <= _PARAMS.most_sharing_sensors:
            return
        apart_m = neighbours(self.sensors[:, :2], self.sensors[:, :2], 2)[0][:, 1]
        # Steps of the golden ratio pair every direction with bearings from all round.
        bearing = (np.arange(_PARAMS.num_shared) * (math.sqrt(5) - 1) / 2 % 1 * len(BEARINGS_RAD)).astype(np.int64)
        for members, aim in self._groups:
            crowded = members[apart_m[members] <= _PARAMS.shared_within_m]
            yield self._ring(crowded, aim.nearest_m[bearing] + GAPS_M[0], bearing, first_rad=0.0)

    def _ring(self, members: Ints, distance_m: Floats, bearing: Ints, first_rad: float) -> Floats:
        """Return poses evenly round some sensors, each of which sees its sensor at a distance and bearing [pose]."""
        to_sensor_rad = np.arange(len(bearing)) * math.tau / len(bearing) + first_rad
        x_m = self.sensors[members, 0, None] - distance_m * np.cos(to_sensor_rad)
        y_m = self.sensors[members, 1, None] - distance_m * np.sin(to_sensor_rad)
        heading_rad = np.broadcast_to(to_sensor_rad - BEARINGS_RAD[bearing], x_m.shape)
        return np.column_stack([x_m.ravel(), y_m.ravel(), heading_rad.ravel()])

    def _nearest_of(self, points: Floats, count: int, reach_m: float) -> Floats:
        """Return poses at each sensor's nearest few points, turned towards it."""
        if not len(points):
            return np.zeros((0, 3))
        distance_m, point = neighbours(points, self.sensors[:, :2], count)
        within_reach = distance_m <= reach_m
        return self._aimed(points[point[within_reach]], np.nonzero(within_reach)[0])

    def _aimed(self, points: Floats, targets: Ints) -> Floats:
        """Turn each point [point, xy] towards its target sensor, and leave out those with no lawful heading."""
        poses = [np.zeros((0, 3))]
        for members, aim in self._groups:
            own = np.isin(targets, members)
            if not own.any():
                continue
            offsets = self.sensors[targets[own], :2] - points[own]
            # The best bearing of each sector, so that the tries differ enough to get past a neighbour.
            by_sector = aim.power_at(np.hypot(*offsets.T)).reshape(len(offsets), _PARAMS.num_tried_headings, -1)
            bearing = by_sector.argmax(axis=2) + by_sector.shape[2] * np.arange(by_sector.shape[1])
            power_w = by_sector.max(axis=2)
            headings_rad = np.arctan2(offsets[:, 1], offsets[:, 0])[:, None] - BEARINGS_RAD[bearing]
            tries = np.column_stack([np.repeat(points[own], bearing.shape[1], axis=0), headings_rad.ravel()])
            power_w *= self._keeps_distance(tries).reshape(power_w.shape)
            best = np.arange(len(offsets)) * bearing.shape[1] + power_w.argmax(axis=1)
            poses.append(tries[best[power_w.max(axis=1) > 0]])
        return np.vstack(poses)

    def _keeps_distance(self, poses: Floats) -> Bools:
        radio = self._propagation.transmitter
        least_m = self.site.area.min_distance_m
        from_centre_m = self.places.room_m(poses[:, :2])
        unsure = np.flatnonzero(from_centre_m < least_m + radio.half_length_m)
        from_elements_m = self.places.room_m(radio.elements_at(poses[unsure]).reshape(-1, 2))
        keeps = np.ones(len(poses), bool)
        keeps[unsure] = (from_elements_m.reshape(len(unsure), len(radio.elements_m)) >= least_m).all(axis=1)
        return keeps


@lru_cache(_MAPS_REMEMBERED)
def _aim_map(radio: Site, height_m: float, doubt_m: float, from_elements_m: float, from_centre_m: float) -> AimMap:
    """A campaign that finds its sensors lays its stops out afresh each round, and most maps stay the same."""
    errors = errors_of(radio).widened(doubt_m)
    return AimMap.traced(propagation_of(radio), errors, height_m, from_elements_m, from_centre_m)


def _distinct(poses: Floats) -> Floats:
    """Return each pose once, with its heading between -pi and pi."""
    poses = np.column_stack([poses[:, :2], np.angle(np.exp(1j * poses[:, 2]))])
    first = np.unique(np.round(poses, 6), axis=0, return_index=True)[1]
    return poses[first]
