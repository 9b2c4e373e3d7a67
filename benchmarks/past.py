"""`history` and `explain` against the simulator's truth, and the time that a year's history takes."""

import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np

import beamcharge as bc
from beamcharge.campaign.campaign import database_of
from beamcharge.campaign.storage.record import Record
from benchmarks.seeds import over_seeds, unseen
from benchmarks.workloads import PERIOD_S, young_campaign
from testbed.planted import planted

YOUNG = 10
A_YEAR = 4380


def planted_causes():
    seeds = unseen(48)
    trials = over_seeds(seeds, planted, every_s=60, restarts=2)
    errors = np.abs([100 * (each["uptime"] - each["true_uptime"]) for each in trials])
    of_sites = np.abs([100 * (each["uptime"] - each["true_uptime"]).mean() for each in trials])
    yield (
        "A site's uptime is off by",
        f"{np.median(of_sites):.2f} points in the median, and {of_sites.max():.2f} at worst",
    )
    yield "A sensor's", f"under 0.5 for {(errors < 0.5).sum()} of {errors.size}, and {errors.max():.2f} at worst"
    ratios = [sum(one["harvest_j"] for one in each["history"]["sensors"]) / each["stored_j"].sum() for each in trials]
    yield (
        "Energy received, over the truth",
        f"{np.median(ratios):.2f} in the median, from {min(ratios):.2f} to {max(ratios):.2f}",
    )
    named = Counter((each["cause"], each["explained"]["cause"]) for each in trials if each["was_down"])
    right = sum(count for (cause, said), count in named.items() if cause == said)
    yield f"The planted cause is named in {right} of {named.total()}", str(dict(named))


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


def a_years_history():
    """30 sensors send a voltage a minute, and a round comes every two hours."""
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
