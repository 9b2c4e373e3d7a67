"""Fitting a learner's probes into a finished route, where their detours are worth it."""

import math
from dataclasses import replace

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.parallel import checkpoint
from beamcharge.planners.search.priced.annealing import Annealer
from beamcharge.planners.search.task import Candidate, Task
from beamcharge.rounds.problem import Probes
from beamcharge.rounds.schedule import Route, visit_starts

_REORDERING_MOVES_A_BEAM = 15
_NUM_LAP_SIZES = 12
_CROWDED_SHARE = 0.4  # of a round. Laps with more beam time, and their driving, leave no room for other visits
_MOST_DOWNTIME_SHARE = 1e-3  # of the sensors' time, that probes may add where lives do not come first


def with_probes(task: Task, best: Candidate, probes: Probes, rng: np.random.Generator) -> Candidate:
    """Add the probes that pay, as far as they put no more sensors at risk or are said to come first."""
    probes = probes.where(task.is_open[probes.beams.stop])
    in_laps_s = probes.beams.num_slots[probes.lap != 0].sum() * task.problem.slot_s
    if probes.come_first and in_laps_s > _CROWDED_SHARE * task.budget.time_s:
        return _laps_alone(task, best, probes, rng)
    on_the_way = probes.where(probes.lap == 0)
    best = _on_the_way(task, best, on_the_way, rng)
    in_laps = probes.where((probes.lap != 0) & ~np.isin(probes.beams.stop, best.route.stop))
    return _in_laps(task, best, _slots_of_probes(best.route, on_the_way.beams), in_laps, rng)


def _slots_of_probes(route: Route, probes: Route) -> Ints:
    """Return the slots [beam] that a route's beams must keep, because they are probes."""
    slots = dict(zip(zip(probes.stop.tolist(), probes.code_word.tolist()), probes.num_slots.tolist()))
    asked = [slots.get(beam, 0) for beam in zip(route.stop.tolist(), route.code_word.tolist())]
    return np.minimum(np.array(asked, np.int64), route.num_slots)


