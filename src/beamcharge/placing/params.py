"""The tuning numbers of placing chargers. All limits are counts, so that a seed gives one answer."""

from beamcharge.checked import Params, Positive, PositiveCount, Share


class PlacingParams(Params):
    """An *entry* is one candidate's share of one sensor's need, with one word."""

    most_entries: PositiveCount = 6_000_000
    """The grid is made coarser until the table fits."""
    most_exposures: PositiveCount = 20_000_000
    """The same for candidates times the tiles of the zones."""
    num_headings: PositiveCount = 8
    """For a directional antenna. It is then at most 23 degrees off, a third of a usual beamwidth."""
    off_the_wall_m: Positive = 0.05
    """A charger on a wall stands this far from it, so that the wall does not count as being in its way."""
    most_for_one: PositiveCount = 16
    """A sensor that its best so many places together cannot keep up is called out of reach."""
    given_up_share: Share = 0.25
    """If not all can be kept up at once, each new try gives up as many as this share of those that were short."""
    num_slices: PositiveCount = 6
    """While searching, an array's time is shared out in so many parts. A programme then shares it finely."""
    num_near: PositiveCount = 300
    """A step for a sensor that is short tries so many of its best places. Farther ones give it little."""
    num_tried: PositiveCount = 40
    """For an array it tries only so many, since each try must share out the words."""
    patience: PositiveCount = 6000
    """The search ends after so many steps with no smaller cover, which takes a second or two."""
    patience_a_charger: PositiveCount = 150
    """A large cover gets so many for each charger instead, since a step mends only one corner of it."""
    most_steps: PositiveCount = 40_000
    """This keeps 1,000 sensors to about a minute."""
    most_exact_entries: PositiveCount = 1500
    """A table this small is also given to HiGHS whole. One of 5,000 entries can take 20 s."""
    most_nodes: PositiveCount = 500
    """HiGHS stops after so many nodes, and not by the clock, so that a seed gives one answer."""
    most_bound_passes: PositiveCount = 14
    """The proven least is true after any pass. More would raise it little, and each takes longer."""
    columns_a_pass: PositiveCount = 150
    """The linear programme of the proven least takes in this many places, and as many sensors, at each pass."""
    evening_passes: PositiveCount = 3
    """Each charger of the answer is moved so often for a better margin, since one move makes room for another."""
    num_evened: PositiveCount = 1000
    """It is tried at so many of the nearest poses. From farther off, it would serve other sensors."""
    num_trial_rounds: PositiveCount = 3
    """The cover rules a deficit out, so a trial has only to show the stores through a break, and the round after it."""
    steps_a_smaller_count: PositiveCount = 250
    """Of the search for the best cover with fewer chargers. It starts from the next larger one, so few will do."""
    most_smaller_steps: PositiveCount = 5000
    """The same for all counts together, so that this table takes less time than the answer."""


PLACING = PlacingParams()
