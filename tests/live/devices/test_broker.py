"""`run` against a real broker and an independent virtual vehicle, on the real clock."""

import json
import math
import re
import signal
import sqlite3
import time
from contextlib import closing

import jsonschema
import pytest

import beamcharge as bc
from tests.live.rig import DEADLINE_S, wait_for
from tests.support import shared


def ends_well(rig, run, deadline_s=DEADLINE_S):
    said = run.communicate(timeout=150)[0]
    assert run.returncode == 0, said
    assert rig.home_after_s() <= deadline_s, said
    started = rig.beams_started()
    assert len(set(started)) == len(started) > 0
    return said


def num_recorded(rig):
    with bc.Campaign(rig.folder / "c.db") as campaign:
        return sum(each["num_rows"] for each in campaign.imports())


def test_a_slow_vehicle_is_home_in_time_and_every_message_passes_the_schemas(rig):
    rig.set_site(deadline_s=35)
    rig.add_vehicle(speed_m_s=0.8)
    assert "replanning" in ends_well(rig, rig.run(), 35)
    for _, order in rig.messages("order"):
        assert order["orderUpdateId"] == 0
        assert all(node["released"] and "theta" in node["nodePosition"] for node in order["nodes"])
    for kind in ("order", "instantActions"):
        schema = json.loads(shared(f"data/vda5050/{kind}.schema").read_text())
        assert rig.messages(kind)
        for _, message in rig.messages(kind):
            jsonschema.validate(message, schema)


def test_the_broker_restarts(rig):
    rig.add_vehicle()
    run = rig.run()
    rig.wait_for_beams(1)
    rig.broker.kill()
    time.sleep(1)
    rig.start_broker()
    assert "the broker is back" in ends_well(rig, run)


def test_the_robot_goes_offline_and_is_paused(rig):
    rig.set_site(deadline_s=30)
    rig.add_vehicle()
    run = rig.run()
    rig.wait_for_beams(1)
    rig.vehicles["one"].send_signal(signal.SIGSTOP)
    time.sleep(0.3)  # so that its last state does not overtake its last will
    rig.spy.publish("uagv/v2/acme/one/connection", json.dumps({"connectionState": "CONNECTIONBROKEN"}))
    time.sleep(2)
    rig.vehicles["one"].send_signal(signal.SIGCONT)
    rig.wait_for_beams(len(rig.beams_started()) + 1)
    rig.send_instant("startPause")
    time.sleep(2)
    rig.send_instant("stopPause")
    said = ends_well(rig, run, 30)
    assert "is offline" in said
    assert "is paused" in said


def test_an_order_is_rejected_and_a_beam_fails(rig):
    """Its sensors fill quickly, so both faults come while there is still time for more beams."""
    (rig.folder / "sensors.csv").write_text(
        "id,x,y,capacity_j\na,2,1,0.01\nb,2,-1,0.01\nc,1,2,0.01\nd,1,-2,0.01\ne,-1,1,9\n"
    )
    rig.add_vehicle()
    run = rig.run()
    rig.wait_for_beams(1)
    rig.make_fault("reject")
    rig.wait_for_beams(2)
    rig.make_fault("fail")
    num_before = len(rig.beams_started())
    said = ends_well(rig, run)
    assert "order route is not traversable" in said
    assert "replanning, since acme/one failed to play a beam" in said
    assert len(rig.beams_started()) > num_before + 1


def test_messages_come_twice_late_malformed_or_huge(rig):
    rig.add_vehicle()
    run = rig.run()
    rig.wait_for_beams(2)
    late = [payload for _, topic, payload in rig.heard if topic.endswith("/one/state")]
    for payload in [*late, *late, b"{", b"[1]", b"\xff\xfe", b" " * 3_000_000]:
        rig.spy.publish("uagv/v2/acme/one/state", payload)
    level = json.dumps({"time": time.time(), "sensor": "a", "battery_pct": 16})
    for payload in [
        level,
        level,
        b"{",
        b"[" * 9999,
        '{"sensor": "stranger", "battery_pct": 5}',
        '{"battery_pct": 900}',
    ]:
        rig.spy.publish("sensors/a", payload)
    rig.spy.publish("sensors/b", '{"battery_pct": 15}')
    said = ends_well(rig, run)
    assert "dropped a malformed" in said
    assert "forgot" not in said
    with bc.Campaign(rig.folder / "c.db") as campaign:
        assert campaign.status()["rounds"][0]["num_batteries"] == 2


