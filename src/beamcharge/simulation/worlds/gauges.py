"""Battery levels as simulated sensors log them: now and then, in coarse steps, and not at all while empty."""

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.learning.protocol import Levels
from beamcharge.rounds.playback import StoreOutcome
from beamcharge.simulation.worlds.scenario import Conditions
from beamcharge.site.settings.site import Site
from beamcharge.stores.batteries import Batteries

_MOST_TIMES = 5000  # in a period; a longer one is logged more rarely


def logging_times_s(site: Site, conditions: Conditions) -> Floats:
    """Return when the sensors report, from the start of one round to that of the next; never, unless they log
    levels.
    """
    if conditions.feedback != "levels":
        return np.zeros(0)
    period_s = site.round.period_s or site.round.deadline_s
    return np.arange(0, period_s, max(conditions.report_every_s, period_s / _MOST_TIMES))


def logged_levels(
    site: Site,
    conditions: Conditions,
    batteries: Batteries,
    times_s: Floats,
    outcome: StoreOutcome,
    rng: np.random.Generator,
) -> Levels:
    """Return the log of a round, whose outcome has a frame for each of `times_s` up to the deadline."""
    resting_s = times_s[len(outcome.history_j) :] - site.round.deadline_s
    energy_j = np.vstack([outcome.history_j, outcome.end_j - np.outer(resting_s, batteries.drain_w)]).T
    is_heard = _is_up(energy_j, batteries) & (rng.random(energy_j.shape) >= conditions.missing_share)
    sensor, moment = np.nonzero(is_heard)
    step_j = conditions.level_step_pct / 100 * batteries.capacity_j[sensor]
    return Levels(sensor, times_s[moment], gauged(energy_j[is_heard], step_j), step_j)


def _is_up(energy_j: Floats, batteries: Batteries) -> Bools:
    """Return [sensor, time]: a sensor is up if it has been at its restart level since it was last empty."""
    if batteries.restart_j is None:
        return energy_j > 0
    moment = np.arange(energy_j.shape[1])
    emptied = np.maximum.accumulate(np.where(energy_j <= 0, moment, -1), axis=1)
    restarted = np.maximum.accumulate(np.where(energy_j > batteries.restart_j[:, None], moment, -1), axis=1)
    return restarted >= emptied


def gauged(energy_j: Floats, step_j: Floats) -> Floats:
    """Return levels rounded to a gauge's steps; as they are where a step is zero."""
    return np.where(step_j > 0, np.rint(energy_j / np.maximum(step_j, 1e-300)) * step_j, energy_j)
