"""A local search for few chargers that meet every need.

Whenever all needs are met, one charger is taken away. Each step then moves the charger that is least missed to where it
best helps some sensor that is short. Sensors that stay short weigh ever more, so the search cannot get stuck.
This is the row weighting of set covering (Gao, Yao, Weise and Li, 2015), for needs that several chargers may share.
"""

import math

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.parallel import checkpoint
from beamcharge.placing import programmes
from beamcharge.placing.candidates import Candidates
from beamcharge.placing.params import PLACING

_SHORT_COST = 0.1  # of being short at all, so that a last small gap still counts
_EXPOSURE_COST = 0.05  # of a whole limit; among places that do as well, the gentlest leaves room for others
_HOPELESS_WEIGHT = 1e6
_WEAKEST_POWER = 6.0  # a sum of such powers follows the least margin, and still cares for the next
_NEARLY_WORTH = 0.2  # of a sensor that is nearly met, where only whole ones count


class Cover:
    """Some candidates, each with the share of every need that it meets by its mix of words."""

    def __init__(self, candidates: Candidates, rng: np.random.Generator) -> None:
        self.members: list[int] = []
        self._candidates = candidates
        self._rng = rng
        num_sensors = candidates.shares.shape[2]
        self._given = np.zeros((0, num_sensors), np.float32)
        self._weight = np.ones(num_sensors, np.float32)
        best = candidates.shares[candidates.num_kept :].max(axis=1)
        self._near = candidates.num_kept + np.argsort(-best, axis=0, kind="stable")[: PLACING.num_near].T
        for kept in range(candidates.num_kept):
            self._add_best_of(np.array([kept]), is_forced=True)

    @property
    def met(self) -> Floats:
        """The share of each need [sensor] that is met."""
        return self._given.sum(axis=0)

    def smallest(self, least: int, effort: float) -> list[int]:
        """Return the smallest cover found, or the best attempt if exposure limits allow none. Stop at `least`."""
        if not self.grow():
            return self.members
        best = self._state()
        num_stale = 0
        last_added = -1
        for _ in range(round(effort * PLACING.most_steps)):
            checkpoint()
            if self.met.min(initial=1) >= 1:
                best = self._state()
                num_stale = 0
                if len(self.members) <= max(least, self._candidates.num_kept):
                    break
                self._remove(self._least_missed(-1))
                continue
            num_stale += 1
            patience = max(PLACING.patience, PLACING.patience_a_charger * len(self.members))
            if num_stale > effort * patience or len(self.members) == self._candidates.num_kept:
                break
            last_added = self._move(last_added)
        self.members, self._given = best
        return self.members.copy()

    def with_one_fewer(self, worth: Floats, num_steps: int) -> list[int]:
        """Take one charger away, and move the rest so that the sensors that are met are worth most."""

        def value(met: Floats) -> Floats:
            return ((met >= 1) + _NEARLY_WORTH * np.minimum(met, 1) ** 4) @ worth

        first = self._candidates.num_kept
        self._remove(first + int(value(self.met - self._given[first:]).argmax()))
        for _ in range(num_steps if len(self.members) > first else 0):
            checkpoint()
            before, value_before = self._state(), value(self.met)
            self._remove(int(self._rng.integers(first, len(self.members))))
            is_short = self.met < 1
            if not is_short.any():
                self.members, self._given = before
                break
            # A few of the short sensors are aimed at, which gives an array's mix something to settle on.
            self._weight = (worth * is_short * self._rng.random(len(worth)) ** 4).astype(np.float32)
            tried = self._lawful(self._tried_for(int(self._rng.choice(np.flatnonzero(is_short)))))
            if len(tried):
                mixes = self._mixes(tried)
                choice = int(value(self.met + mixes).argmax())
                self._add(int(tried[choice]), mixes[choice])
            if not len(tried) or value(self.met) < value_before:
                self.members, self._given = before
        return self.members.copy()

    def _state(self) -> tuple[list[int], Floats]:
        return self.members.copy(), self._given.copy()

    def grow(self) -> bool:
        """Add chargers for the neediest sensor until nothing lawful helps, and return whether all are met."""
        is_open = np.ones(len(self._weight), bool)
        while (short := np.flatnonzero(is_open & (self.met < 1))).size:
            checkpoint()
            sensor = short[self.met[short].argmin()]
            before = self.met[sensor]
            self._weight[sensor] *= 2
            near = self._near[sensor]
            is_added = self._add_best_of(near[self._candidates.shares[near, :, sensor].max(axis=1) > 0])
            is_open[sensor] = is_added and (self.met[sensor] > before or self._weight[sensor] < _HOPELESS_WEIGHT)
        self._weight[:] = 1
        return bool(self.met.min(initial=1) >= 1)

    def _move(self, last_added: int) -> int:
        """Make one step, and return the candidate that it added."""
        first = self._candidates.num_kept
        if first and self._candidates.shares.shape[1] > 1:  # an array that must stay may still change its mix
            kept = int(self._rng.integers(first))
            self._given[kept] = 0
            self._given[kept] = self._mixes(np.array([kept]))[0]
        before = self._state()
        removed = self._remove(self._least_missed(last_added))
        short = np.flatnonzero(self.met < 1)
        tried = self._tried_for(int(self._rng.choice(short))) if len(short) else np.zeros(0, np.int64)
        if len(short) and not self._add_best_of(tried[tried != removed]):
            self.members, self._given = before
        self._weight += self.met < 1
        return self.members[-1] if self.members else -1

    def _tried_for(self, sensor: int) -> Ints:
        near = self._near[sensor]
        count = PLACING.num_tried if self._candidates.shares.shape[1] > 1 else 3 * PLACING.num_tried
        return near if len(near) <= count else self._rng.choice(near, count, replace=False)

    def _shortfall(self, met: Floats) -> Floats:
        return (np.maximum(1 - met, 0) + _SHORT_COST * (met < 1).astype(np.float32)) @ self._weight

    def _least_missed(self, spared: int) -> int:
        first = self._candidates.num_kept
        shortfall = self._shortfall(self.met - self._given[first:])
        shortfall[np.array(self.members[first:]) == spared] = np.inf
        return first + int(shortfall.argmin())

    def _lawful(self, tried: Ints) -> Ints:
        tried = tried[~np.isin(tried, self.members)]
        exposure = self._candidates.exposure
        if not exposure.shape[1]:
            return tried
        room = np.maximum(1 - exposure[self.members].sum(axis=0), 0)
        return tried[(exposure[tried] <= room).all(axis=1)]

    def _mixes(self, tried: Ints) -> Floats:
        """Return what each candidate would meet [candidate, sensor], giving each slice of its time the best word."""
        shares = self._candidates.shares[tried]
        if shares.shape[1] == 1:
            return shares[:, 0]
        shares = shares / PLACING.num_slices
        mixes = np.zeros((len(tried), shares.shape[2]), np.float32)
        met = self.met
        for _ in range(PLACING.num_slices):
            mixes += shares[np.arange(len(tried)), self._shortfall((met + mixes)[:, None] + shares).argmin(axis=1)]
        return mixes

    def _add_best_of(self, tried: Ints, is_forced: bool = False) -> bool:
        tried = tried if is_forced else self._lawful(tried)
        if not len(tried):
            return False
        mixes = self._mixes(tried)
        exposure = self._candidates.exposure[tried].max(axis=1, initial=0)
        choice = int((self._shortfall(self.met + mixes) + _EXPOSURE_COST * exposure).argmin())
        self._add(int(tried[choice]), mixes[choice])
        return True

    def _add(self, candidate: int, mix: Floats) -> None:
        self.members.append(candidate)
        self._given = np.vstack([self._given, mix])

    def _remove(self, position: int) -> int:
        self._given = np.delete(self._given, position, axis=0)
        return self.members.pop(position)

    def restart_from(self, members: list[int], given: Floats) -> None:
        """Take up another cover, whose members meet these shares [member, sensor]. The kept ones come first."""
        self.members = members.copy()
        self._given = given.astype(np.float32)


