"""Taking one round into what is believed of one store."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from beamcharge.arrays import Floats, Ints, Record, Records
from beamcharge.learning.stores import gauges, observations
from beamcharge.learning.stores.belief import begin_tracking
from beamcharge.learning.stores.gauges import NUM_KEPT_RUNS, Gauge, Log
from beamcharge.learning.stores.gaussians import DRAIN, GAUSSIAN, LEVEL, NUM_LASTING, SIZE
from beamcharge.learning.stores.params import StoreParams
from beamcharge.learning.stores.tracking import NUM_MODES, STEADY, Course, follow

_NUM_JUDGED = 8  # the latest observations, by which a gauge is called erratic
_ERRATIC_SHARE = 0.3
_RESTART_NOISE = 0.02  # of the capacity; a supervisor's threshold has a tolerance
_SURPRISE_DEVIATIONS = 2.0
_TYPED_AGREEMENT = 0.01  # of the capacity


class Harvests(Protocol):
    """What a round's beams were expected to give one store. Times count from the start of the round."""

    @property
    def variances(self) -> Floats:
        """Of each relative error [error]: the shared one, and then each main beam's."""

    @property
    def edges_s(self) -> Floats:
        """When the main beams start and end, and when the last of all beams ends."""

    @property
    def strongest_ends_s(self) -> float:
        """When the beam that gives most is over."""

    def expected_j(self, times_s: Floats) -> Floats:
        """Return the harvest until each time."""

    def errors_j(self, times_s: Floats) -> Floats:
        """Return what a unit of each error adds to that [time, error]."""


@dataclass(frozen=True)
class Heard:
    """All that was heard of one store in a round, and what is listed of it. Times count from the start of the round.

    Attributes:
        time_s, energy_j, step_j: its log [sample], in time order.
        told_j: the level that the plan was given; NaN if that was our own belief.
        typed_j: its level at `deadline_s`, or NaN.
        listening_s: from when until when its reports would have been recorded.
        restart_j: the level at which it restarts; NaN if that is not known.
    """

    start_s: float
    time_s: Floats
    energy_j: Floats
    step_j: Floats
    told_j: float
    deadline_s: float
    typed_j: float
    listening_s: tuple[float, float]
    capacity_j: float
    restart_j: float
    drain_w: float
    drain_doubt_w: float


class Silence(NamedTuple):
    """The beams up to some time did not revive a sensor, so they gave it at most this ratio of what was expected."""

    until_s: float
    most_ratio: float


class Evidence(NamedTuple):
    """What is believed of the relative error of each main beam's harvest, before a round's observations and after them.

    Attributes:
        prior: the variances [beam] before.
        mean, covariance: after.
        logged_s: the times of the log's readings.
        silence: what follows if the sensor stayed down through its strongest beam.
    """

    prior: Floats
    mean: Floats
    covariance: Floats
    logged_s: Floats
    num_levels: int
    silence: Silence | None

    def of_each(self) -> tuple[Floats, Floats]:
        """Return `of_sums` for each beam by itself."""
        return self.of_sums(np.eye(len(self.mean)))

    def of_sums(self, shares: Floats) -> tuple[Floats, Floats]:
        """Return what the observations alone say of sums of beams, given each one's share [sum, beam] of the sum.

        That is the harvest over the expected [sum], and its variance, which is infinite if they say nothing.
        """
        mean = shares @ self.mean
        variance = np.einsum("sa,ab,sb->s", shares, self.covariance, shares)
        # A beam that came as a surprise was measured against a wider prior than its own.
        prior = np.maximum(shares**2 @ self.prior, variance + (mean / _SURPRISE_DEVIATIONS) ** 2)
        is_told = variance < prior * (1 - 1e-6)
        gained = np.where(is_told, prior - variance, 1)
        return 1 + np.where(is_told, mean * prior / gained, 0), np.where(is_told, variance * prior / gained, np.inf)


def observe(store: Record, heard: Heard, harvests: Harvests, params: StoreParams) -> Evidence:
    """Bring a STORE record to the end of a round's beams, or to its last observation if that is later."""
    kept = _thinned(heard.time_s, heard.deadline_s, params)
    time_s = heard.time_s[kept]
    if not store["is_tracked"]:
        first_s = heard.start_s + time_s.min(initial=0)
        begin_tracking(store, first_s, heard.capacity_j, heard.drain_w, heard.drain_doubt_w, params)
    walk = _FilterPass(store, heard, harvests, params)

    log = Log(heard.start_s + time_s, heard.energy_j[kept], heard.step_j[kept], harvests.expected_j(time_s))
    logged, gauge = _read_log(store, log, heard, params)
    reports = np.concatenate([_told(store, heard, time_s, params), logged, _typed(heard, params)])
    reports = walk.through(reports[np.argsort(reports["time_s"], kind="stable")])
    _note_reports(store, heard, time_s, reports)
    silence = _weigh_silence(store, heard, gauge, harvests, walk, params) if gauge else None
    evidence = walk.evidence(time_s, len(time_s) + int(np.isfinite(heard.typed_j)), silence)

    if len(harvests.edges_s):
        store["charged_s"] = heard.start_s + harvests.edges_s.max()
        walk.through(observations.observation(observations.BLANK, max(harvests.edges_s.max(), walk.time_s)))
    walk.keep_in(store)
    _keep_typed(store, heard, reports, walk.time_s)
    return evidence


