"""Sensor downtime over 200 rounds with carried-over batteries and uneven drain.

All four methods are told the true channel and drains, use each sensor's strongest beam, and drive the same roads.
A baseline's one parameter is set to its best value on each layout, in hindsight.
"""

import numpy as np

import beamcharge as bc
from beamcharge.planning.schedule import Budget, Route, Schedule
from beamcharge.planning.tour import path_length_m, shorter_order
from beamcharge.simulation import Conditions, Scenario, simulate
from beamcharge.simulation.world import World

SEEDS, ROUNDS = range(2), 200


class Baselines:
    def __init__(self, world):
        self.world, self.scene = world, world.scene
        table = 0.5 * world.truth().received_w.reshape(12, len(self.scene.stops), -1)
        self.word, self.stop = np.divmod(table.reshape(-1, table.shape[2]).argmax(axis=0), len(self.scene.stops))
        self.power_w, self.dock, self.budget = (
            table.max(axis=(0, 1)),
            self.scene.dock_place(0),
            Budget.of(self.scene, 0),
        )
        self.tour = shorter_order(
            self.scene.roads, self.dock, self.stop, self.dock, np.random.default_rng(0), kicks=300, afresh=True
        )

    def slots_left(self, sensors):
        return self.budget.num_slots(path_length_m(self.scene.roads, self.dock, self.stop[sensors], self.dock))

    def equal_time(self, batteries, _):
        return self.tour, np.full(len(self.tour), self.slots_left(self.tour) // len(self.tour))

    def lowest_battery_first(self, batteries, share):
        return self.one_by_one(batteries, share, lambda level, _: level)

    def nearest_job_next(self, batteries, setting):
        share, asks_below = setting
        return self.one_by_one(
            batteries, share, lambda level, distance_m: np.where(level < asks_below, distance_m, 1e3 + level)
        )

    def one_by_one(self, batteries, share, cost):
        """Serve the sensor of least cost until it is full, or for `share` of the round, while time lasts."""
        order, slots = [], []
        while len(order) < len(self.stop):
            level = (batteries.start_j - batteries.drain_w * sum(slots)) / batteries.capacity_j
            costs = cost(
                level, self.scene.roads.lengths_m(self.stop[order[-1]] if order else self.dock, self.stop)
            ).copy()
            costs[order] = np.inf
            i = int(costs.argmin())
            to_fill = (1 - max(level[i], 0)) * batteries.capacity_j[i] / self.power_w[i]
            given = int(min(to_fill + 1, share * self.budget.time_s, self.slots_left([*order, i]) - sum(slots)))
            if given < 1:
                break
            order.append(i)
            slots.append(given)
        return np.array(order), np.array(slots)


def baseline_downtime(scenario, seed, method, setting):
    world = World(scenario, seed)
    baselines, total = Baselines(world), 0.0
    for _ in range(ROUNDS):
        world.begin_round()
        sensors, slots = getattr(baselines, method)(world.true_batteries, setting)
        route = Route(baselines.stop[sensors], slots[:, None] * np.eye(12, dtype=int)[baselines.word[sensors]])
        total += world.play(Schedule.driving(world.scene, 0, route))[1].downtime_s.sum()
    return total


def downtime():
    shares = (1, 0.2, 0.1, 0.05)
    rivals = {
        "equal_time": [None],
        "lowest_battery_first": shares,
        "nearest_job_next": [(share, level) for share in shares for level in (0.05, 0.2, 0.5)],
    }
    for load, drain_w in (("moderate", 1.2e-4), ("heavy", 1.9e-4), ("excessive", 2.6e-4)):
        site = bc.Site(
            round={"deadline_s": 1800, "effort": 0.4},
            sensors={"drain_w": drain_w, "capacity_j": 2},
            channel={"rician_k_db": np.inf},
        )
        scenario = Scenario(site=site, conditions=Conditions(batteries="carried", drain_spread=0.7), rounds=ROUNDS)
        hours = {"beamcharge": simulate(scenario, ["oracle"], SEEDS, workers=None).downtime_s.sum()}
        for method, settings in rivals.items():
            hours[method] = sum(
                min(baseline_downtime(scenario, seed, method, setting) for setting in settings) for seed in SEEDS
            )
        shown = (
            f"{name.replace('_', ' ')} {100 * total / (len(SEEDS) * ROUNDS * 1800 * 20):.2f} %"
            for name, total in hours.items()
        )
        yield f"Downtime, {load} load (mean drain {1e6 * drain_w:.0f} uW)", "; ".join(shown)
