"""What would make a comparison mislead."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from beamcharge.planners.coming import ComingRounds
from beamcharge.planners.gaps import Gaps
from beamcharge.planners.site_round import planned_routes, round_problem
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.timetable import Timetable
from beamcharge.simulation.sweeps.comparison import NO_UTILITY, Comparison
from beamcharge.simulation.sweeps.plugins import DEFAULT_PLANNER, ORACLE, PAPERS_LEARNERS, PLANNERS, Plugin
from beamcharge.simulation.worlds.scenario import Scenario, windows_of
from beamcharge.simulation.worlds.world import World

_FULL = 0.99  # of the batteries, on average


def cautions(comparison: Comparison, scenario: Scenario) -> list[str]:
    """Return each in a sentence."""
    found = []
    names = {learner.partition("(")[0] for learner in comparison.learners}
    if np.nanmax(comparison.upper_bound) < NO_UTILITY:
        found.append("no beam gives any sensor anything: check the harvester's levels and sensitivity_dbm")
    contenders = names - {ORACLE}
    are_alike = len(contenders) < 2 or contenders <= PAPERS_LEARNERS.keys() or contenders <= {"field", "physics"}
    if scenario.is_physics_exact and not are_alike:
        found.append(
            "here the physics is the true channel, so a learner that starts from it, as field and physics do, is "
            "right at once, while the others begin blind. For a fair test, add --world shadowing_db=4"
        )
    if names & PAPERS_LEARNERS.keys() and not _is_the_papers_setting(scenario):
        found.append(
            "the paper's learners assume free travel, and that a slot reveals every code word at its stop. Here "
            "they lack that, so they will not reach their published figures, which are for --preset paper"
        )
    if names & {"umcb", "umcb-sw"} and scenario.site.charger.mounts:
        found.append("UMCB overrates every beam at first, so mounts may stay all but off, and it may never learn")
    if len(set(comparison.planners)) > 1 and scenario.conditions.batteries == "fresh":
        found.append(
            "every round starts on fresh batteries; to judge planners on downtime, add --world batteries=carried"
        )
    elif scenario.site.has_hours and scenario.conditions.batteries == "fresh":
        found.append(
            "every round starts on fresh batteries, so nothing can be stocked up: add --world batteries=carried"
        )
    seed = comparison.seeds[0]
    found += [f"{name}, with seed {seed}: {cause}" for name, cause in _stores_too_small(scenario, seed).items()]
    if _is_saturated(scenario, seed):
        found.append(
            "this world is saturated: told the truth, a planner fills every battery, so all good rivals look alike. "
            "Raise the capacity or the number of sensors"
        )
    return found


def cautions_of_a_sweep(key: str | None, found: Mapping[Any, list[str]]) -> list[str]:
    """Return each caution of a sweep once, with the values that it holds for unless that is all of them."""
    sentences = []
    for caution in dict.fromkeys(caution for own in found.values() for caution in own):
        values = [str(value) for value, own in found.items() if caution in own]
        sentences.append(caution if len(values) == len(found) else f"with {key} = {', '.join(values)}, {caution}")
    return sentences


def _is_the_papers_setting(scenario: Scenario) -> bool:
    return math.isinf(scenario.site.charger.speed_m_s) and scenario.conditions.feedback in ("codebook", "channel")


def _is_saturated(scenario: Scenario, seed: int) -> bool:
    """Return whether the first round, planned on the truth, sends enough to fill the batteries.

    That matters only where rivals are judged by utility, and each round starts afresh.
    """
    if scenario.is_about_downtime or scenario.conditions.batteries != "fresh":
        return False
    problem = _first_round_on_the_truth(scenario, seed)
    planner = Plugin.parsed(PLANNERS, DEFAULT_PLANNER).built(problem.scene, np.random.default_rng(seed))
    schedule = Timetable.of(problem, planned_routes(planner, problem)).schedule
    sent_j = schedule.duration_s @ problem.power.beam_harvests_w(schedule.stop, schedule.code_word)
    batteries = problem.batteries
    level = (batteries.uncharged_j(problem.deadline_s) + sent_j) / batteries.capacity_j
    return bool(np.minimum(level, 1).mean() >= _FULL)


def _stores_too_small(scenario: Scenario, seed: int) -> dict[str, str]:
    """Return the sensors of one world that no rival can bring through the gaps of its calendar, and why."""
    if not scenario.site.has_hours:
        return {}
    problem = _first_round_on_the_truth(scenario, seed)
    causes = Gaps.of(ComingRounds.of(problem, windows_of(scenario))).why_too_small(problem.batteries)
    return {problem.scene.ids[sensor]: cause for sensor, cause in causes.items()}


def _first_round_on_the_truth(scenario: Scenario, seed: int) -> RoundProblem:
    world = World(scenario, seed)
    world.begin_round()
    return round_problem(world.scene, world.told, world.truth())
