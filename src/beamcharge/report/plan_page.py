"""A plan's folder: its data files, its map and report.html."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.files.atomic import PathLike, write_files
from beamcharge.findings import FindingKind
from beamcharge.plans.exports import plan_files
from beamcharge.plans.plan import ChargerPlan, Plan, history_of
from beamcharge.plans.verdicts import down_chance, lasts
from beamcharge.report import style
from beamcharge.report.charts import plot_learning, plot_predictions
from beamcharge.report.drawing import BEAM_LEVELS_DB, Drawing, Layer, RouteDrawing, beam_outlines
from beamcharge.report.map_image import map_png
from beamcharge.report.summary import defaults_in_words, findings, level_pct, story

_ROUNDS_LISTED = 30


def write_plan(plan: Plan, folder: PathLike, *, status: Mapping[str, Any] | None = None) -> list[Path]:
    """Write plan.json, plan.csv, plan.geojson, the waypoint files, map.png and report.html, and return their paths.

    Args:
        plan: from `plan_round`, `Campaign.plan` or `read_plan`.
        folder: where to write them. It is created if need be.
        status: from `Campaign.status()`. The report then also shows what has been learned.
    """
    page = style.render("plan.html", **_plan_values(plan), **_learned_values(status))
    files: dict[str, str | bytes] = {**plan_files(plan), "map.png": map_png(plan), "report.html": page}
    write_files({Path(folder) / name: content for name, content in files.items()})
    return [Path(folder) / name for name in files]


def _plan_values(plan: Plan) -> dict[str, Any]:
    drawing = Drawing.of(plan)
    beams = sorted((beam for charger in plan.chargers for beam in charger.beams), key=lambda beam: -beam.start_s)
    first_beam_s = {beam.sensor: beam.start_s for beam in beams}
    chargers = [_charger_values(drawing, route, charger) for route, charger in zip(drawing.routes, plan.chargers)]
    return {
        "plan": plan,
        "findings": findings(plan),
        "defaults": defaults_in_words(plan),
        "level_pct": level_pct,
        "lasts": lasts,
        "down_chance": down_chance,
        "drawing": drawing,
        "layers": layer_paths(drawing),
        "chargers": chargers,
        "sensors": drawing.placed(drawing.sensors).tolist(),
        "shapes": {word: beam_paths(plan, word) for word in sorted({beam.code_word for beam in beams})},
        "listed": drawing.placed([sensor.listed_m[:2] for sensor in plan.sensors if sensor.listed_m]).tolist(),
        "beam_levels": BEAM_LEVELS_DB,
        "data": {
            "deadline": plan.deadline_s,
            "chargers": [{"path": charger["path"], "beams": charger["beams"]} for charger in chargers],
            "palette": style.BATTERY_COLOURS,
            "history": base64.b64encode(history_of(plan).tobytes()).decode(),
            "dot": drawing.dot_m,
            "whole": drawing.placed(drawing.bounds).tolist(),
            "stories": [[sensor.id, *story(plan, sensor, first_beam_s.get(sensor.id))] for sensor in plan.sensors],
        },
    }


def layer_paths(drawing: Drawing) -> list[tuple[Layer, str]]:
    """Return each layer of the floor with its SVG path."""
    return [
        (layer, "".join(style.svg_path(drawing.placed(ring)) + "Z" for rings in layer.polygons for ring in rings))
        for layer in drawing.layers
    ]


def beam_paths(plan: Plan, code_word: int) -> list[str]:
    """Return an SVG path for each of a beam's levels, round a robot at the origin."""
    return [
        "".join(style.svg_path(np.round(ring * [1, -1], 2)) + "Z" for ring in rings)
        for rings in beam_outlines(plan, code_word)
    ]


def _charger_values(drawing: Drawing, route: RouteDrawing, charger: ChargerPlan) -> dict[str, Any]:
    def marks(poses: Floats) -> list[list[float]]:
        """The page turns clockwise, in degrees."""
        return np.column_stack([drawing.placed(poses[:, :2]), -np.degrees(poses[:, 2]).round()]).tolist()

    return {
        "colour": route.colour,
        "dock": drawing.placed(route.dock)[0].tolist(),
        "line": style.svg_path(drawing.placed(route.track[:, 1:3])),
        "path": [
            [round(time_s, 2), *mark] for time_s, mark in zip(route.track[:, 0].tolist(), marks(route.track[:, 1:]))
        ],
        "stops": marks(route.stops),
        "arrows": marks(route.arrows),
        "beams": [[round(beam.start_s, 2), beam.duration_s, beam.code_word] for beam in charger.beams],
    }


def _learned_values(status: Mapping[str, Any] | None) -> dict[str, Any]:
    if not status or not status["rounds"]:
        return {"rounds": [], "gains": {}, "found": [], "warnings": [], "charts": []}
    has_powers = any(each["error_db"] is not None for each in status["rounds"])
    return {
        "rounds": status["rounds"][-_ROUNDS_LISTED:],
        "gains": {sensor["id"]: sensor["gain_db"] for sensor in status["sensors"]},
        "found": [sensor for sensor in status["sensors"] if sensor.get("x_m") is not None],
        "warnings": [warning for warning in status.get("warnings", ()) if warning["kind"] == FindingKind.MOVED],
        "charts": [style.png(plot(status).figure) for plot in (plot_predictions, plot_learning) if has_powers],
    }
