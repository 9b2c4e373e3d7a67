"""A stand-in for a broker, its robots and the sensors. It speaks the same messages, on a clock of its own."""

import json
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.campaign.campaign import Campaign, database_of, in_the_frame_of
from beamcharge.files.logs.messages import Message
from beamcharge.live.journal import Journal
from beamcharge.live.vda5050 import ENDED, Channel
from beamcharge.simulation.gauges import gauged
from beamcharge.simulation.rehearsal import hidden_conditions
from beamcharge.simulation.scenario import Scenario
from beamcharge.simulation.world import World
from beamcharge.site.motion import Drive
from beamcharge.site.sensors import Sensors

TELEMETRY_TOPIC = "sensors"
_REPORT_EVERY_S = 60.0
_GAUGE_STEP = 0.005  # of the capacity
_LOST_SHARE = 0.05
_BLOCKED_AT = 0.8  # of the last straight


@dataclass(frozen=True)
class Faults:
    """A factor on the time of every leg, and the chance that a stop cannot be reached."""

    pace: float = 1.0
    blocked_share: float = 0.0


@dataclass
class Vehicle:
    """Follows the released nodes of its order, and plays their beams."""

    channel: Channel
    drive: Drive
    pose: list[float]
    blocked_share: float
    rng: np.random.Generator
    order: dict[str, Any] = field(default_factory=lambda: {"orderId": "", "orderUpdateId": 0})
    nodes: list[dict[str, Any]] = field(default_factory=list)
    last_sequence: int = 0
    statuses: dict[str, str] = field(default_factory=dict)
    beams: list[dict[str, Any]] = field(default_factory=list)
    track: Floats | None = None
    busy_until_s: float = math.inf

    @property
    def code_word(self) -> int | None:
        """The beam that is on."""
        is_on = self.beams and self.statuses[self.beams[0]["actionId"]] == "RUNNING"
        return _parameter(self.beams[0], "codeWord") if is_on else None

    def take(self, kind: str, body: dict[str, Any], now_s: float) -> None:
        """Take an order or an instant action."""
        self._move(now_s)
        if kind == "order" and (body["orderId"], body["orderUpdateId"]) != (
            self.order["orderId"],
            self.order["orderUpdateId"],
        ):
            if body["orderId"] != self.order["orderId"]:
                self.last_sequence = 0
            self.order = body
            self.nodes = body["nodes"][1:]
            self.statuses = {action["actionId"]: "WAITING" for node in self.nodes for action in node["actions"]}
            self.go_on(now_s)
        elif kind == "instantActions" and body["actions"][0]["actionType"] == "cancelOrder":
            self.statuses = {name: status if status in ENDED else "FAILED" for name, status in self.statuses.items()}
            self.statuses[body["actions"][0]["actionId"]] = "FINISHED"
            self.nodes = []
            self.beams = []
            self.track = None
            self.busy_until_s = math.inf

    def go_on(self, now_s: float) -> None:
        """End the present step, and begin the next."""
        self._move(now_s)
        if self.track is not None:
            node = self.nodes.pop(0)
            self.last_sequence = node["sequenceId"]
            self.beams = list(node["actions"])
            self.track = None
        elif self.code_word is not None:
            self.statuses[self.beams.pop(0)["actionId"]] = "FINISHED"
        self.busy_until_s = math.inf
        if self.beams:
            self.statuses[self.beams[0]["actionId"]] = "RUNNING"
            self.busy_until_s = now_s + _parameter(self.beams[0], "duration")
        elif self.nodes and self.nodes[0]["released"]:
            self._set_out(self.nodes[0], now_s)

    def state(self, now_s: float) -> Message:
        """Return its state message."""
        self._move(now_s)
        body = {
            "orderId": self.order["orderId"],
            "orderUpdateId": self.order["orderUpdateId"],
            "lastNodeId": "",
            "lastNodeSequenceId": self.last_sequence,
            "driving": self.track is not None,
            "operatingMode": "AUTOMATIC",
            "nodeStates": [{key: node[key] for key in ("nodeId", "sequenceId", "released")} for node in self.nodes],
            "edgeStates": [],
            "actionStates": [{"actionId": name, "actionStatus": status} for name, status in self.statuses.items()],
            "agvPosition": dict(
                zip(("x", "y", "theta"), self.pose), mapId=self.channel.map_id, positionInitialized=True
            ),
            "batteryState": {"batteryCharge": 100, "charging": False},
            "errors": [],
            "safetyState": {"eStop": "NONE", "fieldViolation": False},
        }
        topic, text = self.channel.message("state", body, now_s)
        return Message(topic, text.encode(), now_s)

    def _set_out(self, node: dict[str, Any], now_s: float) -> None:
        goal = node["nodePosition"]
        start = np.array(self.pose[:2])
        end = np.array([goal["x"], goal["y"]])
        bearing_rad = math.atan2(*(end - start)[::-1]) if self.drive.turns_on_the_spot else self.pose[2]
        is_blocked = bool(node["actions"]) and math.dist(start, end) > 0.1 and self.rng.random() < self.blocked_share
        if is_blocked:
            end = start + _BLOCKED_AT * (end - start)
        self.track = self.drive.track([start, end], self.pose[2], goal.get("theta", bearing_rad))
        self.track[:, 0] += now_s
        self.track[:, 3] = np.unwrap(self.track[:, 3])
        self.busy_until_s = (
            math.inf if is_blocked else self.track[-1, 0] + (self.drive.settle_s if node["actions"] else 0)
        )

    def _move(self, now_s: float) -> None:
        if self.track is not None:
            x_m, y_m, heading_rad = (float(np.interp(now_s, self.track[:, 0], column)) for column in self.track.T[1:])
            self.pose = [x_m, y_m, math.remainder(heading_rad, math.tau)]


