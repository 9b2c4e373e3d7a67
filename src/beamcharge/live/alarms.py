"""What is wrong now. An alarm is raised once, and cleared when its cause has gone."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum


class AlarmKind(StrEnum):
    """What an alarm is about. docs/safety.md lists them."""

    BEAM_UNCONFIRMED = "beam_unconfirmed"
    ROBOT_LOST = "robot_lost"
    ROBOT_HALTED = "robot_halted"
    ROBOT_STUCK = "robot_stuck"
    ROBOT_BATTERY = "robot_battery"
    BAD_EDIT = "bad_edit"
    BROKER = "broker"


@dataclass(frozen=True)
class Alarm:
    """One thing that needs a person. Its `subject` is the name of a robot, a file or a topic."""

    kind: AlarmKind
    subject: str
    text: str
    since_s: float


class Alarms:
    """The alarms that stand. Each change is passed to `tell`."""

    def __init__(self, tell: Callable[[str], None], now_s: Callable[[], float]) -> None:
        self._tell = tell
        self._now_s = now_s
        self._standing: dict[tuple[AlarmKind, str], Alarm] = {}

    @property
    def standing(self) -> list[Alarm]:
        """All of them, oldest first."""
        return list(self._standing.values())

    def sound(self, kind: AlarmKind, subject: str, text: str) -> None:
        """Raise an alarm, unless it stands already."""
        if (kind, subject) not in self._standing:
            self._standing[kind, subject] = Alarm(kind, subject, text, self._now_s())
            self._tell(f"ALARM: {text}")

    def clear(self, kind: AlarmKind, subject: str, text: str = "") -> None:
        """Clear an alarm, if it stands. `text` says what is so now."""
        if alarm := self._standing.pop((kind, subject), None):
            self._tell(f"cleared: {text or alarm.text}")
