"""Playing a schedule in time order, with drain, overflow and empty batteries. Every score comes from here.

The round is cut into spans in which no beam starts or ends. In a span each battery moves in a straight line, at its
harvest less its drain, until it is full or empty.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Complexes, Floats, Ints, Records, new_records
from beamcharge.compiled import inlined, kernel
from beamcharge.parallel import in_parallel, spans
from beamcharge.rounds.schedule import Schedule
from beamcharge.stores.batteries import Batteries

_ENTRIES_A_TASK = 2_000_000  # spans times sensors


class Waves(NamedTuple):
    """What some sensors receive from each beam, as [beam, sensor].

    Attributes:
        power_w: the mean RF power.
        steady: the mean of exp(j phase), if the chargers are locked.
    """

    power_w: Floats
    steady: Complexes | None = None

    def of_sensors(self, sensors: slice) -> "Waves":
        """Return some sensors' columns."""
        return Waves(self.power_w[:, sensors], None if self.steady is None else self.steady[:, sensors])


@dataclass(frozen=True)
class StoreOutcome:
    """What a round does to the batteries. Arrays are [sensor]; a time is inf if it never comes.

    Attributes:
        end_j: the energy at the deadline.
        harvest_j: all that was harvested, overflow included.
        downtime_s: the time spent down: empty, or not yet back at the level at which the sensor restarts.
        is_down: whether it is so at the deadline.
        empty_at_s: when it first runs out.
        low_at_s: when it first falls below the reserve.
        unmet_before_j: the drain that an empty battery could not supply, before the sensor's mark.
        harvest_after_j: the harvest after its mark.
        history_j: the energy [frame, sensor].
    """

    end_j: Floats
    harvest_j: Floats
    downtime_s: Floats
    is_down: Bools
    empty_at_s: Floats
    low_at_s: Floats
    unmet_before_j: Floats
    harvest_after_j: Floats
    history_j: Floats


_RESULTS = ("end_j", "harvest_j", "downtime_s", "empty_at_s", "low_at_s", "unmet_before_j", "harvest_after_j")
_GIVEN = ("capacity_j", "drain_w", "restart_j", "reserve_j", "mark_s")
_BATTERY = np.dtype([*((name, "f8") for name in (*_GIVEN, *_RESULTS)), ("is_down", "?")], align=True)


