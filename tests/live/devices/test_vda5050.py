"""The quirks of vehicles in the field, played from a script on a clock of the test's own."""

import json
from datetime import UTC, datetime

import pytest

import beamcharge as bc
from beamcharge.live import Beam, Halt, Pose, Progress, Trip
from beamcharge.live.devices.vda5050.devices import BeamAction, VdaRobot
from beamcharge.live.devices.vda5050.messages import VehicleTopics
from beamcharge.live.devices.vda5050.vehicle import Vehicle

POSITION = {"x": 2.7, "y": 0, "theta": 0, "mapId": "map", "positionInitialized": True}
IDLE = {
    "version": "2.0.0",
    "orderId": "",
    "lastNodeId": "dock",
    "lastNodeSequenceId": 2,
    "driving": False,
    "operatingMode": "AUTOMATIC",
    "nodeStates": [],
    "actionStates": [],
    "errors": [],
    "agvPosition": POSITION,
    "batteryState": {"batteryCharge": 100, "charging": False},
    "safetyState": {"eStop": "NONE", "fieldViolation": False},
}
HOME = Trip(Pose(0, 0, 0), is_home=True)
BEAM = Beam("beam-1", 3, (), 0.5, 50)
BEAMING = {"actionStates": [{"actionId": "beam-1", "actionStatus": "RUNNING"}]}


class Script:
    """Stands in for the link. `sent` is (kind of topic, body)."""

    def __init__(self):
        self.time_s = 1.8e9
        self.clock_s = 0
        self.header_id = 100
        self.sent = []
        self._handlers = {}
        vehicle = Vehicle(VehicleTopics.of("acme/one", "uagv/v2", "2.0.0"), self)
        self.robot, self.transmitter = VdaRobot(vehicle), BeamAction(vehicle)

    def listen(self, topic, handler, **_):
        self._handlers[topic.rpartition("/")[2]] = handler

    def now_s(self):
        return self.time_s

    def host_ahead_s(self):
        return 0

    def publish(self, topic, payload):
        self.sent.append((topic.rpartition("/")[2], json.loads(payload)))

    def say(self, after_s=0.1, kind="state", **fields):
        self.time_s += after_s
        self.header_id += 1
        header = {
            "headerId": self.header_id,
            "timestamp": datetime.fromtimestamp(self.time_s + self.clock_s, UTC).isoformat(),
        }
        self._handlers[kind](json.dumps(header | IDLE | fields).encode(), self.time_s)
        return self.robot.status()

    def instants(self, kind):
        bodies = [body for topic, body in self.sent if topic == "instantActions"]
        return [body for body in bodies if (body.get("actions") or body["instantActions"])[0]["actionType"] == kind]

    @property
    def orders(self):
        return [body for topic, body in self.sent if topic == "order"]


@pytest.fixture
def script():
    made = Script()
    made.say()
    made.time_s += 0.5  # so that no order has to wait for the request of the factsheet
    return made


@pytest.mark.parametrize(
    ("fields", "halt"),
    [
        ({"safetyState": {"eStop": "AUTOACK", "fieldViolation": False}}, Halt.EMERGENCY_STOP),
        ({"safetyState": {"eStop": "NONE", "fieldViolation": True}}, Halt.FIELD_VIOLATION),
        ({"errors": [{"errorType": "any", "errorLevel": "FATAL"}]}, Halt.FATAL_ERROR),
        ({"operatingMode": "MANUAL"}, Halt.MANUAL_MODE),
        ({"operatingMode": "SERVICE"}, Halt.MANUAL_MODE),
        ({"paused": True}, Halt.PAUSED),
        ({"agvPosition": POSITION | {"positionInitialized": False}}, Halt.NOT_LOCALISED),
        ({"agvPosition": None}, Halt.NOT_LOCALISED),
        ({"agvPosition": POSITION | {"mapId": "upstairs"}}, Halt.WRONG_MAP),
    ],
)
def test_each_halt_is_read_and_no_order_goes_to_a_halted_vehicle(script, fields, halt):
    assert script.say(**fields).halts == {halt}
    script.robot.go(HOME)
    script.say(2, **fields)
    assert script.orders == []


