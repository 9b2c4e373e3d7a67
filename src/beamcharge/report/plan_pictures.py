"""A plan's map and timeline on Matplotlib axes."""

from typing import TYPE_CHECKING

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import InputError
from beamcharge.plans.plan import ChargerPlan, Plan, history_of
from beamcharge.report.drawing import Drawing, Layer, RouteDrawing, beam_outlines, turned
from beamcharge.report.style import BATTERY_COLOURS, DRIVING, INK, axes_or_new, colour_of, tidy
from beamcharge.times import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_ACROSS = 420  # about the width of the axes


def plot_map(plan: Plan, ax: "Axes | None" = None, *, time_s: float | None = None) -> "Axes":
    """Draw the floor, the routes and the batteries.

    Args:
        plan: from `plan_round`, `Campaign.plan` or `read_plan`.
        ax: the Matplotlib axes to draw on; new ones if None.
        time_s: the seconds into the round to show, with the beams then playing. The default is the deadline.
    """
    from matplotlib.colors import LinearSegmentedColormap

    if time_s is not None and not 0 <= time_s <= plan.deadline_s:
        raise InputError(f"time_s = {time_s}: expected a time from 0 to {plan.deadline_s:g}")
    drawing = Drawing.of(plan)
    history_pct = history_of(plan)
    width_m, height_m = drawing.span
    ax = axes_or_new(ax, 7.5, float(np.clip(6.2 * height_m / width_m + 0.9, 3, 8)))
    ax.set_facecolor(drawing.background)
    for layer in drawing.layers:
        fill_layer(ax, layer)
    size = float(np.clip(2 * drawing.dot_m / drawing.span.max() * _POINTS_ACROSS, 2.5, 10))
    frame = -1 if time_s is None else round(time_s / plan.deadline_s * (len(history_pct) - 1))
    palette = LinearSegmentedColormap.from_list("battery", BATTERY_COLOURS)
    x_m, y_m = drawing.sensors.T
    dots = ax.scatter(
        x_m,
        y_m,
        size**2,
        history_pct[frame],
        cmap=palette,
        vmin=0,
        vmax=100,
        edgecolors=INK,
        linewidths=size / 20,
        zorder=3,
    )
    for number, route in enumerate(drawing.routes):
        _draw_route(ax, route, size, drawing.has_headings, "route" if len(drawing.routes) == 1 else f"charger {number}")
        ax.plot(*route.dock, "s", color=INK, markersize=7, zorder=4, label=None if number else "dock")
        if time_s is not None:
            _draw_charger(ax, plan, plan.chargers[number], route, time_s)
    if drawing.runs_out.any():
        crossed = drawing.sensors[drawing.runs_out].T
        ax.plot(*crossed, "x", color=INK, markersize=size, markeredgewidth=size / 10, zorder=4, label="runs out")
    when = "the deadline" if time_s is None else duration(time_s)
    ax.figure.colorbar(dots, ax=ax, shrink=0.7, label=f"battery at {when} (%)")
    ax.set(xlim=drawing.focus[:, 0], ylim=drawing.focus[:, 1], aspect="equal", xlabel="x (m)", ylabel="y (m)")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, fontsize="small", borderaxespad=0.2)
    return ax


def plot_timeline(plan: Plan, ax: "Axes | None" = None) -> "Axes":
    """Draw when each charger charges (coloured) and drives (grey), up to the deadline.

    Args:
        plan: from `plan_round`, `Campaign.plan` or `read_plan`.
        ax: the Matplotlib axes to draw on; new ones if None.
    """
    ax = axes_or_new(ax, 7.5, 1.2 + 0.4 * len(plan.chargers))
    for number, charger in enumerate(plan.chargers):
        lane = (number - 0.35, 0.7)
        ax.broken_barh([(0, charger.return_s / 60)], lane, color=DRIVING)
        beams = [(beam.start_s / 60, beam.duration_s / 60) for beam in charger.beams]
        ax.broken_barh(beams, lane, color=colour_of(number), linewidth=0)
    ax.axvline(plan.deadline_s / 60, color=INK, linestyle="--", linewidth=1)
    ax.set_yticks(range(len(plan.chargers)))
    tidy(ax, "minutes (grey: driving; dashed: the deadline)", "charger")
    return ax


def _draw_route(ax: "Axes", route: RouteDrawing, size: float, has_headings: bool, label: str) -> None:
    ax.plot(*route.track[:, 1:3].T, color=route.colour, linewidth=max(size / 8, 0.5), label=label)
    ax.plot(*route.stops[:, :2].T, ".", color=route.colour, markersize=size / 1.6, zorder=4)
    for x_m, y_m, heading_rad in route.arrows:
        ax.plot(x_m, y_m, marker=(3, 0, np.degrees(heading_rad) - 90), color=route.colour, markersize=5)
    if has_headings and len(route.stops):
        x_m, y_m, heading_rad = route.stops.T
        ax.quiver(
            x_m, y_m, np.cos(heading_rad), np.sin(heading_rad), color=INK, scale=450 / size, width=0.002, zorder=4
        )


def _draw_charger(ax: "Axes", plan: Plan, charger: ChargerPlan, route: RouteDrawing, time_s: float) -> None:
    *here, heading_rad = (np.interp(time_s, route.track[:, 0], column) for column in route.track.T[1:])
    ax.plot(*here, "D", color=route.colour, markeredgecolor="white", zorder=5)
    for beam in charger.beams:
        if beam.start_s <= time_s < beam.end_s:
            for rings in filter(None, beam_outlines(plan, beam.code_word)):
                # Contours wind with the higher side to their left, so holes wind the other way already.
                _add_patch(ax, [turned(ring, heading_rad) + here for ring in rings], route.colour, None, alpha=0.18)


def fill_layer(ax: "Axes", layer: Layer, alpha: float | None = None) -> None:
    """Draw a layer of the floor."""
    # Matplotlib leaves a hole open only if it winds against its outer ring.
    rings = [
        ring if _turns_left(ring) == (number == 0) else ring[::-1]
        for polygon in layer.polygons
        for number, ring in enumerate(polygon)
    ]
    _add_patch(ax, rings, layer.colour, layer.edge, alpha)


def _add_patch(ax: "Axes", rings: list[Floats], colour: str, edge: str | None, alpha: float | None) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    shape = Path.make_compound_path(*(Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings))
    ax.add_artist(PathPatch(shape, facecolor=colour, edgecolor=edge or "none", linewidth=0.6, alpha=alpha))


def _turns_left(ring: Floats) -> bool:
    return bool(ring[:, 0] @ np.roll(ring[:, 1], -1) > ring[:, 1] @ np.roll(ring[:, 0], -1))
