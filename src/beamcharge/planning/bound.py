"""The paper's continuous-time upper bound, by column generation.

For any prices >= 0 on the sensors' energy, no schedule beats

    sum over sensors of max over y (utility(y) - price * y)  +  time * max over policies (price . power).

That sum is what is reported, so the bound is true however early the search for good prices stops.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import kernel
from beamcharge.planning.interior_point import solve_shares
from beamcharge.planning.utility import Curve, sampling_error, slope, worth, worth_and_slope
from beamcharge.radio.channel import Links

_MOST_DENSE_SENSORS = 400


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


def relaxation_bound(
    power: Floats, links: Links, level: Floats, capacity: Floats, weight: Floats, curve: Curve, time: float, *,
    tolerance: float = 2e-5, max_iterations: int = 60, beyond: Callable[[Floats], tuple[Floats, float]] | None = None,
) -> Bound:  # fmt: skip
    """Bound the gain from `time` spent on the table `power` [code_word, link], from the uncharged levels `level`.

    `beyond(prices)` accounts for what a cut table leaves out: it returns the most that the missing links add to
    price . power at each stop, and the most that a missing stop could score.
    """
    num_stops, reach = len(links.first) - 1, time / capacity
    if time <= 0 or not (weight * (level < 1)).any():
        return Bound(0.0, 0.0, np.zeros(len(level)))
    start = weight @ worth_and_slope(curve, level)[0]
    price = weight * (level < 1) * (worth_and_slope(curve, np.minimum(level + 0.05, (1 + level) / 2))[1] + 1e-30)
    best, best_price, achieved, accuracy = np.inf, price, 0.0, 1e-2
    policies, bar = np.zeros(0, np.int64), 0.0
    for iteration in range(max_iterations + 1):
        scores, leads = score_policies(power, links, price * reach)
        if iteration == 0 and not scores.any() and beyond is None:  # no policy reaches a sensor that wants energy
            return Bound(0.0, 0.0, np.zeros(len(level)))
        dual = _surplus(curve, level, weight, price) + scores.max()
        if dual < best:
            best, best_price = dual, price
        if best - achieved <= tolerance * best + 1e-12 or iteration == max_iterations:
            break
        fresh = np.setdiff1d(
            _leaders(scores, leads, len(level), bar, 3 if len(level) <= _MOST_DENSE_SENSORS else 2), policies
        )
        if not len(fresh) and accuracy <= tolerance / 4:
            break
        policies = np.concatenate([policies, fresh])
        accuracy = max(min(accuracy, 0.02 * (best - achieved) / best) if len(fresh) else 0, tolerance / 4)
        supply = _supply(power, links, policies % num_stops, policies // num_stops, reach)
        shares, price = solve_shares(supply, level, weight, curve, accuracy)
        achieved = max(achieved, weight @ worth_and_slope(curve, level + supply.T @ shares)[0] - start)
        earned = supply @ price
        bar, policies = earned.max(), policies[(earned >= 0.9 * earned.max()) | (shares > 1e-2 / len(shares))]
    if beyond is not None:
        extra, elsewhere = beyond(best_price * reach)
        scores = score_policies(power, links, best_price * reach)[0].max(axis=0) + extra
        best = _surplus(curve, level, weight, best_price) + max(scores.max(), elsewhere)
    all_full = _surplus(curve, level, weight, 0 * price)
    if all_full < best:
        best, best_price = all_full, 0 * price
    return Bound(float(best + sampling_error(curve) * weight.sum()), float(min(achieved, best)), best_price / capacity)


def score_policies(power: Floats, links: Links, price: Floats) -> tuple[Floats, Ints]:
    """Return price . power [code_word, stop], and for each stop the sensor that its best word serves most."""
    scores, leads = np.empty((len(power), len(links.first) - 1)), np.zeros(len(links.first) - 1, np.int64)
    _score_policies(power, links.first, links.sensor, price, scores, leads)
    return scores, leads


def _leaders(scores: Floats, leads: Ints, num_sensors: int, bar: float, most: int) -> Ints:
    """Return the few best policies above `bar` for each sensor: the optimum has about one policy a sensor."""
    top = scores.max(axis=0)
    stops = np.flatnonzero(top > bar)
    chosen = []
    for _ in range(most):
        highest, leader = np.zeros(num_sensors), np.full(num_sensors, -1)
        np.maximum.at(highest, leads[stops], top[stops])
        leading = top[stops] == highest[leads[stops]]
        leader[leads[stops[leading]]] = stops[leading]
        chosen.append(leader[leader >= 0])
        stops = stops[~leading]
    stops = np.concatenate(chosen) if bar or len(chosen[0]) else np.zeros(1, np.int64)
    return scores[:, stops].argmax(axis=0) * len(top) + stops


def _supply(power: Floats, links: Links, stops: Ints, words: Ints, reach: Floats) -> Any:
    link, row = links.of_stops(stops)
    sensor, shape = links.sensor[link], (len(stops), len(reach))
    values = power[words[row], link] * reach[sensor]
    if len(reach) > _MOST_DENSE_SENSORS and len(link) < 0.05 * shape[0] * shape[1]:
        from scipy.sparse import csr_array

        return csr_array((values, (row, sensor)), shape=shape)
    dense = np.zeros(shape)
    dense[row, sensor] = values
    return dense


@kernel
def _score_policies(power: Floats, first: Ints, linked: Ints, price: Floats, scores: Floats, leads: Ints) -> None:
    for stop in range(len(leads)):
        sensors, best_word = linked[first[stop] : first[stop + 1]], 0
        for word in range(len(power)):
            row, total = power[word, first[stop] : first[stop + 1]], 0.0
            if len(row) == len(price):
                for k in range(len(row)):
                    total += price[k] * row[k]
            else:
                for k in range(len(row)):
                    total += price[sensors[k]] * row[k]
            scores[word, stop] = total
            if total > scores[best_word, stop]:
                best_word = word
        row, most = power[best_word, first[stop] : first[stop + 1]], 0.0
        for k in range(len(row)):
            if price[sensors[k]] * row[k] > most:
                most, leads[stop] = price[sensors[k]] * row[k], sensors[k]


@kernel
def _surplus(curve: Curve, level: Floats, weight: Floats, price: Floats) -> float:
    """Return the sum over sensors of the most by which the utility gained can exceed its cost, never understated."""
    total = 0.0
    for i in range(len(level)):
        low, high = level[i], 1.0
        for _ in range(50):
            middle = (low + high) / 2
            if weight[i] * slope(curve, middle) > price[i]:
                low = middle
            else:
                high = middle
        total += weight[i] * (worth(curve, high) - worth(curve, level[i])) - price[i] * (low - level[i])
    return total
