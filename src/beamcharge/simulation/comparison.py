"""Several learners on the same worlds, and the table of what they did."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import InputError, check_limit
from beamcharge.files.atomic import PathLike
from beamcharge.learning.theory import APPROXIMATION_RATIO
from beamcharge.simulation.learners import factory_of
from beamcharge.simulation.run import MEASURES, Run
from beamcharge.simulation.scenario import Scenario
from beamcharge.simulation.sweep import RoundsDone, sweep


@dataclass(frozen=True)
class Comparison:
    """Results [learner, seed, round]. In runs of over 550 rounds, `upper_bound` is NaN between evenly spaced ones."""

    learners: tuple[str, ...]
    seeds: tuple[int, ...]
    utility: Floats
    upper_bound: Floats
    downtime_s: Floats
    num_empty: Floats

    def share(self, learner: str, rounds: slice = slice(None)) -> Floats:
        """Return a learner's utility over the bound [seed], on the rounds that have a bound."""
        number = self.learners.index(learner)
        utility, bound = self.utility[number, :, rounds], self.upper_bound[number, :, rounds]
        return np.nansum(utility * np.isfinite(bound), axis=1) / np.maximum(np.nansum(bound, axis=1), 1e-300)

    def rows(self) -> list[dict[str, Any]]:
        """Return one record for each learner, seed and round. `alpha_regret` is the paper's regret, on the bound."""
        columns = {name: getattr(self, name) for name in MEASURES}
        columns |= {
            "gap": self.upper_bound - self.utility,
            "alpha_regret": APPROXIMATION_RATIO * self.upper_bound - self.utility,
        }
        values = np.stack(list(columns.values()), axis=-1)
        return [
            {"learner": learner, "seed": seed, "round": number + 1}
            | {name: None if value != value else value for name, value in zip(columns, row)}
            for learner, by_seed in zip(self.learners, values)
            for seed, by_round in zip(self.seeds, by_seed)
            for number, row in enumerate(by_round.tolist())
        ]


def blocks_of(comparison: Comparison) -> list[slice]:
    """Cut the rounds into at most 60 equal blocks, to smooth a long run. A short last block joins the one before."""
    rounds = comparison.utility.shape[2]
    size = -(-rounds // 60)
    edges = [*range(0, rounds - size + 1, size), rounds]
    return [slice(first, last) for first, last in itertools.pairwise(edges)]


def runs_of(scenario: Scenario, learners: Sequence[str], seeds: Sequence[int]) -> list[Run]:
    """Return the runs that a comparison needs."""
    if not learners or not seeds or min(seeds) < 0 or scenario.rounds < 1:
        raise InputError("a simulation needs at least one learner, one round and one seed, and no seed below 0")
    check_limit(len(learners) * len(seeds) * scenario.rounds, 20_000_000, "rounds in all", "split the sweep")
    for learner in learners:
        factory_of(learner)
    shared_bounds = [None] if scenario.conditions.batteries == "fresh" else []
    return [Run(scenario, learner, seed) for learner in [*learners, *shared_bounds] for seed in seeds]


def comparison_of(learners: Sequence[str], seeds: Sequence[int], results: Sequence[Floats]) -> Comparison:
    """Gather the results of `runs_of`."""
    values = np.reshape(results, (-1, len(seeds), *results[0].shape))
    if len(values) > len(learners):
        values[:, :, 1] = values[-1, :, 1]
    return Comparison(tuple(learners), tuple(seeds), *values[: len(learners)].transpose(2, 0, 1, 3))


def simulate(
    scenario: Scenario, learners: Sequence[str], seeds: Sequence[int] = (0,), *, store: PathLike | None = None,
    workers: int | None = 1, scheduler: str | None = None, progress: RoundsDone | None = None,
) -> Comparison:  # fmt: skip
    """Run each learner on each seed. Rivals meet the same layouts, batteries and drift.

    Args:
        learners: names such as "field", "umcb(radius_scale=0.1)" or "my_module:MyLearner".
        store: a folder for finished runs, which are then not run again.
        workers: local processes; None for one a core. More than one needs the usual `__main__` guard in a script.
        scheduler: the address of a Dask scheduler, to run there instead.
    """
    learners = list(dict.fromkeys(learners))
    runs, folder = runs_of(scenario, learners, seeds), Path(store) if store else None
    return comparison_of(
        learners, seeds, sweep(runs, store=folder, workers=workers, scheduler=scheduler, progress=progress)
    )
