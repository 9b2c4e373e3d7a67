"""One round to be planned, and how its schedules are ranked."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Bools
from beamcharge.planning.forecast import Forecast
from beamcharge.planning.options import Options, best_options
from beamcharge.planning.playback import Outcome
from beamcharge.planning.schedule import Budget
from beamcharge.planning.utility import Curve, utility_gain
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import Batteries


class Merit(NamedTuple):
    """Compared in order: sensors kept alive, then sensors kept above the reserve, then the utility less downtime."""

    alive: int
    safe: int
    value: float
    utility: float


def utility_of(outcome: Outcome, batteries: Batteries, curve: Curve, deadline_s: float) -> float:
    """Return the utility that a round gains over not charging."""
    uncharged = batteries.uncharged_j(deadline_s) / batteries.capacity_j
    return utility_gain(curve, batteries.weight, np.maximum(outcome.end_j / batteries.capacity_j, uncharged), uncharged)


def reachable_stops(scene: Scene) -> Bools:
    """Return the stops [stop] at which some charger can play a slot and still get home."""
    reachable = np.zeros(len(scene.stops), bool)
    for charger in np.unique(scene.docks, axis=0, return_index=True)[1]:
        budget = Budget.of(scene, charger).after(0, scene.site.round.slot_s)
        round_trip_m = 2 * scene.roads.lengths_m(scene.dock_place(charger), np.arange(len(scene.stops)))
        connected = np.isfinite(round_trip_m)
        drive_s = np.where(connected, round_trip_m, 0) / budget.speed_m_s
        reachable |= connected & (drive_s <= budget.time_s) & (drive_s * budget.driving_w <= budget.energy_j)
    return reachable


@dataclass(frozen=True)
class Job:
    """The channel as believed, the batteries and the utility."""

    forecast: Forecast
    batteries: Batteries
    curve: Curve

    @property
    def scene(self) -> Scene:
        """The site."""
        return self.forecast.scene

    @property
    def deadline_s(self) -> float:
        """The round's length."""
        return float(self.scene.site.round.deadline_s)

    @cached_property
    def options(self) -> Options:
        """Each sensor's best beams among the stops that can be reached."""
        return best_options(self.forecast.harvest_w, self.scene.links, reachable_stops(self.scene), len(self.scene.ids))

    def failing(self, outcome: Outcome, level: float) -> Bools:
        """Return the sensors that fall to `level` (zero or the reserve), or that start below it and end there too."""
        floor_j, falls_s = level * self.batteries.capacity_j, outcome.low_at_s if level else outcome.empty_at_s
        margin_s = self.deadline_s * (1 - 1e-9)
        return np.where(
            self.batteries.start_j > floor_j, falls_s < margin_s, (outcome.end_j <= floor_j) & (falls_s < margin_s)
        )

    def merit(self, outcome: Outcome) -> Merit:
        """Rank an outcome. Time spent empty counts against the utility, so dead sensors are revived early."""
        utility = utility_of(outcome, self.batteries, self.curve, self.deadline_s)
        value = utility - 20 * np.mean(self.batteries.weight * outcome.downtime_s) / self.deadline_s
        reserve = self.scene.site.sensors.reserve_pct / 100
        return Merit(
            int((~self.failing(outcome, 0)).sum()), int((~self.failing(outcome, reserve)).sum()), float(value), utility
        )
