"""The mean harvest of a world's beams, for its bound.

A planner averages a harvester's curve over one law of fading. A world may have another for each link: a recording
has its own samples, and with a fading for each element, K is the greater the more a link is in the beam.
"""

from functools import cached_property

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.radio.fading import NO_FADING
from beamcharge.radio.harvester import Harvester
from beamcharge.radio.units import from_db, to_db
from beamcharge.rounds.power import PowerTable
from beamcharge.simulation.worlds.truth import Truth

_STEPS_DB = np.arange(0, -31, -1.0)  # under the array's peak gain; links are sorted into these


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
        # A robot's errors are averaged over by the table, and move a link in the beam too.
        if scene.fades_by_element and not scene.errors:
            return power.where_allowed(self._by_array_gain_w(power.received_w))
        return None

    def _over_samples_w(self, received_w: Floats, recorded: Floats) -> Floats:
        sampled_w = received_w.reshape(recorded.shape[:2])[..., None] * recorded
        each_w = self._scene.harvester.under(NO_FADING).mean_w(sampled_w.swapaxes(1, 2)).swapaxes(1, 2)
        harvest_w = np.nanmean(np.where(np.isnan(recorded), np.nan, each_w), axis=2)
        return harvest_w.reshape(1, -1).astype(np.float32)

    def _by_array_gain_w(self, received_w: Floats) -> Floats:
        sensor = np.broadcast_to(self._scene.links.sensor, received_w.shape)
        harvest_w = np.empty_like(received_w)
        for step, harvester in enumerate(self._harvesters):
            is_so = self._steps == step
            harvest_w[is_so] = harvester.of(sensor[is_so]).mean_w(received_w[is_so])
        return harvest_w

    @cached_property
    def _harvesters(self) -> list[Harvester]:
        scene = self._scene
        gains = scene.codebook.shape[1] * from_db(_STEPS_DB)
        return [scene.harvester.under(scene.fading.of_a_beam(gain)) for gain in gains]

    @cached_property
    def _steps(self) -> Ints:
        """The step [code_word, link] that is nearest to each link's array gain."""
        scene = self._scene
        channel = self._truth.channel(np.arange(len(scene.stops)), scene.poses)[scene.links.stops(), scene.links.sensor]
        as_waves_w = np.abs(scene.codebook @ channel.T) ** 2
        in_phase_w = channel.shape[1] * np.abs(scene.codebook) ** 2 @ np.abs(channel.T) ** 2
        under_peak_db = -to_db((as_waves_w + 1e-30) / (in_phase_w + 1e-30))
        return np.clip(np.rint(under_peak_db), 0, len(_STEPS_DB) - 1).astype(np.int64)
