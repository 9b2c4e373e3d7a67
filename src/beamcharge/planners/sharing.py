"""Which charger of a fleet looks after which sensors, and which stops are left to it."""

import math
from collections.abc import Sequence

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.geometry.nearest import nearest
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import Route
from beamcharge.site.floor.passing import passing_gap_m

_ROOM_TO_PASS = 1.1  # stops of real robots are this many times farther apart than they must be, for the way in and out


def share_out(problem: RoundProblem, num_working: int, work: Floats | None = None) -> Ints:
    """Return each sensor's charger: equal sectors round a shared start, or else equal shares nearest to each start.

    Shares are equal in the sum of `work` [sensor], which by default is the same for all.
    """
    places = problem.motion.places[[start.place for start in problem.starts[:num_working]]]
    starts_xy = np.column_stack([places["x"], places["y"]])
    sensors_xy = problem.scene.sensors[:, :2]
    work = np.ones(len(sensors_xy)) if work is None else work + 1e-9 * (work.mean() or 1)
    if not np.ptp(starts_xy, axis=0).any():
        return _sectors(sensors_xy - starts_xy[0], work, num_working)
    return _nearest_shares(np.linalg.norm(sensors_xy[:, None] - starts_xy, axis=2), work)


def _sectors(offsets: Floats, work: Floats, count: int) -> Ints:
    bearing_rad = np.arctan2(*offsets.T)
    order = np.argsort(bearing_rad, kind="stable")
    widest_gap = np.argmax(np.diff(bearing_rad[order], prepend=bearing_rad.max() - math.tau))
    order = np.roll(order, -widest_gap)
    share_before = (np.cumsum(work[order]) - work[order] / 2) / work.sum()
    owner = np.zeros(len(order), np.int64)
    owner[order] = share_before * count
    return owner


def _nearest_shares(distance_m: Floats, work: Floats) -> Ints:
    """Place first the sensors that are nearest to one charger, compared with the rest."""
    num_sensors, count = distance_m.shape
    owner = np.full(num_sensors, -1)
    room = np.full(count, work.sum() / count)
    regret_m = distance_m - distance_m.mean(axis=1, keepdims=True)
    for sensor, charger in zip(*np.unravel_index(np.argsort(regret_m, axis=None, kind="stable"), regret_m.shape)):
        if room[charger] > 0 and owner[sensor] < 0:
            owner[sensor] = charger
            room[charger] -= work[sensor]
    return np.where(owner < 0, distance_m.argmin(axis=1), owner)


def open_stops(problem: RoundProblem, charger: int, routes: Sequence[Route], num_working: int) -> Bools:
    """Return the stops [stop] that a charger can drive to, and that keep clear of the others' stops and docks."""
    scene = problem.scene
    is_open = scene.layout.is_connected[charger].copy()
    body_m = _ROOM_TO_PASS * passing_gap_m(scene.site) if scene.site.robot else 0.0
    others = [other for other in range(problem.num_chargers) if other != charger]
    own_docks = [other for other in others if not np.array_equal(scene.docks[other], scene.docks[charger])]
    stops = np.concatenate([Route.empty().stop, *(routes[other].stop for other in others)])
    taken = np.vstack([scene.stops[np.unique(stops)], scene.docks[own_docks]])
    # Real robots also need the way into a shared dock.
    in_use = scene.docks[others if num_working > 1 else own_docks]
    for points, least_m in ((taken, max(scene.site.charger.separation_m, body_m)), (in_use, body_m)):
        if len(points) and least_m:
            is_open &= nearest(points, scene.stops)[0] >= least_m
    return is_open
