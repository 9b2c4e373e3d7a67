"""Keeping the picture, the log and the alarms about sensors and rounds up to date. Nothing here steers anything."""

import logging
from collections import Counter
from collections.abc import Sequence

from beamcharge.campaign.entries import PlayedBeam
from beamcharge.findings import Finding, Kind, Severity
from beamcharge.learning.stores.belief import Outlook
from beamcharge.live.alarms import Alarms
from beamcharge.live.charger import Charger
from beamcharge.live.driver import Driver
from beamcharge.live.events import Events
from beamcharge.live.health import Health
from beamcharge.live.journal import Journal
from beamcharge.live.link import Link
from beamcharge.live.mounts import MountDriver
from beamcharge.live.picture import ChargerView, Picture
from beamcharge.live.stages import AtStop, Beaming
from beamcharge.live.watch import Watch
from beamcharge.rounds.plan import Plan
from beamcharge.times import duration

_MOST_COMPLAINTS = 3  # of one kind, in a round
_MOMENTS_A_ROUND = 60
_RECKONINGS_A_ROUND = 10  # weighing all readings takes milliseconds for each sensor, so it is not done at each tick
_REAL_LAG_S = 10.0  # on a real clock there is time to do it this often


class Scribe:
    """Writes a run's `picture`, and says what happens in its `events`."""

    def __init__(self, link: Link, expects_reports: bool) -> None:
        self.events = Events(link.now_s)
        self.alarms = Alarms(self.events.tell, link.now_s)
        self.picture = Picture(self.events.latest)
        self._link = link
        self._health = Health(self.alarms, expects_reports, link.now_s())
        self._complaints: Counter[Kind] = Counter()
        self._said: set[Finding] = set()

    def begin_round(self, journal: Journal, played: list[PlayedBeam]) -> None:
        """Show a round of which these beams have been played."""
        self._complaints.clear()
        self._said.clear()
        self.picture.started_s = journal.started_s
        self.picture.is_in_round = not journal.is_over
        self.picture.played = played

    def tell_of_doubts(self, watch: Watch) -> None:
        """Say what was off in the last round's readings, and what is still in doubt."""
        for finding in (watch.lesson or {}).get("findings", []):
            self.events.tell(finding["text"], logging.WARNING)
        for finding in watch.learner.warnings(watch.listed):
            self.events.tell(finding.text, logging.WARNING)

    def complain(self, finding: Finding) -> None:
        """Say what is off once, and do not let a flood of one kind drown the rest."""
        if finding not in self._said and self._complaints[finding.kind] < _MOST_COMPLAINTS:
            self._said.add(finding)
            self._complaints[finding.kind] += 1
            self.events.tell(finding.text, logging.INFO if finding.severity is Severity.NOTE else logging.WARNING)

    def note_beams(self, chargers: Sequence[Charger], beams: Sequence[PlayedBeam]) -> None:
        """Take in the beams that have just ended."""
        for beam in beams:
            self.events.note_beam(chargers[beam.charger].name, beam)
            self.picture.beam_s[chargers[beam.charger].name] += beam.duration_s
        for charger in chargers:
            if not isinstance(charger.stage, AtStop | Beaming):
                self.events.end_visit(charger.name)

    def end_round(self, plan: Plan, driver: Driver | MountDriver, watch: Watch, is_held: bool) -> None:
        """Say how a round went."""
        picture = self.picture
        picture.is_in_round = False
        out = [charger.name for charger in driver.chargers if charger.memory.is_out]
        ended_s = self._link.now_s() if out else max(charger.memory.home_s for charger in driver.chargers)
        home_s = max(ended_s - picture.started_s, 0.0)
        charging_s = sum(beam.duration_s for beam in picture.played)
        levels = driver.news.levels_j() / watch.listed.capacity_j
        picture.add_round(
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
        whereabouts = f"{' and '.join(out)} NOT HOME after" if out else "home after"
        if plan.site.charger.mounts:
            whereabouts, late = "all off after", ""
        self.events.tell(
            f"round {plan.round} is over: {whereabouts} {duration(home_s)}{late}; charged for {duration(charging_s)}; "
            f"batteries at {levels.mean():.0%} on average, the lowest at {levels.min():.0%}"
        )
        self._health.note_its_end(plan, not (late or out), charging_s, is_held)

    def outlook(self, plan: Plan, driver: Driver | MountDriver) -> Outlook:
        """Return the stores, by a reckoning that may be a little old."""
        lag_s = (plan.deadline_s if self.picture.is_in_round else plan.period_s or 0) / _RECKONINGS_A_ROUND
        if not self._link.is_simulated:
            lag_s = _REAL_LAG_S * max(len(plan.sensors) / 100, 1)
        return driver.news.outlook(lag_s)

    def show(self, chargers: Sequence[Charger], is_held: bool) -> None:
        """Bring the chargers, the hold and the alarms up to date."""
        picture = self.picture
        if is_held != picture.is_held:
            self.events.tell("the hold is on: no beam will be" if is_held else "the hold is lifted")
        picture.is_held = is_held
        picture.now_s = self._link.now_s()
        picture.chargers = [ChargerView.of(charger) for charger in chargers]
        picture.alarms = self.alarms.standing

    def show_round(self, plan: Plan, driver: Driver | MountDriver, watch: Watch) -> None:
        """Bring the stores up to date, and judge them and the round."""
        picture = self.picture
        now_s = picture.now_s = self._link.now_s()
        if picture.is_in_round:
            is_anyone_out = any(charger.memory.is_out for charger in driver.chargers)
            self._health.look_at_the_round(plan, now_s - picture.started_s, is_anyone_out)
        since_s = now_s - picture.history[-1].time_s if picture.history and picture.outlook else float("inf")
        is_due = since_s >= plan.deadline_s / _MOMENTS_A_ROUND
        if not is_due and self._link.is_simulated:
            return
        picture.outlook = outlook = self.outlook(plan, driver)
        uncharged_s = 0.0 if picture.is_in_round else (picture.next_round_s or now_s) - now_s
        self._health.look_at_sensors(plan, watch.stores, outlook, now_s, uncharged_s)
        if is_due:
            picture.add_moment(outlook, watch.listed.capacity_j)
