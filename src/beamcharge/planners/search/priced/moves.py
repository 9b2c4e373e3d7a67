"""The priced search's moves: ruin and recreate, and turning a stretch of the tour round.

A move centres on a sensor. It takes out some visits, near that sensor or anywhere, and then offers a beam to the
sensors that they served and to some round the centre. Last, the beams next to any change get their best durations.
Taking out strings of visits follows Christiaens and Vanden Berghe's slack induction by string removals (2020).
"""

import math

from beamcharge.arrays import Record
from beamcharge.compiled import inlined, subroutine
from beamcharge.geometry.roads import distance_m
from beamcharge.planners.search.draws import below, uniform, up_to
from beamcharge.planners.search.priced.durations import best_slots, drop, lead_sensor, profit, retune, set_slots
from beamcharge.planners.search.priced.state import Search
from beamcharge.planners.search.route_state import (
    detour_s,
    has_room,
    insert,
    position_of,
    reverse,
    visit_end,
    visit_start,
)

NUM_GAPS = 4  # the places in the tour at which a new visit is tried
MOST_IN_HAND = 128

# How often each kind of move is made. None of these is critical.
_REVERSALS = 0.15
_RELOCATIONS = 0.1  # the beams that were taken out go back in as they were
_CENTRED_ON_TOUR = 0.6
_RUINS_ELSEWHERE = 0.3
_FORCED = 0.5  # of the moves, whose first offers are made even at a loss, to get a foothold in a new region
_MOST_MARKUP = 0.7  # the price of time is varied by up to e to this power, either way

_MOST_DELAY_CHANGE = 0.15  # see _keeps_timing
_FEW_BEAMS = 30  # a shorter route is so often played exactly that its timing need not be kept
_NUM_SAMPLES = 12  # options tried for one sensor
_RANK_SKEW = 2.5  # samples crowd towards the best options, by this power
_FAR_GAP_M = 4.0  # a gap that costs this much more driving than the best is not tried


@inlined
def _apart_m(search: Search, one: int, other: int) -> float:
    places = search.legs.places
    return distance_m(places[one].x - places[other].x, places[one].y - places[other].y)


@inlined
def _keeps_timing(search: Search, one_delay_cost: float, other_delay_cost: float) -> bool:
    """Return whether two points of the route are so near in time that a visit is worth about the same at either.

    The search holds each visit's time fixed, so it must not move one to where that is far off. The cost of delay
    measures this: it grows along the route just as far as the timing matters.
    """
    change = abs(one_delay_cost - other_delay_cost)
    return change <= _MOST_DELAY_CHANGE * (search.pricing.price + min(one_delay_cost, other_delay_cost))


@subroutine
def _nearest_position(search: Search, place: int, centre: int, window: int) -> int:
    """Return the position within a window whose beam is nearest to a place, or 0 if the trial has none."""
    beams = search.trial.beams
    nearest = 0
    nearest_m = math.inf
    for at in range(max(centre - window, 1), min(centre + window + 1, search.trial.totals.size - 1)):
        apart_m = _apart_m(search, beams[at].stop, place)
        if apart_m < nearest_m:
            nearest = at
            nearest_m = apart_m
    return nearest


@subroutine
def _find_gaps(search: Search, stop: int, centre: int) -> int:
    """Fill `search.gaps` with the few positions at which a stop is the least detour. Return the best one's index."""
    beams = search.trial.beams
    size = search.trial.totals.size
    gaps = search.gaps
    costs_s = search.gap_costs_s
    for k in range(NUM_GAPS):
        gaps[k] = 0
        costs_s[k] = math.inf
    # Straight lines pick the few, and only those are then timed.
    delay_cost = search.values.delay_cost[stop]
    first = min(max(centre - search.window, 1), size - 1)
    worst = 0
    to_before_m = _apart_m(search, beams[first - 1].stop, stop)
    for at in range(first, min(centre + search.window + 1, size)):
        to_after_m = _apart_m(search, beams[at].stop, stop)
        cost_s = (to_before_m + to_after_m) / search.legs.drive.speed_m_s - beams[at].leg_s
        to_before_m = to_after_m
        if cost_s < costs_s[worst] and (size == 2 or beams[at - 1].stop != beams[at].stop):
            nearest_delay_cost = min(max(delay_cost, beams[at - 1].delay_cost), beams[at].delay_cost)
            if size > _FEW_BEAMS and not _keeps_timing(search, delay_cost, nearest_delay_cost):
                continue
            gaps[worst] = at
            costs_s[worst] = cost_s
            for k in range(NUM_GAPS):
                worst = k if costs_s[k] > costs_s[worst] else worst
    best = 0
    for k in range(NUM_GAPS):
        costs_s[k] = detour_s(search.legs, search.trial, gaps[k], stop) if gaps[k] else math.inf
        best = k if costs_s[k] < costs_s[best] else best
    return best


