"""The experiments of the paper's section V, at full or reduced size."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.planners.paper.bare_arrays import greedy, greedy_max_energy, upper_bound
from beamcharge.simulation.sweeps.comparison import Comparison, Rival, comparison_of, runs_of
from beamcharge.simulation.sweeps.executing import RoundsDone, results_of
from beamcharge.simulation.sweeps.plugins import DEFAULT_PLANNER
from beamcharge.simulation.sweeps.run import SimulationRun, variation
from beamcharge.simulation.worlds.joint_arms import JointScene
from beamcharge.simulation.worlds.scenario import Scenario, paper_scenario
from beamcharge.simulation.worlds.world import World

UTILITIES = {"U1": "sqrt", "U2": "saturating"}
ORACLES = ("UB", "GUA", "GMQ", "GMQ, capacity-blind", "level")

# The repaired settings were chosen on seed 100, which no reported run uses.
PRINTED = "umcb"
TENTH = "umcb(radius_scale=0.1)"
REPAIRED = "umcb(radius_scale=0.01, probe_untried=True)"
PRINTED_WINDOW = "umcb-sw"
REPAIRED_WINDOW = "umcb-sw(radius_scale=0.003, probe_untried=True, window=100)"
EG = "epsilon-greedy"
EG_TUNED = "epsilon-greedy(epsilon=0.02)"
EG_WINDOW = "epsilon-greedy(epsilon=0.02, window=200)"
CCMAB = "cc-mab"
CCMAB_SPREAD = "cc-mab(context_top=0.3)"
LABELS = {
    PRINTED: "UMCB as printed",
    TENTH: "UMCB, radius / 10",
    REPAIRED: "UMCB repaired",
    PRINTED_WINDOW: "UMCB-SW as printed",
    REPAIRED_WINDOW: "UMCB-SW repaired",
    EG: "EG as printed",
    EG_TUNED: "EG, epsilon 0.02",
    EG_WINDOW: "EG, epsilon 0.02, window",
    CCMAB: "CC-MAB, one cell",
    CCMAB_SPREAD: "CC-MAB, spread contexts",
}


@dataclass(frozen=True)
class Size:
    """How much of the suite to run."""

    name: str
    rounds: int
    oracle_rounds: int
    seeds: tuple[int, ...]
    oracle_capacities: tuple[int, ...]
    capacities: tuple[int, ...]
    sensor_counts: tuple[int, ...]


FULL = Size("full", 6000, 100, (0, 1, 2), (100, 200, 300, 500, 700, 1000), (100, 500, 1000), (10, 20, 30))
QUICK = Size("quick", 12, 2, (0, 1), (200, 300, 500), (100, 500), (10, 20))


class Setting(NamedTuple):
    """One of the learners' worlds."""

    num_sensors: int = 20
    capacity: int = 500
    drifting: bool = False


MAIN = Setting()
DRIFTING = Setting(drifting=True)
_ORACLE_SENSORS = 30
_JOINT_SHARE_OF_ROUNDS = 20


class OracleRun(SimulationRun):
    """Independent rounds with the channel known, scored by the paper's own objective, which ignores time order."""

    def execute(self, on_round: Callable[[], None] = lambda: None) -> Floats:
        """Return [entry of ORACLES, round]; "level" is the mean battery level that GUA leaves."""
        world = World(self.scenario, self.seed)
        this_round = self.scenario.site.round
        results = []
        for _ in range(self.scenario.rounds):
            world.begin_round()
            power = world.truth().received_w.reshape(-1, len(world.scene.ids)).astype(float)
            true = world.true_batteries
            task = (power, true.start_j, true.capacity_j, this_round.num_slots, true.drain_w, this_round.utility)
            gua = greedy(*task)
            end_j = true.uncharged_j(this_round.deadline_s) + power[gua.policies].sum(axis=0)
            level = np.minimum(end_j / true.capacity_j, 1).mean()
            rivals = [greedy_max_energy(*task, capacity_aware=is_aware).utility for is_aware in (True, False)]
            results.append([upper_bound(*task).value, gua.utility, *rivals, level])
            on_round()
        return np.transpose(results)


class FactsRun(SimulationRun):
    """What the theorems need to know of a world, and the count of its joint arms."""

    def execute(self, on_round: Callable[[], None] = lambda: None) -> Floats:
        """Return (V, the joint arms, those whose beams overlap, one charger's policies); NaN for what does not
        apply.
        """
        scene = World(self.scenario, self.seed).scene
        for _ in range(self.scenario.rounds):
            on_round()
        if isinstance(scene, JointScene):
            return np.array([np.nan, np.prod(scene.shape[:2]), scene.num_overlapping, np.prod(scene.single.shape[:2])])
        return np.array([variation(self.scenario, self.seed), np.nan, np.nan, np.nan])


