"""The forms that devices and their gateways give a reading, in files and as live messages."""

import json
import math
import re
import tomllib

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.campaign.campaign import database_of
from beamcharge.campaign.logs.messages import Message
from beamcharge.campaign.storage.record import Record
from beamcharge.live.devices.telemetry import TelemetryReader
from testbed.sites import small_site
from tests.campaign.replay.test_logs import CAPACITOR, SAMPLES, SENSORS, START, assert_has_the_samples, at, long


def unix(seconds):
    return START.timestamp() + seconds


def zigbee(seconds, name, volts):
    fields = {"battery": 100, "linkquality": 87, "temperature": 21.5, "voltage": round(1000 * volts)}
    return f"zigbee2mqtt/{name}", fields | {"last_seen": at(seconds)}


def chirpstack(seconds, name, volts):
    decoded = {"voltage": volts} if name == "door" else {"battery": round(1000 * volts)}
    device = {"devEui": "01ab", "deviceName": name}
    return "application/1/device/01ab/event/up", {
        "time": at(seconds),
        "deviceInfo": device,
        "object": decoded,
        "rxInfo": [{"rssi": -97}],
    }


def things_stack(seconds, name, volts):
    uplink = {"decoded_payload": {"voltage": volts}, "rx_metadata": [{"rssi": -80}], "received_at": at(seconds)}
    ids = {"device_id": name, "application_ids": {"application_id": "hall"}}
    return f"v3/hall/devices/{name}/up", {"end_device_ids": ids, "received_at": at(seconds), "uplink_message": uplink}


def senml(seconds, name, volts):
    pack = [{"bn": f"{name}:", "bt": unix(seconds), "n": "voltage", "u": "V", "v": volts}]
    return "senml", [*pack, {"n": "temperature", "u": "Cel", "v": 20.5}]


def esphome(_, name, volts):
    return f"{name}/sensor/battery_voltage/state", volts


def influx_point(seconds, name, volts):
    return "influx", f"store,sensor={name},room=hall\\ 2 voltage={volts},count=3i {round(unix(seconds) * 1e9)}"


def telegraf(seconds, name, volts):
    fields = {"fields": {"voltage": volts}, "name": "store", "tags": {"sensor": name}}
    return "telegraf", fields | {"timestamp": round(unix(seconds))}


def as_text(payload):
    return payload if isinstance(payload, str) else json.dumps(payload)


def payloads(form, wrapped=lambda payload: payload):
    return "\n".join(as_text(wrapped(form(*sample)[1])) for sample in SAMPLES)


def as_mosquitto_sub_prints(form):
    lines = ({"tst": at(sample[0]), "topic": form(*sample)[0], "payload": form(*sample)[1]} for sample in SAMPLES)
    return "\n".join(map(json.dumps, lines))


ANNOTATED_CSV = (
    "#group,false,false,false,false,true,true\n#datatype,string,long,dateTime:RFC3339,double,string,string\n"
    "#default,_result,,,,,\n,result,table,_time,_value,_field,sensor"
    + "".join(f"\n,,0,{at(s)},{volts},voltage,{name}\n,,1,{at(s)},21,temperature,{name}" for s, name, volts in SAMPLES)
)
FILES = {
    "zigbee2mqtt": as_mosquitto_sub_prints(zigbee),
    "esphome": as_mosquitto_sub_prints(esphome),
    "chirpstack with two makers": payloads(chirpstack),
    "the things stack": payloads(things_stack),
    "the things stack's store": payloads(things_stack, lambda payload: {"result": payload}),
    "senml, a pack a line": payloads(senml),
    "senml, one pack": json.dumps([record for sample in SAMPLES for record in senml(*sample)[1]], indent=1),
    "line protocol": payloads(influx_point),
    "annotated csv": ANNOTATED_CSV,
    "telegraf": payloads(telegraf),
    "home assistant in millivolts": "entity_id,state,last_changed"
    + "".join(f"\nsensor.{name.replace('-', '_')}_voltage,{1000 * volts:.0f},{at(s)}" for s, name, volts in SAMPLES),
    "compact times": long(lambda s: at(s, "%Y%m%d%H%M%S")),
    "month names": long(lambda s: at(s, "%d %b %Y %H:%M:%S")),
    "javascript's dates": long(lambda s: at(s + 3600, "%a %b %d %Y %H:%M:%S GMT+0100 (CET)")),
}


