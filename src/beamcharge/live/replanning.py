"""Planning the rest of a round, from where the robots are."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.live.params import PARAMS
from beamcharge.planners.clock import Clock
from beamcharge.planners.search.fleet import search_routes
from beamcharge.rounds.problem import Probes, RoundProblem
from beamcharge.rounds.schedule import Route


class Standing(NamedTuple):
    """Where a robot will be free, in how long, with how much energy of its own, and the route that it meant to
    drive.
    """

    pose: Sequence[float]
    ready_s: float
    energy_j: float
    route: Route


class Situation(NamedTuple):
    """What has become of a round.

    Attributes:
        level_j: the batteries [sensor], counting the beams that are already released.
        left_s: the time in which all must be home.
        pace: a factor on the time of every leg.
        barred: stops that cannot be used, and `visited` those that need no probe.
        is_urgent: sensors [sensor] that have called for help.
    """

    robots: Sequence[Standing]
    level_j: Floats
    left_s: float
    pace: float
    barred: Collection[int]
    visited: Collection[int]
    is_urgent: Bools


def replan(whole: RoundProblem, situation: Situation, rng: np.random.Generator, clock: Clock) -> list[Route]:
    """Return a route for each robot.

    The objective stays that of the whole round: it values the levels at the deadline.
    """
    scene = whole.scene
    is_open = ~np.isin(np.arange(len(scene.stops)), list(situation.barred))
    power = whole.power
    if not is_open.all():
        power = replace(power, received_w=power.received_w * np.repeat(is_open, np.diff(scene.links.first)))
    probes = whole.probes
    is_due = is_open[probes.beams.stop] & ~np.isin(probes.beams.stop, list(situation.visited))
    if is_due.any():
        # A full store cannot show what a probe gave it.
        probed = whole.harvest_w(probes.beams.stop, probes.beams.code_word).argmax(axis=1)
        is_due &= (situation.level_j < PARAMS.full * whole.batteries.capacity_j)[probed]
    problem = replace(
        whole,
        power=power,
        batteries=replace(whole.batteries, start_j=situation.level_j),
        objective=replace(whole.objective, is_wanted=whole.objective.is_wanted | situation.is_urgent),
        deadline_s=max(situation.left_s, whole.slot_s),
        motion=replace(whole.motion, drive=whole.motion.drive.slowed(situation.pace)),
        probes=Probes(probes.beams[is_due], probes.worth_s[is_due]),
        effort=PARAMS.replan_effort,
    )
    poses, ready_s, energy_j, routes = zip(*situation.robots)
    problem = problem.from_poses(np.array(poses, float), np.minimum(ready_s, problem.deadline_s).tolist(), energy_j)
    return search_routes(problem, rng, clock, known=[route[is_open[route.stop]] for route in routes])
