"""The two limits on a charger's round: the deadline, and its own battery."""

import math
from typing import NamedTuple

from beamcharge.compiled import also_in_kernels

_KEPT_BACK = 1e-12  # the share of a budget that is left unused against rounding, once anything is driven


class Budget(NamedTuple):
    """What a charger may still spend. All time that is not spent on a beam costs `driving_w`."""

    time_s: float
    energy_j: float
    driving_w: float
    transmitting_w: float
    slot_s: float


@also_in_kernels
def charging_s(budget: Budget, drive_s: float) -> float:
    """Return the time that both limits leave for beams, beside this much driving; negative if that does not fit."""
    if drive_s == math.inf:
        return -math.inf
    return min(budget.time_s - drive_s, (budget.energy_j - drive_s * budget.driving_w) / budget.transmitting_w)


@also_in_kernels
def slots_beside(budget: Budget, drive_s: float) -> int:
    """Return the whole slots that fit beside this much driving; -1 if the driving alone does not fit."""
    slots = charging_s(budget, drive_s) / budget.slot_s
    # With no driving, a deadline of whole slots holds them all, however the division rounds.
    slots *= 1 - _KEPT_BACK if drive_s > 0 else 1 + 1e-15
    return math.floor(max(slots, -1.0))
