"""Simulated runs of a slow robot among blocked stops."""

import tempfile
from pathlib import Path

import numpy as np

import beamcharge as bc
from beamcharge.live.devices.simulated.site import Faults, simulated_site
from beamcharge.live.run import Run
from testbed.sites import robot_site, scattered


def driven(seed, num_rounds, replans, num_sensors=10, deadline_s=400, pace_spread=0.0):
    """Return each round's lateness and utility. The batteries start as listed, and are carried over."""
    site = robot_site(deadline_s, round={"effort": 0.1})
    sensors = scattered(num_sensors, 4 * num_sensors**0.5, seed)
    rounds = []
    with tempfile.TemporaryDirectory() as folder, bc.Campaign(Path(folder) / "c.db", site) as campaign:
        link = simulated_site(campaign, sensors, seed, Faults(1.3, 0.1, pace_spread))
        run = Run(campaign, sensors, link, link.fleet(), seed=seed, replans=replans)
        for _ in range(num_rounds):
            start_j, start_s = link.world.batteries_now.start_j.copy(), link.now_s()
            run.run(1)
            uncharged_j = np.maximum(start_j - link.world.true_batteries.drain_w * (link.now_s() - start_s), 0)
            utility = 100 * np.mean(np.sqrt(link.world.batteries_now.start_j / 2) - np.sqrt(uncharged_j / 2))
            rounds.append((run.status.rounds[-1]["home_s"] - deadline_s, utility))
    return rounds
