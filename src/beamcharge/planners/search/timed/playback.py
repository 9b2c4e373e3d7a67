"""Scoring a route by playing it in time order, for the timed search.

This is `rounds/playback.py` cut down to what a score needs, and laid out so that it vectorises over the sensors. A
*column* is a sensor; or a sensor once more, as it fares if a real robot lands badly. Energy is measured in levels.
"""

import math
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats, Records
from beamcharge.compiled import subroutine
from beamcharge.planners.search.route_state import RouteState
from beamcharge.rounds.objectives import level_value
from beamcharge.rounds.utility import UtilityCurve

_FIRST_SECOND = 0.3  # while lives are being saved, running out at all costs this share of being empty all round

STAKES = np.dtype([(name, "f8") for name in ("start", "margin", "life_cost", "reserve", "reserve_cost")])
"""For each column: its first level; the level under which it counts as run out, and its cost; likewise the reserve."""


class Playing(NamedTuple):
    """What is played on, and scratch.

    Attributes:
        rise: each beam's rise in level a second [row, column].
        background: the same from the other chargers, less the drain [span, column].
        span_ends_s: when each of those spans ends; the last at the deadline.
        drain: the fall in level a second [column].
        stakes, terms: STAKES and the objective's TERMS [column].
        level, lowest, unmet: [column], of the route that was played last.
    """

    rise: Floats
    background: Floats
    span_ends_s: Floats
    drain: Floats
    stakes: Records
    terms: Records
    curve: UtilityCurve
    ready_s: float
    slot_s: float
    time_cost: float
    level: Floats
    lowest: Floats
    unmet: Floats


@subroutine
def _advance(playing: Playing, span: int, now_s: float, until_s: float, row: int) -> int:
    """Move all batteries on under one beam, or under none if `row` is the last. Return the span that is then on."""
    rise = playing.rise[row]
    level = playing.level
    lowest = playing.lowest
    unmet = playing.unmet
    while True:
        end_s = min(until_s, playing.span_ends_s[span])
        seconds = end_s - now_s
        background = playing.background[span]
        for i in range(len(level)):
            after = level[i] + (rise[i] + background[i]) * seconds
            lowest[i] = after if after < lowest[i] else lowest[i]
            held = after if after > 0.0 else 0.0
            unmet[i] += held - after
            level[i] = held if held < 1.0 else 1.0
        if end_s >= until_s or span == len(playing.span_ends_s) - 1:
            return span
        now_s = end_s
        span += 1


@subroutine
def play_route(playing: Playing, state: RouteState) -> tuple[float, float]:
    """Return a route's score, and the score that guides a rescue: in that, a death costs more the longer it lasts."""
    stakes = playing.stakes
    for i in range(len(stakes)):
        playing.level[i] = stakes[i].start
        playing.lowest[i] = stakes[i].start
        playing.unmet[i] = 0.0
    silence = len(playing.rise) - 1
    deadline_s = playing.span_ends_s[-1]
    now_s = 0.0
    free_s = playing.ready_s
    span = 0
    for at in range(1, state.totals.size - 1):
        beam = state.beams[at]
        begin_s = free_s + beam.leg_s
        free_s = begin_s + beam.slots * playing.slot_s
        span = _advance(playing, span, now_s, begin_s, silence)
        span = _advance(playing, span, begin_s, free_s, beam.row)
        now_s = free_s
    _advance(playing, span, now_s, deadline_s, silence)

    value = -playing.time_cost * (state.totals.drive_s + state.totals.slots * playing.slot_s)
    lost = 0.0
    guiding_lost = 0.0
    for i in range(len(stakes)):
        stake = stakes[i]
        end = playing.level[i]
        value += level_value(playing.terms[i], playing.curve, end)
        if playing.drain[i] == 0:
            continue
        value -= playing.terms[i].downtime_cost * playing.unmet[i] / playing.drain[i]
        whole_drain = playing.drain[i] * deadline_s
        # One that starts under a floor has only to end above it.
        if (playing.lowest[i] if stake.start > stake.margin else end) <= stake.margin:
            share = min((playing.unmet[i] + stake.margin - min(end, stake.margin)) / whole_drain, 1.0)
            lost += stake.life_cost
            guiding_lost += stake.life_cost * (_FIRST_SECOND + (1 - _FIRST_SECOND) * math.sqrt(share))
        missing = stake.reserve - (playing.lowest[i] if stake.start > stake.reserve else end)
        if missing >= 0:
            share = min(missing / max(stake.reserve, whole_drain), 1.0)
            lost += stake.reserve_cost
            guiding_lost += stake.reserve_cost * (_FIRST_SECOND + (1 - _FIRST_SECOND) * math.sqrt(share))
    return value - lost, value - guiding_lost
