"""One vehicle on a broker: its latest state, kept fresh, and the one order that it has from us at a time."""

import math
import secrets
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from beamcharge.checked import Params, Positive
from beamcharge.live.devices.mqtt import MqttLink
from beamcharge.live.devices.vda5050 import instant, messages
from beamcharge.live.devices.vda5050.messages import Node, VehicleTopics
from beamcharge.live.devices.vda5050.states import Connection, Error, Factsheet, Header, State
from beamcharge.site.settings.site import Site

_USUAL_MAP = "map"
_NUM_STATES_REMEMBERED = 2000


class VehicleParams(Params):
    """When messages are sent and believed. Times are seconds."""

    ask_every_s: Positive = 0.6
    """A vehicle need report only every 30 s, and drift is no event. So one that is out is asked this often."""
    ask_at_rest_s: Positive = 20.0
    """One in its dock is asked only if it is late by itself. Some keep every action's state until their next order."""
    longest_pause_s: Positive = 5.0
    """What goes unanswered is repeated ever more slowly, up to this."""
    cancel_again_s: Positive = 0.5
    """A cancel is first repeated this soon, so that both forms of it are tried within the guard's two seconds."""
    answer_s: Positive = 1.5
    """A state that comes so long after a message shows what the vehicle made of it."""
    before_an_order_s: Positive = 0.4
    """An order waits this long after an instant action. InOrbit's connector refuses one that comes just behind."""
    listen_first_s: Positive = 1.5
    """A vehicle gets this long to show by its own state that it is NVIDIA's Isaac client, which sends one a second."""
    overtaken_s: Positive = 1.5
    """Messages overtake each other by less. A state that seems older still is from a vehicle that has restarted."""


PARAMS = VehicleParams()


@dataclass
class Order:
    """An order that was sent. `old_errors` stood before that, and so are not about it."""

    body: dict[str, Any]
    sent_s: float
    old_errors: tuple[Error, ...]
    is_taken: bool = False

    @property
    def id(self) -> str:
        """Its `orderId`."""
        return str(self.body["orderId"])

    def refusal_in(self, state: State) -> Error | None:
        """Return the error by which a vehicle has turned it down, if it has."""
        new = (error for error in state.errors if error not in self.old_errors)
        return next((error for error in new if self.id in error.about or error.may_refuse_an_order), None)


