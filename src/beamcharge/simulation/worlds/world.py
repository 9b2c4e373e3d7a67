"""A simulated site. It hands out batteries and readings, and keeps the channel to itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamcharge.arrays import Complexes, Floats, Ints
from beamcharge.bounds.round_bound import round_bound
from beamcharge.errors import InputError
from beamcharge.learning.protocol import Levels, Readings
from beamcharge.radio.fading import NO_FADING
from beamcharge.radio.units import dbm_to_w, from_db
from beamcharge.rounds.estimates import utility_problem
from beamcharge.rounds.playback import Waves, at_once_w, play
from beamcharge.rounds.power import Estimate, PowerTable
from beamcharge.rounds.schedule import Schedule
from beamcharge.rounds.utility import curve_of, round_utility
from beamcharge.simulation.worlds.arrays import TrueArrays
from beamcharge.simulation.worlds.gauges import logged_levels, logging_times_s
from beamcharge.simulation.worlds.harvests import TrueHarvest
from beamcharge.simulation.worlds.scenario import Scenario, first_start_s
from beamcharge.simulation.worlds.slots import FadedChannel, LinkFading, Stretches
from beamcharge.simulation.worlds.truth import Truth, facing, office_light, own_generators, shadowing
from beamcharge.site.scene import Scene
from beamcharge.site.sensors.listed import Sensors
from beamcharge.site.sensors.specs import batteries_of
from beamcharge.stores.batteries import Batteries
from beamcharge.stores.dynamics import Inflow, StoreOutcome

_LOWEST_GAIN = 0.05  # the paper's random walk would go negative; it is reflected here


class World:
    """One run of a scenario. Layout, batteries, drift and changes depend on the seed alone, never on what is played.

    Attributes:
        told: the batteries at the start of this round as a learner may know them, with the nominal drain.
        true_batteries: the same with the true drain.
        batteries_now: those as the time that has passed since has left them.
        downtime_s: each sensor's time spent down in that time.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        layout_rng, channel_rng, battery_rng, drift_rng, noise_rng, array_rng = np.random.default_rng(seed).spawn(6)
        conditions = scenario.conditions
        self.conditions = conditions
        self._channel_rng = channel_rng
        self._battery_rng = battery_rng
        self._drift_rng = drift_rng
        self._noise_rng = noise_rng
        self._truth = Truth.of(scenario, layout_rng)
        self._true_harvest = TrueHarvest(self._truth)
        self.scene = scene = self._truth.scene
        if scene.calendar.is_set:
            self.scene = scene.on(scene.calendar.agenda(first_start_s(scenario)))
        self._curve = curve_of(self.scene.site.round.utility)
        self._nominal = batteries_of(self._truth.sensors, self.scene.site)
        count = len(self.scene.ids)

        self._shadow = shadowing(self.scene, conditions, channel_rng)
        gains_db = [own.normal(0, conditions.gain_spread_db) for own in own_generators(self.scene, channel_rng)]
        self._first_gain = from_db(np.array(gains_db))
        self._facing = facing(self.scene, conditions, layout_rng)
        self._channel = self._present_channel()
        self.arrays = TrueArrays(scene, conditions, array_rng)
        is_modelled = scenario.layout is None or isinstance(scenario.layout, Sensors)
        if (not self.arrays.are_ideal or conditions.phase_change_rounds) and (conditions.joint_arms or not is_modelled):
            raise InputError(
                "an array with errors needs a modelled channel: no recording, traced channel or joint_arms"
            )
        self._sent: Complexes | None = None
        self._walk = np.ones(count)
        spread = conditions.drain_spread
        self._drain_w = self._nominal.drain_w * battery_rng.lognormal(-(spread**2) / 2, spread, count)
        self._light = office_light(self._drain_w, conditions.lit_share, battery_rng)
        self._round = 0
        self._end_j = self._nominal.start_j
        self.told = self._nominal
        self.true_batteries = self._nominal
        self.batteries_now = self._nominal
        self.downtime_s = np.zeros(count)

    @property
    def gain(self) -> Floats:
        """Each sensor's present antenna gain, relative to the site's."""
        return (self._first_gain * self._walk).astype(np.float32)

    def begin_round(self) -> Batteries:
        """Move on one round, and return `told`."""
        conditions = self.conditions
        count = len(self._walk)
        self._round += 1
        if self._round > 1:
            self.scene = self.scene.following
        if self._round > 1 and conditions.drift:
            step = self._drift_rng.uniform(-conditions.drift, conditions.drift, count)
            self._walk = _LOWEST_GAIN + np.abs(self._walk + step - _LOWEST_GAIN)
        if self._round in conditions.change_rounds:
            self._change_abruptly()
        if self._round in conditions.phase_change_rounds:
            self.arrays.draw_phases()
        stores = self.batteries_now
        if conditions.batteries == "fresh":
            level = (1 - self._battery_rng.random(count)) * conditions.battery_top
            stores = replace(self._nominal, start_j=level * self._nominal.capacity_j)
        drain_w: Floats = self._drain_w
        if conditions.zeta:
            drain_w = stores.start_j / (conditions.zeta * self.scene.agenda.deadline_s)
        self.true_batteries = replace(stores, drain_w=drain_w, light=self.batteries_now.light or self._light)
        self.batteries_now = replace(self.true_batteries, start_j=stores.start_j.copy())
        self.downtime_s = np.zeros(count)
        self.told = replace(stores, start_j=stores.start_j.copy(), drain_w=self._nominal.drain_w, light=None)
        return self.told

    def skip_to(self, number: int) -> None:
        """Begin a later round directly. The channel drifts as it would have, and the fading is that round's own."""
        while self._round < number:
            self.begin_round()
        self._noise_rng = self._noise_rng.spawn(number)[-1]

    def truth(self) -> Estimate:
        """Return what an oracle knows of this round. It is for references, never for learners."""
        received_w = self._channel.received_w * self.gain[self.scene.links.sensor]
        true = self.true_batteries
        sent_words = self.arrays.corrected_words()
        return Estimate(received_w, drain_w=true.drain_w, far_gain=self.gain, light=true.light, sent_words=sent_words)

    def upper_bound(self) -> float:
        """Return a utility that no plan can expect to beat in this round."""
        problem = utility_problem(self.scene, self.told, self.truth())
        return round_bound(problem, harvest_w=self._true_harvest.of(problem.power))

    def utility(self) -> float:
        """Return what the round last played gained over not charging."""
        return round_utility(self._curve, self.true_batteries, self._end_j, self.scene.agenda.deadline_s)

    @property
    def _lands_astray(self) -> bool:
        return bool(self.scene.errors) and self._truth.recorded_fading is None

    def _landed(self, schedule: Schedule) -> Floats:
        """Return where the robot comes to rest [beam, (x, y, heading)], which is drawn once for each visit."""
        poses = self.scene.poses[schedule.stop]
        if not self._lands_astray:
            return poses
        visits = schedule.visit_numbers()
        return poses + self.scene.errors.landed(np.zeros((visits.max(initial=0) + 1, 3)), self._noise_rng)[visits]

    def _steady_w(self, schedule: Schedule, landed: Floats) -> Floats:
        """Return the power [beam, sensor] from where the robot landed, before any fading."""
        if self.arrays.are_ideal and not self._lands_astray:
            return self._channel.beams_w(schedule.stop, schedule.code_word) * self.gain
        radiating, words = self._radiating(schedule.code_word, schedule.charger)
        return self._unlike_physics(schedule.stop, schedule.code_word) * radiating.predict_w(landed, words)

    def _unlike_physics(self, stops: Ints, code_words: Ints) -> Floats:
        """Return the factor [beam, sensor] that the room puts on the physics."""
        scene = self._truth.true_scene
        model_w = scene.predict_w(scene.poses[stops], code_words, errors=scene.errors)
        return self._channel.beams_w(stops, code_words) * self.gain / (model_w + 1e-30)

    def _radiating(self, code_words: Ints, chargers: Ints) -> tuple[Scene, Ints]:
        """Return a scene and its words [beam], which are what some beams of this round really are."""
        scene = self._truth.true_scene
        if self.arrays.are_ideal or not len(code_words):
            return scene, code_words
        assert self._sent is not None
        return self.arrays.radiating(scene, self._sent[chargers, code_words], chargers)

    def wave_from(self, pose: Floats, code_word: int, charger: int = 0, sent: Complexes | None = None) -> Waves:
        """Return one beam from a robot that believes itself at any pose, and lands afresh round it.

        The physics is that of where it stands, and the shadowing that of the nearest stop. `sent` [element] are the
        word's weights in square-root watts, which only arrays with errors need.
        """
        scene = self._truth.true_scene
        word = np.array([code_word])
        unlike_physics = self._unlike_physics(scene.nearest_stops(pose[None])[1], word)
        if not self.arrays.are_ideal:
            assert sent is not None
            scene, word = self.arrays.radiating(scene, sent[None], np.array([charger]))
        landed = scene.errors.landed(pose[None], self._noise_rng)
        power_w = unlike_physics * scene.predict_w(landed, word)
        if not scene.is_locked_fleet:
            return Waves(power_w)
        return Waves(power_w, scene.predict_phase(landed, word) * np.sqrt(scene.fading.steady_share))

    def let_pass(self, seconds: float, beams: Sequence[Waves] = (), frames_s: Floats | None = None) -> StoreOutcome:
        """Move the stores on while some beams play together. Their harvest is the mean over the fading."""
        inflow = Inflow.none(seconds)
        if beams:
            inflow = Inflow.steady(self.scene.harvester.mean_w(at_once_w(beams)), seconds)
        return self._take(self.batteries_now.advanced(inflow, frames_s=frames_s))

    def levels_now(self) -> Levels:
        """Return what the sensors' gauges report at this moment."""
        now = self.batteries_now
        return logged_levels(
            np.zeros(1), now.start_j[None], now.is_down[None], now.capacity_j, self.conditions, self._noise_rng
        )

    def play(self, schedule: Schedule, sent_words: Complexes | None = None) -> tuple[Readings, StoreOutcome]:
        """Play a round with fresh errors and fading, and rest until the next.

        Return what the sensors report, and what really happened up to the deadline. `sent_words` is as in `Estimate`.
        """
        scene = self.scene
        self._sent = self.arrays.usual_words() if sent_words is None and not self.arrays.are_ideal else sent_words
        faded, waves = self._faded(schedule, self._landed(schedule))
        stretches = faded.stretches
        deadline_s = scene.agenda.deadline_s
        times_s = logging_times_s(scene.agenda.interval_s, self.conditions)
        outcome = play(
            stretches.schedule,
            waves.of_sensors,
            scene.harvester if stretches.is_averaged else scene.harvester.under(NO_FADING),
            self.true_batteries,
            deadline_s,
            reserve=scene.specs.reserve,
            frames_s=times_s[times_s <= deadline_s],
        )
        self._end_j = self._take(outcome).end_j
        rest = self.let_pass(scene.agenda.interval_s - deadline_s, frames_s=times_s[times_s > deadline_s] - deadline_s)
        readings = self._readings(schedule, faded, waves.power_w, outcome)
        if not len(times_s):
            return readings, outcome
        energy_j = np.vstack([outcome.history_j, rest.history_j])
        was_down = np.vstack([outcome.was_down, rest.was_down])
        levels = logged_levels(times_s, energy_j, was_down, self._nominal.capacity_j, self.conditions, self._noise_rng)
        return replace(readings, levels=levels), outcome

    def _take(self, outcome: StoreOutcome) -> StoreOutcome:
        self.batteries_now = self.batteries_now.after(outcome)
        self.downtime_s = self.downtime_s + outcome.downtime_s
        return outcome

    def _faded(self, schedule: Schedule, landed: Floats) -> tuple[LinkFading | FadedChannel, Waves]:
        """Draw a round's fading. Return it, and what the sensors then receive in each of its stretches."""
        scene = self.scene
        beams = Stretches.of_beams(schedule, scene.site.round.slot_s)
        recorded = self._truth.recorded_fading
        if recorded is None and (scene.fades_by_element or self.conditions.feedback == "channel"):
            FadedChannel.check_size(scene, beams)
            words = self.arrays.usual_words() if self.arrays.are_ideal or self._sent is None else self._sent
            whole = FadedChannel.drawn(scene, beams, self._steady_channel(schedule, landed), words, self._noise_rng)
            wave = whole.played()
            size = np.abs(wave)
            return whole, Waves(size**2, wave / (size + 1e-30) if scene.is_locked_fleet else None)
        faded = LinkFading.drawn(scene, beams, recorded, self._noise_rng)
        beam = faded.stretches.beam
        phase = None
        if scene.is_locked_fleet:
            radiating, own = self._radiating(schedule.code_word, schedule.charger)
            phase = radiating.predict_phase(landed, own)[beam] * faded.turn
        return faded, Waves(self._steady_w(schedule, landed)[beam] * faded.gain, phase)

    def _steady_channel(self, schedule: Schedule, landed: Floats) -> Complexes:
        """Return h [beam, sensor, element] with no fading, but with the room's effect and the arrays' errors."""
        links = self.scene.links
        gain = np.tile(self.gain, (len(schedule), 1))
        link, beam = links.of_stops(schedule.stop)
        gain[beam, links.sensor[link]] *= (self._shadow * self._facing)[link]
        errors = self.arrays.errors.astype(np.complex64)[schedule.charger, None]
        return self._truth.channel(schedule.stop, landed) * np.sqrt(gain)[..., None] * errors

    def _readings(
        self, schedule: Schedule, faded: LinkFading | FadedChannel, received_w: Floats, outcome: StoreOutcome
    ) -> Readings:
        """Average each beam's slots. With the paper's feedback, a slot speaks for every code word at its stop."""
        scene = self.scene
        feedback = self.conditions.feedback
        stretches = faded.stretches
        played = stretches.schedule
        shows_every_word = feedback in ("codebook", "channel")
        words = np.zeros_like(played.code_word) if shows_every_word else played.code_word
        numbers = scene.beam_numbers(played.stop, words)
        order = np.argsort(numbers, kind="stable")
        first = np.flatnonzero(np.diff(numbers[order], prepend=-1))
        stop, word = scene.stops_and_words(numbers[order[first]])
        slots = stretches.slots[order, None].astype(np.float32)
        samples = np.add.reduceat(slots, first)

        def mean_of(values: Floats) -> Floats:
            return np.add.reduceat(values[order] * slots, first) / samples

        if not shows_every_word:
            mean_w = mean_of(received_w)
        else:
            num_words = scene.shape[1]
            if isinstance(faded, FadedChannel):
                mean_w = np.vstack([mean_of(each_w) for each_w in faded.of_every_word_w().swapaxes(0, 1)])
            else:
                mean_w = self._of_every_word_w(stop, played.charger[order[first]], mean_of(faded.gain))
            word = np.repeat(np.arange(num_words), len(stop))
            stop = np.tile(stop, num_words)
            samples = np.tile(samples, (num_words, 1))
        is_logged = feedback == "levels"
        readings = Readings(
            stop=stop,
            code_word=word,
            received_w=np.full_like(mean_w, np.nan) if is_logged else self._as_reported(mean_w),
            samples=np.broadcast_to(samples, mean_w.shape),
            xy_m=scene.stops[stop],
            played=schedule,
            start=self.told,
            end_j=np.full(len(scene.ids), np.nan) if is_logged else outcome.end_j.copy(),
        )
        if feedback == "channel" and isinstance(faded, FadedChannel):
            return replace(readings, channel=faded.channel, channel_stop=played.stop)
        return readings

    def _of_every_word_w(self, stops: Ints, chargers: Ints, fading_gain: Floats) -> Floats:
        """Return the power [code_word and stop, sensor] at stops whose links had these gains [stop, sensor]."""
        scene = self._truth.true_scene
        num_words = scene.shape[1]
        word = np.repeat(np.arange(num_words), len(stops))
        stop = np.tile(stops, num_words)
        received_w = self._channel.beams_w(stop, word) * np.tile(fading_gain * self.gain, (num_words, 1))
        if not self.arrays.are_ideal:
            radiating, own = self._radiating(word, np.tile(chargers, num_words))
            designed_w = scene.predict_w(scene.poses[stop], word, errors=scene.errors) + 1e-30
            received_w *= radiating.predict_w(scene.poses[stop], own, errors=scene.errors) / designed_w
        return received_w

    def _as_reported(self, received_w: Floats) -> Floats:
        conditions = self.conditions
        if conditions.noise_db:
            received_w *= from_db(self._noise_rng.normal(0, conditions.noise_db, received_w.shape))
        if conditions.missing_share:
            received_w[self._noise_rng.random(received_w.shape) < conditions.missing_share] = np.nan
        if conditions.sensitivity_dbm is not None:
            received_w[received_w < dbm_to_w(conditions.sensitivity_dbm)] = np.nan
        return received_w

    def _change_abruptly(self) -> None:
        """Give some sensors a jump in gain and new shadowing, as a move or a new shelf would."""
        conditions = self.conditions
        rng = self._channel_rng
        count = len(self._walk)
        is_changed = rng.permutation(count) < round(conditions.change_share * count)
        self._first_gain = self._first_gain * from_db(is_changed * rng.normal(0, conditions.change_db, count))
        fresh = shadowing(self.scene, conditions, rng)
        self._shadow = np.where(is_changed[self.scene.links.sensor], fresh, self._shadow)
        self._channel = self._present_channel()

    def _present_channel(self) -> PowerTable:
        return PowerTable.of(self._truth.true_scene, self._truth.received_w * self._shadow * self._facing)
