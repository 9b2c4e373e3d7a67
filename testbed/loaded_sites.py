"""Sites whose drains take a given share of the robot's time, and the least downtime that they allow."""

import math

import numpy as np
from scipy.optimize import linprog

import beamcharge as bc
from beamcharge.bounds.long_run import least_upkeep
from beamcharge.learning import Scene
from beamcharge.simulation import Conditions, Scenario

DEADLINE_S = 1800

ROUNDS = 80


def loaded_site(seed, load, period_s, rounds=ROUNDS):
    """Return 20 sensors with log-normal drains, scaled to a load; and the least downtime with no driving."""
    rng = np.random.default_rng([seed, 13])
    x, y = rng.uniform(0, 20, (2, 20))
    drain_w = rng.lognormal(0, 0.7, 20)
    site = bc.Site(
        round={"deadline_s": DEADLINE_S, "period_s": period_s, "effort": 0.1}, channel={"rician_k_db": math.inf}
    )
    scene = Scene(bc.read_sensors({"x": x, "y": y}), site)
    harvest_w = 0.5 * scene.model_w
    drain_w *= load * DEADLINE_S / least_upkeep(harvest_w, scene.links, drain_w * period_s).time_s
    sensors = bc.read_sensors({"x": x, "y": y, "drain_w": drain_w, "battery_pct": np.full(20, 30)})
    scenario = Scenario(site=site, layout=sensors, conditions=Conditions(batteries="carried"), rounds=rounds)
    return scenario, harvest_w.reshape(-1, 20) / (drain_w * period_s)


def least_downtime(need_met_a_second):
    """A sensor that gets a share of its drain is up for that share of the time."""
    best = need_met_a_second[np.unique(np.argsort(-need_met_a_second, axis=0)[:150])]
    num_beams, num_sensors = best.shape
    met = np.hstack([-best.T, np.eye(num_sensors)])
    time = np.append(np.ones(num_beams), np.zeros(num_sensors))
    bounds = [(0, None)] * num_beams + [(0, 1)] * num_sensors
    solved = linprog(time - 1, np.vstack([met, time]), np.append(np.zeros(num_sensors), DEADLINE_S), bounds=bounds)
    return 1 + solved.fun / num_sensors
