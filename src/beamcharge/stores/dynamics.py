"""The one model of a store through time. Plans, chances, sizing and simulated worlds all advance their stores here.

While its harvest is steady, a store moves in a straight line, at the harvest less the drain, until it is full or empty.
A sensor whose store runs empty is *down*, and stays so until the store is back at its restart level.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints, Record, Records
from beamcharge.compiled import inlined, kernel


class Inflow(NamedTuple):
    """What some stores harvest, in spans of time during which that is steady.

    Attributes:
        edges_s: the rising times [span + 1] at which the spans begin, and last the end.
        harvest_w: [row, sensor].
        row_of_span: each span's row [span], or -1 if nothing is harvested in it.
    """

    edges_s: Floats
    harvest_w: Floats
    row_of_span: Ints

    @classmethod
    def steady(cls, harvest_w: Floats, seconds: float) -> "Inflow":
        """Return one span with this harvest [sensor]."""
        return cls(np.array([0.0, seconds]), harvest_w[None], np.zeros(1, np.int64))

    @classmethod
    def none(cls, seconds: float) -> "Inflow":
        """Return one span with no harvest."""
        return cls(np.array([0.0, seconds]), np.zeros((0, 0)), np.full(1, -1))

    def cut_at(self, times_s: Floats) -> "Inflow":
        """Return the same inflow with a span beginning at each of these times, which lie within it."""
        edges_s = np.union1d(self.edges_s, times_s)
        span = np.searchsorted(self.edges_s, edges_s[:-1], "right") - 1
        return Inflow(edges_s, self.harvest_w, self.row_of_span[span])


@dataclass(frozen=True)
class StoreOutcome:
    """What a stretch of time does to some stores. Arrays are [sensor], and a time is inf if it never comes.

    Attributes:
        end_j: the energy at the end.
        is_down: whether the sensor is down then.
        lowest_j: the least energy at any time.
        harvest_j: all that was harvested, overflow included.
        downtime_s: the time spent down.
        empty_at_s: when it is first down.
        low_at_s: when it first falls below its reserve.
        unmet_before_j: the drain that an empty store could not supply, before the sensor's mark.
        harvest_after_j: the harvest after its mark.
        history_j, was_down: the energy, and whether it was down, at chosen times [frame, sensor].
    """

    end_j: Floats
    is_down: Bools
    lowest_j: Floats
    harvest_j: Floats
    downtime_s: Floats
    empty_at_s: Floats
    low_at_s: Floats
    unmet_before_j: Floats
    harvest_after_j: Floats
    history_j: Floats
    was_down: Bools

    @classmethod
    def side_by_side(cls, parts: Sequence["StoreOutcome"]) -> "StoreOutcome":
        """Return the outcomes of several sets of sensors as one."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.hstack([getattr(part, field.name) for part in parts]) for field in fields(cls)))


_GIVEN = ("capacity_j", "drain_w", "restart_j", "reserve_j", "mark_s")
_RESULTS = (
    "end_j",
    "lowest_j",
    "harvest_j",
    "downtime_s",
    "empty_at_s",
    "low_at_s",
    "unmet_before_j",
    "harvest_after_j",
)
STORE_STATE = np.dtype([*((name, "f8") for name in (*_GIVEN, *_RESULTS)), ("is_down", "?")], align=True)
"""One store on its way through time. The results are those of `StoreOutcome`, so far."""


def advance(states: Records, inflow: Inflow, frames_s: Floats) -> StoreOutcome:
    """Move STORE_STATE records through an inflow, and note them at the rising times `frames_s`."""
    if len(frames_s):
        inflow = inflow.cut_at(frames_s)
    frame_at = np.full(len(inflow.edges_s), -1)
    frame_at[np.searchsorted(inflow.edges_s, frames_s)] = np.arange(len(frames_s))
    history_j = np.zeros((len(frames_s), len(states)))
    was_down = np.zeros(history_j.shape, bool)
    harvest_w = np.ascontiguousarray(inflow.harvest_w, np.float32)
    _advance_all(states, inflow.edges_s, harvest_w, inflow.row_of_span, frame_at, history_j, was_down)
    results = {name: states[name].copy() for name in (*_RESULTS, "is_down")}
    return StoreOutcome(**results, history_j=history_j, was_down=was_down)


@kernel
def _advance_all(
    stores: Records,
    edges_s: Floats,
    harvest_w: Floats,
    row_of_span: Ints,
    frame_at: Ints,
    history_j: Floats,
    was_down: Bools,
) -> None:
    for span in range(len(edges_s)):
        frame = frame_at[span]
        if frame >= 0:
            for i in range(len(stores)):
                history_j[frame, i] = stores[i].end_j
                was_down[frame, i] = stores[i].is_down
        if span == len(row_of_span):
            break
        row = row_of_span[span]
        length_s = edges_s[span + 1] - edges_s[span]
        for i in range(len(stores)):
            _advance_one(stores[i], harvest_w[row, i] if row >= 0 else 0.0, edges_s[span], length_s)


@inlined
def _advance_one(store: Record, harvest_w: float, now_s: float, length_s: float) -> None:
    """Move one store through one span."""
    net_w = harvest_w - store.drain_w
    before_j = store.end_j
    after_j = before_j + net_w * length_s  # as if it had no floor and no top
    store.end_j = min(max(after_j, 0.0), store.capacity_j)
    store.lowest_j = min(store.lowest_j, store.end_j)
    store.harvest_j += harvest_w * length_s

    # The route search asks how much is at stake on either side of the time at which its charger passes.
    if now_s + length_s / 2 > store.mark_s:
        store.harvest_after_j += harvest_w * length_s
    elif after_j < 0:
        store.unmet_before_j -= after_j

    if after_j < store.reserve_j and net_w < 0:
        above_reserve_j = max(before_j - store.reserve_j, 0.0)
        store.low_at_s = min(store.low_at_s, now_s - above_reserve_j / net_w)

    if store.is_down and after_j < store.restart_j:
        _note_down(store, now_s, length_s)
    elif store.is_down:
        store.is_down = False
        if before_j < store.restart_j:
            _note_down(store, now_s, (store.restart_j - before_j) / net_w)
    elif after_j < 0:
        store.is_down = True
        _note_down(store, now_s - before_j / net_w, after_j / net_w)


@inlined
def _note_down(store: Record, from_s: float, seconds: float) -> None:
    store.empty_at_s = min(store.empty_at_s, from_s)
    store.downtime_s += seconds
