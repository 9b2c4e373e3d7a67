"""What a study needs: classes as rivals, changed scenarios, other harvesters, sweeps and cautions."""

import csv
import math
from functools import partial

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.learning import CCMAB, UMCB, Estimate, Scene
from beamcharge.planners import GUA
from beamcharge.report import plot_comparison, plot_sweep
from beamcharge.simulation import Conditions, paper_scenario, simulate, sweep
from beamcharge.simulation.sweeps.cautions import cautions, cautions_of_a_sweep
from beamcharge.simulation.sweeps.scenario_file import read_experiment, scenario_of, swept_scenarios
from tests.support import beamcharge

SMALL = paper_scenario(num_sensors=4, capacity=4000, rounds=3).replace(conditions={"side_m": 5})


class Physics:
    def __init__(self, scene, rng, step=1):
        self.table = scene.model_table()[::step]

    def estimate(self, batteries):
        return Estimate(self.table)

    def observe(self, readings):
        pass


def test_a_class_gives_what_its_name_gives():
    classes = [Physics, partial(Physics, step=-1), partial(UMCB, radius_scale=0.1), CCMAB]
    names = ["physics", f"{__name__}:Physics(step=-1)", "umcb(radius_scale=0.1)", "cc-mab"]
    result = simulate(SMALL, classes, planners=[GUA])
    assert np.array_equal(result.utility, simulate(SMALL, names).utility)
    assert result.names == ("Physics", "Physics(step=-1)", "umcb(radius_scale=0.1)", "cc-mab")
    assert plot_comparison(result, labels={classes[1]: "mine"}).lines[1].get_label() == "mine"
    assert result.share(Physics, planner=GUA) == result.share("Physics") > result.share(classes[1])


def test_a_function_may_build_the_learner_and_its_data_decides_what_is_run_again(tmp_path):
    def share(step):
        def mine(scene, rng):
            return Physics(scene, rng, step)

        return simulate(SMALL, [mine], store=tmp_path).share("mine")

    assert share(1) > 1.5 * share(-1)


@pytest.mark.long
def test_a_class_runs_in_other_processes():
    assert np.array_equal(*(simulate(SMALL, [Physics], [0, 1], workers=count).utility for count in (1, 2)))


def test_what_cannot_be_a_rival_is_explained():
    with pytest.raises(bc.InputError, match="built afresh for each world, so this Physics"):
        simulate(SMALL, [Physics(Scene(bc.read_sensors([[0, 0]]), bc.Site()), None)])
    with pytest.raises(bc.InputError, match="both be called '<lambda>'"):
        simulate(SMALL, [lambda scene, rng: Physics(scene, rng, 1), lambda scene, rng: Physics(scene, rng, -1)])
    with pytest.raises(bc.InputError, match="put it in a module"):
        simulate(SMALL, [lambda scene, rng: Physics(scene, rng, 1)], workers=2)


def test_replace_keeps_the_other_keys_and_checks_the_new_ones():
    changed = SMALL.replace(conditions={"drift": 0.1}, site={"round": {"slot_s": 2}}, rounds=7)
    assert (changed.conditions.drift, changed.conditions.zeta, changed.conditions.side_m) == (0.1, 2, 5)
    assert (changed.site.round.slot_s, changed.site.round.deadline_s, changed.rounds) == (2, 1000, 7)
    assert SMALL.replace(conditions=Conditions(drift=0.1)).conditions.zeta is None
    with pytest.raises(bc.InputError, match="did you mean 'shadowing_db'"):
        SMALL.conditions.replace(shadowing=4)
    with pytest.raises(bc.InputError, match="no 'drift'"):
        SMALL.replace(drift=0.1)


def logistic_w(received_w):
    """The model of Boshkovska and others (2015)."""
    most_w, slope, middle_w = 0.024, 150, 0.014
    at_zero = 1 / (1 + math.exp(slope * middle_w))
    return most_w * (1 / (1 + math.exp(-slope * (received_w - middle_w))) - at_zero) / (1 - at_zero)


