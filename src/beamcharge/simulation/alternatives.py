"""What other hardware would do for a site, by the physics alone."""

from typing import Any

from beamcharge.bounds.long_run import least_upkeep
from beamcharge.errors import InputError
from beamcharge.rounds.estimates import physics_estimate, utility_problem
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import Sensors, batteries_of
from beamcharge.site.settings import Charger, Site


def what_focusing_buys(sensors: Sensors, site: Site) -> dict[str, Any] | None:
    """Return the beam time that focused beams need, over the site's own; None if it has them, or they cannot be tried.

    In place of one antenna, the default array is tried.
    """
    if site.charger.beams == "focused":
        return None
    usual = Charger()
    charger: dict[str, Any] = {"beams": "focused", "codebook": None, "num_code_words": usual.num_code_words}
    if site.charger.num_antennas > 1:
        focused = site.replace(charger=charger)
    else:
        focused = site.replace(charger=charger | {"num_antennas": usual.num_antennas}, antenna=None)
    try:
        now_s, then_s = (_beam_time_s(sensors, each) for each in (site, focused))
    except InputError:  # a robot that carries the array does not fit the floor
        return None
    return {"num_antennas": focused.charger.num_antennas, "time_share": then_s / now_s} if now_s and then_s else None


def _beam_time_s(sensors: Sensors, site: Site) -> float:
    scene = Scene(sensors, site)
    problem = utility_problem(scene, batteries_of(sensors, site), physics_estimate(scene))
    needed_j = problem.batteries.drain_w * site.round.deadline_s
    return least_upkeep(problem.power.harvest_w, scene.links, needed_j).time_s
