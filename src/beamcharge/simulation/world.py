"""A simulated site. It hands out batteries and readings, and keeps the channel to itself."""

from dataclasses import replace

import numpy as np

from beamcharge.arrays import Complexes, Floats, Ints
from beamcharge.learning.protocol import Readings
from beamcharge.planning.forecast import Estimate, Forecast
from beamcharge.planning.playback import Outcome, play
from beamcharge.planning.schedule import Schedule
from beamcharge.radio.units import dbm_to_w, from_db
from beamcharge.simulation.scenario import Scenario
from beamcharge.simulation.truth import own_generators, shadowing, stage
from beamcharge.site.sensors import Batteries, batteries_of

_LOWEST_GAIN = 0.05  # the paper's random walk would go negative; it is reflected here
_MOST_DRAWS = 4_000_000  # past this many slots times sensors, each beam's fading is drawn as its exact sum


class World:
    """One run of a scenario. Layout, batteries, drift and changes depend on the seed alone, never on what is played."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        layout_rng, self._channel_rng, self._battery_rng, self._drift_rng, self._noise_rng = np.random.default_rng(
            seed
        ).spawn(5)
        self._conditions = conditions = scenario.conditions
        sensors, self.scene, self._unshadowed_w, self._recorded = stage(scenario, layout_rng)
        self._nominal, count = batteries_of(sensors, self.scene.site), len(sensors)
        self._shadow = shadowing(self.scene, conditions, self._channel_rng)
        self._channel = Forecast(self.scene, self._unshadowed_w * self._shadow)
        self._first_gain = from_db(
            np.array(
                [own.normal(0, conditions.gain_spread_db) for own in own_generators(self.scene, self._channel_rng)]
            )
        )
        self._walk = np.ones(count)
        spread = conditions.drain_spread
        self._drain_w = self._nominal.drain_w * self._battery_rng.lognormal(-(spread**2) / 2, spread, count)
        self._end_j, self._round = self._nominal.start_j, 0
        self.true_batteries = self._nominal

    @property
    def gain(self) -> Floats:
        """Each sensor's present antenna gain, relative to the site's."""
        return (self._first_gain * self._walk).astype(np.float32)

    def begin_round(self) -> Batteries:
        """Move on one round, and return the batteries as a learner may know them: with the nominal drain."""
        conditions, count = self._conditions, len(self._walk)
        self._round += 1
        if self._round > 1 and conditions.drift:
            step = self._drift_rng.uniform(-conditions.drift, conditions.drift, count)
            self._walk = _LOWEST_GAIN + np.abs(self._walk + step - _LOWEST_GAIN)
        if self._round in conditions.change_rounds:
            self._change_abruptly()
        start_j = self._end_j
        if conditions.batteries == "fresh":
            start_j = (1 - self._battery_rng.random(count)) * conditions.battery_top * self._nominal.capacity_j
        drain_w = start_j / (conditions.zeta * self.scene.site.round.deadline_s) if conditions.zeta else self._drain_w
        self.true_batteries = replace(self._nominal, start_j=start_j, drain_w=drain_w)
        return replace(self._nominal, start_j=start_j.copy())

    def skip_to(self, number: int) -> None:
        """Begin a later round directly. The channel drifts as it would have, and the fading is that round's own."""
        while self._round < number:
            self.begin_round()
        self._noise_rng = self._noise_rng.spawn(number)[-1]

    def truth(self) -> Estimate:
        """Return what an oracle knows of this round. It is for references, never for learners."""
        received_w = self._channel.received_w * self.gain[self.scene.links.sensor]
        return Estimate(received_w, drain_w=self.true_batteries.drain_w, far_gain=self.gain)

    def play(self, schedule: Schedule) -> tuple[Readings, Outcome]:
        """Play a round with fresh fading, and return what the sensors report and what really happened."""
        scene, rng = self.scene, self._noise_rng
        slot_s = scene.site.round.slot_s
        slots = np.maximum(np.rint(schedule.duration_s / slot_s).astype(np.int64), 1)
        fade: Floats
        turn: Complexes | float
        pieces, harvest = schedule, scene.harvester.instant_w
        if scene.fading.power_variance == 0 and self._recorded is None:
            fade, turn = np.ones((len(schedule), 1), np.float32), 1.0
        elif slots.sum() * len(scene.ids) <= _MOST_DRAWS or self._recorded is not None:
            pieces, slots = _slot_by_slot(schedule, slots), np.ones(slots.sum(), np.int64)
            fade, turn = self._draw_slots(pieces.stop)
        else:
            fade = scene.fading.draw_mean_power(rng, np.repeat(slots[:, None], len(scene.ids), axis=1).astype(float))
            turn, harvest = np.sqrt(scene.fading.steady_share), scene.harvester.mean_w
        fade = fade * self.gain
        received_w = self._channel.beams_w(pieces.stop, pieces.code_word) * fade
        phase = (
            scene.predict_phase(scene.stops[pieces.stop], pieces.code_word) * turn if scene.is_locked_fleet else None
        )
        outcome = play(
            pieces, lambda part: (received_w[:, part], None if phase is None else phase[:, part]), harvest,
            self.true_batteries, scene.site.round.deadline_s, reserve=scene.site.sensors.reserve_pct / 100,
        )  # fmt: skip
        self._end_j = outcome.end_j
        return self._report(schedule, pieces, slots, fade, outcome), outcome

    def _draw_slots(self, stops: Ints) -> tuple[Floats, Complexes | float]:
        """Return each slot's power gain [slot, sensor] and, where it matters, its turn of phase."""
        shape = (len(stops), len(self.scene.ids))
        if self._recorded is not None:
            counts = np.isfinite(self._recorded).sum(axis=2)[stops]
            return self._recorded[stops[:, None], np.arange(shape[1]), self._noise_rng.integers(counts)], 1.0
        gain = self.scene.fading.draw(self._noise_rng, shape)
        return gain.real**2 + gain.imag**2, gain / np.abs(gain) if self.scene.is_locked_fleet else 1.0

    def _report(self, schedule: Schedule, pieces: Schedule, slots: Ints, fade: Floats, outcome: Outcome) -> Readings:
        """Average each beam's slots. With the paper's feedback, a slot speaks for every code word at its stop."""
        conditions, rng, num_words = self._conditions, self._noise_rng, self.scene.shape[1]
        whole_codebook = conditions.feedback == "codebook"
        key = pieces.stop * num_words + (0 if whole_codebook else pieces.code_word)
        order = np.argsort(key, kind="stable")
        first = np.flatnonzero(np.diff(key[order], prepend=-1))
        samples = np.add.reduceat(slots[order], first).astype(np.float32)[:, None]
        mean_fade = np.add.reduceat(fade[order] * slots[order, None].astype(np.float32), first) / samples
        beams = key[order[first]]
        if whole_codebook:
            beams = (beams + np.arange(num_words)[:, None]).ravel()
            samples, mean_fade = np.tile(samples, (num_words, 1)), np.tile(mean_fade, (num_words, 1))
        stop, word = np.divmod(beams, num_words)
        received_w = self._channel.beams_w(stop, word) * mean_fade
        if conditions.noise_db:
            received_w *= from_db(rng.normal(0, conditions.noise_db, received_w.shape))
        if conditions.missing_share:
            received_w[rng.random(received_w.shape) < conditions.missing_share] = np.nan
        if conditions.sensitivity_dbm is not None:
            received_w[received_w < dbm_to_w(conditions.sensitivity_dbm)] = np.nan
        start = replace(self._nominal, start_j=self.true_batteries.start_j.copy())
        samples = np.broadcast_to(samples, received_w.shape)
        return Readings(stop, word, received_w, samples, self.scene.stops[stop], schedule, start, outcome.end_j.copy())

    def _change_abruptly(self) -> None:
        """Give some sensors a jump in gain and new shadowing, as a move or a new shelf would."""
        conditions, rng, count = self._conditions, self._channel_rng, len(self._walk)
        changed = rng.permutation(count) < round(conditions.change_share * count)
        self._first_gain = self._first_gain * from_db(changed * rng.normal(0, conditions.change_db, count))
        self._shadow = np.where(changed[self.scene.links.sensor], shadowing(self.scene, conditions, rng), self._shadow)
        self._channel = Forecast(self.scene, self._unshadowed_w * self._shadow)


def _slot_by_slot(schedule: Schedule, slots: Ints) -> Schedule:
    if len(schedule) == slots.sum():
        return schedule
    beam = np.repeat(np.arange(len(slots)), slots)
    pieces, length_s = schedule[beam], (schedule.duration_s / slots)[beam]
    number = np.arange(len(beam)) - (np.cumsum(slots) - slots)[beam]
    return replace(pieces, start_s=pieces.start_s + number * length_s, duration_s=length_s)
