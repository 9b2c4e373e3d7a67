"""The messages of VDA 5050: orders and instant actions out, states in."""

import itertools
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict
from pydantic.alias_generators import to_camel

from beamcharge.checked import Number
from beamcharge.errors import InputError
from beamcharge.site.settings import Coordinate

USUAL_PREFIX = "uagv/v2"
USUAL_VERSION = "2.0.0"
ENDED = ("FINISHED", "FAILED")

_REFUSALS = ("orderError", "orderUpdateError", "validationError", "noRouteError")
_FIRST_NODE_WITHIN_M = 0.5
_LEVEL = re.compile(r"[^\s/+#\x00-\x1f]{1,200}")


class Node(NamedTuple):
    """A dock, corner or stop. A corner has no heading. `beams` are (action id, code word, seconds)."""

    name: str
    x_m: float
    y_m: float
    heading_rad: float | None = None
    beams: Sequence[tuple[str, int, float]] = ()


@dataclass
class Channel:
    """The topics and headers of one robot."""

    maker: str
    serial: str
    prefix: str = USUAL_PREFIX
    version: str = USUAL_VERSION
    map_id: str = "map"
    _num_sent: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, robot: str, prefix: str, version: str) -> "Channel":
        """Check the names that go into a topic, where a wildcard or a slash would mean something else."""
        names = robot.split("/")
        if len(names) != 2 or not all(map(_LEVEL.fullmatch, names)):
            raise InputError(f"--robot {robot!r}: expected MAKER/SERIAL, with no spaces, + or #")
        if not all(map(_LEVEL.fullmatch, prefix.split("/"))):
            raise InputError(
                f"--topic-prefix {prefix!r}: expected levels such as {USUAL_PREFIX}, with no spaces, + or #"
            )
        return cls(names[0], names[1], prefix, version)

    @property
    def name(self) -> str:
        """MAKER/SERIAL."""
        return f"{self.maker}/{self.serial}"

    def topic(self, kind: str) -> str:
        """Return the topic of "order", "instantActions", "state" or "connection"."""
        return f"{self.prefix}/{self.name}/{kind}"

    def message(self, kind: str, body: dict[str, Any], now_s: float) -> tuple[str, str]:
        """Return the topic and the text of a message."""
        self._num_sent[kind] = self._num_sent.get(kind, -1) + 1
        header = {
            "headerId": self._num_sent[kind],
            "timestamp": datetime.fromtimestamp(now_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "version": self.version,
            "manufacturer": self.maker,
            "serialNumber": self.serial,
        }
        return self.topic(kind), json.dumps(header | body)


def order(
    order_id: str, update_id: int, first_sequence: int, base: Sequence[Node], horizon: Sequence[Node], map_id: str
) -> dict[str, Any]:
    """Return the body of an order. `base` is released, and begins at the node where the robot is."""
    nodes = []
    for number, node in enumerate([*base, *horizon]):
        position: dict[str, Any] = {"x": node.x_m, "y": node.y_m, "mapId": map_id}
        if node.heading_rad is not None:
            # The schema's limits are pi rounded, so the rounding here is inwards.
            position["theta"] = math.trunc(1e6 * math.remainder(node.heading_rad, math.tau)) / 1e6
        if number == update_id == 0:
            position["allowedDeviationXY"] = _FIRST_NODE_WITHIN_M
        nodes.append(
            {
                "nodeId": node.name,
                "sequenceId": first_sequence + 2 * number,
                "released": number < len(base),
                "nodePosition": position,
                "actions": [
                    _action(name, "beam", "HARD", codeWord=word, duration=seconds) for name, word, seconds in node.beams
                ],
            }
        )
    edges = [
        {
            "edgeId": f"to-{end['nodeId']}",
            "sequenceId": first_sequence + 2 * number + 1,
            "released": end["released"],
            "startNodeId": start["nodeId"],
            "endNodeId": end["nodeId"],
            "actions": [],
        }
        for number, (start, end) in enumerate(itertools.pairwise(nodes))
    ]
    return {"orderId": order_id, "orderUpdateId": update_id, "nodes": nodes, "edges": edges}


def instant_action(action_id: str, kind: str) -> dict[str, Any]:
    """Return the body of an instant action. The standard says `actions`, and some vehicles read `instantActions`."""
    actions = [_action(action_id, kind, "HARD" if kind == "cancelOrder" else "NONE")]
    return {"actions": actions, "instantActions": actions}


def _action(action_id: str, kind: str, blocking: str, **parameters: Any) -> dict[str, Any]:
    listed = [{"key": key, "value": value} for key, value in parameters.items()]
    return {"actionId": action_id, "actionType": kind, "blockingType": blocking, "actionParameters": listed}


class _Incoming(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, frozen=True)


class Position(_Incoming):
    """Where a robot believes it is."""

    x: Coordinate
    y: Coordinate
    theta: Number
    position_initialized: bool = True


class ActionState(_Incoming):
    """How far an action has come."""

    action_id: str
    action_status: str


class ErrorReference(_Incoming):
    """What an error is about."""

    reference_key: str
    reference_value: str


class Error(_Incoming):
    """One of a robot's complaints."""

    error_type: str
    error_level: str
    error_description: str = ""
    error_references: tuple[ErrorReference, ...] = ()


class State(_Incoming):
    """The part of a robot's state that is used."""

    header_id: int
    timestamp: datetime
    order_id: str
    order_update_id: int
    last_node_sequence_id: int
    driving: bool
    paused: bool = False
    operating_mode: str
    node_states: tuple[dict[str, Any], ...]
    action_states: tuple[ActionState, ...]
    errors: tuple[Error, ...]
    agv_position: Position | None = None

    @property
    def order_of_sending(self) -> tuple[float, int]:
        """What tells an earlier state from a later one. Header ids alone start again when a robot does."""
        return self.timestamp.timestamp(), self.header_id

    @property
    def is_held(self) -> bool:
        """Whether it is paused, or in someone else's hands."""
        return self.paused or self.operating_mode not in ("AUTOMATIC", "SEMIAUTOMATIC")

    @property
    def is_busy(self) -> bool:
        """Whether it has an order that is not finished."""
        return bool(self.node_states) or any(action.action_status not in ENDED for action in self.action_states)

    def refusals(self) -> list[Error]:
        """Return the errors by which a robot turns an order down, or gives it up."""
        return [error for error in self.errors if error.error_type in _REFUSALS]


class Connection(_Incoming):
    """Whether a robot is online."""

    connection_state: str
