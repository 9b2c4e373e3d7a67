"""The sensors' energy stores."""

from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Batteries:
    """Each sensor's battery at the start of a round. Every array is [sensor]."""

    start_j: Floats
    capacity_j: Floats
    drain_w: Floats
    weight: Floats

    def uncharged_j(self, deadline_s: float) -> Floats:
        """Return what is left at the deadline if no charger comes."""
        return np.maximum(self.start_j - self.drain_w * deadline_s, 0)

    def of_sensors(self, sensors: slice | Ints) -> "Batteries":
        """Return some sensors' batteries."""
        return Batteries(self.start_j[sensors], self.capacity_j[sensors], self.drain_w[sensors], self.weight[sensors])
