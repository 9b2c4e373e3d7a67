"""A transmitter that is switched by messages, and counts as on or off only when it has said so."""

import json
import math
from abc import ABC, abstractmethod
from typing import Any

from beamcharge.live.devices.hardware import Beam, Remark, TransmitterStatus
from beamcharge.live.devices.mqtt import MqttLink
from beamcharge.live.params import GUARD

_ASK_AGAIN_S = 2.0
_ASK_AT_MOST_EVERY_S = 30.0  # the pause doubles up to this, while a device stays silent


class Remote(ABC):
    """Follows one device. A subclass speaks its dialect, and calls `_hear` with what the device says.

    Attributes:
        answers_on: the topic on which it should answer.
    """

    answers_on: str

    def __init__(self, link: MqttLink) -> None:
        self._link = link
        self._beam: Beam | None = None
        self._wants_on = False
        self._is_on: bool | None = None
        self._failure = ""
        self._ends_s = math.inf
        self._asked_s = -math.inf
        self._pause_s = _ASK_AGAIN_S

    def switch_on(self, beam: Beam) -> None:
        """Ask for a beam, once."""
        self._beam = beam
        self._wants_on = True
        self._is_on = None
        self._failure = ""
        self._ends_s = self._link.now_s() + beam.duration_s
        self._send_on(beam)

    def switch_off(self) -> None:
        """Ask for no beam. That is repeated until it is confirmed."""
        if self._wants_on or self._is_on:
            self._is_on = None
        self._wants_on = False
        self._asked_s = self._link.now_s()
        self._send_off()

    def status(self) -> TransmitterStatus:
        """Return what it has confirmed."""
        now_s = self._link.now_s()
        if self._wants_on and now_s > self._ends_s + GUARD.timed_to_s / 4:
            self.switch_off()  # not all devices say that their timer has run out
        elif self._is_on is None and not self._wants_on and now_s - self._asked_s >= self._pause_s:
            self._pause_s = min(2 * self._pause_s, _ASK_AT_MOST_EVERY_S)
            self.switch_off()
        return TransmitterStatus(self._is_on, self._beam.id if self._beam else None, self._failure)

    def remarks(self) -> list[Remark]:
        """Return what `--check` should say of it."""
        if self._is_on is None:
            return [
                Remark(f"nothing has come on {self.answers_on}: is it on, and may this user read that topic?", True)
            ]
        return []

    @abstractmethod
    def _send_on(self, beam: Beam) -> None:
        """Switch it on, with its own timer set."""

    @abstractmethod
    def _send_off(self) -> None:
        """Switch it off."""

    def _hear(self, is_on: bool) -> None:
        """Take in a state that may be older than the latest request."""
        self._pause_s = _ASK_AGAIN_S
        if is_on:
            self._is_on = True
        elif not self._wants_on:
            self._is_on = False
        elif self._is_on:
            self._end("it went off by itself")

    def _end(self, failure: str) -> None:
        """Note that the beam which was asked for is off. At the end of its time, that is no failure."""
        is_early = self._is_on is None or self._link.now_s() < self._ends_s - GUARD.timed_to_s
        self._failure = failure if is_early else ""
        self._wants_on = False
        self._is_on = False


def json_object(payload: bytes) -> dict[str, Any]:
    """Return a message's object, or raise ValueError."""
    try:
        content = json.loads(payload)
    except RecursionError:
        content = None
    if not isinstance(content, dict):
        raise ValueError("expected a JSON object")
    return content
