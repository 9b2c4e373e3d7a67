"""Keeping the status, the log and the alarms about sensors and rounds up to date. Nothing here steers anything."""

import logging
from collections import Counter
from collections.abc import Sequence

from beamcharge.campaign.storage.entries import PlayedBeam
from beamcharge.findings import Finding, FindingKind, Severity
from beamcharge.learning.stores.belief import Outlook
from beamcharge.live.control.charger import Charger
from beamcharge.live.control.level_estimator import LevelEstimator
from beamcharge.live.control.mount_driver import MountDriver
from beamcharge.live.control.robot_driver import RobotDriver
from beamcharge.live.control.stages import AtStop, Beaming
from beamcharge.live.devices.link import Link
from beamcharge.live.journal import Journal
from beamcharge.live.status.alarms import Alarms
from beamcharge.live.status.events import Events
from beamcharge.live.status.health import Health
from beamcharge.live.status.run_status import ChargerView, RunStatus
from beamcharge.plans.plan import Plan
from beamcharge.times import duration

_MOST_COMPLAINTS = 3  # of one kind, in a round
_MOMENTS_A_ROUND = 60
_RECKONINGS_A_ROUND = 10  # weighing all readings takes milliseconds for each sensor, so it is not done at each tick
_REAL_LAG_S = 10.0  # on a real clock there is time to do it this often


class StatusReporter:
    """Writes a run's `status`, and says what happens in its `events`."""

    def __init__(self, link: Link, expects_reports: bool) -> None:
        self.events = Events(link.now_s)
        self.alarms = Alarms(self.events.tell, link.now_s)
        self.status = RunStatus(self.events.latest)
        self._link = link
        self._health = Health(self.alarms, expects_reports, link.now_s())
        self._complaints: Counter[FindingKind] = Counter()
        self._said: set[Finding] = set()

    def begin_round(self, journal: Journal, played: list[PlayedBeam]) -> None:
        """Show a round of which these beams have been played."""
        self._complaints.clear()
        self._said.clear()
        self.status.started_s = journal.started_s
        self.status.is_in_round = not journal.is_over
        self.status.played = played

    def tell_of_doubts(self, estimator: LevelEstimator) -> None:
        """Say what was off in the last round's readings, and what is still in doubt."""
        for finding in (estimator.checkpoint or {}).get("findings", []):
            self.events.tell(finding["text"], logging.WARNING)
        for finding in estimator.learner.warnings(estimator.listed):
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
            self.status.beam_s[chargers[beam.charger].name] += beam.duration_s
        for charger in chargers:
            if not isinstance(charger.stage, AtStop | Beaming):
                self.events.end_visit(charger.name)

    def end_round(
        self, plan: Plan, driver: RobotDriver | MountDriver, estimator: LevelEstimator, is_held: bool
    ) -> None:
        """Say how a round went."""
        status = self.status
        status.is_in_round = False
        out = [charger.name for charger in driver.chargers if charger.state.is_out]
        ended_s = self._link.now_s() if out else max(charger.state.home_s for charger in driver.chargers)
        home_s = max(ended_s - status.started_s, 0.0)
        charging_s = sum(beam.duration_s for beam in status.played)
        levels = driver.sensor_events.levels_j() / estimator.listed.capacity_j
        status.add_round(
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
        where = f"{' and '.join(out)} NOT HOME after" if out else "home after"
        if plan.site.charger.mounts:
            where, late = "all off after", ""
        self.events.tell(
            f"round {plan.round} is over: {where} {duration(home_s)}{late}; charged for {duration(charging_s)}; "
            f"batteries at {levels.mean():.0%} on average, the lowest at {levels.min():.0%}"
        )
        self._health.note_its_end(plan, not (late or out), charging_s, is_held)

    def outlook(self, plan: Plan, driver: RobotDriver | MountDriver) -> Outlook:
        """Return the stores, by an estimate that may be a little old."""
        lag_s = (plan.deadline_s if self.status.is_in_round else plan.period_s or 0) / _RECKONINGS_A_ROUND
        if not self._link.is_simulated:
            lag_s = _REAL_LAG_S * max(len(plan.sensors) / 100, 1)
        return driver.sensor_events.outlook(lag_s)

    def show(self, chargers: Sequence[Charger], is_held: bool) -> None:
        """Bring the chargers, the hold and the alarms up to date."""
        status = self.status
        if is_held != status.is_held:
            self.events.tell("the hold is on: no beam will be" if is_held else "the hold is lifted")
        status.is_held = is_held
        status.now_s = self._link.now_s()
        status.chargers = [ChargerView.of(charger) for charger in chargers]
        status.alarms = self.alarms.standing

    def show_round(self, plan: Plan, driver: RobotDriver | MountDriver, estimator: LevelEstimator) -> None:
        """Bring the stores up to date, and judge them and the round."""
        status = self.status
        now_s = status.now_s = self._link.now_s()
        if status.is_in_round:
            is_anyone_out = any(charger.state.is_out for charger in driver.chargers)
            self._health.look_at_the_round(plan, now_s - status.started_s, is_anyone_out)
        since_s = now_s - status.history[-1].time_s if status.history and status.outlook else float("inf")
        is_due = since_s >= plan.deadline_s / _MOMENTS_A_ROUND
        if not is_due and self._link.is_simulated:
            return
        status.outlook = outlook = self.outlook(plan, driver)
        uncharged_s = 0.0 if status.is_in_round else (status.next_round_s or now_s) - now_s
        self._health.look_at_sensors(plan, estimator.stores, outlook, now_s, uncharged_s)
        if is_due:
            status.add_moment(outlook, estimator.listed.capacity_j)
