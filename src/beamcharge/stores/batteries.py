"""The sensors' energy stores."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamcharge.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Batteries:
    """Each sensor's battery at the start of a round.

    Attributes:
        start_j: the energy now [sensor], in joules.
        capacity_j: the usable energy when full [sensor], in joules.
        drain_w: the mean power that each uses [sensor], in watts.
        weight: how much each matters [sensor].
        restart_j: the joules [sensor] that a store must be back at, after it ran empty, before its sensor is up again.
            None if any charge will do.
    """

    start_j: Floats
    capacity_j: Floats
    drain_w: Floats
    weight: Floats
    restart_j: Floats | None = None

    def uncharged_j(self, deadline_s: float) -> Floats:
        """Return the joules [sensor] that are left at the deadline if no charger comes.

        Args:
            deadline_s: seconds from now.
        """
        return np.maximum(self.start_j - self.drain_w * deadline_s, 0)

    def of_sensors(self, sensors: slice | Ints) -> "Batteries":
        """Return some sensors' batteries."""
        columns: list[Any] = [None if column is None else column[sensors] for column in vars(self).values()]
        return Batteries(*columns)
