"""The paper's continuous-time upper bound (its problem P1), by column generation.

For any prices >= 0 on the sensors' energy, no schedule beats

    sum over sensors of max over y (utility(y) - price * y)  +  time * max over policies (price . power).

That sum is what is reported, so the bound is true however early the search for good prices stops. Prices come from
solving the problem on a few policies. The policies that score best at those prices are then added, and so on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.bounds.interior_point import solve_shares
from beamcharge.checked import Params, Positive, PositiveCount, Share
from beamcharge.compiled import kernel
from beamcharge.parallel import checkpoint
from beamcharge.radio.links import Links
from beamcharge.rounds.utility import UtilityCurve, sampling_error, slope, worth, worth_and_slope, worths_of

Beyond = Callable[[Floats], tuple[Floats, float]]
"""Given prices, returns the most that missing links add to each stop's score, and the most that a missing stop
scores.
"""

_NUM_BISECTIONS = 50


class BoundParams(Params):
    """These decide how soon the bound becomes tight, never whether it is true."""

    first_rise: Share = 0.05
    """The first prices are the slopes this far above each level, since an empty battery has no finite slope."""
    first_accuracy: Positive = 1e-2
    """The first few policies are far from the best, so a rough solution for them will do."""
    accuracy_per_gap: Share = 0.02
    """The few policies are solved only to this share of the gap that is left, as they will soon change."""
    most_dense_sensors: PositiveCount = 400
    """With more, fewer policies are added at a time, and sparse matrices are used where they are sparse enough."""
    most_density: Share = 0.05
    """With more entries than this share, a sparse factorisation fills in and is no quicker."""
    kept_score: Share = 0.9
    """A policy that scores this share of the best one's score stays, since it may soon be needed again."""
    kept_share: Share = 0.01
    """So does one that gets this share of an even split of the time. Dropping the rest keeps the problem small."""


_PARAMS = BoundParams()


@dataclass(frozen=True)
class Bound:
    """An upper bound on the utility gain.

    Attributes:
        value: the bound.
        achieved: the utility of the best continuous-time schedule found; the exact optimum lies between the two.
        prices: the certificate [sensor], in utility per unit of energy.
    """

    value: float
    achieved: float
    prices: Floats


