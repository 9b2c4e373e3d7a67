"""Trying a site out for some rounds, on what is believed of it. The verdicts of `size` and `place` come from here.

Each round is built, planned, played and judged just as a real plan is. But the planner is told the very channel, drains
and levels that the round is then played with, so a trial shows what can be done with perfect knowledge.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.checked import Params, Positive, PositiveCount
from beamcharge.planners.site_round import site_planner, with_its_aim
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.risk import SAFE_CHANCE, down_chances
from beamcharge.rounds.timetable import Timetable
from beamcharge.stores.batteries import Batteries
from beamcharge.stores.dynamics import StoreOutcome
from beamcharge.times import duration


class TrialParams(Params):
    """How a trial is run."""

    first_periods: tuple[Positive, Positive] = (1.5, 3.5)
    """A trial starts with stores that last so many periods: any more would hide a deficit until after its end."""
    num_plays: PositiveCount = 200
    """For the chances of each round. Ten rounds together then have as many plays as one real plan."""
    num_frames: PositiveCount = 12
    """Levels noted in each round: enough to draw them."""


PARAMS = TrialParams()


@dataclass(frozen=True)
class TrialRound:
    """One round, from its start to that of the next.

    Attributes:
        outcome: if every beam gives its mean, with the levels at `frames_s`.
        down_chance: [sensor], over the robot's errors and the fading.
    """

    timetable: Timetable
    frames_s: Floats
    outcome: StoreOutcome
    down_chance: Floats


def trial_rounds(first: RoundProblem, batteries: Batteries, period_s: float, seed: int) -> Iterator[TrialRound]:
    """Yield round after round of a site, starting from these batteries."""
    planning_rng, playing_rng = np.random.default_rng(seed).spawn(2)
    planner = site_planner(first.scene, planning_rng)
    frames_s = np.linspace(0, first.deadline_s, PARAMS.num_frames)
    while True:
        problem = with_its_aim(first.changed(batteries=batteries, period_s=period_s))
        timetable = Timetable.of(problem, planner.plan(problem))
        outcome = problem.power.play(timetable.schedule, batteries, period_s, frames_s=frames_s)
        chances = down_chances(problem, timetable.schedule, [period_s], playing_rng, PARAMS.num_plays)
        yield TrialRound(timetable, frames_s, outcome, chances[0])
        batteries = batteries.after(outcome)


def are_kept_up(rounds: list[TrialRound]) -> Bools:
    """Return the sensors [sensor] that can be said to last, in a usual one of these rounds."""
    return np.mean([each.down_chance for each in rounds], axis=0) < SAFE_CHANCE


def with_a_small_stock(batteries: Batteries, period_s: float, seed: int) -> Batteries:
    """Return the stores as a trial starts them. Every sensor is up, and one that drains nothing is full."""
    periods = np.random.default_rng(seed).uniform(*PARAMS.first_periods, len(batteries.drain_w))
    stock_j = np.where(batteries.drain_w > 0, periods * batteries.drain_w * period_s, np.inf)
    return replace(batteries.filled(), start_j=np.minimum(stock_j, batteries.capacity_j))


def why_too_small(batteries: Batteries, break_s: float) -> dict[int, str]:
    """Return the sensors that run out between two rounds even if the first leaves them full, with that in words."""
    lasts_s = batteries.filled().lasts_s()
    return {
        sensor: f"even full, its store lasts only {duration(lasts_s[sensor])}, "
        f"and it must last the {duration(break_s)} between rounds"
        for sensor in np.flatnonzero(lasts_s < break_s).tolist()
    }
