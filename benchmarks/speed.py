"""How long planning takes, and how a campaign ages, beside the releases in the same run."""

import json
import shutil
import sqlite3
import tempfile
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np

import beamcharge as bc
from beamcharge.campaign.campaign import database_of
from beamcharge.campaign.storage.record import Record
from benchmarks.releases import FIRST, SECOND, THIRD, TODAY, measured
from benchmarks.workloads import PERIOD_S
from testbed.paths import CASES, SHARED

YOUNG, OLD = 40, 4000
SEEDS = list(range(500, 530))


def beside(release, workload, *arguments):
    (now_s, now), (then_s, then) = (measured(each, workload, *arguments) for each in (TODAY, release))
    return f"{now_s:.1f} s, {now_s / then_s:.2f}x {release}'s {then_s:.1f} s; utility {now:.3f} against {then:.3f}"


def easy_rounds():
    if SHARED.exists():
        yield "The Intel lab", beside(SECOND, "from_files", str(SHARED / "data/layouts/intel-lab.txt"))
    for name in ("slow-when-full", "slow-fleet", "slow-zone"):
        files = [str(CASES / name / file) for file in ("sensors.csv", "site.toml")]
        yield name, beside(SECOND, "from_files", *files)
    for release in (FIRST, SECOND):
        yield "42 sensors and 101 stops, where most stores fill", beside(release, "mostly_full")
    for release in (TODAY, SECOND):
        seconds, utility = np.transpose(measured(release, "random_sites", SEEDS))
        slowest = [SEEDS[k] for k in np.argsort(seconds)[-4:]]
        over_s = max(each[0] for each in measured(release, "random_sites", slowest, 2)) - 2
        yield (
            f"{len(SEEDS)} random sites, {release or 'today'}",
            f"median {np.median(seconds):.1f} s, worst {seconds.max():.1f} s, utility {utility.sum():.1f} in all; "
            f"a limit of 2 s is overrun by {over_s:.1f} s",
        )


def largest():
    for has_robot in (False, True):
        (now_s, now, now_gib), (then_s, then, then_gib) = (
            measured(each, "warehouse", has_robot) for each in (TODAY, SECOND)
        )
        yield (
            f"10,000 sensors for a day, {'real' if has_robot else 'ideal'} robot",
            f"{now_s:.0f} s and {now_gib:.1f} GiB, against {then_s:.0f} s and {then_gib:.1f} GiB; "
            f"utility {now:.3f} against {then:.3f}",
        )


def stretched(young, old):
    """Write a file of format 2 in which a young campaign's rounds repeat for a year."""
    shutil.copy(young, old)
    with closing(sqlite3.connect(old)) as connection, connection:
        connection.execute("PRAGMA synchronous = OFF")
        connection.create_function("numbered", 2, lambda text, number: json.dumps(json.loads(text) | {"round": number}))
        connection.create_function("unzipped", 1, zlib.decompress)
        connection.create_function("zipped", 1, lambda text: zlib.compress(text.encode()))
        for shift in range(YOUNG, OLD, YOUNG):
            later = f"+ {shift * PERIOD_S}"
            knowledge = "knowledge" if shift == OLD - YOUNG else "NULL"
            for statement in (
                f"INSERT INTO rounds SELECT round + {shift}, input, "
                f"zipped(numbered(unzipped(plan), round + {shift})), history, "
                f"at_s {later}, deadline_s, period_s, last_import + {shift} FROM rounds WHERE round <= {YOUNG}",
                f"INSERT INTO imports SELECT import + {shift}, name, kind, digest || {shift}, round + {shift}, "
                f"first_round + {shift}, started_s {later}, clock_s, first_s {later}, last_s {later}, "
                f"num_rows, num_new FROM imports WHERE import <= {YOUNG}",
                f"INSERT INTO samples SELECT import + {shift}, round, sensor, round(time_s {later}, 3), "
                f"quantity, value, energy_j, joules_per_unit FROM samples WHERE import <= {YOUNG}",
                f"INSERT INTO lessons SELECT round + {shift}, basis, numbered(summary, round + {shift}), {knowledge} "
                f"FROM lessons WHERE round <= {YOUNG}",
            ):
                connection.execute(statement)
        connection.execute(f"UPDATE lessons SET knowledge = NULL WHERE round <= {YOUNG}")
    measured(SECOND, "with_true_bases", str(old))


def pack_all(path):
    """Do at once what the next 150 plans would."""
    with bc.Campaign(path) as campaign:
        database = database_of(campaign)
        is_packed = False
        while not is_packed:
            with database.writing():
                is_packed = Record(database).pack_some()
        database.shrink()


def ageing():
    """30 sensors send a voltage a minute, and a round comes every two hours."""
    with tempfile.TemporaryDirectory() as temporary:
        young, old, young_then, old_then = (str(Path(temporary) / name) for name in ("a.db", "b.db", "c.db", "d.db"))
        measured(SECOND, "young_campaign", young, YOUNG)
        stretched(young, old)
        shutil.copy(young, young_then)
        shutil.copy(old, old_then)
        yield "The first plan after an upgrade", f"{measured(TODAY, 'next_rounds', old, OLD + 1, 1)[0][0]:.0f} s"
        measured(TODAY, "next_rounds", young, YOUNG + 1, 1)
        pack_all(young)
        pack_all(old)
        yield (
            "A year's file",
            " against ".join(f"{Path(path).stat().st_size / 1e6:,.0f} MB" for path in (old, old_then)),
        )
        for release, files, first in [(TODAY, (young, old), 2), (SECOND, (young_then, old_then), 1)]:
            early, late = (
                np.median(measured(release, "next_rounds", path, age + first, 3), axis=0)
                for path, age in zip(files, (YOUNG, OLD))
            )
            for name, early_s, late_s in zip(("plan", "status"), early, late):
                yield (
                    f"`{name}` at round {OLD:,}, {release or 'today'}",
                    f"{late_s:.1f} s, {late_s / early_s:.2f}x round {YOUNG}",
                )
            for number in (OLD - 5, 100):
                count, seconds = measured(release, "late_row", files[1], number, 60 if release is TODAY else 5)
                yield (
                    f"A late row of round {number:,}, {release or 'today'}",
                    f"{count:,} rounds again, in {seconds:.0f} s",
                )
                if seconds == np.inf:
                    break


def memory():
    for release in (TODAY, THIRD):
        early_mb, late_mb = measured(release, "long_run", 50, 300)
        yield f"A robot's run, {release or 'today'}", f"{early_mb:.0f} MB after 50 rounds, {late_mb:.0f} MB after 300"
