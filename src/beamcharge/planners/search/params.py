"""The search's tuning numbers. They were set on the benchmarks' own random sites."""

from typing import Annotated

from pydantic import Field

from beamcharge.checked import Params, Positive, PositiveCount, Share


class TableParams(Params):
    """Which links the priced search follows one by one."""

    links_a_stop: PositiveCount = 20
    """On average. The rest are too weak for their worth to bend, and count at a fixed price."""
    weakest_link: Share = 1e-5
    """A link under this share of both its stop's and its sensor's strongest is never followed."""
    num_neighbours: PositiveCount = 24
    """A move that centres on a sensor may also serve this many round it."""


class AnnealingParams(Params):
    """The priced search.

    Many numbers have two values, for a route that is all *elastic* and for one that is all *rigid*. Elastic time is
    spent on beams that could as well be a little longer or shorter. Rigid time is driving, and beams that fill their
    sensor or last one slot. A rigid round is an orienteering problem, and needs a far longer, hotter search.
    """

    moves_a_sensor: tuple[Positive, Positive] = (120, 2500)
    """At effort 1. Twenty times the first gains under 0.1 % on the Intel lab; orienteering needs the second."""
    rigid_moves_exponent: Positive = 4
    """The count of moves rises with this power of the rigid share, so that ordinary rounds stay quick."""
    least_sensors: PositiveCount = 12
    """A tiny site is searched as if it had so many, since that takes no time to speak of."""
    most_moves: tuple[Positive, Positive] = (60_000, 280_000)
    """The cap on a large site, which keeps one search to some seconds."""
    heat: tuple[Positive, Positive] = (0.15, 1.0)
    """At first, a move that loses this many mean legs' worth of time is taken one time in e."""
    last_heat: Share = 0.02
    """The heat falls geometrically to this share of that."""
    give: tuple[Positive, Positive] = (1.0, 0.1)
    """Overrunning the budget by this share of it doubles the price of time. Beams can absorb much; driving cannot."""
    price_step: tuple[Share, Share] = (1.0, 0.3)
    """The share of that rise which is kept, each time that the price is adjusted."""
    most_removed: tuple[Positive, Positive] = (6, 25)
    """Visits that one move may take out."""
    boldness: Positive = 2.2
    """Where there is time to cool, an elastic route gets this factor on both, so that it can change its tour."""
    most_rigid_sensors: PositiveCount = 500
    """With more, there is no time for a hot search to cool, and the rigid share is scaled down."""
    window: PositiveCount = 40
    """On such a site a move changes only so many positions either side of its centre, so that it stays cheap."""
    num_stages: PositiveCount = 6
    """The route is played exactly between stages, to bring what energy is worth up to date."""
    timed_moves_a_beam: Positive = 4
    """Where timing matters on a large site, a stage makes no more moves than this for each beam. Longer stages shift
    the visits' times so far that they overshoot in turn."""
    damping: Share = 0.6
    """For the same reason, a stage keeps this share of the last one's delay costs."""
    most_stages: PositiveCount = 22
    """Each stage plays the route on all sensors, which is most of a large site's time."""
    most_staged_sensors: PositiveCount = 5000
    """With more, that count falls as the root of the size, since the last stages cost as much and gain least."""
    moves_a_call: PositiveCount = 2000
    """Ctrl-C and the time limit are heeded between calls."""


class TimedParams(Params):
    """The timed search."""

    most_sensors: Annotated[int, Field(ge=0)] = 300
    """On a larger site, playing every trial costs too much."""
    trials_a_sensor: Positive = 1500
    """At effort 1. With so many, tiny sites come within about 0.1 % of brute force."""
    least_sensors: PositiveCount = 16
    """A tiny site is searched as if it had so many, since its trials are cheap."""
    rescue_factor: Annotated[float, Field(ge=0)] = 3
    """So many times more trials go into saving lives."""
    most_steps: Positive = 6e8
    """Trials times spans times sensors, at effort 1: about half a second."""
    most_entries: PositiveCount = 3_000_000
    """Of the table of beams that it may choose from."""
    heat: tuple[Positive, Positive] = (3e-3, 2e-6)
    """First and last, as shares of what the round gains."""
    rescue_heat: tuple[Positive, Positive] = (0.1, 1e-4)
    """First and last while lives are saved, as shares of one life."""
    margin: Share = 2e-4
    """A sensor counts as running out while it still has this share of the round's drain."""
    trials_a_call: PositiveCount = 2500
    """Ctrl-C and the time limit are heeded between calls."""


