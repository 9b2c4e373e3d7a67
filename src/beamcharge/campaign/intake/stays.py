"""The beams that a robot played, when its log has only poses: those of the plan, wherever it stood still for them."""

import math
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.campaign.storage.entries import PlayedBeam
from beamcharge.plans.plan import Plan
from beamcharge.site.settings.site import has_headings

_STILL_M = 0.1  # a robot's idea of its own pose wanders by this much while it stands
_STILL_RAD = 0.15
_LEAST_STAY_S = 1.0
_MOST_OFF_M = 1.0  # a robot that stood any farther from a stop was not there for it
_METRES_PER_RADIAN = 0.5
_METRES_PER_ROUND = 0.2  # so that of two visits to one spot, each is given the stay that is nearer in time
_NO_MATCH = 1e6


class _Stays(NamedTuple):
    """Arrays [stay]; `poses` is [stay, (x, y, heading)], with NaN for a heading that is not logged."""

    poses: Floats
    from_s: Floats
    until_s: Floats


def beams_at_stays(plan: Plan, charger: int, times_s: Floats, poses: Floats) -> tuple[list[PlayedBeam], int]:
    """Return a robot's beams, in the time of its log, and the number of its stops that the log does not show.

    `times_s` [row] must rise. Each stop gets the stay that is most like it, and its beams last no longer than that.
    """
    from scipy.optimize import linear_sum_assignment

    stops = plan.chargers[charger].stops
    stays = _stays(times_s, poses)
    if not stops or not len(stays.poses):
        return [], len(stops)
    planned = np.array([stop.pose for stop in stops])
    off_m = np.linalg.norm(planned[:, None, :2] - stays.poses[:, :2], axis=2)
    turned_rad = np.nan_to_num(np.abs(np.angle(np.exp(1j * (planned[:, 2:] - stays.poses[:, 2])))))
    needed_s = np.array([[stop.beams[-1].end_s - stop.beams[0].start_s] for stop in stops])
    missing_share = np.maximum(1 - (stays.until_s - stays.from_s) / needed_s, 0)
    late_s = np.abs(np.array([[stop.arrive_s] for stop in stops]) - (stays.from_s - times_s[0]))
    unlike_m = off_m + _METRES_PER_RADIAN * turned_rad * has_headings(plan.site) + _MOST_OFF_M * missing_share
    unlike_m += _METRES_PER_ROUND * np.minimum(late_s / plan.deadline_s, 1)
    # One stay that is just like a stop must not be given up so that two poor matches can be made.
    matches = zip(*linear_sum_assignment(np.where(off_m <= _MOST_OFF_M, np.sqrt(unlike_m), _NO_MATCH)))
    matches_made = [(number, stay) for number, stay in matches if off_m[number, stay] <= _MOST_OFF_M]

    beams = []
    for number, stay in matches_made:
        stop = stops[number]
        x_m, y_m, heading_rad = stays.poses[stay].tolist()
        for beam in stop.beams:
            start_s = float(stays.from_s[stay]) + beam.start_s - stop.arrive_s
            duration_s = min(beam.duration_s, float(stays.until_s[stay]) - start_s)
            if duration_s > 0:
                heading = None if math.isnan(heading_rad) else heading_rad
                beams.append(PlayedBeam(None, charger, start_s, duration_s, x_m, y_m, heading, beam.code_word))
    return sorted(beams, key=lambda beam: beam.time_s), len(stops) - len(matches_made)


def _stays(times_s: Floats, poses: Floats) -> _Stays:
    """A pose holds until the next row, since some robots log only while they move."""
    firsts = [0]
    listed = poses.tolist()
    for row, (x_m, y_m, heading_rad) in enumerate(listed):
        anchor = listed[firsts[-1]]
        has_turned = abs(math.remainder(heading_rad - anchor[2], math.tau)) > _STILL_RAD
        if has_turned or math.hypot(x_m - anchor[0], y_m - anchor[1]) > _STILL_M:
            firsts.append(row)
    ends = np.array([*firsts[1:], len(times_s)])
    usual_gap_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else math.inf
    from_s = times_s[firsts]
    until_s = np.append(times_s, times_s[-1] + usual_gap_s)[ends]
    is_long = until_s - from_s >= _LEAST_STAY_S
    # The first rows of a stay are the last of the approach, so its pose is that of its middle row.
    return _Stays(poses[(firsts + ends) // 2][is_long], from_s[is_long], until_s[is_long])
