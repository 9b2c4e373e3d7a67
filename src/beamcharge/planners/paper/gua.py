"""The paper's GUA as a planner."""

import math

import numpy as np

from beamcharge.errors import InputError
from beamcharge.planners.paper.lazy_greedy import Ties, check_ties, filled_up, greedy_picks
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import Route
from beamcharge.site.scene import Scene


def is_the_papers_case(scene: Scene) -> bool:
    """Return whether one charger travels for free to any stop, and the table is whole."""
    travels_free = math.isinf(scene.site.charger.speed_m_s) and scene.layout.floor is None
    return travels_free and scene.num_chargers == 1 and scene.is_dense


class GUA:
    """In each slot, play the policy that raises the utility most. As in the paper, travel must be free.

    Args:
        scene: the site, with its candidate stops.
        rng: the source of all its randomness.
        ties: once no policy gains anything, "repeat" the picks so far, or draw policies at "random". The default is
            what the learner asks for, with `Estimate.ties_at_random`.
    """

    def __init__(self, scene: Scene, rng: np.random.Generator, *, ties: Ties | None = None) -> None:
        if ties is not None:
            check_ties(ties)
        if not is_the_papers_case(scene):
            raise InputError("GUA needs one charger (or joint arms), charger.speed_m_s = inf, no floor and no cut-off")
        self._rng = rng
        self._ties = ties

    def plan(self, problem: RoundProblem) -> list[Route]:
        """Return the learner's probes, best first, and then the greedy picks: one beam a slot."""
        batteries = problem.batteries
        num_stops, num_words, num_sensors = problem.scene.shape
        num_slots = max(problem.slots_left(0, []), 0)
        # The table is used as it lies in memory, so its rows run over the stops for each code word in turn.
        table = problem.power.harvest_w.reshape(-1, num_sensors)
        rows_shape = (num_words, num_stops)

        probes = problem.probes.beams[np.argsort(-problem.probes.worth_s, kind="stable")]
        probed = np.ravel_multi_index((probes.code_word, probes.stop), rows_shape)
        probed = np.repeat(probed, probes.num_slots)[:num_slots]
        scale = problem.slot_s / batteries.capacity_j
        level = batteries.uncharged_j(problem.deadline_s) / batteries.capacity_j + table[probed].sum(axis=0) * scale
        num_left = num_slots - len(probed)
        picks = greedy_picks(table, level, scale, batteries.weight, problem.objective.curve, num_left)
        ties = self._ties or ("random" if problem.ties_at_random else "repeat")
        picks = filled_up(picks, num_left, len(table), ties, self._rng)

        word, stop = np.unravel_index(np.append(probed, picks), rows_shape)
        return [Route(stop, word, np.ones_like(stop))[problem.power.allowed[word, stop]]]
