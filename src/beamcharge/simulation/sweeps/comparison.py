"""Several learners and planners on the same worlds, and the table of what they did."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import InputError, check_limit
from beamcharge.files.atomic import PathLike
from beamcharge.learning.theory import APPROXIMATION_RATIO
from beamcharge.simulation.sweeps.executing import RoundsDone, results_of
from beamcharge.simulation.sweeps.plugins import DEFAULT_PLANNER, LEARNERS, PLANNERS, Plugin, PluginKind, Spec, label_of
from beamcharge.simulation.sweeps.run import MEASURES, SimulationRun
from beamcharge.simulation.worlds.scenario import Scenario, windows_of
from beamcharge.site.sensors.listed import Sensors

Rival = tuple[Spec, Spec]
"""A learner and a planner."""

Point = TypeVar("Point")

_MOST_ROUNDS = 20_000_000
_MOST_BLOCKS = 60
NO_UTILITY = 1e-9  # less is rounding


@dataclass(frozen=True)
class Comparison:
    """What `simulate` returns. A *rival* is one learner with one planner.

    Attributes:
        learners: each rival's learner. Rivals run through the planners for each learner in turn.
        planners: each rival's planner.
        seeds: those that were run.
        utility: what each round gained [rival, seed, round].
        upper_bound: what it could have gained at most [rival, seed, round]. In runs of over 550 rounds, it is NaN
            between evenly spaced ones after the first 100.
        downtime_s: the seconds spent empty [rival, seed, round], summed over the sensors of a weight over 0,
            from the start of a round to that of the next.
        num_empty: the sensors that ran out [rival, seed, round].
        sensor_time_s: what `downtime_s` would be if all were empty throughout a round of the mean length.
        lengths: each period [round] over the mean, if the site has hours.
    """

    learners: tuple[str, ...]
    seeds: tuple[int, ...]
    utility: Floats
    upper_bound: Floats
    downtime_s: Floats
    num_empty: Floats
    planners: tuple[str, ...] = ()
    sensor_time_s: float = math.nan
    lengths: Floats | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """What tells the rivals apart: the learner, the planner, or both."""
        if len(set(self.planners)) <= 1 or (len(set(self.learners)) == len(self.learners) > 1):
            return self.learners
        if len(set(self.learners)) == 1:
            return self.planners
        return tuple(f"{learner} + {planner}" for learner, planner in zip(self.learners, self.planners))

    @property
    def last_third(self) -> slice:
        """The rounds by which rivals are judged."""
        return slice(self.utility.shape[2] * 2 // 3, None)

    def share(self, learner: Spec, rounds: slice = slice(None), *, planner: Spec | None = None) -> Floats:
        """Return a rival's utility over the bound [seed]; NaN if none of these rounds has a bound.

        A round that has one stands for those before it that have none. The bound is on the mean, so lucky fading can
        take a few rounds a little over 1.

        Args:
            learner: as it was given to `simulate`.
            rounds: which to count, from 0; `slice(-10, None)` is the last ten.
            planner: likewise. The default is the first.
        """
        rival = self._index(learner, planner)
        earned, most = means_of(self, rounds)[:, rival]
        return np.divide(earned, most, out=0 * most, where=most > NO_UTILITY)

    def downtime(self, learner: Spec, rounds: slice = slice(None), *, planner: Spec | None = None) -> Floats:
        """Return the share [seed] of the sensors' time that they spent empty under a rival.

        Args:
            learner: as it was given to `simulate`.
            rounds: which to count, from 0; `slice(-10, None)` is the last ten.
            planner: likewise. The default is the first.
        """
        downtime_s = self.downtime_s[self._index(learner, planner), :, _checked(rounds)]
        return downtime_s.sum(axis=1) / (self._sensor_times_s[rounds].sum() or math.nan)

    def rows(self) -> list[dict[str, Any]]:
        """Return one record for each rival, seed and round. `alpha_regret` is the paper's regret, on the bound."""
        columns = {name: getattr(self, name) for name in MEASURES}
        columns["gap"] = self.upper_bound - self.utility
        columns["alpha_regret"] = APPROXIMATION_RATIO * self.upper_bound - self.utility
        columns["downtime_pct"] = 100 * self.downtime_s / self._sensor_times_s
        values = np.stack(list(columns.values()), axis=-1)
        rows = []
        for (learner, planner), by_seed in zip(self.rivals, values):
            for seed, by_round in zip(self.seeds, by_seed):
                for number, row in enumerate(by_round.tolist(), 1):
                    measures = {name: None if math.isnan(value) else value for name, value in zip(columns, row)}
                    rows.append({"learner": learner, "seed": seed, "round": number, **measures, "planner": planner})
        return rows

    @property
    def rivals(self) -> list[tuple[str, str]]:
        """Each rival's learner and planner."""
        return list(zip(self.learners, self.planners or itertools.repeat(DEFAULT_PLANNER)))

    @property
    def _sensor_times_s(self) -> Floats:
        return self.sensor_time_s * (np.ones(self.utility.shape[2]) if self.lengths is None else self.lengths)

    def _index(self, learner: Spec, planner: Spec | None) -> int:
        learner = label_of(LEARNERS, learner)
        planner = planner and label_of(PLANNERS, planner)
        for index, rival in enumerate(self.rivals):
            if rival[0] == learner and planner in (None, rival[1]):
                return index
        raise InputError(
            f"the comparison has no learner {learner!r}" + (f" with planner {planner!r}" if planner else "")
        )


