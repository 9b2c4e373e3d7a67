"""A plan as files: plan.json, plan.csv, GeoJSON and ROS poses."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from beamcharge.planning.plan import Plan, content_of, path_of
from beamcharge.site import geography

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(rows: Iterable[Mapping[str, Any]], header: list[str]) -> str:
    """Return CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    writer = csv.writer(buffer := io.StringIO())
    writer.writerow(header)
    for row in rows:
        cells = (row.get(key) for key in header)
        writer.writerow(
            "'" + cell if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell for cell in cells
        )
    return buffer.getvalue()


def plan_files(plan: Plan) -> dict[str, str]:
    """Return the text of each of a plan's data files, by name."""
    content = content_of(plan)
    return {
        "plan.json": _json(content), "plan.csv": _beams_csv(content), "plan.geojson": _json(_geojson(content)),
        "waypoints.yaml": _ros_poses(content),
    }  # fmt: skip


def _json(value: Any) -> str:
    return json.dumps(value, allow_nan=False) + "\n"


def _beams_csv(content: dict[str, Any]) -> str:
    header = ["charger", "stop", "x_m", "y_m", *(["lon", "lat"] if content["origin"] else []), "arrive_s"]
    rows = (
        {"charger": number, "stop": visit + 1, **stop, **beam}
        | {
            "arrive_s": round(stop["arrive_s"], 3),
            "start_s": round(beam["start_s"], 3),
            "via": json.dumps(stop["via"]) if stop["via"] else "",
        }
        for number, charger in enumerate(content["chargers"])
        for visit, stop in enumerate(charger["stops"])
        for beam in stop["beams"]
    )
    return csv_text(rows, [*header, "code_word", "start_s", "duration_s", "sensor", "via"])


def _geojson(content: dict[str, Any]) -> dict[str, Any]:
    """Coordinates are longitude and latitude if the site has an origin, and otherwise its own metres."""
    origin, features = content["origin"], []

    def placed(points: Any) -> Any:
        return (
            geography.to_lonlat(np.array(points, float), origin).tolist()
            if origin
            else [list(point) for point in points]
        )

    def add(kind: str, shape: str, coordinates: Any, **properties: Any) -> None:
        geometry = {"type": shape, "coordinates": coordinates}
        features.append({"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **properties}})

    def point(place: dict[str, Any]) -> list[float]:
        return [place["lon"], place["lat"]] if origin else [place["x_m"], place["y_m"]]

    for number, charger in enumerate(content["chargers"]):
        add("dock", "Point", placed([charger["dock"]])[0], charger=number)
        add(
            "route",
            "LineString",
            placed([xy for _, *xy in path_of(charger)]),
            charger=number,
            return_s=charger["return_s"],
        )
        for visit, stop in enumerate(charger["stops"]):
            add(
                "stop",
                "Point",
                point(stop),
                charger=number,
                stop=visit + 1,
                arrive_s=stop["arrive_s"],
                beams=stop["beams"],
            )
    for sensor in content["sensors"]:
        add(
            "sensor",
            "Point",
            point(sensor),
            **{key: sensor[key] for key in ("id", "start_j", "end_j", "capacity_j", "empty_at_s")},
        )
    return {"type": "FeatureCollection", "units": "degrees" if origin else "metres", "features": features}


def _ros_poses(content: dict[str, Any]) -> str:
    """Each waypoint is a geometry_msgs/PoseStamped. All face +x, since the plan has the array along x."""

    def pose(x: float, y: float, time_s: float, beams: list[dict[str, Any]]) -> str:
        played = ", ".join(
            f"{{code_word: {beam['code_word']}, duration_s: {beam['duration_s']:.6f}}}" for beam in beams
        )
        return (
            f"  - header: {{frame_id: map}}\n    pose:\n      position: {{x: {x:.6f}, y: {y:.6f}, z: 0.0}}\n"
            f"      orientation: {{x: 0.0, y: 0.0, z: 0.0, w: 1.0}}\n    arrive_s: {time_s:.3f}\n    beams: "
            f"[{played}]\n"
        )

    text = ["chargers:\n"]
    for number, charger in enumerate(content["chargers"]):
        text.append(f"- charger: {number}\n  poses:\n")
        points = iter(path_of(charger)[1:])
        for stop in [*charger["stops"], {"via": charger["return_via"], "beams": []}]:
            for turn in range(len(stop["via"]) + 1):
                time_s, x, y = next(points)
                text.append(pose(x, y, time_s, stop["beams"] if turn == len(stop["via"]) else []))
            next(points, None)  # the departure
    return "".join(text)
