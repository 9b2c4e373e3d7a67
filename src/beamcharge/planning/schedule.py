"""Routes (what to play, in order) and schedules (when), with the limits on a charger's round."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import kernel
from beamcharge.site.scene import Scene

_SAFETY = 1e-12  # the share of each budget that is kept back against rounding


class Budget(NamedTuple):
    """What a charger may spend: time to the deadline, and energy from its own battery."""

    time_s: float
    energy_j: float
    speed_m_s: float
    driving_w: float
    transmitting_w: float
    slot_s: float

    @classmethod
    def of(cls, scene: Scene, charger: int) -> "Budget":
        """Return a whole round's budget, less the drive out of and into the dock."""
        robot, this_round = scene.site.charger, scene.site.round
        energy_j = math.inf if robot.battery_wh is None else robot.battery_wh * 3600
        values = (
            this_round.deadline_s,
            energy_j,
            robot.speed_m_s,
            robot.driving_w,
            robot.transmitting_w,
            this_round.slot_s,
        )
        return cls(*map(float, values)).after(2 * scene.dock_exit_m(charger), 0)

    def after(self, drive_m: float, charge_s: float) -> "Budget":
        """Return what is left after some driving and charging."""
        drive_s = drive_m / self.speed_m_s
        spent_j = drive_s * self.driving_w + charge_s * self.transmitting_w
        return self._replace(time_s=float(self.time_s - drive_s - charge_s), energy_j=float(self.energy_j - spent_j))

    def num_slots(self, drive_m: float) -> int:
        """Return the whole slots that fit beside this much driving; negative if the driving alone does not fit."""
        slots = charging_s(self, float(drive_m)) / self.slot_s
        return math.floor(max(slots * (1 - _SAFETY if drive_m / self.speed_m_s else 1 + 1e-15), -1))


@kernel
def charging_s(budget: Budget, drive_m: float) -> float:
    """Return the time that both limits leave for charging."""
    if drive_m == math.inf:
        return -math.inf
    drive_s = drive_m / budget.speed_m_s
    return min(budget.time_s - drive_s, (budget.energy_j - drive_s * budget.driving_w) / budget.transmitting_w)


@dataclass(frozen=True)
class Route:
    """One charger's visits in driving order: `stops` [visit], and the `slots` [visit, code_word] played there."""

    stops: Ints
    slots: Ints

    @classmethod
    def empty(cls, num_code_words: int) -> "Route":
        """Return the route that stays at the dock."""
        return cls(np.zeros(0, np.int64), np.zeros((0, num_code_words), np.int64))

    def __getitem__(self, visits: Ints | slice) -> "Route":
        return Route(self.stops[visits], self.slots[visits])

    def then(self, other: "Route") -> "Route":
        """Return this route followed by another."""
        return Route(np.concatenate([self.stops, other.stops]), np.concatenate([self.slots, other.slots]))


@dataclass(frozen=True)
class Schedule:
    """Every beam of a round. Each array is [beam], and each charger's beams are in time order."""

    charger: Ints
    stop: Ints
    code_word: Ints
    start_s: Floats
    duration_s: Floats

    def __len__(self) -> int:
        return len(self.stop)

    def __getitem__(self, beams: Ints) -> "Schedule":
        return Schedule(*(getattr(self, field.name)[beams] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["Schedule"]) -> "Schedule":
        """Return the beams of several chargers as one schedule."""
        none = np.zeros(0, np.int64)
        return cls(*(np.concatenate([none, *(getattr(part, field.name) for part in parts)]) for field in fields(cls)))  # type: ignore[arg-type]

    @classmethod
    def in_slot_order(cls, stop: Ints, code_word: Ints, slot_s: float) -> "Schedule":
        """Return one charger's schedule when travel is free: one beam a slot."""
        return cls(
            np.zeros(len(stop), np.int64),
            stop,
            code_word,
            np.arange(len(stop)) * slot_s,
            np.full(len(stop), float(slot_s)),
        )

    @classmethod
    def driving(cls, scene: Scene, charger: int, route: Route) -> "Schedule":
        """Return the times at which a charger plays a route, leaving its dock at once."""
        legs_m = scene.roads.lengths_m(np.append(scene.dock_place(charger), route.stops)[:-1], route.stops)
        driven_s = (np.cumsum(legs_m) + scene.dock_exit_m(charger)) / scene.site.charger.speed_m_s
        visit, word = np.nonzero(route.slots)
        slots, slot_s = route.slots[visit, word], float(scene.site.round.slot_s)
        start_s = driven_s[visit] + (np.cumsum(slots) - slots) * slot_s
        return cls(np.full(len(visit), charger), route.stops[visit], word, start_s, slots * slot_s)
