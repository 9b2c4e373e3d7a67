"""The code word that brings most power to a place near the array, within the limits on EIRP and on total power.

With R the mean of h* h^T over all that is uncertain, and a[k] the far field in direction k, the word solves

    maximise w^H R w,  subject to |a[k]^H w|^2 <= EIRP for all k,  and |w|^2 <= P.

At the optimum, w is the leading eigenvector of M^-1 R, where M = m I + sum of l[k] a[k] a[k]^H, and a multiplier is
zero unless its limit is met. So power iteration on that matrix alternates with scaling each multiplier by how near its
limit is. This is Lawson's algorithm for minimax problems. Its steps are counted, and its result is rounded, so that
every machine gets the same words.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamcharge.arrays import Complexes, Floats
from beamcharge.radio.antenna import ElementPattern
from beamcharge.radio.array import steering_words

_DIRECTIONS_A_BEAMWIDTH = 16  # while designing; a peak between two of them is then under 1 % higher
_NUM_CHECKED = 8193  # directions, when the finished word's power is set
_STEP = 0.7  # the exponent on each multiplier's factor; at 1, some words swing for long
_LEAST_MULTIPLIER = 1e-9  # so that a limit which was slack can come back
_MOST_POWER_SHARE = 0.5  # of the EIRP; words that need more power are superdirective, and ruined by small errors
_FINEST_BITS = 12
_SEARCHED_BITS = 8
_AMPLITUDE_DIGITS = 3
_SOFTNESS = 40  # of the maximum over directions, while phases are searched; a hard one traps the search
_NUM_SWEEPS = 6


@dataclass(frozen=True)
class Limits:
    """An array, and what its words must keep to.

    Attributes:
        facing_rad: the elements' boresight, from the array's axis.
        phase_only: whether all elements have the same amplitude.
        phase_bits: of each phase shifter; None for no limit.
    """

    elements_m: Floats
    wavelength_m: float
    pattern: ElementPattern | None
    facing_rad: float
    eirp_w: float
    power_w: float
    phase_only: bool = False
    phase_bits: int | None = None

    def most_power_w(self, words: Complexes) -> Floats:
        """Return the most that each unit-norm word [word, element] may radiate. It is never overstated."""
        cosines = np.linspace(-1, 1, _NUM_CHECKED)
        array_gain = np.abs(words @ self._plane_waves(cosines).T) ** 2
        # The pattern is band-limited, so Bernstein's inequality limits what falls between samples.
        bandwidth = np.pi * np.ptp(self.elements_m) / self.wavelength_m
        between = np.abs(words).sum(axis=1, keepdims=True) ** 2 * (bandwidth * (cosines[1] - cosines[0])) ** 2 / 2
        gain = ((array_gain + between) * self._element_gain(cosines)).max(axis=1)
        return np.minimum(self.eirp_w / gain, self.power_w)

    def loads(self, words: Complexes) -> Floats:
        """Return the share of each limit [..., limit] that unit-norm words take at one watt. The last is the power."""
        eirp = np.abs(words @ self.far_field.T) ** 2
        power = np.full((*eirp.shape[:-1], 1), 1 / self.design_power_w)
        return np.concatenate([eirp, power], axis=-1)

    @property
    def design_power_w(self) -> float:
        """The most power that a design counts on."""
        return min(self.power_w, _MOST_POWER_SHARE * self.eirp_w)

    @cached_property
    def far_field(self) -> Complexes:
        """Rows [direction, element] whose product with a word has the share of the EIRP cap as its squared size."""
        beamwidths = 2 * np.ptp(self.elements_m) / self.wavelength_m + 1
        cosines = np.linspace(-1, 1, 2 * math.ceil(_DIRECTIONS_A_BEAMWIDTH * beamwidths / 2) + 1)
        return self._plane_waves(cosines) * np.sqrt(self._element_gain(cosines) / self.eirp_w)[:, None]

    def _plane_waves(self, cosines: Floats) -> Complexes:
        return steering_words(self.elements_m, self.wavelength_m, np.arccos(cosines)).conj() * math.sqrt(
            len(self.elements_m)
        )

    def _element_gain(self, cosines: Floats) -> Floats:
        """Return an element's greatest gain on each cone round the array's axis, on which the array's is constant."""
        if self.pattern is None:
            return np.ones(len(cosines))
        off_axis_deg, greatest = self._greatest_by_cone
        return np.interp(np.degrees(np.arccos(cosines)), off_axis_deg, greatest)

    @cached_property
    def _greatest_by_cone(self) -> tuple[Floats, Floats]:
        assert self.pattern
        off_axis_deg = np.arange(0, 180.25, 0.5)
        cone = np.radians(off_axis_deg)[:, None]
        roll = np.radians(np.arange(0.0, 360.0))
        along, across, up = np.cos(cone), np.sin(cone) * np.cos(roll), np.sin(cone) * np.sin(roll)
        cos, sin = math.cos(self.facing_rad), math.sin(self.facing_rad)
        on_cones = self.pattern.gain_towards(along * cos + across * sin, across * cos - along * sin, up)
        gain = np.pad(on_cones.max(axis=1), 1, mode="edge")
        # Each cone stands for its neighbours too, so that nothing between them is missed.
        return off_axis_deg, np.max([gain[:-2], gain[1:-1], gain[2:]], axis=0)


