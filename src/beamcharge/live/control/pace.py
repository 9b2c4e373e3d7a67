"""How long a robot's legs really take."""

import math
import statistics
from dataclasses import dataclass, field
from typing import NamedTuple

from beamcharge.live.params import DRIVING


class Leg(NamedTuple):
    """A leg's length, its time by the site's settings, and the part of that which is not spent at top speed."""

    length_m: float
    planned_s: float
    overhead_s: float


@dataclass
class Pace:
    """The latest legs that were timed, as (length, planned time, real time)."""

    timed: list[tuple[float, float, float]] = field(default_factory=list)

    def add(self, leg: Leg, real_s: float) -> None:
        """Learn from a leg, unless it was too short to tell anything."""
        if leg.length_m < DRIVING.least_leg_m:
            return
        self.timed = [*self.timed, (leg.length_m, leg.planned_s, real_s)]
        if len(self.timed) > DRIVING.legs_remembered:
            # Only a long leg shows its top speed. So the last of those outlives a string of short hops.
            oldest_m, *later_m = (length_m for length_m, _, _ in self.timed)
            del self.timed[0 if max(later_m) >= DRIVING.like_length * oldest_m else 1]

    @property
    def factor(self) -> float:
        """The real time over the planned. A robot that is faster than its settings is not counted on to stay so."""
        planned_s = sum(planned_s for _, planned_s, _ in self.timed)
        return max(sum(real_s for _, _, real_s in self.timed) / planned_s, 1.0) if self.timed else 1.0

    @property
    def worst_factor(self) -> float:
        """The same, but for an untried robot the worst that is allowed for."""
        return self.factor if self.timed else DRIVING.unknown_pace

    @property
    def caution(self) -> float:
        """The factor by which the next leg may be slower than its pace says, going by how much the legs have varied."""
        paces = [
            math.log(real_s / planned_s)
            for _, planned_s, real_s in self.timed
            if min(planned_s, real_s) >= DRIVING.telling_s
        ]
        spread = min(statistics.stdev(paces), DRIVING.most_spread) if len(paces) > 1 else 0.0
        return max(math.exp(DRIVING.spread_deviations * spread), DRIVING.caution)

    def at_most_s(self, leg: Leg, lately_s_a_metre: float = math.inf) -> float:
        """Return a time that a leg is very unlikely to exceed.

        A robot that turns fast and drives slowly looks punctual on short legs, and is late on the long one home. So
        its speed is also taken as no more than the best that it has shown, on the leg that it is driving too.
        """
        if not self.timed:
            return DRIVING.unknown_pace * leg.planned_s
        _, planned_s, real_s = self.timed[-1]
        seconds_a_metre = min(lately_s_a_metre, *(real_s / length_m for length_m, _, real_s in self.timed))
        by_speed_s = seconds_a_metre * leg.length_m + leg.overhead_s
        return self.caution * max(max(self.factor, real_s / planned_s) * leg.planned_s, by_speed_s)

    def likely_s(self, leg: Leg) -> float:
        """Return the same, but go by its pace alone if no leg of such a length has been timed.

        Short legs say little of its speed, and it would never be sent on a long one. It is called back in time if it
        proves slow.
        """
        is_tried = any(length_m >= DRIVING.like_length * leg.length_m for length_m, _, _ in self.timed)
        return self.at_most_s(leg) if is_tried else self.factor * leg.planned_s
