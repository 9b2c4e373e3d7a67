"""The one model of a store, against a plain twin that takes small steps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamcharge.stores.batteries import Batteries
from beamcharge.stores.dynamics import Inflow

NUM_SENSORS = 6
STEP_S = 0.01


def drawn(seed):
    """Return stores of one joule, and five spans of whole seconds in which they may fill, run out and restart."""
    rng = np.random.default_rng(seed)
    start_j = rng.uniform(0, 1, NUM_SENSORS) * (rng.random(NUM_SENSORS) < 0.7)
    ones = np.ones(NUM_SENSORS)
    batteries = Batteries(start_j, ones, rng.uniform(0, 0.3, NUM_SENSORS), ones, rng.uniform(0, 0.6, NUM_SENSORS))
    edges_s = np.append(0.0, np.cumsum(rng.integers(1, 5, 5)))
    return batteries, Inflow(edges_s, rng.uniform(0, 0.8, (3, NUM_SENSORS)), rng.integers(-1, 3, 5))


def stepped(batteries, inflow):
    level_j, is_down, downtime_s = batteries.start_j, batteries.start_j <= 0, 0.0
    for time_s in np.arange(STEP_S / 2, inflow.edges_s[-1], STEP_S):
        row = inflow.row_of_span[np.searchsorted(inflow.edges_s, time_s) - 1]
        level_j = np.clip(level_j + (inflow.harvest_w[row] * (row >= 0) - batteries.drain_w) * STEP_S, 0, 1)
        is_down = (level_j <= 0) | (is_down & (level_j < batteries.restart_j))
        downtime_s = downtime_s + is_down * STEP_S
    return level_j, is_down, downtime_s


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_levels_and_downtime_are_those_of_small_steps(seed):
    batteries, inflow = drawn(seed)
    outcome = batteries.advanced(inflow)
    level_j, is_down, downtime_s = stepped(batteries, inflow)
    assert outcome.end_j == pytest.approx(level_j, abs=1e-5)
    assert outcome.is_down.tolist() == is_down.tolist()
    assert outcome.downtime_s == pytest.approx(downtime_s, abs=5 * STEP_S)


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_two_stretches_in_turn_end_as_one_does(seed):
    batteries, whole = drawn(seed)
    first = batteries.advanced(Inflow(whole.edges_s[:3], whole.harvest_w, whole.row_of_span[:2]))
    rest = Inflow(whole.edges_s[2:] - whole.edges_s[2], whole.harvest_w, whole.row_of_span[2:])
    second = batteries.after(first).advanced(rest)
    at_once = batteries.advanced(whole)
    assert second.end_j == pytest.approx(at_once.end_j)
    assert first.downtime_s + second.downtime_s == pytest.approx(at_once.downtime_s)


def test_each_store_may_be_left_alone_for_a_time_of_its_own():
    batteries = Batteries(np.array([1.0, 2]), np.full(2, 2.0), np.full(2, 0.01), np.ones(2))
    assert batteries.uncharged_j(np.array([10, 300])) == pytest.approx([0.9, 0])
