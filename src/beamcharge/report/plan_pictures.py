"""A plan's map and timeline on Matplotlib axes."""

from typing import TYPE_CHECKING

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import InputError
from beamcharge.planning.plan import Plan, content_of, history_of, sensor_column
from beamcharge.report.drawing import Drawing, beam_outlines
from beamcharge.report.style import BATTERY_COLOURS, COLOURS, FLOOR, INK, WALL, ZONE, axes_or_new, duration, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_map(plan: Plan, ax: "Axes | None" = None, *, time_s: float | None = None) -> "Axes":
    """Draw the floor, the routes and the batteries at the deadline; or at `time_s`, with the beams then playing."""
    from matplotlib.colors import LinearSegmentedColormap

    content, drawing, history = content_of(plan), Drawing.of(plan), history_of(plan)
    if time_s is not None and not 0 <= time_s <= content["deadline_s"]:
        raise InputError(f"time_s = {time_s}: expected a time from 0 to {content['deadline_s']:g}")
    span = drawing.span
    ax = axes_or_new(ax, 7.5, float(np.clip(6.2 * span[1] / span[0] + 0.9, 3, 8)))
    _fill(ax, drawing.floors, facecolor=FLOOR, edgecolor=WALL)
    _fill(ax, drawing.zones, facecolor=ZONE, edgecolor="none")
    _fill(ax, drawing.walls, facecolor=WALL, edgecolor="none")
    size = float(np.clip(2 * drawing.dot_m / span.max() * 420, 2, 10))
    for number, (charger, path) in enumerate(zip(content["chargers"], drawing.paths)):
        colour = COLOURS[number % len(COLOURS)]
        ax.plot(
            *path[:, 1:].T,
            color=colour,
            linewidth=max(size / 8, 0.4),
            label="route" if len(drawing.paths) == 1 else f"charger {number}",
        )
        ax.plot(
            *np.reshape([(stop["x_m"], stop["y_m"]) for stop in charger["stops"]], (-1, 2)).T,
            ".",
            color=colour,
            markersize=size / 1.6,
        )
        ax.plot(*charger["dock"], "s", color=INK, markersize=7, zorder=4, label=None if number else "dock")
        if time_s is not None:
            here = np.array([np.interp(time_s, path[:, 0], path[:, axis]) for axis in (1, 2)])
            ax.plot(*here, "D", color=colour, markeredgecolor="white", zorder=5)
            for beam in (beam for stop in charger["stops"] for beam in stop["beams"]):
                for outline in (
                    beam_outlines(plan)[beam["code_word"]] if 0 <= time_s - beam["start_s"] < beam["duration_s"] else ()
                ):
                    ax.fill(*(outline + here).T, color=colour, alpha=0.18, linewidth=0)
    frame = -1 if time_s is None else round(time_s / content["deadline_s"] * (len(history) - 1))
    palette = LinearSegmentedColormap.from_list("battery", BATTERY_COLOURS)
    dots = ax.scatter(
        drawing.sensors[:, 0],
        drawing.sensors[:, 1],
        s=size**2,
        c=history[frame],
        cmap=palette,
        vmin=0,
        vmax=100,
        edgecolors=INK,
        linewidths=size / 20,
        zorder=3,
    )
    if (dying := np.isfinite(sensor_column(plan, "empty_at_s"))).any():
        ax.plot(
            *drawing.sensors[dying].T,
            "x",
            color=INK,
            markersize=size,
            markeredgewidth=size / 10,
            zorder=4,
            label="runs out",
        )
    ax.figure.colorbar(
        dots,
        ax=ax,
        shrink=0.7,
        label=f"battery {'at the deadline' if time_s is None else 'at ' + duration(time_s)} (%)",
    )
    ax.set(xlim=drawing.bounds[:, 0], ylim=drawing.bounds[:, 1], aspect="equal", xlabel="x (m)", ylabel="y (m)")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, fontsize="small", borderaxespad=0.2)
    return ax


def _fill(ax: "Axes", polygons: list[list[Floats]], **style: object) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    if polygons:
        rings = [
            Path(np.vstack([ring, ring[:1]])[:: 1 if _turns_left(ring) == (k == 0) else -1], closed=True)
            for rings in polygons
            for k, ring in enumerate(rings)
        ]
        ax.add_artist(PathPatch(Path.make_compound_path(*rings), **style))


def _turns_left(ring: Floats) -> bool:
    return bool(ring[:, 0] @ np.roll(ring[:, 1], -1) > ring[:, 1] @ np.roll(ring[:, 0], -1))


def plot_timeline(plan: Plan, ax: "Axes | None" = None) -> "Axes":
    """Draw when each charger charges (coloured) and drives (grey), up to the deadline."""
    content = content_of(plan)
    ax = axes_or_new(ax, 7.5, 1.2 + 0.4 * len(content["chargers"]))
    for number, charger in enumerate(content["chargers"]):
        beams = [(beam["start_s"] / 60, beam["duration_s"] / 60) for stop in charger["stops"] for beam in stop["beams"]]
        ax.broken_barh([(0, charger["return_s"] / 60)], (number - 0.35, 0.7), color="#d5d9de")
        ax.broken_barh(beams, (number - 0.35, 0.7), color=COLOURS[number % len(COLOURS)], linewidth=0)
    ax.axvline(content["deadline_s"] / 60, color=INK, linestyle="--", linewidth=1)
    ax.set_yticks(range(len(content["chargers"])))
    tidy(ax, "minutes (grey: driving; dashed: the deadline)", "charger")
    return ax
