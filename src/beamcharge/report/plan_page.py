"""A plan's folder: its data files, its map and report.html."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.files.atomic import PathLike, write_files
from beamcharge.files.exports import plan_files
from beamcharge.planning.plan import Plan, content_of, history_of
from beamcharge.report import style
from beamcharge.report.charts import plot_learning, plot_predictions
from beamcharge.report.drawing import BEAM_LEVELS_DB, Drawing, beam_outlines
from beamcharge.report.map_image import map_png
from beamcharge.report.summary import defaults_in_words, findings, level_pct

_ROUNDS_LISTED = 30


def write_plan(plan: Plan, folder: PathLike, *, status: Mapping[str, Any] | None = None) -> list[Path]:
    """Write plan.json, plan.csv, plan.geojson, waypoints.yaml, map.png and report.html, and return their paths.

    With `status`, from `Campaign.status()`, the report also shows what has been learned.
    """
    files = {
        **plan_files(plan),
        "map.png": map_png(plan),
        "report.html": _page(plan, status),
    }
    write_files({Path(folder) / name: content for name, content in files.items()})  # type: ignore[misc]
    return [Path(folder) / name for name in files]


def _page(plan: Plan, status: Mapping[str, Any] | None) -> str:
    content, drawing, history = content_of(plan), Drawing.of(plan), history_of(plan)
    placed = drawing.placed

    def outlines(polygons: list[list[Floats]]) -> list[str]:
        return ["".join(_svg_path(placed(ring)) + "Z" for ring in rings) for rings in polygons]

    chargers: list[dict[str, Any]] = [
        {
            "colour": style.COLOURS[number % len(style.COLOURS)],
            "dock": placed(charger["dock"])[0].tolist(),
            "path": np.column_stack([path[:, 0].round(2), placed(path[:, 1:])]).tolist(),
            "return_s": charger["return_s"],
            "beams": [
                [round(beam["start_s"], 2), beam["duration_s"], beam["code_word"]]
                for stop in charger["stops"]
                for beam in stop["beams"]
            ],
        }
        for number, (charger, path) in enumerate(zip(content["chargers"], drawing.paths))
    ]
    words = sorted({beam[2] for charger in chargers for beam in charger["beams"]})
    shapes = np.round(beam_outlines(plan) * [1, -1], 2)
    learned = status if status and status["rounds"] else None
    heard = learned and any(each["error_db"] is not None for each in learned["rounds"])
    return style.render(
        "plan.html",
        plan=content,
        findings=findings(plan),
        defaults=defaults_in_words(plan),
        level_pct=level_pct,
        span=drawing.span.tolist(),
        dot=drawing.dot_m,
        scale_m=drawing.scale_bar_m,
        floors=outlines(drawing.floors),
        walls=outlines(drawing.walls),
        zones=outlines(drawing.zones),
        chargers=chargers,
        routes=[_svg_path(placed(path[:, 1:])) for path in drawing.paths],
        sensors=placed(drawing.sensors).tolist(),
        shapes={word: [_svg_path(level) + "Z" for level in shapes[word]] for word in words},
        beam_levels=BEAM_LEVELS_DB,
        palette=style.BATTERY_COLOURS,
        history=base64.b64encode(history.tobytes()).decode(),
        rounds=learned["rounds"][-_ROUNDS_LISTED:] if learned else [],
        gains={sensor["id"]: sensor["gain_db"] for sensor in learned["sensors"]} if learned else {},
        charts=[style.png(plot(learned).figure) for plot in (plot_predictions, plot_learning)]
        if learned and heard
        else [],
    )


def _svg_path(points: Floats) -> str:
    return "M" + " ".join(f"{x:.10g},{y:.10g}" for x, y in points.tolist())