def focused_words(covariances: Complexes, limits: Limits, num_steps: int) -> Complexes:
    """Return a unit-norm word [target, element] for each R [target, element, element], with any amplitudes."""
    far_field = limits.far_field
    num_targets, num_elements, _ = covariances.shape
    # On an even line, a[k] a[k]^H depends only on the lag between two elements.
    by_lag = np.hstack([far_field[:, :0:-1].conj() * far_field[:, :1], far_field[:, :1].conj() * far_field])
    lag = num_elements - 1 + np.arange(num_elements) - np.arange(num_elements)[:, None]
    multipliers = np.full((num_targets, len(far_field) + 1), 0.5 / len(far_field))
    multipliers[:, -1] = 0.5
    # An uneven start, since a symmetric one could never leave the symmetric words.
    words = covariances[:, :, num_elements // 3] + 1e-30
    for _ in range(num_steps):
        weighing = (multipliers[:, :-1] @ by_lag)[:, lag]
        weighing += multipliers[:, -1, None, None] / limits.design_power_w * np.eye(num_elements)
        words = _unit(np.linalg.solve(weighing, covariances @ words[..., None])[..., 0])
        multipliers *= limits.loads(words) ** _STEP
        multipliers = np.maximum(multipliers / multipliers.sum(axis=1, keepdims=True), _LEAST_MULTIPLIER)
    return words


def playable(word: Complexes, covariance: Complexes, limits: Limits) -> Complexes:
    """Return the nearest word that the hardware can play, with its phases searched again if they must be."""
    amplitude = np.ones(len(word)) if limits.phase_only else np.abs(word)
    amplitude = np.round(amplitude / amplitude.max(), _AMPLITUDE_DIGITS)
    reference = np.round(np.abs(word), _AMPLITUDE_DIGITS).argmax()
    phases = word * word[reference].conj()
    if not (limits.phase_only or limits.phase_bits):
        return _unit(amplitude * quantised(phases, _FINEST_BITS))
    bits = min(limits.phase_bits or _SEARCHED_BITS, _SEARCHED_BITS)
    levels = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    best = _unit(amplitude * quantised(phases, bits))
    for element in np.tile(np.arange(len(word)), _NUM_SWEEPS):
        trials = np.tile(best, (len(levels), 1))
        trials[:, element] *= levels
        loads = limits.loads(trials)
        soft_load = np.linalg.norm(loads / loads.max(), _SOFTNESS, axis=1)
        best = trials[first_best(mean_power(trials, covariance[None])[:, 0] / soft_load)]
    return _unit(amplitude * quantised(best, bits))


def quantised(weights: Complexes, bits: int) -> Complexes:
    """Return the nearest phases that a shifter of so many bits has, as complex numbers of size one."""
    step_rad = math.tau / 2**bits
    # A phase just between two levels must fall the same way on every machine.
    return np.exp(1j * step_rad * np.rint(np.round(np.angle(weights) / step_rad, 6)))


def mean_power(words: Complexes, covariances: Complexes) -> Floats:
    """Return w^H R w as [word, target]."""
    return np.einsum("wm,tmw->wt", words.conj(), covariances @ words.T).real


def first_best(scores: Floats) -> int:
    """Return the first of the best scores. Mirror images tie, and rounding errors must not choose between them."""
    return int(np.argmax(scores >= scores.max() - 1e-6 * abs(scores.max())))


def _unit(words: Complexes) -> Complexes:
    return words / np.linalg.norm(words, axis=-1, keepdims=True)
