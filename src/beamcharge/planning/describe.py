"""Planning a real round, and writing down all that a robot and its owner need to know of it."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from beamcharge.errors import InputError
from beamcharge.parallel import in_parallel
from beamcharge.planning.assumptions import cautions, defaults_used
from beamcharge.planning.forecast import Estimate
from beamcharge.planning.job import Job, utility_of
from beamcharge.planning.plan import PLAN_FORMAT, Plan
from beamcharge.planning.planner import Progress, job_of, quiet, schedule_round
from beamcharge.planning.playback import Outcome
from beamcharge.planning.schedule import Schedule
from beamcharge.planning.site_bound import round_bound
from beamcharge.planning.utility import Utility, curve_of
from beamcharge.site import geography
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import Batteries, Sensors, batteries_of
from beamcharge.site.settings import Site

_WORTH_REACHING = 1e-6  # of its capacity, if a sensor had the whole round to itself


def plan_round(
    sensors: Sensors,
    site: Site | None = None,
    *,
    utility: Utility | None = None,
    seed: int = 0,
    progress: Progress = quiet,
) -> Plan:
    """Plan one round on the physics alone.

    Args:
        sensors: from `read_sensors`.
        site: from `read_site`; the default site if None.
        utility: in place of the site's, a non-decreasing concave function of energy over capacity.
        seed: the same seed gives the same plan.
        progress: called with the name of each stage.
    """
    site = site or Site()
    scene = scene_for(sensors, site, progress)
    return make_plan(scene, sensors, lambda _: Estimate(scene.model_w), utility=utility, seed=seed, progress=progress)


def scene_for(sensors: Sensors, site: Site, progress: Progress) -> Scene:
    """Check what a real round needs, and lay out its scene."""
    if not isinstance(sensors, Sensors) or not isinstance(site, Site):
        raise InputError("expected sensors from read_sensors, and a Site, such as one from read_site")
    if math.isinf(site.charger.speed_m_s):
        raise InputError("charger.speed_m_s = inf (free travel) is for simulations; a real round needs a finite speed")
    progress("Laying out the stops")
    return Scene(sensors, site)


def make_plan(
    scene: Scene, sensors: Sensors, believe: Callable[[Batteries], Estimate], *, utility: Utility | None = None,
    seed: int = 0, number: int = 1, progress: Progress = quiet,
) -> Plan:  # fmt: skip
    """Plan on what `believe` returns, and describe the result."""
    site, given = scene.site, batteries_of(sensors, scene.site)
    if seed < 0:
        raise InputError(f"seed = {seed}: expected 0 or more")
    curve = curve_of(site.round.utility if utility is None else utility)
    progress("Computing the power table")
    estimate = believe(given)
    job = job_of(scene, given, estimate, curve)
    expected = (
        job
        if estimate.expected_w is None
        else job_of(scene, given, replace(estimate, received_w=estimate.expected_w), curve)
    )
    _ = job.options, expected.forecast.harvest_w  # made once, before two threads want them
    tasks: list[Callable[[], Any]] = [
        lambda: schedule_round(job, estimate, np.random.default_rng([seed, number]), progress),
        lambda: round_bound(expected),
    ]
    schedule, bound = in_parallel(lambda task: task(), tasks)
    frames_s = np.linspace(0, job.deadline_s, int(np.clip(400_000 / len(sensors), 20, 181)))
    outcome = expected.forecast.play(schedule, expected.batteries, frames_s=frames_s)
    content = {
        "format": PLAN_FORMAT,
        "round": number,
        "deadline_s": job.deadline_s,
        "coherent": site.charger.coherent,
        "utility": utility_of(outcome, expected.batteries, curve, job.deadline_s),
        "upper_bound": bound,
        "chargers": [
            _charger(expected, number, schedule[np.flatnonzero(schedule.charger == number)])
            for number in range(site.charger.count)
        ],
        "sensors": _sensors(expected, given, outcome, job.options.power_w.max(axis=1)),
        "origin": scene.origin and list(scene.origin),
        "defaults": defaults_used(site, sensors),
        "notes": [*site.notes, *sensors.notes, *cautions(expected, schedule, utility)],
        "site": json.loads(
            site.model_dump_json(
                exclude={"notes": True, "sensors": {"efficiency"} if site.sensors.harvester else set()},
                exclude_none=True,
                warnings=False,
            )
        ),
    }
    if scene.origin:
        _add_lonlat(
            [*content["sensors"], *(stop for charger in content["chargers"] for stop in charger["stops"])], scene.origin
        )
    return Plan(content, np.rint(100 * outcome.history_j / given.capacity_j).astype(np.uint8))


def _charger(job: Job, number: int, own: Schedule) -> dict[str, Any]:
    scene, robot = job.scene, job.scene.site.charger
    radio, dock = scene.propagation.transmitter, scene.dock_place(number)
    way_out = [scene.roads.places[dock].tolist()] if scene.dock_exit_m(number) and len(own) else []
    stops: list[dict[str, Any]] = []
    here = dock
    for stop, word, start_s, duration_s in zip(
        *(column.tolist() for column in (own.stop, own.code_word, own.start_s, own.duration_s))
    ):
        if stop != here:
            x_m, y_m = scene.stops[stop].tolist()
            via = way_out * (not stops) + scene.roads.via(here, stop)
            stops.append({"x_m": x_m, "y_m": y_m, "via": via, "arrive_s": start_s, "beams": []})
        link = slice(*scene.links.first[stop : stop + 2])
        served = scene.ids[scene.links.sensor[link][job.forecast.received_w[word, link].argmax()]]
        stops[-1]["beams"].append({"code_word": word, "start_s": start_s, "duration_s": duration_s, "sensor": served})
        here = stop
    home_s = (scene.roads.lengths_m(here, dock)[0] + scene.dock_exit_m(number)) / robot.speed_m_s
    return_s = float(own.start_s[-1] + own.duration_s[-1] + home_s) if len(own) else 0.0
    charging_s = float(own.duration_s.sum())
    driving_s = max(return_s - charging_s, 0.0)
    return {
        "frequency_mhz": robot.frequency_mhz, "tx_power_w": radio.power_w, "height_m": robot.height_m,
        "speed_m_s": robot.speed_m_s, "dock": scene.docks[number].tolist(), "elements_m": radio.elements_m.tolist(),
        "codebook": np.stack([radio.codebook.real, radio.codebook.imag], axis=-1).tolist(), "stops": stops,
        "return_via": scene.roads.via(here, dock) + way_out, "return_s": return_s, "driving_s": driving_s,
        "charging_s": charging_s, "energy_wh": (driving_s * robot.driving_w + charging_s * robot.transmitting_w) / 3600,
    }  # fmt: skip


def _sensors(job: Job, given: Batteries, outcome: Outcome, best_w: np.ndarray) -> list[dict[str, Any]]:
    batteries = job.batteries
    x_m, y_m, z_m = job.scene.sensors.T
    reserved = job.scene.site.sensors.reserve_pct > 0
    columns = {
        "x_m": x_m,
        "y_m": y_m,
        "z_m": z_m,
        "capacity_j": batteries.capacity_j,
        "start_j": batteries.start_j,
        "drain_w": batteries.drain_w,
        "end_j": outcome.end_j,
        "harvest_j": outcome.harvest_j,
        "weight": batteries.weight,
        "given_drain_w": given.drain_w,
        "empty_at_s": outcome.empty_at_s,
        "below_reserve_at_s": outcome.low_at_s if reserved else np.full(len(x_m), np.inf),
        "out_of_reach": (best_w <= batteries.drain_w)
        | (best_w * job.deadline_s < _WORTH_REACHING * batteries.capacity_j),
    }
    rows = zip(job.scene.ids, *(column.tolist() for column in columns.values()))
    return [dict(zip(["id", *columns], (None if value == math.inf else value for value in row))) for row in rows]


def _add_lonlat(places: list[dict[str, Any]], origin: geography.Origin) -> None:
    lonlat = geography.to_lonlat(np.array([[place["x_m"], place["y_m"]] for place in places]), origin)
    for place, (lon, lat) in zip(places, lonlat.tolist()):
        place |= {"lon": lon, "lat": lat}
