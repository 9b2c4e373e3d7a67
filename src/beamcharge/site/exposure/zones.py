"""How near each of a robot's beams comes to the exposure limits where people are.

A beam is judged by a bound on its power density in a zone, from the floor to head height, in free space. Far from a
zone, all waves count as if they met in phase. Nearer, a few poses are bounded closely by `peaks`, and many more roughly
by `rings`. For a real robot the zone is widened, and the heading swept, by three standard deviations of its errors.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import shapely

from beamcharge.arrays import Floats
from beamcharge.radio.array import AntennaArray
from beamcharge.radio.exposure import icnirp_public_limit_w_m2, in_phase_density_w_m2, keep_away_m
from beamcharge.radio.pose_errors import PoseErrors
from beamcharge.site.exposure.peaks import peaks_w_m2
from beamcharge.site.exposure.rings import Rings
from beamcharge.site.floor.shapes import polygon
from beamcharge.site.settings.site import Site
from beamcharge.site.transmitter.hardware import radio_of, transmitter_of

_NUM_DEVIATIONS = 3
_MOST_REFINED = 40  # poses: the rings take about as long as so many
_REACH = 1.1  # the rings go so many times as far as a beam could matter, so that all beyond them is harmless


def limit_share(site: Site, num_chargers: int) -> float:
    """Return each working charger's share of a limit, so that it holds whatever the others play meanwhile."""
    return 1 / num_chargers ** (2 if site.charger.coherent else 1)


def exposure_shares(site: Site, transmitter: AntennaArray, errors: PoseErrors, poses: Floats) -> Floats:
    """Return [code_word, stop]: a share of the strictest zone's limit that the beam does not exceed."""
    shares = np.zeros((len(transmitter.codebook), len(poses)))
    turn_rad = _NUM_DEVIATIONS * errors.heading_rad
    for shape, limit_w_m2 in zones_of(site, _NUM_DEVIATIONS * errors.position_m):
        harmless_w_m2 = limit_w_m2 * limit_share(site, site.charger.count)
        shares = np.maximum(shares, _peak_w_m2(site, shape, transmitter, poses, turn_rad, harmless_w_m2) / limit_w_m2)
    return shares


def zone_shares(site: Site, transmitter: AntennaArray, pose: Floats, shift_m: float, turn_rad: float) -> Floats:
    """Return [zone, code_word]: a share of each limit that a beam does not exceed, from within so much of one pose.

    Unlike those of `exposure_shares`, small shares are not rounded to zero, so several chargers' may be added.
    """
    shares = np.zeros((len(site.area.zones), len(transmitter.codebook)))
    for number, (shape, limit_w_m2) in enumerate(zones_of(site, shift_m)):
        harmless_w_m2 = limit_w_m2 * limit_share(site, site.charger.count)
        distance_m = _element_distances_m(shape, transmitter, pose[None], turn_rad)
        at_least_w_m2 = np.minimum(in_phase_density_w_m2(transmitter, distance_m), harmless_w_m2)
        peak_w_m2 = _peak_w_m2(site, shape, transmitter, pose[None], turn_rad, harmless_w_m2)
        shares[number] = np.maximum(peak_w_m2, at_least_w_m2)[:, 0] / limit_w_m2
    return shares


def zones_of(site: Site, position_error_m: float = 0.0) -> Iterator[tuple[shapely.Polygon, float]]:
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


def _peak_w_m2(
    site: Site, zone: shapely.Polygon, radio: AntennaArray, poses: Floats, turn_rad: float, harmless: float
) -> Floats:
    """Return a density [code_word, stop] that is not exceeded in the zone. It is zero for some that are `harmless`."""
    harmless_m = radio.half_length_m + keep_away_m(radio, harmless)
    near = np.flatnonzero(shapely.dwithin(zone, shapely.points(poses[:, :2]), harmless_m))
    distance_m = _element_distances_m(zone, radio, poses[near], turn_rad)
    nearest_m = distance_m.min(axis=1)

    peak = np.zeros((len(radio.codebook), len(poses)))
    peak[:, near] = np.where(nearest_m > 0, in_phase_density_w_m2(radio, distance_m), np.inf)
    unsure = near[(peak[:, near] > harmless).any(axis=0) & (nearest_m > 0)]
    if len(unsure) > _MOST_REFINED:
        bound = _rings_of(radio_of(site)).peak_w_m2(zone, poses[unsure], turn_rad, _REACH * harmless_m)
        peak[:, unsure] = np.minimum(peak[:, unsure], bound)
        return peak
    for pose in unsure:
        bound = peaks_w_m2(radio, poses[[pose]], np.array([zone]), np.array([harmless]), turn_rad=turn_rad)
        peak[:, pose] = np.minimum(peak[:, pose], bound[0])
    return peak


@lru_cache(4)
def _rings_of(site: Site) -> Rings:
    return Rings(transmitter_of(site))
