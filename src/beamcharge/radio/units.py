"""Decibels and wavelengths."""

import math
from typing import Any

import numpy as np

SPEED_OF_LIGHT_M_S = 299_792_458.0
NEPER_DB = 10 / math.log(10)
"""The decibels in one unit of the natural logarithm of power."""


def wavelength_m(frequency_mhz: float) -> float:
    """Return the free-space wavelength."""
    return SPEED_OF_LIGHT_M_S / (frequency_mhz * 1e6)


def from_db(decibels: Any) -> Any:
    """Return the power ratio."""
    return 10.0 ** (decibels / 10)


def to_db(ratio: Any) -> Any:
    """Return a power ratio in decibels; zero gives -300."""
    return 10 * np.log10(np.maximum(ratio, 1e-30))


def dbm_to_w(power_dbm: Any) -> Any:
    """Return watts."""
    return from_db(power_dbm - 30)


def w_to_dbm(power_w: Any) -> Any:
    """Return decibel-milliwatts."""
    return to_db(power_w) + 30
