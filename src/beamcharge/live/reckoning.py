"""What a driver needs to know of its robots: their time, energy and room. Nothing here changes a robot's orders."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.live.journal import Journal
from beamcharge.live.link import Link
from beamcharge.live.params import PARAMS
from beamcharge.live.pilot import Errand, Pilot
from beamcharge.live.replanning import Standing
from beamcharge.live.vda5050 import ENDED, Node
from beamcharge.live.ways import Way, Ways
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import Route, visit_starts

_AT_THE_DOCK_M = 0.3


class Reckoning:
    """Answers for one round. `beam_s` is how long each [charger] has played so far."""

    def __init__(self, problem: RoundProblem, journal: Journal, pilots: Sequence[Pilot], link: Link) -> None:
        self.ways = Ways(problem.scene)
        self.beam_s = [0.0] * len(pilots)
        self._problem = problem
        self._journal = journal
        self._pilots = pilots
        self._link = link
        self._ways_home: dict[int, tuple[list[float], Way]] = {}
        self._harvests_w: dict[tuple[int, int], Floats] = {}

    def left_s(self, pilot: Pilot) -> float:
        """Return a robot's time to the deadline.

        Those of a fleet come home in turn, and may have to wait on the way.
        """
        left_s = self._journal.started_s + self._problem.deadline_s - self._link.now_s()
        if len(self._pilots) == 1:
            return left_s
        across_m = np.hypot(*np.ptp(self._problem.scene.layout.bounds, axis=0))
        turn_s = pilot.memory.pace.factor * across_m / self._problem.motion.drive.speed_m_s / 2
        return left_s - min((pilot.charger + 1) * turn_s, self._problem.deadline_s / 5)

    def slots_that_fit(self, pilot: Pilot, stop: int, way: Way) -> int:
        """Return the slots that a robot can play at a stop, and still surely get home."""
        pace = pilot.memory.pace
        back = self.ways.to(self.ways.pose_of(stop), self._problem.dock_place(pilot.charger)).leg
        left_s = self.left_s(pilot) - PARAMS.margin_s
        driving_s = pace.at_most_s(way.leg) + pace.at_most_s(back)
        budget = self._problem.budget(pilot.charger)
        by_energy_s = (
            self.energy_j(pilot) - pace.factor * (way.leg.planned_s + back.planned_s) * budget.driving_w
        ) / budget.transmitting_w
        slots = min(left_s - driving_s, by_energy_s) // self._problem.slot_s
        is_worth_a_try = not pace.timed and way.leg.length_m >= PARAMS.least_leg_m and by_energy_s > 0
        return int(max(slots, is_worth_a_try and left_s > way.leg.planned_s + back.planned_s + self._problem.slot_s))

    def standing(self, pilot: Pilot, left_s: float) -> Standing:
        """Return where and when a robot will be free, in a fleet that has `left_s` in all."""
        memory = pilot.memory
        errand = memory.errand
        route = as_route(memory.route)
        earlier_s = left_s - self.left_s(pilot)
        if memory.home_s is not None or not pilot.is_available or (errand and not errand.beams):
            return Standing(self.ways.pose_of(self._problem.dock_place(pilot.charger)), math.inf, 0.0, Route.empty())
        if errand is None:
            return Standing(memory.pose, earlier_s, self.energy_j(pilot), route)
        arrives_s = errand.arrived_s or errand.released_s + memory.pace.factor * errand.leg.planned_s
        ready_s = max(arrives_s - self._link.now_s(), 0) + self.beams_left_s(errand)
        return Standing(errand.pose, earlier_s + ready_s, self.energy_j(pilot), route)

    def spare_time_s(self, pilot: Pilot, pace: float) -> float:
        """Return the time that would be left after a robot's route, at some pace; negative if it does not fit."""
        route = as_route(pilot.memory.route)
        places = np.append(route.stop, self._problem.dock_place(pilot.charger))
        drive_s = self.ways.to(pilot.memory.pose, int(places[0])).leg.planned_s
        drive_s += self._problem.legs_s(places[:-1], places[1:]).sum() if len(route) else 0
        return float(
            self.left_s(pilot) - PARAMS.margin_s - pace * drive_s - route.num_slots.sum() * self._problem.slot_s
        )

    def energy_j(self, pilot: Pilot) -> float:
        """Return what is left of a robot's own battery."""
        budget = self._problem.budget(pilot.charger)
        beam_s = self.beam_s[pilot.charger]
        other_s = max(self._link.now_s() - self._journal.started_s - beam_s, 0)
        return min(budget.energy_j - beam_s * budget.transmitting_w - other_s * budget.driving_w, 1e18)

    def beams_left_s(self, errand: Errand) -> float:
        """Return how long an errand's beams have yet to play."""
        now_s = self._link.now_s()
        waiting = (beam for beam in errand.beams if beam.status not in ENDED)
        return sum(max(beam.duration_s - (now_s - (beam.started_s or now_s)), 0) for beam in waiting)

    def beam_w(self, stop: int, code_word: int) -> Floats:
        """Return what a beam is believed to give each [sensor]."""
        if (stop, code_word) not in self._harvests_w:
            self._harvests_w[stop, code_word] = self._problem.harvest_w([stop], [code_word])[0]
        return self._harvests_w[stop, code_word]

    def way_home(self, pilot: Pilot) -> Way:
        """Return a robot's way from where it is to its dock."""
        pose = pilot.memory.pose
        if pilot.charger not in self._ways_home or self._ways_home[pilot.charger][0] != pose:
            self._ways_home[pilot.charger] = (pose, self.ways.to(pose, self._problem.dock_place(pilot.charger)))
        return self._ways_home[pilot.charger][1]

    def is_at_dock(self, pilot: Pilot) -> bool:
        """Return whether a robot stands in its dock."""
        return math.dist(pilot.memory.pose[:2], self._problem.scene.docks[pilot.charger]) < _AT_THE_DOCK_M

    def others_paths(self, pilot: Pilot) -> list[Floats]:
        """Return what the other robots occupy. One that is parked in a shared dock is in nobody's way."""
        dock = self._problem.scene.docks[pilot.charger]
        paths = (other.path_ahead() for other in self._pilots if other is not pilot)
        return [path for path in paths if len(path) > 1 or math.dist(path[0], dock) > _AT_THE_DOCK_M]

    def horizon(self, pilot: Pilot, stop: int) -> list[Node]:
        """Return the next few corners and stops, which tell the robot what is likely to come."""
        route = as_route(pilot.memory.route)
        dock = self._problem.dock_place(pilot.charger)
        places = [stop, *[*route.stop[visit_starts(route.stop)].tolist(), dock][: PARAMS.num_horizon_stops]]
        nodes: list[Node] = []
        for start, end in itertools.pairwise(places):
            for x_m, y_m in self._problem.motion.points(start, end)[1:-1].tolist():
                nodes.append(Node(f"later-{len(nodes)}", x_m, y_m))
            x_m, y_m, heading_rad = self.ways.pose_of(end)
            nodes.append(Node("dock" if end == dock else f"later-{len(nodes)}", x_m, y_m, heading_rad))
        return nodes


def as_route(beams: list[tuple[int, int, int]]) -> Route:
    """Return the route that a pilot's memory lists."""
    return Route(*np.array(beams, np.int64).reshape(-1, 3).T)
