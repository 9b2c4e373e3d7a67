"""The best route for one charger, while the others keep theirs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.parallel import in_parallel
from beamcharge.planning import annealing
from beamcharge.planning.demand import Priorities, market_of, passing_times_s
from beamcharge.planning.draft import PRICE, SIZE, Changes, Draft, Rules, new_draft
from beamcharge.planning.dwell import Market, rate, settle_slots
from beamcharge.planning.job import Job, Merit
from beamcharge.planning.playback import Outcome
from beamcharge.planning.schedule import Budget, Route, Schedule
from beamcharge.planning.tour import path_length_m, shorter_order
from beamcharge.site.nearest import nearest

_MOVES_PER_SENSOR = 13  # in each step, at effort 1
_HEATS = (1.0, 0.6, 0.25, 0.0)
_RETIMINGS = 2
_LARGE_SITE = 300  # sensors; above this one search is run, not several


@dataclass(frozen=True)
class Candidate:
    """A route that fits its budget, played exactly. `price` is the value of one more second, if known."""

    route: Route
    outcome: Outcome
    merit: Merit
    price: float = 0.0


@dataclass(frozen=True)
class Router:
    """Plans what a charger does after `head`, a fixed first part of its route."""

    job: Job
    charger: int
    others: Schedule
    priorities: Priorities
    head: Route = field(default_factory=lambda: Route.empty(0))

    @cached_property
    def dock(self) -> int:
        """The place where the route ends."""
        return self.job.scene.dock_place(self.charger)

    @cached_property
    def start(self) -> int:
        """The place where the part to be planned begins."""
        return int(self.head.stops[-1]) if len(self.head.stops) else self.dock

    @cached_property
    def budget(self) -> Budget:
        """What is left after the head."""
        scene = self.job.scene
        driven_m = path_length_m(scene.roads, self.dock, self.head.stops[:-1], self.start)
        return Budget.of(scene, self.charger).after(driven_m, self.head.slots.sum() * scene.site.round.slot_s)

    @cached_property
    def open(self) -> Bools:
        """The stops [stop] that are not visited already, and are clear of the other chargers' stops and docks."""
        scene = self.job.scene
        taken = np.concatenate([scene.stops[np.unique(self.others.stop)], np.delete(scene.docks, self.charger, axis=0)])
        open_stops = np.ones(len(scene.stops), bool)
        if len(taken):
            open_stops = nearest(taken, scene.stops)[0] >= scene.site.charger.separation_m
        open_stops[self.head.stops[:-1]] = False
        return open_stops

    def whole(self, route: Route) -> Route:
        """Return the head followed by a route."""
        return self.head.then(route) if len(self.head.stops) else route

    def drive_m(self, stops: Ints) -> float:
        """Return the drive from the start through these stops to the dock."""
        return path_length_m(self.job.scene.roads, self.start, stops, self.dock)

    def judge(self, route: Route, price: float = 0.0) -> Candidate:
        """Play a route beside the other chargers' beams."""
        own = self._timed(route)
        outcome = self.job.forecast.play(
            Schedule.joined([self.others, own]), self.job.batteries, passing_times_s(self.job, self._after_head(own))
        )
        return Candidate(route, outcome, self.job.merit(outcome), price)

    def explore(self, rng: np.random.Generator, known: Route | None = None) -> list[Candidate]:
        """Return the most promising routes, best first, after a short search from each start.

        A `known` route is the only start, unless the head has taken some of its stops.
        """
        starts = [] if known is None else [self.refit(known, rng)]
        if known is None or len(self.head.stops):
            starts += self._fresh_starts(rng, several=self.is_small and known is None)
        tried = in_parallel(lambda pair: self._step(pair[0], 1.0, pair[1], 0.6), zip(starts, rng.spawn(len(starts))))
        return sorted(
            [self.judge(Route.empty(self.job.scene.shape[1])), *tried, *starts], key=self._rank, reverse=True
        )[:2]

    def polish(self, candidates: list[Candidate], rng: np.random.Generator) -> Candidate:
        """Return the best route that a longer search finds from these."""
        chains = candidates[: 2 if self.is_small else 1]
        return max(in_parallel(lambda pair: self._cool(*pair), zip(chains, rng.spawn(2))), key=self._rank)

    @property
    def is_small(self) -> bool:
        """Whether searches are cheap enough to run several."""
        return bool(self.priorities.mine.sum() <= _LARGE_SITE)

    def refit(self, route: Route, rng: np.random.Generator) -> Candidate:
        """Make any route lawful here: drop closed stops, order the rest, and shrink it until it fits."""
        route = route[np.flatnonzero(self.open[route.stops])]
        route = route[self.ordered(route.stops, rng)]
        while len(route.stops) and self.budget.num_slots(self.drive_m(route.stops)) < np.count_nonzero(route.slots):
            route = route[: len(route.stops) * 4 // 5]
        played = route.slots > 0
        spare = max(self.budget.num_slots(self.drive_m(route.stops)), 0) - played.sum()
        return self.judge(
            Route(route.stops, played + (route.slots * (spare / max(route.slots.sum(), 1))).astype(np.int64))
        )

    def ordered(self, stops: Ints, rng: np.random.Generator, *, kicks: int = 0, afresh: bool = False) -> Ints:
        """Return a short order of the stops. If the head's last stop is among them, it comes first: one visit."""
        first, rest = np.flatnonzero(stops == self.start), np.flatnonzero(stops != self.start)
        order = shorter_order(self.job.scene.roads, self.start, stops[rest], self.dock, rng, kicks=kicks, afresh=afresh)
        return np.concatenate([first, rest[order]])

    def market(self, candidate: Candidate) -> tuple[Market, Floats]:
        """Return what energy is worth around a candidate, and the sensors' levels under it."""
        return market_of(
            self.job, self._after_head(self._timed(candidate.route)), self.others, candidate.outcome, self.priorities
        )

    def whole_slots(
        self, market: Market, level: Floats, stops: Ints, slots: Floats, least: Ints | None = None
    ) -> Route:
        """Round `slots` [visit, code_word], under which the levels are `level`, to whole ones that fill the budget."""
        slot_s, level = self.budget.slot_s, level.copy()
        least = np.zeros(slots.shape, np.int64) if least is None else least
        while len(stops):
            available = self.budget.num_slots(self.drive_m(stops))
            if available <= least.sum():
                break
            visit, word = np.nonzero((slots > 0) | (least > 0))
            free = np.maximum(slots - least, 0)[visit, word]
            rounded = least[visit, word] + (free * ((available - least.sum()) / max(free.sum(), 1e-9))).astype(np.int64)
            link, beam = self.job.scene.links.of_stops(stops[visit])
            more_j = market.power_w[word[beam], link] * ((rounded - slots[visit, word]) * slot_s)[beam]
            level += np.bincount(market.sensor[link], more_j, len(level)) / self.job.batteries.capacity_j
            beams = np.stack([stops[visit], word, rounded, least[visit, word]])
            settle_slots(market, level, beams, slot_s, int(available - rounded.sum()), np.empty((2, len(visit))))
            whole = np.zeros(slots.shape, np.int64)
            whole[visit, word] = beams[2]
            used = whole.any(axis=1)
            if used.all():
                return Route(stops, whole)
            stops, slots, least = stops[used], whole[used].astype(float), least[used]
        return Route.empty(slots.shape[1])

    def _rank(self, candidate: Candidate) -> tuple[float, ...]:
        """After a head that saves all who can be saved, lives that the rest happens to save would only be noise."""
        triaged = len(self.head.stops) and not self.priorities.need.any()
        return (candidate.merit.utility,) if triaged else candidate.merit

    def _after_head(self, own: Schedule) -> Schedule:
        return own[np.arange(np.count_nonzero(self.head.slots), len(own))]

    def _timed(self, route: Route) -> Schedule:
        return Schedule.driving(self.job.scene, self.charger, self.whole(route))

    def _fresh_starts(self, rng: np.random.Generator, several: bool) -> list[Candidate]:
        """Start from the best stop of each sensor near a focus, for several foci and shares of driving."""
        options, scene = self.job.options, self.job.scene
        sensors = self._targets
        usable = self.open[options.stop[sensors]] & (options.power_w[sensors] > 0)
        sensors, rank = sensors[usable.any(axis=1)], usable.argmax(axis=1)[usable.any(axis=1)]
        stops, first = np.unique(options.stop[sensors, rank], return_index=True)
        connected = np.isfinite(scene.roads.lengths_m(self.start, stops))
        stops, words = stops[connected], options.word[sensors, rank][first][connected]
        everywhere = Route(stops, np.eye(scene.shape[1], dtype=np.int64)[words])
        foci = [self.start, *rng.permutation(stops)[: 4 if several else 0]]
        starts: dict[bytes, Candidate] = {}
        for focus in foci:
            away_m = scene.roads.lengths_m(focus, stops) + 0.5 * scene.roads.lengths_m(self.start, stops)
            closest, count = np.argsort(away_m, kind="stable"), len(stops)
            for driving_share in (0.65, 0.35) if several else (0.6,):
                while True:
                    route = everywhere[closest[:count]]
                    route = route[self.ordered(route.stops, rng, afresh=True)]
                    if count <= 1 or self.budget.num_slots(self.drive_m(route.stops) / driving_share) >= count:
                        break
                    count = count * 3 // 4
                key = np.sort(route.stops).tobytes()
                starts[key] = starts.get(key) or self.refit(route, rng)
        return list(starts.values())

    def _cool(self, candidate: Candidate, rng: np.random.Generator) -> Candidate:
        best = candidate
        for heat in _HEATS:
            candidate = self._settle(self._step(candidate, heat, rng), rng)
            best = max(candidate, best, key=self._rank)
        return self._settle(best, rng)

    def _settle(self, best: Candidate, rng: np.random.Generator) -> Candidate:
        """Bring the durations into line with their own timing. Without this, successive steps overshoot in turn."""
        stride = 0.5
        for _ in range(_RETIMINGS if len(best.route.stops) and self._order_matters(best.outcome) else 0):
            retimed = self._retime(best, stride, rng)
            best, stride = (retimed, stride) if self._rank(retimed) > self._rank(best) else (best, stride / 2)
        return best

    def _step(self, candidate: Candidate, heat: float, rng: np.random.Generator, share: float = 1.0) -> Candidate:
        """Anneal with the timing held fixed, shorten the tour, and play the result.

        Where order matters, a shorter tour may spoil the timing that the durations were set for. The order with
        local mending alone is then played too, and so is the reverse.
        """
        if not len(self._targets) or self.budget.num_slots(self.drive_m(candidate.route.stops[:0])) < 1:
            return candidate
        (market, level), effort = self.market(candidate), share * self.job.scene.site.round.effort
        crowding = max(len(market.sensor) / len(self.open) / 50, 1) * (1 if self.is_small else 3)
        num_moves = int(effort * _MOVES_PER_SENSOR * max(len(self._targets), 12) / crowding) + 1
        draft = self._anneal(candidate, market, level, num_moves, heat, rng)
        stops = draft.order[1 : int(draft.totals[SIZE]) - 1]

        def played(order: Ints) -> Candidate:
            route = self.whole_slots(market, draft.level, order, draft.seconds[order] / self.budget.slot_s)
            return self.judge(route, draft.totals[PRICE])

        shortest = stops[self.ordered(stops, rng, kicks=int(2 * effort * len(stops)))]
        found = [played(shortest)]
        if self._order_matters(found[0].outcome):
            if not len(self.head.stops):
                found.append(self.judge(found[0].route[::-1], found[0].price))
            if not np.array_equal(mended := stops[self.ordered(stops, rng)], shortest):
                found.append(played(mended))
        return max(found, key=self._rank)

    def _retime(self, candidate: Candidate, stride: float, rng: np.random.Generator) -> Candidate:
        """Move the durations only part of the way to their best, since moving them also moves the timing."""
        (market, level), route = self.market(candidate), candidate.route
        draft = self._anneal(candidate, market, level, 0, 0.0, rng)
        slots = (1 - stride) * route.slots + stride * draft.seconds[route.stops] / self.budget.slot_s
        return self.judge(
            self.whole_slots(market, level + stride * (draft.level - level), route.stops, slots), draft.totals[PRICE]
        )

    def _anneal(
        self, candidate: Candidate, market: Market, level: Floats, num_moves: int, heat: float, rng: np.random.Generator
    ) -> Draft:
        job, route, budget, num_stops = self.job, candidate.route, self.budget, len(self.open)
        path, seconds = np.concatenate([[self.start], route.stops, [self.dock]]), route.slots * budget.slot_s
        drive_m, lowest = self.drive_m(route.stops), 1e-7 * max(job.batteries.weight.mean(), 1e-9) / job.deadline_s
        price = max(candidate.price or self._typical_rate(market, level, route), lowest)
        totals = np.array([len(path), drive_m, seconds.sum(), 0, price, lowest])
        current, trial = (new_draft(path, seconds, level, totals, num_stops) for _ in range(2))
        rules = Rules(job.scene.roads.places, job.scene.roads.detours(1 << 16), self.open, budget)
        changes = Changes(np.zeros(num_stops + 1, np.int64), np.zeros(num_stops, bool))
        heat_s = 0.15 * heat * min(drive_m / budget.speed_m_s, seconds.sum()) / (len(path) - 1)
        annealing.anneal(
            market, rules, job.options, current, trial, changes, self._targets, *annealing.scratch(), num_moves, heat_s,
            int(rng.integers(1 << 31)),
        )  # fmt: skip
        return current

    @cached_property
    def _targets(self) -> Ints:
        return np.flatnonzero(self.priorities.mine & (self.job.options.size > 0))

    def _order_matters(self, outcome: Outcome) -> bool:
        batteries = self.job.batteries
        unclipped_j = batteries.start_j + outcome.harvest_j - batteries.drain_w * self.job.deadline_s
        clipped = not np.allclose(unclipped_j, outcome.end_j, rtol=1e-6, atol=0)
        return clipped or self.job.scene.is_locked_fleet or bool(np.isfinite(outcome.low_at_s).any())

    @staticmethod
    def _typical_rate(market: Market, level: Floats, route: Route) -> float:
        beams = np.argwhere(route.slots)[:: max(len(route.stops) // 20, 1)]
        return float(np.mean([rate(market, level, route.stops[visit], word, 0.0, -1) for visit, word in beams] or [0]))
