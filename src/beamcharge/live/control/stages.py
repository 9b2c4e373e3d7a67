"""The stages that a charger can be in, and the outcomes of its errands. docs/architecture.md draws them."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from beamcharge.live.control.ways import Way
from beamcharge.live.devices.hardware import Pose, Trip


class Outcome(StrEnum):
    """How a trip or a beam ended."""

    DONE = "done"
    # We called it off.
    DEADLINE = "deadline"
    BATTERY = "battery"
    FULL = "full"
    URGENT = "urgent"
    POOR = "poor"
    HELD = "held"
    RESTARTED = "restarted"
    # The guard ended it.
    HALTED = "halted"
    SILENT = "silent"
    CUT_OFF = "cut_off"
    DRIFTED = "drifted"
    FORBIDDEN = "forbidden"
    # It went wrong.
    BLOCKED = "blocked"
    REFUSED = "refused"
    DROPPED = "dropped"
    OFF_MARK = "off_mark"
    BEAM_FAILED = "beam_failed"


IN_WORDS = {
    Outcome.DEADLINE: "must leave to be home in time",
    Outcome.BATTERY: "must go home on what is left in its battery",
    Outcome.FULL: "has filled its sensor early",
    Outcome.URGENT: "is needed at a sensor that is nearly empty",
    Outcome.POOR: "ends a beam that gives too little",
    Outcome.HELD: "is sent home",
    Outcome.RESTARTED: "is back",
    Outcome.HALTED: "was halted",
    Outcome.SILENT: "fell silent",
    Outcome.CUT_OFF: "was cut off from the broker",
    Outcome.DRIFTED: "moved during a beam",
    Outcome.FORBIDDEN: "may not beam where it stands, because of an exposure limit",
    Outcome.BLOCKED: "is blocked",
    Outcome.REFUSED: "refused its order",
    Outcome.DROPPED: "gave up on the way",
    Outcome.OFF_MARK: "says that it has arrived, but is off its mark",
    Outcome.BEAM_FAILED: "failed to play a beam",
}

ROUTINE = {Outcome.DEADLINE, Outcome.BATTERY, Outcome.FULL, Outcome.URGENT, Outcome.POOR, Outcome.HELD}
"""Outcomes that are no sign of trouble."""


class Ending(NamedTuple):
    """An errand's outcome, the stop that it was for unless it was the way home, and any words from the device."""

    outcome: Outcome
    stop: int | None = None
    detail: str = ""


@dataclass(frozen=True)
class Home:
    """In its dock, with nothing to do."""


@dataclass(frozen=True)
class Ready:
    """Standing somewhere, until it is given its next trip."""

    since_s: float


@dataclass
class Driving:
    """On its way to a stop or, if `stop` is None, to its dock.

    Attributes:
        since_s: when it set out.
        moved_s: when it was last seen to move, or to have a reason not to; it was at `moved_to` then.
        is_timed: whether the time of this leg tells of its pace.
    """

    stop: int | None
    trip: Trip
    way: Way
    since_s: float
    moved_s: float
    moved_to: Pose
    is_timed: bool = True


@dataclass(frozen=True)
class AtStop:
    """At a stop with no beam on. The next may start at `free_s`."""

    stop: int
    free_s: float


@dataclass(frozen=True)
class Beaming:
    """At a stop, with a beam that its switch has not seen end yet. `planned_word` is the route's word for it."""

    stop: int
    planned_word: int


@dataclass(frozen=True)
class Stopping:
    """Told to stop, and not yet seen to stand."""

    ending: Ending
    since_s: float


@dataclass(frozen=True)
class GivenUp:
    """Out of the fleet until nothing is wrong with it, and `retry_s` has come.

    It may stand at any of `spots`: where it was last seen, and where it was going.
    """

    retry_s: float
    spots: tuple[Pose, ...]


Stage = Home | Ready | Driving | AtStop | Beaming | Stopping | GivenUp
