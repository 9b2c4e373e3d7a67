"""From RF power at a sensor to power in its battery."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.radio.fading import Fading
from beamcharge.radio.units import dbm_to_w, w_to_dbm

_LEVELS_DBM = np.linspace(-80, 60, 2801)
_UNDER_THRESHOLD = 0.6  # about 2 dB
_LEAST_RISE = 1e-4  # where the harvest rises by less than this share a step, it cannot tell the input


@dataclass(frozen=True)
class ConstantHarvester:
    """A fixed share of the RF power."""

    peak_efficiency: float
    is_linear = True

    def instant_w(self, received_w: Floats) -> Floats:
        """Return the harvest at a steady input."""
        return received_w if self.peak_efficiency == 1 else received_w * self.peak_efficiency

    mean_w = instant_w

    def received_w(self, harvested_w: Floats) -> Floats:
        """Return the mean RF power that gives this harvest."""
        return harvested_w / self.peak_efficiency

    likely_received_w = received_w


@dataclass(frozen=True)
class CurveHarvester:
    """A measured efficiency (0 to 1) against rising input levels, interpolated in dBm.

    The curve is not extrapolated. Below it nothing is harvested; above it the output stays at its last value.
    """

    level_dbm: Floats
    efficiency: Floats
    fading: Fading
    is_linear = False

    @property
    def peak_efficiency(self) -> float:
        """The best efficiency at any level."""
        return float(self.efficiency.max())

    def instant_w(self, received_w: Floats) -> Floats:
        """Return the harvest at a steady input."""
        efficiency = np.interp(w_to_dbm(received_w), self.level_dbm, self.efficiency, left=0)
        return efficiency * np.minimum(received_w, dbm_to_w(self.level_dbm[-1]))

    def mean_w(self, received_w: Floats) -> Floats:
        """Return the harvest averaged over the fading, at this mean input."""
        if self.fading.power_variance == 0:
            return self.instant_w(received_w)
        return received_w * np.interp(w_to_dbm(received_w), _LEVELS_DBM, self._mean_efficiency)

    def received_w(self, harvested_w: Floats) -> Floats:
        """Return the least mean RF power that gives this harvest; NaN where the curve cannot tell."""
        rising = np.maximum.accumulate(self._mean_efficiency * dbm_to_w(_LEVELS_DBM))
        telling = np.diff(rising, prepend=0) > _LEAST_RISE * rising
        return dbm_to_w(np.interp(harvested_w, rising[telling], _LEVELS_DBM[telling], left=np.nan, right=np.nan))

    def likely_received_w(self, harvested_w: Floats) -> Floats:
        """Return the same, but a power just under the threshold for a harvest that is too small for any other."""
        received_w = self.received_w(harvested_w)
        threshold_w = dbm_to_w(self.level_dbm[0])
        return np.where(np.isnan(received_w) & (harvested_w < threshold_w), _UNDER_THRESHOLD * threshold_w, received_w)

    @cached_property
    def _mean_efficiency(self) -> Floats:
        gains, chances = self.fading.quadrature()
        mean_w = dbm_to_w(_LEVELS_DBM)
        return self.instant_w(np.outer(mean_w, gains)) @ chances / mean_w


Harvester = ConstantHarvester | CurveHarvester


def least_input_w(harvester: Harvester, harvested_w: Floats) -> Floats:
    """Return a mean RF power that surely gives each harvest, and is not under any threshold; inf if none does."""
    if isinstance(harvester, ConstantHarvester):
        return harvester.received_w(harvested_w)
    lowest_dbm = harvester.level_dbm[0] + 1e-4
    inputs_w = dbm_to_w(np.arange(lowest_dbm, _LEVELS_DBM[-1], 0.005))
    enough = np.searchsorted(np.maximum.accumulate(harvester.mean_w(inputs_w)), harvested_w)
    return np.append(inputs_w, np.inf)[enough] * (harvested_w > 0)
