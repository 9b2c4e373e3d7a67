"""Logs that give a time twice, or write an address their own way."""

import pytest

import beamcharge as bc
from testbed.sites import small_site

SITE = small_site(60, round={"period_s": 7200, "effort": 0.1})
START_S = 1_772_409_600  # 2 March 2026, midnight in UTC


@pytest.mark.parametrize(
    ("header", "sure"),
    [
        ("ISO8601", lambda minute: f"2026-03-02T00:{minute:02}:00Z"),
        ("logged", lambda minute: f"2026-03-02T01:{minute:02}:00+01:00"),
        ("unix", lambda minute: 1000 * (START_S + 60 * minute)),
    ],
)
@pytest.mark.parametrize("local", ["Date", "time"])
def test_a_time_with_a_zone_outranks_a_local_one(tmp_path, local, header, sure):
    sensors = bc.read_sensors({"id": ["a"], "x": [300], "y": [0]})
    with bc.Campaign(tmp_path / "c.db", SITE) as campaign:
        campaign.plan(sensors, at="2026-03-02T00:00Z")
        campaign.observe(
            [{local: f"2026-03-02 09:{m:02}:00", header: sure(m), "battery_j": 1 - m / 200} for m in range(0, 60, 5)]
        )
        assert campaign.plan(sensors, at="2026-03-02T02:00Z").sensors[0].start_j == pytest.approx(0.4, abs=0.05)


def test_an_address_is_known_in_any_spelling_unless_two_ids_share_it(tmp_path):
    ids = ["0A1B2C3D4E5F6A70", "c2:0b:5d:77:1e:a4", "AABBCCDDEEFF", "aabbccddeeff", "Pump"]
    heard = ["eui-0a1b2c3d4e5f6a70", "C20B5D771EA4", "AA:BB:CC:DD:EE:FF", "aabbccddeeff", "pump"]
    with bc.Campaign(tmp_path / "c.db", SITE) as campaign:
        campaign.plan(bc.read_sensors({"id": ids, "x": [300] * 5, "y": range(5)}), at="2026-03-02T00:00Z")
        campaign.observe([{"time": START_S + 60, "sensor": name, "battery_j": 1} for name in heard])
        assert campaign.status()["rounds"][0]["silent"] == ["AABBCCDDEEFF", "Pump"]


def test_an_id_is_known_whether_its_accents_are_composed_or_not(tmp_path):
    with bc.Campaign(tmp_path / "c.db", SITE) as campaign:
        campaign.plan(bc.read_sensors({"id": ["k\u00fcche", "b"], "x": [300] * 2, "y": [0, 1]}), at="2026-03-02T00:00Z")
        campaign.observe([{"time": START_S + 60, "sensor": name, "battery_j": 1} for name in ("ku\u0308che", "b")])
        assert campaign.status()["rounds"][0]["silent"] == []
