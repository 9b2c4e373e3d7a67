"""A caller's time limit, and progress."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from beamcharge.errors import InputError

Progress = Callable[[str], None]
"""Called with the name of each stage."""


def quiet(stage: str) -> None:
    """Report no progress."""


@dataclass
class Clock:
    """When planning must end, and whom to tell how far it is.

    With no limit, searches stop on a count of moves, so a seed always gives one plan.
    """

    ends_at: float = math.inf
    progress: Progress = quiet
    hurried: list[bool] = field(default_factory=list)  # shared by all parts of one clock

    @classmethod
    def started(cls, time_limit_s: float | None, progress: Progress = quiet) -> "Clock":
        """Return a clock that runs from now."""
        if time_limit_s is None:
            return cls(progress=progress)
        if isinstance(time_limit_s, bool) or not isinstance(time_limit_s, int | float) or not time_limit_s > 0:
            raise InputError(f"time_limit_s = {time_limit_s!r}: expected a number of seconds above zero")
        return cls(time.monotonic() + time_limit_s, progress)

    @property
    def left_s(self) -> float:
        """The time that is left."""
        return max(self.ends_at - time.monotonic(), 0.0)

    @property
    def has_hurried(self) -> bool:
        """Whether any work was cut short."""
        return bool(self.hurried)

    def is_up(self) -> bool:
        """Return whether work must now be cut short."""
        if self.left_s > 0:
            return False
        self.hurried.append(True)
        return True

    def part(self, share: float) -> "Clock":
        """Return a clock that ends after a share of the time that is left."""
        return Clock(time.monotonic() + share * self.left_s, self.progress, self.hurried)
