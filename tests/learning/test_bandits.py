import math

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.learning import CCMAB, UMCB, EpsilonGreedy, Readings, Scene, theory
from beamcharge.simulation import paper_scenario, simulate
from beamcharge.simulation.paper.suite import REPAIRED
from beamcharge.site.sensors.specs import batteries_of

SITE = bc.Site(charger={"num_code_words": 1}, area={"stops": [[0, 1], [0, 2]]}, round={"deadline_s": 3000})
SENSORS = bc.read_sensors([[0, 0]])
SCENE, BATTERIES = Scene(SENSORS, SITE), batteries_of(SENSORS, SITE)
PEAK_W = SCENE.model_w.max()


def pull(learner, stop, power, slots):
    one = np.ones((1, 1))
    learner.observe(
        Readings(np.array([stop]), np.array([0]), one * power * PEAK_W, one * slots, None, None, BATTERIES, None)
    )


def table(learner):
    return learner.estimate(BATTERIES).received_w[:, 0, 0] / PEAK_W


def test_umcb_plans_on_the_printed_radius():
    learner = UMCB(SCENE, np.random.default_rng(0))
    pull(learner, 0, 0.2, 10)
    pull(learner, 0, 0.5, 20)
    assert table(learner)[0] == pytest.approx(0.4 + math.sqrt(3 * math.log(3) / (2 * 30)))
    assert table(learner)[1] > 1e6


def test_the_radius_covers_the_truth_as_often_as_lemma_2_says():
    """Powers of 0 or 1 vary the most. In round 2, one arm's index may be under its mean once in t^3 = 8 times."""
    rng = np.random.default_rng(0)

    def is_under(scale):
        learner = UMCB(SCENE, rng, radius_scale=scale)
        pull(learner, 0, rng.binomial(40, 0.5) / 40, 40)
        return table(learner)[0] < 0.5

    assert np.mean([is_under(1) for _ in range(300)]) < 1 / 8 < np.mean([is_under(0.1) for _ in range(300)])


def test_a_window_forgets_older_rounds():
    learner = UMCB(SCENE, np.random.default_rng(0), radius_scale=0, window=2)
    for power in (0.9, 0.1, 0.3):
        pull(learner, 0, power, 5)
    assert table(learner)[0] == pytest.approx(0.2)


def test_epsilon_greedy_explores_a_third_of_the_slots():
    assert len(EpsilonGreedy(SCENE, np.random.default_rng(0)).estimate(BATTERIES).probes) == pytest.approx(1000, abs=80)


def test_cc_mab_probes_only_what_is_under_explored():
    learner = CCMAB(SCENE, np.random.default_rng(0))
    pull(learner, 0, 0.5, 1)  # in round 2, the threshold is 2^(1/2) ln 2 = 0.98
    assert learner.estimate(BATTERIES).probes.tolist() == [[1, 0]]
    pull(learner, 1, 0.5, 2)  # in round 3, it is 1.90
    assert learner.estimate(BATTERIES).probes.tolist() == [[0, 0]]


def test_the_repaired_umcb_converges_where_the_printed_one_has_not_begun():
    result = simulate(paper_scenario(rounds=130), [REPAIRED, "umcb"])
    assert result.share(REPAIRED, slice(100, None))[0] > 0.97
    assert result.share("umcb")[0] < 0.2


def test_umcb_breaks_ties_at_random_with_no_flag_and_explores_by_that():
    tenth = "umcb(radius_scale=0.1)"
    planners = ["beamcharge", "gua(ties='random')", "gua(ties='repeat')"]
    usual, at_random, repeating = simulate(paper_scenario(rounds=25), [tenth], planners=planners).utility
    assert (usual == at_random).all()
    assert usual.sum() > 1.5 * repeating.sum()


def test_the_theorems_give_values_worked_by_hand():
    sizes = {
        "rounds": math.e,
        "num_sensors": 2,
        "num_stops": 3,
        "num_code_words": 4,
        "num_slots": 5,
        "lipschitz": 2,
        "gap_min": 0.5,
        "gap_max": 3,
    }
    assert theory.umcb_regret_bound(**sizes) == pytest.approx(120 * math.pi**2 + 96 + 11520)
    drifting = 120 * math.pi**2 + (3 - 1 / math.e) * 240 * 2 + 24 * 3 * (6**0.5 + 480)
    assert theory.umcb_sw_regret_bound(**sizes, variation=4 / math.e) == pytest.approx(drifting)
    tables = [[0, 0], [0, 0], [0.1, 0.3], [0.3, 0.2]]
    assert (theory.num_changes(tables), theory.total_variation(tables)) == (3, pytest.approx(0.5))
    assert [theory.window_length(6000, variation) for variation in (0, 240, 1e9)] == [6000, 5, 1]
    assert theory.lipschitz_constant(0.25, 20) == pytest.approx(5)
    assert pytest.approx(0.31606, abs=1e-5) == theory.APPROXIMATION_RATIO
    assert [theory.approximation_conditions(1, used, 2) for used in (0.5, 0.7, 0.8)] == [
        (True, True),
        (False, True),
        (False, False),
    ]


def test_a_missing_reading_is_not_zero_power():
    learner = UMCB(SCENE, np.random.default_rng(0), radius_scale=0)
    pull(learner, 0, 0.6, 10)
    pull(learner, 0, np.nan, 10)
    assert table(learner)[0] == pytest.approx(0.6)


def test_random_ties_try_many_places_once_every_battery_is_thought_full():
    picks = {ties: bc.greedy(np.ones((50, 1)), [0], 2, 40, ties=ties).policies for ties in ("repeat", "random")}
    assert len(set(picks["repeat"])) <= 2 < 20 < len(set(picks["random"]))


def test_theorem_1_is_refused_nearer_than_its_condition():
    assert theory.least_distance_m(0.5, math.pi / 6) == pytest.approx(0.5**0.5)
    with pytest.raises(bc.InputError, match=r"only from 0\.707 m"):
        theory.discretisation_ratio(0.6, 0.5, 2, half_width_rad=math.pi / 6)
