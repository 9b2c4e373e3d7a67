"""The priced search's inner loop: make a move, keep it or take it back, and now and then adjust the price of time."""

import math

from beamcharge.compiled import by_reference, kernel, subroutine
from beamcharge.planners.search.draws import tolerated_loss
from beamcharge.planners.search.priced.durations import fit_budget, retune
from beamcharge.planners.search.priced.moves import move
from beamcharge.planners.search.priced.state import Search, overrun_s, score
from beamcharge.planners.search.route_state import copy_state
from beamcharge.rounds.budget import slots_beside

_MOST_BALANCING_STEPS = 40
_BALANCED = 1e-3  # of the budget
_LEAST_MOVES_A_STEP = 30  # between two adjustments of the price


@subroutine
def _adjust_price(search: Search) -> None:
    """Move the price towards what a second now costs, and give every beam its best duration at that price."""
    pricing = search.pricing
    state = search.trial
    rise = pricing.price_step * overrun_s(search.budget, state.totals, 0.0) / pricing.give_s
    pricing.price = max(pricing.price * math.exp(min(max(rise, -1.0), 1.0)), pricing.least_price)
    for at in range(state.totals.size - 2, 0, -1):
        retune(search, at, False)


@subroutine
def _balance(search: Search) -> None:
    """Adjust the price until the trial nearly fits, or its durations no longer answer to the price."""
    totals = search.trial.totals
    for _ in range(_MOST_BALANCING_STEPS):
        slots_before = totals.slots
        _adjust_price(search)
        is_balanced = abs(overrun_s(search.budget, totals, 0.0)) < _BALANCED * search.budget.time_s
        if is_balanced or totals.slots == slots_before:
            return


@subroutine
def _keep_if_best(search: Search) -> None:
    totals = search.trial.totals
    best = search.best.totals
    more_s = (totals.slots - best.slots) * search.budget.slot_s + totals.drive_s - best.drive_s
    is_better = totals.value - search.pricing.least_price * more_s > best.value
    if is_better and totals.slots <= slots_beside(search.budget, totals.drive_s):
        copy_state(search.trial, search.best)


@kernel
def anneal(
    given: Search, num_moves: int, first_heat_s: float, last_heat_s: float, is_first: bool, is_last: bool
) -> None:
    """Make moves, taking one that loses about the heat's worth of seconds one time in e.

    If it `is_last`, this leaves the best route that fits in `trial`.
    """
    search = by_reference(given)
    trial = search.trial
    current = search.current
    if is_first:
        _balance(search)
        copy_state(trial, current)
    next_adjustment = 0
    heat = 0.0
    for count in range(num_moves):
        if count == next_adjustment:
            next_adjustment += max(trial.totals.size, _LEAST_MOVES_A_STEP)
            _adjust_price(search)
            copy_state(trial, current)
            heat_s = first_heat_s + (last_heat_s - first_heat_s) * count / num_moves
            heat = heat_s * (search.pricing.price + trial.beams[trial.totals.size // 2].delay_cost)
        bar = score(search, current.totals) - tolerated_loss(search.generator, heat)
        move(search)
        _keep_if_best(search)
        if score(search, trial.totals) > bar:
            copy_state(trial, current)
        else:
            copy_state(current, trial)
    if is_last:
        _balance(search)
        fit_budget(search)
        _keep_if_best(search)
        if search.best.totals.value > -math.inf:
            copy_state(search.best, trial)