class _FilterPass:
    """A store's modes on their way through a round, with the errors of its beams in the state."""

    def __init__(self, store: Record, heard: Heard, harvests: Harvests, params: StoreParams) -> None:
        self._params = params
        self._heard = heard
        self._harvests = harvests
        self.time_s = float(store["time_s"]) - heard.start_s
        self._errors = np.arange(NUM_LASTING, NUM_LASTING + len(harvests.variances))
        self._modes = np.zeros(NUM_MODES, GAUSSIAN)
        self._modes["weight"] = store["modes"]["weight"]
        self._modes["mean"][:, :NUM_LASTING] = store["modes"]["mean"]
        self._modes["covariance"][:, :NUM_LASTING, :NUM_LASTING] = store["modes"]["covariance"]
        self._modes["covariance"][:, self._errors, self._errors] = harvests.variances

    def through(self, some: Records) -> Records:
        """Take in observations that are in time order, and return them with their trust."""
        if not len(some):
            return some
        harvests = self._harvests
        some["time_s"] = np.maximum(some["time_s"], self.time_s)
        times_s = np.unique(np.concatenate([[self.time_s], some["time_s"], harvests.edges_s]))
        times_s = times_s[times_s >= self.time_s]
        errors_j = np.zeros((len(times_s), SIZE - NUM_LASTING))
        errors_j[:, : len(self._errors)] = harvests.errors_j(times_s)
        course = Course(times_s, harvests.expected_j(times_s), errors_j)
        follow(self._modes, some, course, self._heard.capacity_j, self._heard.drain_w, self._params.tracking)
        self.time_s = float(some["time_s"][-1])
        return some

    def evidence(self, logged_s: Floats, num_levels: int, silence: Silence | None) -> Evidence:
        """Return what is now believed of the main beams, over all modes."""
        beams = self._errors[1:]
        weight = self._modes["weight"]
        means = self._modes["mean"][:, beams]
        mean = weight @ means
        own = self._modes["covariance"][:, beams[:, None], beams]
        covariance = np.tensordot(weight, own + (means - mean)[:, :, None] * (means - mean)[:, None], 1)
        return Evidence(self._harvests.variances[1:], mean, covariance, logged_s, num_levels, silence)

    def keep_in(self, store: Record) -> None:
        """Write the part of the state that outlasts the round."""
        store["modes"]["weight"] = self._modes["weight"]
        store["modes"]["mean"] = self._modes["mean"][:, :NUM_LASTING]
        store["modes"]["covariance"] = self._modes["covariance"][:, :NUM_LASTING, :NUM_LASTING]
        store["time_s"] = self._heard.start_s + self.time_s


def _thinned(time_s: Floats, deadline_s: float, params: StoreParams) -> Ints:
    """Return the last reading of each short stretch of time."""
    stretch = time_s // min(params.gauges.closest_s, deadline_s / params.gauges.most_in_a_round)
    return np.flatnonzero(np.diff(stretch, append=np.inf))


def _read_log(store: Record, log: Log, heard: Heard, params: StoreParams) -> tuple[Records, Gauge | None]:
    """Return a log's observations and the gauge, and keep the latest runs in the store."""
    earlier = store["runs"][: store["num_runs"]]
    none = np.zeros(0, observations.OBSERVATION)
    if not len(log.time_s):
        return none, gauges.gauge_of(earlier, heard.capacity_j, params.gauges) if len(earlier) else None
    runs, run, is_first = gauges.extended(earlier, log, params.gauges)
    gauge = gauges.gauge_of(runs, heard.capacity_j, params.gauges)
    # A stuck gauge teaches a drain of nothing, by which it would never be found stuck.
    drain_w = max(store["modes"]["mean"][STEADY, DRAIN], heard.drain_w / 2)
    logged = observations.logged(log, runs, run, is_first, gauge, drain_w, heard.capacity_j, params.gauges)
    logged["time_s"] -= heard.start_s

    store["num_runs"] = min(len(runs), NUM_KEPT_RUNS)
    store["runs"][: store["num_runs"]] = runs[-NUM_KEPT_RUNS:]
    store["step_j"] = gauge.step_j[-1]
    lasted_s = runs["last_s"][-1] - runs["first_s"][-1]
    is_overdue = (
        lasted_s > observations.stuck_after_s(gauge.step_j[-1], drain_w, heard.capacity_j, params.gauges) + gauge.hold_s
    )
    store["is_stuck"] = is_overdue and not _is_kept_full(log, gauge.step_j[-1], drain_w, heard.capacity_j, params)
    return logged, gauge