def site_with(**tables):
    return small_site(300, sensors=CAPACITOR, round={"effort": 0.1}, **tables)


@pytest.fixture
def campaign(tmp_path):
    with bc.Campaign(tmp_path / "c.db", site_with()) as opened:
        opened.plan(SENSORS, at=START)
        yield opened


@pytest.fixture
def observe(campaign, tmp_path):
    def from_text(text, name="log.txt", **options):
        (tmp_path / name).write_text(text)
        return campaign.observe(tmp_path / name, **options)

    return from_text


def stored(campaign):
    return Record(database_of(campaign)).samples(1)


def joules(volts):
    return 0.25 * (volts**2 - 2.2**2)


def heard(campaign, messages):
    return TelemetryReader(Record(database_of(campaign)), campaign.site, 1).read(messages)


def kinds(findings):
    return {finding.kind for finding in findings}


@pytest.mark.parametrize("form", FILES)
def test_the_usual_files_need_no_settings(campaign, observe, form):
    observe(FILES[form])
    assert_has_the_samples(campaign)


@pytest.mark.parametrize("form", [zigbee, chirpstack, things_stack, senml, esphome, influx_point, telegraf])
def test_the_usual_messages_need_no_settings(campaign, form):
    sent = [(*form(*sample), unix(sample[0])) for sample in SAMPLES]
    samples, _ = heard(campaign, [Message(topic, as_text(body).encode(), time_s) for topic, body, time_s in sent])
    found = sorted((each.time_s, each.sensor, each.energy_j) for each in samples)
    assert found == [(unix(s), name, pytest.approx(joules(volts))) for s, name, volts in sorted(SAMPLES)]


@pytest.mark.parametrize("own_time", ["1970-01-01T00:03:00Z", "2036-02-07T06:28:16Z"])
def test_a_message_from_a_clock_that_is_off_is_timed_by_its_arrival(campaign, own_time):
    payload = json.dumps({"sensor": "door", "time": own_time, "voltage_v": 3.0}).encode()
    samples, _ = heard(campaign, [Message("logs", payload, unix(60))])
    assert [each.time_s for each in samples] == [unix(60)]


def test_a_garbled_message_spoils_no_other(campaign):
    bodies = [b'{"voltage": 30', b"\xff\xfe\x00", b"", b'{"voltage": 3000}', b"[1, 2]"]
    samples, findings = heard(campaign, [Message("zigbee2mqtt/door", body, unix(60)) for body in bodies])
    assert [each.energy_j for each in samples] == [pytest.approx(joules(3))]
    assert sum(finding.count for finding in findings) == 4


def test_the_lines_that_an_error_prints_make_the_log_readable(campaign, observe, tmp_path):
    log = "created_at,sensor,field1,field2" + "".join(f"\n{at(s)},{name},21,{volts}" for s, name, volts in SAMPLES)
    with pytest.raises(bc.InputError) as error:
        observe(log)
    printed = tomllib.loads(str(error.value)[str(error.value).index("    [telemetry]") :])
    with bc.Campaign(tmp_path / "c.db", site_with(**printed)) as reopened:
        reopened.observe(tmp_path / "log.txt")
        assert_has_the_samples(reopened)


