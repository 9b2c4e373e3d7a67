"""What the loop needs of the world: a clock, and messages in and out."""

from typing import Protocol

from beamcharge.files.logs.messages import Message


class Link(Protocol):
    """A broker, or a stand-in for one and all that is behind it."""

    is_simulated: bool

    @property
    def is_connected(self) -> bool:
        """Whether messages get through."""
        ...

    def now_s(self) -> float:
        """Return the Unix time."""
        ...

    def publish(self, topic: str, payload: str) -> None:
        """Send a message. It may be lost."""
        ...

    def receive(self, wait_s: float) -> list[Message]:
        """Return what has arrived, waiting at most so long for the first."""
        ...
