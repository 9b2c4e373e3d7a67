"""Playing a plan in a simulated world, for the readings that real sensors would send."""

from typing import Any

import numpy as np

from beamcharge.planning.job import utility_of
from beamcharge.planning.plan import Plan, schedule_of, sensors_of, site_of
from beamcharge.planning.utility import curve_of
from beamcharge.radio.units import w_to_dbm
from beamcharge.simulation.scenario import Conditions, Scenario
from beamcharge.simulation.world import World

READINGS_HEADER = ["round", "charger", "x_m", "y_m", "code_word", "sensor", "received_dbm", "samples", "battery_j"]
_MOST_HEARD = 60  # sensors that report each beam, strongest first


def rehearse(
    plan: Plan, conditions: Conditions, seed: int, batteries_only: bool = False
) -> tuple[list[dict[str, Any]], float]:
    """Return the rows of a readings file, and the utility really earned. One seed is one site, in every round."""
    site = site_of(plan)
    world = World(
        Scenario(site=site, conditions=conditions.model_copy(update={"batteries": "carried"}), layout=sensors_of(plan)),
        seed,
    )
    world.skip_to(plan.round)
    schedule, ids = schedule_of(plan, world.scene), world.scene.ids
    readings, outcome = world.play(schedule)
    charger_at = dict(zip(schedule.stop.tolist(), schedule.charger.tolist()))
    rows: list[dict[str, Any]] = []
    for beam, received_w in enumerate([] if batteries_only else readings.received_w):
        (x_m, y_m), word = readings.xy_m[beam].tolist(), int(readings.code_word[beam])
        common = {
            "round": plan.round,
            "charger": charger_at[readings.stop[beam]],
            "x_m": x_m,
            "y_m": y_m,
            "code_word": word,
        }
        most = max(min(_MOST_HEARD, 500_000 // len(readings.stop)), 1)
        rows += [
            common
            | {
                "sensor": ids[i],
                "received_dbm": round(float(w_to_dbm(received_w[i])), 2),
                "samples": int(readings.samples[beam, i]),
            }
            for i in np.sort(np.argsort(-received_w)[:most])
            if received_w[i] > 0
        ]
    rows += [
        {"round": plan.round, "sensor": name, "battery_j": float(f"{end_j:.6g}")}
        for name, end_j in zip(ids, outcome.end_j)
    ]
    return rows, utility_of(outcome, world.true_batteries, curve_of(site.round.utility), site.round.deadline_s)