@dataclass(frozen=True)
class Relaxation:
    """Sharing out `time` freely among the policies of a table.

    Attributes:
        power: [code_word, link]. A policy is numbered code_word * stops + stop.
        level: each battery's level [sensor] if it is not charged.
        capacity: [sensor], in the unit of power times time.
        weight: the factor [sensor] on each utility.
    """

    power: Floats
    links: Links
    level: Floats
    capacity: Floats
    weight: Floats
    curve: UtilityCurve
    time: float

    def bound(
        self,
        *,
        tolerance: float = 2e-5,
        max_iterations: int = 60,
        beyond: Beyond | None = None,
        is_out_of_time: Callable[[], bool] = lambda: False,
    ) -> Bound:
        """Return the bound, within `tolerance` of the optimum unless it is stopped first."""
        nothing = Bound(0.0, 0.0, np.zeros(len(self.level)))
        wanting = self.weight * (self.level < 1)
        if self.time <= 0 or not wanting.any():
            return nothing
        a_little_fuller = np.minimum(self.level + _PARAMS.first_rise, (1 + self.level) / 2)
        price = wanting * (worth_and_slope(self.curve, a_little_fuller)[1] + 1e-30)
        scores, leads = self._scores(price)
        if not scores.any() and beyond is None:
            return nothing

        best = self._surplus(price) + scores.max()
        best_price = price
        achieved = 0.0
        accuracy = _PARAMS.first_accuracy
        policies = np.zeros(0, np.int64)
        bar = 0.0
        for _ in range(max_iterations):
            checkpoint()
            if best - achieved <= tolerance * best + 1e-12 or is_out_of_time():
                break
            fresh = np.setdiff1d(self._leaders(scores, leads, bar), policies)
            if not len(fresh) and accuracy <= tolerance / 4:
                break
            wanted = _PARAMS.accuracy_per_gap * (best - achieved) / best if len(fresh) else 0
            accuracy = max(min(accuracy, wanted), tolerance / 4)
            policies = np.concatenate([policies, fresh])
            supply = self._supply(policies)
            shares, price = solve_shares(supply, self.level, self.weight, self.curve, accuracy)
            achieved = max(achieved, self._gain(supply.T @ shares))

            earned = supply @ price
            bar = earned.max()
            policies = policies[(earned >= _PARAMS.kept_score * bar) | (shares > _PARAMS.kept_share / len(shares))]
            scores, leads = self._scores(price)
            dual = self._surplus(price) + scores.max()
            if dual < best:
                best = dual
                best_price = price
        return self._certified(best, best_price, achieved, beyond)

    def _certified(self, value: float, price: Floats, achieved: float, beyond: Beyond | None) -> Bound:
        if beyond is not None:
            extra, elsewhere = beyond(price * self._reach)
            by_stop = self._scores(price)[0].max(axis=0) + extra
            value = self._surplus(price) + max(by_stop.max(), elsewhere)
        all_full = self._surplus(np.zeros_like(price))
        if all_full < value:
            value = all_full
            price = np.zeros_like(price)
        true_value = value + sampling_error(self.curve) * self.weight.sum()
        return Bound(float(true_value), float(min(achieved, value)), price / self.capacity)

    @property
    def _reach(self) -> Floats:
        """The rise in each level from one unit of power, all the time. Prices here are per unit of level."""
        return self.time / self.capacity

    def _scores(self, price: Floats) -> tuple[Floats, Ints]:
        return score_policies(self.power, self.links, price * self._reach)

    def _surplus(self, price: Floats) -> float:
        return _surplus(self.curve, self.level, self.weight, price)

    def _gain(self, rise: Floats) -> float:
        return float(self.weight @ (worths_of(self.curve, self.level + rise) - worths_of(self.curve, self.level)))

    def _leaders(self, scores: Floats, leads: Ints, bar: float) -> Ints:
        """Return the few best policies above `bar` for each sensor: the optimum has about one policy a sensor."""
        num_sensors = len(self.level)
        top = scores.max(axis=0)
        stops = np.flatnonzero(top > bar)
        chosen = [np.zeros(1 if not bar and not len(stops) else 0, np.int64)]
        for _ in range(3 if num_sensors <= _PARAMS.most_dense_sensors else 2):
            highest = np.zeros(num_sensors)
            np.maximum.at(highest, leads[stops], top[stops])
            is_leading = top[stops] == highest[leads[stops]]
            leader = np.full(num_sensors, -1)
            leader[leads[stops[is_leading]]] = stops[is_leading]
            chosen.append(leader[leader >= 0])
            stops = stops[~is_leading]
        stops = np.concatenate(chosen)
        return scores[:, stops].argmax(axis=0) * len(top) + stops

    def _supply(self, policies: Ints) -> Any:
        """Return the rise in level [policy, sensor] if a policy had all the time, as a dense or sparse matrix."""
        words, stops = np.divmod(policies, self.links.num_stops)
        link, row = self.links.of_stops(stops)
        sensor = self.links.sensor[link]
        rises = self.power[words[row], link] * self._reach[sensor]
        shape = (len(stops), len(self.level))
        if shape[1] > _PARAMS.most_dense_sensors and len(link) < _PARAMS.most_density * shape[0] * shape[1]:
            from scipy.sparse import csr_array

            return csr_array((rises, (row, sensor)), shape=shape)
        dense = np.zeros(shape)
        dense[row, sensor] = rises
        return dense


def score_policies(power: Floats, links: Links, price: Floats) -> tuple[Floats, Ints]:
    """Return price . power [code_word, stop], and for each stop the sensor that its best word serves most."""
    scores = np.empty((len(power), links.num_stops))
    leads = np.zeros(links.num_stops, np.int64)
    _score_policies(power, links, np.asarray(price, float), scores, leads)
    return scores, leads


@kernel
def _score_policies(power: Floats, links: Links, price: Floats, scores: Floats, leads: Ints) -> None:
    for stop in range(len(leads)):
        first = links.first[stop]
        end = links.first[stop + 1]
        sensors = links.sensor[first:end]
        best_word = 0
        for word in range(len(power)):
            row = power[word, first:end]
            total = 0.0
            if len(row) == len(price):  # all sensors in order, which vectorises
                for k in range(len(row)):
                    total += price[k] * row[k]
            else:
                for k in range(len(row)):
                    total += price[sensors[k]] * row[k]
            scores[word, stop] = total
            if total > scores[best_word, stop]:
                best_word = word
        row = power[best_word, first:end]
        most = 0.0
        for k in range(len(row)):
            if price[sensors[k]] * row[k] > most:
                most = price[sensors[k]] * row[k]
                leads[stop] = sensors[k]


@kernel
def _surplus(curve: UtilityCurve, level: Floats, weight: Floats, price: Floats) -> float:
    """Return the sum over sensors of the most by which the utility gained can exceed its cost, never understated."""
    total = 0.0
    for i in range(len(level)):
        low = level[i]
        high = 1.0
        for _ in range(_NUM_BISECTIONS):
            middle = (low + high) / 2
            if weight[i] * slope(curve, middle) > price[i]:
                low = middle
            else:
                high = middle
        total += weight[i] * (worth(curve, high) - worth(curve, level[i])) - price[i] * (low - level[i])
    return total
