import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.simulation import Conditions
from beamcharge.simulation.worlds.rehearsal import rehearse
from testbed.checks import assert_drivable
from testbed.paths import ROOT
from testbed.sites import scattered, small_site

SITE = small_site(300, round={"effort": 0.3})
SENSORS = scattered(4, 6, battery_pct=[15] * 4)
WORLD = Conditions(shadowing_db=4, noise_db=0.3)


def readings_of(plan, **options):
    return rehearse(plan, WORLD, 0, **options)[0]


def dump(path):
    with closing(sqlite3.connect(path)) as connection:
        return list(connection.iterdump())


@pytest.fixture
def campaign(tmp_path):
    with bc.Campaign(tmp_path / "c.db", SITE) as opened:
        yield opened


def test_rounds_get_better_and_claims_get_truer(campaign):
    earned, claimed = [], []
    for number in range(1, 8):
        plan = campaign.plan(SENSORS)
        assert plan.round == number
        assert_drivable(plan.to_dict())
        rows, utility = rehearse(plan, WORLD, 0)
        campaign.observe(rows)
        earned.append(utility)
        claimed.append(plan.utility)
    assert earned[-1] > 1.15 * rehearse(bc.plan_round(SENSORS, SITE), WORLD, 0)[1]
    assert claimed[-1] == pytest.approx(earned[-1], rel=0.05)
    last = campaign.status()["rounds"][-1]
    assert last["error_db"] < last["physics_error_db"] / 2


def test_the_same_input_gives_the_same_round_and_other_input_a_new_one(campaign, tmp_path):
    first = campaign.plan(SENSORS).to_dict()
    with bc.Campaign(tmp_path / "c.db") as again:
        assert again.plan(SENSORS).to_dict() == first
    assert campaign.plan(scattered(3, 6)).round == 2


def test_the_same_readings_count_once_even_a_round_later(campaign):
    rows = [{key: value for key, value in row.items() if key != "round"} for row in readings_of(campaign.plan(SENSORS))]
    assert campaign.observe(rows[:10]).num_new == 10
    assert campaign.observe(rows[::-1]).num_new == len(rows) - 10
    assert campaign.observe(rows).num_new == 0
    campaign.plan(SENSORS)
    assert campaign.observe(rows).num_new == 0
    assert not campaign.status()["observed"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"code_word": 12}, "from 0 to 11"),
        ({"round": 2}, "not been planned"),
        ({"received_dbm": "NaN"}, "not a finite"),
        ({"x_m": None}, "missing"),
        ({"battery_j": 5}, "above the sensor's capacity"),
    ],
)
def test_a_bad_file_changes_nothing(campaign, tmp_path, change, cause):
    rows = readings_of(campaign.plan(SENSORS))
    before = dump(tmp_path / "c.db")
    with pytest.raises(bc.InputError, match=f"record {len(rows) + 1}.*{cause}"):
        campaign.observe([*rows, rows[0] | change])
    assert dump(tmp_path / "c.db") == before


def test_the_learner_is_rebuilt_from_the_record_and_late_readings_count(campaign, tmp_path):
    late = readings_of(campaign.plan(SENSORS))
    campaign.observe(late[:20])
    for _ in range(4):
        campaign.observe(readings_of(campaign.plan(SENSORS)))
    before = campaign.status()
    campaign.observe(late)
    assert campaign.status()["rounds"][0]["num_readings"] > before["rounds"][0]["num_readings"]
    shutil.copy(tmp_path / "c.db", tmp_path / "copy.db")
    with closing(sqlite3.connect(tmp_path / "copy.db")) as connection, connection:
        connection.execute("DELETE FROM lessons")
    with bc.Campaign(tmp_path / "copy.db") as rebuilt:
        assert rebuilt.plan(SENSORS).to_dict() == campaign.plan(SENSORS).to_dict()


def gains(campaign):
    return {sensor["id"]: sensor["gain_db"] for sensor in campaign.status()["sensors"]}