def test_telemetry_serves_files_and_messages_and_leaves_a_waiting_round_alone(campaign, tmp_path):
    site = site_with(telemetry={"sensor": "who.label", "time": "seen", "voltage_mv": ["a.supply", "b"]})
    bodies = [
        {"who": {"label": name}, "seen": at(s), "voltage": 1.2}
        | ({"b": 1000 * volts} if name == "door" else {"a": {"supply": 1000 * volts}})
        for s, name, volts in SAMPLES
    ]
    with bc.Campaign(tmp_path / "c.db", site) as reopened:
        assert reopened.plan(SENSORS, at=START).round == 1
    with bc.Campaign(tmp_path / "c.db") as reopened:
        samples, _ = heard(reopened, [Message("t", json.dumps(body).encode(), unix(130)) for body in bodies])
        assert sorted(each.energy_j for each in samples) == pytest.approx([joules(volts) for volts in (2.5, 2.6, 3)])
        reopened.observe(bodies)
        assert_has_the_samples(reopened)


def test_a_log_with_no_id_goes_by_its_name(campaign, observe):
    log = f"time,voltage_v\n{at(60)},3.0"
    with pytest.raises(bc.InputError, match="does not say which"):
        observe(log)
    observe(log, "door.csv")
    assert [each.sensor for each in stored(campaign)] == ["door"]


def test_a_log_with_no_id_is_of_the_only_sensor(tmp_path):
    with bc.Campaign(tmp_path / "one.db", site_with()) as campaign:
        campaign.plan(bc.read_sensors([["door", 4, 1]]), at=START)
        campaign.observe([{"time": at(60), "voltage_v": 3.0}])
        assert [each.sensor for each in stored(campaign)] == ["door"]


BAD_ROWS = [
    *(f"{at(90)},door,{value}" for value in ("unavailable", "nan", "65.535", "0", "-1", "")),
    f"{at(90)},door",
    "2036-02-07T06:28:16Z,door,3.0",
    "1970-01-01T00:00:07Z,door,3.0",
    "2026-03-14T25:61:00Z,door,3.0",
    ",door,3.0",
]


@pytest.mark.parametrize("row", BAD_ROWS)
def test_a_bad_row_is_skipped_counted_and_named(campaign, observe, row):
    lines = long(at).split("\n")
    observation = observe("\n".join([*lines[:2], row, *lines[2:]]))
    assert_has_the_samples(campaign)
    (finding,) = [finding for finding in observation.findings if finding.count]
    assert finding.count == 1
    assert re.search(r"\b(line|row) 3\b", finding.text)


def test_an_entity_for_a_sensors_own_rssi_is_not_its_charging_power(campaign, observe):
    rows = [f"sensor.{name}_voltage,{volts},{at(s)}\nsensor.{name}_rssi,-67,{at(s)}" for s, name, volts in SAMPLES]
    observation = observe("\n".join(["entity_id,state,last_changed", *rows]))
    assert_has_the_samples(campaign)
    assert any(re.search("skipped.*_rssi", note) for note in observation.notes)


def test_a_line_that_is_cut_short_spoils_no_other(campaign, observe):
    whole = payloads(things_stack)
    assert "bad_rows" in kinds(observe(f"{whole}\n{whole[:70]}").findings)
    assert_has_the_samples(campaign)


def test_a_file_that_is_mostly_bad_is_refused_unless_forced(campaign, observe):
    log = long(at) + "".join(f"\n{at(s)},door,broken" for s in range(70, 75))
    with pytest.raises(bc.InputError, match="5 of 8 rows are bad"):
        observe(log)
    assert not campaign.imports()
    observe(log, force=True)
    assert_has_the_samples(campaign)


@pytest.mark.parametrize(
    ("header", "value", "question"),
    [
        ("voltage_mv", "2.9", "if these are volts"),
        ("voltage", "1.2", "not the store's voltage"),
        ("battery", "0.73", "which unit"),
    ],
)
def test_what_is_ambiguous_is_asked_about(observe, header, value, question):
    with pytest.raises(bc.InputError, match=question):
        observe(f"time,sensor,{header}" + "".join(f"\n{at(s)},door,{value}" for s in (60, 120, 180)))


def test_volts_are_preferred_to_a_percent_that_disagrees(campaign, observe):
    log = "time,sensor,battery_pct,voltage_v" + "".join(f"\n{at(s)},{name},100,{volts}" for s, name, volts in SAMPLES)
    assert "gauges_disagree" in kinds(observe(log).findings)
    assert_has_the_samples(campaign)


