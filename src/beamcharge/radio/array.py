"""A line array of isotropic elements and its codebook."""

from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Complexes, Floats


def element_positions(num_antennas: int, spacing_m: float) -> Floats:
    """Return each element's offset along x from the array's centre."""
    return (np.arange(num_antennas) - (num_antennas - 1) / 2) * spacing_m


def steering_words(elements_m: Floats, wavelength_m: float, angles_rad: Floats) -> Complexes:
    """Return unit-norm code words [angle, element] whose far fields peak at these angles."""
    phase = 2 * np.pi / wavelength_m * np.outer(np.cos(angles_rad), elements_m)
    return np.exp(-1j * phase) / np.sqrt(len(elements_m))


def steered_codebook(elements_m: Floats, wavelength_m: float, num_code_words: int) -> Complexes:
    """Return one word for the middle of each equal sector of 180 degrees: a line array mirrors the other half."""
    return steering_words(elements_m, wavelength_m, (np.arange(num_code_words) + 0.5) * np.pi / num_code_words)


def array_gain(elements_m: Floats, wavelength_m: float, codebook: Complexes, angles_rad: Floats) -> Floats:
    """Return the far-field power gain [code_word, angle] over one isotropic element."""
    towards = steering_words(elements_m, wavelength_m, angles_rad).conj()
    return np.abs(codebook @ towards.T) ** 2 * len(elements_m)


def peak_gain(elements_m: Floats, wavelength_m: float, codebook: Complexes) -> float:
    """Return the greatest far-field gain of any word in any direction, never understated.

    The pattern is band-limited, so Bernstein's inequality limits what falls between samples.
    """
    half_width = np.pi * np.ptp(elements_m) / wavelength_m
    cosines = np.linspace(-1, 1, 8193)
    sampled = array_gain(elements_m, wavelength_m, codebook, np.arccos(cosines)).max()
    in_phase = (np.abs(codebook).sum(axis=1) ** 2).max()
    return float(min(in_phase, sampled + in_phase * (half_width * (cosines[1] - cosines[0])) ** 2 / 2))


@dataclass(frozen=True)
class Transmitter:
    """An array, its codebook [code_word, element] and the power that it radiates in all."""

    wavelength_m: float
    elements_m: Floats
    codebook: Complexes
    power_w: float
    height_m: float
