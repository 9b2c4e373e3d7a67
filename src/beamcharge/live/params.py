"""The live loop's tuning numbers."""

from beamcharge.checked import Params, Positive, PositiveCount, Share


class LiveParams(Params):
    """Times are seconds."""

    ask_every_s: Positive = 2.0
    """A robot need report only every 30 s, so one that is driving is asked for its state."""
    resend_after_s: Positive = 2.5
    silent_s: Positive = 35.0
    """A robot that has said nothing for so long counts as offline."""
    blocked_s: Positive = 8.0
    """One that has not moved for this long, beyond the time of a half turn, is blocked."""
    most_refusals: PositiveCount = 3
    """So many refused orders, or failed beams, in a row end a robot's round."""

    unknown_pace: Positive = 3.0
    """Until a leg has been timed, a beam is released only if a robot this many times slower would get home in time."""
    caution: Positive = 1.1
    """A factor on the measured time of the way home."""
    margin_s: Positive = 3.0
    """Kept free for messages. A beam is cut off when only half of it is left."""
    legs_remembered: PositiveCount = 8
    least_leg_m: Positive = 0.3

    trimmed_share: Share = 0.03
    """A delay of under this share of the time left is taken off the beams evenly. A longer one is replanned."""
    gained_share: Share = 0.15
    replan_s: Positive = 1.2
    replan_effort: Positive = 0.25
    """A replan starts from the rest of the route, so a short search will do."""
    barred_within_m: Positive = 0.75
    """Whatever blocked a stop is taken to block its neighbours too."""

    full: Share = 0.99
    nearly_empty: Share = 0.05
    worth_cutting_s: Positive = 5.0
    """A beam with less than this left is played to its end, whatever the sensors say."""
    fresh_s: Positive = 120.0
    """An older report goes into the record, but does not steer the round."""

    num_horizon_stops: PositiveCount = 10
    most_wait_s: Positive = 30.0
    """A robot that has waited this long for its way to clear gives that stop up."""


PARAMS = LiveParams()