def play(
    schedule: Schedule,
    waves: Callable[[slice], Waves],
    harvest: Callable[[Floats], Floats],
    batteries: Batteries,
    deadline_s: float,
    *,
    reserve: float = 0.0,
    marks_s: Floats | float = 0.0,
    frames_s: Floats | None = None,
) -> StoreOutcome:
    """Play a round.

    Args:
        waves: returns what a slice of the sensors receives.
        harvest: turns the RF power of all live beams together into battery power.
        reserve: a share of the capacity.
        marks_s: a time for each sensor, at which its shortfall and harvest are split.
        frames_s: rising times at which to note every battery.
    """
    frames_s = np.zeros(0) if frames_s is None else frames_s
    edges_s = span_edges_s(schedule, deadline_s, frames_s)
    live = live_beams(schedule, edges_s)
    frame_at = np.full(len(edges_s), -1)
    frame_at[np.searchsorted(edges_s, frames_s)] = np.arange(len(frames_s))
    states = new_records(
        _BATTERY,
        len(batteries.start_j),
        capacity_j=batteries.capacity_j,
        drain_w=batteries.drain_w,
        restart_j=0.0 if batteries.restart_j is None else batteries.restart_j,
        is_down=batteries.start_j <= 0,
        reserve_j=reserve * batteries.capacity_j,
        mark_s=marks_s,
        end_j=batteries.start_j,
        empty_at_s=np.inf,
        low_at_s=np.inf,
    )

    def history_of(sensors: slice) -> Floats:
        if len(live) == 1:
            row_of_span = live[0]
            power_w = harvest(waves(sensors).power_w)
        else:
            row_of_span = np.arange(len(edges_s) - 1)
            power_w = harvest(together_w(waves(sensors), live))
        history_j = np.zeros((len(frames_s), sensors.stop - sensors.start))
        power_w = np.ascontiguousarray(power_w, np.float32)
        _integrate(edges_s, row_of_span, frame_at, power_w, states[sensors], history_j)
        return history_j

    histories_j = in_parallel(history_of, spans(len(states), _ENTRIES_A_TASK // len(edges_s)))
    return StoreOutcome(
        **{name: states[name].copy() for name in (*_RESULTS, "is_down")}, history_j=np.hstack(histories_j)
    )


def span_edges_s(schedule: Schedule, deadline_s: float, more_s: Floats) -> Floats:
    """Return the rising times from 0 to the deadline at which a beam starts or ends, and those in `more_s`."""
    changes_s = np.clip(np.concatenate([schedule.start_s, schedule.end_s]), 0, deadline_s)
    return np.unique(np.concatenate([[0.0, deadline_s], changes_s, more_s]))


def live_beams(schedule: Schedule, edges_s: Floats) -> list[Ints]:
    """Return for each working charger its beam [span], or -1 where it plays none."""
    middle_s = (edges_s[1:] + edges_s[:-1]) / 2
    live = []
    for charger in np.unique(schedule.charger):
        own = np.flatnonzero(schedule.charger == charger)
        num_begun = np.searchsorted(schedule.start_s[own], middle_s)
        latest = own[num_begun - 1]
        live.append(np.where((num_begun > 0) & (middle_s < schedule.end_s[latest]), latest, -1))
    return live or [np.full(len(middle_s), -1)]


def together_w(waves: Waves, live: list[Ints]) -> Floats:
    """Return the power [span, sensor] of several chargers: steady waves add as waves, and the rest as power."""

    def total(by_beam: np.ndarray) -> np.ndarray:
        # Beam -1, which is silence, reads a last row of zeros.
        padded = np.vstack([by_beam, np.zeros((1, by_beam.shape[1]), by_beam.dtype)])
        return sum((padded[beams] for beams in live[1:]), start=padded[live[0]])

    if waves.steady is None:
        return total(waves.power_w)
    steady = np.sqrt(waves.power_w) * waves.steady
    scattered_w = np.maximum(waves.power_w - np.abs(steady) ** 2, 0)
    return total(scattered_w) + np.abs(total(steady)) ** 2


@kernel
def _integrate(
    edges_s: Floats, row_of_span: Ints, frame_at: Ints, power_w: Floats, batteries: Records, history_j: Floats
) -> None:
    """Move the batteries through all spans. `end_j` holds the energy so far."""
    for span in range(len(edges_s)):
        for i in range(len(batteries) if frame_at[span] >= 0 else 0):
            history_j[frame_at[span], i] = batteries[i].end_j
        if span == len(row_of_span):
            break
        now_s = edges_s[span]
        length_s = edges_s[span + 1] - now_s
        middle_s = now_s + length_s / 2
        row = row_of_span[span]
        for i in range(len(batteries)):
            battery = batteries[i]
            gained_w = power_w[row, i] if row >= 0 else 0.0
            net_w = gained_w - battery.drain_w
            after_j = battery.end_j + net_w * length_s
            battery.harvest_j += gained_w * length_s
            battery.harvest_after_j += gained_w * length_s if middle_s > battery.mark_s else 0.0
            if after_j < battery.reserve_j and net_w < 0:
                above_reserve_j = max(battery.end_j - battery.reserve_j, 0.0)
                battery.low_at_s = min(battery.low_at_s, now_s - above_reserve_j / net_w)
            if battery.is_down:
                battery.is_down = after_j < battery.restart_j
                battery.downtime_s += (
                    length_s if battery.is_down else _time_to_gain_s(battery.restart_j - battery.end_j, net_w)
                )
            elif after_j < 0:
                battery.is_down = True
                battery.downtime_s += after_j / net_w
            if after_j < 0:
                battery.empty_at_s = min(battery.empty_at_s, now_s - battery.end_j / net_w)
                battery.unmet_before_j -= after_j if middle_s < battery.mark_s else 0.0
            battery.end_j = min(max(after_j, 0.0), battery.capacity_j)


@inlined
def _time_to_gain_s(missing_j: float, net_w: float) -> float:
    return missing_j / net_w if missing_j > 0 else 0.0
