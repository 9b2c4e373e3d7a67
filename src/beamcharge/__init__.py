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
    from beamcharge.placing.place import place_transmitters
    from beamcharge.planners.paper.bare_arrays import greedy, greedy_max_energy, upper_bound
    from beamcharge.plans.plan import Plan
    from beamcharge.plans.plan_round import plan_round
    from beamcharge.plans.reading import read_plan
    from beamcharge.site.sensors.listed import Sensors
    from beamcharge.site.sensors.reading import read_sensors
    from beamcharge.site.settings.site import Site, read_site
    from beamcharge.sizing.size import size_site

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
    "Plan": "plans.plan",
    "Sensors": "site.sensors.listed",
    "Site": "site.settings.site",
    "greedy": "planners.paper.bare_arrays",
    "greedy_max_energy": "planners.paper.bare_arrays",
    "place_transmitters": "placing.place",
    "plan_round": "plans.plan_round",
    "read_plan": "plans.reading",
    "read_sensors": "site.sensors.reading",
    "read_site": "site.settings.site",
    "size_site": "sizing.size",
    "upper_bound": "planners.paper.bare_arrays",
}


def __getattr__(name: str) -> Any:
    if name in ("learning", "planners", "simulation", "report", "live"):
        return importlib.import_module(f"beamcharge.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'beamcharge' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"beamcharge.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
