"""A finished plan: the content of plan.json, and the way back from it to a site and a schedule."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.planning.schedule import Schedule
from beamcharge.site.nearest import nearest
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import Sensors
from beamcharge.site.settings import Site

PLAN_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Plan:
    """One round, ready to drive. Made by `plan_round`, `Campaign.plan` or `read_plan`."""

    _content: dict[str, Any] = field(repr=False)
    _history_pct: np.ndarray | None = field(default=None, repr=False)

    @property
    def round(self) -> int:
        """The round's number in its campaign; 1 outside one."""
        return int(self._content["round"])

    @property
    def utility(self) -> float:
        """The expected gain over not charging, played in time order."""
        return float(self._content["utility"])

    @property
    def upper_bound(self) -> float:
        """A utility that no plan on the candidate stops can beat, even with no driving."""
        return float(self._content["upper_bound"])

    def to_dict(self) -> dict[str, Any]:
        """Return the content of plan.json."""
        return copy.deepcopy(self._content)

    def __repr__(self) -> str:
        return f"Plan(round={self.round}, utility={self.utility:.4g}, upper_bound={self.upper_bound:.4g})"


def content_of(plan: Plan) -> dict[str, Any]:
    """Return the plan's content without copying it, for reading only."""
    return plan._content


def history_of(plan: Plan) -> np.ndarray:
    """Return whole-percent battery levels [frame, sensor] at even times; only start and end for a plan from a file."""
    if plan._history_pct is not None:
        return plan._history_pct
    return np.rint(
        [100 * sensor_column(plan, key) / sensor_column(plan, "capacity_j") for key in ("start_j", "end_j")]
    ).astype(np.uint8)


def sensor_column(plan: Plan, key: str) -> Floats:
    """Return one value of each sensor; NaN where it has none."""
    return np.array([sensor.get(key) for sensor in plan._content["sensors"]], float)


def site_of(plan: Plan) -> Site:
    """Return the settings that a plan was made with."""
    return Site(**plan._content["site"])


def sensors_of(plan: Plan) -> Sensors:
    """Return the sensors as they were given, before anything was learned of them."""
    x_m, y_m, z_m, start_j, capacity_j, drain_w, weight = (
        sensor_column(plan, key) for key in ("x_m", "y_m", "z_m", "start_j", "capacity_j", "given_drain_w", "weight")
    )
    ids, origin = tuple(sensor["id"] for sensor in plan._content["sensors"]), plan._content["origin"]
    return Sensors(
        ids,
        np.column_stack([x_m, y_m]),
        z_m,
        start_j,
        start_j * np.nan,
        capacity_j,
        drain_w,
        weight,
        origin and tuple(origin),
    )


def schedule_of(plan: Plan, scene: Scene) -> Schedule:
    """Return the plan's beams, at the scene's nearest candidate stops."""
    beams = [
        (number, stop["x_m"], stop["y_m"], beam["code_word"], beam["start_s"], beam["duration_s"])
        for number, charger in enumerate(plan._content["chargers"])
        for stop in charger["stops"]
        for beam in stop["beams"]
    ]
    charger, x_m, y_m, word, start_s, duration_s = np.array(beams, float).reshape(-1, 6).T
    stop = nearest(scene.stops, np.column_stack([x_m, y_m]))[1]
    return Schedule(charger.astype(np.int64), stop, word.astype(np.int64), start_s, duration_s)


def path_of(charger: dict[str, Any]) -> list[tuple[float, float, float]]:
    """Return a charger's (time, x, y) at each turn, arrival and departure, from dock to dock."""
    points = [(0.0, charger["dock"][0], charger["dock"][1])]

    def drive(via: list[list[float]], end: list[float]) -> None:
        for x, y in [*via, end]:
            time_s, from_x, from_y = points[-1]
            points.append((time_s + float(np.hypot(x - from_x, y - from_y)) / charger["speed_m_s"], x, y))

    for stop in charger["stops"]:
        drive(stop["via"], [stop["x_m"], stop["y_m"]])
        points.append((stop["beams"][-1]["start_s"] + stop["beams"][-1]["duration_s"], stop["x_m"], stop["y_m"]))
    drive(charger["return_via"], charger["dock"])
    return points
