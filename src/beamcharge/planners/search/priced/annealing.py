"""The priced search: choosing stops, beams and tour together, by simulated annealing.

Time has a price, at which the round just fills its budget. A visit pays if its beams earn more than that price for
their own time and for its detour. This makes each move local, so its cost hardly grows with the site.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from beamcharge.arrays import Floats, Ints, new_record
from beamcharge.clock import Clock
from beamcharge.geometry.motion import Legs
from beamcharge.parallel import checkpoint
from beamcharge.planners.search.draws import new_generator
from beamcharge.planners.search.priced import moves
from beamcharge.planners.search.priced.loop import anneal
from beamcharge.planners.search.priced.state import PRICING, Search
from beamcharge.planners.search.priced.values import energy_values
from beamcharge.planners.search.route_state import RouteState, spare_beams, spare_numbers
from beamcharge.planners.search.task import Candidate, Task, best_of
from beamcharge.rounds.budget import charging_s
from beamcharge.rounds.schedule import Route

_MEMO_BITS = (12, 19)  # the least and the most, for the legs that a search remembers


@dataclass(frozen=True)
class AnnealingSchedule:
    """How a route is searched, given the share of its time that is rigid: see AnnealingParams."""

    rigid_share: float

    @classmethod
    def of(cls, task: Task, candidate: Candidate) -> "AnnealingSchedule":
        """Measure a route."""
        problem = task.problem
        route = candidate.route
        if not len(route):
            return cls(0.5)
        batteries = problem.batteries
        drained_since_j = batteries.drain_w * (problem.deadline_s - candidate.passing_s)
        is_filled = candidate.outcome.end_j + drained_since_j >= 0.99 * batteries.capacity_j
        is_elastic = (route.num_slots > 1) & ~is_filled[_leads(task, route)]
        elastic_s = route.num_slots[is_elastic].sum() * problem.slot_s + candidate.idle_s
        rigid_share = float(np.clip(1 - elastic_s / task.budget.time_s, 0, 1))
        return cls(rigid_share * min(task.params.annealing.most_rigid_sensors / max(len(task.targets), 1), 1))

    def between(self, ends: tuple[float, float], exponent: float = 1.0) -> float:
        """Return a parameter's value, from its values for an elastic and a rigid route."""
        return ends[0] * (ends[1] / ends[0]) ** (self.rigid_share**exponent)

    def boldly(self, ends: tuple[float, float], task: Task) -> float:
        """Return the same, with more at the elastic end if the site is small enough."""
        params = task.params.annealing
        factor = params.boldness if len(task.targets) <= params.most_rigid_sensors else 1
        return self.between((factor * ends[0], ends[1]))

    def length(self, task: Task) -> float:
        """Return how many times as long as an elastic route's its full search is."""
        return self.num_moves(task) / AnnealingSchedule(0.0).num_moves(task)

    def num_moves(self, task: Task) -> float:
        """Return the length of a full search."""
        exponent = task.params.annealing.rigid_moves_exponent
        num_sensors = max(len(task.targets), task.params.annealing.least_sensors)
        wanted = num_sensors * self.between(task.params.annealing.moves_a_sensor, exponent)
        return task.effort * min(wanted, self.between(task.params.annealing.most_moves, exponent))


def _leads(task: Task, route: Route) -> Ints:
    strong = task.strong
    link, beam = strong.links.of_stops(route.stop)
    weakest_first = np.argsort(strong.harvest_w[route.code_word[beam], link], kind="stable")
    lead = np.zeros(len(route), np.int64)
    lead[beam[weakest_first]] = strong.links.sensor[link[weakest_first]]
    return lead


