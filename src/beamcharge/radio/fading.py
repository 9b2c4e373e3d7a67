"""Rician fading: in each slot a complex gain sqrt(s) + sqrt(1 - s) z, with z a standard complex normal.

A site has one such gain for each link, which all of the array's elements share, or one for each element. The second
makes the channel a Gaussian vector, as in the paper's section II.
"""

import math
from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Complexes, Floats

_NO_SCATTER = 1e-12
_NUM_GAINS = 800  # in the quadrature, enough to resolve the threshold of a harvester's curve
_NUM_DEVIATIONS = 5


@dataclass(frozen=True)
class Fading:
    """`k_db` is the Rician factor: inf for line of sight alone, -inf for Rayleigh fading."""

    k_db: float

    @property
    def steady_share(self) -> float:
        """K / (K + 1), the share of the mean power that does not fade."""
        return (1 + math.tanh(self.k_db * math.log(10) / 20)) / 2

    @property
    def power_variance(self) -> float:
        """The variance of one slot's power gain."""
        return 1 - self.steady_share**2

    def of_a_beam(self, array_gain: float) -> "Fading":
        """Return the law of a beam whose elements each fade so.

        `array_gain` is the beam's power with no fading over the sum of its elements' powers. The steady parts add as
        waves, and the scattered ones as powers, so it is the factor on K.
        """
        return Fading(self.k_db + 10 * math.log10(array_gain))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        """Return independent complex gains."""
        scatter = rng.standard_normal((*shape, 2), dtype=np.float32).view(np.complex64)[..., 0]
        return math.sqrt(self.steady_share) + math.sqrt((1 - self.steady_share) / 2) * scatter

    def draw_mean_power(self, rng: np.random.Generator, num_slots: Floats) -> Floats:
        """Return the power gain averaged over this many slots, from its exact (noncentral chi-squared) law."""
        scattered = 1 - self.steady_share
        if scattered < _NO_SCATTER:
            return np.ones(num_slots.shape)
        total = rng.noncentral_chisquare(2 * num_slots, 2 * num_slots * self.steady_share / scattered)
        return total * scattered / (2 * num_slots)

    def quadrature(self) -> tuple[Floats, Floats]:
        """Return power gains and their probabilities, for averaging a function over the fading."""
        from scipy.special import i0e

        scattered = 1 - self.steady_share
        if scattered < _NO_SCATTER:
            return np.ones(1), np.ones(1)
        steady = math.sqrt(self.steady_share)
        reach = _NUM_DEVIATIONS * math.sqrt(scattered)
        edges = np.linspace(max(0, steady - reach), steady + reach, _NUM_GAINS + 1)
        amplitude = (edges[1:] + edges[:-1]) / 2
        # Rice's density, with the scaled Bessel function so that nothing overflows.
        density = amplitude * np.exp(-((amplitude - steady) ** 2) / scattered) * i0e(2 * amplitude * steady / scattered)
        return amplitude**2, density / density.sum()


NO_FADING = Fading(math.inf)