class Vehicle:
    """Call `attend` often: it is what asks, repeats and times out.

    Attributes:
        is_resting: whether it is in its dock, where its state need not be fresh.
        may_be_isaac: whether all its states have looked like those of NVIDIA's Isaac client, which is sent nothing.
        complaint: why its last state could not be read, if it could not.
    """

    def __init__(self, channel: VehicleTopics, link: MqttLink) -> None:
        self.channel = channel
        self.link = link
        self.map_id = _USUAL_MAP
        self.state: State | None = None
        self.heard_s = -math.inf
        self.factsheet = Factsheet()
        self.instant = instant.InstantActions(self._publish_instant)
        self.is_resting = True
        self.may_be_isaac = False
        self.complaint = ""
        self._order: Order | None = None
        self._unsent: Order | None = None
        self._instant_s = -math.inf
        self._listening_s: float | None = None
        self._seen: deque[tuple[int, Any]] = deque(maxlen=_NUM_STATES_REMEMBERED)
        self._asked_s = -math.inf
        self._num_asked = 0
        self._has_asked_for_facts = False
        self._cancel_since_s: float | None = None
        self._cancelled_s = -math.inf
        self._num_cancels = 0
        link.listen(channel.topic("state"), self._hear_state)
        link.listen(channel.topic("connection"), self._hear_connection, takes_retained=True)
        link.listen(channel.topic("factsheet"), self._hear_factsheet, takes_retained=True, is_optional=True)

    def use_site(self, site: Site) -> None:
        """Take the name of the site's map."""
        self.map_id = site.area.map_id or _USUAL_MAP

    @property
    def age_s(self) -> float:
        """How old its state is."""
        return self.link.now_s() - self.heard_s

    @property
    def is_busy(self) -> bool:
        """Whether it is at work on an order, ours or anyone's."""
        state = self.state
        if state is None:
            return False
        own = (each for each in state.action_states if not each.action_id.startswith(instant.PREFIX))
        return bool(state.node_states) or any(not each.has_ended for each in own)

    @property
    def is_cancelling(self) -> bool:
        """Whether it was told to drop its order, and has not been seen without one since."""
        return self._cancel_since_s is not None

    def send_order(self, nodes: Sequence[Node]) -> Order:
        """Send a new order, as soon as the last instant action is out of its way."""
        assert self.state
        body = messages.order(f"beamcharge-{secrets.token_hex(6)}", nodes, self.map_id)
        self._order = Order(body, math.inf, self.state.errors)
        self.repeat(self._order)
        return self._order

    def repeat(self, order: Order) -> None:
        """Send an order again. A vehicle that has it already ignores it."""
        order.sent_s = math.inf
        self._unsent = order
        self._attend_to_the_order()

    def here(self) -> Node:
        """Return the first node of a new order. Some vehicles want it to have the id of the last that they reached."""
        assert self.state and self.state.pose
        return Node(self.state.last_node_id or f"start-{secrets.token_hex(4)}", self.state.pose, is_passed=True)

    def cancel(self) -> None:
        """Have it drop whatever order it has, or may be about to get."""
        self._unsent = None
        if not self.is_cancelling:
            self._cancel_since_s = self.link.now_s()
            self._num_cancels = 0
            self._attend_to_cancel()

    def attend(self) -> None:
        """Send what is due."""
        if self.is_cancelling:
            self._attend_to_cancel()
        self._attend_to_the_order()
        # The standard has nothing sent to a vehicle in manual mode.
        if not (self._order_to_send or (self.state and self.state.is_manual)):
            self._ask()

    @property
    def _order_to_send(self) -> Order | None:
        """One that has had to wait is kept back if the vehicle has halted meanwhile."""
        return None if self.state and self.state.halts(self.map_id) else self._unsent

    def _attend_to_the_order(self) -> None:
        if (order := self._order_to_send) and self.link.now_s() - self._instant_s >= PARAMS.before_an_order_s:
            order.sent_s = self.link.now_s()
            self._publish("order", order.body)
            self._unsent = None

    def _attend_to_cancel(self) -> None:
        state = self.state
        order = self._order
        now_s = self.link.now_s()
        may_be_in_flight = order is not None and not order.is_taken and not (state and order.refusal_in(state))
        if may_be_in_flight and self._num_cancels:
            is_answered = not self.instant.awaits("cancelOrder")
            may_be_in_flight = not is_answered and self.heard_s < self._cancelled_s + PARAMS.cancel_again_s / 2
        if state and not self.is_busy and not may_be_in_flight:
            self._cancel_since_s = None
            self._order = None
            return
        is_beaming = state is not None and any(each.is_a_beam and not each.has_ended for each in state.action_states)
        if state and state.is_manual and not (is_beaming or may_be_in_flight):
            return  # ending a beam is the one thing that outweighs the standard's rule
        pause_s = min(PARAMS.cancel_again_s * 2 ** max(self._num_cancels - 2, 0), PARAMS.longest_pause_s)
        if self._num_cancels == 0 or now_s - self._cancelled_s >= pause_s:
            if self._num_cancels:
                self.instant.try_another_form()
            self.instant.send("cancelOrder")
            self._cancelled_s = now_s
            self._num_cancels = min(self._num_cancels + 1, 100)

    def _ask(self) -> None:
        now_s = self.link.now_s()
        self._listening_s = self._listening_s or now_s
        if self.state is None and now_s - self._listening_s < PARAMS.listen_first_s:
            return
        if self.state and not self._has_asked_for_facts:
            # Its answer also shows which form of instant action it takes, before a cancel depends on that.
            self._has_asked_for_facts = True
            self.instant.send("factsheetRequest")
        if "stateRequest" in self.instant.refused:
            return
        is_due = self.age_s >= (PARAMS.ask_at_rest_s if self.is_resting else PARAMS.ask_every_s)
        pause_s = min(PARAMS.ask_every_s * 2 ** (self._num_asked // 6), PARAMS.longest_pause_s)
        if is_due and now_s - self._asked_s >= pause_s:
            if self._num_asked and self._num_asked % 2 == 0:
                self.instant.try_another_form()
            self.instant.send("stateRequest")
            self._asked_s = now_s
            self._num_asked = min(self._num_asked + 1, 6000)

    def _hear_state(self, payload: bytes, arrived_s: float) -> None:
        try:
            if not messages.is_spoken(version := Header.model_validate_json(payload).version):
                self.complaint = f"it speaks VDA 5050 {version[:20]}, and only versions 1 and 2 are spoken here"
                return
            state = State.model_validate_json(payload)
        except ValidationError as error:
            first = error.errors()[0]
            self.complaint = f"its state cannot be read: {'.'.join(map(str, first['loc']))} {first['msg']}"
            raise
        if self._is_old(state, arrived_s):
            return
        self._seen.append((state.header_id, state.timestamp))
        self.may_be_isaac = state.is_like_isaacs and (self.state is None or self.may_be_isaac)
        self.state = state
        self.heard_s = arrived_s
        self.complaint = ""
        self._num_asked = 0
        self.instant.hear(state)
        if self._order and state.order_id == self._order.id:
            self._order.is_taken = True

    def _is_old(self, state: State, arrived_s: float) -> bool:
        """A vehicle's clock may step back, and its count may start again. An old state is behind by both."""
        before = self.state
        if before is None:
            return False
        is_behind = state.header_id <= before.header_id and state.timestamp.timestamp() <= before.timestamp.timestamp()
        is_repeat = is_behind and (state.header_id, state.timestamp) in self._seen
        return is_repeat or (is_behind and arrived_s - self.heard_s < PARAMS.overtaken_s)

    def _hear_connection(self, payload: bytes, _: float) -> None:
        if Connection.model_validate_json(payload).connection_state == "ONLINE":
            self._num_asked = 0
            self._listening_s = None
            self.instant.start_afresh()
        else:
            self.heard_s = -math.inf

    def _hear_factsheet(self, payload: bytes, _: float) -> None:
        self.factsheet = Factsheet.model_validate_json(payload)

    def _publish_instant(self, body: dict[str, Any]) -> None:
        if not self.may_be_isaac:
            self._instant_s = self.link.now_s()
            self._publish("instantActions", body)

    def _publish(self, kind: str, body: dict[str, Any]) -> None:
        self.link.publish(*self.channel.message(kind, body, self.link.now_s() + self.link.host_ahead_s()))
