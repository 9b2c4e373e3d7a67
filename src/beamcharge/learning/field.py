"""The field learner: it starts from the physics and learns what the physics gets wrong."""

import math
from dataclasses import dataclass, replace

import numpy as np

from beamcharge.arrays import Bools
from beamcharge.learning.balance import Drains, learn_from_batteries
from beamcharge.learning.cells import Cells, Noise, merged, ranks_within, remember
from beamcharge.learning.corrections import Belief, Corrections
from beamcharge.learning.probing import worthwhile_probes
from beamcharge.learning.protocol import Readings
from beamcharge.learning.sizes import softened
from beamcharge.planning.forecast import Estimate
from beamcharge.planning.planner import job_of
from beamcharge.planning.utility import curve_of
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import Batteries

_READING_VARIANCE = (0.3 * math.log(10) / 10) ** 2  # 0.3 dB, until repeats say otherwise
_OPTIMISM = 0.4  # standard deviations, for a sensor that reports no power, so that probes tell nothing of it


@dataclass
class Knowledge:
    """All that a field learner has gathered in one scene."""

    cells: Cells
    noise: Noise
    drains: Drains
    changed: Bools  # the sensors whose channel jumped in the latest round
    mute: Bools  # those that reported no power when a beam was last on them

    @classmethod
    def none(cls, scene: Scene) -> "Knowledge":
        """Return the state before any round."""
        noise = Noise(_READING_VARIANCE, 1.3 * math.log1p(scene.fading.power_variance) + 0.01, 1e-3)
        return cls(
            Cells.none(), noise, Drains(*np.full((2, len(scene.ids)), np.nan)), *np.zeros((2, len(scene.ids)), bool)
        )


class FieldLearner:
    """Learns each sensor's gain and drain, shadowing by stop and each beam's error. It has nothing to tune.

    It explores with probes of one slot, where what they may reveal is worth more than their time.
    """

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._scene, self._corrections, self._known = scene, Corrections(scene), Knowledge.none(scene)
        self._fitted: Belief | None = None

    def estimate(self, batteries: Batteries) -> Estimate:
        """Return the expected power, the learned drains and the probes that are worth making."""
        belief, scene = self._belief(), self._scene
        drain_w = self._known.drains.prior(batteries, scene.site.round.deadline_s)[0]
        estimate, variance = Estimate(belief.received_w, drain_w=drain_w, far_gain=belief.far_gain), belief.variance
        if self._known.mute.any():
            mute = self._known.mute[scene.links.sensor]
            hopeful_w = belief.received_w * np.exp(_OPTIMISM * np.sqrt(variance * mute))
            estimate, variance = replace(estimate, received_w=hopeful_w, expected_w=belief.received_w), variance * ~mute
        job = job_of(scene, batteries, estimate, curve_of(scene.site.round.utility))
        probes, worth_s = worthwhile_probes(job, variance, self._known.noise.reading + self._known.noise.slot)
        return replace(estimate, probes=probes, probe_worth_s=worth_s)

    def observe(self, readings: Readings) -> None:
        """Learn from power readings first, and then from the batteries."""
        heard = (readings.received_w >= 0).sum(axis=0) > 0
        self._known.changed[:] = False
        if heard.any():
            self._remember(self._cells_of(readings), self._known.noise)
        if np.isfinite(readings.end_j).any():
            inferred = learn_from_batteries(self._scene, readings, self._belief(), self._known.drains, heard)
            if len(inferred.key):
                self._remember(inferred, replace(self._known.noise))
        if heard.any():
            self._known.mute = (self._known.mute | self._addressed(readings)) & ~heard
        elif np.isfinite(readings.end_j).any():
            self._known.mute[:] = True

    def _addressed(self, readings: Readings) -> Bools:
        """Return the sensors that were the strongest receiver of some beam played."""
        scene, played = self._scene, readings.played
        link, beam = scene.links.of_stops(played.stop)
        strongest = ranks_within(beam, scene.model_w[played.code_word[beam], link]) == 0
        return np.bincount(scene.links.sensor[link[strongest]], minlength=len(scene.ids)) > 0

    def _belief(self) -> Belief:
        self._fitted = self._fitted or self._corrections.belief(self._known.cells)
        return self._fitted

    def _remember(self, cells: Cells, noise: Noise) -> None:
        scene = self._scene
        self._known.cells, changed = remember(
            self._known.cells, merged(cells), scene.links.sensor, scene.shape[1], scene.shape[2], noise
        )
        self._known.changed |= changed
        self._fitted = None

    def _cells_of(self, readings: Readings) -> Cells:
        """Return the readings as cells. One made off its mark is moved onto the mark by the physics."""
        scene, noise = self._scene, self._known.noise
        link, beam = scene.links.of_stops(readings.stop)
        reported = readings.received_w[beam, scene.links.sensor[link]] >= 0
        link, beam = link[reported], beam[reported]
        sensor, word = scene.links.sensor[link], readings.code_word[beam]
        model_w, mean_w = scene.model_w[word, link], self._corrections.mean_w[link]
        fading = noise.slot / np.maximum(readings.samples[beam, sensor], 1)
        level = np.log(np.maximum(readings.received_w[beam, sensor].astype(float), 1e-4 * mean_w)) + fading / 2
        variance = noise.reading + fading
        off_m = np.hypot(*(readings.xy_m - scene.stops[readings.stop]).T)
        if off_m.max(initial=0) > 1e-3:
            there_w = scene.predict_w(readings.xy_m, readings.code_word)[beam, sensor]
            moved = np.log(softened(model_w, mean_w, 0.1) / softened(there_w, mean_w, 0.1))
            level, variance = (
                level + moved,
                variance + (0.2 * moved) ** 2 + (off_m[beam] / scene.propagation.transmitter.wavelength_m) ** 2 / 4,
            )
        return Cells(link * scene.shape[1] + word, level, variance, np.ones(len(link), np.int64))


class ResumableFieldLearner(FieldLearner):
    """The field learner as a campaign needs it: open to being stored, taken up again and described."""

    def __init__(self, scene: Scene, knowledge: Knowledge) -> None:
        super().__init__(scene, np.random.default_rng(0))
        self.knowledge = self._known = knowledge

    def belief(self) -> Belief:
        """Return the present posterior."""
        return self._belief()
