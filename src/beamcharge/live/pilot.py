"""One robot's orders: sending them until they are taken, following them, and calling them off.

A pilot decides nothing. Its `Memory` is written to the campaign before any message that it describes goes out, so
after a crash the same messages are sent again with the same ids, which a robot then ignores.
"""

import math
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.campaign.entries import PlayedBeam
from beamcharge.live import vda5050
from beamcharge.live.link import Link
from beamcharge.live.pace import Leg, Pace
from beamcharge.live.params import PARAMS
from beamcharge.live.vda5050 import ENDED, Channel, Node, State
from beamcharge.live.ways import Way, still_to_drive

_MOVED_M = 0.03
_TIMED_TO_S = 1.0  # a beam that was seen to last its length to within this did


@dataclass
class Beam:
    """A released beam. Times are Unix seconds."""

    action_id: str
    code_word: int
    duration_s: float
    started_s: float | None = None
    status: str = "WAITING"


@dataclass
class Errand:
    """The one leg that is released, to a stop or the dock, and the beams at its end."""

    place: int
    pose: list[float]
    points: list[list[float]]
    leg: Leg
    beams: list[Beam]
    released_s: float
    is_taken: bool = False
    is_timed: bool = True
    arrived_s: float | None = None
    trouble: str | None = None

    @property
    def playing(self) -> Beam | None:
        """The beam that is on."""
        return next((beam for beam in self.beams if beam.status == "RUNNING"), None)


@dataclass
class Memory:
    """All that must outlive a crash.

    Attributes:
        order: the body of the last order sent, while it can be added to.
        cancel_id: the action that calls that order off, until the robot has stopped.
        route: the beams (stop, code word, slots) that are not released yet.
    """

    pose: list[float]
    route: list[tuple[int, int, int]] = field(default_factory=list)
    order: dict[str, Any] | None = None
    errand: Errand | None = None
    cancel_id: str | None = None
    pace: Pace = field(default_factory=Pace)
    num_troubles: int = 0
    home_s: float | None = None


