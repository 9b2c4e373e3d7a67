"""A route under search, with the edits that keep its totals right.

Position 0 is where the charger starts, and the last is its dock; between them are its beams. Beams at one stop stand
together, so that each stop is visited once. Every edit keeps that so, and the legs' times up to date.
"""

from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats, Ints, Record, Records, new_record, new_records
from beamcharge.compiled import inlined, subroutine
from beamcharge.geometry.motion import Legs, Motion, leg_s
from beamcharge.rounds.schedule import Route

BEAM = np.dtype(
    [
        ("stop", "i4"),
        ("word", "i4"),
        ("slots", "i4"),
        ("least_slots", "i4"),  # above zero for a probe
        ("row", "i4"),  # in the timed search's table
        ("is_touched", "i4"),  # whether the present move changed a leg next to it
        ("leg_s", "f8"),  # from the position before
        ("delay_cost", "f8"),  # see EnergyValues
    ]
)
_TOTALS = np.dtype([("size", "i8"), ("slots", "i8"), ("drive_s", "f8"), ("value", "f8")])


class RouteState(NamedTuple):
    """`beams[:totals.size]` are BEAM records. `level` [sensor] is what they leave, in the priced search."""

    beams: Records
    totals: Record
    level: Floats

    @classmethod
    def of(cls, motion: Motion, start: int, route: Route, dock: int, room: int, level: Floats) -> "RouteState":
        """Return the state of a route, with room for that many more beams."""
        size = len(route) + 2
        beams = new_records(BEAM, size + room)
        beams["stop"][:size] = [start, *route.stop.tolist(), dock]
        beams["word"][1 : size - 1] = route.code_word
        beams["slots"][1 : size - 1] = route.num_slots
        beams["leg_s"][1:size] = motion.legs_s(beams["stop"][: size - 1], beams["stop"][1:size])
        totals = new_record(_TOTALS, size=size, slots=route.num_slots.sum(), drive_s=beams["leg_s"].sum())
        return cls(beams, totals, level.copy())

    def copy(self) -> "RouteState":
        """Return a state that shares nothing with this one."""
        return RouteState(self.beams.copy(), np.array([self.totals])[0], self.level.copy())

    @property
    def played(self) -> Records:
        """The beams, without the two ends."""
        return self.beams[1 : self.totals["size"] - 1]

    def route(self) -> Route:
        """Return the route."""
        return Route(self.played["stop"], self.played["word"], self.played["slots"])


def spare_beams(count: int) -> Records:
    """Return scratch for the beams that a move holds in hand."""
    return new_records(BEAM, count)


def spare_numbers(count: int) -> Ints:
    """Return scratch for positions or sensors."""
    return np.zeros(count, np.int64)


@subroutine
def copy_state(source: RouteState, target: RouteState) -> None:
    """Make `target` equal to `source`: this accepts a trial, or takes it back."""
    from_beams = source.beams
    to_beams = target.beams
    for at in range(source.totals.size):
        to_beams[at] = from_beams[at]
    from_level = source.level
    to_level = target.level
    for i in range(len(from_level)):
        to_level[i] = from_level[i]
    target.totals.size = source.totals.size
    target.totals.slots = source.totals.slots
    target.totals.drive_s = source.totals.drive_s
    target.totals.value = source.totals.value


@inlined
def _set_leg(state: RouteState, at: int, seconds: float) -> None:
    beam = state.beams[at]
    state.totals.drive_s += seconds - beam.leg_s
    state.totals.value -= beam.delay_cost * (seconds - beam.leg_s)
    beam.leg_s = seconds


@subroutine
def join(legs: Legs, state: RouteState, at: int) -> None:
    """Time the leg that ends at a position."""
    _set_leg(state, at, leg_s(legs, state.beams[at - 1].stop, state.beams[at].stop))
    state.beams[at - 1].is_touched = True
    state.beams[at].is_touched = True


@subroutine
def insert(legs: Legs, state: RouteState, at: int, beam: Record) -> None:
    """Put a copy of a beam at a position."""
    beams = state.beams
    for k in range(state.totals.size, at, -1):
        beams[k] = beams[k - 1]
    beams[at] = beam
    beams[at].leg_s = 0.0
    state.totals.size += 1
    state.totals.slots += beam.slots
    for k in range(at, at + 2):
        join(legs, state, k)


@subroutine
def remove(legs: Legs, state: RouteState, first: int, end: int) -> None:
    """Take out the beams from position `first` up to `end`."""
    beams = state.beams
    for at in range(first, end):
        _set_leg(state, at, 0.0)
        state.totals.slots -= beams[at].slots
    for at in range(end, state.totals.size):
        beams[at - (end - first)] = beams[at]
    state.totals.size -= end - first
    join(legs, state, first)


@subroutine
def reverse(legs: Legs, state: RouteState, first: int, end: int) -> None:
    """Turn round the whole visits from position `first` up to `end`. The last record is used as scratch."""
    beams = state.beams
    for k in range((end - first) // 2):
        beams[-1] = beams[first + k]
        beams[first + k] = beams[end - 1 - k]
        beams[end - 1 - k] = beams[-1]
    # A robot that turns on the spot needs another time for the same leg the other way.
    for at in range(first, end + 1):
        join(legs, state, at)
    for at in range(first + 1, end - 1):
        beams[at].is_touched = False


@inlined
def has_room(state: RouteState) -> bool:
    """Return whether one more beam can be inserted."""
    return state.totals.size < len(state.beams) - 1


@subroutine
def position_of(state: RouteState, stop: int) -> int:
    """Return the first position of a stop's visit, or 0 if it has none."""
    beams = state.beams
    for at in range(1, state.totals.size - 1):
        if beams[at].stop == stop:
            return at
    return 0


@subroutine
def visit_start(state: RouteState, at: int) -> int:
    """Return the first position of the visit that a beam belongs to."""
    while at > 1 and state.beams[at - 1].stop == state.beams[at].stop:
        at -= 1
    return at


@subroutine
def visit_end(state: RouteState, at: int) -> int:
    """Return the position after the visit that a beam belongs to."""
    while at < state.totals.size - 2 and state.beams[at + 1].stop == state.beams[at].stop:
        at += 1
    return at + 1


@subroutine
def detour_s(legs: Legs, state: RouteState, at: int, stop: int) -> float:
    """Return the time that a new visit would add, if it were inserted at a position."""
    after = state.beams[at]
    return leg_s(legs, state.beams[at - 1].stop, stop) + leg_s(legs, stop, after.stop) - after.leg_s
