"""A field trial: the hall of `hall.py`, with a list that is off, coarse voltages, and no battery's level ever told.

The site file says nothing of the harvester's threshold, of the restart voltage or of the drains.
"""

import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

import beamcharge as bc
from beamcharge.learning import Scene
from testbed.hall import DEADLINE_S, FIRST_ROUND, NUM_SENSORS, SITE
from testbed.quirks import PERIOD_S, Gauge, QuirkySite

LOAD = 0.6
POSITION_ERROR_M = 0.15
THRESHOLD_W = 10 ** (-12 / 10) / 1000
FIRST_COUNTED = 7
SETTINGS = {
    "Focused beams, and sensors that are found": {
        "charger": {"beams": "focused"},
        "sensors": {"position_error_m": POSITION_ERROR_M},
    },
    "Steered beams, and the list trusted": {},
}


class Trial(QuirkySite):
    def __init__(self, seed, num_sensors=NUM_SENSORS):
        super().__init__(seed, num_sensors=num_sensors, is_clean=True)
        rng = self.rng
        self.points = self.hall.points[:num_sensors]
        self.listed = self.points + POSITION_ERROR_M * rng.normal(0, [1, 1, 0.5], self.points.shape)
        self.gauges = [Gauge(every_s=600, swing_v=0.02, sag_share=0.05, lost_share=0.1)] * num_sensors
        self.daily = np.full(num_sensors, 0.5)
        self.changes_at_s[rng.integers(num_sensors)] = 14 * PERIOD_S
        self.change = np.full(num_sensors, 3)
        shares = rng.permutation(np.geomspace(1, 3, num_sensors))
        self.base_w = shares * LOAD * num_sensors / NUM_SENSORS * DEADLINE_S / self._least_beam_s(shares * PERIOD_S)

    def sensors(self):
        x, y, z = self.listed.T
        return bc.read_sensors({"id": self.ids, "x": x, "y": y, "z": z})

    def harvest_w(self, received_w):
        return 0.5 * received_w * (received_w >= THRESHOLD_W)

    def _least_beam_s(self, needed_j):
        """Return the time that steered beams need if they are told the truth."""
        x, y, z = self.points.T
        poses = Scene(bc.read_sensors({"x": x, "y": y, "z": z}), SITE).poses
        table_w = self.harvest_w(self.hall.mean_w(poses)[..., : len(x)]).reshape(-1, len(x))
        best = np.unique(np.argsort(-table_w, axis=0)[:40])
        return linprog(np.ones(len(best)), -1e3 * table_w[best].T, -1e3 * needed_j).fun


def trial(seed, tables, num_rounds=30, num_sensors=NUM_SENSORS, effort=0.15, learns=True, before_round=None):
    """Return each round's figures, the last status and the site."""
    site = Trial(seed, num_sensors)
    settings = SITE.replace(round={"period_s": PERIOD_S, "effort": effort}).replace(**tables)
    rounds = []
    with tempfile.TemporaryDirectory() as folder, bc.Campaign(Path(folder) / "c.db", settings) as campaign:
        for number in range(1, num_rounds + 1):
            if before_round:
                before_round(number, site)
            plan = campaign.plan(site.sensors(), at=datetime.fromtimestamp(FIRST_ROUND + site.now_s, UTC))
            was_up = ~site.is_down
            log, down_s = site.play(plan)
            if learns:
                campaign.observe(log)
            dies = was_up & (down_s > 0)
            planned = np.array([(sensor.x_m, sensor.y_m, sensor.z_m) for sensor in plan.sensors])
            rounds.append(
                {
                    "down": down_s.mean() / PERIOD_S,
                    "robot_s": plan.chargers[0].return_s,
                    "deaths": dies.sum(),
                    "unwarned": sum(sensor.gap_chance < 0.01 for sensor in np.array(plan.sensors, object)[dies]),
                    "off_m": np.median(np.hypot(*(planned - site.points)[:, :2].T)),
                }
            )
        return {key: np.array([each[key] for each in rounds]) for key in rounds[0]}, campaign.status(), site
