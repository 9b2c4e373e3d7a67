"""A transmitter that is switched by messages. What it last said holds only for a while, and is asked for again."""

import json
import math
from abc import ABC, abstractmethod
from typing import Any

from beamcharge.live.devices.hardware import Beam, Remark, TransmitterStatus
from beamcharge.live.devices.mqtt import MqttLink
from beamcharge.live.params import GUARD


class Remote(ABC):
    """Follows one device. A subclass speaks its dialect, and calls `_hear` with what the device says.

    Nothing here decides to switch: that is for `Switch`. So reading the status never switches anything on.

    Attributes:
        answers_on: the topic on which it should answer.
    """

    answers_on: str

    def __init__(self, link: MqttLink) -> None:
        self._link = link
        self._num_connections = 0
        self._beam: Beam | None = None
        self._wants_on = False
        self._is_on: bool | None = None
        self._failure = ""
        self._heard_s = self._asked_s = -math.inf
        # Of the requests since it was last told to go off:
        self._has_come_on = False
        self._first_ends_s = self._ends_s = math.inf
        self._said_off_s = math.inf  # when it first said an "off" that is still in doubt

    def switch_on(self, beam: Beam) -> None:
        """Ask for a beam, once."""
        self._ends_s = self._link.now_s() + beam.duration_s
        if not self._wants_on:
            self._first_ends_s = self._ends_s
            self._has_come_on = False
            self._said_off_s = math.inf
        self._beam = beam
        self._wants_on = True
        self._is_on = None
        self._failure = ""
        self._asked_s = self._link.now_s()  # a request is answered too
        self._send_on(beam)

    def switch_off(self) -> None:
        """Ask for no beam, once."""
        if self._wants_on:
            self._is_on = None
        self._wants_on = False
        self._send_off()

    def status(self) -> TransmitterStatus:
        """Return what it has lately said on this connection, and ask it if that is due."""
        link = self._link
        now_s = link.now_s()
        if link.num_connections != self._num_connections or not link.is_up:
            self._num_connections = link.num_connections
            self._heard_s = self._asked_s = -math.inf
        # Not every device says that its timer has run out.
        is_past_its_end = self._wants_on and now_s > self._ends_s + GUARD.timed_to_s / 4
        if now_s - self._heard_s > GUARD.unheard_s or (is_past_its_end and self._heard_s < self._ends_s):
            self._is_on = None

        is_in_doubt = is_past_its_end or 0 <= now_s - self._said_off_s < GUARD.answer_s
        pause_s = GUARD.repeat_s if is_in_doubt else GUARD.ask_every_s
        if link.is_up and now_s - self._asked_s > pause_s:
            self._asked_s = now_s
            self._ask()
        return TransmitterStatus(self._is_on, self._beam.id if self._beam else None, self._failure)

    def remarks(self) -> list[Remark]:
        """Return what `--check` should say of it."""
        if self._is_on is None:
            text = f"nothing has come on {self.answers_on}: has it power, is that its topic, and may this user read it?"
            return [Remark(text, is_fault=True)]
        return []

    @abstractmethod
    def _send_on(self, beam: Beam) -> None:
        """Switch it on, with its own timer set."""

    @abstractmethod
    def _send_off(self) -> None:
        """Switch it off."""

    @abstractmethod
    def _ask(self) -> None:
        """Have it say its state, by a message that cannot switch it on."""

    def _hear(self, is_on: bool) -> None:
        """Take in a state. It may be late, or come twice, so one "off" in the middle of a beam is only a doubt."""
        now_s = self._heard_s = self._link.now_s()
        if is_on or not self._wants_on:
            self._is_on = is_on
            self._has_come_on |= is_on
            self._said_off_s = math.inf
        elif self._has_come_on:
            self._is_on = None
            self._said_off_s = min(self._said_off_s, now_s)
            # On some devices, a renewal may not restart the timer.
            if now_s > self._ends_s - GUARD.timed_to_s or abs(now_s - self._first_ends_s) < GUARD.timed_to_s:
                self._end("")
            elif now_s - self._said_off_s >= GUARD.repeat_s:
                self._end("it went off by itself")

    def _end(self, failure: str) -> None:
        """Note that the beam which was asked for is off, and why if that is a failure."""
        self._failure = failure
        self._wants_on = False
        self._is_on = False
        self._heard_s = self._link.now_s()
        self._asked_s = -math.inf
        self._said_off_s = math.inf


def json_content(payload: bytes) -> Any:
    """Return what a message holds, or raise ValueError."""
    try:
        return json.loads(payload)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def json_object(payload: bytes) -> dict[str, Any]:
    """Return a message's object, or raise ValueError."""
    content = json_content(payload)
    if not isinstance(content, dict):
        raise ValueError("expected a JSON object")
    return content
