"""What a plan rests on that its user did not say: defaults, and cautions."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import some_of
from beamcharge.geometry.nearest import nearest
from beamcharge.radio.exposure import band_of
from beamcharge.radio.fading import NO_FADING
from beamcharge.radio.harvester import LOSSLESS, CurveHarvester, Harvester
from beamcharge.radio.units import w_to_dbm
from beamcharge.rounds.playback import play
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import Schedule
from beamcharge.rounds.utility import Utility
from beamcharge.site.exposure.advice import exposure_notes
from beamcharge.site.scene import Scene
from beamcharge.site.sensors.kinds import of_unused_kinds
from beamcharge.site.sensors.listed import Sensors, voltages_of
from beamcharge.site.sensors.specs import A_STORE_IN_VOLTS, lacks_level, specs_of
from beamcharge.site.settings.site import Site, has_headings
from beamcharge.site.settings.tables import DRAIN_KEYS

_TABLES = ("charger", "robot", "antenna", "round", "area", "channel", "sensors")
_ROUNDING_DB = 0.005
_LITHIUM_FULL_V = (4.09, 4.26)
_LITHIUM_EMPTY_V = 2.9
_SUITABLE_SPACING = (0.2, 0.6)  # in wavelengths
_LEANING_SHARE = 0.25  # of both a sensor's harvest and its drain; the usual margins cover less

USUAL_SENSITIVITY_DBM = -12.0


def defaults_used(site: Site, sensors: Sensors) -> dict[str, Any]:
    """Return the values that the plan rests on and the user did not give."""
    idle = _idle_keys(site, sensors)
    defaults = {}
    for name in _TABLES:
        table = getattr(site, name)
        for key, value in table or ():
            if key not in table.model_fields_set | idle and value not in (None, ()):
                defaults[f"{name}.{key}"] = value
    if site.charger.has_default_dock:
        defaults["charger.dock"] = "the middle"
    return defaults


def _idle_keys(site: Site, sensors: Sensors) -> set[str]:
    """Return the keys whose defaults do not matter to this plan, or are not worth a user's attention."""
    area = site.area
    moves = not site.charger.mounts
    specs = specs_of(sensors, site)
    has_capacity = ~np.isnan(sensors.capacity_j) | specs.curves.is_known | specs.is_given("capacity_j")
    is_in_use = {
        "capacity_j": not has_capacity.all(),
        "drain_w": not specs.is_given(*DRAIN_KEYS).all(),
        "battery_pct": (lacks_level(sensors, specs) & ~specs.is_given("battery_pct")).any(),
        "gain_dbi": not specs.is_given("gain_dbi").all(),
        "coherent": site.charger.count > 1 and moves,
        "separation_m": site.charger.count > 1 and moves,
        "speed_m_s": moves,
        "min_distance_m": moves,
        "driving_w": site.charger.battery_wh,
        "transmitting_w": site.charger.battery_wh,
        "clearance_m": moves and area.has_walls,
        "wall_loss_db": area.obstacles or area.map or any(wall.loss_db is None for wall in area.all_walls),
        "grid_m": moves and not area.stops,
        "efficiency": not specs.is_given("efficiency", "harvester").all(),
        "utility": not site.round.period_s,
        "front_to_back_db": site.antenna and not site.antenna.pattern,
    }
    return {"effort", "waves", "flat_within_m", "reserve_pct"} | {key for key, used in is_in_use.items() if not used}


def cautions(problem: RoundProblem, schedule: Schedule, utility: Utility | None, was_hurried: bool) -> list[str]:
    """Return what the user should know of how this plan was made."""
    scene = problem.scene
    notes = [
        *exposure_notes(scene),
        *_of_the_layout(scene),
        *_of_the_band(scene),
        *_of_the_array(scene),
        *_of_the_curve(problem, schedule),
        *_of_weak_power(problem, schedule),
    ]
    if not has_headings(scene.site):
        notes += _of_the_ideal_robot(scene, schedule)
    if callable(utility):
        notes.append("the utility is the caller's own function")
    if was_hurried:
        notes.append("the time limit cut the search short, so the same seed may give another plan")
    return notes


def of_the_list(site: Site, sensors: Sensors) -> Iterator[str]:
    """Yield what the user should know of how the list and the site were put together."""
    specs = specs_of(sensors, site)
    curves = specs.curves
    ids = np.array(sensors.ids, object)
    yield from of_unused_kinds(sensors, site)
    if (~np.isnan(voltages_of(sensors)) & ~curves.is_known).any():
        yield f"warning: {sensors.source}: ignored the voltages; to use them, give {A_STORE_IN_VOLTS}"
    if guessed := [name for name, each in zip(ids, specs.settings) if isinstance(each.get("cell"), str)]:
        yield (
            f"the cell of {some_of(guessed)} has a usual curve, by which a voltage tells the level only roughly. "
            "Give its own curve as a file, if you can"
        )
    is_like_a_cell = (curves.full_v > _LITHIUM_FULL_V[0]) & (curves.full_v < _LITHIUM_FULL_V[1])
    is_like_a_cell &= (curves.empty_v >= _LITHIUM_EMPTY_V) & specs.is_given("capacitance_f")
    if is_like_a_cell.any():
        yield (
            f"warning: the capacitor of {some_of(ids[is_like_a_cell])} has the voltages of a lithium cell. If it "
            "is one, it may run out far sooner than stated: give cell and capacity_mah instead"
        )


