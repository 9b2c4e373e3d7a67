"""One learner in one world, round after round."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.planning.job import utility_of
from beamcharge.planning.planner import job_of, schedule_round
from beamcharge.planning.site_bound import round_bound
from beamcharge.planning.utility import curve_of
from beamcharge.simulation import learners
from beamcharge.simulation.scenario import Scenario
from beamcharge.simulation.world import World

MEASURES = ("utility", "upper_bound", "downtime_s", "num_empty")
_MOST_BOUNDS = 550  # a longer run computes the bound on evenly spaced rounds only


@dataclass(frozen=True)
class Run:
    """With `learner` None, only the bounds are computed: on fresh batteries they are the same for all learners."""

    scenario: Scenario
    learner: str | None
    seed: int

    def key(self) -> str:
        """Return a name that changes with anything that the result depends on."""
        source = learners.source_of(self.learner) if self.learner else ""
        content = repr(
            (version("beamcharge"), type(self).__name__, self.scenario.fingerprint(), self.learner, source, self.seed)
        )
        return hashlib.sha256(content.encode()).hexdigest()[:24]

    def execute(self, on_round: Callable[[], None] = lambda: None) -> Floats:
        """Return [measure, round], in the order of MEASURES; NaN where a measure was not taken."""
        scenario = self.scenario
        world, curve = World(scenario, self.seed), curve_of(scenario.site.round.utility)
        learner_rng, planner_rng = np.random.default_rng([self.seed, 1]).spawn(2)
        learner = learners.build(self.learner, scenario, self.seed, world, learner_rng) if self.learner else None
        with_bounds = self.learner is None or scenario.conditions.batteries == "carried"
        results = np.full((len(MEASURES), scenario.rounds), np.nan)
        for number in range(scenario.rounds):
            batteries = world.begin_round()
            if with_bounds and number % -(-scenario.rounds // _MOST_BOUNDS) == 0:
                results[1, number] = round_bound(job_of(world.scene, batteries, world.truth(), curve))
            if self.learner:
                estimate = learner.estimate(batteries) if learner else world.truth()
                schedule = schedule_round(job_of(world.scene, batteries, estimate, curve), estimate, planner_rng)
                readings, outcome = world.play(schedule)
                if learner:
                    learner.observe(readings)
                results[0, number] = utility_of(outcome, world.true_batteries, curve, scenario.site.round.deadline_s)
                results[2:, number] = outcome.downtime_s.sum(), np.count_nonzero(outcome.downtime_s)
            on_round()
        return results
