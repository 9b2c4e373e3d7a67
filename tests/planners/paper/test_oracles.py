import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamcharge as bc
from beamcharge.learning.theory import APPROXIMATION_RATIO, approximation_conditions

PLAIN = {"sqrt": np.sqrt, "saturating": lambda level: np.sqrt(level / (1 + level))}


def total(energy, capacity, utility="sqrt", weights=1.0):
    return 100 * (weights * PLAIN[utility](np.minimum(energy / capacity, 1))).mean(axis=-1)


def instance(seed, policies=30, sensors=4):
    rng = np.random.default_rng(seed)
    capacity = rng.uniform(5, 60, sensors)
    return (
        rng.random((policies, sensors)) ** 3,
        rng.uniform(0, 0.5, sensors) * capacity * (rng.random(sensors) > 0.2),
        capacity,
    )


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from(list(PLAIN)), st.sampled_from([0, 0.05, 1, 50]))
def test_every_pick_is_a_best_one(seed, utility, bonus):
    power, energy, capacity = instance(seed, policies=200)
    power = power + bonus * np.random.default_rng(seed).random((200, 1)) ** 4
    weights = np.random.default_rng(seed).uniform(0, 2, 4)
    result = bc.greedy(power, energy, capacity, 80, utility=utility, weights=weights)
    before = total(energy, capacity, utility, weights)
    for policy in result.policies:
        gains = total(energy + power, capacity, utility, weights)
        assert gains[policy] == pytest.approx(gains.max(), abs=1e-10, rel=0)
        energy = energy + power[policy]
    assert result.utility == pytest.approx(total(energy, capacity, utility, weights) - before)


@pytest.mark.parametrize("seed", range(20))
def test_brute_force_lies_between_greedy_and_the_bound_and_the_guarantee_holds(seed):
    rng = np.random.default_rng(seed)
    power, battery = rng.random((4, 3)) ** 2, rng.uniform(0.1, 1.5, 3)
    drain = battery / 2 / 5
    assert approximation_conditions(battery, 5 * drain * (1 - 1e-12), 2)[0]

    def played(policies):
        energy = battery
        for policy in policies:
            energy = np.clip(energy + power[policy] - drain, 0, 2)
        return total(energy, 2) - total(battery / 2, 2)

    best, greedy = max(map(played, itertools.product(range(4), repeat=5))), bc.greedy(power, battery, 2, 5, drain)
    assert (
        APPROXIMATION_RATIO * best
        <= played(greedy.policies)
        <= best
        <= bc.upper_bound(power, battery, 2, 5, drain).value + 1e-9
    )


@given(st.integers(0, 10**6), st.sampled_from(list(PLAIN)))
def test_the_objective_is_monotone_and_submodular(seed, utility):
    power, energy, capacity = instance(seed)
    few = np.random.default_rng(seed).integers(30, size=20)

    def worth(policies):
        """With one policy on offer for one slot, greedy must take it, and reports what it is worth."""
        return bc.greedy(power[policies].sum(axis=0)[None], energy, capacity, 1, utility=utility).utility

    early, late = (worth([*played, 0]) - worth(played) for played in (few[:5], few))
    assert early + 1e-9 >= late >= -1e-9


@pytest.mark.parametrize("utility", ["sqrt", "saturating", np.log1p])
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_is_cvxpys_optimum_and_true_when_stopped_early(seed, utility):
    power, battery, capacity = instance(seed, 150, 8)
    slots, weights = [5, 60, 150][seed % 3], np.linspace(0.5, 2, 8)
    time = cp.Variable(150, nonneg=True)
    level = cp.minimum((battery + power.T @ time) / capacity, 1)
    shape = {"sqrt": cp.sqrt(level), "saturating": cp.sqrt(1 - cp.inv_pos(1 + level)), np.log1p: cp.log1p(level)}[
        utility
    ]
    solver = {"solver": "SCS", "eps": 1e-7} if utility is np.log1p else {"solver": "CLARABEL"}
    optimum = cp.Problem(cp.Maximize(weights @ shape), [cp.sum(time) <= slots]).solve(**solver)
    optimum = 100 / 8 * (optimum - weights @ PLAIN.get(utility, utility)(battery / capacity))
    bound = bc.upper_bound(power, battery, capacity, slots, utility=utility, weights=weights)
    assert bound.value == pytest.approx(optimum, rel=1e-4)
    assert bound.achieved <= bound.value
    for iterations in range(3):
        early = bc.upper_bound(
            power, battery, capacity, slots, utility=utility, weights=weights, max_iterations=iterations
        )
        assert early.value >= optimum * (1 - 1e-6)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(-8, 8), st.integers(1, 40), st.integers(1, 9))
def test_the_bound_closes_its_gap_at_any_scale(seed, exponent, policies, sensors):
    power, battery, capacity = instance(seed, policies, sensors)
    power = power * (np.random.default_rng(seed).random(power.shape) > 0.4) * 10.0**exponent
    bound = bc.upper_bound(power, battery, capacity, 20)
    assert bc.greedy(power, battery, capacity, 20).utility <= bound.value * (1 + 1e-9) + 1e-12
    assert bound.value - bound.achieved <= 1e-4 * bound.value + 1e-4


def test_gmq_delivers_the_most_energy_with_or_without_regard_to_room():
    power = [[3, 0], [0, 1]]
    assert bc.greedy_max_energy(power, [0, 0], 6, 4).policies.tolist() == [0, 0, 1, 1]
    assert bc.greedy_max_energy(power, [0, 0], 6, 4, capacity_aware=False).policies.tolist() == [0, 0, 0, 0]


def test_a_users_function_gives_the_built_in_result():
    task = (*instance(1), 50)
    assert bc.greedy(*task, utility=lambda level: level**0.5).utility == pytest.approx(
        bc.greedy(*task).utility, rel=1e-5
    )


def test_nothing_to_gain_is_zero():
    for task in (([[0.0]], [1], 2, 3), ([[1.0]], [2], 2, 3), ([[1.0]], [1], 2, 0)):
        assert bc.greedy(*task).utility == 0
        assert len(bc.greedy(*task).policies) == task[3]
        assert bc.upper_bound(*task).value == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"utility": lambda level: level**2}, "concave"),
        ({"utility": lambda level: -level}, "non-decreasing"),
        ({"utility": lambda level: np.nan}, "nan"),
        ({"utility": "cube"}, "expected 'sqrt'"),
        ({"power": [[1, np.nan]]}, r"power\[0, 1\]"),
        ({"power": [[-1, 1]]}, r"power\[0, 0\]"),
        ({"power": [1, 1]}, "shape"),
        ({"battery": [1, 1, 1]}, "battery: expected"),
        ({"battery": [1, 9]}, r"capacity\[1\]"),
        ({"num_slots": 2.5}, "whole"),
        ({"num_slots": 10**12}, "limit"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(bc.InputError, match=cause):
        bc.greedy(**{"power": [[1, 1]], "battery": [1, 1], "capacity": 2, "num_slots": 3} | change)
