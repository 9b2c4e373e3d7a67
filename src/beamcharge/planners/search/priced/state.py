"""All that the priced search's kernels share, and the price of time.

The budget is a soft limit. With `over` the seconds by which a route overruns it, one more second costs

    price * (1 + over / give),

but never less than the objective's own cost of time. A route scores its value less the integral of that. This is an
augmented Lagrangian: now and then the price moves towards that marginal cost, until the route just fits.
"""

import math
from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints, Record, Records
from beamcharge.compiled import inlined, subroutine
from beamcharge.geometry.motion import Legs
from beamcharge.planners.search.route_state import RouteState
from beamcharge.radio.links import Links
from beamcharge.rounds.budget import Budget, charging_s
from beamcharge.rounds.options import Options
from beamcharge.rounds.utility import UtilityCurve

PRICING = np.dtype([(name, "f8") for name in ("price", "least_price", "give_s", "price_step", "markup")])
"""`markup` is a factor on the price that each move draws afresh, so that it is now keener to insert, and now less."""


class EnergyValues(NamedTuple):
    """The harvest table, and what energy is worth.

    Attributes:
        links, harvest_w: the strong links, and their harvest [code_word, link].
        per_joule: each sensor's rise in level.
        terms, curve: the objective, with each `top` lowered by the drain that follows the sensor's visit.
        spill: the value [code_word, stop] of a second, over the links that are not strong.
        delay_cost: the cost [place] of a second spent there or on the way there, by bringing earlier visits forward.
    """

    links: Links
    harvest_w: Floats
    per_joule: Floats
    terms: Records
    curve: UtilityCurve
    spill: Floats
    delay_cost: Floats


class Search(NamedTuple):
    """One thread's priced search.

    Attributes:
        targets: the sensors that moves centre on; `is_target` marks them [sensor].
        neighbours: each sensor's nearest [sensor, rank].
        is_open: the stops [stop] that may be added.
        most_removed: how many visits a move may take out.
        window: the positions either side of a move's centre that it may change.
        keeps_beams: whether only the order may change, and the durations.
        trial: the route that a move edits. It then becomes `current`, or is made equal to it again.
        best: the best route so far that fits the budget.
        in_hand, sensors_in_hand, gaps, gap_costs_s: scratch.
    """

    legs: Legs
    budget: Budget
    values: EnergyValues
    options: Options
    targets: Ints
    is_target: Bools
    neighbours: Ints
    is_open: Bools
    most_removed: float
    window: int
    keeps_beams: bool
    pricing: Record
    generator: Record
    trial: RouteState
    current: RouteState
    best: RouteState
    in_hand: Records
    sensors_in_hand: Ints
    gaps: Ints
    gap_costs_s: Floats


@inlined
def overrun_s(budget: Budget, totals: Record, more_drive_s: float) -> float:
    """Return the seconds by which a route's beams exceed what the budget leaves, were it to drive that much more."""
    return totals.slots * budget.slot_s - charging_s(budget, totals.drive_s + more_drive_s)


@inlined
def marginal_price(pricing: Record, over_s: float) -> float:
    """Return the cost of one more second."""
    return max(pricing.price * (1 + over_s / pricing.give_s), pricing.least_price)


@subroutine
def time_cost(pricing: Record, over_s: float) -> float:
    """Return the integral of `marginal_price`, from a route that just fits."""
    if over_s == math.inf:
        return math.inf
    curved_s = max(over_s, pricing.give_s * (pricing.least_price / pricing.price - 1))
    return pricing.price * curved_s * (1 + curved_s / (2 * pricing.give_s)) + pricing.least_price * (over_s - curved_s)


@inlined
def score(search: Search, totals: Record) -> float:
    """Return a route's value, less the cost of its time."""
    return totals.value - time_cost(search.pricing, overrun_s(search.budget, totals, 0.0))
