"""The live loop against the built-in simulated site."""

import itertools
import json
import math

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.files.logs.messages import Message
from beamcharge.live.pace import Leg, Pace
from beamcharge.live.rounds import Run
from beamcharge.live.simulated import Faults, simulated_site
from beamcharge.live.vda5050 import Channel
from benchmarks.robot import driven
from tests.support import beamcharge, robot_site, scattered


def started(campaign, sensors, faults=None, **options):
    link, channels = simulated_site(campaign, sensors, 0, faults or Faults())
    return link, Run(campaign, sensors, link, channels, **options)


def events(run):
    return " / ".join(text for _, text in run.picture.events)


def test_slow_legs_and_blocked_stops_make_no_round_late_and_replanning_pays():
    replanned, cut = (np.array([driven(seed, 2, replans) for seed in range(2)]) for replans in (True, False))
    assert replanned[..., 0].max() <= 0
    assert cut[..., 0].max() <= 0
    assert replanned[..., 1].sum() > cut[..., 1].sum()


def test_a_site_is_learned_and_kept_alive_over_its_periods(tmp_path):
    sensors = scattered(5, 8, drain_w=[1e-4] * 5)
    with bc.Campaign(tmp_path / "c.db", robot_site(900, round={"period_s": 2400, "effort": 0.2})) as campaign:
        link, run = started(campaign, sensors)
        run.run(4)
        learned_w = [sensor["drain_w"] for sensor in campaign.status()["sensors"]]
        starts = [np.datetime64(each["started"][:-1]) for each in campaign.imports()]
    assert not link.downtime_s.any()
    assert learned_w == pytest.approx(link.batteries.drain_w, rel=0.1)
    assert np.abs(link.batteries.drain_w / 1e-4 - 1).max() > 0.2
    assert np.diff(starts).astype(int) == pytest.approx(2400, abs=2)


def test_robots_of_a_fleet_never_touch(tmp_path):
    gaps_m = []

    def measure(_):
        poses = [json.loads(vehicle.state(link.now_s()).payload)["agvPosition"] for vehicle in link.vehicles]
        away = [(pose["x"], pose["y"]) for pose in poses if math.hypot(pose["x"], pose["y"]) > 0.05]
        gaps_m.extend(math.dist(*pair) for pair in itertools.combinations(away, 2))

    with bc.Campaign(tmp_path / "c.db", robot_site(500, charger={"count": 3}, round={"effort": 0.1})) as campaign:
        link, run = started(campaign, scattered(12, 10, 3), Faults(pace=1.3), on_change=measure)
        run.run(1)
    assert 0.8 <= min(gaps_m) < 3
    assert run.picture.rounds[0]["home_s"] <= 500


@pytest.mark.parametrize(("level", "told"), [(0.01, "is nearly empty"), (1.0, "filled its sensor early")])
def test_a_sensors_report_changes_the_rest_of_the_round(tmp_path, level, told):
    sensors = bc.read_sensors({"x": [3, -6], "y": [0, 0], "battery_pct": [5, 95], "drain_w": [2e-5, 1e-4]})
    sensor = 0 if level == 1 else 1

    def surprise(picture):
        if picture.is_in_round and 230 < picture.now_s - picture.started_s < 242:
            link.level_j[sensor] = 2 * level

    with bc.Campaign(tmp_path / "c.db", robot_site(700, round={"effort": 0.2})) as campaign:
        link, run = started(campaign, sensors, on_change=surprise)
        run.run(1)
    assert told in events(run)
    assert run.picture.played[-1].x_m < 0
    assert not link.downtime_s.any()


def test_a_devices_own_rssi_is_not_learned_as_charging_power(tmp_path):
    sent_at_s = [0]

    def chatter(picture):
        if picture.now_s > sent_at_s[-1] + 3:
            sent_at_s.append(picture.now_s)
            link._outbox += [Message(f"zigbee2mqtt/s{k}", b'{"rssi": -67}', link.now_s()) for k in range(3)]

    with bc.Campaign(tmp_path / "c.db", robot_site(200, round={"effort": 0.1})) as campaign:
        link, run = started(campaign, scattered(3, 5), on_change=chatter)
        run.run(2)
        assert abs(campaign.status()["rounds"][-1]["gain_db"]) < 6
    assert "RSSI" in events(run)


def test_a_robot_that_turns_fast_and_drives_slowly_is_not_trusted_on_a_long_leg():
    pace = Pace()
    pace.add(Leg(length_m=1, planned_s=7, overhead_s=5), real_s=5)
    assert pace.factor == 1
    assert pace.at_most_s(Leg(length_m=10, planned_s=25, overhead_s=5)) >= 50


@pytest.mark.parametrize("name", ["acme", "a/b/c", "acme/+", "acme/#", "a b/c"])
def test_a_robots_name_cannot_reach_into_other_topics(name):
    with pytest.raises(bc.InputError, match="MAKER/SERIAL"):
        Channel.of(name, "uagv/v2", "2.0.0")


def test_a_password_in_the_address_is_refused_and_not_repeated(tmp_path):
    (tmp_path / "s.csv").write_text("id,x,y\na,1,2")
    done = beamcharge(
        "run", "s.csv", "--campaign", "c.db", "--broker", "mqtt://me:hunter2@127.0.0.1", "--robot", "a/b", cwd=tmp_path
    )
    assert done.returncode == 2
    assert "BEAMCHARGE_MQTT_PASSWORD" in done.stderr
    assert "hunter2" not in done.stderr


def test_simulated_rounds_stay_out_of_a_real_record(tmp_path):
    sensors = scattered(2, 4)
    with bc.Campaign(tmp_path / "c.db", robot_site(100)) as campaign:
        campaign.plan(sensors)
        campaign.observe([{"sensor": "s0", "battery_pct": 40}])
        with pytest.raises(bc.InputError, match="real site's record"):
            started(campaign, sensors)
