"""People's mistakes are noticed, and can be taken back."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.campaign.storage import schema
from testbed.paths import ROOT
from testbed.sites import scattered
from tests.campaign.test_campaign import SENSORS, SITE, dump, readings_of

NOISE = np.random.default_rng(0)
MISTAKES = {
    "offset of 30 dB": lambda row: {"received_dbm": row["received_dbm"] + 30},
    "dBW for dBm": lambda row: {"received_dbm": row["received_dbm"] - 30},
    "minus signs": lambda row: {"received_dbm": abs(row["received_dbm"])},
    "x and y are swapped": lambda row: {"x_m": row["y_m"], "y_m": row["x_m"]},
    "in cm": lambda row: {"x_m": 100 * row["x_m"], "y_m": 100 * row["y_m"]},
    "count from 1": lambda row: {"code_word": row["code_word"] + 1},
    "gateway's own RSSI": lambda row: {"received_dbm": NOISE.normal(-75, 4)},
}


@pytest.fixture
def campaign(tmp_path):
    with bc.Campaign(tmp_path / "c.db", SITE) as opened:
        yield opened


def spoiled(rows, mistake):
    return [row | MISTAKES[mistake](row) if "x_m" in row else row for row in rows]


@pytest.mark.parametrize("mistake", MISTAKES)
def test_an_absurd_file_is_refused_with_its_likely_cause(campaign, tmp_path, mistake):
    rows = readings_of(campaign.plan(SENSORS))
    before = dump(tmp_path / "c.db")
    with pytest.raises(bc.InputError, match=mistake):
        campaign.observe(spoiled(rows, mistake))
    assert dump(tmp_path / "c.db") == before
    taken = campaign.observe(rows)
    assert (taken.notes, taken.num_used) == ((), len(rows))


def test_another_rounds_readings_are_named(campaign):
    rows = [{key: value for key, value in row.items() if key != "round"} for row in readings_of(campaign.plan(SENSORS))]
    campaign.plan(scattered(4, 6, 1))
    with pytest.raises(bc.InputError, match="readings of round 1"):
        campaign.observe(rows)


@pytest.mark.parametrize("way", ["replace", "withdraw"])
def test_a_wrong_file_is_taken_back_as_if_it_had_never_come(campaign, tmp_path, way):
    rows = readings_of(campaign.plan(SENSORS))
    shutil.copy(tmp_path / "c.db", tmp_path / "clean.db")
    wrong = campaign.observe(spoiled(rows, "offset of 30 dB"), force=True)
    misled = campaign.plan(SENSORS)
    if way == "withdraw":
        campaign.withdraw(wrong.number)
    campaign.observe(rows, replace=way == "replace")
    with bc.Campaign(tmp_path / "clean.db") as clean:
        clean.observe(rows)
        assert campaign.plan(SENSORS).to_dict() == clean.plan(SENSORS).to_dict() != misled.to_dict()
        assert campaign.status() == clean.status()
    assert [each["num_rows"] for each in campaign.imports()] == [len(rows)]


def test_late_readings_give_a_new_plan(campaign):
    bare = scattered(3, 6)
    campaign.plan(bare)
    campaign.observe([{"sensor": "s0", "battery_pct": 90}])
    assert campaign.plan(bare).sensors[2].start_j > 0.2
    campaign.observe([{"round": 1, "sensor": "s2", "battery_pct": 1}])
    assert campaign.plan(bare).sensors[2].start_j == pytest.approx(0.02)


def test_strangers_and_fractions_get_a_note(campaign):
    campaign.plan(SENSORS)
    notes = " ".join(campaign.observe([{"id": "s0", "Battery (%)": 0.6}, {"id": "S1", "Battery (%)": 0.2}]).notes)
    assert "fractions" in notes
    assert "unknown sensors: 'S1'; did you mean 's1'" in notes


def test_readers_never_wait_and_planning_holds_no_lock(campaign, tmp_path):
    campaign.observe(readings_of(campaign.plan(SENSORS)))
    with closing(
        sqlite3.connect(tmp_path / "c.db", timeout=0, isolation_level=None, check_same_thread=False)
    ) as writer:
        writer.execute("BEGIN EXCLUSIVE")
        with bc.Campaign(tmp_path / "c.db") as reader:
            assert len(reader.status()["rounds"]) == 1
        writer.execute("ROLLBACK")
        stages = []

        def write_meanwhile(stage):
            writer.executescript("BEGIN IMMEDIATE; ROLLBACK")
            stages.append(stage)

        campaign.plan(SENSORS, progress=write_meanwhile)
    assert "Routing" in stages


def test_a_read_only_file_is_read_and_left_alone(campaign, tmp_path, monkeypatch):
    campaign.observe(readings_of(campaign.plan(SENSORS)))
    campaign.close()
    before = (tmp_path / "c.db").read_bytes()
    monkeypatch.setattr("os.access", lambda *_: False)  # permissions do not bind root
    with bc.Campaign(tmp_path / "c.db") as reader:
        assert len(reader.status()["rounds"]) == 1
        assert [path.name for path in tmp_path.iterdir()] == ["c.db"]
    assert (tmp_path / "c.db").read_bytes() == before


def test_format_1_migrates_whole_or_not_at_all(tmp_path, monkeypatch):
    path = shutil.copy(ROOT / "tests/data/campaign-v1.db", tmp_path / "c.db")

    def content():
        queries = ["round, plan, history FROM rounds", "round, sensor, battery_j FROM batteries"]
        queries.append("round, sensor, x_m, y_m, code_word, charger, quantity, value, samples FROM readings")
        with closing(sqlite3.connect(path)) as connection:
            return [set(connection.execute(f"SELECT {query}")) for query in queries]

    before, old = content(), dump(path)
    level = [{"sensor": "a", "battery_j": 0.123, "round": 1}]
    with bc.Campaign(path) as stored:
        with monkeypatch.context() as broken:
            broken.setattr(schema, "_CARRY_OVER", schema._CARRY_OVER + "; SELECT nothing")
            with pytest.raises(bc.InputError, match="unchanged"):
                stored.observe(level)
        assert (stored.status()["format"], dump(path)) == (1, old)
        stored.withdraw(stored.observe(level).number)
        assert stored.status()["format"] == 3
    assert content() == before
