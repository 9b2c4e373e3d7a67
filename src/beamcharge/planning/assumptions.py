"""What a plan rests on that its user did not say: defaults, and cautions."""

import math
from typing import Any

import numpy as np

from beamcharge.planning.job import Job
from beamcharge.planning.schedule import Schedule
from beamcharge.planning.utility import Utility
from beamcharge.radio.units import w_to_dbm
from beamcharge.site.sensors import Sensors
from beamcharge.site.settings import Site


def defaults_used(site: Site, sensors: Sensors) -> dict[str, Any]:
    """Return the values that the plan rests on and the user did not give."""
    listed = {
        "capacity_j": ~np.isnan(sensors.capacity_j), "drain_w": ~np.isnan(sensors.drain_w),
        "battery_pct": ~(np.isnan(sensors.battery_j) & np.isnan(sensors.battery_pct)),
    }  # fmt: skip
    charger, area = site.charger, site.area
    unused = {"effort", "waves", "flat_within_m", "reserve_pct", *(key for key, given in listed.items() if given.all())}
    for keys, in_use in {
        ("coherent", "separation_m"): charger.count > 1, ("driving_w", "transmitting_w"): charger.battery_wh,
        ("clearance_m", "wall_loss_db"): area.outline or area.obstacles or area.map, ("grid_m",): not area.stops,
        ("efficiency",): not site.sensors.harvester,
    }.items():  # fmt: skip
        unused |= set() if in_use else set(keys)
    defaults = {
        f"{name}.{key}": value
        for name in ("charger", "round", "area", "channel", "sensors")
        for key, value in getattr(site, name)
        if key not in getattr(site, name).model_fields_set | unused and value not in (None, ())
    }
    return defaults | ({} if charger.dock or charger.docks or charger.dock_lonlat else {"charger.dock": "the middle"})


def cautions(job: Job, schedule: Schedule, utility: Utility | None) -> list[str]:
    """Return what the user should know of how this plan was made."""
    scene, curve, notes = job.scene, job.scene.site.sensors.harvester, []
    if scene.num_dropped_stops:
        notes.append(
            f"{scene.num_dropped_stops} listed stop(s) were dropped: unreachable, or too near or far from the sensors"
        )
    if any(scene.dock_exit_m(charger) for charger in range(len(scene.docks))):
        notes.append("a dock is nearer to a wall than area.clearance_m, so the way out of it is too")
    if math.isfinite(scene.cutoff_m):
        notes.append(
            f"stops were chosen on links within {scene.cutoff_m:.3g} m; the utility and the bound count all links"
        )
    if callable(utility):
        notes.append("the utility is the caller's own function")
    if curve and len(schedule):
        link, beam = scene.links.of_stops(schedule.stop)
        level_dbm = w_to_dbm(job.forecast.received_w[schedule.code_word[beam], link])
        notes.append(
            f"the harvester's curve is not extrapolated: below {curve.level_dbm[0]:g} dBm nothing is harvested"
        )
        if level_dbm.max() > curve.level_dbm[-1]:
            notes.append(
                f"beams reach {level_dbm.max():.1f} dBm; above {curve.level_dbm[-1]:g} dBm the harvest is "
                "held at the curve's last value"
            )
    return notes
