"""A vehicle as a `Robot`, and its `beam` action as a `Transmitter`."""

import math
import secrets

from beamcharge.live.devices.hardware import Beam, Halt, Pose, Progress, Remark, RobotStatus, TransmitterStatus, Trip
from beamcharge.live.devices.vda5050.messages import Node, action
from beamcharge.live.devices.vda5050.states import Factsheet, State
from beamcharge.live.devices.vda5050.vehicle import PARAMS, Order, Vehicle
from beamcharge.live.params import GUARD

_CHARGE_UNDER_PCT = 95.0
_UNPLUG_S = 5.0  # a vehicle that still charges after so long is sent its order anyway, and may leave by itself
_ASK_TO_CHARGE_EVERY_S = 600.0
_OF_ROS_CONNECTORS = (
    "a ROS connector may never report an emergency stop, a protective field or manual mode, and the beam would then go "
    "on. Have each of those pause the robot, or raise a FATAL error, and run this check again with the stop pressed"
)


class VdaRobot:
    """Sends each trip as one order, once the vehicle is free for it."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._trip: Trip | None = None
        self._order: Order | None = None
        self._progress = Progress.STOPPED
        self._detail = ""
        self._has_set_out = False
        self._told_s = -math.inf
        self._idle_since_s = math.inf
        self._unplugged_s = math.inf
        self._asked_to_charge_s = math.inf  # until it is told to rest, since only then is it known to be in its dock

    def go(self, trip: Trip) -> None:
        """Set out, in place of anything that it was doing."""
        self._begin(trip)
        self._unplugged_s = math.inf
        self._has_set_out = False
        self._attend()

    def stop(self) -> None:
        """Come to rest and drop the trip."""
        self._begin(None)
        self._vehicle.cancel()

    def rest(self) -> None:
        """Let it be, but for asking it to charge."""
        self._vehicle.is_resting = True
        self._asked_to_charge_s = -math.inf

    def status(self) -> RobotStatus:
        """Return the latest that is known."""
        vehicle = self._vehicle
        self._attend()
        state = vehicle.state
        if state is None:
            return RobotStatus(None, self._progress, age_s=math.inf, detail=self._of_its_silence())
        battery = state.battery_state
        halts = state.halts(vehicle.map_id)
        return RobotStatus(
            pose=state.pose,
            progress=self._progress,
            is_moving=state.driving,
            halts=halts,
            age_s=vehicle.age_s,
            battery_share=battery.battery_charge / 100 if battery else None,
            # Vehicles that do not know their reach say 0.
            reach_m=(battery.reach or None) if battery else None,
            detail=self._of_its_halts(state, halts) or self._detail or vehicle.complaint,
        )

    def remarks(self) -> list[Remark]:
        """Return what `--check` should say of it."""
        vehicle = self._vehicle
        if vehicle.state is None:
            return []
        found = [Remark(f"whether the broker allows {vehicle.channel.topic('order')} shows only with the first order")]
        found.append(Remark(_OF_ROS_CONNECTORS))
        if vehicle.is_busy:
            found.append(Remark("it has an order already, which `run` will cancel"))
        if vehicle.factsheet.lacks("cancelOrder"):
            found.append(Remark("its factsheet lists no action 'cancelOrder', so it may not stop when it is told to"))
        if vehicle.factsheet.lacks("startCharging"):
            found.append(Remark("it has no action 'startCharging', so it must charge in its dock by itself"))
        return found

    def _begin(self, trip: Trip | None) -> None:
        self._vehicle.is_resting = False
        self._told_s = self._vehicle.link.now_s()
        self._trip = trip
        self._order = None
        self._progress = Progress.WAITING
        self._detail = ""

    def _attend(self) -> None:
        vehicle = self._vehicle
        vehicle.attend()
        state = vehicle.state
        if state is None or vehicle.is_cancelling:
            return
        if self._trip is None:
            self._progress = Progress.STOPPED
        elif self._order is None:
            self._send(self._trip, state)
        elif self._progress in (Progress.WAITING, Progress.DRIVING):
            self._follow(self._order, state)
        if vehicle.is_resting and not state.is_manual:
            self._ask_to_charge(state)

    def _send(self, trip: Trip, state: State) -> None:
        vehicle = self._vehicle
        now_s = vehicle.link.now_s()
        # A state from its rest may be old. A fresh one has been asked for, but not every vehicle answers.
        is_asking = vehicle.age_s > GUARD.stale_s and now_s - self._told_s < GUARD.stale_s
        if state.halts(vehicle.map_id) or is_asking:
            return
        if vehicle.is_busy:
            vehicle.cancel()
            return
        if state.battery_state and state.battery_state.charging:
            if math.isinf(self._unplugged_s):
                self._unplugged_s = now_s
                vehicle.instant.send("stopCharging")
            if now_s - self._unplugged_s < _UNPLUG_S and "stopCharging" not in vehicle.instant.refused:
                return
        nodes = [vehicle.here()]
        tag = secrets.token_hex(4)
        for number, (x_m, y_m) in enumerate(trip.via):
            before = nodes[-1].pose
            bearing_rad = math.atan2(y_m - before.y_m, x_m - before.x_m)
            nodes.append(Node(f"corner-{tag}-{number}", Pose(x_m, y_m, bearing_rad), is_passed=True))
        nodes.append(Node("dock" if trip.is_home else f"stop-{tag}", trip.goal))
        self._order = vehicle.send_order(nodes)
        self._idle_since_s = math.inf

    def _follow(self, order: Order, state: State) -> None:
        vehicle = self._vehicle
        if not order.is_taken:
            if refusal := order.refusal_in(state):
                self._end(Progress.REFUSED, str(refusal))
            elif vehicle.heard_s > order.sent_s + PARAMS.answer_s and not state.halts(vehicle.map_id):
                vehicle.repeat(order)
            return
        if state.order_id != order.id:
            self._end(Progress.STOPPED, "it has forgotten its order, or was given another")
            return
        self._progress = Progress.DRIVING
        if state.node_states or state.driving:
            self._has_set_out = True
            self._idle_since_s = math.inf
            return
        # The first state of a new order may still name the last order's node, which may have been the dock too.
        goal = order.body["nodes"][-1]
        is_at_goal = (state.last_node_id, state.last_node_sequence_id) == (goal["nodeId"], goal["sequenceId"])
        self._idle_since_s = min(self._idle_since_s, vehicle.heard_s)
        has_settled = vehicle.heard_s - self._idle_since_s >= PARAMS.answer_s
        if is_at_goal and (self._has_set_out or has_settled or goal["nodeId"] != order.body["nodes"][0]["nodeId"]):
            self._end(Progress.ARRIVED, "")
        elif has_settled:
            self._end(Progress.STOPPED, str(order.refusal_in(state) or ""))

    def _end(self, progress: Progress, detail: str) -> None:
        self._progress = progress
        self._detail = detail

    def _ask_to_charge(self, state: State) -> None:
        vehicle = self._vehicle
        battery = state.battery_state
        needs_it = battery is not None and not battery.charging and battery.battery_charge < _CHARGE_UNDER_PCT
        can = not vehicle.factsheet.lacks("startCharging") and "startCharging" not in vehicle.instant.refused
        now_s = vehicle.link.now_s()
        if needs_it and can and not vehicle.is_busy and now_s - self._asked_to_charge_s > _ASK_TO_CHARGE_EVERY_S:
            self._asked_to_charge_s = now_s
            vehicle.instant.send("startCharging")

    def _of_its_silence(self) -> str:
        topic = self._vehicle.channel.topic("state")
        return self._vehicle.complaint or f"nothing has come on {topic}; is it on, and may this user read that topic?"

    def _of_its_halts(self, state: State, halts: frozenset[Halt]) -> str:
        details = [str(error) for error in state.fatal_errors]
        if self._vehicle.may_be_isaac:
            details.append("it names no map, like NVIDIA's Isaac client, which is not supported and is sent nothing")
        elif Halt.WRONG_MAP in halts and state.agv_position:
            details.append(f"it says {state.agv_position.map_id!r}, and area.map_id is {self._vehicle.map_id!r}")
        return "; ".join(details)


class BeamAction:
    """Plays each beam as an order that stays where the vehicle is, with the blocking node action `beam`."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._beam_id: str | None = None
        self._order: Order | None = None
        self._failure = ""
        self._is_ending = False

    def switch_on(self, beam: Beam) -> None:
        """Play a beam. Its order is never sent again, so that it cannot be played twice."""
        vehicle = self._vehicle
        state = vehicle.state
        self._beam_id = beam.id
        self._order = None
        self._is_ending = False
        if not (state and state.pose) or vehicle.is_busy or vehicle.is_cancelling:
            self._failure = "it is busy with another order"
            vehicle.cancel()
            return
        self._failure = ""
        here = vehicle.here()
        actions = [action(beam.id, "beam", "HARD", codeWord=beam.code_word, duration=beam.duration_s)]
        nodes = [here._replace(actions=actions)]
        if state.last_node_sequence_id == 0 and state.last_node_id:
            # Some vehicles skip a node that has the id and the number of the last that they reached, with its actions.
            nodes = [here, Node(f"stop-{secrets.token_hex(4)}", here.pose, actions=actions)]
        self._order = vehicle.send_order(nodes)

    def switch_off(self) -> None:
        """End any beam, by cancelling the order."""
        self._is_ending = True
        self._vehicle.cancel()

    def status(self) -> TransmitterStatus:
        """Return what the vehicle says of its latest beam."""
        vehicle = self._vehicle
        vehicle.attend()
        state = vehicle.state
        if state is None:
            return TransmitterStatus(None)
        beams = [each for each in state.action_states if each.is_a_beam]
        # Only an order starts this beam. So an old state that shows none still holds, unless we have sent one since.
        if vehicle.age_s > GUARD.stale_s and (self._order or not all(each.has_ended for each in beams)):
            return TransmitterStatus(None)
        if running := next((each for each in beams if each.action_status == "RUNNING"), None):
            return TransmitterStatus(True, running.action_id)
        if any(not each.has_ended for each in beams) or (self._is_ending and vehicle.is_cancelling):
            return TransmitterStatus(None)
        self._is_ending, was_ending = False, self._is_ending
        if self._order and not self._order.is_taken:
            refusal = self._order.refusal_in(state)
            if not (refusal or was_ending):
                return TransmitterStatus(None)
            self._failure = self._of_a_refusal(str(refusal or "it did not take the order"))
        self._order = None
        latest = state.action(self._beam_id) if self._beam_id else next(reversed(beams), None)
        if latest is None:
            return TransmitterStatus(False, self._beam_id, self._failure or "it does not list the action")
        failure = str(state.error_about(latest.action_id) or latest.result_description or "the action failed")
        return TransmitterStatus(False, latest.action_id, failure if latest.action_status == "FAILED" else "")

    def remarks(self) -> list[Remark]:
        """Return what `--check` should say of it."""
        factsheet = self._vehicle.factsheet
        if factsheet.lacks("beam"):
            return [Remark("its factsheet lists no action 'beam': name its transmitter with --transmitter", True)]
        if factsheet == Factsheet():
            return [Remark("it lists no actions, so whether it knows 'beam' shows only at the first stop")]
        return []

    def _of_a_refusal(self, text: str) -> str:
        return f"{text}; its factsheet lists no action 'beam'" if self._vehicle.factsheet.lacks("beam") else text
