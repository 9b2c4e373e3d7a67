"""How near each beam comes to the exposure limits where people are.

A beam is judged by its greatest power density in a zone, from the floor to head height, in free space. Far from a
zone, and very near it, all waves count as if they met in phase. In between, the field is sampled. For a real robot
the zone is widened, and the heading swept, by three standard deviations of its errors.
"""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from beamcharge.arrays import Floats
from beamcharge.radio.array import AntennaArray
from beamcharge.radio.exposure import icnirp_public_limit_w_m2, in_phase_density_w_m2
from beamcharge.radio.pose_errors import PoseErrors
from beamcharge.site.exposure.sampling import sampled_peak_w_m2
from beamcharge.site.floor.shapes import polygon
from beamcharge.site.settings.site import Site

_NUM_DEVIATIONS = 3
_SAMPLING_MARGIN = 1.25  # covers a peak that falls between samples
_SAMPLED_FROM_M = 0.4  # nearer than this the field is too fine to sample


def limit_share(site: Site, num_chargers: int) -> float:
    """Return each working charger's share of a limit, so that it holds whatever the others play meanwhile."""
    return 1 / num_chargers ** (2 if site.charger.coherent else 1)


def exposure_shares(site: Site, transmitter: AntennaArray, errors: PoseErrors, poses: Floats) -> Floats:
    """Return [code_word, stop]: a share of the strictest zone's limit that the beam does not exceed."""
    shares = np.zeros((len(transmitter.codebook), len(poses)))
    turn_rad = _NUM_DEVIATIONS * errors.heading_rad
    for shape, limit_w_m2 in _widened_zones(site, _NUM_DEVIATIONS * errors.position_m):
        harmless_w_m2 = limit_w_m2 * limit_share(site, site.charger.count)
        shares = np.maximum(shares, _peak_w_m2(shape, transmitter, poses, turn_rad, harmless_w_m2) / limit_w_m2)
    return shares


def zone_shares(site: Site, transmitter: AntennaArray, pose: Floats, shift_m: float, turn_rad: float) -> Floats:
    """Return [zone, code_word]: a share of each limit that a beam does not exceed, from within so much of one pose.

    Unlike those of `exposure_shares`, small shares are not rounded to zero, so several chargers' may be added.
    """
    shares = np.zeros((len(site.area.zones), len(transmitter.codebook)))
    for number, (shape, limit_w_m2) in enumerate(_widened_zones(site, shift_m)):
        harmless_w_m2 = limit_w_m2 * limit_share(site, site.charger.count)
        distance_m = _element_distances_m(shape, transmitter, pose[None], turn_rad)
        at_least_w_m2 = np.minimum(in_phase_density_w_m2(transmitter, distance_m), harmless_w_m2)
        peak_w_m2 = _peak_w_m2(shape, transmitter, pose[None], turn_rad, harmless_w_m2)
        shares[number] = np.maximum(peak_w_m2, at_least_w_m2)[:, 0] / limit_w_m2
    return shares


def _widened_zones(site: Site, position_error_m: float) -> Iterator[tuple[shapely.Polygon, float]]:
    """Yield each zone, widened by an error on both axes at once, and its limit in W/m2."""
    shift_m = math.sqrt(2) * position_error_m
    for number, zone in enumerate(site.area.zones):
        shape = polygon(zone.outline, f"area.zones[{number}]")
        if shift_m:
            shape = shape.buffer(shift_m, join_style="mitre", mitre_limit=1.01)
        yield shape, zone.limit_w_m2 or icnirp_public_limit_w_m2(site.charger.frequency_mhz)


def _element_distances_m(zone: shapely.Polygon, radio: AntennaArray, poses: Floats, turn_rad: float) -> Floats:
    """Return how near each element [pose, element] may come to a zone as the robot turns; negative if it may be in."""
    swing_m = np.abs(radio.elements_m) * min(turn_rad, 2)
    return shapely.distance(zone, shapely.points(radio.elements_at(poses))) - swing_m


def _peak_w_m2(zone: shapely.Polygon, radio: AntennaArray, poses: Floats, turn_rad: float, harmless: float) -> Floats:
    """Return a density [code_word, stop] that is not exceeded in the zone. It is zero for some that are `harmless`."""
    at_one_metre = in_phase_density_w_m2(radio, np.ones_like(radio.elements_m)).max()
    harmless_m = radio.half_length_m + math.sqrt(at_one_metre / harmless)
    near = np.flatnonzero(shapely.dwithin(zone, shapely.points(poses[:, :2]), harmless_m))
    distance_m = _element_distances_m(zone, radio, poses[near], turn_rad)
    nearest_m = distance_m.min(axis=1)

    peak = np.zeros((len(radio.codebook), len(poses)))
    peak[:, near] = np.where(nearest_m > 0, in_phase_density_w_m2(radio, distance_m), np.inf)
    unsure = near[(peak[:, near] > harmless).any(axis=0) & (nearest_m >= _SAMPLED_FROM_M)]
    if len(unsure):
        sampled = sampled_peak_w_m2(zone, radio, poses[unsure], turn_rad, harmless_m)
        peak[:, unsure] = np.minimum(peak[:, unsure], _SAMPLING_MARGIN * sampled)
    return peak
