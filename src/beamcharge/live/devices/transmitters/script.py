"""A transmitter behind a script of the user's. docs/devices.md gives its messages."""

import json
import secrets
from collections import deque

from beamcharge.live.devices.hardware import Beam
from beamcharge.live.devices.mqtt import MqttLink
from beamcharge.live.devices.transmitters.remote import Remote, json_object
from beamcharge.live.params import GUARD

_NUM_REMEMBERED = 64


class Script(Remote):
    """Each request has an id, and only the answer to that id confirms it."""

    def __init__(self, link: MqttLink, topic: str) -> None:
        super().__init__(link)
        self.answers_on = f"{topic}/state"
        self._requests_on = f"{topic}/set"
        self._sent: deque[str] = deque(maxlen=_NUM_REMEMBERED)
        self._off_id: str | None = None
        link.listen(self.answers_on, self._hear_answer)

    def _send_on(self, beam: Beam) -> None:
        self._off_id = None
        self._send(beam)

    def _send_off(self) -> None:
        # A repeat keeps its id, so that a slow answer still counts.
        self._off_id = self._off_id or f"off-{secrets.token_hex(6)}"
        last = self._beam
        self._send(Beam(self._off_id, last.code_word if last else 0, last.weights if last else (), 0.0, 0.0))

    def _ask(self) -> None:
        # Its messages have no question, but it answers every request.
        if not self._wants_on or self._link.now_s() > self._ends_s:
            self.switch_off()

    def _send(self, beam: Beam) -> None:
        if beam.id not in self._sent:
            self._sent.append(beam.id)
        request = {
            "id": beam.id,
            "code_word": beam.code_word,
            "weights": [[weight.real, weight.imag] for weight in beam.weights],
            "power_w": beam.power_w,
            "duration_s": beam.duration_s,
        }
        self._link.publish(self._requests_on, json.dumps(request))

    def _hear_answer(self, payload: bytes, _: float) -> None:
        answer = json_object(payload)
        is_on = answer.get("on")
        if not isinstance(is_on, bool):
            raise ValueError("expected on: true or false")
        is_latest = bool(self._sent) and answer.get("id") == self._sent[-1]
        if is_latest and self._wants_on and not is_on:
            has_run_out = self._has_come_on and self._link.now_s() > self._ends_s - GUARD.timed_to_s
            self._end("" if has_run_out else str(answer.get("error") or "it answered that it is off"))
        elif is_latest or (is_on and not self._wants_on and answer.get("id") not in self._sent):
            self._hear(is_on)
