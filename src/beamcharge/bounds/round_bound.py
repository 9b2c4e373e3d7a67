"""The upper bound on a real round's utility. It ignores driving and time order, which can only cost.

For a robot with errors it bounds the mean utility: the utility is concave, so it is at most that of the mean harvest.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.bounds.relaxation import Relaxation
from beamcharge.parallel import spans
from beamcharge.rounds.budget import charging_s
from beamcharge.rounds.power import PowerTable
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.utility import site_weights

_MOST_TIGHT_SENSORS = 100  # on a larger site, a bound that is a little looser comes much sooner
_MOST_REFINED_SENSORS = 5000  # beyond this, more passes would take longer than the search, to gain a percent or two
_TILES_A_SIDE = 48
_PAIRS_A_STEP = 500_000


def relaxed(problem: RoundProblem, harvest_w: Floats, time_s: float) -> Relaxation:
    """Return a round's utility as a relaxation, on a table [code_word, link]."""
    batteries = problem.batteries
    level = batteries.uncharged_j(problem.deadline_s) / batteries.capacity_j
    weight = site_weights(batteries.weight)
    return Relaxation(
        harvest_w, problem.scene.links, level, batteries.capacity_j, weight, problem.objective.curve, time_s
    )


def round_bound(
    problem: RoundProblem, is_out_of_time: Callable[[], bool] = lambda: False, harvest_w: Floats | None = None
) -> float:
    """Return a utility that no plan on the site's candidate stops can exceed, if the power table is right.

    `harvest_w` [code_word, link] stands for the table's own harvest, if that is known better.
    """
    scene = problem.scene
    time_s = sum(max(charging_s(problem.budget(charger), 0.0), 0) for charger in range(problem.num_chargers))
    if harvest_w is None or scene.num_chargers > 1:
        harvest_w = most_harvest_w(problem.power)
    is_large = len(scene.ids) > _MOST_TIGHT_SENSORS
    max_iterations = 8 if is_large else 60
    if len(scene.ids) > _MOST_REFINED_SENSORS:
        max_iterations = 2
    bound = relaxed(problem, harvest_w, time_s * most_wave_gain(problem.power)).bound(
        tolerance=5e-3 if is_large else 1e-4,
        max_iterations=max_iterations,
        beyond=partial(beyond_cutoff, problem.power) if math.isfinite(scene.layout.cutoff_m) else None,
        is_out_of_time=is_out_of_time,
    )
    return bound.value


def most_harvest_w(power: PowerTable) -> Floats:
    """Return the most [code_word, link] that each beam can add to a harvest, whatever the other chargers do."""
    scene = power.scene
    if scene.num_chargers > 1 and scene.exposure.zones:
        power = replace(power, num_working=1)  # one that works alone has the whole of each exposure limit
    if scene.num_chargers > 1 and not scene.harvester.is_linear:
        # Beams together may reach a better part of the curve.
        return power.where_allowed(
            power.received_w * np.float32(scene.harvester.of(scene.links.sensor).peak_efficiency)
        )
    return power.harvest_w


def most_wave_gain(power: PowerTable) -> float:
    """Return how many times the sum of their powers a fleet's waves can give: n, if n steady waves meet in phase."""
    scene = power.scene
    if not scene.is_locked_fleet:
        return 1.0
    return 1 + (scene.num_chargers - 1) * scene.peak_fading.steady_share


def beyond_cutoff(power: PowerTable, price: Floats) -> tuple[Floats, float]:
    """Bound price . harvest over the links that the table leaves out: at each stop, and at any stop that it lacks.

    The area is covered with tiles. Each sensor counts as if the strongest beam pointed at it from the tile's nearest
    edge, or from the cut-off if that is farther.
    """
    scene = power.scene
    cutoff_m = scene.layout.cutoff_m
    places = np.vstack([scene.layout.bounds, scene.stops, np.reshape(scene.site.area.stops or (), (-1, 2))])
    corner = places.min(axis=0)
    extent_m = np.ptp(places, axis=0)
    tile_m = max(extent_m.max() / _TILES_A_SIDE, cutoff_m / 4) * (1 + 1e-9)
    shape = ((extent_m // tile_m).astype(int) + 1).tolist()
    centres = corner + (np.indices(shape).reshape(2, -1).T + 0.5) * tile_m

    worth = price * power.far_gain * scene.own_gain * scene.harvester.peak_efficiency
    most = np.empty(len(centres))
    for part in spans(len(centres), _PAIRS_A_STEP // len(worth)):
        dx = np.abs(centres[part, 0, None] - scene.sensors[:, 0])
        dy = np.abs(centres[part, 1, None] - scene.sensors[:, 1])
        nearest_m = np.sqrt(np.maximum(dx - tile_m / 2, 0) ** 2 + np.maximum(dy - tile_m / 2, 0) ** 2)
        may_be_left_out = (dx + tile_m / 2) ** 2 + (dy + tile_m / 2) ** 2 >= cutoff_m**2
        most[part] = (scene.propagation.ceiling_w(np.maximum(nearest_m, cutoff_m)) * may_be_left_out) @ worth
    tile_of_stop = np.ravel_multi_index(tuple(((scene.stops - corner) // tile_m).astype(int).T), shape)
    return most[tile_of_stop], float(most.max())
