"""The mean harvest of a world's beams, for its bound.

A planner averages a harvester's curve over one law of fading. A world may have another for each link: a recording
has its own samples, and with a fading for each element, K is the greater the more a link is in the beam.
"""

from functools import cached_property

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.radio.fading import NO_FADING
from beamcharge.radio.harvester import Harvester
from beamcharge.radio.units import from_db, to_db
from beamcharge.rounds.power import PowerTable
from beamcharge.simulation.worlds.truth import Truth

_NUM_STEPS = 31  # of a decibel each, down from the array's peak gain. Links are sorted into these
_TINY_W = 1e-30


class TrueHarvest:
    """It keeps the averaged curves from round to round."""

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self._scene = truth.true_scene

    def of(self, power: PowerTable) -> Floats | None:
        """Return the harvest [code_word, link] at these mean powers; None if the table's own is right."""
        scene = self._scene
        if scene.harvester.is_linear:
            return None
        if self._truth.recorded_fading is not None:
            return power.where_allowed(self._over_samples_w(power.received_w, self._truth.recorded_fading))
        if scene.fades_by_element and scene.fading.steady_share:
            return power.where_allowed(self._over_landings_w(power.received_w))
        return None

    def _over_samples_w(self, received_w: Floats, recorded: Floats) -> Floats:
        sampled_w = received_w.reshape(recorded.shape[:2])[..., None] * recorded
        each_w = self._scene.harvester.under(NO_FADING).mean_w(sampled_w.swapaxes(1, 2)).swapaxes(1, 2)
        harvest_w = np.nanmean(np.where(np.isnan(recorded), np.nan, each_w), axis=2)
        return harvest_w.reshape(1, -1).astype(np.float32)

    def _over_landings_w(self, received_w: Floats) -> Floats:
        scene = self._scene
        steady_share = scene.fading.steady_share
        room = received_w / (self._truth.received_w + _TINY_W)
        sensor = np.broadcast_to(scene.links.sensor, received_w.shape)
        harvest_w = np.zeros_like(received_w)
        for chance, mean_w, incoherent_w in self._truth.landings():
            array_gain = (mean_w / (incoherent_w + _TINY_W) - (1 - steady_share)) / steady_share
            under_peak_db = -to_db(np.maximum(array_gain, 1e-9) / scene.codebook.shape[1])
            steps = np.clip(np.rint(under_peak_db), 0, _NUM_STEPS - 1)
            for step, harvester in enumerate(self._harvesters):
                is_so = steps == step
                harvest_w[is_so] += chance * harvester.of(sensor[is_so]).mean_w(room[is_so] * mean_w[is_so])
        return harvest_w

    @cached_property
    def _harvesters(self) -> list[Harvester]:
        scene = self._scene
        gains = scene.codebook.shape[1] * from_db(-np.arange(_NUM_STEPS, dtype=float))
        return [scene.harvester.under(scene.fading.of_a_beam(gain)) for gain in gains]
