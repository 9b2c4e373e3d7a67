"""Greedy and the bound against their peers, and the simulator's speed."""

import cvxpy as cp
import numpy as np

import beamcharge as bc
from beamcharge.simulation import paper_scenario
from beamcharge.simulation.paper.suite import PRINTED, REPAIRED
from beamcharge.simulation.worlds.scenario import paper_unit_j
from beamcharge.simulation.worlds.world import World
from benchmarks.timing import fastest, process


def paper_table(num_sensors):
    world = World(paper_scenario(num_sensors=num_sensors), 0)
    return world.scene.model_w.reshape(-1, num_sensors).astype(
        float
    ) / paper_unit_j(), world.begin_round().start_j / paper_unit_j()


def plain_greedy(power, energy):
    picks = []
    for _ in range(1000):
        picks.append(np.sqrt(np.minimum(energy + power, 500) / 500).sum(axis=1).argmax())
        energy = energy + power[picks[-1]]
    return np.array(picks)


def buffered_greedy(power, energy):
    """The same, tuned: no array is allocated in the loop."""
    picks, work, ones = [], np.empty_like(power), np.ones(power.shape[1])
    for _ in range(1000):
        np.sqrt(np.minimum(np.add(power, energy, out=work), 500, out=work), out=work)
        picks.append((work @ ones).argmax())
        energy = energy + power[picks[-1]]
    return np.array(picks)


def greedy():
    power, battery = paper_table(30)
    ours_s, ours = fastest(lambda: bc.greedy(power, battery, 500, 1000), 100)
    for name, peer in (("plain NumPy", plain_greedy), ("NumPy with reused buffers", buffered_greedy)):
        peer_s, picks = fastest(lambda peer=peer: peer(power, battery), 2)
        same = np.isclose(power[picks], power[ours.policies]).all(axis=1).sum()
        yield (
            f"`greedy` against {name}",
            f"{peer_s / ours_s:,.0f}x ({1e3 * ours_s:.1f} ms against {peer_s:.1f} s); {same:,} of 1,000 picks the same",
        )
    yield from against_submodlib()


def against_submodlib():
    """Its function is the sum of square roots of column sums, with columns scaled to [0, 1] and each row used once.

    The shared problem has empty batteries that never fill, and columns already scaled. Greedy may repeat a row, so
    submodlib gets each row that greedy used as many times as it used it, in place of the weakest rows.
    """
    try:
        from submodlib import FeatureBasedFunction
        from submodlib_cpp import FeatureBased
    except ImportError:
        yield "`greedy` against submodlib", "skipped: submodlib-py is not installed"
        return
    power = paper_table(20)[0]
    power = (power - power.min(axis=0)) / np.ptp(power, axis=0)
    picks = bc.greedy(power, 0, 1e6, 1000).policies
    rest = np.setdiff1d(np.arange(len(power)), picks)
    power = np.vstack(
        [power[picks], power[rest[np.argsort(-power[rest].sum(axis=1))[: len(power) - 1001]]], np.zeros(20)]
    )
    power /= power.max(axis=0)
    ours_s, ours = fastest(lambda: bc.greedy(power, 0, 1e6, 1000), 20)
    times = []
    for _ in range(3):
        build_s, function = fastest(
            lambda: FeatureBasedFunction(len(power), power, 20, sparse=False, mode=FeatureBased.squareRoot), 1
        )
        run_s, chosen = fastest(lambda f=function: f.maximize(1000, "LazyGreedy", False, False, show_progress=False), 1)
        times.append((build_s + run_s, run_s))
    whole_s, run_s = np.min(times, axis=0)
    values = [np.sqrt(power[rows].sum(axis=0)).sum() for rows in (ours.policies, [row for row, _ in chosen])]
    yield (
        "`greedy` against submodlib's lazy greedy, 20 sensors",
        f"{whole_s / ours_s:.0f}x ({1e3 * ours_s:.0f} ms against {whole_s:.2f} s), or {run_s / ours_s:.1f}x without "
        f"its set-up; objective {values[0] / values[1]:.5f} of its own",
    )


def bound():
    power, battery = paper_table(30)

    def with_cvxpy():
        share = cp.Variable(len(power), nonneg=True)
        level = cp.minimum(battery / 500 + (2 * power.T) @ share, 1)
        return (
            100
            / 30
            * (
                cp.Problem(cp.Maximize(cp.sum(cp.sqrt(level))), [cp.sum(share) <= 1]).solve("CLARABEL")
                - np.sqrt(battery / 500).sum()
            )
        )

    ours_s, ours = fastest(lambda: bc.upper_bound(power, battery, 500, 1000), 30)
    peer_s, peer = fastest(with_cvxpy, 2)
    yield (
        "`upper_bound` against CVXPY (Clarabel)",
        f"{peer_s / ours_s:,.0f}x ({1e3 * ours_s:.0f} ms against {peer_s:.1f} s); relative difference "
        f"{abs(ours.value / peer - 1):.0e}",
    )


def simulator():
    power, battery = paper_table(20)
    plain_s = fastest(lambda: plain_greedy(power, battery), 2)[0]
    script = (
        "import sys; from beamcharge.simulation import paper_scenario; "
        "from beamcharge.simulation.sweeps.run import SimulationRun; "
        "from beamcharge.simulation.sweeps.executing import results_of; "
        "results_of({0: [SimulationRun(paper_scenario(rounds=int(sys.argv[2])), sys.argv[1], 0)]})"
    )
    for name, learner in (("repaired", REPAIRED), ("as printed", PRINTED)):
        process("-c", script, learner, 2)
        seconds, megabytes = process("-c", script, learner, 6000)
        yield (
            f"6,000 rounds of UMCB {name}, one core",
            f"{seconds:.0f} s and {megabytes:.0f} MB; a round is {6000 * plain_s / seconds:,.0f}x faster than "
            "plain NumPy greedy alone",
        )
