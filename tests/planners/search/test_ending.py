"""A search spends its moves only where they buy something. Moves are counted, and nothing is timed."""

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.planners.search import fleet
from beamcharge.planners.search.params import DEFAULT_PARAMS
from beamcharge.planners.search.priced import annealing
from beamcharge.planners.search.timed import annealing as timed
from testbed.paths import CASES
from testbed.sites import robot_site, scattered, small_site


def counted(monkeypatch, module, name, size=lambda *_: 1):
    calls = []
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: (calls.append(size(*given)), original(*given))[1])
    return calls


def test_a_round_that_fills_every_store_is_searched_no_further(monkeypatch):
    moves = counted(monkeypatch, annealing, "anneal", lambda _, count, *__: count)
    trials = counted(monkeypatch, timed, "anneal")
    plan = bc.plan_round(scattered(20, 6, capacity_j=[0.01] * 20, drain_w=[0] * 20), small_site(1800))
    assert plan.utility == pytest.approx(plan.upper_bound, rel=1e-3)
    assert (sum(moves) < 5000, trials) == (True, [])  # a rigid route's full search has over 100,000


def test_stores_that_stay_full_though_they_drain_get_no_timed_search(monkeypatch):
    trials = counted(monkeypatch, timed, "anneal")
    plan = bc.plan_round(scattered(20, 6, capacity_j=[0.01] * 20, drain_w=[1e-9] * 20), small_site(1800))
    assert plan.utility == pytest.approx(plan.upper_bound, rel=1e-3)
    assert trials == []


def test_a_short_route_that_fills_its_stores_reaches_the_bound():
    case = CASES / "slow-when-full"
    plan = bc.plan_round(bc.read_sensors(case / "sensors.csv"), bc.read_site(case / "site.toml"))
    assert plan.utility == pytest.approx(plan.upper_bound, rel=1e-3)


def test_a_locked_fleet_stops_passing_and_shrinking_once_that_gains_nothing(monkeypatch):
    searches = counted(monkeypatch, fleet, "best_route")
    sensors = bc.read_sensors({"x": [9, -9, 0, 0], "y": [0, 0, 9, -9]})
    plan = bc.plan_round(sensors, small_site(90, charger={"count": 4, "coherent": True}, round={"effort": 0.1}))
    assert all(charger.stops for charger in plan.chargers)
    assert len(searches) <= 3 * (4 + 3)  # five passes of four, three and two chargers, and one alone, make 46


def two_groups(count):
    """Sensors in two groups, so far apart that two chargers do not affect each other."""
    x, y = np.random.default_rng(0).uniform(0, 0.5, (2, count))
    return bc.read_sensors({"x": x + 9 * (-1) ** np.arange(count), "y": y})


@pytest.mark.parametrize(
    ("count", "robot", "is_delicate", "makes_all_passes"),
    [(26, None, True, True), (8, None, True, False), (26, {}, False, False)],
)
def test_only_ideal_locked_robots_are_searched_at_length_for_waves_that_meet_in_phase(
    monkeypatch, count, robot, is_delicate, makes_all_passes
):
    searches = counted(monkeypatch, fleet, "best_route", lambda task, *_: task.charger)
    stages = counted(monkeypatch, annealing.Annealer, "search", lambda *given: given[3])
    site = small_site(60, charger={"count": 2, "coherent": True}, round={"effort": 0.1}, robot=robot)
    bc.plan_round(two_groups(count), site)
    assert (max(stages) > DEFAULT_PARAMS.annealing.num_stages) == is_delicate
    assert (searches.count(1) == DEFAULT_PARAMS.fleet.locked_passes) == makes_all_passes


def test_a_pass_ends_half_way_when_the_chargers_left_have_nothing_new_to_answer(monkeypatch):
    searches = counted(monkeypatch, fleet, "best_route")
    monkeypatch.setattr(fleet._Fleet, "may_be_crowded", lambda _: False)
    site = small_site(60, charger={"count": 3, "coherent": True}, round={"effort": 0.1})
    num_turns = []
    for seed in range(3):
        searches.clear()
        bc.plan_round(scattered(9, 12, seed), site)
        num_turns.append(len(searches))
    assert min(num_turns) >= 6  # everyone has a second turn
    assert any(count % 3 for count in num_turns)


@pytest.mark.parametrize("seed", range(4))
def test_a_later_pass_never_leaves_a_fleet_worse_off_for_the_waits_that_it_causes(monkeypatch, seed):
    merits = counted(monkeypatch, fleet._Fleet, "add_probes", lambda planned, _: planned.merit())
    monkeypatch.setattr(fleet._Fleet, "may_be_crowded", lambda _: False)
    sensors, site = scattered(8, 3, seed), robot_site(120, charger={"count": 2}, round={"effort": 0.1})
    bc.plan_round(sensors, site)
    monkeypatch.setattr(fleet._Fleet, "_num_passes", lambda _: 1)
    bc.plan_round(sensors, site)
    with_all_passes, with_the_first = merits
    assert with_all_passes >= with_the_first