def test_a_percent_stands_where_the_capacitor_is_unknown(tmp_path):
    with bc.Campaign(tmp_path / "plain.db", small_site(300, sensors={"capacity_j": 2})) as campaign:
        campaign.plan(SENSORS, at=START)
        campaign.observe([{"time": at(60), "sensor": "door", "battery_pct": 40, "voltage_v": 3.0}])
        assert [each.energy_j for each in stored(campaign)] == [pytest.approx(0.8)]


@pytest.mark.parametrize("step_min", [20, 60])
@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_hour_of_autumn_is_told_apart_by_the_order_of_the_rows(tmp_path, berlin, step_min, order):
    start = START.replace(month=10, day=24, hour=23)
    offsets_s = np.arange(0, 4 * 3600, 60 * step_min).tolist()
    stamps = [start.fromtimestamp(start.timestamp() + offset_s).strftime("%Y-%m-%d %H:%M") for offset_s in offsets_s]
    assert len(set(stamps)) < len(stamps)
    with bc.Campaign(tmp_path / "autumn.db", site_with()) as campaign:
        campaign.plan(SENSORS, at=stamps[0])
        campaign.observe([{"time": stamp, "sensor": "door", "voltage_v": 3.0} for stamp in stamps[::order]])
        assert sorted(each.time_s for each in stored(campaign)) == offsets_s


def poses_of(plan):
    """A pose a second, of a robot that keeps to the plan."""
    charger = plan.chargers[0]
    for stop in charger.stops:
        for time_s in np.arange(
            math.floor(stop.beams[0].start_s), stop.beams[-1].start_s + stop.beams[-1].duration_s + 1
        ):
            yield unix(time_s), stop.x_m, stop.y_m, stop.heading_rad or 0.0


POSE_LOGS = {
    "tum": ("# timestamp tx ty tz qx qy qz qw", "{t:.4f} {x} {y} 0 0 0 {qz} {qw}"),
    "rostopic": (
        "%time,field.header.seq,field.header.stamp,field.pose.pose.position.x,field.pose.pose.position.y,"
        + ",".join(f"field.pose.pose.orientation.{axis}" for axis in "xyzw")
        + ",field.twist.twist.linear.x",
        "{ns},1,{ns},{x},{y},0,0,{qz},{qw},0",
    ),
    "plotjuggler": (
        "__time,/odom/pose/position/x,/odom/pose/position/y,/odom/pose/orientation/z,/odom/pose/orientation/w",
        "{t},{x},{y},{qz},{qw}",
    ),
    "degrees": ("time,x,y,heading", "{t},{x},{y},{degrees}"),
}


@pytest.mark.parametrize("form", POSE_LOGS)
def test_a_log_of_poses_is_read_with_the_plans_beams(tmp_path, form):
    site = site_with(robot={})
    with bc.Campaign(tmp_path / "poses.db", site) as campaign:
        plan = campaign.plan(SENSORS, at=START)
        header, row = POSE_LOGS[form]
        rows = [
            row.format(
                t=t, ns=round(t * 1e9), x=x, y=y, qz=math.sin(a / 2), qw=math.cos(a / 2), degrees=math.degrees(a)
            )
            for t, x, y, a in poses_of(plan)
        ]
        (tmp_path / "poses.txt").write_text("\n".join([header, *rows]))
        campaign.observe(tmp_path / "poses.txt")
        played = Record(database_of(campaign)).beams(1)
    planned = [(stop, beam) for stop in plan.chargers[0].stops for beam in stop.beams]
    assert [each.code_word for each in played] == [beam.code_word for _, beam in planned]
    for each, (stop, beam) in zip(played, planned):
        assert (each.time_s, each.duration_s) == pytest.approx((beam.start_s, beam.duration_s), abs=1.5)
        assert np.exp(1j * each.heading_rad) == pytest.approx(np.exp(1j * stop.heading_rad), abs=1e-3)
