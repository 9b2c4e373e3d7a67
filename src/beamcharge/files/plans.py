"""A plan as files: plan.json, plan.csv, GeoJSON and ROS poses; and reading plan.json again."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict, Field

from beamcharge.errors import InputError
from beamcharge.files.atomic import PathLike
from beamcharge.files.text import decode, naming, parse_json, read_bytes
from beamcharge.planning.plan import PLAN_FORMAT, Plan, content_of, path_of
from beamcharge.site import geography
from beamcharge.site.settings import Coordinate, LonLat, Number, Point, Settings, Site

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


class _Part(Settings):
    model_config = ConfigDict(extra="ignore")


class _Beam(_Part):
    code_word: int = Field(ge=0)
    start_s: Number = Field(ge=0)
    duration_s: Number = Field(gt=0)


class _Stop(_Part):
    x_m: Coordinate
    y_m: Coordinate
    via: list[Point]
    arrive_s: Number
    beams: list[_Beam] = Field(min_length=1)


class _Charger(_Part):
    dock: Point
    speed_m_s: Number = Field(gt=0)
    stops: list[_Stop]
    return_via: list[Point]
    return_s: Number


class _Sensor(_Part):
    id: str
    x_m: Coordinate
    y_m: Coordinate
    z_m: Coordinate
    capacity_j: Number = Field(gt=0)
    start_j: Number = Field(ge=0)
    end_j: Number = Field(ge=0)


class _PlanFile(_Part):
    round: int = Field(ge=1, le=10**6)
    utility: Number
    upper_bound: Number
    chargers: list[_Charger]
    sensors: list[_Sensor] = Field(min_length=1)
    origin: LonLat | None
    site: Site


def read_plan(path: PathLike) -> Plan:
    """Read a plan.json."""
    with naming(path):
        content = parse_json(decode(read_bytes(Path(path)))[0])
        if not isinstance(content, dict) or not isinstance(content.get("format"), int):
            raise InputError("not a plan: it has no format number")
        if content["format"] > PLAN_FORMAT:
            raise InputError(
                f"plan format {content['format']} is newer than this release's {PLAN_FORMAT}: upgrade beamcharge"
            )
        checked = _PlanFile.checked(content)
        words = [beam.code_word for charger in checked.chargers for stop in charger.stops for beam in stop.beams]
        if max(words, default=0) >= checked.site.charger.num_code_words:
            raise InputError(f"code word {max(words)} is not in the plan's codebook")
    return Plan(content)
