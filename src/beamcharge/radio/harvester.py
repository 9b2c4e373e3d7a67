"""From RF power at a sensor to power in its battery.

Where sensors have harvesters of their own, the last axis of every array is the sensor. `of` chooses which those are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from beamcharge.arrays import Floats, Ints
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
    threshold_dbm = -math.inf

    def mean_w(self, received_w: Floats) -> Floats:
        """Return the harvest at this mean input."""
        return received_w if self.peak_efficiency == 1 else received_w * self.peak_efficiency

    def received_w(self, harvested_w: Floats) -> Floats:
        """Return the mean RF power that gives this harvest."""
        return harvested_w / self.peak_efficiency

    likely_received_w = received_w

    def least_input_w(self, harvested_w: Floats) -> Floats:
        """Return a mean RF power that surely gives each harvest."""
        return self.received_w(harvested_w)

    def of(self, sensors: Any) -> Self:
        """Return the harvester of some sensors, which is the same."""
        return self

    def under(self, fading: Fading) -> Self:
        """Return the harvester of an input that fades in another way, which is the same."""
        return self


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

    @property
    def threshold_dbm(self) -> float:
        """The level under which nothing is harvested."""
        return float(self.level_dbm[max(int(np.argmax(self.efficiency > 0)) - 1, 0)])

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

    def least_input_w(self, harvested_w: Floats) -> Floats:
        """Return a mean RF power that surely gives each harvest, and is not under the threshold; inf if none does."""
        inputs_w = dbm_to_w(np.arange(self.level_dbm[0] + 1e-4, _LEVELS_DBM[-1], 0.005))
        enough = np.searchsorted(np.maximum.accumulate(self.mean_w(inputs_w)), harvested_w)
        return np.append(inputs_w, np.inf)[enough] * (harvested_w > 0)

    def of(self, sensors: Any) -> Self:
        """Return the harvester of some sensors, which is the same."""
        return self

    def under(self, fading: Fading) -> Self:
        """Return the harvester of an input that fades in another way."""
        return replace(self, fading=fading)

    @cached_property
    def _mean_efficiency(self) -> Floats:
        gains, chances = self.fading.quadrature()
        mean_w = dbm_to_w(_LEVELS_DBM)
        return self.instant_w(np.outer(mean_w, gains)) @ chances / mean_w


@dataclass(frozen=True)
class MixedHarvester:
    """Sensors whose harvesters differ. Each has one of a few `shapes`, with a factor of its own on the harvest.

    Attributes:
        shape: the number of each one's shape [sensor].
        scale: that factor [sensor].
    """

    shapes: tuple[ConstantHarvester | CurveHarvester, ...]
    shape: Ints
    scale: Floats

    @property
    def is_linear(self) -> bool:
        """Whether all take a fixed share of the RF power."""
        return all(each.is_linear for each in self.shapes)

    @property
    def peak_efficiency(self) -> Floats:
        """The best efficiency [sensor] at any level."""
        return np.array([each.peak_efficiency for each in self.shapes])[self.shape] * self.scale

    @property
    def threshold_dbm(self) -> Floats:
        """The level [sensor] under which nothing is harvested."""
        return np.array([each.threshold_dbm for each in self.shapes])[self.shape]

    def mean_w(self, received_w: Floats) -> Floats:
        """Return the harvest averaged over the fading, at this mean input."""
        return self._by_shape([each.mean_w for each in self.shapes], received_w) * self.scale

    def received_w(self, harvested_w: Floats) -> Floats:
        """Return the least mean RF power that gives this harvest; NaN where a curve cannot tell."""
        return self._by_shape([each.received_w for each in self.shapes], harvested_w / self.scale)

    def likely_received_w(self, harvested_w: Floats) -> Floats:
        """Return the same, but a power just under the threshold for a harvest that is too small for any other."""
        return self._by_shape([each.likely_received_w for each in self.shapes], harvested_w / self.scale)

    def least_input_w(self, harvested_w: Floats) -> Floats:
        """Return a mean RF power that surely gives each harvest, and is not under any threshold; inf if none does."""
        return self._by_shape([each.least_input_w for each in self.shapes], harvested_w / self.scale)

    def of(self, sensors: Any) -> Self:
        """Return the harvester of some sensors, in any order and with repeats; or of a single one."""
        return replace(self, shape=self.shape[sensors], scale=self.scale[sensors])

    def under(self, fading: Fading) -> Self:
        """Return the harvester of an input that fades in another way."""
        return replace(self, shapes=tuple(each.under(fading) for each in self.shapes))

    def _by_shape(self, functions: list[Callable[[Floats], Floats]], values_w: Floats) -> Floats:
        if not np.ndim(self.shape):
            return functions[int(self.shape)](values_w)
        results_w = np.empty_like(values_w)
        for number, function in enumerate(functions):
            has_it = self.shape == number
            results_w[..., has_it] = function(values_w[..., has_it])
        return results_w


Harvester = ConstantHarvester | CurveHarvester | MixedHarvester

LOSSLESS = ConstantHarvester(1.0)
"""For powers that have been through a harvester already."""
