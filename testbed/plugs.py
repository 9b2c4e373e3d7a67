"""Stand-ins for smart plugs, written from their makers' documentation. They run on any clock and any broker."""

import json
import math


class Plug:
    """A relay with a timer. Call `tick` often.

    Attributes:
        changes: (time, is on) of the relay.
        timers_s: the timer of each order to switch on.
        is_stuck: whether the relay cannot move.
        ignores_its_timer: whether it stays on when that runs out.
    """

    def __init__(self, name, now_s, publish):
        self.name = name
        self.is_on = self.is_stuck = self.ignores_its_timer = False
        self.changes = []
        self.timers_s = []
        self.toggles_at_s = math.inf
        self._now_s = now_s
        self._publish = publish

    def tick(self):
        if self._now_s() >= self.toggles_at_s - 1e-6:
            self.toggles_at_s = math.inf
            self.move(not self.is_on)

    def press(self):
        self.toggles_at_s = math.inf
        self.move(not self.is_on)

    def switch(self, is_on, timer_s=None):
        if is_on:
            self.timers_s.append(timer_s)
        is_timed = timer_s and not self.ignores_its_timer and not (self.is_stuck and self.is_on != is_on)
        self.toggles_at_s = self._now_s() + timer_s if is_timed else math.inf
        self.move(is_on)

    def move(self, is_on):
        has_changed = is_on != self.is_on and not self.is_stuck
        if has_changed:
            self.is_on = is_on
            self.changes.append((self._now_s(), is_on))
        self.report(has_changed)

    def say(self, topic, content):
        self._publish(topic, content if isinstance(content, str) else json.dumps(content))


class Tasmota(Plug):
    """With `options`, it has SetOption4 and SetOption26."""

    pulse_time = 0
    power_on_state = 0
    options = False

    @property
    def flag(self):
        return f"tasmota:{self.name}"

    @property
    def listens_on(self):
        return f"cmnd/{self.name}/#"

    def hear(self, topic, payload):
        command = topic.rpartition("/")[2].upper()
        if command == "PULSETIME":
            self.pulse_time = int(payload or self.pulse_time)
            self._answer(command, {"PulseTime1": {"Set": self.pulse_time, "Remaining": 0}})
        elif command == "POWERONSTATE":
            self._answer(command, {"PowerOnState": self.power_on_state})
        elif command == "POWER" and payload:
            is_pulsed = (payload == "ON") != (self.power_on_state == 5)
            timer_s = self.pulse_time / 10 if self.pulse_time <= 111 else self.pulse_time - 100
            self.switch(payload == "ON", timer_s if is_pulsed else None)
        elif command == "POWER":
            self.report(False)

    def report(self, _):
        key, state = "POWER1" if self.options else "POWER", "ON" if self.is_on else "OFF"
        self._answer(key, {key: state})
        self.say(f"stat/{self.name}/{key}", state)

    def _answer(self, command, content):
        self.say(f"stat/{self.name}/{command if self.options else 'RESULT'}", content)


class Shelly(Plug):
    sends_events = restarts_its_timer = True
    initial_state = "off"

    @property
    def flag(self):
        return f"shelly:{self.name}"

    @property
    def listens_on(self):
        return f"{self.name}/rpc"

    def hear(self, _, payload):
        call = json.loads(payload)
        result = {
            "Switch.Set": {"was_on": self.is_on},
            "Switch.GetStatus": {"id": 0, "output": self.is_on},
            "Switch.GetConfig": {"id": 0, "initial_state": self.initial_state, "auto_on": False},
        }[call["method"]]
        self.say(f"{call['src']}/rpc", {"id": call["id"], "dst": call["src"], "result": result})
        if call["method"] == "Switch.Set" and (self.restarts_its_timer or not (self.is_on and call["params"]["on"])):
            self.switch(call["params"]["on"], call["params"].get("toggle_after"))

    def report(self, has_changed):
        if has_changed and self.sends_events:
            status = {"ts": self._now_s(), "switch:0": {"id": 0, "output": self.is_on}}
            self.say(f"{self.name}/events/rpc", {"method": "NotifyStatus", "params": status})


class Zigbee2Mqtt(Plug):
    """A plug that takes `on_time`. Like the real bridge, it does not answer a renewal, and echoes an OFF."""

    @property
    def flag(self):
        return f"zigbee2mqtt:{self.name}"

    @property
    def listens_on(self):
        return f"zigbee2mqtt/{self.name}/+"

    def hear(self, topic, payload):
        wanted = json.loads(payload)
        if topic.endswith("/set"):
            self.switch(wanted["state"] == "ON", wanted.get("on_time"))
        if wanted["state"] == "OFF":
            self.say(f"zigbee2mqtt/{self.name}", {"state": "OFF"})
        if topic.endswith("/get"):
            self.report(True)

    def report(self, has_changed):
        if has_changed:
            self.say(f"zigbee2mqtt/{self.name}", {"state": "ON" if self.is_on else "OFF", "linkquality": 90})


KINDS = (Tasmota, Shelly, Zigbee2Mqtt)
