"""Plan the rounds of a mobile RF charger while it learns the radio channel.

The public surface is `__all__` here and in `beamcharge.learning`, `beamcharge.learning.theory`,
`beamcharge.planners`, `beamcharge.simulation`, `beamcharge.live`, `beamcharge.report` and `beamcharge.gym`. Every
other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from beamcharge.errors import InputError

if TYPE_CHECKING:
    from beamcharge.campaign.campaign import Campaign
    from beamcharge.files.plans import read_plan
    from beamcharge.files.sensors import read_sensors
    from beamcharge.files.site import read_site
    from beamcharge.planners.bare_arrays import greedy, greedy_max_energy, upper_bound
    from beamcharge.planners.plan_round import plan_round
    from beamcharge.rounds.plan import Plan
    from beamcharge.simulation.placement import place_transmitters
    from beamcharge.simulation.sizing import size_site
    from beamcharge.site.sensors import Sensors
    from beamcharge.site.settings import Site

__all__ = [
    "Campaign",
    "InputError",
    "Plan",
    "Sensors",
    "Site",
    "greedy",
    "greedy_max_energy",
    "place_transmitters",
    "plan_round",
    "read_plan",
    "read_sensors",
    "read_site",
    "size_site",
    "upper_bound",
]

# Each name is imported on first use, so that `beamcharge --help` does not wait for Numba.
_MODULES = {
    "Campaign": "campaign.campaign",
    "Plan": "rounds.plan",
    "Sensors": "site.sensors",
    "Site": "site.settings",
    "greedy": "planners.bare_arrays",
    "greedy_max_energy": "planners.bare_arrays",
    "place_transmitters": "simulation.placement",
    "plan_round": "planners.plan_round",
    "read_plan": "files.plans",
    "read_sensors": "files.sensors",
    "read_site": "files.site",
    "size_site": "simulation.sizing",
    "upper_bound": "planners.bare_arrays",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'beamcharge' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"beamcharge.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