def servable(everything: Candidates, is_served: Bools, rng: np.random.Generator) -> Bools:
    """Return those of the sensors in reach that can all be kept up at once.

    Where they cannot, those are given up first who would take most of an exposure limit, and else the shortest.
    """
    is_served = is_served.copy()
    free = slice(everything.num_kept, None)
    exposure = everything.exposure[free].max(axis=1, initial=0)[:, None]
    shares = np.clip(everything.shares[free].max(axis=1), 1e-9, 1)
    cost = (exposure / shares).min(axis=0, initial=np.inf)
    while True:
        candidates = everything.for_sensors(is_served)
        cover = Cover(candidates, rng)
        if cover.grow() or (programmes.is_small(candidates) and programmes.exact_cover(candidates)[0] is not None):
            return is_served
        met = programmes.shared_out(candidates.shares[cover.members]).sum(axis=0)
        if met.min() >= 1:
            return is_served
        served = np.flatnonzero(is_served)
        num_given_up = math.ceil(PLACING.given_up_share * np.count_nonzero(met < 1))
        is_served[served[np.lexsort((met, -cost[served]))[:num_given_up]]] = False


def evened_out(candidates: Candidates, shares: Floats, members: list[int]) -> list[int]:
    """Move each new charger with one beam to where the weakest sensors have most to spare. No need is left short.

    The search takes any place that will do. `shares` [candidate, sensor] here are not capped at one.
    """
    members = members.copy()
    xy = candidates.poses[:, :2]
    first = candidates.num_kept
    for position in [*range(first, len(members))] * PLACING.evening_passes:
        checkpoint()
        others = members[:position] + members[position + 1 :]
        distance_m = np.hypot(*(xy[first:] - xy[members[position]]).T)
        tried = first + np.argsort(distance_m, kind="stable")[: PLACING.num_evened]
        room = np.maximum(1 - candidates.exposure[others].sum(axis=0), 0)
        tried = tried[~np.isin(tried, others) & (candidates.exposure[tried] <= room).all(axis=1)]
        met = shares[others].sum(axis=0, dtype=float) + shares[tried]
        is_cover = met.min(axis=1, initial=1) >= 1
        if is_cover.any():
            members[position] = int(tried[is_cover][(met[is_cover] ** -_WEAKEST_POWER).sum(axis=1).argmin()])
    return members
