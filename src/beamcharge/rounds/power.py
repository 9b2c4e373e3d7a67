"""What a learner hands to the planner, and the power table that schedules are played on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamcharge.arrays import Bools, Complexes, Floats, Ints
from beamcharge.parallel import spans
from beamcharge.radio.harvester import LOSSLESS
from beamcharge.radio.links import Links
from beamcharge.radio.pose_errors import displaced
from beamcharge.rounds.doubt import Doubt
from beamcharge.rounds.playback import Waves, play
from beamcharge.rounds.schedule import Schedule
from beamcharge.site.scene import Scene
from beamcharge.stores.batteries import Batteries
from beamcharge.stores.dynamics import StoreOutcome
from beamcharge.stores.light import Light

_ALL = slice(None)
_TINY_W = 1e-30
_ENTRIES_AT_ONCE = 200_000
# A visit's harvest is skewed low, so one visit in a few hundred falls this many deviations under the mean.
_CAUTIOUS_DEVIATIONS = 3.0
_LEAST_CAUTIOUS_SHARE = 0.3  # weak spill varies most, but comes from many visits, whose errors average out


@dataclass(frozen=True)
class Estimate:
    """A learner's belief about the coming round.

    Attributes:
        received_w: the mean RF power to plan with, in watts, as [stop, code_word, sensor] or in the shape of
            `scene.model_w`.
        probes: beams [probe, (stop, code_word)] to play, whatever they deliver.
        probe_worth_s: the most seconds that each [probe] may cost, its detour included. The default is no limit.
        drain_w: each drain [sensor] in watts, if the learner knows better than the sensors' file.
        far_gain: a factor [sensor] on the physics for links beyond the table's cut-off.
        expected_w: the watts [stop, code_word, sensor] that a plan's claims rest on, if `received_w` is optimistic.
        probe_s: the seconds that each [probe] must last. The default is one slot.
        doubt: how far all this may be off. The built-in learner gives it, and plans then keep a margin.
        probe_lap: -1 for a [probe] that is made in a lap before the round's main visits, and 1 in a lap after them, so
            that a slow gauge can tell them apart. The default, 0, is wherever it costs least.
        drain_ratio: as in `Batteries` [sensor], if the learner has found drains to be currents.
        light: what the sensors will take from their surroundings. The built-in learner gives it.
        sent_words: with `calibrated = false`, the weights [charger, code_word, element] that are to be sent, in
            square-root watts. The default is the designed words, as strong as is safe at any phases.
        probes_come_first: whether probes are made even if sensors run out for it, since without them more will.
        ties_at_random: whether GUA spends on random beams the slots in which none would gain anything. An optimistic
            table soon fills every battery, so that this is how such a learner explores.
    """

    received_w: Floats
    probes: Ints | None = None
    probe_worth_s: Floats | None = None
    drain_w: Floats | None = None
    far_gain: Floats | None = None
    expected_w: Floats | None = None
    probe_s: Floats | None = None
    doubt: Doubt | None = None
    probe_lap: Ints | None = None
    drain_ratio: Floats | None = None
    light: Light | None = None
    sent_words: Complexes | None = None
    probes_come_first: bool = False
    ties_at_random: bool = False


@dataclass(frozen=True, eq=False)
class PowerTable:
    """The RF power as believed, continued by the physics beyond the table's cut-off.

    Attributes:
        received_w: [code_word, link], a mean over the fading and the robot's errors.
        far_gain: the factor [sensor] on the physics beyond the cut-off.
        num_working: how many chargers share the exposure limits.
    """

    scene: Scene
    received_w: Floats
    far_gain: Floats
    num_working: int

    @classmethod
    def of(cls, scene: Scene, received_w: Floats, far_gain: Floats | None = None) -> "PowerTable":
        """Return the table of a whole fleet, from power in either shape that an `Estimate` may have."""
        far_gain = np.ones(len(scene.ids)) if far_gain is None else far_gain
        return cls(scene, scene.on_links(received_w), np.asarray(far_gain, np.float32), scene.num_chargers)

    def in_scene(self, scene: Scene) -> "PowerTable":
        """Return this table for the same scene in another round, with all that need not be worked out again."""
        table = replace(self, scene=scene)
        kept = ["_harvest_over_errors_w", *(["allowed", "harvest_w"] if scene.exposure is self.scene.exposure else [])]
        vars(table).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return table

    @cached_property
    def allowed(self) -> Bools:
        """Whether the exposure limits allow each beam [code_word, stop]."""
        return self.scene.exposure.allowed(self.num_working)

    @cached_property
    def harvest_w(self) -> Floats:
        """The mean harvest [code_word, link]; nothing from beams that are not allowed."""
        if not self._curve_meets_errors:
            return self.where_allowed(self.harvested_w(self.received_w, self.scene.links))
        return self.where_allowed(self._harvest_over_errors_w)

    @cached_property
    def _harvest_over_errors_w(self) -> Floats:
        scene = self.scene
        learned = self.received_w / (scene.model_w + _TINY_W)
        harvest_w = np.zeros_like(learned)
        for offset, share in zip(*scene.errors.quadrature()):
            landed_w = learned * scene.trace_w(displaced(scene.poses, offset), scene.links)
            harvest_w += float(share) * self.harvested_w(landed_w, scene.links)
        return harvest_w

    def harvested_w(self, received_w: Floats, links: Links) -> Floats:
        """Return the harvest at these powers [row, link], as a mean over the fading."""
        harvester = self.scene.harvester.of(links.sensor)
        if harvester.is_linear or not len(received_w):
            return harvester.mean_w(received_w)
        # A row at a time, to spare memory.
        return np.stack([harvester.mean_w(row).astype(np.float32) for row in received_w])

    def where_allowed(self, table: Floats) -> Floats:
        """Return a table [code_word, link] with the beams that break an exposure limit set to zero."""
        if self.allowed.all():
            return table
        return table * np.repeat(self.allowed, np.diff(self.scene.links.first), axis=1)

    def beams_w(self, stops: Ints, code_words: Ints, sensors: slice | Ints = _ALL) -> Floats:
        """Return the mean RF power [beam, sensor]."""
        scene = self.scene
        if scene.is_dense:
            return self._of_beams(self.received_w, stops, code_words, sensors)
        power_w = scene.predict_w(scene.poses[stops], code_words, sensors)
        power_w *= self.far_gain[sensors]
        link, beam = scene.links.of_stops(stops)
        column_of = np.full(len(scene.ids), -1)
        column_of[sensors] = np.arange(power_w.shape[1])
        column = column_of[scene.links.sensor[link]]
        asked = column >= 0
        power_w[beam[asked], column[asked]] = self.received_w[code_words[beam[asked]], link[asked]]
        return power_w

    def beam_harvests_w(self, stops: Ints, code_words: Ints, sensors: slice = _ALL) -> Floats:
        """Return the mean harvest [beam, sensor] from each beam alone."""
        if self.scene.is_dense and "_harvest_over_errors_w" in vars(self):  # a planner has worked them all out
            return self._of_beams(self._harvest_over_errors_w, stops, code_words, sensors)
        mean_w = self.beams_w(stops, code_words, sensors)
        if not self._curve_meets_errors:
            return self.scene.harvester.of(sensors).mean_w(mean_w)
        harvest_w = np.zeros(mean_w.shape, np.float32)
        for shares, landed_w in self._beam_landings(mean_w, stops, code_words, sensors):
            harvest_w += np.einsum("p,pbs->bs", shares, self.scene.harvester.of(sensors).mean_w(landed_w))
        return harvest_w

    def cautious_harvests_w(self, stops: Ints, code_words: Ints, sensors: Ints) -> Floats:
        """Return a harvest [beam, sensor] that a real robot rarely falls short of."""
        received_w = self.beams_w(stops, code_words, sensors)
        mean_w = np.zeros(received_w.shape)
        mean_square = np.zeros(received_w.shape)
        for shares, landed_w in self._beam_landings(received_w, stops, code_words, sensors):
            harvest_w = self.scene.harvester.of(sensors).mean_w(landed_w.astype(float))
            mean_w += np.einsum("p,pbs->bs", shares, harvest_w)
            mean_square += np.einsum("p,pbs->bs", shares, harvest_w**2)
        deviation_w = np.sqrt(np.maximum(mean_square - mean_w**2, 0))
        return np.maximum(mean_w - _CAUTIOUS_DEVIATIONS * deviation_w, _LEAST_CAUTIOUS_SHARE * mean_w)

    def waves(self, schedule: Schedule, sensors: slice = _ALL) -> Waves:
        """Return what the sensors receive from each beam of a schedule."""
        scene = self.scene
        power_w = self.beams_w(schedule.stop, schedule.code_word, sensors)
        if not scene.is_locked_fleet:
            return Waves(power_w)
        phase = scene.predict_phase(scene.poses[schedule.stop], schedule.code_word, sensors)
        return Waves(power_w, phase * self.steadiness)

    @property
    def steadiness(self) -> float:
        """The share of a wave's amplitude that keeps its phase through the fading and the robot's errors."""
        scene = self.scene
        wavelength_m = scene.propagation.transmitter.wavelength_m
        return math.sqrt(scene.fading.steady_share) * scene.errors.mean_phasor(wavelength_m)

    def play(
        self,
        schedule: Schedule,
        batteries: Batteries,
        deadline_s: float,
        *,
        marks_s: Floats | float = 0.0,
        frames_s: Floats | None = None,
    ) -> StoreOutcome:
        """Return what a schedule does if every beam gives its mean. The options are those of `playback.play`."""
        # Each visit errs by itself, so the curve is then applied to each beam, before several chargers are added.
        # But beams that are each under the sensitivity may pass it together, which matters more.
        has_thresholds = not np.isnan(self.scene.specs.sensitivity_dbm).all()
        may_pass_together = has_thresholds and len(np.unique(schedule.charger)) > 1
        beam_by_beam = self._curve_meets_errors and not (self.scene.is_locked_fleet or may_pass_together)

        def waves(sensors: slice) -> Waves:
            if beam_by_beam:
                return Waves(self.beam_harvests_w(schedule.stop, schedule.code_word, sensors))
            return self.waves(schedule, sensors)

        harvester = LOSSLESS if beam_by_beam else self.scene.harvester
        reserve = self.scene.specs.reserve
        return play(
            schedule, waves, harvester, batteries, deadline_s, reserve=reserve, marks_s=marks_s, frames_s=frames_s
        )

    @property
    def _curve_meets_errors(self) -> bool:
        """Whether the harvest of the mean power differs from the mean harvest over the robot's errors."""
        return bool(self.scene.errors) and not self.scene.harvester.is_linear

    def _of_beams(self, dense_table: Floats, stops: Ints, code_words: Ints, sensors: slice | Ints) -> Floats:
        num_stops, num_words, _ = self.scene.shape
        table = dense_table.reshape(num_words, num_stops, -1)
        if isinstance(sensors, slice):
            return table[code_words, stops, sensors]
        return table[code_words[:, None], stops[:, None], sensors]

    def _beam_landings(
        self, mean_w: Floats, stops: Ints, code_words: Ints, sensors: slice | Ints
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield the weights of some quadrature points, and the believed power [point, beam, sensor] there.

        It varies as the physics does. A short route's points come all at once, since each call has its overhead.
        """
        scene = self.scene
        poses = scene.poses[stops]
        learned = mean_w / (scene.predict_w(poses, code_words, sensors, scene.errors) + _TINY_W)
        offsets, shares = scene.errors.quadrature()
        for part in spans(len(shares), _ENTRIES_AT_ONCE // max(mean_w.size, 1)):
            landed = displaced(np.tile(poses, (len(shares[part]), 1)), np.repeat(offsets[part], len(poses), axis=0).T)
            traced_w = scene.predict_w(landed, np.tile(code_words, len(shares[part])), sensors)
            yield shares[part], learned * traced_w.reshape(len(shares[part]), *mean_w.shape)
