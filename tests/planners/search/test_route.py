from pathlib import Path

import numpy as np
import pytest
import pyvrp
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import beamcharge as bc
from testbed import referee
from testbed.checks import assert_drivable, refereed_utility, stepped_batteries
from testbed.exact import exact_optimum, hard_site, timed_optimum, tiny_site
from testbed.orienteering import distances, instance, our_prize, ruin_and_recreate
from testbed.sites import scattered, small_site
from tests.support import shared


@pytest.mark.parametrize(("deadline_s", "plain_method"), [(3600, 14.78), (600, 2.21)])
def test_the_intel_lab_beats_the_plain_method_before_the_referee(deadline_s, plain_method):
    plan = bc.plan_round(bc.read_sensors(shared("data/layouts/intel-lab.txt")), small_site(deadline_s))
    assert refereed_utility(plan.to_dict()) == pytest.approx(plan.utility, rel=1e-4)
    assert plain_method < plan.utility < plan.upper_bound


@pytest.mark.parametrize("seed", range(4))
def test_tiny_sites_come_within_a_percent_of_the_exact_optimum(seed):
    sensors, site = tiny_site(seed, num_stops=5)
    best = exact_optimum(sensors, site)
    assert 0.99 * best <= bc.plan_round(sensors, site).utility <= best * (1 + 1e-4)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([3, 40, 300]), st.sampled_from([0.5, 1, 3]))
def test_the_claim_is_what_small_time_steps_give_with_overflow_and_empty_batteries(seed, deadline_s, slot_s):
    rng = np.random.default_rng(seed)
    columns = {
        "capacity_j": rng.uniform(0.02, 0.3, 5),
        "battery_pct": rng.uniform(0, 100, 5),
        "drain_w": rng.uniform(0, 2e-4, 5),
    }
    plan = bc.plan_round(scattered(5, 6, seed, **columns), small_site(deadline_s, round={"slot_s": slot_s})).to_dict()
    assert_drivable(plan)
    assert [sensor["end_j"] for sensor in plan["sensors"]] == pytest.approx(stepped_batteries(plan)[-1], abs=1e-3)
    assert 0 <= plan["utility"] <= plan["upper_bound"] + 1e-9


def test_a_far_sensor_is_skipped_and_its_time_goes_to_the_near_one():
    plan = bc.plan_round(bc.read_sensors([[2, 0], [70, 0]]), small_site(300)).to_dict()
    assert max(stop["x_m"] for stop in plan["chargers"][0]["stops"]) < 3
    assert plan["chargers"][0]["charging_s"] > 285


def test_weights_and_a_users_utility_steer_the_plan():
    def harvests(weights, **options):
        sensors = bc.read_sensors({"x": [3, 3], "y": [3, -3], "weight": weights, "battery_pct": [5, 60]})
        return [
            sensor["harvest_j"] for sensor in bc.plan_round(sensors, small_site(200), **options).to_dict()["sensors"]
        ]

    assert np.argmax(harvests([1, 1])) == 0
    assert np.argmax(harvests([1, 9])) == 1
    assert np.argmax(harvests([1, 9], utility=lambda level: min(level, 0.5))) == 0


def test_a_seed_repeats():
    assert (
        bc.plan_round(scattered(12, 15), small_site(), seed=3).to_dict()
        == bc.plan_round(scattered(12, 15), small_site(), seed=3).to_dict()
    )


def test_a_cut_table_loses_little_and_keeps_a_true_bound():
    sensors, site = scattered(40, 30), small_site(3000)
    whole, cut = (bc.plan_round(sensors, site.replace(channel={"cutoff_m": cutoff_m})) for cutoff_m in (np.inf, 4))
    assert cut.utility == pytest.approx(whole.utility, rel=0.01)
    assert cut.upper_bound >= whole.upper_bound * (1 - 1e-4)
    plan = cut.to_dict()
    assert [sensor["end_j"] for sensor in plan["sensors"]] == pytest.approx(stepped_batteries(plan, 0.1)[-1], abs=2e-3)


def test_tours_are_as_short_as_pyvrps():
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 40, (60, 2))
    millimetres = np.rint(1000 * np.linalg.norm(places[:, None] - places, axis=2)).astype(int)
    model = pyvrp.Model()
    locations = [model.add_location(x, y) for x, y in places]
    model.add_depot(locations[0])
    model.add_vehicle_type(1)
    for i, start in enumerate(locations):
        if i:
            model.add_client(start)
        for j, end in enumerate(locations):
            model.add_edge(start, end, millimetres[i, j])
    theirs_m = model.solve(pyvrp.stop.MaxIterations(1000), seed=0, display=False).cost() / 1000
    sensors = bc.read_sensors(
        {"x": places[1:, 0], "y": places[1:, 1], "capacity_j": np.full(59, 1e-3), "drain_w": np.zeros(59)}
    )
    area = {"stops": (places[1:] + np.array([0, 0.001])).tolist(), "min_distance_m": 0}
    charger = {"dock": places[0].tolist(), "num_antennas": 1, "num_code_words": 1, "eirp_dbm": -25}
    ours = bc.plan_round(sensors, small_site(3000, area=area, charger=charger)).chargers[0]
    assert len(ours.stops) == 59
    assert 0.5 * ours.driving_s <= 1.01 * theirs_m


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.long
def test_the_exact_optimum_is_neared_with_overflow_empty_batteries_and_a_wall(seed):
    most_alive, best = timed_optimum(*hard_site(seed))
    plan = bc.plan_round(*hard_site(seed))
    assert sum(sensor.empty_at_s is None for sensor in plan.sensors) == most_alive
    assert 0.98 * best <= plan.utility <= best * (1 + 1e-3)


@pytest.mark.long
def test_where_driving_dominates_it_matches_a_plain_ruin_and_recreate_search():
    problem = instance(100, "clusters", "random")
    assert (
        our_prize(problem)
        >= 0.98 * ruin_and_recreate(distances(problem.xy), problem.prize, problem.length, 20_000, 0)[0]
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_starter_sites_route_does_not_cross_itself(seed):
    starter = Path(bc.__file__).parent / "cli/starter"
    plan = bc.plan_round(bc.read_sensors(starter / "sensors.csv"), bc.read_site(starter / "site.toml"), seed=seed)
    way = shapely.LineString([point for leg, *_ in referee.legs(plan.to_dict()["chargers"][0]) for point in leg])
    assert way.is_simple
    assert way.length < 55  # the searches' own ways are 56 to 60 m long


def test_a_route_keeps_the_crossing_that_saves_a_sensor():
    """Round the square is shorter. But the far corner must come second, and the one beside the dock first."""
    table = {"x": [6, 0, 6], "y": [0, 6, 6], "battery_j": [0.004, 0.012, 1], "drain_w": [2e-4, 2e-4, 1e-3]}
    plan = bc.plan_round(bc.read_sensors(table), small_site(600, round={"period_s": 900}))
    assert [sensor.empty_at_s for sensor in plan.sensors] == [None] * 3
    assert [(round(stop.x_m / 6), round(stop.y_m / 6)) for stop in plan.chargers[0].stops][:2] == [(1, 0), (0, 1)]