@subroutine
def _cheapest_gap(search: Search, stop: int, most_cost_s: float) -> tuple[int, float]:
    """Return the best of `search.gaps` for a stop, and its detour."""
    best_at = 0
    best_s = math.inf
    for k in range(NUM_GAPS):
        if search.gaps[k] and search.gap_costs_s[k] <= most_cost_s:
            seconds = detour_s(search.legs, search.trial, search.gaps[k], stop)
            if seconds < best_s:
                best_at = search.gaps[k]
                best_s = seconds
    return best_at, best_s


@subroutine
def _best_word_for(search: Search, stop: int, sensor: int) -> int:
    """Return the code word that gives a sensor most from a stop; -1 if none does, or the place is no stop."""
    values = search.values
    best_word = -1
    best_w = 0.0
    if stop < len(search.is_open):
        for link in range(values.links.first[stop], values.links.first[stop + 1]):
            for word in range(len(values.harvest_w) if values.links.sensor[link] == sensor else 0):
                if values.harvest_w[word, link] > best_w:
                    best_word = word
                    best_w = values.harvest_w[word, link]
    return best_word


@subroutine
def _add_beam(search: Search, at: int, beam: Record) -> None:
    """Add a beam at a position; or, if its stop is visited already, to that visit."""
    state = search.trial
    visit = position_of(state, beam.stop)
    slots = beam.slots
    if visit:
        at = visit_end(state, visit)
        for k in range(visit, at):
            if state.beams[k].word == beam.word:
                set_slots(search, k, state.beams[k].slots + slots)
                state.beams[k].is_touched = True
                return
    if has_room(state):
        beam.slots = 0
        beam.delay_cost = search.values.delay_cost[beam.stop]
        insert(search.legs, state, at, beam)
        set_slots(search, at, slots)


@subroutine
def offer(search: Search, sensor: int, centre: int, is_forced: bool) -> None:
    """Add the best of a sample of a sensor's options, if it pays or `is_forced`."""
    options = search.options
    state = search.trial
    count = options.num_beams[sensor]
    if not search.is_target[sensor] or state.level[sensor] >= search.values.terms[sensor].top:
        return
    best_gap = _find_gaps(search, options.stop[sensor, 0], centre)
    if search.gaps[best_gap] == 0:
        return
    most_cost_s = search.gap_costs_s[best_gap] + _FAR_GAP_M / search.legs.drive.speed_m_s
    usual_slots = state.totals.slots / state.totals.size
    wanted = best_slots(search, options.stop[sensor, 0], options.code_word[sensor, 0], 0, usual_slots, 0.0)
    matches_energy = uniform(search.generator) < 0.5

    chosen = search.in_hand[-1]
    chosen_at = 0
    chosen_drive_s = 0.0
    best_profit = -math.inf
    num_samples = min(_NUM_SAMPLES, count)
    for sample in range(num_samples + 2):
        slots = wanted
        if sample < num_samples:
            quantile = (sample + uniform(search.generator)) / num_samples
            rank = sample if count == num_samples else int(count * quantile**_RANK_SKEW)
            stop = options.stop[sensor, rank]
            word = options.code_word[sensor, rank]
            if matches_energy:
                slots = int(wanted * min(options.harvest_w[sensor, 0] / options.harvest_w[sensor, rank], 20.0) + 0.5)
        else:
            # The two stops beside the best gap cost no driving at all.
            stop = state.beams[search.gaps[best_gap] + num_samples - sample].stop
            word = _best_word_for(search, stop, sensor)
        if word < 0 or not search.is_open[stop]:
            continue
        slots = max(slots, 1)
        if profit(search, stop, word, slots, 0.0) <= best_profit:
            continue  # it loses even without its detour
        at, drive_s = _cheapest_gap(search, stop, most_cost_s)
        earned = profit(search, stop, word, slots, drive_s) if at else -math.inf
        if earned > best_profit:
            best_profit = earned
            chosen.stop = stop
            chosen.word = word
            chosen.slots = slots
            chosen_at = at
            chosen_drive_s = drive_s
    if chosen_at == 0:
        return
    chosen.slots = best_slots(search, chosen.stop, chosen.word, 0, float(chosen.slots), chosen_drive_s)
    if is_forced or profit(search, chosen.stop, chosen.word, chosen.slots, chosen_drive_s) > 0:
        _add_beam(search, chosen_at, chosen)


@subroutine
def _take_visit(search: Search, at: int, num_in_hand: int) -> int:
    """Move the visit at a position into the hand, and return how many beams that then holds."""
    state = search.trial
    first = visit_start(state, at)
    end = visit_end(state, at)
    if num_in_hand + end - first >= MOST_IN_HAND // 2:
        return num_in_hand
    for k in range(first, end):
        search.in_hand[num_in_hand + k - first] = state.beams[k]
    drop(search, first, end)
    return num_in_hand + end - first


