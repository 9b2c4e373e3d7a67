"""The timed search's inner loop. Each move is one blind edit, after which the durations are made to fit the budget."""

import math
from typing import NamedTuple

from beamcharge.arrays import Ints, Record, Records
from beamcharge.compiled import by_reference, inlined, kernel, subroutine
from beamcharge.geometry.motion import Legs
from beamcharge.planners.search.draws import below, tolerated_loss, uniform, up_to
from beamcharge.planners.search.route_state import (
    RouteState,
    copy_state,
    detour_s,
    has_room,
    insert,
    position_of,
    remove,
    reverse,
    visit_end,
    visit_start,
)
from beamcharge.planners.search.timed.playback import Playing, play_route
from beamcharge.rounds.budget import Budget, slots_beside

# The running shares of the kinds of move. None of these is critical.
_RESIZE = 0.3
_RE_AIM = 0.47
_ADD = 0.62
_SPLIT = 0.7
_DROP = 0.77
_RELOCATE = 0.89
_SWAP = 0.94
_RANK_SKEW = 3.0  # beams are drawn towards each sensor's best, by this power
_NUM_GAP_DRAWS = 6


class TimedSearch(NamedTuple):
    """One thread's timed search.

    Attributes:
        offered: a BEAM record for each row of the table.
        first_row: sensor i's rows run from `first_row[i]` to `first_row[i + 1]`, best first.
        sensor_of_row: the sensor that each row is offered to.
        targets: the sensors that have rows.
        in_hand: scratch.
    """

    legs: Legs
    budget: Budget
    playing: Playing
    offered: Records
    first_row: Ints
    sensor_of_row: Ints
    targets: Ints
    generator: Record
    trial: RouteState
    current: RouteState
    best: RouteState
    in_hand: Records


@inlined
def _any_beam(search: TimedSearch) -> int:
    return 1 + below(search.generator, search.trial.totals.size - 2)


@inlined
def _resize(state: RouteState, at: int, slots: int) -> None:
    state.totals.slots += slots - state.beams[at].slots
    state.beams[at].slots = slots


@subroutine
def _offer_to(search: TimedSearch, sensor: int, slots: float, like_row: int) -> Record:
    """Return one of a sensor's beams, in hand.

    It gives the sensor as much as `slots` of `like_row`, or lasts as long.
    """
    first = search.first_row[sensor]
    row = first + int((search.first_row[sensor + 1] - first) * uniform(search.generator) ** _RANK_SKEW)
    rise = search.playing.rise
    if like_row >= 0 and uniform(search.generator) < 0.7:
        slots *= min(max(rise[like_row, sensor] / (rise[row, sensor] + 1e-30), 0.05), 20.0)
    search.in_hand[0] = search.offered[row]
    search.in_hand[0].slots = max(int(min(slots + 0.5, search.budget.time_s / search.budget.slot_s)), 1)
    return search.in_hand[0]


@subroutine
def _place(search: TimedSearch, at: int, beam: Record) -> bool:
    """Insert a beam near a position, or at a good one if that is 0. A stop that is visited keeps its one visit."""
    state = search.trial
    visit = position_of(state, beam.stop)
    if visit:
        at = visit + below(search.generator, visit_end(state, visit) - visit + 1)
    elif at:
        at = visit_start(state, at) if at < state.totals.size - 1 else at
    else:
        least_s = math.inf
        for _ in range(up_to(search.generator, _NUM_GAP_DRAWS * state.totals.size / 2)):
            gap = 1 + below(search.generator, state.totals.size - 1)
            gap = visit_start(state, gap) if gap < state.totals.size - 1 else gap
            seconds = detour_s(search.legs, state, gap, beam.stop)
            if seconds < least_s:
                at = gap
                least_s = seconds
    if not (at and has_room(state)):
        return False
    insert(search.legs, state, at, beam)
    return True


@subroutine
def _take(search: TimedSearch, at: int, hand: int) -> Record:
    search.in_hand[hand] = search.trial.beams[at]
    remove(search.legs, search.trial, at, at + 1)
    return search.in_hand[hand]


@subroutine
def _needy_sensor(search: TimedSearch) -> int:
    """Draw a sensor, and prefer one that ran out in the route played last."""
    sensor = 0
    for _ in range(1 + below(search.generator, 6)):
        sensor = search.targets[below(search.generator, len(search.targets))]
        if search.playing.unmet[sensor] > 0:
            break
    return sensor


