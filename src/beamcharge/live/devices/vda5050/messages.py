"""The messages to a vehicle: their topics and headers, and the bodies of orders."""

import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from beamcharge.errors import InputError
from beamcharge.live.devices.hardware import Pose

_LEVEL = re.compile(r"[^\s/+#\x00-\x1f]{1,200}")
_FIRST_NODE_WITHIN_M = 0.5
_ANY_HEADING_RAD = 3.14


@dataclass
class VehicleTopics:
    """The topics and headers of one vehicle."""

    maker: str
    serial: str
    prefix: str
    version: str
    _num_sent: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, robot: str, prefix: str, version: str) -> "VehicleTopics":
        """Check the names that go into a topic, where a wildcard or a slash would mean something else."""
        names = robot.split("/")
        if len(names) != 2 or not all(map(_LEVEL.fullmatch, names)):
            raise InputError(f"--robot {robot!r}: expected MAKER/SERIAL, with no spaces, + or #")
        if not all(map(_LEVEL.fullmatch, prefix.split("/"))):
            raise InputError(f"--topic-prefix {prefix!r}: expected levels such as uagv/v2, with no spaces, + or #")
        if not is_spoken(version):
            raise InputError(f"--vda-version {version}: only versions 1 and 2 are spoken; 3 names its fields otherwise")
        return cls(names[0], names[1], prefix, version)

    @property
    def name(self) -> str:
        """MAKER/SERIAL."""
        return f"{self.maker}/{self.serial}"

    def topic(self, kind: str) -> str:
        """Return the topic of "order", "instantActions", "state", "connection" or "factsheet"."""
        return f"{self.prefix}/{self.name}/{kind}"

    def message(self, kind: str, body: dict[str, Any], now_s: float) -> tuple[str, str]:
        """Return the topic and the text of a message."""
        header = {
            "headerId": self._num_sent[kind],
            "timestamp": datetime.fromtimestamp(now_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "version": self.version,
            "manufacturer": self.maker,
            "serialNumber": self.serial,
        }
        self._num_sent[kind] += 1
        return self.topic(kind), json.dumps(header | body)


def is_spoken(version: str) -> bool:
    """Return whether a header's version is one that is understood here."""
    major = re.search(r"\d+", version)
    return major is None or int(major[0]) < 3


class Node(NamedTuple):
    """A place in an order. A vehicle need not turn to the heading of one that it only passes."""

    name: str
    pose: Pose
    is_passed: bool = False
    actions: Sequence[dict[str, Any]] = ()


def order(order_id: str, nodes: Sequence[Node], map_id: str) -> dict[str, Any]:
    """Return the body of a new order, all of it released. Its first node is where the vehicle is."""
    edges = [
        {
            "edgeId": f"{order_id}-{number}",
            "sequenceId": 2 * number + 1,
            "released": True,
            "startNodeId": start.name,
            "endNodeId": end.name,
            "actions": [],
        }
        for number, (start, end) in enumerate(itertools.pairwise(nodes))
    ]
    listed = [_node(node, number, map_id) for number, node in enumerate(nodes)]
    return {"orderId": order_id, "orderUpdateId": 0, "nodes": listed, "edges": edges}


def action(action_id: str, kind: str, blocking: str, **parameters: Any) -> dict[str, Any]:
    """Return an action, for a node or for an instant message."""
    listed = [{"key": key, "value": value} for key, value in parameters.items()]
    return {"actionId": action_id, "actionType": kind, "blockingType": blocking, "actionParameters": listed}


def _node(node: Node, number: int, map_id: str) -> dict[str, Any]:
    # The schema's limits are pi rounded, so the rounding here is inwards.
    theta = math.trunc(1e6 * math.remainder(node.pose.heading_rad, math.tau)) / 1e6
    position = {"x": node.pose.x_m, "y": node.pose.y_m, "theta": theta, "mapId": map_id}
    if number == 0:
        position["allowedDeviationXY"] = _FIRST_NODE_WITHIN_M
    if node.is_passed:
        position["allowedDeviationTheta"] = _ANY_HEADING_RAD
    return {
        "nodeId": node.name,
        "sequenceId": 2 * number,
        "released": True,
        "nodePosition": position,
        "actions": list(node.actions),
    }
