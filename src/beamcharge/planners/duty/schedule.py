"""A round of fixed chargers, in time order."""

import math
from dataclasses import replace

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.planners.duty.needs import needs_of, powers_w
from beamcharge.planners.duty.params import DUTY
from beamcharge.planners.duty.programme import OFF, Chargers, least_on
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import Schedule
from beamcharge.rounds.timetable import Timetable
from beamcharge.rounds.traffic import TimedLeg


def chargers_of(problem: RoundProblem) -> Chargers:
    """Return a problem's fixed chargers."""
    scene = problem.scene
    exposure = scene.tile_shares if scene.site.area.zones else np.zeros((scene.num_chargers, 0))
    # Only where all of them together would pass a limit can it matter which are on.
    return Chargers(powers_w(problem), scene.harvester, exposure[:, exposure.sum(axis=0) > 1])


def duty_timetable(problem: RoundProblem) -> Timetable:
    """Return the round in which the chargers are on as little as keeps the sensors safe."""
    needs = needs_of(problem)
    batteries = problem.batteries
    settings, shares = least_on(chargers_of(problem), needs.energy_j / needs.window_s, batteries.weight)
    # With the fullest first, most chargers are switched on once, and the neediest sensors are served at once.
    order = np.lexsort((*settings.T, -(settings != OFF).sum(axis=1)))
    room_j = (1 - DUTY.most_level) * batteries.capacity_j + batteries.drain_w * shares.sum() * needs.window_s
    room_j = np.maximum(room_j, batteries.capacity_j - batteries.start_j)
    num_cycles = int(np.clip(math.ceil((needs.energy_j / room_j).max()), 1, DUTY.most_cycles))
    schedule = _in_cycles(settings[order], shares[order], int(needs.window_s / problem.slot_s + 1e-9), num_cycles)
    schedule = replace(
        schedule, start_s=schedule.start_s * problem.slot_s, duration_s=schedule.duration_s * problem.slot_s
    )

    return_s = [float(schedule.of_charger(number).end_s.max(initial=0)) for number in range(problem.num_chargers)]
    legs = []
    for place, end_s in zip(problem.scene.stops, return_s):
        legs.append([TimedLeg(np.array([place, place]), at_s, at_s) for at_s in ([0.0, end_s] if end_s else [0.0])])
    letting_go = problem.aiming_for(replace(problem.objective, is_let_go=needs.is_let_go))
    return Timetable(letting_go, schedule, return_s, legs)


def _in_cycles(settings: Ints, shares: Floats, num_slots: int, num_cycles: int) -> Schedule:
    """Return the beams of settings that are played in turn in each cycle, timed in slots."""
    cycle = np.arange(num_cycles)[:, None]
    ends = np.ceil((cycle + np.minimum(np.cumsum(shares), 1)) * num_slots / num_cycles - 1e-6)
    edges = np.column_stack([np.ceil(cycle * num_slots / num_cycles - 1e-6), ends]).ravel()
    lengths = np.diff(edges, append=num_slots)
    is_played = lengths > 0
    starts = edges[is_played]
    off = np.full((1, settings.shape[1]), OFF)
    parts = []
    for charger, words in enumerate(np.tile(np.vstack([settings, off]), (num_cycles, 1))[is_played].T):
        first = np.flatnonzero(np.diff(words, prepend=OFF - 1))
        duration = np.diff(starts[first], append=num_slots)
        own = np.full(len(first), charger)
        parts.append(Schedule(own, own, words[first], starts[first], duration)[words[first] != OFF])
    return Schedule.joined(parts)
