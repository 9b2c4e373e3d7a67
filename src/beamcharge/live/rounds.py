"""The whole job, round after round: plan, drive, listen, learn, and wait for the next period."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
from pydantic import ValidationError

from beamcharge.arrays import Floats
from beamcharge.campaign.campaign import Campaign, database_of
from beamcharge.campaign.entries import RUN, PlayedBeam, Rows, Sample
from beamcharge.campaign.record import Record
from beamcharge.errors import InputError, counted
from beamcharge.files.logs.messages import Message
from beamcharge.findings import Finding, Kind, Severity
from beamcharge.live.driver import Driver
from beamcharge.live.journal import Journal
from beamcharge.live.link import Link
from beamcharge.live.pilot import Memory, Pilot
from beamcharge.live.telemetry import Telemetry
from beamcharge.live.vda5050 import Channel, Connection, State
from beamcharge.live.watch import Watch
from beamcharge.planners.long_run import site_problem
from beamcharge.rounds.plan import Plan, schedule_of
from beamcharge.site.sensors import Sensors, without_levels
from beamcharge.times import duration

_TICK_S = 1.0
_IDLE_TICK_S = 600.0
_PLANNING_LEAD_S = 20.0  # a real round is planned this long before it is due
_MOST_COMPLAINTS = 3  # of one kind, in a round
_MOST_HISTORY = 2000
_MOST_EARLY = 10_000  # messages that are held until there is a round to put them in


@dataclass
class Picture:
    """How things stand, for whoever is watching. Times in `played` and `events` are Unix seconds."""

    now_s: float = 0.0
    plan: Plan | None = None
    started_s: float = 0.0
    doing: dict[str, str] = field(default_factory=dict)
    played: list[PlayedBeam] = field(default_factory=list)
    events: list[tuple[float, str]] = field(default_factory=list)
    history: list[tuple[float, Floats]] = field(default_factory=list)  # levels [sensor], as shares of the capacity
    rounds: list[dict[str, float]] = field(default_factory=list)
    is_in_round: bool = False


class Run:
    """Keeps a campaign's site alive through a link. `on_change` is called with the picture at every tick."""

    def __init__(
        self,
        campaign: Campaign,
        sensors: Sensors,
        link: Link,
        channels: Sequence[Channel],
        *,
        seed: int = 0,
        on_change: Callable[[Picture], None] = lambda _: None,
        replans: bool = True,
    ) -> None:
        self.picture = Picture()
        self.is_interrupted = False
        self._campaign = campaign
        self._database = database_of(campaign)
        self._sensors = sensors
        self._link = link
        self._seed = seed
        self._on_change = on_change
        self._replans = replans
        self._journal = Journal.stored_in(self._database)
        self._check_fits(channels)
        for channel in channels:
            channel.map_id = campaign.site.area.map_id or channel.map_id
        remembered = self._journal.robots if self._journal else {}
        self._pilots = [
            Pilot(number, channel, link, remembered.get(channel.name) or Memory([math.nan] * 3), self._tell)
            for number, channel in enumerate(channels)
        ]
        self._driver: Driver | None = None
        self._watch: Watch | None = None
        self._telemetry: Telemetry | None = None
        self._unread: list[Message] = []
        self._complaints: Counter[Kind] = Counter()
        self._said: set[Finding] = set()
        self._stored = ""
        self._was_connected = True

    def run(self, num_rounds: int | None) -> None:
        """Drive so many rounds, or for good. One that was left unfinished is the first."""
        num_done = 0
        if self._journal and self._is_latest(self._journal):
            self._take_up(self._journal)
            if not self._journal.is_over:
                self._tell(f"taking up round {self._journal.round} again")
                self._drive()
                num_done += 1
        while num_done != num_rounds and not self.is_interrupted:
            self._begin_round()
            if self.picture.is_in_round:
                self._drive()
            num_done += 1

    def _check_fits(self, channels: Sequence[Channel]) -> None:
        path = self._database.path
        count = self._campaign.site.charger.count
        names = [channel.name for channel in channels]
        if len(set(names)) != len(names) or len(names) != count:
            raise InputError(f"the site has charger.count = {count}, so give {counted(count, 'different --robot')}")
        is_real = not self._journal.is_simulated if self._journal else bool(self._campaign.imports())
        if self._link.is_simulated and is_real:
            raise InputError(
                f"{path} holds a real site's record, which simulated rounds would spoil: name another file"
            )
        if not self._link.is_simulated and self._journal and self._journal.is_simulated:
            raise InputError(
                f"{path} was learned on a simulated site, which would mislead a real robot: name another file"
            )
        if self._journal and not self._journal.is_over and list(self._journal.robots) != names:
            raise InputError(
                f"{path}: its last round is unfinished, so give the same robots: {', '.join(self._journal.robots)}"
            )

    def _is_latest(self, journal: Journal) -> bool:
        return journal.round == Record(self._database).latest_round

    def _begin_round(self) -> None:
        link = self._link
        period_s = self._campaign.site.round.period_s
        due_s = self._journal.started_s + period_s if self._journal and period_s else link.now_s()
        if due_s > link.now_s():
            self._tell(f"the next round starts in {duration(due_s - link.now_s())}")
        self._wait_until(due_s - (0 if link.is_simulated else _PLANNING_LEAD_S))
        self._wait_for_a_robot()
        if self.is_interrupted:
            return
        plan = self._plan(max(due_s, link.now_s()))
        self._wait_until(due_s)
        self._tick(0)
        if self.is_interrupted:
            return
        with self._database.writing():
            record = Record(self._database)
            schedule = schedule_of(plan, record.scene(plan))
            slots = np.rint(schedule.duration_s / plan.site.round.slot_s).astype(int)
            beams = list(zip(schedule.stop.tolist(), schedule.code_word.tolist(), slots.tolist()))
            for pilot, charger in zip(self._pilots, plan.chargers):
                was = pilot.memory
                pose = was.pose if not math.isnan(was.pose[0]) else [*charger.dock, charger.dock_heading_rad]
                route = [beam for beam, number in zip(beams, schedule.charger) if number == pilot.charger]
                pilot.memory = Memory(pose, route, pace=was.pace)
            robots = {pilot.channel.name: pilot.memory for pilot in self._pilots}
            journal = Journal(link.is_simulated, plan.round, 0, math.nan, robots)
            journal.levels_j = {sensor.id: sensor.start_j for sensor in plan.sensors}
            self._take_up(journal, record)
            journal.own_import = record.add_import(f"run, round {plan.round}", RUN, plan.round, journal.started_s)
            journal.store(self._database, Rows([], [], [], []))
        self._tell(f"round {plan.round} starts: {counted(sum(len(one.stops) for one in plan.chargers), 'stop')}")

    def _plan(self, at_s: float) -> Plan:
        sensors = self._sensors
        if self.picture.plan:
            # The file's levels were for the first round.
            sensors = without_levels(sensors, [sensor.id for sensor in self.picture.plan.sensors])
        with self._database.writing():
            # A plan that a run made and never began gives its number to this one.
            record = Record(self._database)
            record.make_stale(self._database.setting("unbegun"))
            if self._database.setting("unbegun") != record.latest_round or record.is_observed(record.latest_round):
                self._database.store_setting("unbegun", str(record.latest_round + 1))
        at = datetime.fromtimestamp(round(at_s, 3), UTC)
        return self._campaign.plan(sensors, seed=self._seed, at=at)

    def _take_up(self, journal: Journal, record: Record | None = None) -> None:
        """Set up for a journal's round: one that is about to start, is under way, or is over."""
        link = self._link
        record = record or Record(self._database)
        plan = record.plan(journal.round)
        watch = Watch(record, journal.round)
        problem = site_problem(record.scene(plan), watch.listed, watch.learner.estimate(watch.listed))
        is_new = math.isnan(journal.started_s)
        if is_new:  # the clock starts only now, when nothing is left to prepare
            journal.started_s = journal.levels_at_s = link.now_s()
        self._journal = journal
        self._watch = watch
        watch.start(journal.started_s)
        self._telemetry = Telemetry(Record(self._database), self._campaign.site, plan.round)
        rng = np.random.default_rng([self._seed, plan.round])
        self._driver = Driver(problem, journal, self._pilots, watch, link, self._tell, rng, self._replans)
        self._complaints.clear()
        self._said.clear()
        if is_new:
            for finding in (watch.lesson or {}).get("findings", []):
                self._tell(finding["text"])
            for finding in watch.learner.warnings(watch.listed):
                self._tell(str(finding))
        picture = self.picture
        if picture.plan and len(picture.plan.sensors) != len(plan.sensors):
            picture.history.clear()
        picture.plan = plan
        picture.started_s = journal.started_s
        picture.is_in_round = not journal.is_over
        recorded = [] if is_new else record.beams(plan.round)
        picture.played = [beam._replace(time_s=beam.time_s + journal.started_s) for beam in recorded]

    def _drive(self) -> None:
        journal = self._journal
        driver = self._driver
        plan = self.picture.plan
        assert journal and driver and plan and self._watch
        self._tick(0)
        while not journal.is_over:
            if self.is_interrupted and not journal.is_going_home:
                self._tell("interrupted: stopping the beams and sending the robots home")
                driver.send_all_home()
            self._tick(_TICK_S)
            if self.is_interrupted and all(map(_is_homeward, self._pilots)):
                return
        home_s = max(memory.home_s or 0.0 for memory in journal.robots.values()) - journal.started_s
        charging_s = sum(beam.duration_s for beam in self.picture.played)
        self.picture.is_in_round = False
        levels = driver.levels_j() / self._watch.listed.capacity_j
        self.picture.rounds.append(
            {
                "round": plan.round,
                "home_s": home_s,
                "planned_home_s": max(charger.return_s for charger in plan.chargers),
                "charging_s": charging_s,
                "planned_charging_s": sum(charger.charging_s for charger in plan.chargers),
                "num_replans": driver.num_replans,
                "lowest_pct": 100 * float(levels.min()),
                "mean_pct": 100 * float(levels.mean()),
            }
        )
        late = f", which is {duration(home_s - plan.deadline_s)} LATE" if home_s > plan.deadline_s else ""
        self._tell(
            f"round {plan.round} is over: home after {duration(home_s)}{late}; charged for {duration(charging_s)}; "
            f"batteries at {levels.mean():.0%} on average, the lowest at {levels.min():.0%}"
        )
        self._tick(0)

    def _wait_until(self, time_s: float) -> None:
        while (left_s := time_s - self._link.now_s()) > 1e-3 and not self.is_interrupted:
            self._tick(min(left_s, _IDLE_TICK_S))

    def _wait_for_a_robot(self) -> None:
        told_s = self._link.now_s()
        while not any(pilot.is_available for pilot in self._pilots) and not self.is_interrupted:
            self._tick(_TICK_S)
            if self._link.now_s() - told_s > 5:
                self._tell(f"waiting for a robot's state on {self._pilots[0].channel.topic('state')}")
                told_s = self._link.now_s() + 55

    def _tick(self, wait_s: float) -> None:
        """Listen, decide, write down, and only then speak."""
        link = self._link
        driver = self._driver
        messages = link.receive(wait_s)
        if link.is_connected != self._was_connected:
            self._was_connected = link.is_connected
            self._tell("the broker is back" if link.is_connected else "the broker is gone; trying again")
        for message in messages:
            self._route(message)
        samples = self._samples()
        beams = self._ended_beams()
        if driver and self._watch:
            self._watch.hear(samples, beams)
            for sample in samples:
                driver.hear_level(sample)
            driver.steer()
        self._store(samples, beams)
        for pilot in self._pilots:
            pilot.send(self.picture.is_in_round)
        self._show()

    def _route(self, message: Message) -> None:
        for pilot in self._pilots:
            try:
                if message.topic == pilot.channel.topic("state"):
                    ended = pilot.hear(State.model_validate_json(message.payload), message.time_s)
                    if ended and self._driver:
                        self._driver.hear_of_end(pilot, ended)
                elif message.topic == pilot.channel.topic("connection"):
                    if Connection.model_validate_json(message.payload).connection_state != "ONLINE":
                        pilot.hear_offline()
                elif message.topic not in (pilot.channel.topic("order"), pilot.channel.topic("instantActions")):
                    continue
            except ValidationError:
                text = f"dropped a malformed or huge message on {message.topic}"
                self._complain(Finding(Kind.UNREADABLE, Severity.NOTE, text, count=1))
            return
        self._unread.append(message)

    def _ended_beams(self) -> list[PlayedBeam]:
        beams = [beam for pilot in self._pilots for beam in pilot.played]
        for pilot in self._pilots:
            pilot.played = []
        return beams

    def _samples(self) -> list[Sample]:
        if self._telemetry is None:
            del self._unread[:-_MOST_EARLY]
            return []
        samples, findings = self._telemetry.read(self._unread)
        for finding in findings:
            self._complain(finding)
        self._unread = []
        return samples

    def _store(self, samples: list[Sample], beams: list[PlayedBeam]) -> None:
        journal = self._journal
        if not (journal and self._driver and self.picture.plan):
            return
        # A robot's pose changes all the time, and is asked for again after a crash anyway.
        essence = repr(
            [(one.errand, one.cancel_id, one.home_s) for one in journal.robots.values()] + [journal.is_going_home]
        )
        if not (samples or beams or essence != self._stored):
            return
        journal.levels_j = dict(
            zip((sensor.id for sensor in self.picture.plan.sensors), self._shown_levels_j().tolist())
        )
        journal.levels_at_s = self._link.now_s()
        with self._database.writing():
            journal.store(self._database, Rows([], [], samples, beams))
        self._stored = essence
        self.picture.played += beams

    def _shown_levels_j(self) -> Floats:
        assert self._driver and self.picture.plan
        plan = self.picture.plan
        return self._driver.levels_j((plan.deadline_s if self.picture.is_in_round else plan.period_s or 0) / 10)

    def _show(self) -> None:
        picture = self.picture
        picture.now_s = self._link.now_s()
        picture.doing = {pilot.channel.name: pilot.doing for pilot in self._pilots}
        if self._watch and picture.plan:
            is_due = not picture.history or picture.now_s - picture.history[-1][0] >= picture.plan.deadline_s / 60
            if is_due:
                levels = self._shown_levels_j() / self._watch.listed.capacity_j
                picture.history = [*picture.history[-_MOST_HISTORY:], (picture.now_s, levels)]
        self._on_change(picture)

    def _tell(self, text: str) -> None:
        self.picture.events.append((self._link.now_s(), text))
        self._on_change(self.picture)

    def _complain(self, finding: Finding) -> None:
        """Say what is off once, and do not let a flood of one kind drown the rest."""
        if finding not in self._said and self._complaints[finding.kind] < _MOST_COMPLAINTS:
            self._said.add(finding)
            self._complaints[finding.kind] += 1
            self._tell(str(finding))


def _is_homeward(pilot: Pilot) -> bool:
    errand = pilot.memory.errand
    is_under_way = errand is not None and not errand.beams and errand.is_taken
    return is_under_way or pilot.memory.home_s is not None or not pilot.is_online
