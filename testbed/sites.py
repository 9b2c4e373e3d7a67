"""Small sites with no fading."""

import math

import numpy as np

import beamcharge as bc
from testbed.paths import CASES


def scattered(count, side_m, seed=0, **columns):
    x, y = np.random.default_rng(seed).uniform(0, side_m, (2, count))
    return bc.read_sensors({"id": [f"s{i}" for i in range(count)], "x": x, "y": y, **columns})


def small_site(deadline_s=600, **tables):
    base = bc.Site(charger={"dock": [0, 0]}, round={"deadline_s": deadline_s}, channel={"rician_k_db": math.inf})
    return base.replace(**tables)


def robot_site(deadline_s=600, **tables):
    return small_site(deadline_s, robot={}, area={"min_distance_m": 0.45}).replace(**tables)


def case(name):
    """Return the sensors and the site of a folder in tests/cases."""
    return bc.read_sensors(CASES / name / "sensors.csv"), bc.read_site(CASES / name / "site.toml")
