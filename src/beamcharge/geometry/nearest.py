"""Nearest neighbours."""

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.parallel import num_cores

_MOST_QUERIES_A_THREAD = 50_000
_MOST_PAIRS = 400_000  # up to here, comparing all pairs takes less time than importing SciPy's tree


def neighbours(points: Floats, queries: Floats, count: int) -> tuple[Floats, Ints]:
    """Return the distances and indices [query, rank] of each query's nearest points, nearest first."""
    count = min(count, len(points))
    if len(points) * len(queries) > _MOST_PAIRS:
        from scipy.spatial import KDTree

        tree = KDTree(points, balanced_tree=False)
        num_threads = num_cores() if len(queries) > _MOST_QUERIES_A_THREAD else 1
        distance_m, index = tree.query(queries, list(range(1, count + 1)), workers=num_threads)
        return distance_m, index.astype(np.int64)
    squared = np.zeros((len(queries), len(points)))
    for axis in range(points.shape[1]):
        squared += (queries[:, axis, None] - points[:, axis]) ** 2
    if count == 1:
        index = np.argmin(squared, axis=1)[:, None]
    else:
        index = np.argsort(squared, axis=1, kind="stable")[:, :count].copy()
    return np.sqrt(np.take_along_axis(squared, index, axis=1)), index


def nearest(points: Floats, queries: Floats) -> tuple[Floats, Ints]:
    """Return the distance and index [query] of each query's nearest point."""
    distance_m, index = neighbours(points, queries, 1)
    return distance_m[:, 0], index[:, 0]
