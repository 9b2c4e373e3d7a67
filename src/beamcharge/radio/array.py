"""A line array and its codebook."""

from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Complexes, Floats
from beamcharge.radio.antenna import ElementPattern

_NUM_PATTERN_SAMPLES = 8193


@dataclass(frozen=True)
class AntennaArray:
    """An array on its robot.

    Attributes:
        wavelength_m: in free space.
        elements_m: each element's offset [element] from the centre, along the array.
        codebook: [code_word, element].
        power_w: what all elements radiate together, with a word of unit norm.
        height_m: above the floor.
        yaw_rad: the array's axis, from the robot's heading.
        pattern: each element's; None for isotropic ones.
    """

    wavelength_m: float
    elements_m: Floats
    codebook: Complexes
    power_w: float
    height_m: float
    yaw_rad: float = 0.0
    pattern: ElementPattern | None = None

    @property
    def half_length_m(self) -> float:
        """The distance from the centre to the outermost element."""
        return float(np.abs(self.elements_m).max())

    @property
    def word_powers_w(self) -> Floats:
        """What each [code_word] radiates."""
        return self.power_w * np.linalg.norm(self.codebook, axis=1) ** 2

    @property
    def unit_words(self) -> Complexes:
        """The codebook with each word's power taken out."""
        return self.codebook / np.linalg.norm(self.codebook, axis=1, keepdims=True)

    @property
    def element_gain(self) -> float:
        """One element's gain in its best direction."""
        return self.pattern.peak_gain if self.pattern else 1.0

    def elements_at(self, poses: Floats) -> Floats:
        """Return where the elements are on the floor, as [pose, element, xy]."""
        axis_rad = poses[:, 2] + self.yaw_rad
        axis = np.column_stack([np.cos(axis_rad), np.sin(axis_rad)])
        return poses[:, None, :2] + self.elements_m[:, None] * axis[:, None]


def element_positions(num_antennas: int, spacing_m: float) -> Floats:
    """Return each element's offset from the array's centre."""
    return (np.arange(num_antennas) - (num_antennas - 1) / 2) * spacing_m


def steering_words(elements_m: Floats, wavelength_m: float, angles_rad: Floats) -> Complexes:
    """Return unit-norm code words [angle, element] whose far fields peak at these angles from the array's axis."""
    phase = 2 * np.pi / wavelength_m * np.outer(np.cos(angles_rad), elements_m)
    return np.exp(-1j * phase) / np.sqrt(len(elements_m))


def steered_codebook(elements_m: Floats, wavelength_m: float, num_code_words: int) -> Complexes:
    """Return one word for the middle of each equal sector of 180 degrees: a line array mirrors the other half."""
    angles_rad = (np.arange(num_code_words) + 0.5) * np.pi / num_code_words
    return steering_words(elements_m, wavelength_m, angles_rad)


def array_gain(elements_m: Floats, wavelength_m: float, codebook: Complexes, angles_rad: Floats) -> Floats:
    """Return the far-field power gain [code_word, angle] over one element."""
    towards = steering_words(elements_m, wavelength_m, angles_rad).conj()
    return np.abs(codebook @ towards.T) ** 2 * len(elements_m)


def in_phase_gain(codebook: Complexes) -> float:
    """Return the gain over one element if all waves of the best word met in phase. No direction gets more."""
    return float((np.abs(codebook).sum(axis=1) ** 2).max())


def peak_gain(elements_m: Floats, wavelength_m: float, codebook: Complexes) -> float:
    """Return the greatest far-field gain over one element, of any word in any direction, never understated.

    The pattern is band-limited, so Bernstein's inequality limits what falls between samples.
    """
    cosines = np.linspace(-1, 1, _NUM_PATTERN_SAMPLES)
    sampled = array_gain(elements_m, wavelength_m, codebook, np.arccos(cosines)).max()
    ceiling = in_phase_gain(codebook)
    bandwidth = np.pi * np.ptp(elements_m) / wavelength_m
    between_samples = ceiling * (bandwidth * (cosines[1] - cosines[0])) ** 2 / 2
    return float(min(ceiling, sampled + between_samples))
