"""Sensors' time spent empty in the long run, under the planners that `simulate --planner` offers.

All are told the true channel and drains. A rule's settings are the best of a grid on each layout, in hindsight.
"""

import itertools

import numpy as np

from beamcharge.simulation import simulate
from benchmarks.seeds import over_seeds, unseen
from testbed.loaded_sites import DEADLINE_S, least_downtime, loaded_site

LAYOUTS = unseen(10)
RULES = {
    "nearest job next": [
        f"nearest-job-next(longest_visit={share}, asks_below={level})"
        for share, level in itertools.product((1, 0.3, 0.1), (0.05, 0.2, 0.5))
    ],
    "lowest battery first": [f"lowest-battery-first(longest_visit={share})" for share in (1, 0.3, 0.1)],
    "renewable cycle": ["renewable-cycle"],
}


def downtimes_pct(seed, load):
    """Return each planner's downtime on one layout, each rule at its best setting there."""
    scenario, table = loaded_site(seed, load, DEADLINE_S)
    settings = {"beamcharge": ["beamcharge"], **RULES}
    result = simulate(scenario, ["oracle"], [0], planners=list(itertools.chain(*settings.values())))
    best = {name: min(result.downtime("oracle", planner=spec)[0] for spec in specs) for name, specs in settings.items()}
    return {name: 100 * share for name, share in (best | {"the limit": least_downtime(table)}).items()}


def downtime():
    for load in (0.85, 0.95, 1.2):
        rows = over_seeds(LAYOUTS, downtimes_pct, load=load)
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        shown = [f"{name} {np.mean(own):.2f} % ({min(own):.2f} to {max(own):.2f})" for name, own in columns.items()]
        num_beaten = sum(row["beamcharge"] > min(row[name] for name in RULES) for row in rows)
        yield f"Downtime at load {load}", f"{'; '.join(shown)}; a rule is better on {num_beaten} of {len(rows)}"
