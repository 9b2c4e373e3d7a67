"""What sensors need in order to survive a round, and a fixed first part of the route that gives it to them in time."""

from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.planning.router import Candidate, Router
from beamcharge.planning.schedule import Route

NEXT_ROUND = 0.3  # where time allows, a sensor is left with enough for this much of another round
MARGIN = 1e-3  # of the round, kept in hand at every deadline


@dataclass(frozen=True)
class Needs:
    """What it takes to hold the sensors above `level`, given the outcome if this charger stays `alone` at home."""

    router: Router
    alone: Candidate
    level: float
    savable: Bools
    in_hand: float = NEXT_ROUND

    def falls_at_s(self, candidate: Candidate) -> Floats:
        return candidate.outcome.low_at_s if self.level else candidate.outcome.empty_at_s

    @property
    def at_risk(self) -> Bools:
        return self.savable & np.isfinite(self.falls_at_s(self.alone))

    def unmet(self, candidate: Candidate) -> Bools:
        """Return who fails, or is left empty for long before being revived."""
        job = self.router.job
        late = candidate.outcome.downtime_s > 0.1 * job.deadline_s
        return self.savable & (job.failing(candidate.outcome, self.level) | late)

    def energy_j(self, until_s: float) -> Floats:
        """Return the energy that holds each sensor up until a time."""
        batteries = self.router.job.batteries
        shortfall_j = np.maximum(self.level * batteries.capacity_j - batteries.start_j, 0)
        return shortfall_j + batteries.drain_w * np.maximum(until_s - self.falls_at_s(self.alone), 0)

    def levels(self) -> Floats:
        """Return the level to end above, with drain for part of another round in hand."""
        job = self.router.job
        return self.savable * (
            self.level + self.in_hand * job.batteries.drain_w * job.deadline_s / job.batteries.capacity_j
        )

    def affordable(self, margin: float) -> bool:
        """Return whether the round could hold all the charging that is needed, helped by what spills over."""
        job, at_risk = self.router.job, self.at_risk
        stops, words = job.options.stop[at_risk, 0], job.options.word[at_risk, 0]
        link, beam = job.scene.links.of_stops(stops)
        useful_w = np.bincount(
            beam, job.forecast.harvest_w[words[beam], link] * at_risk[job.scene.links.sensor[link]], len(stops)
        )
        needed_s = (self.energy_j((1 + margin) * job.deadline_s)[at_risk] / np.maximum(useful_w, 1e-30)).sum()
        return bool(needed_s <= self.router.budget.num_slots(0) * self.router.budget.slot_s)


