"""Sensors' time spent empty in the long run, under the planners that `simulate --planner` offers.

All are told the true channel and drains. A rule's settings are the best of a grid on each layout, in hindsight.
"""

import itertools
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.optimize import linprog

import beamcharge as bc
from beamcharge.bounds.long_run import least_upkeep
from beamcharge.learning import Scene
from beamcharge.simulation import Conditions, Scenario, simulate

DEADLINE_S = 1800
ROUNDS = 80
LAYOUTS = range(100, 110)  # the planner's numbers were chosen on layouts 0 and 1
RULES = {
    "nearest job next": [
        f"nearest-job-next(longest_visit={share}, asks_below={level})"
        for share, level in itertools.product((1, 0.3, 0.1), (0.05, 0.2, 0.5))
    ],
    "lowest battery first": [f"lowest-battery-first(longest_visit={share})" for share in (1, 0.3, 0.1)],
    "renewable cycle": ["renewable-cycle"],
}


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


def downtimes_pct(seed, load):
    """Return each planner's downtime on one layout, each rule at its best setting there."""
    scenario, table = loaded_site(seed, load, DEADLINE_S)
    settings = {"beamcharge": ["beamcharge"], **RULES}
    result = simulate(scenario, ["oracle"], [0], planners=list(itertools.chain(*settings.values())))
    best = {name: min(result.downtime("oracle", planner=spec)[0] for spec in specs) for name, specs in settings.items()}
    return {name: 100 * share for name, share in (best | {"the limit": least_downtime(table)}).items()}


def downtime():
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for load in (0.85, 0.95, 1.2):
            rows = list(pool.map(partial(downtimes_pct, load=load), LAYOUTS))
            columns = {name: [row[name] for row in rows] for name in rows[0]}
            shown = [f"{name} {np.mean(own):.2f} % ({min(own):.2f} to {max(own):.2f})" for name, own in columns.items()]
            num_beaten = sum(row["beamcharge"] > min(row[name] for name in RULES) for row in rows)
            yield f"Downtime at load {load}", f"{'; '.join(shown)}; a rule is better on {num_beaten} of {len(rows)}"