def test_sensors_come_and_go_and_keep_what_was_learned(campaign):
    rows = readings_of(campaign.plan(SENSORS))
    campaign.observe(
        [
            row | {"received_dbm": row["received_dbm"] - 10 * (row["sensor"] == "s0")}
            for row in rows
            if "x_m" in row and row["sensor"] != "s3"
        ]
    )
    assert campaign.status()["rounds"][0]["silent"] == ["s3"]
    others = bc.read_sensors({"id": ["new", "s1"], "x": [7, SENSORS.xy_m[1, 0]], "y": [7, SENSORS.xy_m[1, 1]]})
    campaign.observe(readings_of(campaign.plan(others)))
    campaign.plan(SENSORS)
    assert gains(campaign)["s0"] < gains(campaign)["s1"] - 6


def test_harvested_power_off_mark_stops_and_skipped_stops_teach_the_same(campaign, tmp_path):
    rows = [row for row in readings_of(campaign.plan(SENSORS)) if "x_m" in row]
    shutil.copy(tmp_path / "c.db", tmp_path / "copy.db")
    campaign.observe(rows)
    with bc.Campaign(tmp_path / "copy.db") as rough:
        rough.observe(
            [
                {
                    "x": row["x_m"] + 0.02,
                    "y": row["y_m"] - 0.01,
                    "beam": row["code_word"],
                    "id": row["sensor"],
                    "harvested_w": 0.5e-3 * 10 ** (row["received_dbm"] / 10),
                }
                for row in rows[4:]
            ]
        )
        assert max(map(abs, gains(campaign).values())) > 0.3
        assert gains(rough) == pytest.approx(gains(campaign), abs=1)


def test_reported_batteries_start_the_next_round(campaign):
    bare = scattered(4, 6)
    rows = readings_of(campaign.plan(bare), batteries_only=True)
    campaign.observe(rows)
    assert [sensor["start_j"] for sensor in campaign.plan(bare).to_dict()["sensors"]] == [
        row["battery_j"] for row in rows
    ]


def test_a_fleet_learns_too(tmp_path):
    with bc.Campaign(tmp_path / "c.db", SITE.replace(charger={"count": 2, "coherent": True})) as fleet:
        for _ in range(4):
            fleet.observe(readings_of(plan := fleet.plan(SENSORS)))
    assert plan.utility == pytest.approx(rehearse(plan, WORLD, 0)[1], rel=0.1)


@pytest.mark.parametrize(
    ("charger", "cause"),
    [
        ({"num_antennas": 4}, "num_antennas was 8 and is now 4"),
        ({"codebook": np.ones((12, 8, 2)).tolist()}, "the codebook has changed"),
    ],
)
def test_a_changed_array_is_refused(campaign, tmp_path, charger, cause):
    with pytest.raises(bc.InputError, match=cause):
        bc.Campaign(tmp_path / "c.db", SITE.replace(charger=charger))


@pytest.mark.parametrize(
    ("pragma", "cause"),
    [("user_version = 4", "format 4 is newer"), ("application_id = 0", "not a beamcharge campaign")],
)
def test_a_newer_or_foreign_file_is_refused_and_left_alone(campaign, tmp_path, pragma, cause):
    with closing(sqlite3.connect(tmp_path / "c.db")) as connection:
        connection.execute(f"PRAGMA {pragma}")
    before = (tmp_path / "c.db").read_bytes()
    with pytest.raises(bc.InputError, match=cause):
        bc.Campaign(tmp_path / "c.db", SITE)
    assert (tmp_path / "c.db").read_bytes() == before


def test_a_format_1_campaign_opens_whole_and_goes_on(tmp_path):
    shutil.copy(ROOT / "tests/data/campaign-v1.db", tmp_path / "c.db")
    with bc.Campaign(tmp_path / "c.db", bc.read_site(ROOT / "tests/data/site-v1.toml")) as stored:
        assert [(each["num_readings"], each["num_batteries"]) for each in stored.status()["rounds"]] == [
            (75, 3),
            (21, 3),
        ]
        assert stored.plan(bc.read_sensors([["a", 1, 2], ["b", 4, 1], ["c", 3, 4]])).round == 3
