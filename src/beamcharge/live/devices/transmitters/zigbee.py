"""A plug behind Zigbee2MQTT. Its timer is `on_time` or, on Tuya's plugs, which drop that in silence, `countdown`."""

import json
import math
from collections.abc import Iterator
from typing import Any

from beamcharge.live.devices.hardware import Beam, Remark
from beamcharge.live.devices.mqtt import MqttLink
from beamcharge.live.devices.transmitters.remote import Remote, json_content, json_object
from beamcharge.live.params import GUARD

_STATES = {"ON": True, "OFF": False}
_POWER_ON_KEYS = ("power_on_behavior", "power_outage_memory")
_ECHO_S = GUARD.repeat_s / 2  # so the answer to the next question settles it


class Zigbee2Mqtt(Remote):
    """The bridge's list of devices says which timer a plug has. Without that list, `on_time` is tried.

    The bridge echoes an order to go off as the plug's state, whatever the relay does. So the relay is read with each
    such order, and "off" counts only once it has stood for a moment.
    """

    def __init__(self, link: MqttLink, base: str, name: str) -> None:
        super().__init__(link)
        self.answers_on = f"{base}/{name}"
        self._name = name
        self._is_listed: bool | None = None
        self._exposed: set[str] = set()
        self._may_echo = False
        self._after_a_power_cut: dict[str, Any] = {}
        link.listen(self.answers_on, self._hear_state)
        link.listen(f"{base}/bridge/devices", self._hear_devices, takes_retained=True, is_optional=True)

    def remarks(self) -> list[Remark]:
        """Return what `--check` should say of it."""
        if self._is_listed is False and self._is_on is None:
            return [Remark(f"Zigbee2MQTT lists no device {self._name!r}", is_fault=True)]
        timer = "countdown" if "countdown" in self._exposed else "on_time"
        guess = "" if self._is_listed else ", since bridge/devices could not be read"
        found = [*super().remarks(), Remark(f"its timer is taken to be {timer}{guess}")]
        for key, value in self._after_a_power_cut.items():
            if value != "off":
                text = f"its {key} is {value!r}, so it may come on after a power cut. Set that to 'off'"
                found.append(Remark(text, is_fault=value in ("on", "toggle")))
        return found

    def _send_on(self, beam: Beam) -> None:
        seconds = max(math.ceil(beam.duration_s - 1e-6), 1)
        # Some plugs want both times.
        timer = {"countdown": seconds} if "countdown" in self._exposed else {"on_time": seconds, "off_wait_time": 0}
        self._may_echo = False
        self._publish("set", state="ON", **timer)
        self._ask()  # a request that changes nothing, as a renewal, is not answered

    def _send_off(self) -> None:
        if not self._may_echo:
            self._may_echo, self._said_off_s = True, math.inf
        self._publish("set", state="OFF")
        self._ask()

    def _ask(self) -> None:
        self._publish("get", state="")

    def _publish(self, kind: str, **values: object) -> None:
        self._link.publish(f"{self.answers_on}/{kind}", json.dumps(values))

    def _hear_state(self, payload: bytes, _: float) -> None:
        said = json_object(payload)
        self._after_a_power_cut |= {key: said[key] for key in _POWER_ON_KEYS if said.get(key)}
        is_on = _STATES.get(str(said.get("state")))
        if is_on:
            self._hear(True)
        elif is_on is False and self._may_echo:
            self._hear_what_may_be_an_echo()
        elif is_on is False:
            self._hear(False)

    def _hear_what_may_be_an_echo(self) -> None:
        now_s = self._link.now_s()
        if math.isinf(self._said_off_s):
            self._said_off_s = now_s
            self._ask()  # or the bridge would repeat the echo from its cache
        elif now_s - self._said_off_s >= _ECHO_S:
            self._may_echo = False
            self._hear(False)

    def _hear_devices(self, payload: bytes, _: float) -> None:
        devices = json_content(payload)
        if not isinstance(devices, list):
            raise ValueError("expected a list")
        own = [each for each in devices if isinstance(each, dict) and each.get("friendly_name") == self._name]
        self._is_listed = bool(own)
        exposed = {name for each in own for name in _properties(each.get("definition"))}
        for key in (exposed - self._exposed).intersection(_POWER_ON_KEYS):
            self._publish("get", **{key: ""})
        self._exposed = exposed


def _properties(part: Any) -> Iterator[str]:
    """Yield the names of all that a device's definition exposes."""
    match part:
        case {"exposes": list(parts)} | {"features": list(parts)}:
            for each in parts:
                yield from _properties(each)
        case {"property": str(name)}:
            yield name
