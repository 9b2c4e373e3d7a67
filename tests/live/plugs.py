"""Stand-ins for smart plugs, written from their makers' documentation."""

import json
import threading
import time

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.live.rig import wait_for


class Plug:
    """A relay with a timer. `changes` are (time, is on), and `timers_s` has the timer of each order to switch on."""

    def __init__(self, rig):
        self.is_on = False
        self.changes = []
        self.timers_s = []
        self._timer = None
        is_ready = threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(self.listens_on)
        self.client.on_subscribe = lambda *_: is_ready.set()
        self.client.on_message = lambda _, __, message: self.hear(message.topic, message.payload.decode())
        self.client.connect("127.0.0.1", rig.port)
        self.client.loop_start()
        rig.devices.append(self)
        wait_for(is_ready.is_set)

    def close(self):
        if self._timer:
            self._timer.cancel()
        self.client.disconnect()
        self.client.loop_stop()

    def switch(self, is_on, timer_s=None):
        if self._timer:
            self._timer.cancel()
        if is_on:
            self.timers_s.append(timer_s)
        if timer_s:
            self._timer = threading.Timer(timer_s, self.switch, [not is_on])
            self._timer.start()
        has_changed, self.is_on = is_on != self.is_on, is_on
        if has_changed:
            self.changes.append((time.time(), is_on))
        self.report(has_changed)

    def say(self, topic, content):
        self.client.publish(topic, content if isinstance(content, str) else json.dumps(content))


class Tasmota(Plug):
    flag = "tasmota:plug"
    listens_on = "cmnd/plug/#"
    watchdog = 0

    def hear(self, topic, payload):
        if topic.lower().endswith("/pulsetime"):
            self.watchdog = int(payload)
            self.say("stat/plug/RESULT", {"PulseTime1": {"Set": self.watchdog, "Remaining": 0}})
        elif topic.lower().endswith("/power"):
            timer_s = self.watchdog / 10 if self.watchdog <= 111 else self.watchdog - 100
            self.switch(payload == "ON", timer_s if payload == "ON" else None)

    def report(self, _):
        self.say("stat/plug/RESULT", {"POWER": "ON" if self.is_on else "OFF"})
        self.say("stat/plug/POWER", "ON" if self.is_on else "OFF")


class Shelly(Plug):
    flag = "shelly:shellyplus1-a1"
    listens_on = "shellyplus1-a1/rpc"

    def hear(self, _, payload):
        call = json.loads(payload)
        assert (call["method"], call["params"]["id"]) == ("Switch.Set", 0)
        self.say(f"{call['src']}/rpc", {"id": call["id"], "dst": call["src"], "result": {"was_on": self.is_on}})
        self.switch(call["params"]["on"], call["params"].get("toggle_after"))

    def report(self, has_changed):
        if has_changed:
            event = {
                "method": "NotifyStatus",
                "params": {"ts": time.time(), "switch:0": {"id": 0, "output": self.is_on}},
            }
            self.say("shellyplus1-a1/events/rpc", event)


class Zigbee2Mqtt(Plug):
    flag = "zigbee2mqtt:hall/plug"
    listens_on = "zigbee2mqtt/hall/plug/set"

    def hear(self, _, payload):
        wanted = json.loads(payload)
        self.switch(wanted["state"] == "ON", wanted.get("on_time"))

    def report(self, _):
        self.say("zigbee2mqtt/hall/plug", {"state": "ON" if self.is_on else "OFF", "linkquality": 90, "voltage": 231})