class Pilot:
    """Speaks for one robot."""

    def __init__(self, charger: int, channel: Channel, link: Link, memory: Memory, tell: Callable[[str], None]) -> None:
        self.charger = charger
        self.channel = channel
        self.memory = memory
        self.played: list[PlayedBeam] = []  # until they are recorded
        self.still_since_s = link.now_s()
        self._link = link
        self._tell = tell
        self._state: State | None = None
        self._heard_s = -math.inf
        self._sent_s = -math.inf
        self._asked_s = -math.inf
        self._old_refusals: list[vda5050.Error] = []
        self._rest_pose = memory.pose

    @property
    def is_online(self) -> bool:
        """Whether it has been heard from lately."""
        return self._link.is_connected and self._link.now_s() - self._heard_s < PARAMS.silent_s

    @property
    def is_available(self) -> bool:
        """Whether it can take an order now."""
        return self.is_online and self._state is not None and not self._state.is_held

    @property
    def is_idle(self) -> bool:
        """Whether it waits for its next errand."""
        return self.memory.errand is None and self.memory.cancel_id is None

    @property
    def has_foreign_order(self) -> bool:
        """Whether it is at work on an order that is not known here."""
        return self.memory.order is None and self.is_idle and self._state is not None and self._state.is_busy

    @property
    def blocked_for_s(self) -> float:
        """How long it has been seen to stand still when it should be driving."""
        errand = self.memory.errand
        is_due = errand is not None and errand.is_taken and errand.arrived_s is None and self.is_available
        return self._heard_s - self.still_since_s if is_due and self._state and self._state.agv_position else 0.0

    @property
    def doing(self) -> str:
        """Its present activity in words."""
        errand = self.memory.errand
        if not self.is_available:
            return "paused" if self.is_online else "offline"
        if errand is None:
            return "waiting" if self.memory.home_s is None else "at the dock"
        if errand.playing:
            return f"beam {errand.playing.code_word} at ({errand.pose[0]:.1f}, {errand.pose[1]:.1f})"
        return f"driving to ({errand.pose[0]:.1f}, {errand.pose[1]:.1f})" if errand.beams else "driving home"

    def path_ahead(self) -> Floats:
        """Return the points [point, xy] that it has yet to pass; just its own place if it stays there."""
        errand = self.memory.errand
        if errand is None or errand.arrived_s is not None:
            return np.array([self.memory.pose[:2]])
        return still_to_drive(np.array(errand.points), self.memory.pose)

    def release(
        self, place: int, pose: list[float], way: Way, beams: Sequence[tuple[int, float]], horizon: Sequence[Node]
    ) -> None:
        """Extend the order by one leg and its beams (code word, seconds), or begin a new order with them."""
        memory = self.memory
        if memory.order is None:
            order_id = f"beamcharge-{secrets.token_hex(6)}"
            update_id = 0
            sequence = 0
            first = Node(f"start-{order_id[-6:]}", memory.pose[0], memory.pose[1])
        else:
            order_id = memory.order["orderId"]
            update_id = memory.order["orderUpdateId"] + 1
            last = _last_released(memory.order)
            sequence = last["sequenceId"]
            first = Node(last["nodeId"], *(last["nodePosition"].get(key) for key in ("x", "y", "theta")))
        released = [Beam(f"{order_id}-{update_id}-{k}", word, seconds) for k, (word, seconds) in enumerate(beams)]
        corners = [Node(f"corner-{update_id}-{k}", x_m, y_m) for k, (x_m, y_m) in enumerate(way.points[1:-1].tolist())]
        actions = [(beam.action_id, beam.code_word, beam.duration_s) for beam in released]
        goal = Node(f"stop-{update_id}" if beams else "dock", pose[0], pose[1], pose[2], actions)
        memory.order = vda5050.order(
            order_id, update_id, sequence, [first, *corners, goal], horizon, self.channel.map_id
        )
        memory.errand = Errand(place, pose, way.points.tolist(), way.leg, released, self._link.now_s())
        self._old_refusals = self._state.refusals() if self._state else []
        self._sent_s = -math.inf

    def call_off(self, why: str) -> None:
        """Stop the robot and its beam. The errand ends once it has."""
        memory = self.memory
        if memory.cancel_id is None:
            memory.cancel_id = f"cancel-{secrets.token_hex(6)}"
            self._sent_s = -math.inf
        if memory.errand and memory.errand.trouble is None:
            memory.errand.trouble = why

    def send(self, is_in_round: bool) -> None:
        """Send whatever the robot has not confirmed, and ask for its state when that is due."""
        memory = self.memory
        errand = memory.errand
        now_s = self._link.now_s()
        if self._state is not None and now_s - self._sent_s >= PARAMS.resend_after_s:
            if memory.cancel_id:
                self._publish("instantActions", vda5050.instant_action(memory.cancel_id, "cancelOrder"))
                self._sent_s = now_s
            elif errand and memory.order and not errand.is_taken and self.is_available:
                self._publish("order", memory.order)
                self._sent_s = now_s
        is_watched = not self.is_online or (is_in_round and memory.home_s is None and not (errand and errand.playing))
        if now_s - max(self._heard_s, self._asked_s) >= (PARAMS.ask_every_s if is_watched else PARAMS.silent_s / 4):
            self._publish("instantActions", vda5050.instant_action(f"state-{secrets.token_hex(6)}", "stateRequest"))
            self._asked_s = now_s

    def hear_offline(self) -> None:
        """Take in the broker's word that the robot has gone."""
        if self.is_online:
            self._tell(f"{self.channel.name} is offline")
        self._heard_s = -math.inf

    def hear(self, state: State, time_s: float) -> Errand | None:
        """Take in a state, unless it is a repeat or has been overtaken. Return the errand that it ends, if any."""
        before = self._state
        # A robot whose clock was set back is believed again once it has been silent for a while.
        if before and state.order_of_sending <= before.order_of_sending and self.is_online:
            return None
        memory = self.memory
        was_watched = before is not None and time_s - self._heard_s < 3 * PARAMS.ask_every_s and not before.is_held
        if state.is_held != bool(before and before.is_held):
            self._tell(f"{self.channel.name} is paused" if state.is_held else f"{self.channel.name} goes on")
        self._state = state
        self._heard_s = time_s
        if (position := state.agv_position) and position.position_initialized:
            memory.pose = [position.x, position.y, position.theta]
        if not was_watched or state.is_held or math.dist(memory.pose[:2], self._rest_pose[:2]) > _MOVED_M:
            self._rest_pose = memory.pose
            self.still_since_s = time_s
        errand = memory.errand
        if errand:
            errand.is_timed &= (
                errand.arrived_s is not None or not errand.is_taken or (was_watched and not state.is_held)
            )
            self._follow(errand, state, time_s)
        if memory.cancel_id:
            return self._once_stopped(state, time_s)
        is_done = errand and errand.arrived_s is not None and all(beam.status in ENDED for beam in errand.beams)
        if not (errand and is_done):
            return None
        memory.errand = None
        if not errand.beams:
            memory.order = None
        return errand

    def _follow(self, errand: Errand, state: State, time_s: float) -> None:
        order = self.memory.order
        assert order is not None
        new_refusals = [error for error in state.refusals() if error not in self._old_refusals]
        if (state.order_id, state.order_update_id) != (order["orderId"], order["orderUpdateId"]):
            is_ignored = time_s - errand.released_s > 2 * PARAMS.resend_after_s and state.refusals()
            if errand.is_taken:
                self.call_off("forgot its order")
            elif new_refusals or is_ignored:
                self.call_off(f"refused its order: {state.refusals()[-1].error_description[:200]}")
            return
        if not errand.is_taken:
            errand.is_taken = True
            errand.is_timed &= time_s - errand.released_s < PARAMS.resend_after_s
            self.still_since_s = time_s
        if errand.arrived_s is None and state.last_node_sequence_id >= _last_released(order)["sequenceId"]:
            errand.arrived_s = time_s
            if errand.is_timed and errand.trouble is None:
                self.memory.pace.add(errand.leg, time_s - errand.released_s)
            if state.agv_position is None:
                self.memory.pose = errand.pose
        elif (errand.arrived_s is None and not state.node_states and not state.driving) or (
            errand.arrived_s is None and any(error.error_level == "FATAL" for error in new_refusals)
        ):
            self.call_off("gave up on the way")
        statuses = {action.action_id: action.action_status for action in state.action_states}
        # Beams that ended unseen are laid end to end, from when the robot should have got there.
        unseen_s = min(errand.arrived_s or time_s, errand.released_s + self.memory.pace.factor * errand.leg.planned_s)
        for beam in errand.beams:
            self._follow_beam(errand, beam, statuses.get(beam.action_id, beam.status), time_s, unseen_s)
            unseen_s = (beam.started_s or unseen_s) + beam.duration_s

    def _follow_beam(self, errand: Errand, beam: Beam, status: str, time_s: float, unseen_s: float) -> None:
        if beam.status in ENDED:
            return
        beam.status = status
        if status == "RUNNING" and beam.started_s is None:
            beam.started_s = time_s if errand.is_timed else min(unseen_s, time_s)
        was_cut = status == "FAILED" and self.memory.cancel_id is not None and beam.started_s is not None
        if status == "FINISHED" or was_cut:
            beam.started_s = beam.started_s or min(unseen_s, time_s - beam.duration_s)
            seen_s = time_s - beam.started_s
            played_s = seen_s if seen_s < beam.duration_s - _TIMED_TO_S else beam.duration_s
            x_m, y_m, heading_rad = self.memory.pose
            self.played.append(
                PlayedBeam(None, self.charger, beam.started_s, played_s, x_m, y_m, heading_rad, beam.code_word)
            )
        elif status == "FAILED" and errand.trouble is None:
            errand.trouble = "failed to play a beam"

    def _once_stopped(self, state: State, time_s: float) -> Errand | None:
        memory = self.memory
        is_answered = any(
            one.action_id == memory.cancel_id and one.action_status in ENDED for one in state.action_states
        )
        had_no_order = any(
            ref.reference_value == memory.cancel_id for error in state.errors for ref in error.error_references
        )
        if state.driving or state.node_states or not (is_answered or had_no_order):
            return None
        errand = memory.errand
        for beam in errand.beams if errand else ():
            assert errand is not None
            self._follow_beam(errand, beam, "FAILED", time_s, time_s)
        memory.cancel_id = None
        memory.order = None
        memory.errand = None
        return errand

    def _publish(self, kind: str, body: dict[str, Any]) -> None:
        self._link.publish(*self.channel.message(kind, body, self._link.now_s()))


def _last_released(order: dict[str, Any]) -> dict[str, Any]:
    return [node for node in order["nodes"] if node["released"]][-1]
