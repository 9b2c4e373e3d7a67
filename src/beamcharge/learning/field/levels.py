"""What battery levels tell: each sensor's drain and, if it reports no power, what the beams gave it.

A sensor that reports only its level at the deadline has two samples, the first being the level that it was planned
with.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.learning.field.balance import Evidence, Played, Prior, Samples, weigh_evidence
from beamcharge.learning.field.cells import Cells
from beamcharge.learning.field.corrections import Belief
from beamcharge.learning.field.landings import landing_variance
from beamcharge.learning.field.params import LEVELS
from beamcharge.learning.protocol import Readings
from beamcharge.parallel import checkpoint
from beamcharge.rounds.playback import span_edges_s
from beamcharge.rounds.power import PowerTable
from beamcharge.rounds.schedule import Schedule
from beamcharge.site.batteries import Batteries
from beamcharge.site.scene import Scene

_MOST_RELATIVE_VARIANCE = 4.0
_TRUSTED_DEVIATIONS = 3.0
_MOST_SURPRISE = 25.0  # in variances
_MAD_TO_DEVIATION = 1.48
_NUM_MAIN_BEAMS = 20  # those at whose starts and ends a dense log is kept


@dataclass(frozen=True)
class Drains:
    """A Kalman filter on each sensor's drain. NaN marks a sensor whose battery has told nothing yet."""

    mean_w: Floats
    variance: Floats

    def or_listed(self, batteries: Batteries, deadline_s: float) -> "Drains":
        """Return the belief so far, starting from the sensors' file."""
        doubt_w = np.maximum(batteries.drain_w, LEVELS.least_drain_doubt * batteries.capacity_j / deadline_s)
        is_new = np.isnan(self.mean_w)
        return Drains(np.where(is_new, batteries.drain_w, self.mean_w), np.where(is_new, doubt_w**2, self.variance))


def learn_from_levels(
    scene: Scene, readings: Readings, belief: Belief, mean_w: Floats, drains: Drains, is_heard: Bools
) -> tuple[Cells, Drains]:
    """Return the readings that levels imply for sensors whose power was not heard, and the drains as now believed.

    `mean_w` [link] is the physics' mean over the code words.
    """
    beams = _Beams.of(scene, readings.played, belief, mean_w)
    before = drains.or_listed(readings.start, scene.site.round.deadline_s)
    after = Drains(drains.mean_w.copy(), drains.variance.copy())
    cells = [Cells.none()]
    for sensor, samples in _samples_by_sensor(scene, readings, beams):
        checkpoint()
        own, played = beams.reaching(sensor)
        prior = _prior(beams, own, sensor, before, readings.start, samples, bool(is_heard[sensor]))
        evidence = weigh_evidence(samples, played, prior)
        if np.isfinite(evidence.variance[-1]) and evidence.variance[-1] < 1e6 * prior.drain_variance:
            after.mean_w[sensor], after.variance[sensor] = _drain_after(prior, evidence, bool(is_heard[sensor]))
        if not is_heard[sensor]:
            implied = _implied_cells if len(samples.time_s) > 2 else _main_cell
            cells.append(implied(scene, beams, own, sensor, evidence))
    return Cells(*(np.concatenate(column) for column in zip(*(vars(part).values() for part in cells)))), after


@dataclass(frozen=True)
class _Beams:
    """The different beams that were played, and what was expected of each [beam, sensor].

    `link` is -1 beyond the cut-off.
    """

    word: Ints
    played: Played
    link: Ints
    harvest_w: Floats
    doubt: Floats
    landing: Floats

    @classmethod
    def of(cls, scene: Scene, schedule: Schedule, belief: Belief, mean_w: Floats) -> "_Beams":
        numbers, beam_of = np.unique(scene.beam_numbers(schedule.stop, schedule.code_word), return_inverse=True)
        stop, word = scene.stops_and_words(numbers)
        edges_s = span_edges_s(schedule, max(scene.site.round.deadline_s, schedule.end_s.max(initial=0)), np.zeros(0))
        # Each beam's count of chargers that play it steps up and down at the edges.
        playing = np.zeros((len(edges_s), len(numbers)), np.float32)
        np.add.at(playing, (np.searchsorted(edges_s, np.maximum(schedule.start_s, 0)), beam_of), 1)
        np.add.at(playing, (np.searchsorted(edges_s, np.maximum(schedule.end_s, 0)), beam_of), -1)
        seconds = np.cumsum(np.cumsum(playing, axis=0)[:-1] * np.diff(edges_s)[:, None], axis=0)
        played = Played(edges_s, np.vstack([np.zeros((1, len(numbers))), seconds]))

        harvest_w = PowerTable.of(scene, belief.received_w, belief.far_gain).beam_harvests_w(stop, word)
        link, beam = scene.links.of_stops(stop)
        pairs = (beam, scene.links.sensor[link])
        beams = cls(word, played, np.full(harvest_w.shape, -1), harvest_w, *np.zeros((2, *harvest_w.shape), np.float32))
        beams.link[pairs] = link
        beams.doubt[pairs] = belief.variance[word[beam], link]
        beams.landing[pairs] = landing_variance(scene, stop, word, mean_w)
        return beams

    def energy_j(self, sensor: int) -> Floats:
        """Return what each beam was expected to give a sensor."""
        return self.harvest_w[:, sensor] * self.played.seconds[-1]

    def reaching(self, sensor: int) -> tuple[Ints, Played]:
        """Return the beams that are linked to a sensor, and their times; and last all others, as one beam of
        one watt.
        """
        is_linked = self.link[:, sensor] >= 0
        far_j = (
            self.played.seconds @ (self.harvest_w[:, sensor] * ~is_linked)
            if not is_linked.all()
            else 0 * self.played.edges_s
        )
        own = np.flatnonzero(is_linked)
        return own, Played(self.played.edges_s, np.column_stack([self.played.seconds[:, own], far_j]))


