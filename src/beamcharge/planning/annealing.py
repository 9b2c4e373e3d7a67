"""Choosing stops, beams and tour together: take a few stops out, put the best ones in, keep it if it pays.

Time has a price, at which the round just fills its budget. A stop pays if its beams earn more than that price for
their own time and for its detour. This makes each move local, so its cost does not grow with the site.
"""

# ruff: noqa: NPY002  (np.random in a kernel is Numba's own generator, one for each thread)

import math

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import kernel
from beamcharge.planning.draft import (
    CHARGE,
    DRIVE,
    LOWEST_PRICE,
    PRICE,
    SIZE,
    VALUE,
    Changes,
    Draft,
    Rules,
    copy_changes,
    detour_m,
    drop_resting,
    insert,
    overrun,
    rebalance,
    remove,
    retune,
    set_beam,
)  # fmt: skip
from beamcharge.planning.dwell import Market, best_duration, gain, lead_sensor
from beamcharge.planning.options import Options
from beamcharge.planning.schedule import charging_s
from beamcharge.site.paths import straight_m

_WINDOW = 60  # positions either side of a move's centre that it may touch
_NUM_EDGES = 3
_NUM_SAMPLES = 24
_MOST_TARGETS = 8


@kernel
def _score(rules: Rules, draft: Draft) -> float:
    """Return the value that a draft will have once it fits the budget, to second order."""
    if charging_s(rules.budget, draft.totals[DRIVE]) < (rules.budget.slot_s if draft.totals[SIZE] > 2 else 0.0):
        return -math.inf
    over = max(overrun(rules.budget, draft), -1.0) if draft.totals[SIZE] > 2 else 0.0
    return draft.totals[VALUE] - draft.totals[PRICE] * charging_s(rules.budget, 0.0) * (over + over * over / 4)


@kernel
def _nearest(rules: Rules, draft: Draft, place: int, first: int, last: int) -> int:
    """Return the position from `first` to `last` whose stop is nearest to a place, or 0 if there is none."""
    places, best, nearest = rules.places, 0, math.inf
    x, y = places[place, 0], places[place, 1]
    for at in range(max(first, 1), min(last, int(draft.totals[SIZE]) - 2) + 1):
        apart = (places[draft.order[at], 0] - x) ** 2 + (places[draft.order[at], 1] - y) ** 2
        if apart < nearest:
            best, nearest = at, apart
    return best


@kernel
def _near_edges(rules: Rules, draft: Draft, place: int, centre: int, edges: Ints, costs: Floats) -> None:
    """Find the few legs (by the position of their end) from which a place is the least detour."""
    edges[:] = 0
    costs[:] = math.inf
    order = draft.order
    for at in range(max(centre - _WINDOW, 1), min(centre + _WINDOW, int(draft.totals[SIZE]) - 1) + 1):
        cost = straight_m(rules.places, order[at - 1], place) + straight_m(rules.places, place, order[at])
        cost -= straight_m(rules.places, order[at - 1], order[at])
        worst = costs.argmax()
        if cost < costs[worst]:
            edges[worst], costs[worst] = at, cost


@kernel
def _serve(
    market: Market, rules: Rules, options: Options, draft: Draft, changes: Changes, target: int, centre: int,
    forced: bool, edges: Ints, costs: Floats,
) -> int:  # fmt: skip
    """Add the best of a sample of the target's options if it pays, or if `forced`. Return its stop, or -1."""
    budget, count, price = rules.budget, options.size[target], draft.totals[PRICE]
    if count == 0:
        return -1
    most_s, usual_s = (
        max(charging_s(budget, 0.0), budget.slot_s),
        max(draft.totals[CHARGE], budget.slot_s) / draft.totals[SIZE],
    )
    top, top_word = options.stop[target, 0], options.word[target, 0]
    wanted_s = best_duration(market, draft.level, top, top_word, 0.0, usual_s, price, budget.slot_s, most_s)
    if wanted_s == 0:
        wanted_s = max(usual_s * np.random.random(), budget.slot_s)
    same_energy = np.random.random() < 0.5
    _near_edges(rules, draft, top, centre, edges, costs)
    best, best_rank, best_at, best_m, best_s = -math.inf, -1, 0, 0.0, 0.0
    for sample in range(min(_NUM_SAMPLES, count)):
        rank = sample if count <= _NUM_SAMPLES else int(count * ((sample + np.random.random()) / _NUM_SAMPLES) ** 2.5)
        stop = options.stop[target, rank]
        if not rules.open[stop] or rank == best_rank:
            continue
        extra_m, at = math.inf, 0
        for edge in edges:
            if edge > 0:
                cost_m = detour_m(rules, draft.order[edge - 1], stop, draft.order[edge])
                if cost_m < extra_m:
                    extra_m, at = cost_m, edge
        left_s = charging_s(budget, draft.totals[DRIVE] + extra_m)
        if left_s < budget.slot_s:
            continue
        seconds = min(
            wanted_s * (options.power_w[target, 0] / options.power_w[target, rank] if same_energy else 1.0), left_s
        )
        profit = gain(market, draft.level, stop, options.word[target, rank], seconds) - price * (seconds - left_s)
        if profit > best:
            best, best_rank, best_at, best_m, best_s = profit, rank, at, extra_m, seconds
    if best_rank < 0:
        return -1
    stop, word, visited = options.stop[target, best_rank], options.word[target, best_rank], False
    for other in range(draft.seconds.shape[1]):
        visited |= draft.seconds[stop, other] > 0
    now_s, left_s = draft.seconds[stop, word], charging_s(budget, draft.totals[DRIVE] + best_m)
    seconds = best_duration(market, draft.level, stop, word, now_s, now_s + best_s, price, budget.slot_s, left_s)
    lost_s = 0.0 if visited else charging_s(budget, draft.totals[DRIVE]) - left_s
    if forced and seconds == 0:
        seconds = best_s
    if seconds == 0 or not (
        forced or gain(market, draft.level, stop, word, seconds - now_s) > price * (seconds - now_s + lost_s)
    ):
        return -1
    if not visited:
        insert(rules, draft, best_at, stop)
    set_beam(market, draft, changes, stop, word, seconds)
    return stop


