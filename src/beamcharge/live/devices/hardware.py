"""What the loop asks of a robot and of a transmitter. No call may block: each starts something, or reports on it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Protocol, runtime_checkable

from beamcharge.site.settings.site import Site


class Pose(NamedTuple):
    """Where a charger is, in the site's frame.

    Attributes:
        x_m: metres along the x axis.
        y_m: metres along the y axis.
        heading_rad: the way that it faces, in radians anticlockwise from the x axis.
    """

    x_m: float
    y_m: float
    heading_rad: float


class Halt(StrEnum):
    """A reason that a robot gives why it cannot work. Each one also ends its beam."""

    EMERGENCY_STOP = "emergency_stop"
    FIELD_VIOLATION = "field_violation"
    FATAL_ERROR = "fatal_error"
    MANUAL_MODE = "manual_mode"
    PAUSED = "paused"
    NOT_LOCALISED = "not_localised"
    WRONG_MAP = "wrong_map"


class Progress(StrEnum):
    """How far a robot is with the latest call of `go` or `stop`."""

    WAITING = "waiting"  # it has not acted on the call yet
    DRIVING = "driving"
    ARRIVED = "arrived"
    REFUSED = "refused"
    STOPPED = "stopped"  # it has no trip: it was stopped, gave up, or never had one


@dataclass(frozen=True)
class Trip:
    """One leg, from where the robot is.

    Attributes:
        goal: where to come to rest.
        via: the corners (x_m, y_m) of a clear path there. A robot that finds its own way may ignore them.
        is_home: whether the goal is its dock.
    """

    goal: Pose
    via: tuple[tuple[float, float], ...] = ()
    is_home: bool = False


@dataclass(frozen=True)
class RobotStatus:
    """The latest that is known of a robot.

    Attributes:
        pose: where it says that it is; None if it does not know.
        progress: of the latest trip.
        is_moving: whether it is driving or turning.
        halts: all that keeps it from working.
        age_s: the seconds since it said all this; infinite if it is out of reach.
        battery_share: the charge of its own battery from 0 to 1, if it tells.
        reach_m: how far it can still drive, if it tells.
        detail: words for the log about a halt, a refusal or its silence.
    """

    pose: Pose | None
    progress: Progress
    is_moving: bool = False
    halts: frozenset[Halt] = frozenset()
    age_s: float = 0.0
    battery_share: float | None = None
    reach_m: float | None = None
    detail: str = ""


@runtime_checkable
class Robot(Protocol):
    """Something that drives to a pose."""

    def status(self) -> RobotStatus:
        """Return the latest that is known. This is called at least once a second while the robot is out."""

    def go(self, trip: Trip) -> None:
        """Set out, in place of anything that it was doing.

        Args:
            trip: where to.
        """

    def stop(self) -> None:
        """Come to rest and drop the trip. This may be called again, or when there is no trip."""

    def rest(self) -> None:
        """Note that it is in its dock until the next `go`. It should charge its own battery if it can."""


@dataclass(frozen=True)
class Beam:
    """A request to transmit.

    Attributes:
        id: new for each request.
        code_word: the word's number in the plan's codebook.
        weights: the word's complex weight for each element, of unit norm.
        power_w: what all elements radiate together, in watts.
        duration_s: after this many seconds the transmitter must switch itself off.
    """

    id: str
    code_word: int
    weights: tuple[complex, ...]
    power_w: float
    duration_s: float


@dataclass(frozen=True)
class TransmitterStatus:
    """The latest that is known of a transmitter.

    Attributes:
        is_on: None if that is not known, as while the latest request is unanswered. It then counts as on.
        beam_id: the latest beam that it has answered for.
        failure: why that beam was refused or broken off; empty if it was not.
    """

    is_on: bool | None
    beam_id: str | None = None
    failure: str = ""


@runtime_checkable
class Transmitter(Protocol):
    """Something that radiates, and switches itself off in time."""

    def status(self) -> TransmitterStatus:
        """Return the latest that is known. Only what the device has confirmed counts."""

    def switch_on(self, beam: Beam) -> None:
        """Play a beam, in place of any that is on.

        Args:
            beam: what to play, and for how long.
        """

    def switch_off(self) -> None:
        """End any beam. This may be called again, or when none is on."""


class Lease(NamedTuple):
    """How a transmitter is kept on.

    Attributes:
        longest_s: the most that one request asks for. It bounds a beam after a crash or a lost link.
        renew_after_s: a longer beam is asked for again this often; None if a running beam cannot be replaced.
        grace_s: how long past a beam's end the transmitter's own timer is waited for.
        proof_s: the length of a first request that is let run out, to see that the timer works; zero if it is trusted.
    """

    longest_s: float
    renew_after_s: float | None
    grace_s: float
    proof_s: float = 0.0


OWN_LEASE = Lease(longest_s=15.0, renew_after_s=5.0, grace_s=0.0)
"""For a transmitter of its own. One renewal may be lost, and the beam still goes on."""

PLUG_LEASE = OWN_LEASE._replace(proof_s=3.0)
"""For a smart plug. Some take a timer and ignore it."""

ACTION_LEASE = Lease(longest_s=60.0, renew_after_s=None, grace_s=1.5)
"""For a robot's `beam` action. Each request is an order, and leaves a gap, so they are longer."""


class Remark(NamedTuple):
    """What `--check` has to say of a device. One that `is_fault` must be mended."""

    text: str
    is_fault: bool = False


class Hardware(NamedTuple):
    """One charger's devices, and its name in logs and in the journal.

    Attributes:
        use_site: is told each round's settings.
        remarks: returns what else is known of the devices, once they have had the time to answer.
    """

    name: str
    robot: Robot
    transmitter: Transmitter
    lease: Lease
    use_site: Callable[[Site], None] = lambda _: None
    remarks: Callable[[], list[Remark]] = list
