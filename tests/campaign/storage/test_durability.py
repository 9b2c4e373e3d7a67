"""Nothing that was acknowledged is lost, and nothing is half-written."""

import signal
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing

import pytest

import beamcharge as bc
from beamcharge.campaign.campaign import database_of
from beamcharge.campaign.storage.record import Record
from tests.campaign.test_campaign import SENSORS, SITE

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

BATCH = 300
WRITER = f"""
import random, resource, signal, sys
import beamcharge as bc
first, count, room = map(int, sys.argv[2:])
with bc.Campaign(sys.argv[1]) as campaign:
    if room:
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    for batch in range(first, first + count):
        told, draw = dict(x=batch, code_word=0, sensor="s0"), random.Random(batch).random
        campaign.observe([told | dict(y=k + draw(), received_dbm=-20 - draw()) for k in range({BATCH})])
        print(batch, flush=True)
"""


@pytest.fixture
def path(tmp_path):
    with bc.Campaign(tmp_path / "c.db", SITE) as campaign:
        campaign.plan(SENSORS)
    return tmp_path / "c.db"


def writer(path, first, count, room=0):
    command = [sys.executable, "-c", WRITER, *map(str, (path, first, count, room))]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def whole_batches(path):
    with bc.Campaign(path) as campaign:
        counts = Counter(reading.x_m for reading in Record(database_of(campaign)).readings(1))
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert set(counts.values()) <= {BATCH}
    return set(counts)


@pytest.mark.long
def test_kill_9_at_any_moment(path):
    for attempt in range(4):
        process = writer(path, 1000 * attempt, 1000)
        first = process.stdout.readline()
        time.sleep(0.008 * attempt)
        process.send_signal(signal.SIGKILL)
        assert set(map(int, (first + process.communicate()[0]).split())) <= whole_batches(path)
    with bc.Campaign(path) as campaign:
        assert campaign.plan(SENSORS).round == 2


def test_kill_9_while_planning_leaves_the_round_unplanned(path):
    script = (
        "import os, sys, beamcharge as bc; bc.Campaign(sys.argv[1]).plan(bc.read_sensors([[1, 1]]), "
        "progress=lambda stage: stage == 'Routing' and os.kill(os.getpid(), 9))"
    )
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == -9
    with bc.Campaign(path) as campaign:
        assert campaign.status()["round"] == 1


def test_a_full_disk(path):
    acknowledged, complaint = writer(path, 0, 100, room=path.stat().st_size + 60_000).communicate()
    assert "OutsideError" in complaint
    assert "is unchanged" in complaint
    assert 0 < len(acknowledged.split()) < 100
    assert whole_batches(path) == set(map(int, acknowledged.split()))


@pytest.mark.long
def test_two_writers_at_once(path):
    writers = [writer(path, 0, 16), writer(path, 8, 16)]
    assert [len(process.communicate()[0].split()) for process in writers] == [16, 16]
    assert whole_batches(path) == set(range(24))