@subroutine
def _edit(search: TimedSearch) -> bool:
    """Make one random edit, and return whether it could be made."""
    generator = search.generator
    state = search.trial
    kind = uniform(generator) if state.totals.size > 2 else _RE_AIM
    at = _any_beam(search)
    other = _any_beam(search)
    slots = state.beams[at].slots
    row = state.beams[at].row
    if kind < _RESIZE:
        moved = up_to(generator, float(slots))
        if at != other:
            _resize(state, other, state.beams[other].slots + moved)
        elif uniform(generator) < 0.5:
            moved = -moved
        _resize(state, at, slots - moved)
        if moved == slots:
            _take(search, at, 1)
        return True
    if kind < _RE_AIM:
        _take(search, at, 1)
        return _place(search, at, _offer_to(search, search.sensor_of_row[row], float(slots), row))
    if kind < _ADD:
        if state.totals.size > 2 and uniform(generator) < 0.3:
            _take(search, at, 1)
        else:
            slots = up_to(generator, 3 * search.budget.time_s / search.budget.slot_s / state.totals.size)
        return _place(search, 0, _offer_to(search, _needy_sensor(search), float(slots), -1))
    if kind < _SPLIT:
        # A second visit, from another stop, lets a first one give just enough to last until then.
        kept = up_to(generator, float(slots))
        kept = kept if uniform(generator) < 0.5 else slots - kept
        _resize(state, at, max(kept, 1))
        return _place(search, 0, _offer_to(search, search.sensor_of_row[row], float(slots - kept), row))
    if kind < _DROP:
        _take(search, at, 1)
        for k in range(1, state.totals.size - 1):
            if search.sensor_of_row[state.beams[k].row] == search.sensor_of_row[row]:
                _resize(state, k, state.beams[k].slots + slots)
                break
        return True
    if kind < _RELOCATE:
        return _place(search, 0, _take(search, at, 1))
    first = min(at, other)
    last = max(at, other)
    if first == last:
        return False
    if kind < _SWAP:
        later = _take(search, last, 0)
        earlier = _take(search, first, 1)
        return _place(search, first, later) and _place(search, last, earlier)
    reverse(search.legs, state, visit_start(state, first), visit_end(state, last))
    return True


@subroutine
def _fit(search: TimedSearch) -> bool:
    """Take the slots that are over from one beam or from all, or hand spare ones out. Return whether it then fits."""
    state = search.trial
    totals = state.totals
    available = slots_beside(search.budget, totals.drive_s)
    spare = available - totals.slots
    if totals.size == 2 or spare == 0 or (spare > 0 and uniform(search.generator) < 0.3):
        return totals.size == 2 or spare >= 0
    if available < totals.size - 2:
        return False
    at = _any_beam(search)
    if uniform(search.generator) < 0.4 or state.beams[at].slots + spare < 1:
        factor = available / totals.slots
        for k in range(1, totals.size - 1):
            _resize(state, k, max(int(state.beams[k].slots * factor + uniform(search.generator)), 1))
    slots = state.beams[at].slots + available - totals.slots
    if slots < 1:
        return False
    _resize(state, at, slots)
    return True


@kernel
def anneal(
    given: TimedSearch, num_trials: int, first_heat: float, last_heat: float, is_guided: bool, is_first: bool
) -> None:
    """Make trials, going on from `current`, or from `best` if this `is_first`."""
    search = by_reference(given)
    trial = search.trial
    current = search.current
    best_score = play_route(search.playing, search.best)[0]
    if is_first:
        copy_state(search.best, current)
    copy_state(current, trial)
    score, guiding_score = play_route(search.playing, current)
    current_score = guiding_score if is_guided else score
    cooling = (last_heat / first_heat) ** (1 / max(num_trials, 1))
    heat = first_heat
    for _ in range(num_trials):
        heat *= cooling
        if _edit(search) and _fit(search):
            score, guiding_score = play_route(search.playing, trial)
            if score > best_score:
                best_score = score
                copy_state(trial, search.best)
            trial_score = guiding_score if is_guided else score
            if trial_score > current_score - tolerated_loss(search.generator, heat):
                current_score = trial_score
                copy_state(trial, current)
                continue
        copy_state(current, trial)
