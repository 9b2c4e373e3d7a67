"""One learner and one planner in one world, round after round."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import InputError
from beamcharge.fingerprint import package_digest
from beamcharge.learning import Learner, theory
from beamcharge.planners.protocol import checked_routes
from beamcharge.planners.site_round import planned_routes, round_problem
from beamcharge.rounds.timetable import Timetable
from beamcharge.simulation.sweeps.loaded_code import forget_modules, loaded_digest
from beamcharge.simulation.sweeps.plugins import DEFAULT_PLANNER, LEARNERS, PLANNERS, ROUTE_PLANNERS, Plugin, Spec
from beamcharge.simulation.worlds.scenario import Scenario
from beamcharge.simulation.worlds.world import World

MEASURES = ("utility", "upper_bound", "downtime_s", "num_empty")
_SPACED_BOUNDS = 550  # a longer run computes the bound on evenly spaced rounds only,
_FIRST_BOUNDS = 100  # and on all of its first ones, where a learner changes too fast to be sampled


@dataclass(frozen=True)
class SimulationRun:
    """With `learner` None, only the bounds are computed: on fresh batteries they are the same for all rivals."""

    scenario: Scenario
    learner: Spec | None
    seed: int
    planner: Spec = DEFAULT_PLANNER

    def code_digest(self) -> str:
        """Return a digest of all the code that this run uses, as it is loaded here."""
        own = [loaded_digest(plugin.factory())[0] for plugin in self._plugins() if plugin.is_users_own]
        return "-".join([package_digest(), *own])

    def key(self) -> str:
        """Return a name that changes with anything that the result depends on."""
        rival = [(plugin.label, loaded_digest(plugin.parameters)[0]) for plugin in self._plugins()]
        inputs = (type(self).__name__, self.scenario.fingerprint(), rival, self.seed)
        return hashlib.sha256(repr((self.code_digest(), _library_versions(), inputs)).encode()).hexdigest()[:24]

    def load_code(self, wanted_digest: str) -> None:
        """In a worker, make sure that the code is the caller's: import it afresh if need be, or raise InputError."""
        if not wanted_digest.startswith(package_digest()):
            raise InputError("a worker runs another version of beamcharge: install the same one there, and restart it")
        if self.code_digest() == wanted_digest:
            return
        own = [plugin for plugin in self._plugins() if plugin.is_users_own]
        forget_modules({name for plugin in own for name in loaded_digest(plugin.factory())[1]})
        if self.code_digest() != wanted_digest:
            raise InputError(
                f"{' or '.join(plugin.name for plugin in own)} is not the same here as on a worker, which reads "
                "its file: if that was edited, import it again here; on a cluster, give the workers the same file"
            )

    def execute(self, on_round: Callable[[], None] = lambda: None) -> Floats:
        """Return [measure, round], in the order of MEASURES; NaN where a measure was not taken."""
        scenario = self.scenario
        world = World(scenario, self.seed)
        play_round = self._player(world) if self.learner else None
        has_own_bounds = self.learner is None or scenario.conditions.batteries == "carried"
        rounds_a_bound = math.ceil(scenario.rounds / _SPACED_BOUNDS)
        results = {measure: np.full(scenario.rounds, np.nan) for measure in MEASURES}
        for number in range(scenario.rounds):
            world.begin_round()
            if has_own_bounds and (number < _FIRST_BOUNDS or number % rounds_a_bound == 0):
                results["upper_bound"][number] = world.upper_bound()
            if play_round:
                play_round()
                results["utility"][number] = world.utility()
                downtime_s = world.downtime_s[world.told.weight > 0]
                results["downtime_s"][number] = downtime_s.sum()
                results["num_empty"][number] = np.count_nonzero(downtime_s)
            on_round()
        return np.array(list(results.values()))

    def _player(self, world: World) -> Callable[[], None]:
        assert self.learner is not None
        learner_rng, planner_rng = np.random.default_rng([self.seed, 1]).spawn(2)
        learner = build_learner(self.learner, self.scenario, self.seed, world, learner_rng)
        plugin = Plugin.parsed(PLANNERS, self.planner)
        planner = plugin.built(world.scene, planner_rng)
        if world.scene.is_fixed and plugin.name in ROUTE_PLANNERS:
            raise InputError(f"the planner {plugin.name!r} plans routes, and chargers on mounts do not move")

        def play_round() -> None:
            estimate = learner.estimate(world.told) if learner else world.truth()
            problem = round_problem(world.scene, world.told, estimate)
            routes = planned_routes(planner, problem)
            timetable = Timetable.of(problem, checked_routes(problem, routes) if plugin.is_users_own else routes)
            readings, _ = world.play(timetable.schedule, estimate.sent_words)
            if learner:
                learner.observe(readings)

        return play_round

    def _plugins(self) -> Iterator[Plugin]:
        if self.learner:
            yield Plugin.parsed(LEARNERS, self.learner)
            yield Plugin.parsed(PLANNERS, self.planner)


def build_learner(spec: Spec, scenario: Scenario, seed: int, world: World, rng: np.random.Generator) -> Learner | None:
    """Build a learner for a world. UMCB-SW's window and CC-MAB's horizon default to the paper's formulas."""
    plugin = Plugin.parsed(LEARNERS, spec)
    defaults: dict[str, Any] = {}
    if plugin.name == "cc-mab":
        defaults["horizon"] = scenario.rounds
    if plugin.name == "umcb-sw" and "window" not in plugin.parameters:
        defaults["window"] = theory.window_length(scenario.rounds, variation(scenario, seed))
    return plugin.built(world.scene, rng, **defaults)


def variation(scenario: Scenario, seed: int) -> float:
    """Return the paper's V for a run, which Theorem 4 takes as given."""
    world = World(scenario, seed)
    peak_w = float(world.scene.model_w.max())

    def tables() -> Iterator[Floats]:
        for _ in range(scenario.rounds):
            world.begin_round()
            yield world.truth().received_w / peak_w

    return theory.total_variation(tables())


@cache
def _library_versions() -> list[str]:
    return [version(name) for name in ("numpy", "scipy", "numba", "shapely")]