def _laps_alone(task: Task, best: Candidate, probes: Probes, rng: np.random.Generator) -> Candidate:
    """Return a route of probes alone. Those in laps share any time that is left, since longer ones tell more."""
    route = Route.empty()
    is_in_a_lap = np.zeros(0, bool)
    left_s = task.budget.time_s
    for lap, share in ((0, 1 / 4), (-1, 1 / 2), (1, 1)):
        is_due = (probes.lap == lap) & ~np.isin(probes.beams.stop, route.stop)
        beams = _lap(task, best.route, probes.where(is_due), share * left_s)
        left_s -= _time_s(task, beams)
        route = route.then(beams)
        is_in_a_lap = np.append(is_in_a_lap, np.full(len(beams), lap != 0))
    if not is_in_a_lap.any():
        return best
    spare_slots = max(task.slots_left(route.stop) - route.num_slots.sum(), 0)
    longer = replace(route, num_slots=route.num_slots + is_in_a_lap * (spare_slots // is_in_a_lap.sum()))
    return task.judge(task.fitted(longer))


def _in_laps(task: Task, best: Candidate, kept_slots: Ints, probes: Probes, rng: np.random.Generator) -> Candidate:
    """Add a lap before the route and one after it. Both go its way round, which keeps a sensor's visits far apart."""
    for share in task.params.single.lap_shares if len(probes.beams) else ():
        left_s = share * task.budget.time_s
        after = _lap(task, best.route, probes.where(probes.lap > 0), left_s)
        is_early = (probes.lap < 0) & ~np.isin(probes.beams.stop, after.stop)
        before = _lap(task, best.route, probes.where(is_early), left_s - _time_s(task, after))
        route = before.then(best.route).then(after)
        least_slots = np.concatenate([before.num_slots, kept_slots, after.num_slots])
        if len(route) == len(best.route):
            break
        probing = Annealer(task, rng, task.clock).reordered(best, route, least_slots, num_moves=0)
        if len(probing.route) and _is_as_safe(task, probing, best, task.params.single.lap_downtime_share):
            return probing
    return best


def _lap(task: Task, route: Route, probes: Probes, most_s: float) -> Route:
    """Return the probes that are worth a lap of at most so long, in the order in which a route would pass them."""
    if not len(probes.beams):
        return probes.beams
    stops = _Insertion(task, route, probes._replace(worth_s=np.full(len(probes.lap), task.budget.time_s))).paying(
        math.inf
    )[0]
    if not len(stops):  # too little of the round is left for any
        return probes.beams[:0]
    passed_as = np.argmax(probes.beams.stop[:, None] == stops, axis=1)
    ranked = np.argsort(-probes.worth_s, kind="stable")
    best_gain_s, best = 0.0, probes.beams[:0]
    for count in np.unique(np.linspace(1, len(ranked), _NUM_LAP_SIZES).astype(np.int64)):
        lap = probes.beams[ranked[:count][np.argsort(passed_as[ranked[:count]], kind="stable")]]
        time_s = _time_s(task, lap)
        gain_s = probes.worth_s[ranked[:count]].sum() - time_s
        if time_s <= most_s and gain_s > best_gain_s:
            best_gain_s, best = gain_s, lap
    return best


def _time_s(task: Task, lap: Route) -> float:
    return task.drive_s(lap.stop) + float(lap.num_slots.sum()) * task.problem.slot_s if len(lap) else 0.0


def _on_the_way(task: Task, best: Candidate, probes: Probes, rng: np.random.Generator) -> Candidate:
    budget = task.budget
    # Where the robot's own battery is the limit, a second of driving costs more than one of charging.
    thrift = min(1.0, budget.transmitting_w / max(budget.driving_w, 1e-9)) if math.isfinite(budget.energy_j) else 1.0
    charging_s = task.slots_left(best.route.stop) * budget.slot_s
    for share in task.params.single.probing_shares if len(probes.beams) else ():
        stops, is_taken = _Insertion(task, best.route, probes).paying(share * thrift * charging_s)
        if not is_taken.any():
            break
        route, least_slots = _merged(stops, best.route, probes.beams[is_taken])
        annealer = Annealer(task, rng, task.clock)
        # A shorter tour may reach an urgent sensor too late, so the order as it stands is tried too.
        for num_moves in (math.ceil(task.effort * _REORDERING_MOVES_A_BEAM * len(route)), 0):
            probing = annealer.reordered(best, route, least_slots, num_moves)
            if len(probing.route) and _is_as_safe(task, probing, best, _MOST_DOWNTIME_SHARE):
                return probing
    return best


def _is_as_safe(task: Task, probing: Candidate, best: Candidate, downtime_share: float) -> bool:
    if task.problem.probes.come_first:
        return True
    if task.problem.objective.lives_first:
        return probing.merit[:-1] >= best.merit[:-1]
    more_downtime_s = (probing.outcome.downtime_s - best.outcome.downtime_s).mean()
    return bool(more_downtime_s <= downtime_share * task.problem.deadline_s)


def _merged(stops: Ints, route: Route, probes: Route) -> tuple[Route, Ints]:
    """Return both sets of beams in the order of `stops`, each beam once, with the slots [beam] that probes need."""
    both = route.then(probes)
    by_stop = np.argsort(stops)
    visit = by_stop[np.searchsorted(stops, both.stop, sorter=by_stop)]
    _, first, beam = np.unique(np.column_stack([visit, both.code_word]), axis=0, return_index=True, return_inverse=True)
    beam = beam.ravel()
    played = np.bincount(beam[: len(route)], route.num_slots, len(first)).astype(np.int64)
    least = np.zeros(len(first), np.int64)
    np.maximum.at(least, beam[len(route) :], probes.num_slots)
    return Route(both.stop[first], both.code_word[first], np.maximum(played, least)), least


class _Insertion:
    """Cheapest insertion, by worth for the cost. Probe p would go in before `places[gap[p]]`, for `detour_s[p]`."""

    def __init__(self, task: Task, route: Route, probes: Probes) -> None:
        self._motion = task.problem.motion
        self._stop = probes.beams.stop
        self._worth_s = probes.worth_s
        self._own_s = probes.beams.num_slots * task.problem.slot_s
        self._places = [task.start.place, *route.stop[visit_starts(route.stop)].tolist(), task.dock]
        self._gap = np.zeros(len(self._stop), np.int64)
        self._detour_s = np.where(np.isin(self._stop, route.stop), 0.0, np.inf)
        self._is_taken = np.zeros(len(self._stop), bool)
        for gap in range(1, len(self._places)):
            self._consider(gap)

    def paying(self, spare_s: float) -> tuple[Ints, Bools]:
        """Return the stops of the longer route in order, and which probes it makes."""
        while True:
            checkpoint()
            cost_s = self._own_s + self._detour_s
            return_on_cost = np.where(~self._is_taken & (cost_s <= spare_s), self._worth_s / cost_s, 0)
            best = int(return_on_cost.argmax())
            if return_on_cost[best] <= 1:
                return np.array(self._places[1:-1], np.int64), self._is_taken
            self._is_taken[best] = True
            spare_s -= cost_s[best]
            if self._gap[best]:
                self._insert(int(self._stop[best]), int(self._gap[best]))

    def _insert(self, stop: int, gap: int) -> None:
        self._places.insert(gap, stop)
        self._detour_s[self._gap == gap] = np.inf
        self._gap += self._gap > gap
        self._gap[self._stop == stop] = 0
        self._detour_s[self._stop == stop] = 0
        self._consider(gap)
        self._consider(gap + 1)

    def _consider(self, gap: int) -> None:
        before = self._places[gap - 1]
        after = self._places[gap]
        direct_s = self._motion.legs_s(before, after)[0]
        least_s: Floats = self._motion.least_legs_s(before, self._stop) + self._motion.least_legs_s(self._stop, after)
        to_beat_s = np.minimum(self._detour_s, self._worth_s - self._own_s)
        hopeful = np.flatnonzero((least_s - direct_s < to_beat_s) & (self._detour_s > 0) & ~self._is_taken)
        stops = self._stop[hopeful]
        detour_s = self._motion.legs_s(before, stops) + self._motion.legs_s(stops, after) - direct_s
        is_better = detour_s < self._detour_s[hopeful]
        self._gap[hopeful[is_better]] = gap
        self._detour_s[hopeful[is_better]] = np.maximum(detour_s[is_better], 1e-9)
