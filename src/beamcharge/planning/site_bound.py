"""The upper bound for a real round. It ignores driving and time order, which can only cost."""

import math

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.parallel import spans
from beamcharge.planning.bound import relaxation_bound
from beamcharge.planning.job import Job
from beamcharge.planning.schedule import Budget, charging_s
from beamcharge.planning.utility import site_weights

_TILES_A_SIDE = 48


def round_bound(job: Job) -> float:
    """Return a utility that no plan on the site's candidate stops can exceed, if the forecast is right."""
    scene, batteries, forecast = job.scene, job.batteries, job.forecast
    count = scene.site.charger.count
    time_s = sum(max(charging_s(Budget.of(scene, charger), 0.0), 0) for charger in range(count))
    table = forecast.harvest_w
    if count > 1 and scene.site.sensors.harvester is not None:  # beams together may reach a better part of the curve
        table = forecast.where_allowed(forecast.received_w * np.float32(scene.harvester.peak_efficiency))
    if scene.is_locked_fleet:  # n waves in phase give n times the sum of their powers
        time_s *= 1 + (count - 1) * scene.fading.steady_share
    cut, large = math.isfinite(scene.cutoff_m), len(scene.ids) > 100
    return relaxation_bound(
        table, scene.links, batteries.uncharged_j(job.deadline_s) / batteries.capacity_j, batteries.capacity_j,
        site_weights(batteries.weight), job.curve, time_s, tolerance=5e-3 if large else 1e-4,
        max_iterations=8 if large else 60, beyond=(lambda price: _beyond_cutoff(job, price)) if cut else None,
    ).value  # fmt: skip


def _beyond_cutoff(job: Job, price: Floats) -> tuple[Floats, float]:
    """Bound price . power over the links that the table leaves out, on tiles that cover the whole area.

    Each sensor counts as if the strongest beam pointed at it from the tile's nearest edge, or from the cut-off if
    that is farther. Stops with no sensor within the cut-off are not in the table, and score no more than their tile.
    """
    scene = job.scene
    low = np.minimum(scene.bounds[0], np.min(scene.site.area.stops or scene.stops, axis=0))
    span = np.maximum(scene.bounds[1], np.max(scene.site.area.stops or scene.stops, axis=0)) - low
    size = max(span.max() / _TILES_A_SIDE, scene.cutoff_m / 4) * (1 + 1e-9)
    shape = (span // size).astype(int) + 1
    centres = low + (np.indices(shape.tolist()).reshape(2, -1).T + 0.5) * size
    worth = price * job.forecast.far_gain * scene.harvester.peak_efficiency
    most = np.empty(len(centres))
    for part in spans(len(centres), 500_000 // len(worth)):
        dx, dy = (np.abs(centres[part, axis, None] - scene.sensors[:, axis]) for axis in range(2))
        nearest_m = np.sqrt(np.maximum(dx - size / 2, 0) ** 2 + np.maximum(dy - size / 2, 0) ** 2)
        left_out = (dx + size / 2) ** 2 + (dy + size / 2) ** 2 >= scene.cutoff_m**2
        most[part] = (scene.propagation.ceiling_w(np.maximum(nearest_m, scene.cutoff_m)) * left_out) @ worth
    tile = np.ravel_multi_index(tuple(((scene.stops - low) // size).astype(int).T), shape.tolist())
    return most[tile], float(most.max())
