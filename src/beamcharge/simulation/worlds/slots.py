"""A schedule cut into slots, each with its own draw of the fading."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Complexes, Floats, Ints
from beamcharge.errors import check_limit
from beamcharge.rounds.schedule import Schedule
from beamcharge.site.scene import Scene

_MOST_GAINS = 4_000_000  # past this many slots times sensors, each beam's fading is drawn as its exact sum
_MOST_CHANNEL_ENTRIES = 40_000_000  # slots times sensors times elements, or times code words


class Stretches(NamedTuple):
    """Stretches of a schedule: single slots, or whole beams where that is as good.

    Attributes:
        beam: the beam [stretch] of the first schedule that each belongs to.
        slots: how many each spans.
        is_averaged: whether a draw is the mean of many slots, so that the harvester's curve must be averaged too.
    """

    schedule: Schedule
    beam: Ints
    slots: Ints
    is_averaged: bool = False

    @classmethod
    def of_beams(cls, schedule: Schedule, slot_s: float) -> "Stretches":
        """Return one for each beam."""
        slots = np.maximum(np.rint(schedule.duration_s / slot_s).astype(np.int64), 1)
        return cls(schedule, np.arange(len(schedule)), slots)

    def slot_by_slot(self) -> "Stretches":
        """Return these beams cut into their slots."""
        schedule, slots = self.schedule, self.slots
        beam = np.repeat(self.beam, slots)
        if len(schedule) < len(beam):
            length_s = (schedule.duration_s / slots)[beam]
            number_in_beam = np.arange(len(beam)) - (np.cumsum(slots) - slots)[beam]
            start_s = schedule.start_s[beam] + number_in_beam * length_s
            schedule = replace(schedule[beam], start_s=start_s, duration_s=length_s)
        return Stretches(schedule, beam, np.ones_like(beam))


class LinkFading(NamedTuple):
    """One gain for each link: on the power [stretch, sensor], and the mean of its turn of phase where that matters."""

    stretches: Stretches
    gain: Floats
    turn: Complexes | float = 1.0

    @classmethod
    def drawn(cls, scene: Scene, beams: Stretches, recorded: Floats | None, rng: np.random.Generator) -> "LinkFading":
        """Draw it from the site's law, or from a recording's samples over their mean [stop, sensor, sample]."""
        num_sensors = len(scene.ids)
        if recorded is not None:
            slots = beams.slot_by_slot()
            stop = slots.schedule.stop
            sample = rng.integers(np.isfinite(recorded).sum(axis=2)[stop])
            return cls(slots, recorded[stop[:, None], np.arange(num_sensors), sample])
        if scene.fading.power_variance == 0:
            return cls(beams, np.ones((len(beams.beam), 1), np.float32))
        if beams.slots.sum() * num_sensors > _MOST_GAINS:
            gain = scene.fading.draw_mean_power(rng, np.outer(beams.slots, np.ones(num_sensors)))
            return cls(beams._replace(is_averaged=True), gain, float(np.sqrt(scene.fading.steady_share)))
        slots = beams.slot_by_slot()
        factor = scene.fading.draw(rng, (len(slots.beam), num_sensors))
        return cls(slots, factor.real**2 + factor.imag**2, factor / np.abs(factor) if scene.is_locked_fleet else 1.0)


class FadedChannel(NamedTuple):
    """The whole channel h [slot, sensor, element], and the words [charger, code_word, element] that meet it."""

    stretches: Stretches
    channel: Complexes
    words: Complexes

    @staticmethod
    def check_size(scene: Scene, beams: Stretches) -> None:
        """Raise InputError if the channel of these beams would not fit in memory."""
        _check_size(beams.slots.sum() * len(scene.ids) * scene.codebook.shape[1])

    @classmethod
    def drawn(
        cls, scene: Scene, beams: Stretches, steady: Complexes, words: Complexes, rng: np.random.Generator
    ) -> "FadedChannel":
        """Draw it about the channel with no fading, which is `steady` [beam, sensor, element]."""
        _, num_sensors, num_elements = steady.shape
        slots = beams.slot_by_slot()
        shape = (len(slots.beam), num_sensors, num_elements if scene.fades_by_element else 1)
        channel = steady.astype(np.complex64)[slots.beam] * scene.fading.draw(rng, shape)
        return cls(slots, channel, words.astype(np.complex64))

    def played(self) -> Complexes:
        """Return the wave [slot, sensor] of the word that each slot played."""
        schedule = self.stretches.schedule
        return np.einsum("tsn,tn->ts", self.channel, self.words[schedule.charger, schedule.code_word])

    def of_every_word_w(self) -> Floats:
        """Return the power [slot, code_word, sensor] that each word would have given."""
        _check_size(self.channel[..., 0].size * self.words.shape[1])
        waves = self.words[self.stretches.schedule.charger] @ self.channel.transpose(0, 2, 1)
        return waves.real**2 + waves.imag**2


def _check_size(entries: int) -> None:
    check_limit(entries, _MOST_CHANNEL_ENTRIES, "channel entries in a round", "lengthen round.slot_s")
