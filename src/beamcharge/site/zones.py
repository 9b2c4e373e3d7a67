"""Which beams may be played near people."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from beamcharge.arrays import Bools, Floats
from beamcharge.parallel import in_parallel
from beamcharge.radio.array import Transmitter
from beamcharge.radio.exposure import icnirp_public_limit_w_m2, in_phase_density_w_m2, power_density_w_m2
from beamcharge.site.floor import polygon
from beamcharge.site.settings import Site

PERSON_HEIGHT_M = 2.0
_SAMPLING_MARGIN = 1.25  # covers a peak that falls between samples
_SAMPLED_FROM_M = 0.4  # nearer than this the field is too fine to sample, and all waves count as in phase


def allowed_beams(site: Site, transmitter: Transmitter, stops: Floats) -> Bools:
    """Return [code_word, stop]: whether the beam stays under every zone's limit from the floor to head height.

    Each charger of a fleet gets an equal share of the limit, so it holds whatever the others play meanwhile.
    """
    allowed = np.ones((len(transmitter.codebook), len(stops)), bool)
    share = site.charger.count ** (2 if site.charger.coherent else 1)
    for number, zone in enumerate(site.area.zones):
        limit = (zone.limit_w_m2 or icnirp_public_limit_w_m2(site.charger.frequency_mhz)) / share
        allowed &= _under_limit(polygon(zone.outline, f"area.zones[{number}]"), limit, transmitter, stops)
    return allowed


def _under_limit(zone: shapely.Polygon, limit: float, transmitter: Transmitter, stops: Floats) -> Bools:
    half_m = np.abs(transmitter.elements_m).max()
    safe_m = half_m + np.sqrt(in_phase_density_w_m2(transmitter, np.ones_like(transmitter.elements_m)).max() / limit)
    near = np.flatnonzero(shapely.dwithin(zone, shapely.points(stops), safe_m))
    elements = stops[near, None] + np.outer(transmitter.elements_m, [1, 0])
    distance_m = shapely.distance(zone, shapely.points(elements))
    allowed = np.ones((len(transmitter.codebook), len(stops)), bool)
    allowed[:, near] = (in_phase_density_w_m2(transmitter, distance_m) <= limit) & (distance_m.min(axis=1) > 0)
    unsure = near[~allowed[:, near].all(axis=0) & (distance_m.min(axis=1) >= _SAMPLED_FROM_M)]
    if len(unsure):
        step_m = min(0.05, transmitter.wavelength_m / 6)
        surface = _outer_shell(zone, step_m, 3 * half_m)
        tree, height_m = KDTree(surface), transmitter.height_m
        rises = np.arange(max(height_m - PERSON_HEIGHT_M, 0), max(height_m, PERSON_HEIGHT_M - height_m) + 0.1, 0.1)

        def check(stop: int) -> Bools:
            floor = surface[tree.query_ball_point(stops[stop], safe_m + step_m)]
            points = np.column_stack([np.repeat(floor, len(rises), axis=0), np.tile(height_m + rises, len(floor))])
            peak = power_density_w_m2(transmitter, stops[stop], points).max(axis=1, initial=0)
            return peak * _SAMPLING_MARGIN <= limit

        allowed[:, unsure] |= np.array(in_parallel(check, unsure)).T
    return allowed


def _outer_shell(zone: shapely.Polygon, step_m: float, depth_m: float) -> Floats:
    """Sample the zone's edge and rings just inside it: a beam can focus there, but deeper in it only weakens."""
    rings = [zone.buffer(-inset).boundary for inset in np.arange(0, depth_m + step_m, 4 * step_m)]
    return shapely.get_coordinates(shapely.segmentize([ring for ring in rings if ring is not None], step_m))