def means_of(comparison: Comparison, rounds: slice) -> Floats:
    """Return [(utility, bound), rival, seed] over some rounds. One with a bound stands for those since the last."""
    with_bound = np.flatnonzero(np.isfinite(comparison.upper_bound[0, 0]))
    weight = np.zeros(comparison.utility.shape[2])
    weight[with_bound] = np.diff(with_bound, prepend=-1)
    weight = weight[_checked(rounds)]
    both = np.array([comparison.utility[..., rounds], comparison.upper_bound[..., rounds]])
    return np.nansum(both * weight, axis=-1) / (weight.sum() or math.nan)


def _checked(rounds: slice) -> slice:
    if not isinstance(rounds, slice):
        raise InputError(f"rounds = {rounds!r}: expected a slice, such as slice(-10, None) for the last ten")
    return rounds


def blocks_of(comparison: Comparison) -> list[slice]:
    """Cut the rounds into at most 60 equal blocks, to smooth a long run. A short last block joins the one before."""
    rounds = comparison.utility.shape[2]
    size = math.ceil(rounds / _MOST_BLOCKS)
    edges = [*range(0, rounds - size + 1, size), rounds]
    return [slice(first, end) for first, end in itertools.pairwise(edges)]


def runs_of(scenario: Scenario, rivals: Sequence[Rival], seeds: Sequence[int]) -> list[SimulationRun]:
    """Return the runs that a comparison needs."""
    if not rivals or not seeds or min(seeds) < 0 or scenario.rounds < 1:
        raise InputError("a simulation needs at least one learner, planner, round and seed, and no seed below 0")
    check_limit(len(rivals) * len(seeds) * scenario.rounds, _MOST_ROUNDS, "rounds in all", "split the sweep")
    for learner, planner in rivals:
        Plugin.parsed(LEARNERS, learner).factory()
        Plugin.parsed(PLANNERS, planner).factory()
    runs = [SimulationRun(scenario, learner, seed, planner) for learner, planner in rivals for seed in seeds]
    if scenario.conditions.batteries == "fresh":
        runs += [SimulationRun(scenario, None, seed) for seed in seeds]
    return runs


