"""Mean power and pull counts for each policy, over all rounds or a sliding window."""

from collections import deque

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.errors import MAX_POWER_ENTRIES, check_limit
from beamcharge.learning.protocol import Readings


class Tally:
    """`mean_w` is [policy, sensor] and `pulls` is [policy], with policy = code_word * stops + stop.

    When a slot reveals every code word at its stop, all their counts rise together: the pooling of Theorem 3.
    A missing reading counts as no power.
    """

    def __init__(self, shape: tuple[int, int, int], window: int | None = None) -> None:
        self._num_stops, self._num_words, num_sensors = shape
        check_limit(
            4 * np.prod(shape, dtype=float),
            MAX_POWER_ENTRIES,
            "table entries",
            "use the field learner on a site this large",
        )
        self.mean_w = np.zeros((self._num_stops * self._num_words, num_sensors), np.float32)
        self.pulls = np.zeros(len(self.mean_w))
        self._total_w = np.zeros(self.mean_w.shape)
        self._window = window
        self._recent: deque[tuple[Ints, Floats, Floats]] = deque()

    def add(self, readings: Readings) -> None:
        """Count one round, and forget the one that leaves the window."""
        policy, pulls = readings.code_word * self._num_stops + readings.stop, readings.samples[:, 0]
        total_w = np.fmax(readings.received_w, 0) * pulls[:, None]
        if len(policy) and np.bincount(policy).max() > 1:
            order = np.argsort(policy)
            policy, first = np.unique(policy[order], return_index=True)
            pulls, total_w = np.add.reduceat(pulls[order], first), np.add.reduceat(total_w[order], first)
        self._count(policy, pulls, total_w)
        if self._window is not None:
            self._recent.append((policy, -pulls, -total_w.astype(np.float32)))
            if len(self._recent) > self._window:
                self._count(*self._recent.popleft())

    def table(self, by_policy: Floats) -> Floats:
        """Return [policy, sensor] values as a [stop, code_word, sensor] view."""
        return by_policy.reshape(self._num_words, self._num_stops, -1).transpose(1, 0, 2)

    def beams(self, policies: Ints) -> Ints:
        """Return [policy, (stop, code_word)]."""
        return np.column_stack(np.divmod(policies, self._num_stops)[::-1])

    def _count(self, policy: Ints, pulls: Floats, total_w: Floats) -> None:
        self.pulls[policy] = pulls = self.pulls[policy] + pulls
        self._total_w[policy] = total_w = np.maximum(self._total_w[policy] + total_w, 0)
        self.mean_w[policy] = total_w * np.where(pulls > 0, 1 / np.maximum(pulls, 1), 0)[:, None]
