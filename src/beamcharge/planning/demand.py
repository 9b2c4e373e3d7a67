"""Turning time order into a few numbers for each sensor, which the route search can work with.

What energy is worth depends on when it comes: a battery filled early drains again, and one that has been empty has
missed some drain. So the present schedule is played exactly, each sensor is marked with the time at which the
charger passes nearest, and the search treats those times as fixed until the next play.
"""

from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.planning.dwell import Market
from beamcharge.planning.job import Job
from beamcharge.planning.playback import Outcome
from beamcharge.planning.schedule import Schedule
from beamcharge.planning.utility import site_weights, worth_and_slope
from beamcharge.site.nearest import nearest

_LOCKED_RANGE_M = 1.6  # a stop this near to a planned one would be visited at about the same time


@dataclass(frozen=True)
class Priorities:
    """The sensors that a charger serves, and the level [sensor] that each must end above (0 for none)."""

    mine: Bools
    need: Floats


def visit_times(own: Schedule) -> tuple[Ints, Floats, Floats]:
    """Return the stop, start and end of each visit of one charger."""
    first = np.flatnonzero(np.diff(own.stop, prepend=-1))
    last = np.append(first[1:], len(own))[: len(first)] - 1
    return own.stop[first], own.start_s[first], own.start_s[last] + own.duration_s[last]


def passing_times_s(job: Job, own: Schedule) -> Floats:
    """Return when the charger leaves the stop nearest to each sensor."""
    if not len(own):
        return np.full(len(job.scene.ids), job.deadline_s / 2)
    stops, _, leaves_s = visit_times(own)
    return leaves_s[nearest(job.scene.stops[stops], job.scene.sensors[:, :2])[1]]


def market_of(
    job: Job, own: Schedule, others: Schedule, outcome: Outcome, priorities: Priorities
) -> tuple[Market, Floats]:
    """Return the market and each sensor's level, from an outcome played with `passing_times_s` as its marks."""
    batteries, deadline_s = job.batteries, job.deadline_s
    capacity_j, drain_w = batteries.capacity_j, batteries.drain_w
    uncharged = (batteries.start_j - drain_w * deadline_s + outcome.unmet_before_j) / capacity_j
    top = 1 + (outcome.harvest_after_j - drain_w * (deadline_s - passing_times_s(job, own))) / capacity_j
    top = np.clip(top, np.minimum(outcome.end_j / capacity_j, 1), 1)
    need = np.minimum(priorities.need, top)
    weight = site_weights(batteries.weight)
    bonus = np.where(
        (need > 0) & priorities.mine, 20 * max(weight.max(), 1e-9) / np.clip(need - uncharged, 1e-3, 0.2), 0
    )
    terms = np.column_stack([1 / capacity_j, top, weight * priorities.mine, need, bonus])
    table = _with_interference(job, own, others) if job.scene.is_locked_fleet else job.forecast.harvest_w
    level = uncharged + outcome.harvest_j / capacity_j
    return Market(
        *job.scene.links, table, terms, job.curve, _toll(job, own, outcome, priorities, level > 0.98 * top)
    ), level


def _toll(job: Job, own: Schedule, outcome: Outcome, priorities: Priorities, topped: Bools) -> Floats:
    """Return the cost [stop] of one more second there, beyond the price of time.

    The round's length is fixed, so that second brings every earlier visit forward. A sensor that was empty before
    its visit, or is full after it, then has a second's more drain to pay for before the deadline.
    """
    batteries, scene = job.batteries, job.scene
    end = outcome.end_j / batteries.capacity_j
    timed = ((outcome.unmet_before_j > 0) | topped) & (end > 0) & priorities.mine
    if not len(own) or not timed.any():
        return np.zeros(len(scene.stops))
    stops = visit_times(own)[0]
    loss = (
        site_weights(batteries.weight)
        * worth_and_slope(job.curve, np.maximum(end, 0.02))[1]
        * batteries.drain_w
        / batteries.capacity_j
    )
    by_visit = np.bincount(nearest(scene.stops[stops], scene.sensors[timed, :2])[1], loss[timed], len(stops))
    return (np.cumsum(by_visit, dtype=float) - by_visit)[nearest(scene.stops[stops], scene.stops)[1]]


def _with_interference(job: Job, own: Schedule, others: Schedule) -> Floats:
    """Return the harvest table as it is while the other phase-locked chargers play their present beams.

    A wave a, on top of the others' wave b, adds |a|^2 + 2 Re(a b*) to the power, so only the mean of b over a visit
    matters. The term is computed where it is known (near this charger's stops) and matters (where beams overlap).
    """
    forecast, scene = job.forecast, job.scene
    if not len(own) or not len(others):
        return forecast.harvest_w
    visited, arrives_s, leaves_s = visit_times(own)
    shared_s = np.minimum(leaves_s[:, None], others.start_s + others.duration_s) - np.maximum(
        arrives_s[:, None], others.start_s
    )
    share = (np.maximum(shared_s, 0) / (leaves_s - arrives_s)[:, None]).astype(np.float32)
    mean_wave = share @ (np.sqrt(forecast.beams_w(others.stop, others.code_word)) * forecast.steady_phase(others))
    distance_m, visit = nearest(scene.stops[visited], scene.stops)
    stops = np.flatnonzero(distance_m < _LOCKED_RANGE_M)
    link, row = scene.links.of_stops(stops)
    theirs = mean_wave[visit[stops][row], scene.links.sensor[link]]
    overlap = np.abs(theirs) ** 2 > 1e-5 * forecast.received_w[:, link].max(axis=0)
    link, row, theirs = link[overlap], row[overlap], theirs[overlap]
    links = scene.links._replace(first=np.searchsorted(row, np.arange(len(stops) + 1)), sensor=scene.links.sensor[link])
    phase = scene.propagation.phase(scene.stops[stops], scene.sensors, links) * np.sqrt(scene.fading.steady_share)
    alone_w, table = forecast.received_w[:, link], forecast.harvest_w.copy()
    added_w = np.maximum(alone_w + 2 * np.sqrt(alone_w) * (phase * theirs.conj()).real, 0)
    table[:, link] = forecast.harvested(added_w) * scene.allowed[:, stops[row]]
    return table