def comparison_of(
    scenario: Scenario, rivals: Sequence[Rival], seeds: Sequence[int], results: Sequence[Floats]
) -> Comparison:
    """Gather the results of `runs_of`."""
    by_rival = np.reshape(results, (-1, len(seeds), *results[0].shape))
    measures = dict(zip(MEASURES, by_rival.transpose(2, 0, 1, 3)))
    if len(by_rival) > len(rivals):
        measures["upper_bound"][:] = measures["upper_bound"][-1]
    period_s = np.array([scenario.site.round.interval_s])
    if scenario.site.has_hours:
        period_s = np.diff([each.start_s for each in windows_of(scenario)])
    num_out_of_service = np.count_nonzero(scenario.layout.weight == 0) if isinstance(scenario.layout, Sensors) else 0
    return Comparison(
        learners=tuple(label_of(LEARNERS, learner) for learner, _ in rivals),
        seeds=tuple(seeds),
        **{name: values[: len(rivals)] for name, values in measures.items()},
        planners=tuple(label_of(PLANNERS, planner) for _, planner in rivals),
        sensor_time_s=max(scenario.num_sensors - num_out_of_service, 1) * float(period_s.mean()),
        lengths=period_s / period_s.mean() if scenario.site.has_hours else None,
    )


def simulate(
    scenario: Scenario,
    learners: Sequence[Spec],
    seeds: int | Iterable[int] = (0,),
    *,
    planners: Sequence[Spec] = (DEFAULT_PLANNER,),
    store: PathLike | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: RoundsDone | None = None,
) -> Comparison:
    """Run each learner with each planner on each seed. Rivals meet the same layouts, batteries and drift.

    Args:
        scenario: the site, and the truth that it hides.
        learners: names such as "field", "umcb(radius_scale=0.1)" or "my_module:MyLearner"; or classes, perhaps in a
            `functools.partial`; or functions of `(scene, rng)` that return a learner.
        seeds: each draws a world of its own. A number stands for so many, from 0.
        planners: names such as "beamcharge", "nearest-job-next(asks_below=0.2)" or "my_module:MyPlanner"; or likewise.
        store: a folder for finished runs, which are then not run again. It does not notice a change in a file that
            your learner reads.
        workers: local processes; None for one a core. More than one needs the usual `__main__` guard in a script.
        scheduler: the address of a Dask scheduler, to run there instead.
        progress: called with the rounds done and the rounds to do.
    """
    options: dict[str, Any] = {"store": store, "workers": workers, "scheduler": scheduler, "progress": progress}
    return sweep({0: scenario}, learners, seeds, planners=planners, **options)[0]


def sweep(
    scenarios: Mapping[Point, Scenario],
    learners: Sequence[Spec],
    seeds: int | Iterable[int] = (0,),
    *,
    planners: Sequence[Spec] = (DEFAULT_PLANNER,),
    store: PathLike | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: RoundsDone | None = None,
) -> dict[Point, Comparison]:
    """Do as `simulate` does in each of several scenarios, and return the comparisons under the same keys.

    Args:
        scenarios: by the value that is varied, as in `{n: paper_scenario(num_sensors=n) for n in (10, 20, 30)}`.
        learners: as for `simulate`.
        seeds: each draws a world of its own. A number stands for so many, from 0.
        planners: as for `simulate`.
        store: a folder for finished runs, which are then not run again.
        workers: local processes; None for one a core.
        scheduler: the address of a Dask scheduler, to run there instead.
        progress: called with the rounds done and the rounds to do.
    """
    if not isinstance(scenarios, Mapping):
        raise InputError("scenarios: expected a dict from each value that is varied to its scenario")
    seeds = [int(seed) for seed in (seeds if isinstance(seeds, Iterable) else range(seeds))]
    rivals = list(itertools.product(_each_once(LEARNERS, learners), _each_once(PLANNERS, planners)))
    runs = {point: runs_of(scenario, rivals, seeds) for point, scenario in scenarios.items()}
    folder = Path(store) if store else None
    results = results_of(runs, store=folder, workers=workers, scheduler=scheduler, progress=progress)
    return {point: comparison_of(scenario, rivals, seeds, results[point]) for point, scenario in scenarios.items()}


def _each_once(kind: PluginKind, specs: Sequence[Spec]) -> list[Spec]:
    if isinstance(specs, str) or callable(specs):
        specs = [specs]
    by_label: dict[str, Spec] = {}
    for spec in specs:
        label = label_of(kind, spec)
        first = by_label.setdefault(label, spec)
        if first != spec and any(Plugin.parsed(kind, each).is_users_own for each in (first, spec)):
            raise InputError(
                f"two {kind.noun}s would both be called {label!r}: build each in a function of its own name"
            )
    return list(by_label.values())
