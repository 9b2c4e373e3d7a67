"""The messages from a vehicle, as far as they are used."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from beamcharge.checked import Coordinate, Number
from beamcharge.live.devices.hardware import Halt, Pose

_REFUSALS = {
    *("orderError", "orderUpdateError", "validationError", "noRouteError"),  # the standard's
    *("unknownActionType", "InvalidHeader"),  # libVDA5050++
    "mapError",  # vda5050-sdk
}


class _Incoming(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, frozen=True)


class Header(_Incoming):
    """What all versions agree on."""

    version: str = ""


class Position(_Incoming):
    """Where a vehicle believes it is."""

    x: Coordinate
    y: Coordinate
    theta: Number
    map_id: str
    position_initialized: bool


class ActionState(_Incoming):
    """How far an action has come."""

    action_id: str
    action_status: str
    action_type: str | None = None
    result_description: str | None = None

    @property
    def is_a_beam(self) -> bool:
        """Whether it is a beam. A vehicle need not say an action's type, but this and earlier releases named theirs."""
        return self.action_type == "beam" or self.action_id.startswith(("beam-", "beamcharge-"))

    @property
    def has_ended(self) -> bool:
        """Whether it is finished or has failed."""
        return self.action_status in ("FINISHED", "FAILED")


class ErrorReference(_Incoming):
    """What an error is about."""

    reference_key: str
    reference_value: str


class Error(_Incoming):
    """One of a vehicle's complaints."""

    error_type: str
    error_level: str
    error_description: str | None = None
    error_references: tuple[ErrorReference, ...] | None = None

    def __str__(self) -> str:
        return self.error_description or self.error_type

    @property
    def about(self) -> set[str]:
        """The ids, and other values, that it refers to."""
        return {reference.reference_value for reference in self.error_references or ()}

    @property
    def may_refuse_an_order(self) -> bool:
        """Whether it is of a kind by which vehicles turn an order down."""
        return self.error_type in _REFUSALS and "instantActions" not in self.about


class Safety(_Incoming):
    """The state of a vehicle's safety devices."""

    e_stop: str
    field_violation: bool


class BatteryState(_Incoming):
    """A vehicle's own battery. The charge is in percent, and the reach in metres."""

    battery_charge: Number
    charging: bool = False
    reach: Number | None = None


class State(_Incoming):
    """A vehicle's state."""

    header_id: int
    timestamp: datetime
    order_id: str
    last_node_id: str
    last_node_sequence_id: int
    driving: bool
    paused: bool | None = None
    operating_mode: str
    node_states: tuple[dict[str, Any], ...]
    action_states: tuple[ActionState, ...]
    errors: tuple[Error, ...]
    safety_state: Safety
    battery_state: BatteryState | None = None
    agv_position: Position | None = None

    @property
    def pose(self) -> Pose | None:
        """Where it is, if it knows."""
        position = self.agv_position
        return Pose(position.x, position.y, position.theta) if position and position.position_initialized else None

    @property
    def is_manual(self) -> bool:
        """Whether it is in someone else's hands."""
        return self.operating_mode not in ("AUTOMATIC", "SEMIAUTOMATIC")

    @property
    def fatal_errors(self) -> list[Error]:
        """The errors after which it needs a person."""
        return [error for error in self.errors if error.error_level == "FATAL"]

    @property
    def is_like_isaacs(self) -> bool:
        """Whether it looks like NVIDIA's Isaac client, whose bridge dies of a key that it does not know."""
        names_no_map = self.agv_position is not None and not self.agv_position.map_id
        return names_no_map and not any(each.is_a_beam for each in self.action_states)

    def halts(self, map_id: str) -> frozenset[Halt]:
        """Return all that keeps it from working on a map."""
        found = {
            Halt.EMERGENCY_STOP: self.safety_state.e_stop != "NONE",
            Halt.FIELD_VIOLATION: self.safety_state.field_violation,
            Halt.FATAL_ERROR: self.fatal_errors,
            Halt.MANUAL_MODE: self.is_manual,
            Halt.PAUSED: self.paused,
            Halt.NOT_LOCALISED: self.pose is None,
            Halt.WRONG_MAP: self.agv_position and self.agv_position.map_id != map_id,
        }
        return frozenset(halt for halt, holds in found.items() if holds)

    def action(self, action_id: str) -> ActionState | None:
        """Return the state of an action, if it is listed."""
        return next((each for each in self.action_states if each.action_id == action_id), None)

    def error_about(self, some_id: str) -> Error | None:
        """Return an error that refers to an order or an action, if there is one."""
        return next((error for error in self.errors if some_id in error.about), None)


class Connection(_Incoming):
    """Whether a vehicle is online."""

    connection_state: str


class _KnownAction(_Incoming):
    action_type: str


class _Features(_Incoming):
    agv_actions: tuple[_KnownAction, ...] = ()


class Factsheet(_Incoming):
    """What a vehicle says that it can do."""

    protocol_features: _Features = Field(default_factory=_Features)

    def lacks(self, action_type: str) -> bool:
        """Return whether it lists its actions, and this one is not among them."""
        known = [each.action_type for each in self.protocol_features.agv_actions]
        return bool(known) and action_type not in known
