"""Smart plugs, each in the messages that its makers document. A plug has one beam, and ignores the weights."""

import json
import math

from beamcharge.live.devices.hardware import OWN_LEASE, Beam, Remark
from beamcharge.live.devices.mqtt import MqttLink
from beamcharge.live.devices.transmitters.remote import Remote, json_object

_MOST_TENTHS = 111  # Tasmota's PulseTime counts tenths of a second up to here, and from there seconds plus 100
_STATES = {"ON": True, "OFF": False}


class Tasmota(Remote):
    """The first relay of a Tasmota device, with the usual topics. `PulseTime` is its timer."""

    def __init__(self, link: MqttLink, topic: str) -> None:
        super().__init__(link)
        self.answers_on = f"stat/{topic}/RESULT"
        self._power_topic = f"cmnd/{topic}/POWER"
        self._timer_topic = f"cmnd/{topic}/PulseTime"
        self._has_timer = False
        link.listen(self.answers_on, self._hear_result)
        link.listen(f"stat/{topic}/POWER", self._hear_power, is_optional=True)

    def remarks(self) -> list[Remark]:
        """Return what `--check` should say of it."""
        lacks_timer = Remark("it has not confirmed PulseTime, which is what switches it off after a crash", True)
        return super().remarks() or ([] if self._has_timer else [lacks_timer])

    def _send_on(self, beam: Beam) -> None:
        if self._timer_topic in self._link.faults():
            self._end("the broker denies setting its timer")
            return
        self._set_timer(beam.duration_s)
        self._link.publish(self._power_topic, "ON")

    def _send_off(self) -> None:
        self._link.publish(self._power_topic, "OFF")
        if self._beam is None:  # this shows a denial before any beam, and limits a press of its button too
            self._set_timer(OWN_LEASE.longest_s)

    def _set_timer(self, seconds: float) -> None:
        tenths = max(math.ceil(10 * seconds - 1e-6), 1)  # zero would turn the timer off
        self._link.publish(self._timer_topic, str(tenths if tenths <= _MOST_TENTHS else math.ceil(tenths / 10) + 100))

    def _hear_result(self, payload: bytes, _: float) -> None:
        result = json_object(payload)
        self._has_timer |= any(key.startswith("PulseTime") for key in result)
        if (state := str(result.get("POWER", result.get("POWER1")))) in _STATES:
            self._hear(_STATES[state])

    def _hear_power(self, payload: bytes, _: float) -> None:
        if (state := payload.decode()) in _STATES:
            self._hear(_STATES[state])


class Shelly(Remote):
    """Switch 0 of a Shelly of the second generation or later, by RPC over MQTT. `toggle_after` is its timer."""

    def __init__(self, link: MqttLink, prefix: str, source: str) -> None:
        super().__init__(link)
        self.answers_on = f"{source}/rpc"
        self._prefix = prefix
        self._source = source
        self._num_sent = 0
        self._first_of_its_kind = 1
        link.listen(self.answers_on, self._hear_answer)
        link.listen(f"{prefix}/events/rpc", self._hear_event, is_optional=True)

    def _send_on(self, beam: Beam) -> None:
        self._call(on=True, toggle_after=max(round(beam.duration_s, 1), 0.1))
        self._first_of_its_kind = self._num_sent + 1

    def _send_off(self) -> None:
        self._call(on=False)  # with a timer, it would toggle back on

    def _call(self, **parameters: float) -> None:
        self._num_sent += 1
        call = {"id": self._num_sent, "src": self._source, "method": "Switch.Set", "params": {"id": 0, **parameters}}
        self._link.publish(f"{self._prefix}/rpc", json.dumps(call))

    def _hear_answer(self, payload: bytes, _: float) -> None:
        answer = json_object(payload)
        # Any of the calls to switch off since the last beam will do, but only the latest call to switch on.
        first = self._num_sent if self._wants_on else self._first_of_its_kind
        if answer.get("id") not in range(first, self._num_sent + 1):
            return
        if "result" in answer:
            self._hear(self._wants_on)
        elif self._wants_on:
            self._failure = f"it answered {json.dumps(answer.get('error'))}"
            self.switch_off()  # an earlier request may still have it on

    def _hear_event(self, payload: bytes, _: float) -> None:
        parameters = json_object(payload).get("params")
        switch = parameters.get("switch:0") if isinstance(parameters, dict) else None
        if isinstance(switch, dict) and isinstance(switch.get("output"), bool):
            self._hear(switch["output"])


class Zigbee2Mqtt(Remote):
    """A plug behind Zigbee2MQTT. `on_time` is its timer, if its firmware has one."""

    def __init__(self, link: MqttLink, topic: str) -> None:
        super().__init__(link)
        self.answers_on = topic
        link.listen(topic, self._hear_state)

    def remarks(self) -> list[Remark]:
        """Return what `--check` should say of it."""
        how = f'with the transmitter unplugged, send {{"state": "ON", "on_time": 5}} to {self.answers_on}/set'
        return [*super().remarks(), Remark(f"some Zigbee plugs ignore their timer. Try yours: {how}")]

    def _send_on(self, beam: Beam) -> None:
        # Some plugs want both times.
        self._set(state="ON", on_time=max(math.ceil(beam.duration_s - 1e-6), 1), off_wait_time=0)

    def _send_off(self) -> None:
        self._set(state="OFF")

    def _set(self, **values: object) -> None:
        self._link.publish(f"{self.answers_on}/set", json.dumps(values))

    def _hear_state(self, payload: bytes, _: float) -> None:
        if (state := str(json_object(payload).get("state"))) in _STATES:
            self._hear(_STATES[state])
