"""Area discretisation: the grid of candidate stops, and which sensors each is linked to."""

import math

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import MAX_POWER_ENTRIES, MAX_STOPS, check_limit
from beamcharge.radio.channel import Links
from beamcharge.site.settings import Site

_SMALL_SITE_LINKS = 1_000_000
_USUAL_CUTOFF_M = 10.0
_USUAL_LINKS = 15_000_000


def choose_cutoff_m(site: Site, bounds: Floats, num_sensors: int) -> float:
    """Return the floor distance beyond which a link is left out of the power table; inf on a small site."""
    if site.channel.cutoff_m is not None:
        return site.channel.cutoff_m
    area = site.area
    num_stops = len(area.stops) if area.stops else np.prod((bounds[1] - bounds[0]) / area.grid_m + 1)
    if num_stops * max(num_sensors, 40) <= _SMALL_SITE_LINKS:
        return math.inf
    affordable_m = area.grid_m * math.sqrt(_USUAL_LINKS / num_sensors / math.pi)
    return max(min(_USUAL_CUTOFF_M, affordable_m), 3.0, 4 * area.grid_m, 3 * area.min_distance_m)


def grid_stops(bounds: Floats, grid_m: float, near: Floats, within_m: float) -> Floats:
    """Return the centres [stop, xy] of the cells in `bounds`, leaving out blocks of cells far from all of `near`.

    Cells are aligned to the coordinates' zero, so a stop keeps its place when sensors come and go.
    """
    low, high = np.ceil(bounds[0] / grid_m - 0.5 - 1e-9), np.floor(bounds[1] / grid_m - 0.5 + 1e-9)
    size = np.maximum(high - low + 1, 0)
    block = np.minimum(np.ceil(within_m / grid_m), np.maximum(size, 1))
    around = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)])
    home = np.floor((np.clip(near / grid_m - 0.5, low, high) - low) / block)
    blocks = np.unique((np.unique(home, axis=0)[:, None] + around).reshape(-1, 2), axis=0)
    blocks = blocks[((blocks >= 0) & (blocks * block < size)).all(axis=1)]
    check_limit(
        len(blocks) * block.prod(), MAX_STOPS, "candidate stops", "raise area.grid_m, or lower channel.cutoff_m"
    )
    offsets = np.indices(block.astype(int).tolist()).reshape(2, -1).T
    cells = (blocks[:, None] * block + offsets).reshape(-1, 2)
    return np.round((cells[(cells < size).all(axis=1)] + low + 0.5) * grid_m, 9)


def link(stops: Floats, sensors_xy: Floats, cutoff_m: float, num_code_words: int) -> Links:
    """Link each stop to the sensors within the cut-off."""
    remedy = "raise area.grid_m, or lower channel.cutoff_m or charger.num_code_words"
    if math.isinf(cutoff_m):
        check_limit(len(stops) * len(sensors_xy) * (num_code_words + 2), MAX_POWER_ENTRIES, "table entries", remedy)
        return Links.all_pairs(len(stops), len(sensors_xy))
    from scipy.spatial import KDTree

    stop_tree, sensor_tree = KDTree(stops, balanced_tree=False), KDTree(sensors_xy)
    count = stop_tree.count_neighbors(sensor_tree, cutoff_m)
    check_limit(count * (num_code_words + 8), MAX_POWER_ENTRIES, "table entries", remedy)
    pairs = stop_tree.sparse_distance_matrix(sensor_tree, cutoff_m, output_type="ndarray")
    stop, sensor = np.divmod(np.sort(pairs["i"] * len(sensors_xy) + pairs["j"]), len(sensors_xy))
    return Links(np.searchsorted(stop, np.arange(len(stops) + 1)), sensor.astype(np.uint32))
