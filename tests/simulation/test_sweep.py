import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

import beamcharge as bc
from beamcharge.learning import Estimate
from beamcharge.simulation import paper_scenario, simulate

SCENARIO, LEARNERS = paper_scenario(num_sensors=5, rounds=6), ["epsilon-greedy", "umcb(radius_scale=0.1)"]


@pytest.fixture(scope="module")
def reference():
    return simulate(SCENARIO, LEARNERS, range(6))


def assert_same(result, reference):
    assert np.array_equal(result.utility, reference.utility)
    assert np.array_equal(result.upper_bound, reference.upper_bound)


@pytest.mark.long
def test_local_processes_give_identical_results(reference):
    assert_same(simulate(SCENARIO, LEARNERS, range(6), workers=2), reference)


def test_an_interrupted_sweep_resumes_without_redoing_finished_runs(reference, tmp_path):
    def interrupt(done, _):
        if done == 6 * 5 + 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(SCENARIO, LEARNERS, range(6), store=tmp_path, progress=interrupt)
    totals = set()
    assert_same(
        simulate(SCENARIO, LEARNERS, range(6), store=tmp_path, progress=lambda _, total: totals.add(total)), reference
    )
    assert totals == {6 * (18 - 5)}
    other = simulate(paper_scenario(num_sensors=5, rounds=6, capacity=900), LEARNERS[:1], [0], store=tmp_path)
    assert not np.array_equal(other.utility[0, 0], reference.utility[0, 0])


@pytest.mark.long
def test_a_dask_cluster_gives_identical_results_though_a_worker_is_killed(reference):
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=True) as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--nthreads=1",
            "--no-nanny",
            "--no-dashboard",
            "--host=127.0.0.1",
            "--dashboard-address=127.0.0.1:0",
        ]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        killed_at = []

        def kill_one(done, total):
            if not killed_at:
                workers[0].kill()
                killed_at.append(done / total)

        try:
            with Client(cluster) as client:
                client.wait_for_workers(2, timeout=120)
            result = simulate(SCENARIO, LEARNERS, range(6), scheduler=cluster.scheduler_address, progress=kill_one)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert killed_at[0] < 0.5
    assert_same(result, reference)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("umbc", "did you mean 'umcb'"),
        ("umcb(radius=1)", "unexpected keyword"),
        ("umcb(window=open('x'))", "plain numbers"),
        ("absent:Mine", "No module"),
        ("umcb(window=0)", "window = 0"),
        ("umcb-sw(window=0)", "window = 0"),
        ("umcb(radius_scale='a')", "expected a number"),
    ],
)
def test_a_wrong_learner_is_explained(spec, cause):
    with pytest.raises(bc.InputError, match=cause):
        simulate(SCENARIO, [spec])


class Careless:
    def __init__(self, scene, rng, fault):
        table = scene.model_table()
        self.estimate = lambda _: [table, Estimate(table * np.nan), Estimate(table[1:]), Estimate(table, drain_w=[1])][
            fault
        ]

    def observe(self, readings):
        pass


@pytest.mark.parametrize(
    ("fault", "cause"), list(enumerate(["must return an Estimate", "finite", "of shape", "drain_w"]))
)
def test_a_wrong_estimate_is_explained(fault, cause):
    with pytest.raises(bc.InputError, match=cause):
        simulate(SCENARIO, [f"{__name__}:Careless(fault={fault})"])


OWN = """
from beamcharge.learning import Estimate
from own_helper import FACTOR
class Own:
    def __init__(self, scene, rng): self.table = scene.model_w[::FACTOR].copy()
    def estimate(self, batteries): return Estimate(self.table)
    def observe(self, readings): pass
"""


@pytest.mark.long
def test_a_changed_learner_is_run_again_though_the_store_and_a_worker_hold_the_old_one(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    script = (
        "import sys; from beamcharge.simulation import *; "
        "print(simulate(paper_scenario(num_sensors=3, rounds=1), ['own:Own'], "
        "store='runs', scheduler=sys.argv[1]).utility.sum())"
    )
    utilities = []
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--nthreads=1",
            "--no-nanny",
        ]
        command += ["--no-dashboard", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as worker:
            try:
                for factor in (1, -1):
                    (tmp_path / "own_helper.py").write_text(f"FACTOR = {factor}")
                    utilities.append(
                        float(
                            subprocess.check_output(
                                [sys.executable, "-c", script, cluster.scheduler_address], cwd=tmp_path
                            )
                        )
                    )
            finally:
                worker.kill()
    assert utilities[1] < 0.99 * utilities[0]


def test_a_cluster_with_no_workers_is_explained(monkeypatch):
    monkeypatch.setattr("beamcharge.simulation.sweeps.cluster.NO_WORKERS_S", 1)
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        pytest.raises(bc.InputError, match="no worker"),
    ):
        simulate(SCENARIO, LEARNERS, scheduler=cluster.scheduler_address)
