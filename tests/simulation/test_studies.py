"""What a study needs: classes as rivals, changed scenarios, other harvesters, sweeps and cautions."""

import csv
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import beamcharge as bc
from beamcharge.learning import CCMAB, UMCB, Estimate, Scene
from beamcharge.planners import GUA
from beamcharge.report import plot_comparison, plot_sweep
from beamcharge.report.simulation_page import verdict, what_shares_mean
from beamcharge.simulation import Conditions, Scenario, paper_scenario, simulate, sweep
from beamcharge.simulation.sweeps.cautions import cautions, cautions_of_a_sweep
from beamcharge.simulation.sweeps.scenario_file import read_experiment, scenario_of, scenarios_of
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


class Told(Physics):
    def __init__(self, scene, rng, of):
        super().__init__(scene, rng)


@pytest.mark.parametrize(
    "pair",
    [
        (Path("a" * 40 + "1" + "a" * 40), Path("a" * 40 + "7" + "a" * 40)),
        ([[7, 1], [2]], [[7], [1, 2]]),
        (pd.Series([1] * 9), pd.Series([1] * 4 + [7] + [1] * 4)),
        (Conditions(zeta=10), Conditions(zeta=7)),
    ],
)
def test_rivals_that_differ_in_any_parameter_are_not_taken_for_one(pair, tmp_path):
    for each in (*pair, *pair):
        simulate(SMALL, [partial(Told, of=each)], store=tmp_path)
    assert len(list(tmp_path.iterdir())) == 2 + 1  # the bound has a run of its own


def test_seeds_may_be_counted_or_come_as_an_array():
    assert simulate(SMALL, "oracle", 2).seeds == simulate(SMALL, ["oracle"], np.arange(2)).seeds == (0, 1)


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda result: result.downtime("oracle", -1), "expected a slice"),
        (lambda result: sweep([SMALL], ["oracle"]), "expected a dict"),
        (lambda result: plot_sweep(result), "plot_comparison"),
        (lambda result: plot_comparison({1: result}), "plot_sweep"),
    ],
)
def test_a_slip_is_explained(slip, cause):
    with pytest.raises(bc.InputError, match=cause):
        slip(simulate(SMALL, ["oracle"]))


def test_a_world_in_which_nothing_is_harvested_says_so():
    deaf = SMALL.replace(site={"sensors": {"sensitivity_dbm": 30}})
    result = simulate(deaf, ["oracle"])
    assert result.share("oracle") == 0
    assert "no beam gives" in cautions(result, deaf)[0]


def test_a_users_learner_may_know_the_physics_and_that_is_warned_of():
    assert "true channel" in cautions(simulate(SMALL, [Physics, "umcb"]), SMALL)[0]
    assert cautions(simulate(SMALL, ["epsilon-greedy", "umcb", "oracle"]), SMALL) == []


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
    path.write_text(path.read_text() + "\n[sweep]\ncharger.frequency_mhz = [800, 915]")
    swept = scenarios_of(read_experiment(path, {}, {}), path)[1]
    assert [each.site.sensors.harvester.efficiency[0] for each in swept.values()] == [0.1, 0.5]


def test_a_new_sort_of_store_does_not_keep_the_old_ones_voltages():
    site = bc.Site(sensors={"capacitance_f": 0.5, "full_v": 3.6, "empty_v": 2.2, "gain_dbi": 3})
    assert site.replace(sensors={"cell": "lipo", "capacity_mah": 2}).sensors.given.keys() == {
        "cell",
        "capacity_mah",
        "gain_dbi",
    }
    assert site.replace(sensors={"capacitance_f": 1}).sensors.full_v == 3.6


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"sweep": {"capacity": [1, 2]}, "site": {"sensors": {"capacity_j": 1}}}, "changes nothing"),
        ({"sweep": {"rician_k_db": [1, 2]}}, "with its table"),
        ({"sweep": {"channel.rician": [1, 2]}}, "did you mean 'channel.rician_k_db'"),
    ],
)
def test_a_sweep_that_cannot_work_is_explained(flags, cause):
    with pytest.raises(bc.InputError, match=cause):
        scenarios_of(read_experiment(None, {"preset": "paper"} | flags, {}), None)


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
    scenarios = scenarios_of(read_experiment(None, {"preset": "paper", "sweep": {key: [3, 7]}}, {}), None)[1]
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


@pytest.mark.parametrize(
    ("site", "title"),
    [
        ({}, "Best at the end"),
        ({"round": {"period_s": 7200}}, "Least downtime"),
        ({"charger": {"mounts": [[0, 0, 0]]}}, "Least downtime"),
    ],
    ids=["one round", "a period", "mounts"],
)
def test_rivals_are_judged_by_what_their_plans_aim_for(site, title):
    result = simulate(SMALL, ["physics", "umcb"])
    scenario = Scenario(site=bc.Site(**site))
    assert verdict(result, scenario).title == title
    assert ("need not be better" in what_shares_mean(scenario)) == (title == "Least downtime")
    assert ("mounts may stay" in " ".join(cautions(result, scenario))) == ("charger" in site)


def test_a_long_runs_shares_are_those_of_a_bound_in_every_round(monkeypatch):
    learner = "umcb(radius_scale=0.01, probe_untried=True)"
    scenario = SMALL.replace(site={"round": {"deadline_s": 100}, "area": {"grid_m": 1}}, rounds=300)
    whole = simulate(scenario, [learner])
    monkeypatch.setattr("beamcharge.simulation.sweeps.run._SPACED_BOUNDS", 30)
    sampled = simulate(scenario, [learner])
    assert np.isnan(sampled.upper_bound).sum() == 180
    assert sampled.share(learner, slice(20)) == pytest.approx(whole.share(learner, slice(20)))
    assert np.isnan(sampled.share(learner, slice(101, 105))).all()
    assert np.isnan([whole.share(learner, slice(300, None)), whole.downtime(learner, slice(300, None))]).all()
    idle_at_first = np.where(np.arange(300) < 100, 0, whole.upper_bound)
    assert replace(sampled, utility=idle_at_first).share(learner) == pytest.approx(2 / 3, abs=0.05)


def test_a_function_as_a_parameter_is_known_by_its_name_and_code_and_not_its_address(tmp_path):
    def made(share):
        def decay():
            return share

        return decay

    for decay in [made(0.5), made(0.5), made(0.9)]:
        assert simulate(SMALL, [partial(Told, of=decay)], store=tmp_path).learners == ("Told(of=decay)",)
    assert len(list(tmp_path.iterdir())) == 2 + 1


def test_the_fading_is_swept_by_the_name_of_its_flag():
    experiment = read_experiment(None, {"sweep": {"fading": ["per-link", "per-element"]}}, {})
    assert [each.site.channel.fading for each in scenarios_of(experiment, None)[1].values()] == [
        "per-link",
        "per-element",
    ]
