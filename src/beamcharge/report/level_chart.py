"""One sensor's level as a small chart: its history with its doubt, and a forecast."""

import math
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.report.style import svg_path

# The plot within a picture of 300 by 130.
LEFT, RIGHT, TOP, BOTTOM = 38, 292, 8, 108
_DEVIATIONS = 2
_MOST_TICKS = 4
_STEPS_S = (10, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400)


class ChartLine(NamedTuple):
    """A line, and the band of two standard deviations round it, as SVG paths."""

    line: str
    band: str


class TimeAxis(NamedTuple):
    """The stretch of time that all charts share, in Unix seconds."""

    first_s: float
    last_s: float

    def across(self, times_s: Floats | float) -> Floats:
        """Return the pixels of some times."""
        return np.round(np.interp(times_s, self, (LEFT, RIGHT)), 1)

    def ticks(self) -> list[tuple[float, str]]:
        """Return the pixel and the label of some round times, in UTC."""
        wanted_s = (self.last_s - self.first_s) / _MOST_TICKS
        step_s = next((step_s for step_s in _STEPS_S if step_s >= wanted_s), 86_400 * math.ceil(wanted_s / 86_400))
        form = "%d %b" if step_s >= 86_400 else "%H:%M" if step_s >= 60 else "%H:%M:%S"
        times_s = range(math.ceil(self.first_s / step_s) * step_s, math.floor(self.last_s) + 1, step_s)
        return [(float(self.across(at_s)), datetime.fromtimestamp(at_s, UTC).strftime(form)) for at_s in times_s]

    def curve(self, times_s: Floats, levels: Floats, doubts: Floats) -> ChartLine | None:
        """Draw levels and their doubts, which are shares of the capacity."""
        is_known = np.isfinite(levels + doubts)
        if not is_known.any():
            return None
        across = self.across(times_s[is_known])

        def points(values: Floats) -> Floats:
            return np.column_stack([across, np.round(np.interp(values[is_known], (0, 1), (BOTTOM, TOP)), 1)])

        high, low = points(levels + _DEVIATIONS * doubts), points(levels - _DEVIATIONS * doubts)
        return ChartLine(svg_path(points(levels)), svg_path(np.vstack([high, low[::-1]])) + "Z")
