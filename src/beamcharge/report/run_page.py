"""The page of a run: planned against actual, and the batteries over time."""

from pathlib import Path

import numpy as np

from beamcharge.files.atomic import write_files
from beamcharge.files.exports import plan_files
from beamcharge.live.picture import Picture
from beamcharge.report import style
from beamcharge.report.plan_page import plan_values
from beamcharge.rounds.plan import Plan
from beamcharge.times import in_words

_MOST_EVENTS = 200
_MOST_LINES = 60  # of the sensors, those that went lowest
_MOST_POINTS = 400


class RunPage:
    """Keeps a folder current. A round's plan is laid out once, however often the page is written."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._plan: Plan | None = None
        self._values: dict[str, object] = {}

    def write(self, picture: Picture, is_running: bool) -> None:
        """Write report.html, and the plan's files when it is new."""
        plan = picture.plan
        if plan is None:
            return
        files = {}
        if plan is not self._plan:
            self._plan = plan
            self._values = plan_values(plan)
            files = plan_files(plan)
        files["report.html"] = style.render(
            "run.html",
            **self._values,
            picture=picture,
            is_running=is_running,
            in_words=in_words,
            events=picture.events[: -_MOST_EVENTS - 1 : -1],
            batteries=_battery_lines(picture, plan),
        )
        write_files({self._folder / name: text for name, text in files.items()})


def _battery_lines(picture: Picture, plan: Plan) -> dict[str, object] | None:
    history = picture.history[:: len(picture.history) // _MOST_POINTS + 1]
    if len(history) < 2:
        return None
    times_s = np.array([time_s for time_s, _ in history]) - history[0][0]
    levels = np.array([level for _, level in history])
    lowest = np.argsort(levels.min(axis=0))[:_MOST_LINES]
    across = np.round(1000 * times_s / times_s[-1], 1)
    lines = [
        (plan.sensors[sensor].id, style.svg_path(np.column_stack([across, np.round(100 - 100 * levels[:, sensor], 1)])))
        for sensor in lowest
    ]
    return {"lines": lines, "first_s": history[0][0], "last_s": history[-1][0]}
