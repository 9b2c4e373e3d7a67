"""What a learner hands to the planner, and a power table that schedules can be played on."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamcharge.arrays import Complexes, Floats, Ints
from beamcharge.planning.playback import Outcome, play
from beamcharge.planning.schedule import Schedule
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import Batteries


@dataclass(frozen=True)
class Estimate:
    """A learner's belief about the coming round.

    Attributes:
        received_w: the mean RF power to plan with, as [stop, code_word, sensor] or in the shape of `scene.model_w`.
        probes: beams [probe, (stop, code_word)] to play for one slot each, whatever they deliver.
        probe_worth_s: the most time that each probe may cost, its detour included. The default is no limit.
        drain_w: each sensor's drain, if the learner knows better than the sensors' file.
        far_gain: a factor [sensor] on the physics for links beyond the table's cut-off.
        expected_w: the table that a plan's claims are computed on, if `received_w` is optimistic.
    """

    received_w: Floats
    probes: Ints | None = None
    probe_worth_s: Floats | None = None
    drain_w: Floats | None = None
    far_gain: Floats | None = None
    expected_w: Floats | None = None


class Forecast:
    """A power table [code_word, link], continued by the physics beyond its cut-off."""

    def __init__(self, scene: Scene, received_w: Floats, far_gain: Floats | None = None) -> None:
        self.scene, self.received_w = scene, scene.on_links(received_w)
        self.far_gain = np.ones(len(scene.ids), np.float32) if far_gain is None else far_gain.astype(np.float32)

    @cached_property
    def harvest_w(self) -> Floats:
        """The table that the planner works on: mean harvest, and nothing from beams that are not allowed."""
        return self.where_allowed(self.harvested(self.received_w))

    def harvested(self, received_w: Floats) -> Floats:
        """Return the mean harvest of a table, a code word at a time, to spare memory."""
        if self.scene.site.sensors.harvester is None:
            return self.scene.harvester.mean_w(received_w)
        return np.stack([self.scene.harvester.mean_w(row).astype(np.float32) for row in received_w])

    def where_allowed(self, table: Floats) -> Floats:
        """Return a table with the beams that break an exposure limit set to zero."""
        allowed = self.scene.allowed
        return table if allowed.all() else table * np.repeat(allowed, np.diff(self.scene.links.first), axis=1)

    def beams_w(self, stops: Ints, code_words: Ints, sensors: slice = slice(None)) -> Floats:
        """Return the mean RF power [beam, sensor]."""
        scene = self.scene
        if scene.is_dense:
            return self.received_w.reshape(scene.shape[1], scene.shape[0], -1)[code_words, stops, sensors]
        power_w = scene.predict_w(scene.stops[stops], code_words, sensors)
        power_w *= self.far_gain[sensors]
        link, beam = scene.links.of_stops(stops)
        column = scene.links.sensor[link].astype(np.int64) - (sensors.start or 0)
        held = (column >= 0) & (column < power_w.shape[1])
        power_w[beam[held], column[held]] = self.received_w[code_words[beam[held]], link[held]]
        return power_w

    def steady_phase(self, schedule: Schedule, sensors: slice = slice(None)) -> Complexes | None:
        """Return the mean of each beam's phase [beam, sensor] over the fading; None unless chargers are locked."""
        scene = self.scene
        if not scene.is_locked_fleet:
            return None
        phase = scene.predict_phase(scene.stops[schedule.stop], schedule.code_word, sensors)
        return phase * math.sqrt(scene.fading.steady_share)

    def play(
        self, schedule: Schedule, batteries: Batteries, marks_s: Floats | None = None, frames_s: Floats | None = None
    ) -> Outcome:
        """Return a schedule's expected outcome."""
        site = self.scene.site
        return play(
            schedule,
            lambda part: (self.beams_w(schedule.stop, schedule.code_word, part), self.steady_phase(schedule, part)),
            self.scene.harvester.mean_w,
            batteries,
            site.round.deadline_s,
            reserve=site.sensors.reserve_pct / 100,
            marks_s=marks_s,
            frames_s=frames_s,
        )
