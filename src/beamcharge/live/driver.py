"""Driving one round: what each robot does next, and when it is called back.

Three things keep the deadline. The rest of the round is replanned when it no longer fits. A beam is released only as
long as still lets the robot get home at its measured pace. And whatever is under way is called off at the last moment
from which it can.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.campaign.entries import PlayedBeam, Sample
from beamcharge.live.journal import Journal
from beamcharge.live.link import Link
from beamcharge.live.params import PARAMS
from beamcharge.live.pilot import Errand, Pilot
from beamcharge.live.reckoning import Reckoning, as_route
from beamcharge.live.replanning import Situation, replan
from beamcharge.live.watch import Watch
from beamcharge.live.ways import Way
from beamcharge.planners.clock import Clock
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import Route, visit_starts

_DEADLINE = "must leave to be home in time"
_BLOCKED = "is blocked"
_FULL = "has filled its sensor early"
_URGENT = "is needed at a sensor that is nearly empty"
_INTERRUPTED = "is sent home"
_OWN_CHOICES = (_DEADLINE, _FULL, _URGENT, _INTERRUPTED)


class Driver:
    """Steers the pilots through a round. With `replans` off, a route that no longer fits is only cut short."""

    def __init__(
        self,
        problem: RoundProblem,
        journal: Journal,
        pilots: Sequence[Pilot],
        watch: Watch,
        link: Link,
        tell: Callable[[str], None],
        rng: np.random.Generator,
        replans: bool = True,
    ) -> None:
        self._problem = problem
        self._journal = journal
        self._pilots = pilots
        self._stores = watch
        self._link = link
        self._tell = tell
        self._rng = rng
        self._replans = replans
        self._reckoning = Reckoning(problem, journal, pilots, link)
        self._ways = self._reckoning.ways
        self._index_of = {name: index for index, name in enumerate(problem.scene.ids)}
        self._is_urgent = np.zeros(len(self._index_of), bool)
        self._visited: set[int] = set()
        self._why_replan: str | None = None
        self._spare_s = [self._reckoning.spare_time_s(pilot, pace=1.0) for pilot in pilots]
        self._waiting_since_s: dict[int, float] = {}
        self.num_replans = 0

    def levels_j(self, may_lag_s: float = 0.0) -> Floats:
        """Return each store's level [sensor] as believed now."""
        now_s = self._link.now_s()
        playing = []
        for pilot in self._pilots:
            errand = pilot.memory.errand
            if errand and (beam := errand.playing) and beam.started_s:
                x_m, y_m, heading_rad = errand.pose
                played_s = min(now_s - beam.started_s, beam.duration_s)
                playing.append(
                    PlayedBeam(None, pilot.charger, beam.started_s, played_s, x_m, y_m, heading_rad, beam.code_word)
                )
        return self._stores.outlook(now_s, playing, may_lag_s).level_j

    def send_all_home(self) -> None:
        """Stop every beam, and play no more."""
        self._journal.is_going_home = True
        for pilot in self._pilots:
            if pilot.memory.errand and pilot.memory.errand.beams:
                pilot.call_off(_INTERRUPTED)

    def hear_level(self, sample: Sample) -> None:
        """Act on a battery that is full early or nearly empty. A reading only prompts a look at what is believed."""
        sensor = self._index_of.get(sample.sensor)
        if sensor is None or sample.energy_j is None or self._link.now_s() - sample.time_s > PARAMS.fresh_s:
            return
        reported = sample.energy_j / self._problem.batteries.capacity_j[sensor]
        planned = self._problem.batteries.uncharged_j(self._link.now_s() - self._journal.started_s)[sensor]
        planned /= self._problem.batteries.capacity_j[sensor]
        may_be_news = reported < min(PARAMS.nearly_empty, planned / 2 - 0.01) and not self._is_urgent[sensor]
        may_be_full = reported >= PARAMS.full and any(self._serves(pilot, sensor) for pilot in self._pilots)
        if self._journal.is_over or not self._replans or not (may_be_news or may_be_full):
            return
        level = self.levels_j()[sensor] / self._problem.batteries.capacity_j[sensor]
        is_news = may_be_news and level < PARAMS.nearly_empty
        if is_news:
            self._is_urgent[sensor] = True
            self._why_replan = f"{sample.sensor} is nearly empty"
        for pilot in self._pilots:
            errand = pilot.memory.errand
            beam = errand and errand.playing
            if not (errand and beam) or self._reckoning.beams_left_s(errand) < PARAMS.worth_cutting_s:
                continue
            is_served = self._serves(pilot, sensor)
            if is_served and level >= PARAMS.full:
                pilot.call_off(_FULL)
            elif is_news and not is_served and not any(other.is_idle and other.is_available for other in self._pilots):
                pilot.call_off(_URGENT)
                break

    def _serves(self, pilot: Pilot, sensor: int) -> bool:
        errand = pilot.memory.errand
        beam = errand and errand.playing
        return bool(errand and beam and self._reckoning.beam_w(errand.place, beam.code_word).argmax() == sensor)

    def hear_of_end(self, pilot: Pilot, errand: Errand) -> None:
        """Take in how an errand ended."""
        memory = pilot.memory
        self._reckoning.beam_s[pilot.charger] += sum(beam.duration_s for beam in errand.beams if beam.started_s)
        if errand.arrived_s is not None:
            self._visited.add(errand.place)
        if not errand.beams and errand.arrived_s is not None:
            memory.home_s = errand.arrived_s
        if errand.trouble is None:
            memory.num_troubles = 0
            return
        self._tell(f"{pilot.channel.name} {errand.trouble}")
        if errand.trouble == _DEADLINE:
            memory.route = []
            return
        self._why_replan = self._why_replan or f"{pilot.channel.name} {errand.trouble}"
        if errand.trouble not in _OWN_CHOICES and errand.beams:
            memory.num_troubles += errand.trouble != _BLOCKED
            stops = self._problem.scene.stops
            reach_m = PARAMS.barred_within_m if errand.trouble == _BLOCKED else 1e-6
            self._journal.barred += np.flatnonzero(np.hypot(*(stops - errand.pose[:2]).T) <= reach_m).tolist()

    def steer(self) -> None:
        """Give each robot that is free its next errand, and call off those that cannot go on."""
        for pilot in self._pilots:
            if pilot.memory.home_s is not None:
                continue
            if pilot.has_foreign_order:
                pilot.call_off("had another order")
            elif pilot.memory.errand:
                self._watch(pilot, pilot.memory.errand)
            elif pilot.is_idle and pilot.is_available:
                self._send_on(pilot)
            elif pilot.is_idle and self._reckoning.left_s(pilot) < 0 and self._reckoning.is_at_dock(pilot):
                self._tell(f"{pilot.channel.name} never left its dock")
                pilot.memory.home_s = self._link.now_s()

    def _watch(self, pilot: Pilot, errand: Errand) -> None:
        if not errand.beams:
            return  # it is on its way home, and nothing is better to do
        pace = pilot.memory.pace
        half_turn_s = (
            math.pi * self._problem.motion.drive.turn_s_per_rad * (pace.factor if pace.timed else PARAMS.unknown_pace)
        )
        home = self._reckoning.way_home(pilot).leg
        home_s = pace.at_most_s(home)
        if not pace.timed and errand.arrived_s is None:  # on its first leg, the way back takes as long as the way out
            home_s = max(home.planned_s, self._link.now_s() - errand.released_s) * PARAMS.caution
        if self._reckoning.left_s(pilot) < home_s + PARAMS.margin_s / 2:
            pilot.call_off(_DEADLINE)
        elif pilot.blocked_for_s > PARAMS.blocked_s + half_turn_s:
            pilot.call_off(_BLOCKED)

    def _send_on(self, pilot: Pilot) -> None:
        memory = pilot.memory
        if self._journal.is_going_home or memory.num_troubles >= PARAMS.most_refusals:
            memory.route = []
        elif self._replans:
            self._mend_route(pilot)
        while memory.route:
            if self._release_visit(pilot):
                return
        if self._reckoning.is_at_dock(pilot) and memory.order is None:
            memory.home_s = self._link.now_s()
            return
        dock = self._problem.dock_place(pilot.charger)
        way = self._ways.clear_way(memory.pose, dock, self._reckoning.others_paths(pilot)) or self._last_resort(pilot)
        if way:
            self._waiting_since_s.pop(pilot.charger, None)
            pilot.release(dock, self._ways.pose_of(dock), way, [], [])

    def _release_visit(self, pilot: Pilot) -> bool:
        """Release the route's next visit, or wait to. Return False if it was given up instead."""
        memory = pilot.memory
        route = as_route(memory.route)
        size = [*visit_starts(route.stop), len(route)][1]
        visit = route[:size]
        stop = int(visit.stop[0])
        way = self._ways.clear_way(memory.pose, stop, self._reckoning.others_paths(pilot))
        available = self._reckoning.slots_that_fit(pilot, stop, way or self._ways.to(memory.pose, stop))
        has_waited = way is None and self._waited_s(pilot) > PARAMS.most_wait_s
        if available < 1 or stop in self._journal.barred or has_waited:
            self._waiting_since_s.pop(pilot.charger, None)
            del memory.route[:size]
            return False
        if way is None:
            return True
        self._waiting_since_s.pop(pilot.charger, None)
        # What does not fit stays in the route, in case the robot proves faster than was feared.
        slots = np.diff(np.minimum(np.cumsum(visit.num_slots), available), prepend=0)
        kept = Route(visit.stop, visit.code_word, visit.num_slots - slots)
        memory.route[:size] = _as_list(kept[kept.num_slots > 0])
        beams = [
            (word, count * self._problem.slot_s)
            for word, count in zip(visit.code_word.tolist(), slots.tolist())
            if count
        ]
        pilot.release(stop, self._ways.pose_of(stop), way, beams, self._reckoning.horizon(pilot, stop))
        return True

    def _mend_route(self, pilot: Pilot) -> None:
        """Replan if something has happened, or if the route has become too long or too short for the time left."""
        memory = pilot.memory
        spare_s = self._reckoning.spare_time_s(pilot, memory.pace.factor)
        tolerance_s = PARAMS.trimmed_share * max(self._reckoning.left_s(pilot), 0) + 2 * PARAMS.margin_s
        route = as_route(memory.route)
        if (
            len(route)
            and spare_s < -tolerance_s
            and route.num_slots.sum() * self._problem.slot_s > PARAMS.worth_cutting_s
        ):
            self._why_replan = self._why_replan or f"{pilot.channel.name} is {-spare_s:.0f} s behind"
        elif (
            len(route)
            and spare_s > max(self._spare_s[pilot.charger], 0) + PARAMS.gained_share * self._problem.deadline_s
        ):
            self._why_replan = self._why_replan or f"{pilot.channel.name} is ahead"
        if (
            self._why_replan
            and self._reckoning.left_s(pilot) > self._reckoning.way_home(pilot).leg.planned_s + 2 * PARAMS.margin_s
        ):
            self._replan(self._why_replan)
        elif spare_s < 0:
            fitting = int(route.num_slots.sum() + spare_s // self._problem.slot_s)
            # Probes of one slot are kept whole.
            longer = Route(route.stop, route.code_word, route.num_slots - 1).shortened_to(max(fitting - len(route), 0))
            extra = dict(zip(zip(longer.stop.tolist(), longer.code_word.tolist()), longer.num_slots.tolist()))
            memory.route = [
                (stop, word, min(slots, 1 + extra.get((stop, word), 0))) for stop, word, slots in memory.route
            ]

    def _replan(self, why: str) -> None:
        self._tell(f"replanning, since {why}")
        self._why_replan = None
        self.num_replans += 1
        level_j = self.levels_j()
        for errand in (pilot.memory.errand for pilot in self._pilots):
            if errand and errand.beams:
                level_j += self._reckoning.beam_w(
                    errand.place, errand.beams[-1].code_word
                ) * self._reckoning.beams_left_s(errand)
        # The simulated clock stands still while we think, and a seed must give one result there.
        thinking_s = 0.0 if self._link.is_simulated else PARAMS.replan_s
        left_s = max(self._reckoning.left_s(pilot) for pilot in self._pilots)
        situation = Situation(
            robots=[self._reckoning.standing(pilot, left_s) for pilot in self._pilots],
            level_j=np.minimum(level_j, self._problem.batteries.capacity_j),
            left_s=left_s - PARAMS.margin_s - thinking_s,
            pace=max(pilot.memory.pace.factor for pilot in self._pilots),
            barred=self._journal.barred,
            visited=self._visited,
            is_urgent=self._is_urgent,
        )
        routes = replan(self._problem, situation, self._rng, Clock.started(thinking_s or None))
        for pilot, route in zip(self._pilots, routes):
            pilot.memory.route = _as_list(route)
        self._spare_s = [self._reckoning.spare_time_s(pilot, pilot.memory.pace.factor) for pilot in self._pilots]

    def _waited_s(self, pilot: Pilot) -> float:
        return self._link.now_s() - self._waiting_since_s.setdefault(pilot.charger, self._link.now_s())

    def _last_resort(self, pilot: Pilot) -> Way | None:
        """A robot's way home is not clear.

        Move those that stand in it; if nobody can move, it must find its own way.
        """
        others = [other for other in self._pilots if other is not pilot and other.memory.home_s is None]
        way = self._reckoning.way_home(pilot)
        if self._reckoning.left_s(pilot) < pilot.memory.pace.at_most_s(way.leg):
            dock = self._problem.dock_place(pilot.charger)
            for other in others:
                is_in_the_way = self._ways.clear_way(pilot.memory.pose, dock, [other.path_ahead()]) is None
                if is_in_the_way and other.memory.errand and other.memory.errand.playing:
                    other.call_off(_DEADLINE)
        if self._waited_s(pilot) > 2 * PARAMS.most_wait_s and all(other.memory.errand is None for other in others):
            self._tell(f"{pilot.channel.name} has no clear way home, and must get past the others by itself")
            return way
        return None


def _as_list(route: Route) -> list[tuple[int, int, int]]:
    return list(zip(route.stop.tolist(), route.code_word.tolist(), route.num_slots.tolist()))
