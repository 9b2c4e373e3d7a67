"""A fading for each element, against the closed forms of a Gaussian vector."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest, ncx2

import beamcharge as bc
from beamcharge.learning import Scene
from beamcharge.report.paper_figures import _received_power
from beamcharge.rounds.schedule import Schedule
from beamcharge.simulation import Conditions, Scenario, read_channel
from beamcharge.simulation.worlds.world import World
from testbed.paths import ROOT

SLOTS = 20_000
STEADY = 2 / 3  # K = 2
STOPS = [[0, 0], [3, 0.5]]
SENSORS = bc.read_sensors([[0.3, 2], [2, 1], [-1.5, 1]])
SITE = bc.Site(
    charger={"speed_m_s": np.inf},
    area={"stops": STOPS},
    round={"deadline_s": SLOTS},
    channel={"fading": "per-element", "rician_k_db": 10 * np.log10(2)},
    sensors={"capacity_j": 1e6, "drain_w": 0, "gain_dbi": 0},
)


def free_space():
    """Return h [stop, sensor, element] by Friis's law."""
    elements = np.array([[[x + 0.1 * (n - 3.5), y] for n in range(8)] for x, y in STOPS])
    turns = np.linalg.norm(SENSORS.xy_m[None, :, None] - elements[:, None], axis=3) / (299.792458 / 915)
    return np.exp(-2j * np.pi * turns) / (4 * np.pi * turns)


def closed_forms(words, stop=0):
    """Return the mean wave [word, sensor], and the covariance [word, word, sensor] of the scattered part."""
    h = free_space()[stop]
    covariance = (1 - STEADY) * np.einsum("vn,wn,sn->vws", words, words.conj(), abs(h) ** 2)
    return np.sqrt(STEADY) * words @ h.T, covariance


def mean_w(words, stop=0):
    mean, covariance = closed_forms(words, stop)
    return abs(mean) ** 2 + np.einsum("wws->ws", covariance).real


def played(site=SITE, schedule=None, layout=SENSORS, **conditions):
    world = World(Scenario(site=site, layout=layout, conditions=Conditions(**conditions)), 0)
    world.begin_round()
    return world, *world.play(schedule or Schedule.in_slot_order(np.zeros(SLOTS, int), np.full(SLOTS, 3), 1.0))


def test_a_learner_gets_the_channel_of_the_physics_and_the_codebook():
    scene = Scene(SENSORS, SITE.replace(channel={"fading": "per-link"}))
    assert scene.model_channel() == pytest.approx(free_space(), rel=1e-4)
    powers_w = abs(scene.model_channel() @ scene.codebook.T) ** 2
    assert powers_w.swapaxes(1, 2) == pytest.approx(scene.model_table(), rel=1e-3, abs=1e-10)


def test_the_physics_expects_the_mean_of_a_gaussian_vector():
    scene = Scene(SENSORS, SITE)
    assert scene.model_table() == pytest.approx(np.stack([mean_w(scene.codebook, stop) for stop in (0, 1)]), rel=1e-4)


def test_the_powers_of_the_words_have_their_law_and_their_covariance():
    world, readings, _ = played(feedback="channel")
    mean, covariance = closed_forms(world.scene.codebook)
    powers_w = abs(readings.channel @ world.scene.codebook.T) ** 2
    assert readings.received_w == pytest.approx(powers_w.mean(axis=0, dtype=float).T, rel=1e-3)
    for sensor in range(3):
        m, c = mean[:, sensor], covariance[..., sensor]
        expected = abs(c) ** 2 + 2 * (m.conj()[:, None] * m * c).real
        spread = np.sqrt(np.diag(expected))
        assert abs((np.cov(powers_w[:, sensor].T) - expected) / np.outer(spread, spread)).max() < 0.1
        for word in (0, 3, 6):
            half = c[word, word].real / 2
            assert kstest(powers_w[:, sensor, word] / half, ncx2(2, abs(m[word]) ** 2 / half).cdf).pvalue > 1e-5


def test_with_one_gain_for_a_link_all_words_fade_together():
    world, readings, _ = played(SITE.replace(channel={"fading": "per-link"}), feedback="channel")
    assert np.corrcoef((abs(readings.channel[:, 0] @ world.scene.codebook.T) ** 2).T).min() > 0.999


@pytest.mark.parametrize("feedback", ["played", "codebook"])
@pytest.mark.parametrize("hidden", [{}, {"shadowing_db": 4, "gain_spread_db": 3, "front_to_back_db": 9}])
def test_readings_and_stores_average_to_the_true_power(feedback, hidden):
    world, readings, outcome = played(feedback=feedback, **hidden)
    true_w = world.truth().received_w.reshape(12, 2, 3)[:, 0]
    assert readings.received_w == pytest.approx(true_w[readings.code_word], rel=0.04)
    assert outcome.harvest_j == pytest.approx(0.5 * SLOTS * true_w[3], rel=0.04)
    assert readings.channel is None


