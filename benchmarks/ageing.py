"""A campaign after a year, in which 30 sensors send a voltage a minute and a round comes every two hours."""

import json
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

import beamcharge as bc
from beamcharge.campaign.campaign import database_of
from beamcharge.campaign.replay.relearning import _basis
from beamcharge.campaign.storage.record import Record

START_S = 1_800_000_000
PERIOD_S = 7200
NUM_SENSORS = 30
YOUNG = 10
A_YEAR = 4380


def _listed():
    x, y = np.random.default_rng(0).uniform(0, 16, (2, NUM_SENSORS))
    return bc.read_sensors({"id": [f"s{k}" for k in range(NUM_SENSORS)], "x": x, "y": y})


def _plan(campaign, number):
    return campaign.plan(_listed(), at=datetime.fromtimestamp(START_S + (number - 1) * PERIOD_S, UTC))


def _log(plan):
    """Return a voltage a minute from each sensor, at any millisecond. Each harvests what the plan says."""
    rng = np.random.default_rng(plan.round)
    visited_s = {beam.sensor: beam.start_s for stop in plan.chargers[0].stops for beam in stop.beams}
    rows = []
    for sensor in plan.sensors:
        times_s = np.round(np.arange(0, PERIOD_S, 60) + rng.uniform(1, 58) + rng.uniform(0, 1, PERIOD_S // 60), 3)
        share = np.clip((times_s - visited_s.get(sensor.id, 900)) / 60, 0, 1)
        level_j = np.clip(sensor.start_j + share * sensor.harvest_j - sensor.drain_w * times_s, 0.01, sensor.capacity_j)
        volts = np.round(np.sqrt(2 * level_j / 0.47 + 2.2**2) + rng.normal(0, 0.003, len(times_s)), 2)
        unix_s = START_S + (plan.round - 1) * PERIOD_S + times_s
        rows += [{"time": at, "sensor": sensor.id, "voltage_v": v} for at, v in zip(unix_s.tolist(), volts.tolist())]
    return rows


def young_campaign(path, num_rounds):
    site = bc.Site(
        robot={},
        round={"deadline_s": 1800, "period_s": PERIOD_S, "effort": 0.2},
        sensors={"capacitance_f": 0.47, "full_v": 3.6, "empty_v": 2.2, "battery_pct": 60},
    )
    with bc.Campaign(path, site) as campaign:
        for number in range(1, num_rounds + 1):
            campaign.observe(_log(_plan(campaign, number)))
        campaign.status()


def _stretched(path):
    """Repeat a young campaign's rounds for a year. Each copied import has its clock set back."""
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("PRAGMA synchronous = OFF")
        for shift in range(YOUNG, A_YEAR, YOUNG):
            later_s = shift * PERIOD_S
            connection.executescript(f"""
                INSERT INTO rounds SELECT round + {shift}, input, plan, history, at_s + {later_s}, deadline_s, period_s,
                    last_import + {shift}, site FROM rounds WHERE round <= {YOUNG};
                INSERT INTO imports SELECT import + {shift}, name, kind, digest || {shift}, round + {shift},
                    first_round + {shift}, started_s + {later_s}, clock_s - {later_s}, first_s, last_s, num_rows,
                    num_new, gaps FROM imports WHERE import <= {YOUNG};
                INSERT INTO blocks SELECT NULL, import + {shift}, kind, round, first_s, last_s, data
                    FROM blocks WHERE import <= {YOUNG};
            """)


def _as_if_learned(path):
    """Give each copied round the cached result of a campaign that had lived through it."""
    with bc.Campaign(path) as campaign, (database := database_of(campaign)).writing():
        record = Record(database)
        summary = json.loads(record.checkpoint(YOUNG).summary)
        for number in range(YOUNG + 1, A_YEAR + 1):
            text = json.dumps(summary | {"round": number})
            database.rows("INSERT INTO lessons VALUES (?, ?, ?, NULL)", number, _basis(record, number), text)


def next_rounds(path, first_round, num_rounds):
    """Return the seconds of each plan and of each status, the file being opened afresh for both."""
    times_s = []
    for number in range(first_round, first_round + num_rounds):
        began = time.perf_counter()
        with bc.Campaign(path) as campaign:
            plan = _plan(campaign, number)
        planned = time.perf_counter()
        with bc.Campaign(path) as campaign:
            campaign.status()
            times_s.append((planned - began, time.perf_counter() - planned))
            campaign.observe(_log(plan))
    return times_s


def ageing():
    with tempfile.TemporaryDirectory() as folder:
        young, old = Path(folder) / "young.db", Path(folder) / "old.db"
        young_campaign(young, YOUNG)
        shutil.copy(young, old)
        _stretched(old)
        _as_if_learned(old)
        # The first plan learns the latest of the copied rounds, so it is not counted.
        early, late = (
            np.median(next_rounds(path, age + 1, 4)[1:], axis=0) for path, age in ((young, YOUNG), (old, A_YEAR))
        )
        yield "A year's file", f"{old.stat().st_size / 1e6:,.0f} MB"
    for name, early_s, late_s in zip(("plan", "status"), early, late):
        yield f"`{name}` after a year", f"{late_s:.1f} s, {late_s / early_s:.2f}x round {YOUNG}"


def a_years_history():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "year.db"
        young_campaign(path, YOUNG)
        _stretched(path)
        began = time.perf_counter()
        command = [sys.executable, "-m", "beamcharge", "history", "--campaign", path, "--out", folder]
        said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        history_s = time.perf_counter() - began
        with bc.Campaign(path) as campaign, database_of(campaign).reading():
            record = Record(database_of(campaign))
            began = time.perf_counter()
            count = sum(len(record.samples(number)) for number in range(1, A_YEAR + 1, 10))
            reading_s = 10 * (time.perf_counter() - began)
    yield (
        said.splitlines()[0],
        f"{history_s:.0f} s, {history_s / reading_s:.2f}x the time to read its {10 * count:,} rows one by one",
    )