@subroutine
def _ruin(search: Search, place: int, centre: int) -> int:
    """Take some visits into the hand: a string, or those nearest to a place. Return how many beams they had."""
    generator = search.generator
    totals = search.trial.totals
    is_elsewhere = uniform(generator) < _RUINS_ELSEWHERE and totals.size <= search.window and not search.keeps_beams
    is_string = is_elsewhere or uniform(generator) < 0.5
    at = 1 + below(generator, totals.size - 2) if is_elsewhere else centre
    num_in_hand = 0
    for _ in range(up_to(generator, search.most_removed + 1) - 1):
        if totals.size == 2:
            break
        num_in_hand = _take_visit(search, min(max(at, 1), totals.size - 2), num_in_hand)
        at = at - below(generator, 2) if is_string else _nearest_position(search, place, centre, search.window)
    return num_in_hand


@subroutine
def _put_back(search: Search, centre: int, num_in_hand: int) -> None:
    """Insert the beams in hand again as they were, in random order, each where it is the least detour."""
    for left in range(num_in_hand, 0, -1):
        pick = below(search.generator, left)
        beam = search.in_hand[pick]
        best_gap = _find_gaps(search, beam.stop, centre)
        _add_beam(search, search.gaps[best_gap] or min(centre, search.trial.totals.size - 1), beam)
        search.in_hand[pick] = search.in_hand[left - 1]


@subroutine
def _recreate(search: Search, focus: int, centre: int, num_in_hand: int) -> None:
    """Offer beams, in random order, to the focus, the sensors that lost one, and neighbours of both."""
    generator = search.generator
    sensors = search.sensors_in_hand
    sensors[0] = focus
    count = 1
    for k in range(num_in_hand):
        sensors[count] = lead_sensor(search.values, search.in_hand[k].stop, search.in_hand[k].word)
        count += sensors[count] >= 0
    num_served = count
    for _ in range(min(below(generator, 2 * num_served + 1), len(sensors) - count)):
        near = focus if uniform(generator) < 0.5 else sensors[below(generator, num_served)]
        rank = int(search.neighbours.shape[1] * uniform(generator) ** 2)
        sensors[count] = search.neighbours[near, rank]
        count += 1

    search.pricing.markup = math.exp(_MOST_MARKUP * (2 * uniform(generator) - 1))
    num_forced = up_to(generator, count / 2) if uniform(generator) < _FORCED else 0
    for k in range(count):
        pick = 0 if k == 0 and num_forced else k + below(generator, count - k)
        sensor = sensors[pick]
        sensors[pick] = sensors[k]
        offer(search, sensor, centre, k < num_forced)
    search.pricing.markup = 1.0


@subroutine
def _reverse_stretch(search: Search) -> None:
    """Break a random leg, and the other one with which reversing the stretch between them looks best."""
    state = search.trial
    beams = state.beams
    size = state.totals.size
    one = 1 + below(search.generator, size - 1)
    other = 0
    best_m = math.inf
    for at in range(1, size):
        if abs(at - one) > 1 and beams[at - 1].stop != beams[at].stop:
            joined_m = _apart_m(search, beams[one - 1].stop, beams[at - 1].stop)
            joined_m += _apart_m(search, beams[one].stop, beams[at].stop)
            change_m = joined_m - _apart_m(search, beams[at - 1].stop, beams[at].stop)
            is_timely = size <= _FEW_BEAMS or _keeps_timing(search, beams[one].delay_cost, beams[at].delay_cost)
            if change_m < best_m and is_timely:
                other = at
                best_m = change_m
    if other and beams[one - 1].stop != beams[one].stop:
        reverse(search.legs, state, min(one, other), max(one, other))


@subroutine
def move(search: Search) -> None:
    """Change the trial at random."""
    generator = search.generator
    state = search.trial
    num_beams = state.totals.size - 2
    kind = uniform(generator)
    centre = 1 + below(generator, num_beams)
    visited = state.beams[centre]
    if kind < _REVERSALS:
        _reverse_stretch(search)
    elif search.keeps_beams or kind < _REVERSALS + _RELOCATIONS:
        _put_back(search, centre, _ruin(search, visited.stop, centre))
    else:
        focus = -1
        if num_beams and uniform(generator) < _CENTRED_ON_TOUR:
            focus = lead_sensor(search.values, visited.stop, visited.word)
        if focus >= 0:
            focus = search.neighbours[focus, up_to(generator, search.neighbours.shape[1]) - 1]
        if focus < 0 or not search.is_target[focus]:
            focus = search.targets[below(generator, len(search.targets))]
        place = search.options.stop[focus, 0]
        centre = _nearest_position(search, place, 0, state.totals.size)
        _recreate(search, focus, centre, _ruin(search, place, centre))
        for at in range(state.totals.size - 2, 0, -1):
            if state.beams[at].is_touched:
                retune(search, at, True)
    for at in range(state.totals.size):
        state.beams[at].is_touched = False