def test_the_channel_has_the_arrays_errors():
    world, readings, _ = played(feedback="channel", phase_error_rad=2)
    assert readings.received_w == pytest.approx(mean_w(world.scene.codebook * world.arrays.errors), rel=0.04)


def test_a_traced_room_fades_about_its_own_channel():
    room = read_channel(ROOT / "benchmarks/data/room.npz")
    world, readings, _ = played(SITE.replace(area={"stops": None}), layout=room, feedback="codebook")
    assert readings.received_w == pytest.approx(world.truth().received_w.reshape(12, -1, 16)[:, 0], rel=0.04)


def test_locked_chargers_add_only_their_steady_parts_as_waves():
    one = np.ones(2, int)
    both = Schedule.in_slot_order(np.arange(2), 3 * one, 1.0)
    both = replace(both, charger=np.arange(2), start_s=np.zeros(2), duration_s=np.full(2, float(SLOTS)))
    world, _, outcome = played(SITE.replace(charger={"count": 2, "coherent": True}), both)
    (first, scattered), (second, more) = (closed_forms(world.scene.codebook[[3]], stop) for stop in (0, 1))
    expected_j = 0.5 * SLOTS * (abs(first + second)[0] ** 2 + (scattered + more)[0, 0].real)
    assert outcome.harvest_j == pytest.approx(expected_j, rel=0.04)
    assert world._channel.play(both, world.true_batteries, SLOTS).harvest_j == pytest.approx(expected_j, rel=1e-3)


@pytest.mark.parametrize("k_db", [0, 10])
def test_locked_chargers_stay_under_their_bound(k_db):
    site = SITE.replace(
        charger={"count": 2, "coherent": True, "num_code_words": 1, "speed_m_s": 1e3},
        area={"stops": [[0, 2], [0, -2]]},
        round={"deadline_s": 500},
        channel={"rician_k_db": k_db},
    )
    plan = bc.plan_round(bc.read_sensors([[0, 0]]), site)
    assert 0.95 * plan.upper_bound < plan.utility <= plan.upper_bound


@pytest.mark.parametrize("robot", [None, {"position_error_m": 0.002, "heading_error_rad": 0.002}])
def test_the_bound_averages_a_curve_over_each_links_own_law(robot):
    """The one word points away, so the sensor passes its threshold only in the peaks of a deep fading."""
    word = [[(-1) ** n, 0] for n in range(8)]
    site = SITE.replace(charger={"codebook": [word]}, area={"stops": STOPS[:1]}, round={"deadline_s": 2000})
    sensors = bc.read_sensors([[0, 4]])
    level_dbm = 10 * np.log10(1e3 * float(Scene(sensors, site).model_w.max()))
    site = site.replace(sensors={"sensitivity_dbm": level_dbm + 3})
    world = World(Scenario(site=site.replace(robot=robot, charger={"speed_m_s": 1e6}), layout=sensors), 0)
    world.begin_round()
    stops = np.arange(len(world.scene.stops))
    utilities = []
    for stop in np.repeat(stops, 5):
        world.play(Schedule.in_slot_order(np.full(2000, stop), np.zeros(2000, int), 1.0))
        utilities.append(world.utility())
    assert np.reshape(utilities, (-1, 5)).mean(axis=1).max() == pytest.approx(world.upper_bound(), rel=0.15)


@pytest.mark.parametrize("other", [{"noise_db": 1}, {"missing_share": 0.1}, {"joint_arms": True}])
def test_the_exact_channel_is_not_told_beside_spoiled_readings(other):
    with pytest.raises(bc.InputError, match="is exact"):
        Conditions.checked({"feedback": "channel", **other})


def test_a_channel_too_large_for_memory_is_refused():
    one_long_beam = replace(Schedule.in_slot_order(np.zeros(1, int), np.zeros(1, int), 1.0), duration_s=np.array([1e4]))
    with pytest.raises(bc.InputError, match="channel entries in a round"):
        played(SITE.replace(round={"slot_s": 0.004}), one_long_beam)


@pytest.mark.parametrize(("fading", "num_gains"), [("per-link", 1), ("per-element", 8)])
def test_the_papers_picture_of_received_power_has_the_fading_of_its_run(fading, num_gains):
    each_slot_mw, mean_mw = (line.get_ydata() for line in _received_power(fading).figure.axes[0].lines)
    unfaded_mw = 10**3.6 * (299.792458 / 800 / (4 * np.pi * 1.5)) ** 2
    scatter = np.random.default_rng(0).normal(0, np.sqrt(1 / 22), (SLOTS, num_gains, 2)) @ [1, 1j]
    drawn_mw = unfaded_mw * abs(np.sqrt(10 / 11) + scatter.mean(axis=1)) ** 2
    assert mean_mw == pytest.approx(drawn_mw.mean(), rel=0.02)
    assert each_slot_mw.std() == pytest.approx(drawn_mw.std(), rel=0.25)
