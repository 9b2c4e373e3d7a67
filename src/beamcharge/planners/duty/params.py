"""The tuning numbers of planning fixed chargers."""

from beamcharge.checked import Params, Positive, PositiveCount, Share


class DutyParams(Params):
    """A level is a share of the capacity."""

    safe_periods: Positive = 1.0
    """A sensor must end the period with this many more in store, so that one lost round does no harm."""
    deviations: Positive = 3.0
    """Of the doubt in its level, drain and harvest, on top of that. Few need it once a stock is built."""
    stock_level: Share = 0.3
    most_level: Share = 0.8
    """Stores are kept at the first, or at twice what is safe if that is more, but never so full that they overflow."""
    stock_rate: Share = 0.3
    most_stocking: Share = 0.15
    """A round closes the first share of the gap to that stock, but adds no more than the second to a period's drain."""
    hope_deviations: Positive = 1.5
    """A sensor that is still up is let go only if it could not be kept even with this much luck."""
    drain_in_doubt: Share = 0.15
    rest_share: Share = 0.25
    """While a drain is in such doubt, all are off for that share of a round, to tell it from the harvest."""
    shortfall_cost: Positive = 30.0
    """Leaving a sensor's whole need unmet costs as much as this many chargers that are on for the whole round."""
    most_passes: PositiveCount = 25
    most_entries: Positive = 2e8
    """Of the search for better settings, and of the harvests that it may work out. The second takes a few seconds."""
    most_cycles: PositiveCount = 12
    """A round is cut into up to so many like parts, if a store is too small to take a round's energy at once."""


DUTY = DutyParams()