class EndingParams(Params):
    """When a search has done enough. Shares are of all that its route gains over staying at home."""

    near_bound: Share = 5e-4
    """A route is at its bound if filling every battery, at no cost in time, would add no more."""
    least_gain: Share = 5e-4
    """A search or a pass that changes the value by less, and saves no sensor, has stopped gaining."""
    first_length: Positive = 1.5
    """A rigid route is searched for this multiple of an elastic one's moves, before it may get its full count."""
    least_visits: PositiveCount = 8
    """It gets that only if it has so many visits. A short tour has few orders."""
    worth_a_new_start: Positive = 1.5
    """A full search that is not this many times longer than the first would only repeat it."""
    least_stake: Share = 0.03
    """A longer search saves a few percent of the driving. That is not sought if all of it is worth less."""
    clearly_worse: Share = 0.02
    """If one charger fewer loses this much, still smaller fleets are not tried."""


class SingleParams(Params):
    """Planning one charger."""

    driving_shares: tuple[Share, Share] = (0.65, 0.35)
    """Of the round, for the start near the robot and for the one through the richest stops."""
    reheat: Share = 0.5
    """A route that has been searched already starts at this share of the full heat, so that most of it is kept."""
    rescues: bool = True
    """Whether urgent visits are put first where the priced search loses a sensor. On a large site that saves many."""
    rescue_effort: Share = 0.3
    """Where the timed search follows, a rescue has only to give it a start."""
    priced_time: Share = 0.6
    """Of a time limit. The rest is kept for rescues and the timed search."""
    rescue_time: Share = 0.5
    """Of the time that is then left. That leaves the timed search as much."""
    always_timed_sensors: Annotated[int, Field(ge=0)] = 12
    """So small a site gets the timed search even if order does not matter, as it sees whole slots exactly."""
    most_untangled: PositiveCount = 40
    """Visits. Untangling times the leg between every two, and the crossings of a longer route cost little."""
    untangling_loss: Share = 0.01
    """Of its gain, that a round with a period may lose by a shorter order. Filling stores last is worth about half."""
    like_pose: Share = 0.99
    """Untangling may move a visit to a pose that gives this share of its harvest, as its mirror image does."""
    need_in_hand: Share = 0.3
    """A rescue asks that sensors be left with the drain of this share of another round."""
    need_cost: Annotated[float, Field(gt=1)] = 20
    """Missing that need altogether costs this many times the greatest utility of any one sensor."""
    probing_shares: tuple[Share, ...] = (0.35, 0.09)
    """The most of the charging time that probes may take; the second is tried if the first would cost a life."""
    lap_shares: tuple[Share, ...] = (0.55, 0.3, 0.12)
    """The same for laps of probes, of the whole round. They are long enough to charge too."""
    lap_downtime_share: Share = 0.02
    """Of the sensors' time in the round, that laps may add. What they find saves far more in later rounds."""


class FleetParams(Params):
    """Planning a fleet."""

    most_crowded_sensors: Annotated[int, Field(ge=0)] = 24
    """On a site this small, chargers may get in one another's way, so smaller fleets are always tried."""
    least_contribution: Share = 0.5
    """They are also tried if some charger adds less than this share of the mean."""
    locked_passes: PositiveCount = 5
    """Locked waves add, so a beam's worth moves with everyone's timing. That takes more passes to settle."""
    locked_stage_factor: PositiveCount = 3
    """For the same reason, the route is played this many times as often."""
    locked_reheat: Share = 0.2
    """And each pass starts at only this share of the full heat, so as not to undo the timing."""
    locked_range_m: Positive = 1.6
    """A stop this near to a planned one would be visited at about the same time, under the same waves."""


class SearchParams(Params):
    """All of them. `search_routes` takes one, and `benchmarks/ablation.py` switches each heuristic off through it."""

    table: TableParams = TableParams()
    annealing: AnnealingParams = AnnealingParams()
    timed: TimedParams = TimedParams()
    ending: EndingParams = EndingParams()
    single: SingleParams = SingleParams()
    fleet: FleetParams = FleetParams()


DEFAULT_PARAMS = SearchParams()