@kernel
def _choose_sensor(market: Market, draft: Draft, sensors: Ints, stop: int) -> int:
    """Draw a sensor linked to a stop, the nearer the likelier; or any of `sensors` if `stop` is -1."""
    if stop < 0 or market.first[stop] == market.first[stop + 1]:
        return sensors[np.random.randint(0, len(sensors))]
    best, most = 0, -1.0
    for _ in range(1 + (market.first[stop + 1] - market.first[stop]) // 4):
        link = np.random.randint(market.first[stop], market.first[stop + 1])
        strength = market.power_w[:, link].sum()
        if strength > most:
            best, most = market.sensor[link], strength
    return best


@kernel
def _move(
    market: Market,
    rules: Rules,
    options: Options,
    draft: Draft,
    changes: Changes,
    sensors: Ints,
    ints: Ints,
    costs: Floats,
) -> None:
    targets, edges, visits = ints[:_MOST_TARGETS], ints[_MOST_TARGETS:], int(draft.totals[SIZE]) - 2
    beside = draft.order[np.random.randint(1, visits + 1)] if visits and np.random.random() < 0.5 else -1
    targets[0], num_targets = _choose_sensor(market, draft, sensors, beside), 1
    if options.size[targets[0]] == 0:
        return
    place = options.stop[targets[0], 0]
    centre = _nearest(rules, draft, place, 1, visits)
    dice = np.random.random()
    num_removed = (
        0 if dice < 0.1 else 1 if dice < 0.55 else 2 if dice < 0.8 else 3 if dice < 0.93 else np.random.randint(4, 12)
    )
    in_a_row, elsewhere = np.random.random() < 0.5, visits <= _WINDOW and np.random.random() < 0.15
    at = np.random.randint(1, visits + 1) if elsewhere and visits else centre
    for _ in range(num_removed):
        if at < 1 or at > draft.totals[SIZE] - 2:
            break
        stop = draft.order[at]
        lead = lead_sensor(market, stop, draft.seconds[stop].argmax())
        if num_removed < 4 and not elsewhere and lead >= 0 and lead != targets[0]:
            targets[num_targets], num_targets = lead, num_targets + 1
        remove(market, rules, draft, changes, at)
        at = (
            at - np.random.randint(0, 2)
            if in_a_row or elsewhere
            else _nearest(rules, draft, place, centre - _WINDOW, centre + _WINDOW)
        )
    for _ in range(np.random.randint(0, 4) if elsewhere or dice < 0.1 or num_removed >= 4 else 0):
        targets[num_targets], num_targets = _choose_sensor(market, draft, sensors, place), num_targets + 1
    for k in range(num_targets):
        pick = np.random.randint(k, num_targets)
        targets[k], targets[pick] = targets[pick], targets[k]
        forced = k < num_targets - 1 and np.random.random() < 0.5
        targets[k] = _serve(
            market, rules, options, draft, changes, targets[k], centre, forced or elsewhere, edges, costs
        )
    centre = _nearest(rules, draft, place, centre - _WINDOW, centre + _WINDOW)
    for at in range(max(centre - 1, 1), min(centre + 1, int(draft.totals[SIZE]) - 2) + 1):
        retune(market, rules.budget, draft, changes, draft.order[at], at == centre and np.random.random() < 0.3)
    for stop in targets[: num_targets if num_targets > 1 else 0]:
        if stop >= 0:
            retune(market, rules.budget, draft, changes, stop, False)
    drop_resting(market, rules, draft, changes, centre - 2 * _WINDOW, centre + 2 * _WINDOW)


@kernel
def anneal(
    market: Market, rules: Rules, options: Options, current: Draft, trial: Draft, changes: Changes, sensors: Ints,
    ints: Ints, costs: Floats, num_moves: int, heat_s: float, seed: int,
) -> None:  # fmt: skip
    """Improve `current`. At first a move that loses about `heat_s` seconds' worth is taken; at the end none is."""
    np.random.seed(seed)
    rebalance(market, rules, trial, changes)
    copy_changes(trial, current, changes)
    move = 0
    while move < num_moves:
        move += 1
        heat = heat_s * current.totals[PRICE] * max(1 - 1.2 * move / num_moves, 0.0)
        bar = _score(rules, current) + heat * math.log(1 - np.random.random()) + 1e-12 * abs(current.totals[VALUE])
        _move(market, rules, options, trial, changes, sensors, ints, costs)
        over = overrun(rules.budget, trial)
        if _score(rules, trial) > bar and (
            over > 0.03 or (over < -0.03 and trial.totals[PRICE] > trial.totals[LOWEST_PRICE])
        ):
            rebalance(market, rules, trial, changes)
            move += int(trial.totals[SIZE]) // 6  # about what that cost
        if _score(rules, trial) > bar:
            copy_changes(trial, current, changes)
        else:
            copy_changes(current, trial, changes)
    rebalance(market, rules, trial, changes)
    copy_changes(trial, current, changes)


def scratch() -> tuple[Ints, Floats]:
    """Return the `ints` and `costs` that `anneal` works in."""
    return np.zeros(_MOST_TARGETS + _NUM_EDGES, np.int64), np.zeros(_NUM_EDGES)
