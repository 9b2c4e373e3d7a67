"""One tick of a run: listen, guard, decide, write down, and only then speak."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamcharge.campaign.campaign import Campaign, database_of
from beamcharge.campaign.database import WAIT_S
from beamcharge.campaign.entries import PlayedBeam, Rows, Sample
from beamcharge.campaign.record import Record
from beamcharge.live.aiming import Aim
from beamcharge.live.alarms import AlarmKind
from beamcharge.live.charger import Charger
from beamcharge.live.driver import Driver
from beamcharge.live.files import Edits
from beamcharge.live.hardware import Hardware, Pose
from beamcharge.live.hold import Hold
from beamcharge.live.journal import Journal, Memory
from beamcharge.live.link import Link
from beamcharge.live.mounts import MountDriver
from beamcharge.live.picture import Picture
from beamcharge.live.scribe import Scribe
from beamcharge.live.sentry import Sentry
from beamcharge.live.stages import Home
from beamcharge.live.telemetry import Telemetry
from beamcharge.live.watch import Watch
from beamcharge.planners.long_run import site_problem
from beamcharge.rounds.plan import Plan
from beamcharge.site.settings import Site

_TICK_S = 1.0  # while anything is out
_IDLE_TICK_S = 600.0  # a real link returns far sooner, so this is the stride of a simulated site
_CLOCK_STEP_S = 30.0  # a smaller correction of the machine's clock is not worth a line


class Round(NamedTuple):
    """The latest round, which may be over, and all that serves it."""

    plan: Plan
    journal: Journal
    driver: Driver | MountDriver
    watch: Watch
    telemetry: Telemetry


class Loop:
    """The chargers, and the round that they work on. Before the first there is none, and nothing is sent out."""

    def __init__(
        self,
        campaign: Campaign,
        link: Link,
        fleet: Sequence[Hardware],
        stored: Journal | None,
        seed: int,
        on_change: Callable[[Picture], None],
        replans: bool,
        hold: Hold,
        expects_reports: bool,
    ) -> None:
        self.link = link
        self._scribe = Scribe(link, expects_reports)
        self.picture = self._scribe.picture
        self.alarms = self._scribe.alarms
        self.tell = self._scribe.events.tell
        memories = stored.robots if stored else {}
        self.chargers = [
            Charger(number, hardware, memories.get(hardware.name) or Memory(), self.alarms, self.tell, link.now_s())
            for number, hardware in enumerate(fleet)
        ]
        self._fleet = fleet
        self.use_site(campaign.site)
        self.sentry = Sentry(self.chargers, link, hold)
        self.edits: Edits | None = None
        self.round: Round | None = None
        self._campaign = campaign
        self._database = database_of(campaign)
        self._seed = seed
        self._on_change = on_change
        self._replans = replans
        hold.restore(self._database)
        self._stored_hold = replace(hold)
        self._host_ahead_s = link.host_ahead_s()
        self._written = ""

    def use_site(self, site: Site) -> None:
        """Tell the devices the settings of the next round."""
        for hardware in self._fleet:
            hardware.use_site(site)

    def take_up(self, journal: Journal, record: Record) -> None:
        """Set up for a journal's round: one that is about to start, is under way, or is over."""
        plan = record.plan(journal.round)
        scene = record.scene(plan)
        watch = Watch(record, journal.round)
        problem = site_problem(scene, watch.listed, watch.learner.estimate(watch.listed))
        if scene.site.area.zones:
            # The plan may have left chargers at home, to give each of the others more of the limits.
            num_working = max(sum(bool(charger.stops) for charger in plan.chargers), 1)
            problem = replace(problem, power=replace(problem.power, num_working=num_working))
        is_new = math.isnan(journal.started_s)
        if is_new:  # the clock starts only now, when nothing is left to prepare
            journal.started_s = journal.levels_at_s = self.link.now_s()
        watch.start(journal.started_s)
        journal.robots = {charger.name: charger.memory for charger in self.chargers}
        for charger in self.chargers:
            charger.work_on(scene.site, Pose(*scene.dock_poses[min(charger.number, len(scene.docks) - 1)].tolist()))
        self.sentry.aim = Aim(scene)
        rng = np.random.default_rng([self._seed, plan.round])
        # A fleet that has grown has no docks in the last round's scene, and waits for the next.
        known = self.chargers[: scene.num_chargers]
        driver: Driver | MountDriver
        if scene.is_fixed:
            driver = MountDriver(plan, problem, journal, known, watch, self.sentry, self.link, self.alarms, self.tell)
        else:
            driver = Driver(problem, journal, known, watch, self.sentry, self.link, self.tell, rng, self._replans)
        telemetry = Telemetry(Record(self._database), self._campaign.site, plan.round)
        self.round = Round(plan, journal, driver, watch, telemetry)
        if is_new:
            self._scribe.tell_of_doubts(watch)
        recorded = [] if is_new else record.beams(plan.round)
        self.picture.take_plan(plan, record)
        self._scribe.begin_round(journal, [beam._replace(time_s=beam.time_s + journal.started_s) for beam in recorded])

    def end_round(self) -> None:
        """Close the round, and say how it went."""
        assert self.round
        plan, journal, driver, watch, _ = self.round
        journal.is_over = True
        self._scribe.end_round(plan, driver, watch, self.sentry.is_held)
        self.tick(0)

    def tick(self, wait_s: float) -> None:
        """Wait at most so long for something to happen, and deal with it."""
        self.listen(wait_s)
        with self.sentry.standing_in():
            if self.edits:
                self.edits.look()
            samples = self._samples()
        beams = self.steer()
        with self.sentry.standing_in():
            self.write(samples, beams)
        self.speak()
        with self.sentry.standing_in():
            self.show()

    def listen(self, wait_s: float) -> None:
        """Wait at most so long for news, and have the guard look at every beam."""
        now_s = self.link.now_s()
        is_idle = all(isinstance(charger.stage, Home) and not charger.trouble for charger in self.chargers)
        wake_s = min(charger.wake_s for charger in self.chargers)
        busy_tick_s = self.round.driver.tick_s if self.round else _TICK_S
        self.sentry.look(max(min(wait_s, _IDLE_TICK_S if is_idle else busy_tick_s, wake_s - now_s), 0))
        self.alarms.keep_only(AlarmKind.BROKER, self.link.faults(), "the broker is back, or allows it now")

    def steer(self) -> list[PlayedBeam]:
        """Decide what each charger does next, and return the beams that have ended."""
        aim = self.sentry.aim
        if self.round and aim and self.edits and aim.add_zones(self.edits.zones):
            self.round.driver.mind_new_zones()
            self.sentry.look()
        driven = self.round.driver.chargers if self.round else ()
        for charger in self.chargers[len(driven) :]:
            charger.follow()
        if self.round:
            self.round.driver.steer()
        beams = [beam for charger in self.chargers for beam in charger.played]
        for charger in self.chargers:
            charger.played = []
        self._scribe.note_beams(self.chargers, beams)
        return beams

    def write(self, samples: list[Sample], beams: list[PlayedBeam], wait_s: float = WAIT_S) -> None:
        """Store the journal with what was heard and played, unless nothing has changed that a restart would need."""
        self._keep_the_hold(wait_s)
        if self.round is None:
            return
        plan, journal, driver, *_ = self.round
        for charger in self.chargers:
            charger.memory.shot = charger.switch.shot or next((each.shot for each in charger.switch.ended), None)
        # Poses and batteries change all the time, and are reckoned or asked for again after a crash.
        essence = [(one.shot and (one.shot.id, one.shot.until_s), one.is_out) for one in journal.robots.values()]
        essence_text = repr([essence, journal.round, journal.is_going_home, journal.is_over])
        if not (samples or beams or essence_text != self._written):
            return
        journal.levels_j = dict(
            zip((sensor.id for sensor in plan.sensors), self._scribe.outlook(plan, driver).level_j.tolist())
        )
        journal.levels_at_s = self.link.now_s()
        with self._database.writing(wait_s):
            journal.store(self._database, Rows([], [], samples, beams))
        self._written = essence_text
        self.picture.played += beams

    def speak(self) -> None:
        """Send the trips and the beams that were decided on."""
        for charger in self.chargers:
            charger.speak()
            if self.sentry.aim:
                charger.switch.speak(self.sentry.aim, self.link.now_s())

    def show(self) -> None:
        """Bring the picture up to date, and pass it on."""
        if self.round:
            self._scribe.show_round(self.round.plan, self.round.driver, self.round.watch)
        self._scribe.show(self.chargers, self.sentry.hold.is_on)
        self._on_change(self.picture)

    def _keep_the_hold(self, wait_s: float) -> None:
        hold = replace(self.sentry.hold)
        if hold != self._stored_hold:
            with self._database.writing(wait_s):
                hold.store(self._database)
            self._stored_hold = hold

    def _samples(self) -> list[Sample]:
        """Read the sensors' messages. Before the first round they wait in the link."""
        if self.round is None:
            return []
        ahead_s = self.link.host_ahead_s()
        if abs(ahead_s - self._host_ahead_s) > _CLOCK_STEP_S:
            self.tell(f"this machine's clock was moved by {ahead_s - self._host_ahead_s:+.0f} s; the run keeps its own")
            self._host_ahead_s = ahead_s
        samples, findings = self.round.telemetry.read(self.link.take_messages())
        samples = [sample._replace(time_s=sample.time_s - round(ahead_s)) for sample in samples]
        for finding in [*findings, *self.link.take_findings()]:
            self._scribe.complain(finding)
        self.round.watch.hear(samples, [])
        self.round.driver.hear(samples)
        return samples
