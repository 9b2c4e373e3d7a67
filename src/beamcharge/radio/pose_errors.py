"""How far a robot stops from its mark: normal errors in x, y and heading, drawn afresh at each visit."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamcharge.arrays import Floats

# Up to these, a beam's power changes slowly enough over the errors for six points to give its mean.
_SMALL_POSITION_M = 0.06
_SMALL_HEADING_RAD = 0.07


@dataclass(frozen=True)
class PoseErrors:
    """Standard deviations, that of the position on each axis. An ideal robot has none."""

    position_m: float = 0.0
    heading_rad: float = 0.0

    def __bool__(self) -> bool:
        return self.position_m > 0 or self.heading_rad > 0

    def widened(self, doubt_m: float) -> "PoseErrors":
        """Return these errors as seen from a sensor whose own place is in doubt by so much."""
        return PoseErrors(math.hypot(self.position_m, doubt_m), self.heading_rad)

    def landed(self, poses: Floats, rng: np.random.Generator) -> Floats:
        """Return where a robot that is sent to `poses` [..., (x, y, heading)] comes to rest."""
        return poses + rng.standard_normal(poses.shape) * self._deviations

    def quadrature(self) -> tuple[Floats, Floats]:
        """Return offsets [point, (ahead, left, turn)] and their weights, for averaging a function over the errors.

        Small errors get the six-point rule that is exact for cubics, and large ones a Gauss-Hermite grid.
        """
        return self._rule

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        if not self:
            return np.zeros((1, 3)), np.ones(1)
        if self.position_m <= _SMALL_POSITION_M and self.heading_rad <= _SMALL_HEADING_RAD:
            offsets = math.sqrt(3) * np.vstack([np.eye(3), -np.eye(3)])
            return offsets * self._deviations, np.full(6, 1 / 6)
        rules = [np.polynomial.hermite_e.hermegauss(count) for count in (3, 3, 5)]
        offsets = np.array(list(itertools.product(*(nodes for nodes, _ in rules))))
        weights = np.prod(list(itertools.product(*(weights for _, weights in rules))), axis=1)
        return offsets * self._deviations, weights / weights.sum()

    def mean_phasor(self, wavelength_m: float) -> float:
        """Return the length of the mean of exp(j phase), when the range to a sensor has the position's error."""
        phase_error_rad = math.tau * self.position_m / wavelength_m
        return math.exp(-(phase_error_rad**2) / 2)

    @property
    def _deviations(self) -> Floats:
        return np.array([self.position_m, self.position_m, self.heading_rad])


def displaced(poses: Floats, offset: Floats) -> Floats:
    """Return poses [pose, (x, y, heading)] moved by (ahead, left, turn), each in its own frame."""
    ahead_m, left_m, turn_rad = offset
    x_m, y_m, heading_rad = poses.T
    cos = np.cos(heading_rad)
    sin = np.sin(heading_rad)
    return np.column_stack(
        [x_m + ahead_m * cos - left_m * sin, y_m + ahead_m * sin + left_m * cos, heading_rad + turn_rad]
    )
