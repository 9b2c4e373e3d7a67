"""The sensors' messages on their way to the loop. A flood of them is shed, and counted."""

import math
from collections import deque

from beamcharge.campaign.logs.messages import Message

WINDOW_S = 10.0
MOST_A_WINDOW = 5000
_MOST_WAITING = 100_000


class Reports:
    """One thread adds to them, and another takes them.

    Attributes:
        num_shed: since the process began.
    """

    def __init__(self) -> None:
        self.num_shed = 0
        self._waiting: deque[Message] = deque()
        self._window_ends_s = -math.inf
        self._topics: set[str] = set()
        self._num_kept = 0

    def add(self, message: Message, now_s: float) -> None:
        """Keep a message, unless too many have come. A topic's first is then still kept, so one cannot drown all."""
        if now_s >= self._window_ends_s:
            self._window_ends_s = now_s + WINDOW_S
            self._topics.clear()
            self._num_kept = 0
        most = MOST_A_WINDOW if message.topic in self._topics else 2 * MOST_A_WINDOW
        if self._num_kept >= most or len(self._waiting) >= _MOST_WAITING:
            self.num_shed += 1
            return
        self._num_kept += 1
        self._topics.add(message.topic)
        self._waiting.append(message)

    def take(self) -> list[Message]:
        """Return those that have come since the last call."""
        return [self._waiting.popleft() for _ in range(len(self._waiting))]
