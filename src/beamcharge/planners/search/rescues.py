"""A route that saves the sensors which the priced search lets run out, or fall under their reserve.

That search values energy smoothly and holds the visits' times fixed. A life is a step, and depends on when the visit
comes. So the urgent visits are put at the head of the route, and only what follows them is searched.
"""

from dataclasses import replace

import numpy as np

from beamcharge.clock import Clock
from beamcharge.planners.search.priced.restarts import priced_search
from beamcharge.planners.search.task import Candidate
from beamcharge.planners.search.urgent import SurvivalNeeds, urgent_head
from beamcharge.rounds.objectives import failing


def fails_some(needs: SurvivalNeeds, candidate: Candidate) -> bool:
    """Return whether a route lets a sensor that could be saved fall under the needs' level."""
    problem = needs.task.problem
    return bool((needs.savable & failing(problem.batteries, problem.deadline_s, candidate.outcome, needs.level)).any())


def rescued(needs: SurvivalNeeds, rng: np.random.Generator, effort: float, clock: Clock) -> Candidate:
    """Return the urgent visits, followed by the best use of the time that they leave."""
    task = needs.task
    head = urgent_head(needs)
    rest = task.after(head)
    # If not all can be saved, the head has chosen who is, and the rest of the route only earns utility.
    rest = replace(rest, need=needs.end_levels()) if needs.are_affordable else replace(rest, counts_lives=False)
    return task.judge(task.fitted(head.then(priced_search(rest, rng, None, effort, clock).route)))