@dataclass(frozen=True)
class Findings:
    """One utility's results. `oracles` is [entry of ORACLES, capacity, seed]."""

    oracles: Floats
    stationary: Comparison
    drifting: Comparison
    by_count: dict[int, Comparison]
    by_capacity: dict[int, Comparison]


@dataclass(frozen=True)
class Reproduction:
    """All results.

    Attributes:
        by_utility: for "U1" and "U2".
        variation: V [seed] under the paper's drift.
        joint: two locked chargers on joint arms, under U1. They need a fading for each link, and else are None.
        joint_counts: for those, [(joint arms, those whose beams overlap, one charger's policies), seed].
    """

    size: Size
    fading: str
    by_utility: dict[str, Findings]
    variation: Floats
    joint: Comparison | None
    joint_counts: Floats | None


def joint_scenario(rounds: int) -> Scenario:
    """Return two locked chargers in the paper's setting, on a site so small that all their joint arms can be listed."""
    paper = paper_scenario(num_sensors=8, capacity=1000, rounds=rounds)
    site = {"charger": {"count": 2, "coherent": True}, "area": {"grid_m": 1}}
    return paper.replace(site=site, conditions={"side_m": 5, "joint_arms": True})


def _learners_by_setting(size: Size) -> dict[Setting, list[str]]:
    learners = {
        MAIN: [PRINTED, TENTH, REPAIRED, EG, EG_TUNED, CCMAB, CCMAB_SPREAD],
        DRIFTING: [PRINTED_WINDOW, REPAIRED_WINDOW, REPAIRED, EG, EG_WINDOW, CCMAB],
    }
    varied = [Setting(num_sensors=count) for count in size.sensor_counts]
    varied += [Setting(capacity=capacity) for capacity in size.capacities]
    for setting in varied:
        # As in the paper, CC-MAB is run with at most 20 sensors.
        learners.setdefault(setting, [REPAIRED, EG, CCMAB] if setting.num_sensors <= 20 else [REPAIRED, EG])
    return learners


def run_suite(
    size: Size,
    *,
    fading: str = "per-link",
    store: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: RoundsDone | None = None,
) -> Reproduction:
    """Run every experiment, for U1 and U2."""
    contests: dict[tuple[str, Setting | str], tuple[Scenario, list[Rival]]] = {}
    for setting, learners in _learners_by_setting(size).items():
        for name, utility in UTILITIES.items():
            scenario = paper_scenario(**setting._asdict(), utility=utility, rounds=size.rounds, fading=fading)
            contests[name, setting] = (scenario, [(learner, DEFAULT_PLANNER) for learner in learners])

    groups: dict[tuple[str, Setting | str], list[SimulationRun]] = {}
    for name, utility in UTILITIES.items():
        scenarios = [
            paper_scenario(
                num_sensors=_ORACLE_SENSORS,
                capacity=capacity,
                utility=utility,
                rounds=size.oracle_rounds,
                fading=fading,
            )
            for capacity in size.oracle_capacities
        ]
        groups[name, "oracles"] = [OracleRun(scenario, None, seed) for scenario in scenarios for seed in size.seeds]
    groups["U1", "variation"] = [FactsRun(contests["U1", DRIFTING][0], None, seed) for seed in size.seeds]
    has_joint_arms = fading == "per-link"
    if has_joint_arms:
        joint = joint_scenario(max(size.rounds // _JOINT_SHARE_OF_ROUNDS, 2))
        contests["U1", "joint"] = (joint, [(each, DEFAULT_PLANNER) for each in (PRINTED, TENTH, REPAIRED, "oracle")])
        groups["U1", "joint counts"] = [FactsRun(joint, None, seed) for seed in size.seeds]
    groups |= {key: runs_of(scenario, rivals, size.seeds) for key, (scenario, rivals) in contests.items()}

    results = results_of(groups, store=store, workers=workers, scheduler=scheduler, progress=progress)
    compared = {key: comparison_of(*contest, size.seeds, results[key]) for key, contest in contests.items()}

    def findings(name: str) -> Findings:
        mean_over_rounds = np.mean(results[name, "oracles"], axis=2)
        return Findings(
            oracles=mean_over_rounds.reshape(-1, len(size.seeds), len(ORACLES)).transpose(2, 0, 1),
            stationary=compared[name, MAIN],
            drifting=compared[name, DRIFTING],
            by_count={count: compared[name, Setting(num_sensors=count)] for count in size.sensor_counts},
            by_capacity={capacity: compared[name, Setting(capacity=capacity)] for capacity in size.capacities},
        )

    return Reproduction(
        size=size,
        fading=fading,
        by_utility={name: findings(name) for name in UTILITIES},
        variation=np.array(results["U1", "variation"])[:, 0],
        joint=compared.get(("U1", "joint")),
        joint_counts=np.transpose(results["U1", "joint counts"])[1:] if has_joint_arms else None,
    )
