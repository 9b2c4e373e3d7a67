"""Playing a schedule many times, with the robot landing afresh at each visit.

The plays are laid side by side as if they were more sensors, so that one pass plays a whole batch.
"""

from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.parallel import checkpoint, spans
from beamcharge.rounds.landings import Landings
from beamcharge.rounds.objectives import failing
from beamcharge.rounds.playback import play
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import Schedule
from beamcharge.rounds.utility import round_utility

SAFE_CHANCE = 0.01
"""A sensor is called safe only if its chance of running out is under this."""

_NUM_PLAYS = (200, 2000)  # the least and the most: a chance of 1 % is then known to within 0.7 and 0.2 points
_MOST_ENTRIES = 40_000_000  # beams times sensors times plays
_ENTRIES_A_BATCH = 2_000_000
_NUM_PLAYS_FOR_UTILITY = 400  # enough for its mean to 0.1 %, when no life depends on the landings


@dataclass(frozen=True)
class Chances:
    """The mean utility over the robot's errors, and each sensor's chance [sensor] of running out before the
    deadline.
    """

    utility: float
    empty_chance: Floats


def chances_of(problem: RoundProblem, schedule: Schedule, rng: np.random.Generator) -> Chances:
    """Play a schedule often enough for both."""
    batteries = problem.batteries
    num_sensors = len(batteries.start_j)
    entries = max(len(schedule), 1) * num_sensors
    num_plays = int(np.clip(_MOST_ENTRIES // entries, *_NUM_PLAYS))
    if not len(problem.exposed_to_errors):
        num_plays = min(num_plays, _NUM_PLAYS_FOR_UTILITY)
    if not len(schedule) or not problem.scene.errors:
        num_plays = 1
    landings = Landings(
        problem, schedule, problem.power.beams_w(schedule.stop, schedule.code_word), np.arange(num_sensors)
    )
    utility = 0.0
    num_empty = np.zeros(num_sensors)
    for batch in spans(num_plays, _ENTRIES_A_BATCH // entries):
        checkpoint()
        count = batch.stop - batch.start
        side_by_side = batteries.of_sensors(np.tile(np.arange(num_sensors), count))
        waves = landings.drawn(count, rng)
        outcome = play(schedule, waves.of_sensors, problem.scene.harvester.mean_w, side_by_side, problem.deadline_s)
        utility += count * round_utility(problem.objective.curve, side_by_side, outcome.end_j, problem.deadline_s)
        runs_out = failing(side_by_side, problem.deadline_s, outcome, 0.0) | (
            outcome.downtime_s > 1e-9 * problem.deadline_s
        )
        num_empty += runs_out.reshape(count, num_sensors).sum(axis=0)
    return Chances(utility / num_plays, num_empty / num_plays)
