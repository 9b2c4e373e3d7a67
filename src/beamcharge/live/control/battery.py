"""A robot's own battery: what was spent by our reckoning, and what the robot says is left."""

import math
from dataclasses import dataclass

from beamcharge.live.devices.hardware import RobotStatus
from beamcharge.live.params import DRIVING
from beamcharge.site.settings.tables import ChargerSettings


@dataclass
class RobotBattery:
    """The account of one outing, kept in the journal.

    Attributes:
        spent_j: since the robot left its dock, by the site's `driving_w` and `transmitting_w`.
        first_share: the charge that it left with.
        counted_s: the Unix time up to which that is counted; `power_w` has been drawn since.
    """

    spent_j: float = 0.0
    first_share: float = 1.0
    counted_s: float = 0.0
    power_w: float = 0.0

    def draw(self, power_w: float, now_s: float) -> None:
        """Book the time since the last call, and note the power from now on."""
        self.spent_j += self.power_w * max(now_s - self.counted_s, 0.0)
        self.counted_s = now_s
        self.power_w = power_w

    def left_j(self, status: RobotStatus, robot: ChargerSettings) -> float:
        """Return the energy that may still be spent: the least that any account gives, or infinity if none does."""
        left_j = [math.inf]
        share = status.battery_share
        if robot.battery_wh is not None:
            capacity_j = 3600 * robot.battery_wh
            left_j.append(self.first_share * capacity_j - self.spent_j)
            if share is not None:
                left_j.append((share - DRIVING.reserve_known) * capacity_j)
        elif share is not None and self.first_share - share >= DRIVING.least_used:
            # The fall of the gauge tells the battery's size. Its last step may be about to come.
            used = self.first_share - share + DRIVING.least_used / 2
            left_j.append((share - DRIVING.reserve_unknown) * self.spent_j / used)
        if status.reach_m is not None:
            left_j.append(status.reach_m / robot.speed_m_s * robot.driving_w)
        return min(left_j)
