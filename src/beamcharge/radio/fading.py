"""Rician fading: one complex gain of unit mean power for each link and slot, as in the paper's section II."""

import math
from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Complexes, Floats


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

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        """Return independent complex gains."""
        scatter = rng.standard_normal((*shape, 2), dtype=np.float32).view(np.complex64)[..., 0]
        return math.sqrt(self.steady_share) + math.sqrt((1 - self.steady_share) / 2) * scatter

    def draw_mean_power(self, rng: np.random.Generator, num_slots: Floats) -> Floats:
        """Return the power gain averaged over this many slots, from its exact (noncentral chi-squared) law."""
        scattered = 1 - self.steady_share
        if scattered < 1e-12:
            return np.ones(num_slots.shape)
        total = rng.noncentral_chisquare(2 * num_slots, 2 * num_slots * self.steady_share / scattered)
        return total * scattered / (2 * num_slots)

    def quadrature(self) -> tuple[Floats, Floats]:
        """Return power gains and their probabilities, for averaging a function over the fading."""
        from scipy.special import i0e

        scattered, steady = 1 - self.steady_share, math.sqrt(self.steady_share)
        if scattered < 1e-12:
            return np.ones(1), np.ones(1)
        edges = np.linspace(max(0, steady - 5 * math.sqrt(scattered)), steady + 5 * math.sqrt(scattered), 801)
        size = (edges[1:] + edges[:-1]) / 2
        density = size * np.exp(-((size - steady) ** 2) / scattered) * i0e(2 * size * steady / scattered)
        return size**2, density / density.sum()
