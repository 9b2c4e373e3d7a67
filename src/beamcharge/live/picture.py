"""How things stand, for whoever is watching."""

from dataclasses import dataclass, field

from beamcharge.arrays import Floats
from beamcharge.campaign.entries import PlayedBeam
from beamcharge.live.alarms import Alarm
from beamcharge.live.charger import Charger
from beamcharge.live.stages import AtStop, Beaming, Driving, GivenUp, Home
from beamcharge.rounds.plan import Plan


@dataclass
class Picture:
    """Times are Unix seconds.

    Attributes:
        doing: each charger's activity in words, by its name.
        history: at some times, the levels [sensor] as shares of the capacity.
        rounds: the figures of each round that is over.
    """

    now_s: float = 0.0
    plan: Plan | None = None
    started_s: float = 0.0
    is_in_round: bool = False
    doing: dict[str, str] = field(default_factory=dict)
    alarms: list[Alarm] = field(default_factory=list)
    played: list[PlayedBeam] = field(default_factory=list)
    events: list[tuple[float, str]] = field(default_factory=list)
    history: list[tuple[float, Floats]] = field(default_factory=list)
    rounds: list[dict[str, float]] = field(default_factory=list)


def doing(charger: Charger) -> str:
    """Return a charger's activity in words."""
    if charger.trouble:
        return charger.trouble.text
    match charger.stage:
        case Home():
            return "at the dock"
        case Driving(stop=None):
            return "driving home"
        case Driving(trip=trip):
            return f"driving to ({trip.goal.x_m:.1f}, {trip.goal.y_m:.1f})"
        case Beaming() if shot := charger.switch.shot:
            return f"beam {shot.code_word} at ({shot.pose.x_m:.1f}, {shot.pose.y_m:.1f})"
        case AtStop():
            return "at a stop"
        case GivenUp():
            return "given up"
    return "waiting"
