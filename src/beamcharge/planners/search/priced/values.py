"""Turning time order into a few numbers for each sensor and stop, which the priced search can work with.

What energy is worth depends on when it comes: a battery filled early drains again, and one that has been empty has
missed some drain. So the present route is played exactly, each sensor is marked with the time at which the charger
passes nearest, and the search treats those times as fixed until the next play.
"""

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.bounds.relaxation import score_policies
from beamcharge.geometry.nearest import nearest
from beamcharge.planners.search.priced.locked import with_interference
from beamcharge.planners.search.priced.state import EnergyValues
from beamcharge.planners.search.task import Candidate, Task

_NEARLY = 0.98  # of a battery's top, or of the round
_LEAST_PRICED_LEVEL = 0.02  # nearer to empty, the utility's slope says little of a change of any size
_NEED_SPAN = (1e-3, 0.2)  # a need's whole cost is spread over the level that is missing, held within these


def energy_values(task: Task, candidate: Candidate) -> tuple[EnergyValues, Floats]:
    """Return what energy is worth around a candidate, and each sensor's level under it.

    A level may be under zero, for a battery that runs out after its mark, or over its top.
    """
    problem = task.problem
    batteries = problem.batteries
    outcome = candidate.outcome
    per_joule = 1 / batteries.capacity_j
    uncharged = (batteries.start_j - batteries.drain_w * problem.deadline_s + outcome.unmet_before_j) * per_joule
    level = uncharged + outcome.harvest_j * per_joule
    end = outcome.end_j * per_joule
    drained_after_j = batteries.drain_w * (problem.deadline_s - candidate.passing_s)
    top = np.clip(1 + (outcome.harvest_after_j - drained_after_j) * per_joule, np.minimum(end, 1), 1)

    terms = task.own_terms()
    terms["top"] = top
    if task.need is not None:
        terms["need"] = np.minimum(task.need, top)
        whole_cost = task.params.single.need_cost * max(terms["utility_weight"].max(), 1e-9)
        missing = np.clip(terms["need"] - uncharged, *_NEED_SPAN)
        terms["shortfall_cost"] = ((task.need > 0) & task.is_mine) * whole_cost / missing
        terms["deficit_cost"] = terms["shortfall_cost"]

    # The objective's own slopes, since a rescue's needs are steps and no price.
    joule_value = problem.objective.values_and_slopes(np.clip(end, _LEAST_PRICED_LEVEL, _NEARLY))[1] * per_joule
    joule_value *= task.is_mine & (end > 0)
    is_topped = level > _NEARLY * top
    is_timed = (outcome.unmet_before_j > 0) | is_topped
    harvest_w = task.strong.harvest_w
    if problem.scene.is_locked_fleet:
        harvest_w = with_interference(task, candidate.schedule)
    values = EnergyValues(
        links=task.strong.links,
        harvest_w=harvest_w,
        per_joule=per_joule,
        terms=terms,
        curve=problem.objective.curve,
        spill=_spill(task, joule_value * ~is_topped),
        delay_cost=_delay_cost(task, candidate, joule_value * batteries.drain_w, is_timed),
    )
    return values, level


def _spill(task: Task, joule_value: Floats) -> Floats:
    scene = task.problem.scene
    if task.strong.is_strong is None:
        return np.zeros((scene.shape[1], len(scene.stops)))
    on_all_links = score_policies(task.problem.power.harvest_w, scene.links, joule_value)[0]
    return on_all_links - score_policies(task.strong.harvest_w, task.strong.links, joule_value)[0]


def _delay_cost(task: Task, candidate: Candidate, drain_value: Floats, is_timed: Bools) -> Floats:
    """If the round is full, one more second at a stop brings every earlier visit forward.

    A sensor that was empty before its visit, or is full after it, then has a second's more drain to pay for.
    """
    problem = task.problem
    scene = problem.scene
    cost = np.zeros(len(problem.motion.places))
    is_full = candidate.idle_s < (1 - _NEARLY) * task.budget.time_s
    if not (len(candidate.route) and is_full and drain_value[is_timed].any()):
        return cost
    visited = candidate.schedule.visits()[0]
    visit_of_sensor = nearest(scene.stops[visited], scene.sensors[:, :2])[1]
    by_visit = np.bincount(visit_of_sensor, drain_value * is_timed, len(visited))
    of_earlier_visits = np.cumsum(by_visit) - by_visit
    cost[: len(scene.stops)] = of_earlier_visits[visit_of_sensor][task.strong.nearest_sensor]
    cost[visited] = of_earlier_visits
    cost[task.dock] = by_visit.sum()
    return cost