def urgent_head(needs: Needs, urgent: Bools, rng: np.random.Generator) -> Route:
    """Try several ways to order the urgent visits; keep the one that saves most, and then ends soonest.

    A sensor gets all it needs in one visit, or in two laps: first just enough to last until the second.
    """
    job, sensors = needs.router.job, np.flatnonzero(urgent)
    end_s, falls_s = job.deadline_s * (1 + MARGIN), needs.falls_at_s(needs.alone)
    due_s = np.where(falls_s > 0, falls_s, needs.alone.outcome.empty_at_s)
    due_s = np.where(due_s > 0, np.minimum(due_s, job.deadline_s) * (1 - MARGIN), job.deadline_s)
    total_j = needs.energy_j(job.deadline_s * (1 + needs.in_hand))
    orders = [np.argsort(total_j[sensors] / job.options.power_w[sensors, 0], kind="stable")]
    laps = [end_s]
    if len(sensors) <= 150:
        orders += [
            np.argsort(due_s[sensors], kind="stable"),
            *(rng.permutation(len(sensors)) for _ in range(12 // len(sensors) if len(sensors) else 0)),
        ]
    if needs.affordable(MARGIN):
        laps += [share * job.deadline_s for share in (0.6, 0.3, 0.12)]
    best, best_rank = _Visits(needs.router), (0, 0.0)
    for lap_s in laps:
        first_j = needs.energy_j(lap_s * (1 + 10 * MARGIN)) if lap_s < end_s else total_j
        for order in orders:
            visits, held = _Visits(needs.router).serving(sensors[order], due_s, first_j, lap_s)
            visits, held = visits.serving(held, np.maximum(lap_s, due_s), total_j - first_j, end_s)
            saved = len(held)
            if (saved, -visits.end_s) > best_rank:
                best, best_rank = visits, (saved, -visits.end_s)
        if best_rank[0] == len(sensors):
            break
    return best.route()


class _Visits:
    """Beams in order, each with a time by which it must start."""

    def __init__(self, router: Router, beams: Ints | None = None, due_s: Floats | None = None) -> None:
        self.router, scene, budget = router, router.job.scene, router.budget
        self.beams = np.zeros((3, 0), np.int64) if beams is None else beams  # [(stop, code word, slots), beam]
        self.due_s = np.zeros(0) if due_s is None else due_s
        self.path = np.concatenate([[router.dock], self.beams[0], [router.dock]])
        self.legs_m = scene.roads.lengths_m(self.path[:-1], self.path[1:])
        playing_s = self.beams[2] * budget.slot_s
        exit_s = scene.dock_exit_m(router.charger) / budget.speed_m_s
        self.leaves_s = exit_s + np.append(0, np.cumsum(self.legs_m[:-1] / budget.speed_m_s + playing_s))
        self.end_s = float(self.leaves_s[-1])
        slack_s = np.append(self.due_s - (self.leaves_s[1:] - playing_s), np.inf)
        self.slack_s = np.minimum.accumulate(slack_s[::-1])[::-1]

    def serving(self, sensors: Ints, due_s: Floats, energy_j: Floats, until_s: float) -> tuple["_Visits", Ints]:
        """Return the visits with as many of these sensors added, in turn, as fit; and which those are."""
        visits, served = self, []
        for i in sensors:
            more = visits.adding(i, due_s[i], energy_j[i], until_s)
            if more is not None:
                visits = more
                served.append(i)
        return visits, np.array(served, np.int64)

    def adding(self, sensor: int, due_s: float, energy_j: float, until_s: float) -> "_Visits | None":
        """Return the visits with the cheapest lawful beam for a sensor inserted, or None if there is none."""
        if energy_j <= 0:
            return self
        job, budget, roads = self.router.job, self.router.budget, self.router.job.scene.roads
        stop, word, power_w = (column[sensor] for column in job.options[:3])
        drain_w, capacity_j = job.batteries.drain_w[sensor], job.batteries.capacity_j[sensor]
        ranks = np.flatnonzero(self.router.open[stop] & (power_w > drain_w))
        if not len(ranks):
            return None
        ranks = ranks[np.argsort(-power_w[ranks], kind="stable")]
        nearest = ranks[np.argmin(np.hypot(*(roads.places[stop[ranks]] - roads.places[self.router.dock]).T))]
        for rank in dict.fromkeys([ranks[0], *ranks[~np.isin(stop[ranks], self.beams[0])][:1], nearest]):
            slots = int(energy_j / power_w[rank] / budget.slot_s) + 1
            to_m = roads.lengths_m(stop[rank], self.path)
            extra_m = to_m[:-1] + to_m[1:] - self.legs_m
            if not np.isfinite(extra_m).all():
                continue
            arrives_s = self.leaves_s + to_m[:-1] / budget.speed_m_s
            lawful = (arrives_s <= due_s) & (extra_m / budget.speed_m_s + slots * budget.slot_s <= self.slack_s)
            lawful &= drain_w * (min(until_s, job.deadline_s) - arrives_s - slots * budget.slot_s) <= capacity_j
            if stop[rank] in self.beams[0]:
                lawful &= (self.path[:-1] == stop[rank]) & (self.path[1:] != stop[rank])
            else:
                lawful &= (self.path[:-1] != self.path[1:]) | (len(self.path) == 2)
            at = int(np.argmin(np.where(lawful, extra_m, np.inf)))
            if lawful[at] and budget.num_slots(self.legs_m.sum() + extra_m[at]) >= self.beams[2].sum() + slots:
                beams = np.insert(self.beams, at, [stop[rank], word[rank], slots], axis=1)
                return _Visits(self.router, beams, np.insert(self.due_s, at, due_s))
        return None

    def route(self) -> Route:
        """Return the beams as a route, in this order."""
        slots = np.zeros((self.beams.shape[1], self.router.job.scene.shape[1]), np.int64)
        slots[np.arange(len(slots)), self.beams[1]] = self.beams[2]
        return Route(self.beams[0], slots)
