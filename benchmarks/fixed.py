"""Fixed transmitters: how many `place` needs, and for how long `run` has them on."""

import itertools
import time

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import beamcharge as bc
from benchmarks.seeds import over_seeds, unseen
from testbed.mounts import coverage, hall_of, on_duty


def grid_cover(sensors, time_limit_s=60):
    """Return the fewest transmitters that HiGHS finds on a 2 m grid."""
    shares = np.minimum(coverage(sensors, list(itertools.product(range(1, 40, 2), range(1, 25, 2)))), 1)
    ones = np.ones(len(shares))
    needs = LinearConstraint(shares.T, lb=1)
    return round(
        milp(ones, constraints=needs, integrality=ones, bounds=Bounds(0, 1), options={"time_limit": time_limit_s}).fun
    )


def placed(sensors, site):
    began = time.perf_counter()
    answer = bc.place_transmitters(sensors, site, margin_db=0)
    seconds = time.perf_counter() - began
    assert coverage(sensors, [(mount["x_m"], mount["y_m"]) for mount in answer["mounts"]]).sum(axis=0).min() >= 1 - 1e-5
    return answer, seconds


def placing():
    seeds = unseen(8)
    rows = [(*placed(*hall_of(seed)), grid_cover(hall_of(seed)[0], 20)) for seed in seeds]
    yield "60 sensors: transmitters", ", ".join(str(len(answer["mounts"])) for answer, _, _ in rows)
    yield "The proven least", ", ".join(str(answer["proven_least"]) for answer, _, _ in rows)
    yield "A cover on a 2 m grid", ", ".join(str(count) for _, _, count in rows)
    yield "Time", f"at most {max(seconds for _, seconds, _ in rows):.0f} s"
    answer, seconds = placed(*hall_of(seeds[0], 1000, 163, 102))
    yield (
        "1,000 sensors",
        f"{len(answer['mounts'])} against a proven least of {answer['proven_least']}, in {seconds:.0f} s",
    )


def duty():
    seeds = unseen(8)
    rows = over_seeds(seeds, on_duty)
    yield "Time on in rounds 20-24, over the least", ", ".join(f"{row['ratio']:.2f}" for row in rows)
    yield "That least, as a share of always on", ", ".join(f"{row['least_share']:.2f}" for row in rows)
    yield "Sensors that always-on could not keep", ", ".join(str(row["num_beyond"]) for row in rows)
    yield "Downtime of the others (s)", ", ".join(f"{row['downtime_s']:.0f}" for row in rows)