@pytest.mark.parametrize("node_states", [[], [{"nodeId": "dock"}]])
def test_the_last_orders_node_is_no_arrival(script, node_states):
    script.robot.go(HOME)
    order_id = script.orders[0]["orderId"]
    assert script.say(orderId=order_id, nodeStates=node_states).progress is Progress.DRIVING
    assert (
        script.say(orderId=order_id, nodeStates=[{}], lastNodeSequenceId=0, driving=True).progress is Progress.DRIVING
    )
    assert script.say(orderId=order_id).progress is Progress.ARRIVED


def test_an_order_begins_at_the_node_that_the_vehicle_last_reached(script):
    script.say(lastNodeId="its own name")
    script.robot.go(Trip(Pose(5, 5, 1), via=((5, 0),)))
    assert script.orders[0]["nodes"][0]["nodeId"] == "its own name"
    assert [node["nodePosition"]["theta"] for node in script.orders[0]["nodes"]] == [0, 0, 1]


@pytest.mark.parametrize("kind", ["noRouteError", "unknownActionType", "InvalidHeader"])
def test_a_refusal_is_known_by_any_vehicles_name_for_it(script, kind):
    script.robot.go(HOME)
    status = script.say(errors=[{"errorType": kind, "errorLevel": "WARNING", "errorDescription": "no"}])
    assert (status.progress, status.detail) == (Progress.REFUSED, "no")


def test_a_lost_trip_is_sent_again_but_a_beam_never(script):
    script.robot.go(HOME)
    script.say(2)
    script.say(0.5)
    assert script.orders[0]["orderId"] == script.orders[1]["orderId"]
    script.say(orderId=script.orders[0]["orderId"], nodeStates=[{}])
    script.say(orderId=script.orders[0]["orderId"])
    script.transmitter.switch_on(BEAM)
    for _ in range(5):
        script.say(2)
        assert script.transmitter.status().is_on is None
    assert len(script.orders) == 3


def test_a_vehicle_whose_clock_steps_back_is_believed_at_once_and_one_that_restarts_soon(script):
    script.clock_s = -3600
    assert script.say(paused=True).halts == {Halt.PAUSED}
    script.clock_s, script.header_id = -7200, 0
    assert script.say().halts == {Halt.PAUSED}  # as yet it may be an old message that was overtaken
    assert script.say(1.5).halts == set()


@pytest.mark.parametrize("key", ["actions", "instantActions"])
def test_a_vehicle_that_drops_messages_with_a_key_unknown_to_it_is_cancelled_within_two_seconds(script, key):
    script.transmitter.switch_on(BEAM)
    beaming = BEAMING | {"orderId": script.orders[0]["orderId"]}
    script.say(**beaming)
    script.transmitter.switch_off()
    for _ in range(15):
        script.say(**beaming)
        taken = [
            body[key][0]
            for body in script.instants("cancelOrder")
            if body.keys() & {"actions", "instantActions"} == {key}
        ]
        if taken:
            break
    script.say(actionStates=[{"actionId": taken[0]["actionId"], "actionStatus": "FINISHED"}])
    assert script.transmitter.status().is_on is False
    script.sent.clear()
    script.robot.go(HOME)
    for _ in range(20):
        script.time_s += 1
        script.robot.status()
    assert {tuple(body.keys() & {"actions", "instantActions"}) for body in script.instants("stateRequest")} == {(key,)}


def test_a_silent_vehicle_is_asked_ever_more_seldom(script):
    script.robot.stop()
    for _ in range(3000):
        script.time_s += 0.2
        script.robot.status()
    assert 100 < len(script.instants("stateRequest")) < 150


def test_a_vehicle_that_knows_no_state_request_is_not_asked_again(script):
    script.robot.stop()
    script.time_s += 1
    script.robot.status()
    asked = script.instants("stateRequest")[0]["actions"][0]["actionId"]
    script.say(actionStates=[{"actionId": asked, "actionStatus": "FAILED"}])
    script.time_s += 10
    script.robot.status()
    assert len(script.instants("stateRequest")) == 1


