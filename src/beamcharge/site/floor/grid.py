"""Area discretisation: the grid of candidate stops, and which sensors each stop is linked to."""

import itertools
import math

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import MAX_POWER_ENTRIES, MAX_STOPS, check_limit
from beamcharge.radio.links import Links
from beamcharge.site.settings.site import Site

_SMALL_SITE_LINKS = 1_000_000
_SMALL_SITE_STOPS = 25_000
_USUAL_CUTOFF_M = 10.0  # here a beam has about a four-hundredth of its power at the nearest stop
_LEAST_CUTOFF_M = 3.0
_USUAL_LINKS = 11_000_000  # with twelve words, planning on so many takes under 2 GiB


def choose_cutoff_m(site: Site, num_stops: float, num_sensors: int, stops_per_m2: float) -> float:
    """Return the floor distance beyond which a link is left out of the power table; inf on a small site."""
    if site.channel.cutoff_m is not None:
        return site.channel.cutoff_m
    if num_stops <= _SMALL_SITE_STOPS and num_stops * num_sensors <= _SMALL_SITE_LINKS:
        return math.inf
    affordable_m = math.sqrt(_USUAL_LINKS / (num_sensors * stops_per_m2 * math.pi))
    least_m = max(_LEAST_CUTOFF_M, 4 * site.area.grid_m, 3 * site.area.min_distance_m)
    return max(min(_USUAL_CUTOFF_M, affordable_m), least_m)


def grid_stops(bounds: Floats, grid_m: float, near: Floats, within_m: float) -> Floats:
    """Return the centres [stop, xy] of the cells in `bounds`, leaving out blocks of cells far from all of `near`.

    Cells are aligned to the coordinates' zero, so a stop keeps its place when sensors come and go.
    """
    first_cell = np.ceil(bounds[0] / grid_m - 0.5 - 1e-9)
    last_cell = np.floor(bounds[1] / grid_m - 0.5 + 1e-9)
    num_cells = np.maximum(last_cell - first_cell + 1, 0)
    block_size = np.minimum(np.ceil(within_m / grid_m), np.maximum(num_cells, 1))

    # A point's own block and the eight round it hold every cell within reach of it.
    own_cell = np.clip(near / grid_m - 0.5, first_cell, last_cell) - first_cell
    own_blocks = np.unique(np.floor(own_cell / block_size), axis=0)
    around = np.array(list(itertools.product((-1, 0, 1), repeat=2)))
    blocks = np.unique((own_blocks[:, None] + around).reshape(-1, 2), axis=0)
    blocks = blocks[((blocks >= 0) & (blocks * block_size < num_cells)).all(axis=1)]
    remedy = "raise area.grid_m, or lower channel.cutoff_m"
    check_limit(len(blocks) * block_size.prod(), MAX_STOPS, "candidate stops", remedy)

    in_block = np.indices(block_size.astype(int).tolist()).reshape(2, -1).T
    cells = (blocks[:, None] * block_size + in_block).reshape(-1, 2)
    cells = cells[(cells < num_cells).all(axis=1)]
    return np.round((cells + first_cell + 0.5) * grid_m, 9)


def link(stops: Floats, sensors_xy: Floats, cutoff_m: float, num_code_words: int) -> Links:
    """Link each stop to the sensors within the cut-off."""
    remedy = "raise area.grid_m, or lower channel.cutoff_m or charger.num_code_words"
    # Beside its powers, a link takes the room of two more entries; or of eight, while a tree finds it.
    if math.isinf(cutoff_m):
        check_limit(len(stops) * len(sensors_xy) * (num_code_words + 2), MAX_POWER_ENTRIES, "table entries", remedy)
        return Links.all_pairs(len(stops), len(sensors_xy))
    from scipy.spatial import KDTree

    stop_tree = KDTree(stops, balanced_tree=False)
    sensor_tree = KDTree(sensors_xy)
    num_links = stop_tree.count_neighbors(sensor_tree, cutoff_m)
    check_limit(num_links * (num_code_words + 8), MAX_POWER_ENTRIES, "table entries", remedy)
    pairs = stop_tree.sparse_distance_matrix(sensor_tree, cutoff_m, output_type="ndarray")
    stop, sensor = np.divmod(np.sort(pairs["i"] * len(sensors_xy) + pairs["j"]), len(sensors_xy))
    return Links.of_pairs(stop, sensor, len(stops))