def _of_the_layout(scene: Scene) -> Iterator[str]:
    layout = scene.layout
    if layout.num_dropped:
        yield f"{layout.num_dropped} listed stop(s) were dropped: unreachable, or too near or far from the sensors"
    if not np.array_equal(layout.docks, layout.gates):
        yield "a dock is nearer to a wall or a sensor than the robot's clearance, so the way out of it is too"
    if math.isfinite(layout.cutoff_m):
        yield f"stops were chosen on links within {layout.cutoff_m:.3g} m; the utility and the bound count all links"


def _of_the_band(scene: Scene) -> Iterator[str]:
    charger = scene.site.charger
    band = band_of(charger.frequency_mhz)
    if band is None:
        return
    usual = f"the usual limit at {band.lowest_mhz:g}-{band.highest_mhz:g} MHz ({band.rule})"
    if charger.eirp_dbm > band.eirp_dbm + _ROUNDING_DB:
        yield f"warning: an EIRP of {charger.eirp_dbm:g} dBm is over {band.eirp_dbm:g} dBm, {usual}"
    conducted_dbm = w_to_dbm(scene.propagation.transmitter.power_w)
    if band.conducted_dbm is not None and conducted_dbm > band.conducted_dbm + _ROUNDING_DB:
        yield (
            f"warning: this EIRP takes a conducted power of {conducted_dbm:.1f} dBm, which is over "
            f"{band.conducted_dbm:g} dBm, {usual}"
        )


def _of_the_array(scene: Scene) -> Iterator[str]:
    charger = scene.site.charger
    if charger.needs_calibration:
        yield (
            "with calibrated = false, a campaign changes the weights and powers in plan.json from round to round. "
            "A transmitter that is told only a word's number cannot be corrected"
        )
    wavelength_m = scene.propagation.transmitter.wavelength_m
    spacing = charger.spacing_m / wavelength_m
    if charger.num_antennas > 1 and not _SUITABLE_SPACING[0] <= spacing <= _SUITABLE_SPACING[1]:
        harm = "couple, which the model ignores" if spacing < 0.5 else "waste power in side beams (grating lobes)"
        yield (
            f"charger.spacing_m = {charger.spacing_m:g} is {spacing:.2f} wavelengths at {charger.frequency_mhz:g} MHz. "
            f"Elements so spaced {harm}: half a wavelength is {wavelength_m / 2:.3g} m"
        )


def _of_the_curve(problem: RoundProblem, schedule: Schedule) -> Iterator[str]:
    scene = problem.scene
    link, beam = scene.links.of_stops(schedule.stop)
    played_w = problem.power.received_w[schedule.code_word[beam], link]
    for curve in filter(None, dict.fromkeys(scene.specs.harvesters)) if len(schedule) else ():
        yield f"the harvester's curve is not extrapolated: below {curve.level_dbm[0]:g} dBm nothing is harvested"
        has_it = np.array([each == curve for each in scene.specs.harvesters])
        strongest_dbm = w_to_dbm(played_w[has_it[scene.links.sensor[link]]].max(initial=1e-30))
        if strongest_dbm > curve.level_dbm[-1]:
            yield (
                f"beams reach {strongest_dbm:.1f} dBm; above {curve.level_dbm[-1]:g} dBm the harvest is held at the "
                "curve's last value"
            )


def _of_weak_power(problem: RoundProblem, schedule: Schedule) -> Iterator[str]:
    scene = problem.scene
    has_no_threshold = np.isinf(scene.harvester.threshold_dbm)
    if not (np.any(has_no_threshold) and len(schedule)):
        return
    batteries = problem.batteries

    def harvest_j(harvester: Harvester) -> Floats:
        outcome = play(schedule, partial(problem.power.waves, schedule), harvester, batteries, problem.deadline_s)
        return outcome.harvest_j * scene.harvester.peak_efficiency * has_no_threshold

    whole_j = harvest_j(LOSSLESS)
    weak_j = whole_j - harvest_j(CurveHarvester(np.array([USUAL_SENSITIVITY_DBM, 100]), np.ones(2), NO_FADING))
    period_j = batteries.drain_w * scene.agenda.usual.interval_s
    leans = (weak_j > _LEANING_SHARE * whole_j) & (weak_j > _LEANING_SHARE * period_j) & (batteries.drain_w > 0)
    if leans.any():
        yield (
            f"warning: the plan counts on power under {USUAL_SENSITIVITY_DBM:g} dBm for "
            f"{some_of(scene.ids[sensor] for sensor in np.flatnonzero(leans))}, of which most harvesters take nothing. "
            "Give sensors.sensitivity_dbm"
        )


def _of_the_ideal_robot(scene: Scene, schedule: Schedule) -> Iterator[str]:
    yield (
        "the robot is ideal: it has no body, turns and speeds up at once, and stops exactly on its mark. "
        "Add [robot] to the site for a plan that a real one can keep"
    )
    if not len(schedule):
        return
    radio = scene.propagation.transmitter
    elements = radio.elements_at(scene.poses[np.unique(schedule.stop)]).reshape(-1, 2)
    distance_m = nearest(np.column_stack([elements, np.full(len(elements), radio.height_m)]), scene.sensors)[0]
    too_near = np.flatnonzero(distance_m < radio.wavelength_m)
    if len(too_near):
        yield (
            f"warning: an element comes within a wavelength ({radio.wavelength_m:.2f} m) of "
            f"{some_of(scene.ids[sensor] for sensor in too_near)}, as near as {distance_m.min():.2f} m. The model "
            "overstates the power there: raise area.min_distance_m, or add [robot] to hold it from every element"
        )