def test_nothing_is_sent_in_manual_mode_but_the_end_of_a_beam(script):
    script.say(operatingMode="MANUAL", nodeStates=[{}])
    script.sent.clear()
    script.robot.stop()
    script.time_s += 10
    script.robot.status()
    assert script.sent == []
    script.say(operatingMode="MANUAL", **BEAMING)
    assert len(script.instants("cancelOrder")) == len(script.sent) == 1


def test_a_vehicle_is_asked_to_charge_in_its_dock_and_to_stop_before_it_leaves(script):
    script.say(batteryState={"batteryCharge": 60, "charging": False})
    assert not script.instants("startCharging")
    script.robot.rest()
    for _ in range(3):
        script.say(batteryState={"batteryCharge": 60, "charging": False})
    assert len(script.instants("startCharging")) == 1
    script.say(batteryState={"batteryCharge": 61, "charging": True})
    script.robot.go(HOME)
    assert (len(script.instants("stopCharging")), len(script.orders)) == (1, 0)
    script.say(0.5, batteryState={"batteryCharge": 61, "charging": False})
    assert len(script.orders) == 1


def test_the_factsheet_is_asked_for_once_and_heeded(script):
    script.say(kind="factsheet", protocolFeatures={"agvActions": [{"actionType": "pick"}]})
    script.say(batteryState={"batteryCharge": 60, "charging": False})
    assert (len(script.instants("factsheetRequest")), len(script.instants("startCharging"))) == (1, 0)
    script.transmitter.switch_on(BEAM)
    script.say(errors=[{"errorType": "orderError", "errorLevel": "WARNING"}])
    assert "its factsheet lists no action 'beam'" in script.transmitter.status().failure


def test_version_3_is_refused_by_the_flag_and_in_a_state():
    with pytest.raises(bc.InputError, match="only versions 1 and 2"):
        VehicleTopics.of("acme/one", "uagv/v3", "3.0.0")
    status = Script().say(version="3.0.0")
    assert (status.pose, "it speaks VDA 5050 3.0.0" in status.detail) == (None, True)


@pytest.mark.parametrize("name", ["acme", "a/b/c", "acme/+", "acme/#", "a b/c"])
def test_a_robots_name_cannot_reach_into_other_topics(name):
    with pytest.raises(bc.InputError, match="MAKER/SERIAL"):
        VehicleTopics.of(name, "uagv/v2", "2.0.0")


def test_an_order_does_not_come_just_behind_a_state_request(script):
    script.robot.stop()
    script.time_s += 1
    script.robot.status()
    assert script.sent[-1][1]["actions"][0]["actionType"] == "stateRequest"
    script.robot.go(HOME)
    script.say(0.2)
    assert script.orders == []
    script.say(0.25)
    assert [kind for kind, _ in script.sent[-2:]] == ["instantActions", "order"]


def test_a_vehicle_like_the_isaac_client_is_sent_nothing_and_called_unsupported():
    script = Script()
    script.robot.status()
    for _ in range(20):
        status = script.say(1, agvPosition=POSITION | {"mapId": ""})
    assert (script.sent, status.halts, "not supported" in status.detail) == ([], {Halt.WRONG_MAP}, True)


def test_a_vehicle_that_loses_its_map_is_still_told_to_stop(script):
    script.robot.go(HOME)
    script.say(1, agvPosition=POSITION | {"mapId": ""})
    script.robot.stop()
    assert script.sent[-1][1]["actions"][0]["actionType"] == "cancelOrder"


def test_a_beam_that_had_to_wait_is_not_ordered_in_an_emergency_stop(script):
    script.robot.stop()
    script.time_s += 1
    script.robot.status()
    script.say(0.05)
    script.transmitter.switch_on(BEAM)
    script.say(0.4, safetyState={"eStop": "MANUAL", "fieldViolation": False})
    assert script.orders == []
    script.say(0.4)
    assert len(script.orders) == 1


def test_the_check_says_that_a_ros_connector_may_hide_an_emergency_stop(script):
    assert any("never report an emergency stop" in remark.text for remark in script.robot.remarks())
