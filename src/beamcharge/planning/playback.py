"""Playing a schedule in time order, with drain, overflow and empty batteries. Every score comes from here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Complexes, Floats, Ints
from beamcharge.compiled import kernel
from beamcharge.parallel import in_parallel, spans
from beamcharge.planning.schedule import Schedule
from beamcharge.site.sensors import Batteries

Waves = Callable[[slice], tuple[Floats, Complexes | None]]
"""For some sensors: each beam's RF power [beam, sensor], and the steady part of its phase if chargers are locked."""


@dataclass(frozen=True)
class Outcome:
    """What a round does to the batteries. Arrays are [sensor]; a time is inf if it never comes."""

    end_j: Floats
    harvest_j: Floats
    downtime_s: Floats
    empty_at_s: Floats
    low_at_s: Floats  # when it first falls to the reserve
    unmet_before_j: Floats  # drain that an empty battery could not supply, before the sensor's mark
    harvest_after_j: Floats  # harvest after the sensor's mark
    history_j: Floats  # [frame, sensor]


def play(
    schedule: Schedule, waves: Waves, harvest: Callable[[Floats], Floats], batteries: Batteries, deadline_s: float, *,
    reserve: float = 0.0, marks_s: Floats | None = None, frames_s: Floats | None = None,
) -> Outcome:  # fmt: skip
    """Play the beams, with `harvest` turning the RF power of all live beams together into battery power."""
    num_sensors = len(batteries.start_j)
    frames_s = np.zeros(0) if frames_s is None else frames_s
    ends_s = schedule.start_s + schedule.duration_s
    edges_s = np.unique(
        np.concatenate([[0.0, deadline_s], np.minimum(np.append(schedule.start_s, ends_s), deadline_s), frames_s])
    )
    live = [_live_beams(schedule, charger, edges_s) for charger in np.unique(schedule.charger)]
    rows = live[0] if len(live) == 1 else np.arange(len(edges_s) - 1) if live else np.full(len(edges_s) - 1, -1)
    frame_at = np.full(len(edges_s), -1)
    frame_at[np.searchsorted(edges_s, frames_s)] = np.arange(len(frames_s))
    marks_s = np.zeros(num_sensors) if marks_s is None else marks_s
    given = np.stack(
        [batteries.start_j, batteries.capacity_j, batteries.drain_w, reserve * batteries.capacity_j, marks_s]
    )

    def play_part(part: slice) -> Floats:
        received_w, phase = waves(part)
        power_w = harvest(_together(received_w, phase, live) if len(live) > 1 else received_w)
        results = np.zeros((7 + len(frames_s), part.stop - part.start))
        _integrate(edges_s, rows, frame_at, np.ascontiguousarray(power_w, np.float32), given[:, part].copy(), results)
        return results

    results = np.hstack(in_parallel(play_part, spans(num_sensors, 2_000_000 // len(edges_s))))
    return Outcome(*results[:7], history_j=results[7:])  # type: ignore[misc]


def _live_beams(schedule: Schedule, charger: int, edges_s: Floats) -> Ints:
    """Return the charger's beam in each span between edges, or -1."""
    beams, middle_s = np.flatnonzero(schedule.charger == charger), (edges_s[1:] + edges_s[:-1]) / 2
    latest = np.searchsorted(schedule.start_s[beams], middle_s) - 1
    beam = beams[latest]
    return np.where((latest >= 0) & (middle_s < schedule.start_s[beam] + schedule.duration_s[beam]), beam, -1)


def _together(received_w: Floats, phase: Complexes | None, live: list[Ints]) -> Floats:
    """Return the power [span, sensor] of several chargers: steady waves add as waves, and the rest as power."""

    def total(values: np.ndarray) -> np.ndarray:
        padded = np.vstack([values, np.zeros_like(values[:1])])
        return sum((padded[beams] for beams in live[1:]), start=padded[live[0]])

    if phase is None:
        return total(received_w)
    steady = np.sqrt(received_w) * phase
    return total(np.maximum(received_w - np.abs(steady) ** 2, 0)) + np.abs(total(steady)) ** 2


@kernel
def _integrate(edges_s: Floats, rows: Ints, frame_at: Ints, power_w: Floats, given: Floats, results: Floats) -> None:
    energy, harvest, downtime, empty_at, low_at = results[0], results[1], results[2], results[3], results[4]
    capacity, drain, reserve, mark = given[1], given[2], given[3], given[4]
    for i in range(len(energy)):
        energy[i], empty_at[i], low_at[i] = given[0, i], np.inf, np.inf
    for span in range(len(edges_s)):
        if frame_at[span] >= 0:
            for i in range(len(energy)):
                results[7 + frame_at[span], i] = energy[i]
        if span == len(rows):
            break
        now, length, row = edges_s[span], edges_s[span + 1] - edges_s[span], rows[span]
        for i in range(len(energy)):
            gained = power_w[row, i] if row >= 0 else 0.0
            net = gained - drain[i]
            after = energy[i] + net * length
            harvest[i] += gained * length
            results[6, i] += gained * length if now + length / 2 > mark[i] else 0.0
            if after < reserve[i] and net < 0:
                low_at[i] = min(low_at[i], now + max(energy[i] - reserve[i], 0.0) / -net)
                if after < 0:
                    downtime[i] += after / net
                    empty_at[i] = min(empty_at[i], now + energy[i] / -net)
                    results[5, i] -= after if now + length / 2 < mark[i] else 0.0
            energy[i] = min(max(after, 0.0), capacity[i])
