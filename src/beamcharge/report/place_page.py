"""The answer of `place`: in words, as place.json and as a page."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from beamcharge.errors import counted, some_of
from beamcharge.report import style
from beamcharge.report.drawing import floor_layers
from beamcharge.report.plan_pictures import fill_layer
from beamcharge.report.summary import Line
from beamcharge.site.settings.site import Site

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 80
_LABEL_SHARE = 0.035  # a label's width, of the picture's
_WHERE = {"grid": "on the grid", "walls": "along the walls", "stops": "at the listed stops"}


def place_findings(placing: Mapping[str, Any]) -> list[Line]:
    """Return who is out of reach, the count, what to add or move, the least margin and the energy."""
    lines = []
    if lost := placing["unreachable"]:
        causes = some_of(f"{sensor['id']} ({sensor['because']})" for sensor in lost)
        lines.append(Line("Beyond help", f"{counted(len(lost), 'sensor')} cannot be kept up", causes, alarm=True))
    count, least = len(placing["mounts"]), placing["proven_least"]
    proof = "no fewer can do" if least == count else f"it is proven that no fewer than {least} can do"
    needs = f"for {'the rest' if lost else 'every sensor'}, with {placing['margin_db']:g} dB to spare"
    lines.append(Line("Transmitters", str(count), f"{needs}; {proof} {_WHERE[placing['where']]}"))
    lines += _changes(placing)
    lost_ids = {sensor["id"] for sensor in lost}
    kept_up = [each for each in placing["sensors"] if each["margin_db"] is not None and each["id"] not in lost_ids]
    if kept_up:
        worst = min(kept_up, key=lambda sensor: sensor["margin_db"])
        lines.append(Line("Least margin", f"{worst['margin_db']:.1f} dB", f"at {worst['id']}"))
    energy = f"{placing['energy_wh_a_day']:,.0f} Wh a day"
    return [*lines, Line("Energy", energy, "if each is on only as long as the drains take")]


def place_files(placing: Mapping[str, Any], site: Site) -> dict[str, str]:
    """Return place.json and place.html."""
    picture = style.png(_power_picture(placing, site).figure, dpi=150)
    page = style.render(
        "place.html", placing=placing, site=site, findings=place_findings(placing), picture=picture, places=_in_words
    )
    return {"place.json": json.dumps(placing, allow_nan=False) + "\n", "place.html": page}


def _changes(placing: Mapping[str, Any]) -> Iterator[Line]:
    mounts = placing["mounts"]
    new = [mount for mount in mounts if mount["is_new"]]
    if not new and mounts:
        yield Line("Add", "none", "those that are there will do")
    elif new:
        yield Line("Add" if len(new) < len(mounts) else "Places", str(len(new)), _in_words(new))
    if placing["moves"]:
        best = min(placing["moves"], key=lambda move: move["count"])
        what = f"take away mount {best['mount']} at {_in_words([mounts[best['mount']]])}"
        if best["new_mounts"]:
            what += f", and put {len(best['new_mounts'])} at {_in_words(best['new_mounts'])}"
        yield Line("Or move", f"{best['count']} would do in all", what)


def _in_words(mounts: Sequence[Mapping[str, Any]]) -> str:
    """Headings are left out if none has one."""
    places = [f"({mount['x_m']:.6g}, {mount['y_m']:.6g})" for mount in mounts]
    if any(mount["heading_rad"] for mount in mounts):
        headings = [math.degrees(mount["heading_rad"]) % 360 for mount in mounts]
        places = [f"{place} heading {degrees:.0f}°" for place, degrees in zip(places, headings)]
    return some_of(places)


def _power_picture(placing: Mapping[str, Any], site: Site) -> "Axes":
    from matplotlib.ticker import MaxNLocator

    grid = placing["power_map"]
    received_dbm = np.array(grid["received_dbm"], float)
    shape = np.ptp(grid["y_m"]) / max(np.ptp(grid["x_m"]), 1e-9)
    ax = style.axes_or_new(None, 9, float(np.clip(7.4 * shape + 1, 3, 9)))
    low_dbm, high_dbm = np.nanpercentile(np.append(received_dbm, -12), [2, 99.5])
    levels = MaxNLocator(12, steps=[1, 2, 5]).tick_values(max(low_dbm, high_dbm - 30), high_dbm + 0.1)
    if min(received_dbm.shape) > 1:
        shades = ax.contourf(grid["x_m"], grid["y_m"], received_dbm, levels, cmap="Blues", extend="both", alpha=0.75)
        bar = ax.figure.colorbar(shades, ax=ax, shrink=0.7, label=f"RF power at {grid['z_m']:.2g} m (dBm)")
        sensitivity_dbm = site.sensors.sensitivity_dbm
        if sensitivity_dbm is not None and (received_dbm < sensitivity_dbm).any():
            ax.contour(grid["x_m"], grid["y_m"], received_dbm, [sensitivity_dbm], colors=style.INK, linewidths=0.6)
            bar.ax.axhline(sensitivity_dbm, color=style.INK, linestyle="--", linewidth=1)
    for layer in floor_layers(site.area):
        shown = layer._replace(colour="none") if layer.name == "floor" else layer
        fill_layer(ax, shown, {"floor": None, "obstacle": 1.0}.get(layer.name, 0.55))
    _draw_sensors(ax, placing)
    _draw_mounts(ax, placing, has_headings=bool(site.antenna or site.charger.num_antennas > 1))
    ax.use_sticky_edges = False
    ax.margins(0.03)
    ax.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize="small", borderaxespad=0.2)
    return ax


def _draw_sensors(ax: "Axes", placing: Mapping[str, Any]) -> None:
    from matplotlib.patheffects import withStroke

    sensors = placing["sensors"]
    lost_ids = {sensor["id"] for sensor in placing["unreachable"]}
    has_labels = len(sensors) <= _MOST_LABELS
    kinds = [(False, "white", "sensor" + ", and its margin (dB)" * has_labels), (True, "#b2182b", "cannot be kept up")]
    for is_lost, colour, label in kinds:
        if points := [(each["x_m"], each["y_m"]) for each in sensors if (each["id"] in lost_ids) == is_lost]:
            x_m, y_m = np.transpose(points)
            ax.scatter(x_m, y_m, 30 if has_labels else 8, c=colour, edgecolors=style.INK, linewidths=0.6, label=label)
    # Where labels would cover each other, that of the least margin is shown.
    apart_m = _LABEL_SHARE * np.ptp(placing["power_map"]["x_m"])
    labelled: list[tuple[float, float]] = []
    with_margins = [sensor for sensor in sensors if has_labels and sensor["margin_db"] is not None]
    for sensor in sorted(with_margins, key=lambda sensor: sensor["margin_db"]):
        place = (sensor["x_m"], sensor["y_m"])
        if all(math.dist(place, other) > apart_m for other in labelled):
            labelled.append(place)
            text = ax.annotate(f"{sensor['margin_db']:.1f}", place, (4, 3), textcoords="offset points", fontsize=7.5)
            text.set_path_effects([withStroke(linewidth=2, foreground="white")])


def _draw_mounts(ax: "Axes", placing: Mapping[str, Any], has_headings: bool) -> None:
    mounts = placing["mounts"]
    for is_new, colour, label in [
        (False, style.INK, "transmitter that is there"),
        (True, "#e8710a", "new transmitter"),
    ]:
        poses = [(each["x_m"], each["y_m"], each["heading_rad"]) for each in mounts if each["is_new"] == is_new]
        if not poses:
            continue
        x_m, y_m, heading_rad = np.transpose(poses)
        size = 70 if len(mounts) < 40 else 25
        ax.scatter(x_m, y_m, size, c=colour, marker="s", edgecolors="white", zorder=4, label=label)
        if has_headings:
            ax.quiver(x_m, y_m, np.cos(heading_rad), np.sin(heading_rad), color=colour, scale=22, width=0.004, zorder=3)
