"""Chargers that do not move: each plays its plan's beams by the clock."""

import logging
import math
from collections.abc import Sequence

from beamcharge.campaign.storage.entries import Sample
from beamcharge.live.control.charger import Charger
from beamcharge.live.control.level_estimator import LevelEstimator
from beamcharge.live.control.sensor_events import SensorEvents
from beamcharge.live.control.stages import AtStop, Beaming, Ending, Home, Outcome
from beamcharge.live.devices.hardware import Hardware, Lease, Pose, Progress, RobotStatus, Transmitter, Trip
from beamcharge.live.devices.link import Link
from beamcharge.live.journal import Journal
from beamcharge.live.params import GUARD, PATIENCE
from beamcharge.live.safety.guard import Veto
from beamcharge.live.safety.monitor import SafetyMonitor
from beamcharge.live.status.alarms import AlarmKind, Alarms
from beamcharge.live.status.events import Tell
from beamcharge.plans.plan import Plan
from beamcharge.rounds.problem import RoundProblem
from beamcharge.site.settings.site import Site

_LONGEST_TICK_S = 60.0  # a real link returns far sooner, so this is the stride of a simulated site


class Mount:
    """The `Robot` of a fixed charger, which is always where the site says."""

    def __init__(self, number: int) -> None:
        self._number = number
        self._pose: Pose | None = None

    def use_site(self, site: Site) -> None:
        """Take its place."""
        assert site.charger.mounts
        self._pose = Pose(*site.charger.mounts[self._number])

    def status(self) -> RobotStatus:
        """Return its place."""
        return RobotStatus(self._pose, Progress.STOPPED)

    def go(self, trip: Trip) -> None:
        """Stay."""

    def stop(self) -> None:
        """Stay."""

    def rest(self) -> None:
        """Stay."""


def on_a_mount(name: str, number: int, transmitter: Transmitter, lease: Lease) -> Hardware:
    """Return the charger on one of a site's mounts."""
    mount = Mount(number)
    return Hardware(name, mount, transmitter, lease, mount.use_site)


class MountDriver:
    """Steers fixed chargers through a round. The plan's clock stands still during a hold, and they then make up for it.

    Attributes:
        num_replans: always zero. What goes wrong is made up for in the next round.
    """

    num_replans = 0

    def __init__(
        self,
        plan: Plan,
        problem: RoundProblem,
        journal: Journal,
        chargers: Sequence[Charger],
        estimator: LevelEstimator,
        monitor: SafetyMonitor,
        link: Link,
        alarms: Alarms,
        tell: Tell,
    ) -> None:
        self.chargers = chargers
        self.sensor_events = SensorEvents(problem, journal.started_s, estimator, chargers, link)
        self._beams = [charger.beams for charger in plan.chargers]
        self._journal = journal
        self._estimator = estimator
        self._monitor = monitor
        self._link = link
        self._alarms = alarms
        self._tell = tell
        self._slot_s = problem.slot_s
        self._ends_s = journal.started_s + problem.deadline_s
        self._zero_s = journal.started_s
        self._steered_s = link.now_s()
        self._was_held = False
        self._barred: set[int] = set()

    @property
    def is_done(self) -> bool:
        """Whether no beam is on, and none is to come."""
        is_over = self._is_recalled or self._link.now_s() >= self._ends_s
        has_more = not is_over and any(self._plan_s < beams[-1].end_s for beams in self._beams if beams)
        return not has_more and not any(isinstance(charger.stage, Beaming) for charger in self.chargers)

    @property
    def tick_s(self) -> float:
        """The longest that may pass before `steer` is called again."""
        if any(charger.switch.needs_renewing for charger in self.chargers):
            return 1.0
        starts_s = [beam.start_s - self._plan_s for beams in self._beams for beam in beams]
        return min([_LONGEST_TICK_S, *(start_s for start_s in starts_s if start_s > 1e-6)])

    def hear(self, samples: Sequence[Sample]) -> None:
        """Do nothing: a store that is full early costs little, and the next round allows for it."""

    def mind_new_zones(self) -> None:
        """Do nothing: the guard ends what they forbid."""

    def steer(self) -> None:
        """Take in the beams that have ended, and start those that are due."""
        now_s = self._link.now_s()
        self._zero_s += (now_s - self._steered_s) * self._was_held
        self._steered_s = now_s
        self._was_held = self._monitor.is_held
        for charger in self.chargers:
            num_played = len(charger.played)
            ending = charger.follow()
            self._estimator.hear([], charger.played[num_played:])
            if ending:
                self._take_in(charger, ending)
        for charger in self.chargers:
            if not isinstance(charger.stage, Beaming):
                self._start_if_due(charger)
            elif self._is_recalled:
                charger.call_off(Outcome.HELD)
            else:
                charger.switch.renew_if_due(now_s)

    @property
    def _is_recalled(self) -> bool:
        return self._journal.is_going_home or self._journal.is_over

    @property
    def _plan_s(self) -> float:
        return self._link.now_s() - self._zero_s

    def _take_in(self, charger: Charger, ending: Ending) -> None:
        now_s = charger.state.home_s = self._link.now_s()
        if ending.outcome is Outcome.DONE:
            self._alarms.clear(AlarmKind.TRANSMITTER_FAILED, charger.name, f"{charger.name} works again")
        elif ending.outcome in (Outcome.BEAM_FAILED, Outcome.SILENT) and self._link.is_up:
            text = f"{charger.name} failed to play a beam: {ending.detail[:200] or 'it did not answer'}"
            self._alarms.sound(AlarmKind.TRANSMITTER_FAILED, charger.name, text)
            charger.stage = AtStop(charger.number, now_s + PATIENCE.retry_s[0])

    def _start_if_due(self, charger: Charger) -> None:
        now_s = self._link.now_s()
        if isinstance(charger.stage, AtStop) and now_s < charger.stage.free_s:
            return
        charger.stage = Home()
        plan_s = self._plan_s + 1e-6
        beam = next((beam for beam in self._beams[charger.number] if beam.start_s <= plan_s < beam.end_s), None)
        if beam is None or self._is_recalled or not charger.is_available:
            return
        num_slots = min(
            round((beam.end_s - plan_s) / self._slot_s), math.floor((self._ends_s - now_s) / self._slot_s + 1e-6)
        )
        why = self._monitor.veto(charger, charger.pose, beam.code_word)
        if why is None and num_slots > 0:
            charger.switch.start(beam.code_word, num_slots, self._slot_s, charger.pose, now_s)
            charger.stage = Beaming(charger.number, beam.code_word)
            return
        charger.stage = AtStop(charger.number, now_s + GUARD.repeat_s)
        # It may also have to wait a moment for another to go off.
        if why is Veto.EXPOSURE and plan_s > beam.start_s + GUARD.answer_s and charger.number not in self._barred:
            self._barred.add(charger.number)
            self._tell(f"{charger.name} stays off, because of an exposure limit", logging.WARNING)
