"""The record as it ages: rows are packed and stored once, and only what has changed is learned again."""

import math
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamcharge as bc
from beamcharge.campaign.campaign import database_of
from beamcharge.campaign.replay import relearning as replay
from beamcharge.campaign.storage import record as record_module
from beamcharge.campaign.storage.entries import Reading, Sample
from beamcharge.campaign.storage.packing import packed, unpacked
from beamcharge.campaign.storage.record import Record
from testbed.paths import ROOT
from testbed.sites import small_site

START_S = 1_800_000_000
PERIOD_S = 1200
SITE = small_site(
    60,
    charger={"num_antennas": 1, "num_code_words": 1},
    area={"stops": [[1, 0], [0, 1]]},
    round={"period_s": PERIOD_S, "effort": 0.01},
)
SENSORS = bc.read_sensors({"id": ["a", "b", "mute"], "x": [2, 0, 5], "y": [0, 2, 5]})

numbers = st.floats(allow_nan=False) | st.integers(-(10**9), 10**9).map(lambda whole: whole / 1000)
counts = st.integers(0, 10**9)
optional = st.none() | numbers
samples = st.builds(Sample, st.none() | counts, st.text(), numbers, st.text(max_size=2), numbers, optional, optional)
readings = st.builds(
    Reading,
    *[counts, st.text(), numbers, numbers, optional, counts, counts, st.text(), numbers, optional, counts, counts],
)


@settings(max_examples=60)
@given(st.lists(samples, min_size=1, max_size=12) | st.lists(readings, min_size=1, max_size=12))
def test_every_value_comes_back_from_a_block_exactly(rows):
    back = unpacked(packed(rows), type(rows[0]))
    assert back == rows
    assert [list(map(type, row)) for row in back] == [list(map(type, row)) for row in rows]


def test_a_voltage_that_comes_at_any_microsecond_takes_under_seven_bytes():
    rng = np.random.default_rng(0)
    times_s = START_S + np.sort(rng.uniform(0, 7200, 3600))
    sensor = rng.integers(30, size=3600)
    volts = np.round(2.3 + sensor / 30 + (times_s - START_S) / 1e5 + rng.normal(0, 0.005, 3600), 2)
    rows = [
        Sample(None, f"s{k}", at, "voltage_v", v, 0.235 * (v * v - 4.84), 0.47 * v)
        for k, at, v in zip(sensor, times_s, volts)
    ]
    assert len(packed(rows)) < 7 * len(rows)


def start_of(number):
    return datetime.fromtimestamp(START_S + (number - 1) * PERIOD_S, UTC)