@pytest.mark.parametrize("way_out", ["Ctrl-C under tee", "SIGHUP"])
def test_a_signal_stops_the_beam_and_sends_the_robot_home(rig, way_out):
    rig.set_one_long_beam()
    rig.add_vehicle()
    run = rig.run()
    rig.wait_for_beams(1)
    if way_out == "SIGHUP":
        run.send_signal(signal.SIGHUP)
    else:
        run.stdout.close()
        run.send_signal(signal.SIGINT)
    assert run.wait(timeout=15) == 130
    wait_for(lambda: rig.messages("state")[-1][1]["lastNodeId"] == "dock", 15)
    assert rig.home_after_s() < 20
    assert len(rig.beams_started()) == 1


def test_sigterm_with_the_broker_down_says_loudly_what_it_could_not_do(rig):
    rig.set_one_long_beam()
    rig.add_vehicle()
    run = rig.run()
    rig.wait_for_beams(1)
    rig.broker.kill()
    run.send_signal(signal.SIGTERM)
    said = run.communicate(timeout=30)[0]
    assert "WARNING: the beam of acme/one MAY STILL BE ON" in said
    assert "WARNING: acme/one is NOT HOME" in said


def test_an_emergency_stop_ends_the_beam_at_once_even_while_the_loop_waits_for_its_file(rig):
    rig.set_one_long_beam()
    rig.add_vehicle()
    run = rig.run()
    rig.wait_for_beams(1)
    with closing(sqlite3.connect(rig.folder / "c.db", isolation_level=None)) as other_writer:
        other_writer.execute("BEGIN IMMEDIATE")
        rig.spy.publish("sensors/a", '{"battery_pct": 16}')
        time.sleep(1)
        assert rig.beam_status() == "RUNNING"
        fatal = {"errorType": "bumper", "errorLevel": "FATAL", "errorDescription": "it hit something"}
        rig.make_fault({"safetyState": {"eStop": "MANUAL", "fieldViolation": False}, "errors": [fatal]})
        wait_for(lambda: rig.beam_status() == "FAILED", 2)
    num_orders = len(rig.messages("order"))
    time.sleep(3)
    run.send_signal(signal.SIGTERM)
    said = run.communicate(timeout=30)[0]
    assert len(rig.messages("order")) == num_orders
    assert said.count("ALARM: acme/one is in an emergency stop and reports a fatal error: it hit something") == 1


def test_a_vehicle_of_another_make_drives_two_rounds_and_is_really_home(rig):
    rig.set_site(deadline_s=15)
    rig.add_vehicle(make="vda5050-sdk")
    run = rig.run(num_rounds=2)
    said = run.communicate(timeout=150)[0]
    position = rig.messages("state")[-1][1]["agvPosition"]
    assert (run.returncode, position["x"], position["y"]) == (0, 0, 0), said
    assert not re.search("ALARM|failed|refused|LATE|charged for 0 s", said), said
    assert num_recorded(rig) == len(rig.beams_started())


def test_kill_9_takes_the_round_up_again_and_a_second_run_is_refused(rig):
    rig.set_site(deadline_s=40)
    rig.add_vehicle()
    first = rig.run()
    rig.wait_for_beams(1)
    second = rig.run()
    assert "already running" in second.communicate(timeout=60)[0]
    assert second.returncode == 2
    rig.wait_for_beams(len(rig.beams_started()) + 1)
    first.kill()
    first.wait()
    num_before = len(rig.beams_started())
    assert "taking up round 1" in ends_well(rig, rig.run(), 40)
    assert num_recorded(rig) == len(rig.beams_started()) > num_before


def test_two_robots_from_one_dock_are_both_used_and_home_in_time(rig):
    rig.set_site(deadline_s=30, charger="count = 2")
    rig.add_vehicle("one")
    rig.add_vehicle("two")
    ends_well(rig, rig.run(), 30)
    assert rig.home_after_s("two") <= 30
    stops = [
        [
            node["nodePosition"]
            for _, order in rig.messages("order", serial)
            for node in order["nodes"]
            if node["actions"]
        ]
        for serial in rig.vehicles
    ]
    assert min(math.hypot(a["x"] - b["x"], a["y"] - b["y"]) for a in stops[0] for b in stops[1]) > 0.8
