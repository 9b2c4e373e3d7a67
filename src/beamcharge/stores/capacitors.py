"""Capacitors as energy stores. The usable energy at V volts is C/2 (V^2 - empty^2)."""

from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints


class Capacitors(NamedTuple):
    """Arrays [sensor], NaN for a sensor that has none."""

    capacitance_f: Floats
    full_v: Floats
    empty_v: Floats

    @property
    def is_known(self) -> Bools:
        """Which sensors have all three values."""
        return ~np.isnan(self.capacitance_f + self.full_v + self.empty_v)

    @property
    def capacity_j(self) -> Floats:
        """The usable energy when full."""
        return self.energy_j(self.full_v)

    def of_sensors(self, sensors: Ints) -> "Capacitors":
        """Return some sensors' capacitors, in any order and with repeats."""
        return Capacitors(*(column[sensors] for column in self))

    def energy_j(self, voltage_v: Floats) -> Floats:
        """Return the usable energy at these voltages, which is never negative."""
        return np.maximum(self.capacitance_f / 2 * (voltage_v**2 - self.empty_v**2), 0)

    def voltage_v(self, energy_j: Floats) -> Floats:
        """Return the voltages at these usable energies."""
        return np.sqrt(2 * energy_j / self.capacitance_f + self.empty_v**2)