def log(first_round, last_round, every_s=300):
    times_s = range((first_round - 1) * PERIOD_S + 30, last_round * PERIOD_S, every_s)
    return [{"time": START_S + at, "sensor": name, "battery_pct": 90 - at // 900} for at in times_s for name in "ab"]


def drive(campaign, first_round, last_round, rounds_a_log=1):
    for number in range(first_round, last_round + 1):
        campaign.plan(SENSORS, at=start_of(number))
        campaign.observe(log(max(number - rounds_a_log + 1, 1), number))


def learned(campaign):
    """Return the rounds that a status has to learn from."""
    stages = []
    campaign.status(progress=stages.append)
    return [int(stage.split()[3]) for stage in stages]


def stored(campaign, rounds):
    record = Record(database_of(campaign))
    return [sorted(record.samples(number)) for number in rounds]


def num_stored(campaign):
    blocks = database_of(campaign).rows("SELECT data FROM blocks")
    return sum(len(unpacked(data, Sample)) for (data,) in blocks)


@pytest.fixture(scope="module")
def old_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("old") / "c.db"
    with bc.Campaign(path, SITE) as campaign:
        drive(campaign, 1, 40, rounds_a_log=3)
        campaign.status()
    return path


@pytest.fixture
def old(old_file, tmp_path):
    with bc.Campaign(shutil.copy(old_file, tmp_path)) as campaign:
        yield campaign


def test_logs_that_overlap_are_stored_once_and_teach_only_their_new_round(old):
    assert num_stored(old) == len(log(1, 40))
    old.plan(SENSORS, at=start_of(41))
    taken = old.observe(log(1, 41))
    assert (taken.num_new, taken.num_repeated) == (len(log(41, 41)), len(log(1, 40)))
    assert (num_stored(old), learned(old)) == (len(log(1, 41)), [41])


@pytest.mark.parametrize("seed", range(5))
def test_whatever_is_withdrawn_the_rows_of_the_other_imports_stay(tmp_path, seed):
    rng = np.random.default_rng(seed)
    everything = log(1, 3, every_s=100)
    with bc.Campaign(tmp_path / "c.db", SITE) as campaign:
        for number in range(3):
            campaign.plan(SENSORS, at=start_of(number + 1))
        standing = {}
        for _ in range(14):
            if standing and rng.random() < 0.4:
                campaign.withdraw(number := int(rng.choice(list(standing))))
                del standing[number]
            else:
                first = rng.integers(len(everything) - 9)
                rows = [row for row in everything[first : first + rng.integers(9, 60)] if rng.random() < 0.8]
                standing[campaign.observe(rows).number] = {(row["time"], row["sensor"]) for row in rows}
            wanted = set().union(*standing.values())
            rounds = enumerate(stored(campaign, [1, 2, 3]))
            assert {(START_S + k * PERIOD_S + one.time_s, one.sensor) for k, own in rounds for one in own} == wanted
            assert num_stored(campaign) == len(wanted)


def late_row(number):
    return {"time": START_S + (number - 1) * PERIOD_S + 99, "sensor": "a", "battery_pct": 90 - number * PERIOD_S // 900}


def test_a_late_row_is_learned_from_a_milestone_as_it_would_be_from_the_start(old, tmp_path):
    old.observe([late_row(35)])
    assert learned(old) == list(range(33, 41))
    shutil.copy(database_of(old).path, tmp_path / "afresh.db")
    with closing(sqlite3.connect(tmp_path / "afresh.db")) as connection, connection:
        connection.execute("DELETE FROM lessons")
    with bc.Campaign(tmp_path / "afresh.db") as afresh:
        assert afresh.status() == old.status()
    old.observe([late_row(38)])
    assert learned(old) == list(range(37, 41))  # learning again has left its milestones too


def test_a_very_late_row_among_new_ones_costs_its_own_round_and_the_latest(old, monkeypatch):
    monkeypatch.setattr(replay, "_NUM_RELEARNED", 6)
    before = old.status()["rounds"]
    old.plan(SENSORS, at=start_of(41))
    number = old.observe([late_row(9), *log(1, 41)]).number
    assert learned(old) == [9, *range(35, 42)]
    after = old.status()["rounds"]
    assert [now["num_batteries"] - was["num_batteries"] for was, now in zip(before, after)] == [
        k == 8 for k in range(40)
    ]
    old.withdraw(number)
    assert [each["num_batteries"] for each in old.status()["rounds"]] == [each["num_batteries"] for each in before]


def test_an_upgrade_learns_from_the_latest_rounds_and_keeps_every_summary(old, monkeypatch):
    before = old.status()
    monkeypatch.setattr(replay, "_NUM_RELEARNED", 12)
    monkeypatch.setattr(replay, "package_digest", lambda: "another release")
    assert (learned(old), learned(old)) == (list(range(29, 41)), [])
    after = old.status()
    assert (after["rounds"][:28], len(after["rounds"])) == (before["rounds"][:28], 40)
    assert after["sensors"][0]["level_j"] == pytest.approx(before["sensors"][0]["level_j"], abs=0.02)


@pytest.mark.parametrize("name", ["campaign-v1.db", "campaign-v2.db", "campaign-v2-run.db"])
def test_an_older_files_rows_are_packed_a_few_at_each_plan_and_none_is_lost(tmp_path, monkeypatch, name):
    monkeypatch.setattr(record_module, "_ROWS_PACKED_AT_ONCE", 1)

    def content(campaign):
        with database_of(campaign).reading():
            record = Record(database_of(campaign))
            readers = (record.samples, record.beams, record.readings, record.batteries)
            return [
                sorted(map(repr, read(number).items() if read == record.batteries else read(number)))
                for read in readers
                for number in (1, 2)
            ]

    with bc.Campaign(shutil.copy(ROOT / "tests/data" / name, tmp_path)) as campaign:
        before = content(campaign)
        database = database_of(campaign)
        num_steps, is_packed = 0, False
        while not is_packed:
            with database.writing():
                is_packed = Record(database).pack_some()
            num_steps += 1
            assert content(campaign) == before
        assert num_steps > 2
        assert sum(map(len, before)) > 10
        assert not any(
            database.rows(f"SELECT 1 FROM {table}") for table in ("samples", "beams", "readings", "batteries")
        )


def test_a_map_is_stored_once_for_all_rounds(tmp_path):
    angles = np.linspace(0, math.tau, 3000, endpoint=False)
    outline = 9 * np.column_stack([np.cos(angles), np.sin(angles)])
    with bc.Campaign(tmp_path / "c.db", SITE.replace(area={"outline": outline.tolist()})) as campaign:
        plans = [campaign.plan(SENSORS, seed=seed) for seed in range(3)]
        assert Record(database_of(campaign)).plan(2).to_dict() == plans[1].to_dict()
        assert database_of(campaign).rows("SELECT count(*) FROM sites") == [(1,)]
        assert database_of(campaign).rows("SELECT max(length(plan)) FROM rounds")[0][0] < 3000
