"""Playing a schedule many times, with the robot landing afresh at each visit.

The plays are laid side by side as if they were more sensors, so that one pass plays a whole batch. Only the links that
matter to a sensor are traced anew: the weak rest are many, and their errors average out.
"""

from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.parallel import checkpoint, spans
from beamcharge.radio.links import Links
from beamcharge.rounds.objectives import failing
from beamcharge.rounds.playback import Waves, play
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import Schedule
from beamcharge.rounds.utility import round_utility

SAFE_CHANCE = 0.01
"""A sensor is called safe only if its chance of running out is under this."""

_NUM_PLAYS = (200, 2000)  # the least and the most: a chance of 1 % is then known to within 0.7 and 0.2 points
_MOST_ENTRIES = 40_000_000  # beams times sensors times plays
_ENTRIES_A_BATCH = 2_000_000
_NUM_PLAYS_FOR_UTILITY = 400  # enough for its mean to 0.1 %, when no life depends on the landings
_WEAKEST_SHARE = 2e-3  # of a sensor's harvest in the round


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
    landings = _Landings(problem, schedule)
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


class _Landings:
    """The power of a schedule's beams as it varies with the landings: it follows the physics, scaled to the belief."""

    def __init__(self, problem: RoundProblem, schedule: Schedule) -> None:
        scene = problem.scene
        self._scene = scene
        self._schedule = schedule
        self._mean_w = problem.power.beams_w(schedule.stop, schedule.code_word)
        energy = self._mean_w * schedule.duration_s[:, None]
        # Locked waves add as amplitudes, so even a weak one's phase matters.
        matters = (energy >= _WEAKEST_SHARE * energy.sum(axis=0)) | scene.is_locked_fleet
        self._beam, self._sensor = np.nonzero(matters)
        links = Links.of_pairs(self._beam, self._sensor, len(schedule))
        model_w = scene.trace_w(scene.poses[schedule.stop], links, schedule.code_word, scene.errors)[0]
        self._learned = self._mean_w[matters] / (model_w + 1e-30)

    def drawn(self, count: int, rng: np.random.Generator) -> Waves:
        """Return [beam, play and sensor] for so many plays."""
        scene = self._scene
        schedule = self._schedule
        num_beams, num_sensors = self._mean_w.shape
        visit = schedule.visit_numbers()
        misses = scene.errors.landed(np.zeros((count, visit.max(initial=0) + 1, 3)), rng)
        poses = (scene.poses[schedule.stop] + misses[:, visit]).reshape(-1, 3)
        words = np.tile(schedule.code_word, count)
        rows = (np.arange(count)[:, None] * num_beams + self._beam).ravel()
        links = Links.of_pairs(rows, np.tile(self._sensor, count), len(poses))

        power_w = np.repeat(self._mean_w[:, None], count, axis=1)
        traced_w = scene.trace_w(poses, links, words).reshape(count, -1)
        power_w[self._beam, :, self._sensor] = (traced_w * self._learned).T
        steady = None
        if scene.is_locked_fleet:
            phase = scene.predict_phase(poses, words).reshape(count, num_beams, num_sensors)
            steady = phase.transpose(1, 0, 2).reshape(num_beams, count * num_sensors) * np.sqrt(
                scene.fading.steady_share
            )
        return Waves(power_w.reshape(num_beams, count * num_sensors), steady)
