"""Mounts on smart plugs, on a simulated clock. All of `run` is real but for the broker's socket and the plugs."""

import heapq
import itertools
import math
import re
import time
from functools import partial

from paho.mqtt.client import topic_matches_sub

import beamcharge as bc
from beamcharge.campaign.campaign import database_of
from beamcharge.live.devices.broker import Arrival
from beamcharge.live.devices.mqtt import MqttLink
from beamcharge.live.devices.wiring import Devices, wired
from beamcharge.live.run import Run
from beamcharge.live.safety.hold import Hold

HOLD = "beamcharge/site/hold"
STEP_S = 0.5
SITE = bc.Site(
    charger={"mounts": [[0, 0, 0], [4, 0, 0]], "num_antennas": 1, "num_code_words": 1, "height_m": 1},
    round={"deadline_s": 120},
    # Each gives 0.1 W/m2 at the most in this zone, so the two must take turns.
    area={"zones": [{"outline": [[1.8, -0.2], [2.2, -0.2], [2.2, 0.2], [1.8, 0.2]], "limit_w_m2": 0.14}]},
    sensors={"sensitivity_dbm": -12},
)
SENSORS = {"id": ["a", "b"], "x": [-1, 5], "y": [0, 0], "z": [1, 1], "drain_w": [6e-4] * 2, "battery_pct": [30] * 2}


class Network:
    """A broker, a clock and the plugs.

    Attributes:
        delay_s: returns the time that a message takes. Messages between two parties keep their order.
        num_copies: returns how often a plug's message arrives.
        deaf: the plugs that are out of touch.
        heard_on_after: for each plug, how often its relay had moved when it sent the last "on" that has arrived.
        after_step: is called with the length of each stretch of time.
    """

    def __init__(self, kinds):
        self.time_s = float(math.floor(time.time()))
        self.is_up = True
        self.num_connections = 1
        self.delay_s = lambda: 0.05
        self.num_copies = lambda: 1
        self.deaf = set()
        self.heard_on_after = {}
        self.after_step = lambda _: None
        self.link = None
        self.plugs = [self._plug(kind, f"plug{number}") for number, kind in enumerate(kinds)]
        self._retained = {}
        self._in_flight = []
        self._order = itertools.count()
        self._latest_s = {}

    def _plug(self, kind, name):
        def deliver(topic, payload, num_changes):
            if self.link and re.search(r'\bON\b|"output": true', payload):
                self.heard_on_after[plug] = num_changes
            self.to_us(topic, payload)

        def publish(topic, payload):
            for _ in range(self.num_copies()):
                self._send(plug, "up", partial(deliver, topic, payload, len(plug.changes)))

        plug = kind(name, lambda: self.time_s, publish)
        return plug

    def to_plugs(self, topic, payload):
        for plug in self.plugs:
            if topic_matches_sub(plug.listens_on, topic):
                self._send(plug, "down", lambda plug=plug: plug.hear(topic, payload))

    def to_us(self, topic, payload, is_retained=False):
        if self.link and self.is_up:
            self.link._queue(Arrival(topic, payload.encode(), is_retained, self.time_s))

    def hold(self, is_on):
        """Publish it, retained."""
        self._retained[HOLD] = "ON" if is_on else "OFF"
        self.to_us(HOLD, self._retained[HOLD])

    def recall(self, topic):
        if topic in self._retained:
            self.to_us(topic, self._retained[topic], is_retained=True)

    def set_up(self, is_up):
        was_up, self.is_up = self.is_up, is_up
        if not is_up:
            self._in_flight.clear()
        elif not was_up:
            self.num_connections += 1
            self.recall(HOLD)

    def step(self, most_s):
        """Let time pass until the next message or timer, or for so long."""
        events_s = [plug.toggles_at_s for plug in self.plugs] + [each[0] for each in self._in_flight[:1]]
        seconds = max(min(self.time_s + most_s, *events_s) - self.time_s, 0)
        self.time_s += seconds
        self.after_step(seconds)
        for plug in self.plugs:
            plug.tick()
        while self._in_flight and self._in_flight[0][0] <= self.time_s + 1e-6:
            heapq.heappop(self._in_flight)[2]()

    def let_pass(self, seconds):
        until_s = self.time_s + seconds
        while self.time_s < until_s - 1e-6:
            self.step(min(until_s - self.time_s, STEP_S))

    def _send(self, plug, way, deliver):
        if self.is_up and plug not in self.deaf:
            due_s = self._latest_s[plug, way] = max(self.time_s + self.delay_s(), self._latest_s.get((plug, way), 0))
            heapq.heappush(self._in_flight, (due_s, next(self._order), deliver))


class SimulatedLink(MqttLink):
    """One process's link to a `Network`."""

    is_simulated = True

    def __init__(self, network):
        super().__init__("mqtt://127.0.0.1")  # it is never connected
        self._network = network
        self._epoch_s = 0.0
        network.link = self

    is_up = property(lambda self: self._network.is_up)
    num_connections = property(lambda self: self._network.num_connections)

    def now_s(self):
        return self._network.time_s

    def start_clock_after(self, time_s):
        pass

    def host_ahead_s(self):
        return 0.0

    def publish(self, topic, payload):
        self._network.to_plugs(topic, payload)

    def recall(self, topic):
        self._network.recall(topic)

    def faults(self):
        return {} if self.is_up else {"broker": "the broker is gone"}

    def wait(self, wait_s):
        if self._inbox.empty():
            self._network.step(min(wait_s, STEP_S))
        while not self._inbox.empty():
            self._pass_on(self._inbox.get_nowait())


def started(network, campaign, sensors, on_change=lambda _: None, files=None):
    """Return a new process's run."""
    link = SimulatedLink(network)
    fleet = wired(Devices("site", "simulated", transmitters=[plug.flag for plug in network.plugs]), link).fleet
    hold = Hold(database_of(campaign).path)
    hold.follow(link, HOLD)
    network.recall(HOLD)
    return Run(campaign, sensors, link, fleet, on_change=on_change, hold=hold, files=files)
