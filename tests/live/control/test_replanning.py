"""Replanning from any situation, however little is left of the round."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from beamcharge.clock import Clock
from beamcharge.learning import Estimate, Scene
from beamcharge.live.control.replanning import RobotStart, Situation, replan
from beamcharge.live.devices.hardware import Pose
from beamcharge.planners.search.fleet import search_routes
from beamcharge.planners.site_round import round_problem
from beamcharge.rounds.problem import Probes
from beamcharge.rounds.schedule import Route
from beamcharge.site.sensors.specs import batteries_of
from testbed.sites import robot_site, scattered

NUM_SENSORS = 10


@cache
def planned(count, period_s):
    sensors = scattered(NUM_SENSORS, 9)
    site = robot_site(600, charger={"count": count}, round={"effort": 0.1, "period_s": period_s})
    scene = Scene(sensors, site)
    problem = round_problem(scene, batteries_of(sensors, site), Estimate(scene.model_w))
    return problem, search_routes(problem, np.random.default_rng(0))


def any_situation(seed):
    rng = np.random.default_rng(seed)
    problem, routes = planned(int(rng.integers(1, 3)), [None, 3600][rng.integers(2)])
    scene = problem.scene
    num_stops, num_words, _ = scene.shape

    def some(*shape):
        return rng.random(shape) < rng.choice([0, 0.1, 0.9, 1, 1])

    count = rng.choice([0, 1, 6])
    beams = Route(rng.integers(num_stops, size=count), rng.integers(num_words, size=count), rng.integers(1, 40, count))
    probes = Probes(beams, rng.choice([5.0, 1e4], count), rng.integers(-1, 2, count), come_first=rng.random() < 0.5)
    robots = [
        RobotStart(Pose(*scene.poses[rng.integers(num_stops)]), rng.choice([0, 30]), rng.choice([500, math.inf]), route)
        for route in routes
    ]
    situation = Situation(
        robots,
        level_j=problem.batteries.capacity_j * np.where(some(NUM_SENSORS), 1, rng.choice([0, 0.3])),
        left_s=rng.choice([-5, 3, 25, 60, 500]),
        pace=rng.choice([1, 3]),
        is_usable=some(num_words, num_stops),
        visited=[],
        factors=np.ones(len(scene.links.sensor), np.float32),
        is_urgent=~some(NUM_SENSORS),
    )
    return replace(problem, probes=probes), situation


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_any_situation_gives_usable_routes(first):
    for seed in range(first, first + 50):
        problem, situation = any_situation(seed)
        routes = replan(problem, situation, np.random.default_rng(seed), Clock())
        assert len(routes) == len(situation.robots)
        for route in routes:
            assert situation.is_usable[route.code_word, route.stop].all()
            assert route.num_slots.sum() <= max(situation.left_s, 1)
