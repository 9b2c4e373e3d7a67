"""The experiments of the paper's section V, at full or reduced size."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.planning.oracles import greedy, greedy_max_energy, upper_bound
from beamcharge.simulation.comparison import Comparison, comparison_of, runs_of
from beamcharge.simulation.run import Run
from beamcharge.simulation.scenario import paper_scenario
from beamcharge.simulation.sweep import RoundsDone, sweep
from beamcharge.simulation.world import World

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


class OracleRun(Run):
    """Independent rounds with the channel known, scored by the paper's own objective, which ignores time order."""

    def execute(self, on_round: Callable[[], None] = lambda: None) -> Floats:
        """Return [entry of ORACLES, round]; "level" is the mean battery level that GUA leaves."""
        world, this_round, results = World(self.scenario, self.seed), self.scenario.site.round, []
        for _ in range(self.scenario.rounds):
            world.begin_round()
            power, true = world.truth().received_w.reshape(-1, len(world.scene.ids)).astype(float), world.true_batteries
            task = power, true.start_j, true.capacity_j, this_round.num_slots, true.drain_w, this_round.utility
            gua = greedy(*task)
            level = (true.uncharged_j(this_round.deadline_s) + power[gua.policies].sum(axis=0)) / true.capacity_j
            rivals = [greedy_max_energy(*task, capacity_aware=aware).utility for aware in (True, False)]
            results.append([upper_bound(*task).value, gua.utility, *rivals, np.minimum(level, 1).mean()])
            on_round()
        return np.transpose(results)


@dataclass(frozen=True)
class Findings:
    """One utility's results. `oracles` is [entry of ORACLES, capacity, seed]."""

    oracles: Floats
    stationary: Comparison
    drifting: Comparison
    by_count: dict[int, Comparison]
    by_capacity: dict[int, Comparison]


def run_suite(
    size: Size, *, store: Path | None = None, workers: int | None = None, scheduler: str | None = None,
    progress: RoundsDone | None = None,
) -> dict[str, Findings]:  # fmt: skip
    """Run every experiment, for U1 and U2."""
    rivals: dict[tuple[int, int, bool], list[str]] = {
        (20, 500, False): [PRINTED, TENTH, REPAIRED, EG, EG_TUNED, CCMAB, CCMAB_SPREAD],
        (20, 500, True): [PRINTED_WINDOW, REPAIRED_WINDOW, REPAIRED, EG, EG_WINDOW, CCMAB],
    }
    for count, capacity in [*((n, 500) for n in size.sensor_counts), *((20, q) for q in size.capacities)]:
        rivals.setdefault((count, capacity, False), [REPAIRED, EG, CCMAB] if count <= 20 else [REPAIRED, EG])
    groups: dict[tuple[str, tuple[int, int, bool] | None], list[Run]] = {}
    for name, utility in UTILITIES.items():
        groups[name, None] = [
            OracleRun(
                paper_scenario(num_sensors=30, capacity=capacity, utility=utility, rounds=size.oracle_rounds),
                None,
                seed,
            )
            for capacity in size.oracle_capacities
            for seed in size.seeds
        ]
        for (count, capacity, drifting), learners in rivals.items():
            scenario = paper_scenario(
                num_sensors=count, capacity=capacity, utility=utility, drifting=drifting, rounds=size.rounds
            )
            groups[name, (count, capacity, drifting)] = runs_of(scenario, learners, size.seeds)
    every_run = [run for runs in groups.values() for run in runs]
    done = iter(sweep(every_run, store=store, workers=workers, scheduler=scheduler, progress=progress))
    results = {key: [next(done) for _ in runs] for key, runs in groups.items()}

    def findings(name: str) -> Findings:
        compared = {key: comparison_of(learners, size.seeds, results[name, key]) for key, learners in rivals.items()}
        oracles = np.mean(results[name, None], axis=2).reshape(-1, len(size.seeds), len(ORACLES)).transpose(2, 0, 1)
        return Findings(
            oracles, compared[20, 500, False], compared[20, 500, True],
            {count: compared[count, 500, False] for count in size.sensor_counts},
            {capacity: compared[20, capacity, False] for capacity in size.capacities},
        )  # fmt: skip

    return {name: findings(name) for name in UTILITIES}
