"""Routes that save the sensors which the priced search lets run out, or fall under their reserve.

That search values energy smoothly and holds the visits' times fixed. A life is a step, and depends on when the visit
comes. So a sensor may be lost for two reasons, each with its remedy:

- it gets too little: search again, with the level that it needs made very dear;
- it gets it too late: put the urgent visits at the head of the route, and search only what follows.
"""

from dataclasses import replace

import numpy as np

from beamcharge.planners.clock import Clock
from beamcharge.planners.search.params import SINGLE
from beamcharge.planners.search.priced.restarts import priced_search
from beamcharge.planners.search.task import Candidate
from beamcharge.planners.search.urgent import SurvivalNeeds, urgent_head
from beamcharge.rounds.objectives import failing
from beamcharge.rounds.schedule import Route


def fails_some(needs: SurvivalNeeds, candidate: Candidate) -> bool:
    """Return whether a route lets a sensor that could be saved fall under the needs' level."""
    problem = needs.task.problem
    return bool((needs.savable & failing(problem.batteries, problem.deadline_s, candidate.outcome, needs.level)).any())


def rescues(needs: SurvivalNeeds, known: Route, rng: np.random.Generator, effort: float) -> list[Candidate]:
    """Return the first remedy's route, if there is time to meet all needs; and the second's, unless the first works."""
    task = needs.task
    dear_time, head_time = SINGLE.rescue_times
    found = []
    if needs.are_affordable:
        needy = replace(task, need=needs.end_levels())
        found.append(priced_search(needy, rng, known, effort, task.clock.part(dear_time)))
    if not found or fails_some(needs, found[0]):
        found.append(after_head(needs, rng, effort, task.clock.part(head_time)))
    return found


def after_head(needs: SurvivalNeeds, rng: np.random.Generator, effort: float, clock: Clock) -> Candidate:
    """Return the urgent visits, followed by the best use of the time that they leave."""
    task = needs.task
    head = urgent_head(needs)
    rest = task.after(head)
    # If not all can be saved, the head has chosen who is, and the rest of the route only earns utility.
    rest = replace(rest, need=needs.end_levels()) if needs.are_affordable else replace(rest, counts_lives=False)
    return task.judge(task.fitted(head.then(priced_search(rest, rng, None, effort, clock).route)))
