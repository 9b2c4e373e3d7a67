"""A search that goes on from a route which is under way."""

from dataclasses import replace

import numpy as np

from beamcharge.learning import Estimate, Scene
from beamcharge.planners.search.fleet import search_routes
from beamcharge.rounds.estimates import utility_problem
from beamcharge.site.sensors.specs import batteries_of
from testbed.sites import scattered, small_site


def test_a_long_route_can_be_replanned_when_no_sensor_is_wanted_any_more():
    sensors, site = scattered(20, 12), small_site(1800, round={"effort": 0.1})
    scene = Scene(sensors, site)
    problem = utility_problem(scene, batteries_of(sensors, site), Estimate(scene.model_w))
    known = search_routes(problem, np.random.default_rng(0))
    assert len(np.unique(known[0].stop)) >= 12
    content = problem.changed(objective=replace(problem.objective, is_wanted=np.zeros(20, bool)))
    (route,) = search_routes(content, np.random.default_rng(0), known=known)
    assert route.num_slots.sum() <= content.slots_left(0, route.stop)
