"""The time and memory that planning and running take."""

import math
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import beamcharge as bc
from benchmarks.seeds import over_seeds, unseen
from benchmarks.timing import fastest
from testbed.random_sites import random_site
from testbed.sites import scattered


def _planning_s(sensors, site, **options):
    return fastest(lambda: bc.plan_round(sensors, site, **options), 1)[0]


def _usual_s():
    """Return the time for 50 sensors on the default site, once the kernels are loaded."""
    area = {"obstacles": [[[1, -1], [2, -1], [2, 1], [1, 1]]]}
    bc.plan_round(scattered(3, 9), bc.Site(round={"deadline_s": 60}, area=area, channel={"wall_loss_db": 3}))
    return fastest(lambda: bc.plan_round(scattered(50, 35), bc.Site()), 3)[0]


def random_sites():
    usual_s = _usual_s()
    sites = [(bc.read_sensors(table), bc.Site(**site)) for table, site in map(random_site, unseen(100))]
    seconds = np.array([_planning_s(*each) for each in sites])
    over_s = max(_planning_s(*sites[k], time_limit_s=2) for k in np.argsort(seconds)[-4:]) - 2
    yield "50 sensors on the default site", f"{usual_s:.1f} s"
    for name, each_s in zip(("median", "ninth decile", "slowest"), np.percentile(seconds, [50, 90, 100])):
        yield f"100 random sites, the {name}", f"{each_s:.1f} s, {each_s / usual_s:.1f}x"
    yield "The four slowest overrun a limit of 2 s by", f"{over_s:.1f} s"


def _warehouse(seed, count, has_robot):
    """Return the seconds and the peak GiB."""
    _usual_s()
    site = bc.Site(round={"deadline_s": 86_400}, robot={} if has_robot else None)
    seconds = _planning_s(scattered(count, 330 * math.sqrt(count / 5000), seed), site)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def largest():
    for has_robot in (False, True):
        (small_s, small_gib), (seconds, gib) = (
            over_seeds(unseen(1), _warehouse, count=count, has_robot=has_robot)[0] for count in (1000, 10_000)
        )
        yield (
            f"10,000 sensors for a day, {'real' if has_robot else 'ideal'} robot",
            f"{seconds:.0f} s and {gib:.1f} GiB, {seconds / small_s:.1f}x and {gib / small_gib:.1f}x those of 1,000",
        )


def _resident_mb(*counts):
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


def memory():
    early_mb, late_mb = _resident_mb(50, 300)
    yield "A robot's run", f"{late_mb:.0f} MB after 300 rounds, {late_mb / early_mb:.2f}x that after 50"
