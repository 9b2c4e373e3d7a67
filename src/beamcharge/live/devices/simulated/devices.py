"""A simulated robot and transmitter. Their public attributes are the truth, and the faults that may be set."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.geometry.motion import Drive
from beamcharge.live.devices.hardware import Beam, Halt, Pose, Progress, RobotStatus, TransmitterStatus, Trip

_BLOCKED_AT = 0.8  # of a trip's time
_IMMOBILE = {Halt.EMERGENCY_STOP, Halt.FIELD_VIOLATION, Halt.FATAL_ERROR, Halt.MANUAL_MODE, Halt.PAUSED}


class SimulatedRobot:
    """Drives along the corners that it is given.

    Attributes:
        halts: what it reports. Some also make it stand still.
        is_cut_off: whether nothing gets through, either way. The last call that was missed is made up for later.
        refuses: whether it turns trips down.
        is_stuck: whether it cannot move, though it reports nothing wrong.
        landing_offset: added to the pose of each stop.
        battery_share: what it reports of its own battery, if anything.
        num_trips: counts those that it has taken.
    """

    def __init__(
        self, next_drive: Callable[[], Drive], pose: Pose, now_s: Callable[[], float], is_blocked: Callable[[], bool]
    ) -> None:
        self.pose = pose
        self.halts: set[Halt] = set()
        self.is_cut_off = False
        self.refuses = False
        self.is_stuck = False
        self.landing_offset = (0.0, 0.0, 0.0)
        self.battery_share: float | None = None
        self.is_resting = True
        self.num_trips = 0
        self._next_drive = next_drive
        self._now_s = now_s
        self._is_blocked = is_blocked
        self._progress = Progress.STOPPED
        self._track: Floats = np.zeros((1, 4))
        self._driven_s = self._blocked_at_s = 0.0
        self._missed: Callable[[], None] | None = None
        self._said = (self._truth(), now_s())

    @property
    def is_moving(self) -> bool:
        """Whether it is under way."""
        is_free = not (self.is_stuck or self.halts & _IMMOBILE) and self._driven_s < self._blocked_at_s
        return self._progress is Progress.DRIVING and is_free

    @property
    def arrives_in_s(self) -> float:
        """How long it has yet to drive; infinite if it stands."""
        return min(self._track[-1, 0], self._blocked_at_s) - self._driven_s if self.is_moving else math.inf

    def status(self) -> RobotStatus:
        """Return the truth or, if it is cut off, the last that it said."""
        if not self.is_cut_off:
            if missed := self._missed:
                missed()
            self._said = (self._truth(), self._now_s())
        said, said_s = self._said
        progress = Progress.WAITING if self._missed else said.progress
        return replace(said, age_s=self._now_s() - said_s, progress=progress)

    def go(self, trip: Trip) -> None:
        """Set out."""
        self._missed = (lambda: self.go(trip)) if self.is_cut_off else None
        if self.is_cut_off:
            return
        if self.refuses:
            self._progress = Progress.REFUSED
            return
        goal = np.add(trip.goal, 0 if trip.is_home else self.landing_offset)
        corners = np.array([self.pose[:2], *trip.via, goal[:2]])
        self._track = self._next_drive().track(corners, self.pose.heading_rad, goal[2])
        self._track[:, 3] = np.unwrap(self._track[:, 3])
        is_blocked = not trip.is_home and math.dist(self.pose[:2], goal[:2]) > 0.1 and self._is_blocked()
        self._blocked_at_s = _BLOCKED_AT * self._track[-1, 0] if is_blocked else math.inf
        self._driven_s = 0.0
        self._progress = Progress.DRIVING
        self.is_resting = False
        self.num_trips += 1

    def stop(self) -> None:
        """Stand still."""
        self._missed = self.stop if self.is_cut_off else None
        if not self.is_cut_off:
            self._progress = Progress.STOPPED

    def rest(self) -> None:
        """Note that it may charge."""
        self.is_resting = True

    def advance(self, seconds: float) -> None:
        """Let time pass."""
        if not self.is_moving:
            return
        self._driven_s += seconds + 1e-6
        track = self._track
        x_m, y_m, heading_rad = (float(np.interp(self._driven_s, track[:, 0], column)) for column in track.T[1:])
        self.pose = Pose(x_m, y_m, math.remainder(heading_rad, math.tau))
        if self._driven_s >= track[-1, 0]:
            self._progress = Progress.ARRIVED

    def _truth(self) -> RobotStatus:
        pose = None if Halt.NOT_LOCALISED in self.halts else self.pose
        return RobotStatus(pose, self._progress, self.is_moving, frozenset(self.halts), 0.0, self.battery_share)


class SimulatedTransmitter:
    """Plays what it is asked to, whatever its robot reports, until its timer ends.

    Attributes:
        beam: the one that is on.
        is_cut_off: whether nothing gets through, either way. Calls are then lost.
        fails: whether it refuses beams.
        started: every beam that it has begun.
        has_news: whether it has answered a call since its status was last read.
    """

    def __init__(self, now_s: Callable[[], float]) -> None:
        self.beam: Beam | None = None
        self.is_cut_off = False
        self.fails = False
        self.started: list[Beam] = []
        self.has_news = False
        self._now_s = now_s
        self._until_s = math.inf
        self._latest_id: str | None = None
        self._failure = ""

    @property
    def ends_in_s(self) -> float:
        """How long its timer has yet to run; infinite if it is off."""
        return self._until_s - self._now_s() if self.beam else math.inf

    def status(self) -> TransmitterStatus:
        """Return the truth, unless it is cut off."""
        self.has_news = False
        if self.is_cut_off:
            return TransmitterStatus(None)
        return TransmitterStatus(self.beam is not None, self._latest_id, self._failure)

    def switch_on(self, beam: Beam) -> None:
        """Play a beam."""
        if self.is_cut_off:
            return
        self.has_news = True
        self._latest_id = beam.id
        self._failure = "the transmitter is too hot" if self.fails else ""
        self.beam = None if self.fails else beam
        self._until_s = self._now_s() + beam.duration_s
        self.started += [] if self.fails else [beam]

    def switch_off(self) -> None:
        """End any beam."""
        if not self.is_cut_off:
            self.has_news = self.beam is not None
            self.beam = None

    def advance(self) -> None:
        """End the beam if its time is up."""
        if self.ends_in_s <= 1e-6:
            self.beam = None
