"""Which charger of a fleet looks after which sensors."""

import numpy as np

from beamcharge.arrays import Bools, Ints
from beamcharge.planning.schedule import Route
from beamcharge.site.scene import Scene


def share_out(scene: Scene) -> Ints:
    """Return each sensor's charger: equal sectors round a shared dock, or else equal shares nearest to each dock."""
    count, xy = scene.site.charger.count, scene.sensors[:, :2]
    owner = np.zeros(len(xy), np.int64)
    if not np.ptp(scene.docks, axis=0).any():
        bearing = np.arctan2(*(xy - scene.docks[0]).T)
        order = np.argsort(bearing, kind="stable")
        widest_gap = np.argmax(np.diff(bearing[order], prepend=bearing.max() - 2 * np.pi))
        owner[np.roll(order, -widest_gap)] = np.arange(len(xy)) * count // len(xy)
        return owner
    distance_m = np.linalg.norm(xy[:, None] - scene.docks, axis=2)
    room, placed = np.full(count, -(-len(xy) // count)), np.zeros(len(xy), bool)
    regret_m = distance_m - distance_m.mean(axis=1, keepdims=True)
    for sensor, charger in zip(*np.unravel_index(np.argsort(regret_m, axis=None, kind="stable"), regret_m.shape)):
        if room[charger] and not placed[sensor]:
            owner[sensor], placed[sensor] = charger, True
            room[charger] -= 1
    return owner


def linked_to(scene: Scene, route: Route | None) -> Bools:
    """Return the sensors that are linked to a route's stops; all of them if there is no route."""
    near = np.full(len(scene.ids), route is None)
    if route is not None:
        near[scene.links.sensor[scene.links.of_stops(route.stops)[0]]] = True
    return near
