"""The alarms about sensors and about rounds."""

import numpy as np

from beamcharge.arrays import Bools, Records
from beamcharge.learning.stores.belief import Outlook
from beamcharge.learning.stores.warnings import has_stopped_reporting
from beamcharge.live.status.alarms import AlarmKind, Alarms
from beamcharge.planners import margins
from beamcharge.plans.plan import Plan, sensor_column
from beamcharge.rounds.chances import SAFE_CHANCE
from beamcharge.times import duration

_FIRST_REPORT_S = 3600.0  # nearly every sensor reports at least hourly
_CLEAR_DEVIATIONS = 2.0  # of the level; without this margin, an alarm would come and go with each reading
_ROUNDS = "rounds"


class Health:
    """Raises and clears them. Unless it `expects_reports`, a sensor that has never reported is no cause for one."""

    def __init__(self, alarms: Alarms, expects_reports: bool, now_s: float) -> None:
        self._alarms = alarms
        self._first_report_by_s = now_s + _FIRST_REPORT_S if expects_reports else np.inf

    def look_at_sensors(self, plan: Plan, stores: Records, outlook: Outlook, now_s: float, uncharged_s: float) -> None:
        """Judge the stores as they are believed now. None will be charged for the next `uncharged_s`."""
        ids = np.array([sensor.id for sensor in plan.sensors], object)
        is_down = outlook.is_down
        was_never_heard = ~np.isfinite(stores["heard_s"]) & (now_s > self._first_report_by_s)
        is_silent = ~is_down & (has_stopped_reporting(stores) | was_never_heard)

        at_risk = {alarm.subject for alarm in self._alarms.standing if alarm.kind is AlarmKind.SENSOR_AT_RISK}
        margin_j = _CLEAR_DEVIATIONS * outlook.level_doubt_j * np.isin(ids, list(at_risk))
        runs_out = (outlook.level_j - margin_j < outlook.drain_w * uncharged_s) & (uncharged_s > 0)
        is_unsure = sensor_column(plan, "gap_chance") >= SAFE_CHANCE
        runs_out_in_the_round = np.isfinite(sensor_column(plan, "empty_at_s"))
        # Once the round is over, what the sensors have reported outranks what its plan feared.
        left_j = outlook.level_j - outlook.drain_w * uncharged_s
        left_doubt_j = np.hypot(outlook.level_doubt_j, outlook.drain_doubt_w * uncharged_s)
        surely_lasts = (uncharged_s > 0) & (left_j > margins.PARAMS.most_deviations * left_doubt_j)

        def keep(kind: AlarmKind, is_concerned: Bools, text: str, cleared: str) -> None:
            self._alarms.keep_only(kind, {name: text.format(name) for name in ids[is_concerned]}, cleared)

        keep(AlarmKind.SENSOR_DOWN, is_down, "{} is down: it is silent, and probably empty", "{} is no longer down")
        keep(AlarmKind.SENSOR_SILENT, is_silent, "{} is not reporting", "{} is no longer merely silent")
        is_at_risk = ~is_down & (runs_out | ((is_unsure | runs_out_in_the_round) & ~surely_lasts))
        keep(AlarmKind.SENSOR_AT_RISK, is_at_risk, "{} may not last until the next round", "{} is no longer at risk")

    def look_at_the_round(self, plan: Plan, elapsed_s: float, is_anyone_out: bool) -> None:
        """Judge a round that is under way."""
        if is_anyone_out and elapsed_s > plan.deadline_s:
            text = f"round {plan.round} is late: a robot is still out after {duration(plan.deadline_s)}"
            self._alarms.sound(AlarmKind.ROUND_LATE, _ROUNDS, text)

    def note_its_end(self, plan: Plan, was_on_time: bool, charging_s: float, is_held: bool) -> None:
        """Judge a round that is over."""
        if was_on_time:
            self._alarms.clear(AlarmKind.ROUND_LATE, _ROUNDS, f"round {plan.round} was on time")
        if charging_s:
            self._alarms.clear(AlarmKind.ROUND_EMPTY, _ROUNDS, f"round {plan.round} has charged")
        elif any(charger.stops for charger in plan.chargers) and not is_held:
            self._alarms.sound(AlarmKind.ROUND_EMPTY, _ROUNDS, f"round {plan.round} charged nothing")