def _samples_by_sensor(scene: Scene, readings: Readings, beams: _Beams) -> Iterator[tuple[int, Samples]]:
    start = readings.start
    deadline_s = scene.site.round.deadline_s
    levels = readings.levels
    num_sensors = len(scene.ids)
    first = (
        np.searchsorted(levels.sensor, np.arange(num_sensors + 1)) if levels else np.zeros(num_sensors + 1, np.int64)
    )
    for sensor in range(num_sensors):
        own = slice(first[sensor], first[sensor + 1])
        capacity_j = start.capacity_j[sensor]
        logged = np.zeros((3, 0))
        if levels:
            logged = np.array([levels.time_s[own], levels.energy_j[own], levels.step_j[own]])
            logged = logged[:, _thinned(logged[0], beams, sensor)]
        if np.isfinite(readings.end_j[sensor]) and deadline_s not in logged[0]:
            logged = np.insert(
                logged, np.searchsorted(logged[0], deadline_s), [deadline_s, readings.end_j[sensor], 0], axis=1
            )
        if not logged.shape[1]:
            continue
        # The planned level may be a guess, so it is used only if nothing better is known, or the sensor was silent.
        was_empty = start.start_j[sensor] <= start.drain_w[sensor] * logged[0, 0]
        if logged[0, 0] > 0 and (logged.shape[1] == 1 or was_empty):
            logged = np.insert(logged, 0, [0, start.start_j[sensor], 0], axis=1)
        if logged.shape[1] > 1:
            time_s, energy_j, step_j = logged
            yield sensor, Samples(time_s, energy_j, step_j, _fresh_error_j(energy_j, step_j, capacity_j))


def _thinned(time_s: Floats, beams: _Beams, sensor: int) -> Ints:
    """Return the samples to keep: those on either side of the main beams, and others evenly."""
    distinct = np.flatnonzero(np.diff(time_s, prepend=-np.inf))
    if len(distinct) <= LEVELS.most_samples:
        return distinct
    main = np.argsort(-beams.energy_j(sensor))[:_NUM_MAIN_BEAMS]
    is_playing = np.diff(beams.played.seconds[:, main], axis=0, prepend=0, append=beams.played.seconds[-1:, main]) > 0
    changes_s = beams.played.edges_s[np.flatnonzero(np.diff(is_playing, axis=0).any(axis=1))][: 2 * _NUM_MAIN_BEAMS]
    after = np.searchsorted(time_s[distinct], changes_s)
    evenly = np.linspace(0, len(distinct) - 1, LEVELS.most_samples - 2 * len(after)).astype(np.int64)
    return distinct[np.unique(np.clip(np.concatenate([after - 1, after, evenly]), 0, len(distinct) - 1))]


def _fresh_error_j(energy_j: Floats, step_j: Floats, capacity_j: float) -> Floats:
    """Return each sample's own error. A noisy gauge shows it in the second differences, most of which no beam bends."""
    if len(energy_j) < 8:
        return np.maximum(LEVELS.own_error_steps * step_j, LEVELS.gauge_error * capacity_j)
    seen_j = _MAD_TO_DEVIATION * np.median(np.abs(np.diff(energy_j, 2))) / np.sqrt(6)
    return np.maximum(LEVELS.own_error_steps * step_j, max(seen_j, LEVELS.least_error * capacity_j))


