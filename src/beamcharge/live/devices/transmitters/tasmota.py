"""The first relay of a Tasmota device, with the usual topics. `PulseTime` is its timer."""

import math
from contextlib import suppress

from beamcharge.live.devices.hardware import Beam, Remark
from beamcharge.live.devices.mqtt import MqttLink
from beamcharge.live.devices.transmitters.remote import Remote, json_object

_MOST_TENTHS = 111  # PulseTime counts tenths of a second up to here, and from there seconds plus 100
_STATES = {"ON": True, "OFF": False}
_STAYS_OFF, _AS_BEFORE, _INVERTED = 0, 3, 5  # values of PowerOnState
_MEND_POWER_ON = "Send it the command PowerOnState 0"
_IS_INVERTED = f"its PowerOnState is 5, which makes its timer switch it on. {_MEND_POWER_ON}"


class Tasmota(Remote):
    """A command with no value only asks. The timer is left set, so it limits a press of the button too."""

    def __init__(self, link: MqttLink, topic: str) -> None:
        super().__init__(link)
        self.answers_on = f"stat/{topic}/RESULT"
        self._commands = f"cmnd/{topic}"
        self._has_timer = False
        self._may_have_started_a_pulse = False
        self._power_on_state: int | None = None
        link.listen(self.answers_on, self._hear_result)
        # SetOption4 sends each answer to its command's own topic, and SetOption26 numbers the relay.
        for command in ("POWER", "POWER1", "PULSETIME", "POWERONSTATE"):
            link.listen(f"stat/{topic}/{command}", self._hear_result, is_optional=True)
        link.may_be_denied(f"{self._commands}/PowerOnState")

    def remarks(self) -> list[Remark]:
        """Return what `--check` should say of it."""
        if silent := super().remarks():
            return silent
        found = []
        if not self._has_timer:
            found.append(Remark("it has not confirmed PulseTime, which is what switches it off after a crash", True))
        state = self._power_on_state
        if state is None:
            found.append(Remark("its PowerOnState could not be read. It should be 0"))
        elif state == _INVERTED:
            found.append(Remark(_IS_INVERTED, is_fault=True))
        elif state != _STAYS_OFF:
            text = f"its PowerOnState is {state}, so it may come on after a power cut. {_MEND_POWER_ON}"
            found.append(Remark(text, is_fault=state != _AS_BEFORE))
        return found

    def _send_on(self, beam: Beam) -> None:
        if f"{self._commands}/PulseTime" in self._link.faults():
            self._end("the broker denies setting its timer")
        elif self._power_on_state == _INVERTED:
            self._end(_IS_INVERTED)
        else:
            tenths = max(math.ceil(10 * beam.duration_s - 1e-6), 1)  # zero would turn the timer off
            self._command("PulseTime", tenths if tenths <= _MOST_TENTHS else math.ceil(tenths / 10) + 100)
            self._command("POWER", "ON")

    def _send_off(self) -> None:
        if self._power_on_state == _INVERTED:
            self._command("PulseTime", 0)
        self._command("POWER", "OFF")
        self._may_have_started_a_pulse = self._power_on_state is None

    def _ask(self) -> None:
        # Its settings are asked for first, so that they are known before its state is acted on.
        if self._power_on_state != _STAYS_OFF and not self._wants_on:
            self._command("PowerOnState")
        if not self._has_timer:
            self._command("PulseTime")
        self._command("POWER")

    def _command(self, name: str, value: object = "") -> None:
        self._link.publish(f"{self._commands}/{name}", str(value))

    def _hear_result(self, payload: bytes, _: float) -> None:
        result = json_object(payload) if payload.startswith(b"{") else {"POWER": payload.decode()}
        self._has_timer |= any(key.startswith("PulseTime") for key in result)
        with suppress(KeyError, TypeError, OverflowError):
            self._power_on_state = int(result["PowerOnState"])
        if self._power_on_state == _INVERTED and self._may_have_started_a_pulse:
            self._send_off()
        if (state := str(result.get("POWER", result.get("POWER1")))) in _STATES:
            self._hear(_STATES[state])
