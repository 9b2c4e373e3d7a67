"""A plan as files: plan.json, plan.csv, GeoJSON and ROS poses."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import yaml

from beamcharge.geometry import geography
from beamcharge.plans.plan import ChargerPlan, Plan, PlannedBeam, leg_tracks, plan_json
from beamcharge.site.settings.site import has_headings

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

# RFC 7946 knows only degrees. GDAL, and so QGIS, still honour the older `crs` member, which can name a local frame.
_LOCAL_CRS = {"type": "name", "properties": {"name": 'LOCAL_CS["site",UNIT["metre",1],AXIS["X",EAST],AXIS["Y",NORTH]]'}}
_YAML_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


class _Waypoint(NamedTuple):
    """A corner, a stop or the dock at the end."""

    arrive_s: float
    x_m: float
    y_m: float
    heading_rad: float
    beams: tuple[PlannedBeam, ...]


def csv_text(rows: Iterable[Mapping[str, Any]], header: list[str]) -> str:
    """Return CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(header)
    for row in rows:
        writer.writerow(_as_text(row.get(key)) for key in header)
    return buffer.getvalue()


def plan_files(plan: Plan) -> dict[str, str]:
    """Return the text of each of a plan's data files, by name."""
    waypoints = [list(_waypoints(plan, charger)) for charger in plan.chargers]
    files = {
        "plan.json": plan_json(plan) + "\n",
        "plan.csv": _beams_csv(plan),
        "plan.geojson": json.dumps(_geojson(plan, waypoints), allow_nan=False) + "\n",
    }
    if plan.site.charger.mounts:
        return files
    files["waypoints.yaml"] = _yaml(_ros_poses(waypoints))
    for number, own in enumerate(waypoints):
        suffix = f"_{number}" if len(waypoints) > 1 else ""
        files[f"nav2_waypoints{suffix}.yaml"] = _yaml(_nav2_panel(own))
    return files


def _as_text(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def _yaml(value: Any) -> str:
    return yaml.dump(value, Dumper=_YAML_DUMPER, sort_keys=False, default_flow_style=None, width=120)


def _waypoints(plan: Plan, charger: ChargerPlan) -> Iterator[_Waypoint]:
    """A corner has the heading with which the robot reaches it."""
    for stop, track in zip([*charger.stops, None], leg_tracks(plan, charger)):
        for corner in stop.via if stop else charger.return_via:
            time_s, _, _, heading_rad = track[np.hypot(*(track[:, 1:3] - corner).T).argmin()].tolist()
            yield _Waypoint(time_s, *corner, heading_rad if charger.robot else 0.0, ())
        if stop:
            yield _Waypoint(stop.arrive_s, *stop.pose, stop.beams)
    yield _Waypoint(charger.return_s, *charger.dock, charger.dock_heading_rad, ())


def _beams_csv(plan: Plan) -> str:
    rows = []
    for number, charger in enumerate(plan.chargers):
        for visit, stop in enumerate(charger.stops, 1):
            place = dict(stop) | {"charger": number, "stop": visit, "arrive_s": round(stop.arrive_s, 3)}
            place["via"] = json.dumps(stop.via) if stop.via else ""
            rows += [place | dict(beam) | {"start_s": round(beam.start_s, 3)} for beam in stop.beams]
    header = ["charger", "stop", "x_m", "y_m"]
    if has_headings(plan.site):
        header.append("heading_rad")
    if plan.origin:
        header += ["lon", "lat"]
    return csv_text(rows, [*header, "arrive_s", "code_word", "start_s", "duration_s", "sensor", "via"])


def _geojson(plan: Plan, waypoints: list[list[_Waypoint]]) -> dict[str, Any]:
    """Coordinates are longitude and latitude if the site has an origin, and otherwise its own metres."""
    features = []

    def placed(points: Any) -> Any:
        xy = np.array(points, float).reshape(-1, 2)
        return (geography.to_lonlat(xy, plan.origin) if plan.origin and len(xy) else xy).tolist()

    def add(kind: str, shape: str, coordinates: Any, **properties: Any) -> None:
        geometry = {"type": shape, "coordinates": coordinates}
        features.append({"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **properties}})

    for number, (charger, own) in enumerate(zip(plan.chargers, waypoints)):
        route = placed([charger.dock, *((point.x_m, point.y_m) for point in own)])
        add("dock", "Point", route[0], charger=number)
        add("route", "LineString", route, charger=number, return_s=charger.return_s)
        places = placed([stop.pose[:2] for stop in charger.stops])
        for visit, (stop, place) in enumerate(zip(charger.stops, places), 1):
            told = stop.model_dump(include={"arrive_s", "heading_rad", "beams"}, exclude_unset=True)
            add("stop", "Point", place, charger=number, stop=visit, **told)
    for sensor, place in zip(plan.sensors, placed([(sensor.x_m, sensor.y_m) for sensor in plan.sensors])):
        add(
            "sensor",
            "Point",
            place,
            **sensor.model_dump(include={"id", "start_j", "end_j", "capacity_j", "empty_at_s"}),
        )
    frame = {"units": "degrees"} if plan.origin else {"units": "metres", "crs": _LOCAL_CRS}
    return {"type": "FeatureCollection", **frame, "features": features}


def _ros_poses(waypoints: list[list[_Waypoint]]) -> dict[str, Any]:
    """Each waypoint is a geometry_msgs/PoseStamped, with its time and beams added."""

    def stamped(point: _Waypoint) -> dict[str, Any]:
        return {
            "header": {"frame_id": "map"},
            "pose": {
                "position": dict(zip("xyz", _position(point))),
                "orientation": dict(zip("wxyz", _quaternion(point))),
            },
            "arrive_s": round(point.arrive_s, 3),
            "beams": [{"code_word": beam.code_word, "duration_s": beam.duration_s} for beam in point.beams],
        }

    return {"chargers": [{"charger": number, "poses": list(map(stamped, own))} for number, own in enumerate(waypoints)]}


def _nav2_panel(own: list[_Waypoint]) -> dict[str, Any]:
    """The panel reads an orientation in the order w, x, y, z."""
    poses = ({"pose": _position(point), "orientation": _quaternion(point)} for point in own)
    return {"waypoints": {f"waypoint{number}": pose for number, pose in enumerate(poses)}}


def _position(point: _Waypoint) -> list[float]:
    return [round(point.x_m, 6), round(point.y_m, 6), 0.0]


def _quaternion(point: _Waypoint) -> list[float]:
    return [round(math.cos(point.heading_rad / 2), 9), 0.0, 0.0, round(math.sin(point.heading_rad / 2), 9)]