class SimulatedLink:
    """A world's robots and sensors. The sensors report their levels once a minute, in steps, unless they are empty."""

    is_simulated = True
    is_connected = True

    def __init__(self, world: World, channels: Sequence[Channel], now_s: float, seed: int, faults: Faults) -> None:
        scene = world.scene
        self._world = world
        self._now_s = now_s
        self._rng = np.random.default_rng([seed, 2])
        self._reports_at_s = now_s + 1
        self._outbox: list[Message] = []
        self._beams: dict[int, tuple[Any, Floats]] = {}
        drive = scene.motion.drive.slowed(faults.pace)
        self.batteries = world.true_batteries
        self.level_j = world.true_batteries.start_j.copy()
        self.downtime_s = np.zeros(len(self.level_j))
        self._is_down = np.zeros(len(self.level_j), bool)
        self.vehicles = [
            Vehicle(channel, drive, [*dock, scene.dock_heading_rad], faults.blocked_share, rng)
            for channel, dock, rng in zip(channels, scene.docks.tolist(), self._rng.spawn(len(channels)))
        ]

    def now_s(self) -> float:
        """Return the simulated time."""
        return self._now_s

    def publish(self, topic: str, payload: str) -> None:
        """Hand a message to its robot, which answers with its state."""
        kind = topic.rpartition("/")[2]
        for vehicle in self.vehicles:
            if topic == vehicle.channel.topic(kind):
                vehicle.take(kind, json.loads(payload), self._now_s)
                self._outbox.append(vehicle.state(self._now_s))

    def receive(self, wait_s: float) -> list[Message]:
        """Let time pass until a robot has something to say, or for `wait_s`."""
        until_s = self._now_s + wait_s
        has_news = bool(self._outbox)
        while not has_news and self._now_s < until_s:
            self._charge_until(min(until_s, self._reports_at_s, *(vehicle.busy_until_s for vehicle in self.vehicles)))
            if self._now_s >= self._reports_at_s:
                self._report()
            for vehicle in self.vehicles:
                if self._now_s >= vehicle.busy_until_s:
                    vehicle.go_on(self._now_s)
                    self._outbox.append(vehicle.state(self._now_s))
                    has_news = True
        messages = self._outbox
        self._outbox = []
        return messages

    def _charge_until(self, time_s: float) -> None:
        received_w = np.zeros(len(self.level_j))
        for number, vehicle in enumerate(self.vehicles):
            if vehicle.code_word is not None:
                received_w += self._received_w(number, vehicle)
        net_w = self._world.scene.harvester.mean_w(received_w) - self.batteries.drain_w
        level_j = self.level_j + net_w * (time_s - self._now_s)
        restart_j = 0.0 if self.batteries.restart_j is None else self.batteries.restart_j
        stays_down = self._is_down & (level_j <= restart_j)
        self.downtime_s += np.where(
            stays_down, time_s - self._now_s, np.minimum(level_j, 0) / np.minimum(net_w, -1e-300)
        )
        self._is_down = stays_down | (level_j <= 0)
        self.level_j = np.clip(level_j, 0, self.batteries.capacity_j)
        self._now_s = time_s

    def _received_w(self, number: int, vehicle: Vehicle) -> Floats:
        action_id = vehicle.beams[0]["actionId"]
        if self._beams.get(number, (None,))[0] != action_id:
            stop = self._world.scene.nearest_stops(np.array([vehicle.pose]))[1]
            landed_w = self._world.landed_w(stop, np.array([vehicle.code_word]), np.zeros(1, np.int64))[1]
            self._beams[number] = (action_id, landed_w[0])
        return self._beams[number][1]

    def _report(self) -> None:
        capacity_j = self.batteries.capacity_j
        levels_pct = 100 * gauged(self.level_j, _GAUGE_STEP * capacity_j) / capacity_j
        is_heard = ~self._is_down & (self.level_j > 0) & (self._rng.random(len(capacity_j)) >= _LOST_SHARE)
        for sensor in np.flatnonzero(is_heard):
            said = {
                "time": round(self._now_s, 3),
                "sensor": self._world.scene.ids[sensor],
                "battery_pct": round(levels_pct[sensor], 2),
            }
            self._outbox.append(Message(TELEMETRY_TOPIC, json.dumps(said).encode(), self._now_s))
        self._reports_at_s += _REPORT_EVERY_S


def _parameter(action: dict[str, Any], key: str) -> Any:
    return next(parameter["value"] for parameter in action["actionParameters"] if parameter["key"] == key)


def simulated_site(
    campaign: Campaign, sensors: Sensors, seed: int, faults: Faults
) -> tuple[SimulatedLink, list[Channel]]:
    """Return a site that is unlike its physics, and its robots. It goes on from where an earlier run left it."""
    site = campaign.site
    conditions = hidden_conditions(front_to_back_db=6, batteries="carried")
    world = World(Scenario(site=site, conditions=conditions, layout=in_the_frame_of(campaign, sensors)), seed)
    world.begin_round()
    channels = [Channel("simulated", f"robot{number}") for number in range(site.charger.count)]
    journal = Journal.stored_in(database_of(campaign))
    link = SimulatedLink(world, channels, journal.levels_at_s if journal else time.time() // 3600 * 3600, seed, faults)
    if journal:
        link.level_j = np.array([journal.levels_j.get(*listed) for listed in zip(world.scene.ids, link.level_j)])
        for vehicle in link.vehicles:
            vehicle.pose = (
                journal.robots[vehicle.channel.name].pose if vehicle.channel.name in journal.robots else vehicle.pose
            )
    return link, channels
