"""Mean power and pull counts for each beam, over all rounds or a sliding window."""

from collections import deque
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.errors import MAX_POWER_ENTRIES, check_limit
from beamcharge.learning.protocol import Readings
from beamcharge.site.scene import Scene

_TABLES_KEPT = 4  # in entries of the power table's size


class _Counts(NamedTuple):
    """One round's readings, each beam once: its `pulls` [beam], and `total_w` and `missed` pulls [beam, sensor]."""

    code_word: Ints
    stop: Ints
    pulls: Floats
    total_w: Floats
    missed: Floats | None

    def negated(self) -> "_Counts":
        missed = None if self.missed is None else -self.missed
        return self._replace(pulls=-self.pulls, total_w=-self.total_w.astype(np.float32), missed=missed)


class Tally:
    """`mean_w` is [code_word, stop, sensor], and `pulls` is [code_word, stop].

    When a slot reveals every code word at its stop, all their counts rise together: the pooling of Theorem 3.
    A missing reading is left out of its sensor's mean, which is zero until that sensor has been heard.
    """

    def __init__(self, scene: Scene, window: int | None = None) -> None:
        num_stops, num_words, num_sensors = scene.shape
        entries = _TABLES_KEPT * np.prod(scene.shape, dtype=float)
        check_limit(entries, MAX_POWER_ENTRIES, "table entries", "use the field learner on a site this large")
        self.mean_w = np.zeros((num_words, num_stops, num_sensors), np.float32)
        self.pulls = np.zeros((num_words, num_stops))
        self._scene = scene
        self._total_w = np.zeros(self.mean_w.shape)
        self._missed: Floats | None = None  # made when the first reading is missed
        self._window = window
        self._recent: deque[_Counts] = deque()

    def add(self, readings: Readings) -> None:
        """Count one round, and forget the one that leaves the window."""
        counts = self._counts_of(readings)
        self._count(counts)
        if self._window is not None:
            self._recent.append(counts.negated())
            if len(self._recent) > self._window:
                self._count(self._recent.popleft())

    def _counts_of(self, readings: Readings) -> _Counts:
        pulls = readings.samples.max(axis=1, initial=0)
        is_missing = np.isnan(readings.received_w)
        total_w = np.fmax(readings.received_w, 0) * pulls[:, None]
        missed = is_missing * pulls[:, None] if is_missing.any() else None
        beams = self._scene.beam_numbers(readings.stop, readings.code_word)
        if not len(beams) or np.bincount(beams).max() == 1:
            return _Counts(readings.code_word, readings.stop, pulls, total_w, missed)
        order = np.argsort(beams)
        first = np.unique(beams[order], return_index=True)[1]
        return _Counts(
            readings.code_word[order[first]],
            readings.stop[order[first]],
            np.add.reduceat(pulls[order], first),
            np.add.reduceat(total_w[order], first),
            None if missed is None else np.add.reduceat(missed[order], first),
        )

    def _count(self, counts: _Counts) -> None:
        beams = (counts.code_word, counts.stop)
        pulls = self.pulls[beams] + counts.pulls
        total_w = np.maximum(self._total_w[beams] + counts.total_w, 0)
        self.pulls[beams] = pulls
        self._total_w[beams] = total_w
        if counts.missed is not None:
            self._missed = np.zeros(self.mean_w.shape) if self._missed is None else self._missed
            self._missed[beams] += counts.missed
        heard = pulls[:, None] if self._missed is None else pulls[:, None] - self._missed[beams]
        self.mean_w[beams] = total_w * ((heard > 0) / np.maximum(heard, 1))


def by_stop(table: Floats) -> Floats:
    """Return a table [code_word, stop, sensor] as an `Estimate` takes it, without copying."""
    return table.transpose(1, 0, 2)


def slots_per_round(scene: Scene) -> int:
    """Return how many pulls a round has."""
    return scene.site.round.num_slots * scene.num_chargers
