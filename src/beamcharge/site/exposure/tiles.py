"""Exposure from chargers that do not move.

Their shares of a limit must be added place by place, since each is strongest somewhere else. So the zones are cut into
tiles, each from the floor to head height. A charger counts in a tile as if all its waves met in phase at the nearest
point, with the greatest gain that its elements have towards the tile.
"""

import numpy as np
import shapely

from beamcharge.arrays import Floats
from beamcharge.parallel import checkpoint
from beamcharge.radio.array import AntennaArray
from beamcharge.radio.exposure import icnirp_public_limit_w_m2, in_phase_density_w_m2
from beamcharge.site.exposure.sampling import PERSON_HEIGHT_M
from beamcharge.site.floor.shapes import polygon
from beamcharge.site.settings.site import Site

_TILE_M = 1.0
_MOST_TILES = 4000  # in one zone; a larger one gets larger tiles
_SAMPLING_MARGIN = 1.25  # covers a lobe that falls between samples
_SAMPLED_FROM_M = 1.0  # a nearer tile spans too wide an angle to sample
_SAMPLES = np.stack(np.meshgrid([0, 0.5, 1], [0, 0.5, 1], np.linspace(0, 1, 5)), axis=-1).reshape(-1, 3)


def tile_shares(site: Site, radio: AntennaArray, poses: Floats) -> Floats:
    """Return a share of the limit [pose, tile] that no word exceeds."""
    tiles, limits_w_m2 = _tiles(site)
    low, high = np.split(shapely.bounds(tiles), 2, axis=1)
    above_m = max(radio.height_m - PERSON_HEIGHT_M, 0.0)
    shares = np.zeros((len(poses), len(tiles)), np.float32)
    for number, (pose, elements) in enumerate(zip(poses, radio.elements_at(poses))):
        checkpoint()
        outside_m = np.maximum(np.maximum(low[:, None] - elements, elements - high[:, None]), 0)
        distance_m = np.sqrt((outside_m**2).sum(axis=2) + above_m**2)
        density_w_m2 = in_phase_density_w_m2(radio, distance_m).max(axis=0)
        if radio.pattern:
            is_sampled = distance_m.min(axis=1) >= _SAMPLED_FROM_M + radio.half_length_m
            density_w_m2[is_sampled] *= _pattern_share(radio, pose, low[is_sampled], high[is_sampled])
        shares[number] = density_w_m2 / limits_w_m2
    return shares


def _tiles(site: Site) -> tuple[np.ndarray, Floats]:
    tiles = []
    limits_w_m2 = []
    for number, zone in enumerate(site.area.zones):
        shape = polygon(zone.outline, f"area.zones[{number}]")
        side_m = max(_TILE_M, (shape.envelope.area / _MOST_TILES) ** 0.5)
        left, bottom, right, top = shape.bounds
        x_m, y_m = np.meshgrid(np.arange(left, right, side_m), np.arange(bottom, top, side_m))
        parts = shapely.intersection(shapely.box(x_m, y_m, x_m + side_m, y_m + side_m).ravel(), shape)
        parts = parts[shapely.area(parts) > 0]
        tiles += list(parts)
        limits_w_m2 += [zone.limit_w_m2 or icnirp_public_limit_w_m2(site.charger.frequency_mhz)] * len(parts)
    return np.array(tiles, object), np.array(limits_w_m2)


def _pattern_share(radio: AntennaArray, pose: Floats, low: Floats, high: Floats) -> Floats:
    """Return the greatest share of the elements' peak gain towards each tile."""
    assert radio.pattern
    east_m, north_m = np.moveaxis(low[:, None] + (high - low)[:, None] * _SAMPLES[:, :2] - pose[:2], -1, 0)
    cos, sin = np.cos(pose[2] + radio.pattern.facing_rad), np.sin(pose[2] + radio.pattern.facing_rad)
    up_m = PERSON_HEIGHT_M * _SAMPLES[:, 2] - radio.height_m
    gain = radio.pattern.gain_towards(east_m * cos + north_m * sin, north_m * cos - east_m * sin, up_m)
    return np.minimum(_SAMPLING_MARGIN * gain.max(axis=1) / radio.pattern.peak_gain, 1)
