"""Each sensor's gain and shadowing, as a Gaussian process over where the robot stands.

For two stops at a distance d, whose directions from the sensor differ by the angle a, the covariance is

    gain + link * ( f (4 cos a + cos 2a) / 5  +  (1 - f) (s exp(-d / length) + (1 - s) [d = 0]) ),

with f the facing share and s the smooth share. The first part is the sensor's own antenna, which faces some unknown
way.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.learning.field.params import VarianceParams
from beamcharge.learning.field.variances import ErrorVariances

_FACING_SHARES = (0.0, 0.4, 0.7, 0.9)
_SMOOTH_SHAPES = ((0.0, 1.0), *itertools.product((0.5, 0.8, 0.97), (0.6, 1.5, 4.0)))  # (share, length_m)
_JITTER = 1e-4


@dataclass(frozen=True)
class Pairs:
    """How two sets of stops lie to one another, as arrays [..., one, other]."""

    apart_m: Floats
    alike_facing: Floats

    @classmethod
    def of(cls, ones: Floats, others: Floats) -> "Pairs":
        """Compare stops [..., stop, xy], which are given as offsets from the sensor."""
        dx = ones[..., :, None, 0] - others[..., None, :, 0]
        dy = ones[..., :, None, 1] - others[..., None, :, 1]
        cos = _directions(ones) @ np.swapaxes(_directions(others), -1, -2)
        return cls(np.sqrt(dx * dx + dy * dy), (4 * cos + 2 * cos * cos - 1) / 5)

    def correlation(self, variances: ErrorVariances) -> Floats:
        """Return how alike the shadowing is."""
        smooth = variances.smooth_share * np.exp(self.apart_m * (-1 / variances.length_m))
        by_place = smooth + np.float32(1 - variances.smooth_share) * (self.apart_m == 0)
        return variances.facing_share * self.alike_facing + (1 - variances.facing_share) * by_place


def _directions(offsets: Floats) -> Floats:
    angle_rad = np.arctan2(offsets[..., 1], offsets[..., 0])
    return np.stack([np.cos(angle_rad), np.sin(angle_rad)], axis=-1)


def fit_shape(variances: ErrorVariances, stops: Floats, offset: Floats, noise: Floats, scale: Floats) -> ErrorVariances:
    """Choose the shares and the length that explain the measured offsets best.

    `stops` is [sensor, link, xy], `offset` and `noise` are [sensor, link], and `scale` is [sensor].
    """
    pairs = Pairs.of(stops, stops)
    diagonal = (noise + _JITTER)[..., None] * np.eye(noise.shape[1])

    def misfit(trial: ErrorVariances) -> float:
        covariance = trial.gain + (trial.link * scale)[:, None, None] * pairs.correlation(trial) + diagonal
        chi_squared = (offset * np.linalg.solve(covariance, offset[..., None])[..., 0]).sum()
        # The default is left only for a shape that is better by one unit.
        return float(chi_squared + np.linalg.slogdet(covariance)[1].sum() + (trial != variances))

    facing = min((replace(variances, facing_share=share) for share in _FACING_SHARES), key=misfit)
    return min((replace(facing, smooth_share=share, length_m=length) for share, length in _SMOOTH_SHAPES), key=misfit)


def kriged(
    variances: ErrorVariances,
    link_variance: float,
    stops: Floats,
    measured: Floats,
    offset: Floats,
    noise: Floats,
    params: VarianceParams,
) -> tuple[Floats, Floats]:
    """Return the mean and variance [stop] of one sensor's offset, given it at the `measured` stops."""
    from scipy.linalg import cholesky, solve_triangular

    if not len(measured):
        return np.zeros(len(stops)), np.full(len(stops), link_variance + params.unheard_share * variances.gain)

    def covariance(ones: Floats) -> Floats:
        return variances.gain + link_variance * Pairs.of(ones, measured).correlation(variances).astype(float)

    factor = cholesky(covariance(measured) + np.diag(noise + _JITTER), lower=True, check_finite=False)
    whitened = solve_triangular(factor, covariance(stops).T, lower=True, check_finite=False)
    mean = solve_triangular(factor, offset, lower=True, check_finite=False) @ whitened
    explained = np.einsum("ks,ks->s", whitened, whitened)
    return mean, np.maximum(link_variance + variances.gain - explained, 1e-5)
