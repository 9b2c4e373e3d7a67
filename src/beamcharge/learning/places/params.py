"""The tuning numbers of finding sensors. Variances are those of the natural logarithm of power."""

from beamcharge.checked import Params, Positive, PositiveCount, Share


class SightingParams(Params):
    """Which are kept."""

    within_m: Positive = 2.5
    """Farther off, reflections outweigh what a beam could tell of a place."""
    alike_m: Positive = 0.12
    """Beams from poses this near meet the same reflections: it is a third of the usual wavelength."""
    repeat_cost_m: Positive = 0.3
    """When some must go, each newer one that is alike counts against a sighting as this much distance does."""


class FitParams(Params):
    """The model of one sensor."""

    num_first_points: PositiveCount = 500
    """Places that are tried from the prior. That is enough for some to land within a focus's width of the truth."""
    num_second_points: PositiveCount = 300
    """Places that are then tried round what those showed. The mean is good to about 1 cm."""
    second_widening: Positive = 1.5
    """The second set is this much wider than what the first showed, so that it covers the tails."""
    least_spread_m: Positive = 0.02
    """It is at least this wide, in case one point of the first took all the weight."""
    blunder_share: Share = 0.1
    """This share of the listed places is off by more than the stated error allows, as with a slip of the tape."""
    blunder_factor: Positive = 2.5
    """Those are off by so many times the stated error."""
    filled_share: Share = 0.05
    """Of what the array would give with no beam at all. The floor's reflection fills the nulls by about that."""
    room_m: Positive = 8.0
    """The walls' reflections together are as strong as a bare antenna this far off."""
    most_variance: Positive = 1.5
    """About that of Rayleigh fading, which no beam's error exceeds."""
    tail_degrees: Positive = 5.0
    """Of the Student's t law by which sightings are weighed."""
    num_steps: PositiveCount = 5
    """Of Gauss and Newton's method. The model is nearly linear, so these settle it."""


class HabitParams(Params):
    """What sensors are first assumed to have in common. Each guess weighs as `weight` sensors that are well known."""

    site_variance: Positive = 0.3
    """Of the gain that all share, against the listed one: about 2.5 dB."""
    peak_variance: Positive = 0.25
    """Of one sensor's gain in its best direction, against the others: about 2 dB."""
    facing_variance: Positive = 0.5
    """Of each of the two parts of its pattern, which makes 10 dB from front to back usual."""
    roughness: Positive = 0.08
    """What reflections add to a beam from near by: the floor's alone gives about this."""
    least_roughness: Positive = 0.01
    """The model is never trusted beyond about 10 %, however well a few sightings fit."""
    weight: Positive = 2.0
    """So many sensors that are well known outweigh a guess."""
    roughness_weight: Positive = 10.0
    """The guess at the roughness weighs as so many clear sightings."""


class MoveParams(Params):
    """Noticing that a sensor has moved, and following it."""

    chance: Share = 0.001
    """That a given sensor is moved between two rounds. Rarer would take more rounds to notice."""
    spread_m: Positive = 0.3
    """How far it is then looked for, as a standard deviation, if `position_error_m` is less."""
    recent_rounds: tuple[PositiveCount, ...] = (2, 3, 5)
    """A move is looked for before so many of its latest rounds. One round alone may be a bad landing."""
    surprise: Positive = 4.0
    """The search is made only if the squared misses of those rounds' sightings average this many variances."""
    slide_deviations: Positive = 4.0
    """Two estimates that are so many deviations apart show a move too. Chance would seldom part them so far."""
    least_slide_m: Positive = 0.25
    """They must also be this far apart, since reflections alone shift an estimate by up to 0.2 m."""
    told_for_s: Positive = 3 * 86_400.0
    """A move is warned of for this long, which spans a weekend."""
    far_deviations: Positive = 3.5
    """A sensor that is found so far from its listed place is warned of for good."""
    vaguest_place_m: Positive = 0.2
    """The stops follow no place that is in more doubt than both this and the list: it is a focus's width."""
    doubt_step_m: Positive = 0.02
    """Doubts are rounded to this, so that sensors share their aiming maps from round to round."""
    least_shift_m: Positive = 0.04
    """The stops are laid out afresh only for so great a change, since what is known of each stop is lost with it."""


class SurveyParams(Params):
    """Probes of a sensor that logs its level."""

    readable_steps: Positive = 6.0
    """A probe should raise the level by so many of the gauge's steps, so that even a poor one shows."""
    longest_s: Positive = 45.0
    """No probe is longer. One that shows nothing by then has shown that its side is a poor one."""
    least_share: Share = 0.25
    """Of the best beam's power. A weaker probe would take too long."""
    most_variance: Positive = 1.0
    """One sighting settles no more doubt than this."""
    halving_doubt_m: Positive = 0.15
    """This much doubt of a place halves a focused beam's power."""
    least_doubt_m: Positive = 0.04
    """A doubt this small is lost in a usual robot's own errors, so it is worth no probe."""
    paying_rounds: Positive = 5.0
    """A probe wins back about two fifths of that loss, for the twelve rounds that any find is valued over."""
    caution: Positive = 0.75
    """Visits are planned on the mean power times exp(-caution x variance). That is a little under the median."""
    second_share: Share = 0.6
    """The second probe of a round tells less, since it is chosen without the answer to the first."""


class PlaceParams(Params):
    """All of them."""

    sightings: SightingParams = SightingParams()
    fit: FitParams = FitParams()
    habits: HabitParams = HabitParams()
    moves: MoveParams = MoveParams()
    surveys: SurveyParams = SurveyParams()
