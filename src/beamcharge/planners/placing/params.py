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
    most_for_one: PositiveCount = 16
    """A sensor that its best so many places together cannot keep up is called out of reach."""
    given_up_share: Share = 0.25
    """If not all can be kept up at once, each new try gives up as many as this share of those that were short."""
    num_slices: PositiveCount = 6
    """While searching, an array's time is shared out in so many parts. A programme then shares it finely."""
    num_near: PositiveCount = 300
    num_tried: PositiveCount = 40
    """A step tries some of the places that are best for one sensor that is short. For an array it tries the second."""
    patience: PositiveCount = 6000
    patience_a_charger: PositiveCount = 150
    """The search ends after so many steps with no smaller cover, whichever is more."""
    most_steps: PositiveCount = 40_000
    most_exact_entries: PositiveCount = 1500
    most_nodes: PositiveCount = 500
    """A table this small is also given to HiGHS whole, for at most so many nodes. 5,000 entries can take 20 s."""
    most_bound_passes: PositiveCount = 14
    columns_a_pass: PositiveCount = 150
    """The linear programme of the proven least takes in this many places, and as many sensors, at each pass."""
    evening_passes: PositiveCount = 3
    num_evened: PositiveCount = 1000
    """Each charger of the answer is then tried so often at so many of the nearest poses, for a better margin."""
    steps_a_smaller_count: PositiveCount = 250
    most_smaller_steps: PositiveCount = 5000
    """Of the search for the best cover with fewer chargers: for each count, and for all."""


PLACING = PlacingParams()
