"""A harvester that is given as a function. It becomes a curve, so that a site can still be stored."""

from typing import Any

import numpy as np

_LEVELS_DBM = np.arange(-800, 601) / 10
_ROUNDING = 1e-6  # of an efficiency


def curve_if_a_function(harvester: Any) -> Any:
    """Return the curve of a function from received watts to harvested watts, and anything else as it is.

    As in a measured curve, a negative harvest counts as none. A fitted formula has some outside its range.
    """
    if not callable(harvester):
        return harvester
    efficiency = []
    for level_dbm in _LEVELS_DBM:
        received_w = 1e-3 * 10 ** (level_dbm / 10)
        try:
            share = float(harvester(received_w)) / received_w
        except (ArithmeticError, AttributeError, TypeError, ValueError) as error:
            cause = f"the function must take and return watts, from 10 pW to 1 kW; for {received_w:g} W: {error}"
            raise ValueError(cause) from None
        if not share <= 1 + _ROUNDING:
            raise ValueError(
                f"the function gives {share * received_w:g} W for {received_w:g} W: it must take received watts, "
                "and return the harvested watts, which are no more"
            )
        efficiency.append(min(max(share, 0.0), 1.0))
    return {"level_dbm": _LEVELS_DBM.tolist(), "efficiency": efficiency}