def _prior(
    beams: _Beams, own: Ints, sensor: int, drains: Drains, start: Batteries, samples: Samples, is_heard: bool
) -> Prior:
    harvest_w = beams.harvest_w[own, sensor].astype(float)
    doubt = beams.doubt[own, sensor]
    relative_variance = np.minimum(
        np.expm1(doubt + beams.landing[own, sensor] * (not is_heard)), _MOST_RELATIVE_VARIANCE
    )
    energy_j = beams.energy_j(sensor)[own]
    is_weak = energy_j < LEVELS.weak_share * energy_j.max(initial=0)
    least_common = LEVELS.least_common_error[0 if is_heard else 1]
    common = np.where(is_weak, np.maximum(least_common, np.sqrt(doubt) / 2), least_common * is_heard)
    # A drain far from the listed one shows in the usual fall between samples, which would otherwise look like jumps.
    usual_fall_w = -np.median(np.diff(samples.energy_j) / np.diff(samples.time_s)) if len(samples.time_s) > 4 else 0
    drain_w = drains.mean_w[sensor]
    return Prior(
        harvest_w=np.append(harvest_w, 1),
        harvest_variance=np.append(harvest_w**2 * relative_variance, 0),
        common_w=np.append(common * harvest_w, LEVELS.least_common_error[1]),
        drain_w=drain_w,
        drain_variance=max(drains.variance[sensor], max(usual_fall_w - 2 * drain_w, 0) ** 2),
        capacity_j=start.capacity_j[sensor],
    )


def _drain_after(prior: Prior, evidence: Evidence, is_heard: bool) -> tuple[float, float]:
    """Return the drain's mean and variance. A wild miss moves it only so far, but leaves it in doubt."""
    total = prior.drain_variance + evidence.variance[-1]
    trust = prior.drain_variance / total
    miss_w = evidence.power_w[-1] - prior.drain_w
    limit_w = _TRUSTED_DEVIATIONS * np.sqrt(total)
    mean_w = max(prior.drain_w + trust * np.clip(miss_w, -limit_w, limit_w), 0)
    surprise = np.clip(miss_w**2 - limit_w**2, 0, _MOST_SURPRISE * total) * (1 if is_heard else trust)
    return mean_w, (1 - trust) * prior.drain_variance + surprise + (LEVELS.drain_step * prior.drain_w) ** 2 + 1e-30


def _main_cell(scene: Scene, beams: _Beams, own: Ints, sensor: int, evidence: Evidence) -> Cells:
    """One change of level cannot tell beams apart. It is read as that of the beam which gave most, if one did."""
    energy_j = beams.energy_j(sensor)[own]
    if not energy_j.any():
        return Cells.none()
    main = energy_j.argmax()
    expected_w = float(beams.harvest_w[own[main], sensor])
    miss_j = (evidence.power_w[main] / expected_w - 1) * energy_j[main]
    ratio = max(1 + miss_j / energy_j.sum(), LEVELS.least_ratio)
    is_limit = evidence.is_lower_limit[main]
    variance = evidence.variance[main] / expected_w**2 / ratio + LEVELS.least_variance
    variance += LEVELS.censored_variance * is_limit + beams.landing[own[main], sensor]
    received_w = scene.harvester.received_w(np.array([expected_w * ratio * (LEVELS.beyond_full if is_limit else 1)]))
    cell = Cells.measured(
        beams.link[own[[main]], sensor], beams.word[own[[main]]], np.log(received_w), np.array([variance])
    )
    return cell[np.isfinite(received_w) & (variance < LEVELS.most_lone_variance)]


def _implied_cells(scene: Scene, beams: _Beams, own: Ints, sensor: int, evidence: Evidence) -> Cells:
    expected_w = np.maximum(beams.harvest_w[own, sensor].astype(float), 1e-30)
    seen_w = evidence.power_w[: len(own)]
    variance = np.minimum(evidence.variance[: len(own)], 1e200)
    is_limit = evidence.is_lower_limit[: len(own)]
    # A rise too small to be told from none says only that the beam is weak.
    harvest_w = np.maximum(seen_w, np.maximum(LEVELS.least_ratio * expected_w, np.sqrt(variance) / 2))
    # Whether a beam counts must not depend on how its noise fell, unless it was far stronger than expected.
    is_telling = variance < LEVELS.most_variance * np.maximum(expected_w, seen_w / _TRUSTED_DEVIATIONS) ** 2 / 4
    is_telling &= variance < (_TRUSTED_DEVIATIONS * expected_w) ** 2  # or the surprise is some stronger beam's
    log_variance = np.log1p(variance / harvest_w**2) + beams.landing[own, sensor] + LEVELS.least_variance
    received_w = scene.harvester.received_w(harvest_w * np.where(is_limit, LEVELS.beyond_full, 1))
    kept = np.flatnonzero(is_telling & np.isfinite(received_w))
    level = np.log(received_w[kept]) + beams.landing[own[kept], sensor] / 2
    log_variance += LEVELS.censored_variance * is_limit
    return Cells.measured(beams.link[own[kept], sensor], beams.word[own[kept]], level, log_variance[kept])
