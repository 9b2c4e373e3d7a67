"""Work that is timed under several releases, so it uses the public interface alone. See `releases`."""

import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

import beamcharge as bc
from benchmarks.timing import fastest
from testbed.random_sites import random_site

START_S = 1_800_000_000
PERIOD_S = 7200
NUM_SENSORS = 30


def timed_plan(sensors, site, repeats=1, **options):
    """Return the seconds and the utility."""
    seconds, plan = fastest(lambda: bc.plan_round(sensors, site, **options), repeats)
    return seconds, plan.utility


def warm_up():
    area = {"obstacles": [[[1, -1], [2, -1], [2, 1], [1, 1]]]}
    site = bc.Site(charger={"dock": [0, 0]}, round={"deadline_s": 60}, area=area, channel={"wall_loss_db": 3})
    bc.plan_round(bc.read_sensors({"x": [4], "y": [0]}), site)


def from_files(sensors, site=None, time_limit_s=None):
    warm_up()
    return timed_plan(bc.read_sensors(sensors), bc.read_site(site) if site else bc.Site(), time_limit_s=time_limit_s)


def random_sites(seeds, time_limit_s=None):
    warm_up()
    sites = map(random_site, seeds)
    return [timed_plan(bc.read_sensors(table), bc.Site(**site), time_limit_s=time_limit_s) for table, site in sites]


def mostly_full():
    """42 small stores under a ceiling, 101 stops, and nearly time enough to fill them all."""
    warm_up()
    rng = np.random.default_rng(25)
    x, y = rng.uniform(0, [7, 4], (42, 2)).T
    site = bc.Site(
        charger={"num_antennas": 4, "spacing_m": 0.163, "num_code_words": 8},
        round={"deadline_s": 700},
        area={"stops": rng.uniform(0, [7, 4], (101, 2)).tolist()},
        sensors={"capacity_j": 0.1, "drain_w": 1e-6},
    )
    return timed_plan(bc.read_sensors({"x": x, "y": y, "z": np.full(42, 2.4)}), site, repeats=3)


def warehouse(has_robot, count=10_000):
    """Return the seconds, the utility and the peak GiB."""
    warm_up()
    x, y = np.random.default_rng(0).uniform(0, 330 * math.sqrt(count / 5000), (2, count))
    site = bc.Site(round={"deadline_s": 86_400}, robot={} if has_robot else None)
    seconds, utility = timed_plan(bc.read_sensors({"x": x, "y": y}), site)
    return seconds, utility, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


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


def with_true_bases(path):
    """Make the copied lessons of a file of format 2 count as learned. This alone needs that release's internals."""
    from beamcharge.campaign.replay.relearning import _bases
    from beamcharge.campaign.storage.record import Record

    with bc.Campaign(path) as campaign, (database := campaign._database).writing():
        for number, basis in list(_bases(Record(database))):
            database.rows("UPDATE lessons SET basis = ? WHERE round = ?", basis, number)


def next_rounds(path, first_round, num_rounds):
    """Return the seconds of each plan and of each status, the file being opened afresh for both."""
    warm_up()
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


def late_row(path, number, most_s):
    """Return how many rounds one late row has learned again, and the seconds; infinite if that is over `most_s`."""
    stages = []

    def count(stage):
        stages.append(stage)
        if time.perf_counter() - began > most_s:
            raise TimeoutError

    with bc.Campaign(path) as campaign:
        campaign.status()
        began = time.perf_counter()
        campaign.observe([{"time": START_S + (number - 1) * PERIOD_S + 3000, "sensor": "s0", "voltage_v": 3.0}])
        try:
            campaign.status(progress=count)
        except TimeoutError:
            return int(stages[-1].split()[-1]) - int(stages[0].split()[3]) + 1, math.inf
    return len(stages), time.perf_counter() - began


def long_run(*counts):
    """Return the resident megabytes of one simulated `run` as it starts each of some rounds. It needs Linux."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sensors.csv").write_text("x,y\n2,1\n5,2\n3,6\n7,5\n")
        Path(folder, "site.toml").write_text("[robot]\n[round]\ndeadline_s = 300\nperiod_s = 1200\neffort = 0.1")
        options = f"run sensors.csv --site site.toml --campaign c.db --rounds {max(counts)}".split()
        command = [sys.executable, "-m", "beamcharge", *options]
        resident_mb = []
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as run:
            for line in run.stdout:
                if any(f"round {count} starts" in line for count in counts):
                    pages = int(Path(f"/proc/{run.pid}/statm").read_text().split()[1])
                    resident_mb.append(pages * resource.getpagesize() / 1e6)
    return resident_mb


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