class Annealer:
    """One thread's priced searches on a task. It remembers the legs that it has timed.

    `lengths` are the least and the most that a search may have, as multiples of an elastic route's.
    """

    def __init__(
        self, task: Task, rng: np.random.Generator, clock: Clock, lengths: tuple[float, float] = (1, math.inf)
    ) -> None:
        self._task = task
        self._params = task.params.annealing
        self._lengths = lengths
        self._rng = rng
        self._clock = clock
        bits = np.clip(2 * math.log2(len(task.targets) + 1) + 5, *_MEMO_BITS)
        self._legs: Legs = task.problem.motion.for_thread(int(bits))
        self._delay_cost: Floats | None = None

    def search(self, start: Candidate, effort: float, num_stages: int, first_heat: float = 1.0) -> Candidate:
        """Return the best route that one cooling finds, with `effort` and `first_heat` as shares of a full one's."""
        task = self._task
        if not len(task.targets) or task.slots_left(start.route.stop[:0]) < 1:
            return start
        # A start's durations are rough, and say little of how rigid the route is.
        latest = self._stage(start, AnnealingSchedule(0.0), 0, (0.0, 0.0), self._clock) if not start.price else start
        schedule = AnnealingSchedule.of(task, latest)
        length = float(np.clip(schedule.length(task), *self._lengths))
        num_moves = math.ceil(effort * length * AnnealingSchedule(0.0).num_moves(task) / num_stages)
        if not task.can_be_timed and energy_values(task, latest)[0].delay_cost.any():
            most_moves = math.ceil(self._params.timed_moves_a_beam * len(latest.route))
            affordable = min(self._params.most_staged_sensors / len(task.is_mine), 1) ** 0.5
            most_stages = int(effort * task.effort * self._params.most_stages * affordable)
            num_stages = max(min(num_stages * num_moves // most_moves, most_stages), num_stages)
            num_moves = min(num_moves, most_moves)
        heats = np.geomspace(first_heat, self._params.last_heat, num_stages + 1)
        best = best_of(latest, start)
        for stage in range(num_stages):
            if task.is_at_bound(best) or self._clock.is_up():
                break
            clock = self._clock.part(1 / (num_stages - stage))
            latest = self._stage(latest, schedule, num_moves, (heats[stage], heats[stage + 1]), clock)
            best = best_of(latest, best)
            schedule = AnnealingSchedule.of(task, latest)
        return best

    def reordered(self, before: Candidate, route: Route, least_slots: Ints, num_moves: int) -> Candidate:
        """Return a route's beams in a short tour, and with the best durations of at least `least_slots` [beam].

        The route need not fit. It is one that was made from `before`, whose price of time it starts with.
        """
        task = self._task
        spare = max(task.slots_left(route.stop) - least_slots.sum(), 0)
        extra = route.num_slots - least_slots
        slots = np.maximum(least_slots + (extra * min(spare / max(extra.sum(), 1), 1)).astype(np.int64), 1)
        start = task.judge(replace(route, num_slots=slots), before.price)
        return self._stage(
            start, AnnealingSchedule(0.0), num_moves, (1.0, self._params.last_heat), self._clock, least_slots
        )

    def _stage(
        self,
        start: Candidate,
        schedule: AnnealingSchedule,
        num_moves: int,
        heats: tuple[float, float],
        clock: Clock,
        least_slots: Ints | None = None,
    ) -> Candidate:
        """Anneal with the timing held fixed, make the result fit, and play it."""
        task = self._task
        search = self._prepared(start, schedule, least_slots)
        totals = search.trial.totals
        mean_leg_s = min(totals["drive_s"], task.budget.time_s) / (totals["size"] - 1)
        heat_s = schedule.boldly(self._params.heat, task) * mean_leg_s
        began = time.monotonic()
        allowed_s = clock.left_s
        num_done = 0
        progress = 0.0
        is_last = False
        while not is_last:
            checkpoint()
            count = min(self._params.moves_a_call, num_moves - num_done)
            # A time limit cools the search sooner, so that it still ends cold.
            is_last = num_done + count == num_moves or clock.is_up()
            until = 1.0 if is_last else max((num_done + count) / num_moves, (time.monotonic() - began) / allowed_s)
            first_s, last_s = (heat_s * heats[0] ** (1 - share) * heats[1] ** share for share in (progress, until))
            anneal(search, count, first_s, last_s, num_done == 0, is_last)
            num_done += count
            progress = until
        return task.judge(task.fitted(search.trial.route()), float(search.pricing["price"]))

    def _prepared(self, start: Candidate, schedule: AnnealingSchedule, least_slots: Ints | None) -> Search:
        task = self._task
        problem = task.problem
        values, level = energy_values(task, start)
        if self._delay_cost is not None:
            values.delay_cost[:] += self._params.damping * (self._delay_cost - values.delay_cost)
        self._delay_cost = values.delay_cost
        room = 3 * len(task.targets) + moves.MOST_IN_HAND
        state = RouteState.of(problem.motion, task.start.place, start.route, task.dock, room, level)
        state.beams["delay_cost"] = values.delay_cost[state.beams["stop"]]
        state.played["least_slots"] = 0 if least_slots is None else least_slots
        best = state.copy()
        best.totals["value"] = -math.inf
        whole_s = max(charging_s(task.budget, 0.0), problem.slot_s)
        pricing = new_record(
            PRICING,
            price=max(start.price or self._first_price(start, whole_s), problem.objective.time_cost),
            least_price=problem.objective.time_cost,
            give_s=schedule.between(self._params.give) * whole_s,
            price_step=schedule.between(self._params.price_step),
            markup=1.0,
        )
        return Search(
            legs=self._legs,
            budget=task.budget,
            values=values,
            options=problem.options,
            targets=task.targets,
            is_target=np.isin(np.arange(len(level)), task.targets),
            neighbours=task.strong.neighbours,
            is_open=task.is_open,
            most_removed=schedule.boldly(self._params.most_removed, task),
            window=self._params.window if len(task.targets) > self._params.most_rigid_sensors else len(state.beams),
            keeps_beams=least_slots is not None,
            pricing=pricing,
            generator=new_generator(self._rng),
            trial=state,
            current=state.copy(),
            best=best,
            in_hand=spare_beams(moves.MOST_IN_HAND),
            sensors_in_hand=spare_numbers(moves.MOST_IN_HAND),
            gaps=spare_numbers(moves.NUM_GAPS),
            gap_costs_s=np.zeros(moves.NUM_GAPS),
        )

    def _first_price(self, start: Candidate, whole_s: float) -> float:
        """A square root's slope is half its mean slope, so guess half of what the route earns a second."""
        return (start.merit.value - self._task.at_home.merit.value) / whole_s / 2
