"""What keeps a robot from working, and how long that is sat out before the robot is given up."""

from typing import NamedTuple

from beamcharge.live.devices.hardware import Halt, RobotStatus
from beamcharge.live.params import DRIVING, PATIENCE
from beamcharge.live.status.alarms import AlarmKind

HALTS_IN_WORDS = {
    Halt.EMERGENCY_STOP: "is in an emergency stop",
    Halt.FIELD_VIOLATION: "has something in its protective field",
    Halt.FATAL_ERROR: "reports a fatal error",
    Halt.MANUAL_MODE: "is in manual mode",
    Halt.PAUSED: "is paused",
    Halt.NOT_LOCALISED: "does not know where it is",
    Halt.WRONG_MAP: "is on another map",
}

_PASSING = {Halt.FIELD_VIOLATION, Halt.PAUSED}


class Trouble(NamedTuple):
    """The alarm to raise after `patience_s`, and words that follow the robot's name."""

    alarm: AlarmKind
    text: str
    patience_s: float = 0.0


def trouble_of(status: RobotStatus, is_out: bool, awake_s: float, before: Trouble | None) -> Trouble | None:
    """Return what is wrong with a robot, if anything is.

    Args:
        awake_s: how long we have been asking for news: since it left its dock, or since the process began.
        before: what was wrong with it last time.
    """
    detail = f": {status.detail[:200]}" if status.detail else ""
    is_pressed = is_out and awake_s > PATIENCE.silent_s
    if status.age_s > (PATIENCE.silent_s if is_pressed else PATIENCE.silent_at_rest_s):
        # One that has not been asked for long, as at the start of a run, gets the time to answer.
        return Trouble(AlarmKind.ROBOT_LOST, f"is offline{detail}", PATIENCE.silent_s * (awake_s <= PATIENCE.silent_s))
    halts = status.halts if status.pose else status.halts | {Halt.NOT_LOCALISED}
    if halts:
        text = " and ".join(HALTS_IN_WORDS[halt] for halt in Halt if halt in halts)
        return Trouble(AlarmKind.ROBOT_HALTED, text + detail, PATIENCE.halted_s if halts <= _PASSING else 0.0)
    was_flat = before is not None and before.alarm is AlarmKind.ROBOT_BATTERY
    least_share = DRIVING.rejoin_above if was_flat else DRIVING.leave_above
    if not is_out and status.battery_share is not None and status.battery_share < least_share:
        text = f"has too little charge to leave its dock: its own battery is at {status.battery_share:.0%}"
        return Trouble(AlarmKind.ROBOT_BATTERY, text)
    return None
