"""Halls for fixed transmitters, their physics worked out by hand, and the least time on that keeps them up."""

import itertools
import math
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

import beamcharge as bc
from beamcharge.live.devices.simulated.site import Faults, simulated_site
from beamcharge.live.run import Run

THRESHOLD_W = 10 ** (-12 / 10) / 1000
AT_ONE_METRE_W = 10**0.6 * 10**0.2 * (299.792458 / 915 / (4 * math.pi)) ** 2


def hall_of(seed, count=60, width_m=40, depth_m=25, **columns):
    rng = np.random.default_rng([seed, 24])
    x, y = rng.uniform(0, [width_m, depth_m], (count, 2)).T
    sensors = {"x": x, "y": y, "z": np.full(count, 0.5), "drain_w": 60e-6 * rng.lognormal(0, 0.5, count)} | columns
    site = bc.Site(
        charger={"num_antennas": 1, "num_code_words": 1, "height_m": 2.5},
        area={"outline": [[0, 0], [width_m, 0], [width_m, depth_m], [0, depth_m]]},
        channel={"rician_k_db": math.inf},
        sensors={"sensitivity_dbm": -12},
    )
    return bc.read_sensors(sensors), site


def coverage(sensors, places):
    """Return the share of what each sensor needs [place, sensor], in free space."""
    squared_m2 = ((np.reshape(places, (-1, 1, 2)) - sensors.xy_m) ** 2).sum(axis=2) + (2.5 - sensors.z_m) ** 2
    return AT_ONE_METRE_W / squared_m2 / np.maximum(2 * sensors.drain_w, THRESHOLD_W)


def least_on_share(power_w, drain_w, harvest_of):
    """Return the least mean number of transmitters on [transmitter, sensor], by trying every set of them."""
    sets = np.array(list(itertools.product([0, 1], repeat=len(power_w))))
    met = harvest_of(sets @ power_w) / drain_w
    return linprog(sets.sum(axis=1), np.vstack([-met.T, np.ones(len(sets))]), np.append(-np.ones(len(drain_w)), 1)).fun


def on_duty(seed, num_rounds=24, count=14, num_counted=5, mounts=None):
    """Return, for the last rounds, the time on over the least; and the downtime of those whom always-on would keep."""
    sensors, site = hall_of(seed, count, 18, 12, battery_pct=np.full(count, 40))
    site = site.replace(channel={"rician_k_db": 10})
    if mounts is None:
        mounts = [list(mount.values())[:3] for mount in bc.place_transmitters(sensors, site, margin_db=3)["mounts"]]
    site = site.replace(charger={"mounts": mounts})
    with tempfile.TemporaryDirectory() as folder, bc.Campaign(Path(folder) / "c.db", site) as campaign:
        link = simulated_site(campaign, sensors, seed, Faults())
        run = Run(campaign, sensors, link, link.fleet(), seed=seed)
        run.run(num_rounds)
    world = link.world
    power_w = np.array([world.wave_from(pose, 0).power_w[0] for pose in world.scene.poses])
    drain_w = link.world.true_batteries.drain_w
    can_be_kept = world.scene.harvester.mean_w(power_w.sum(axis=0)) > drain_w
    least = least_on_share(power_w[:, can_be_kept], drain_w[can_be_kept], world.scene.harvester.mean_w)
    shares = np.array([each["charging_s"] for each in run.status.rounds]) / 3600
    return {
        "ratio": shares[-num_counted:].mean() / least,
        "least_share": least / len(mounts),
        "num_beyond": int((~can_be_kept).sum()),
        "said": [text for _, text in run.status.events],
        "downtime_s": link.world.downtime_s[can_be_kept].sum(),
    }
