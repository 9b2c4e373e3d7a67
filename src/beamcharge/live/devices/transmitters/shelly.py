"""Switch 0 of a Shelly of the second generation or later, by RPC over MQTT. `toggle_after` is its timer."""

import json
from typing import Any

from beamcharge.live.devices.hardware import Beam, Remark
from beamcharge.live.devices.mqtt import MqttLink
from beamcharge.live.devices.transmitters.remote import Remote, json_object


class Shelly(Remote):
    """Its calls are numbered, so an answer from before it was last told to change is known for old."""

    def __init__(self, link: MqttLink, prefix: str, source: str) -> None:
        super().__init__(link)
        self.answers_on = f"{source}/rpc"
        self._prefix = prefix
        self._source = source
        self._num_sent = 0
        self._first_valid = 1
        self._was_set_on = False
        self._config: dict[str, Any] = {}
        link.listen(self.answers_on, self._hear_answer)
        link.listen(f"{prefix}/events/rpc", self._hear_event, is_optional=True)

    def remarks(self) -> list[Remark]:
        """Return what `--check` should say of it."""
        found = super().remarks()
        if self._config.get("auto_on"):
            found.append(Remark("it switches itself on: turn its auto_on off", is_fault=True))
        if (initial := self._config.get("initial_state", "off")) != "off":
            text = f"its initial_state is {initial!r}, so it may come on after a power cut. Set that to 'off'"
            found.append(Remark(text, is_fault=initial == "on"))
        return found

    def _send_on(self, beam: Beam) -> None:
        self._set(on=True, toggle_after=max(round(beam.duration_s, 1), 0.1))

    def _send_off(self) -> None:
        self._set(on=False)  # with a timer, it would toggle back on

    def _ask(self) -> None:
        if not self._config:
            self._call("Switch.GetConfig")
        self._call("Switch.GetStatus")

    def _set(self, on: bool, **timer: float) -> None:
        if on or self._was_set_on:
            self._first_valid = self._num_sent + 1
        self._was_set_on = on
        self._call("Switch.Set", on=on, **timer)

    def _call(self, method: str, **parameters: float) -> None:
        self._num_sent += 1
        call = {"id": self._num_sent, "src": self._source, "method": method, "params": {"id": 0, **parameters}}
        self._link.publish(f"{self._prefix}/rpc", json.dumps(call))

    def _hear_answer(self, payload: bytes, _: float) -> None:
        answer = json_object(payload)
        if answer.get("id") not in range(self._first_valid, self._num_sent + 1):
            return
        match answer.get("result"):
            case {"output": bool(is_on)}:
                self._hear(is_on)
            case {"initial_state": _}:
                self._config = answer["result"]
            case {"was_on": bool(was_on)} if was_on == self._was_set_on:
                self._hear(was_on)
            case dict():  # it has taken an order, which does not show that the relay has moved
                self._call("Switch.GetStatus")
            case _ if self._wants_on and answer["id"] == self._first_valid:
                self._failure = f"it answered {json.dumps(answer.get('error'))}"
                self.switch_off()  # an earlier request may still have it on

    def _hear_event(self, payload: bytes, _: float) -> None:
        match json_object(payload):
            case {"params": {"switch:0": {"output": bool(is_on)}}}:
                self._hear(is_on)