def test_a_function_is_a_harvester_of_the_papers_site():
    site = paper_scenario(harvester=logistic_w).site.replace(channel={"rician_k_db": math.inf})
    received_w = np.geomspace(1e-7, 1, 37)
    harvested_w = Scene(bc.read_sensors([[0, 0]]), site).harvester.mean_w(received_w)
    assert harvested_w == pytest.approx([logistic_w(each) for each in received_w], rel=1e-3)
    assert site.replace(sensors={"efficiency": 0.3}).sensors.harvester is None


@pytest.mark.parametrize(("function", "cause"), [(lambda w: 2 * w, "no more"), (lambda: 0, "take and return watts")])
def test_a_wrong_function_is_explained(function, cause):
    with pytest.raises(bc.InputError, match=cause):
        paper_scenario(harvester=function)


def test_a_scenario_file_reads_a_curve_at_the_presets_frequency(tmp_path):
    (tmp_path / "c.csv").write_text(
        "frequency_mhz,level_dbm,efficiency_pct\n800,-20,10\n800,20,20\n915,-20,50\n915,20,60"
    )
    path = tmp_path / "s.toml"
    path.write_text('preset = "paper"\n[site.sensors]\nharvester = "c.csv"')
    assert scenario_of(read_experiment(path, {}, {}), path).site.sensors.harvester.efficiency == (0.1, 0.2)


def test_a_sweep_is_a_simulation_at_each_value_and_its_chart_shows_their_shares():
    scenarios = {count: SMALL.replace(conditions={"num_sensors": count}) for count in (5, 2)}
    swept = sweep(scenarios, ["epsilon-greedy", "oracle"])
    for count, scenario in scenarios.items():
        assert np.array_equal(swept[count].utility, simulate(scenario, ["epsilon-greedy", "oracle"]).utility)
    x, y = plot_sweep(swept).lines[0].get_data()
    assert list(x) == [2, 5]
    assert y == pytest.approx([100 * swept[count].share("epsilon-greedy", slice(2, None))[0] for count in x])


@pytest.mark.parametrize(
    ("key", "seen"),
    [
        ("capacity", lambda each: each.site.sensors.capacity_j / SMALL.site.sensors.capacity_j * 4000),
        ("num_sensors", lambda each: each.num_sensors),
        ("world.noise_db", lambda each: each.conditions.noise_db),
        ("channel.rician_k_db", lambda each: each.site.channel.rician_k_db),
    ],
)
def test_each_kind_of_key_can_be_swept(key, seen):
    scenarios = swept_scenarios(read_experiment(None, {"preset": "paper", "sweep": {key: [3, 7]}}, {}), None)[1]
    assert list(map(seen, scenarios.values())) == pytest.approx([3, 7])


@pytest.mark.long
def test_the_command_sweeps_and_says_where_the_world_is_saturated(tmp_path):
    arguments = "simulate --preset paper --sweep capacity=50,9000 --learner oracle --rounds 2 --seeds 1 --workers 1"
    done = beamcharge(*arguments.split(), "--out", tmp_path)
    assert "with capacity = 50, this world is saturated" in done.stderr
    assert "every code word" in done.stdout
    rows = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert [row["capacity"] for row in rows] == ["50", "50", "9000", "9000"]
    assert (tmp_path / "2/report.html").exists()


@pytest.mark.parametrize(("capacity", "is_saturated"), [(500, True), (2000, False)])
def test_a_saturated_world_is_warned_of(capacity, is_saturated):
    scenario = paper_scenario(capacity=capacity, rounds=1).replace(conditions={"shadowing_db": 4})
    assert ("saturated" in " ".join(cautions(simulate(scenario, ["oracle"]), scenario))) == is_saturated


def test_the_papers_learners_are_said_to_be_out_of_their_setting():
    played = SMALL.replace(conditions={"feedback": "played"})
    found = {
        name: cautions(simulate(each, ["umcb"]), each) for name, each in {"codebook": SMALL, "played": played}.items()
    }
    (caution,) = cautions_of_a_sweep("feedback", found)
    assert caution.startswith("with feedback = played, the paper's learners assume")
