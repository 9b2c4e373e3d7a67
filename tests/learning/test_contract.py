"""What every learner must do. To check your own, add its name to LEARNERS."""

import gc
from dataclasses import replace

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.learning import Learner
from beamcharge.simulation import Conditions, Scenario, simulate
from beamcharge.simulation.sweeps.run import build_learner
from beamcharge.simulation.worlds.world import World
from tests.support import schedule_for

LEARNERS = [
    "field",
    "physics",
    "umcb",
    "umcb-sw",
    "umcb(radius_scale=0.01, probe_untried=True, window=3)",
    "epsilon-greedy",
    "cc-mab",
]


def scenario(feedback="played", **charger):
    site = bc.Site(charger=charger, round={"deadline_s": 80, "effort": 0.2}, area={"grid_m": 1})
    return Scenario(
        site=site,
        conditions=Conditions(num_sensors=3, side_m=5, feedback=feedback, shadowing_db=3, drift=0.05),
        rounds=4,
    )


def estimates(spec, setting, blank=False):
    world, rng = World(setting, 0), np.random.default_rng(1)
    learner, tables = build_learner(spec, setting, 0, world, rng), []
    assert isinstance(learner, Learner)
    for _ in range(setting.rounds):
        batteries = world.begin_round()
        estimate = learner.estimate(batteries)
        tables.append(world.scene.on_links(estimate.received_w).copy())
        readings, _ = world.play(schedule_for(world.scene, batteries, estimate, rng))
        learner.observe(
            replace(readings, received_w=readings.received_w * np.nan, end_j=readings.end_j * np.nan)
            if blank
            else readings
        )
    return np.array(tables), learner, world


@pytest.mark.parametrize("feedback", ["played", "codebook"])
@pytest.mark.parametrize("spec", LEARNERS)
def test_tables_are_finite_not_negative_and_repeat_with_the_seed(spec, feedback):
    tables = estimates(spec, scenario(feedback))[0]
    assert np.isfinite(tables).all()
    assert (tables >= 0).all()
    assert np.array_equal(tables, estimates(spec, scenario(feedback))[0])


@pytest.mark.parametrize("spec", LEARNERS)
def test_rounds_in_which_nothing_is_heard_are_survived(spec):
    assert np.isfinite(estimates(spec, scenario(), blank=True)[0]).all()


@pytest.mark.parametrize("spec", LEARNERS)
def test_a_learner_holds_nothing_that_leads_to_the_truth(spec):
    _, learner, world = estimates(spec, scenario())
    hidden = {id(world), id(world._channel), id(world._channel.received_w), id(world._shadow), id(world.true_batteries)}
    seen, waiting = set(), [learner]
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type) and not callable(item):
            seen.add(id(item))
            waiting += gc.get_referents(item)
    assert id(world.scene) in seen or len(seen) > 2
    assert not seen & hidden


@pytest.mark.parametrize(("coherent", "speed_m_s"), [(False, 0.5), (True, 0.5), (True, np.inf)])
@pytest.mark.long
def test_all_work_with_a_fleet(coherent, speed_m_s):
    result = simulate(scenario(count=2, coherent=coherent, speed_m_s=speed_m_s), LEARNERS)
    assert (result.utility.sum(axis=2) > 0).all()
    assert result.share("field")[0] > result.share("umcb")[0]
