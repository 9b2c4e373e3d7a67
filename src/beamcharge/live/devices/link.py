"""What the loop needs of its surroundings, beside the chargers: a clock, and the sensors' messages."""

import time
from typing import Protocol

from beamcharge.campaign.logs.messages import Message
from beamcharge.findings import Finding

LONGEST_WAIT_S = 0.2
"""On a real clock. The devices' timers run only between waits."""


class Link(Protocol):
    """A broker, or a stand-in for one and all that is behind it."""

    is_simulated: bool

    @property
    def is_up(self) -> bool:
        """Whether messages get through. While they do not, a hold could go unheard."""

    @property
    def num_shed(self) -> int:
        """How many of the sensors' messages were dropped, because too many came."""

    def now_s(self) -> float:
        """Return the Unix time, by a clock that never steps."""

    def start_clock_after(self, time_s: float) -> None:
        """Set the clock ahead if it is before a time that the record already has."""

    def host_ahead_s(self) -> float:
        """Return how far this machine's own clock has been set ahead of that one."""

    def wait(self, wait_s: float) -> None:
        """Wait at most so long for news, and pass what has come to the devices that it is for."""

    def take_messages(self) -> list[Message]:
        """Return the sensors' messages since the last call, each with its arrival by this machine's own clock."""

    def take_findings(self) -> list[Finding]:
        """Return what was off with the devices' messages since the last call."""

    def faults(self) -> dict[str, str]:
        """Return what is wrong with the link now, in words, by the address or the topic that it concerns."""


class ClockAlone:
    """The link of a run whose devices are all the user's own, and that has no broker."""

    is_simulated = False

    def __init__(self) -> None:
        self._epoch_s = time.time() - time.monotonic()

    @property
    def is_up(self) -> bool:
        """True, since nothing can be lost."""
        return True

    @property
    def num_shed(self) -> int:
        """Zero."""
        return 0

    def now_s(self) -> float:
        """Return the Unix time, by a clock that never steps."""
        return self._epoch_s + time.monotonic()

    def start_clock_after(self, time_s: float) -> None:
        """Set the clock ahead if it is before a time that the record already has."""
        self._epoch_s += max(time_s - self.now_s(), 0.0)

    def host_ahead_s(self) -> float:
        """Return how far this machine's own clock has been set ahead of that."""
        return time.time() - self.now_s()

    def wait(self, wait_s: float) -> None:
        """Wait at most so long."""
        time.sleep(min(max(wait_s, 0.0), LONGEST_WAIT_S))

    def take_messages(self) -> list[Message]:
        """Return nothing."""
        return []

    def take_findings(self) -> list[Finding]:
        """Return nothing."""
        return []

    def faults(self) -> dict[str, str]:
        """Return nothing."""
        return {}
