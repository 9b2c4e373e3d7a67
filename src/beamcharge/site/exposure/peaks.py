"""The greatest power density above a polygon, from the floor to head height, by branch and bound.

A box of places, and of headings if the charger may turn, is halved until the bound in it is near to a density that was
really found. So the answer is never under the truth, and at most a fifth over.
"""

import numpy as np
import shapely

from beamcharge.arrays import Floats
from beamcharge.parallel import checkpoint
from beamcharge.radio.array import AntennaArray
from beamcharge.radio.exposure import PERSON_HEIGHT_M, density_within_w_m2

_CLOSE_ENOUGH = (1.05, 1.2)  # for one element, and for an array, whose boxes cost far more
_SMALLEST_M = 5e-4  # only a box that holds an element gets so small


def peaks_w_m2(
    radio: AntennaArray,
    poses: Floats,
    shapes: np.ndarray,
    negligible_w_m2: Floats,
    *,
    turn_rad: float = 0.0,
    of_each_word: bool = True,
) -> Floats:
    """Return a density [pair, code_word] that is not exceeded, for pairs of a pose and a polygon.

    Args:
        negligible_w_m2: a bound [pair] that is not worth tightening.
        turn_rad: how far the heading may be off, either way.
        of_each_word: if false, only the strongest word's bound is tightened, which is far quicker.
    """
    low, high = np.split(shapely.bounds(shapes), 2, axis=1)
    is_a_box = shapely.area(shapes) >= (high - low).prod(axis=1) * (1 - 1e-9)
    # A box is (x, y, z, turn), by its centre and half its size.
    centres = np.hstack([(high + low) / 2, np.tile([PERSON_HEIGHT_M / 2, 0], (len(low), 1))])
    halves = np.hstack([(high - low) / 2, np.tile([PERSON_HEIGHT_M / 2, turn_rad], (len(low), 1))])
    pair = np.arange(len(shapes))
    found, peaks = np.zeros((2, len(shapes), len(radio.codebook)))
    while len(pair):
        checkpoint()
        outside_m = np.zeros(len(pair))
        is_odd = ~is_a_box[pair]
        outside_m[is_odd] = shapely.distance(shapes[pair[is_odd]], shapely.points(centres[is_odd, :2]))
        points = _as_seen_from(poses[pair], centres)
        halves_m = np.column_stack([halves[:, :3], halves[:, 3] * np.hypot(*points[:, :2].T)])
        radius_m = np.linalg.norm(halves_m[:, :3], axis=1) + halves_m[:, 3]
        at_centre, bound = density_within_w_m2(radio, points, radius_m)
        bound[outside_m > np.hypot(*halves[:, :2].T)] = 0
        np.maximum.at(found, pair[outside_m == 0], at_centre[outside_m == 0])

        enough = _CLOSE_ENOUGH[len(radio.elements_m) > 1] * (
            found if of_each_word else found.max(axis=1, keepdims=True)
        )
        is_open = (bound > np.maximum(enough, negligible_w_m2[:, None])[pair]).any(axis=1) & (radius_m > _SMALLEST_M)
        np.maximum.at(peaks, pair[~is_open], bound[~is_open])
        step = (halves * np.eye(4)[halves_m.argmax(axis=1)] / 2)[is_open]
        pair = np.tile(pair[is_open], 2)
        centres = np.vstack([centres[is_open] - step, centres[is_open] + step])
        halves = np.tile(halves[is_open] - step, (2, 1))
    return peaks


def _as_seen_from(poses: Floats, centres: Floats) -> Floats:
    east_m, north_m = (centres[:, :2] - poses[:, :2]).T
    heading_rad = poses[:, 2] + centres[:, 3]
    cos, sin = np.cos(heading_rad), np.sin(heading_rad)
    return np.column_stack([east_m * cos + north_m * sin, north_m * cos - east_m * sin, centres[:, 2]])