def _is_kept_full(log: Log, step_j: float, drain_w: float, capacity_j: float, params: StoreParams) -> bool:
    """Return whether a store reads full, and its beams would never have let it fall by enough to show."""
    net_j = log.harvest_j - drain_w * (log.time_s - log.time_s[0])
    fall_j = (np.maximum.accumulate(net_j) - net_j).max()
    is_fed = log.harvest_j[-1] > log.harvest_j[0]
    return bool(is_fed and log.energy_j[-1] + step_j >= capacity_j and fall_j < params.gauges.stuck_steps * step_j)


def _told(store: Record, heard: Heard, logged_s: Floats, params: StoreParams) -> Records:
    """A told level is relied on only if little else is known, or if it explains why the log begins late."""
    if np.isnan(heard.told_j):
        return np.zeros(0, observations.OBSERVATION)
    has_log = len(logged_s) > 1
    was_empty = has_log and heard.told_j <= heard.drain_w * logged_s[0]
    has_history = bool(np.isfinite(store["heard_s"]) or (logged_s < 0).any())
    return observations.told(
        heard.told_j, heard.capacity_j, has_log and not was_empty, has_log and has_history, params.gauges
    )


def _typed(heard: Heard, params: StoreParams) -> Records:
    if np.isnan(heard.typed_j):
        return np.zeros(0, observations.OBSERVATION)
    return observations.typed(heard.deadline_s, heard.typed_j, heard.capacity_j, params.gauges)


def _note_reports(store: Record, heard: Heard, logged_s: Floats, reports: Records) -> None:
    store["num_levels"] += (
        len(logged_s) + np.isfinite(heard.typed_j) + (np.isfinite(heard.told_j) and len(logged_s) < 2)
    )
    last_s = max(logged_s.max(initial=-np.inf), heard.deadline_s if np.isfinite(heard.typed_j) else -np.inf)
    if last_s == -np.inf:
        return
    store["heard_s"] = heard.start_s + last_s
    store["num_missed"] = 0
    store["is_down"] = False
    is_doubted = reports["trust"][-_NUM_JUDGED:] < 0.5
    store["is_erratic"] = is_doubted.sum() > max(_ERRATIC_SHARE * len(is_doubted), 1)


def _weigh_silence(
    store: Record, heard: Heard, gauge: Gauge, harvests: Harvests, walk: _FilterPass, params: StoreParams
) -> Silence | None:
    """Reports that should have come, and have not, say that the store is empty and has not restarted."""
    every_s = gauge.every_s
    heard_s = store["heard_s"] - heard.start_s
    from_s = max(heard_s, heard.listening_s[0] - every_s)
    until_s = heard.listening_s[1]
    if not (until_s > from_s and np.isfinite(every_s)):
        return None
    store["num_missed"] += (until_s - from_s) / every_s
    num_missed = store["num_missed"]
    if num_missed < params.gauges.least_missed:
        return None
    restart_j = params.gauges.unknown_restart * heard.capacity_j if np.isnan(heard.restart_j) else heard.restart_j
    noise_j = _RESTART_NOISE * heard.capacity_j
    under_j = (restart_j if store["is_down"] else 0) + noise_j
    first_s = max(heard_s + 1.5 * every_s, heard.listening_s[0])
    first = walk.through(
        observations.silent(np.array([first_s]), num_missed, under_j, noise_j, may_be_sudden=True, params=params.gauges)
    )
    store["is_down"] = first["trust"][0] > 0.5
    ends_s = harvests.strongest_ends_s
    if not (store["is_down"] and walk.time_s < ends_s < until_s - 1.5 * every_s):
        return None
    # The beam that should have revived it did not.
    walk.through(
        observations.silent(np.array([ends_s]), num_missed, restart_j + noise_j, noise_j, False, params.gauges)
    )
    most_j = restart_j + noise_j + max(store["modes"]["mean"][STEADY, DRAIN], 0) * ends_s
    return Silence(ends_s, most_j / harvests.expected_j(np.array([ends_s]))[0])


def _keep_typed(store: Record, heard: Heard, reports: Records, until_s: float) -> None:
    """A level that someone typed is shown back as typed, if it is the latest news and the filter all but agrees."""
    level_j = store["modes"]["mean"][STEADY, LEVEL]
    is_latest = len(reports) and reports["kind"][-1] == observations.TYPED and until_s == heard.deadline_s
    if is_latest and abs(level_j - heard.typed_j) < _TYPED_AGREEMENT * heard.capacity_j:
        store["modes"]["mean"][STEADY, LEVEL] = heard.typed_j
