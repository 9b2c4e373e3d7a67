"""A robot's positions and headings, as ROS and its tools write them."""

import math
import re
from dataclasses import replace

import numpy as np

from beamcharge.files.tables.cells import Exact, Grid, looks_numeric
from beamcharge.files.tables.kinds import LOG
from beamcharge.files.tables.table import Table
from beamcharge.findings import Finding, FindingKind, Severity

_TUM_HEADER = ["time", "x", "y", "z", "qx", "qy", "qz", "qw"]
_LINES_GLANCED_AT = 5
_QUATERNION = re.compile(r"(?:.*[./_])?(?:q|quat[._]?|(?:quaternion|orientation|rotation)[./_])([xyzw])", re.IGNORECASE)
_POSITION = re.compile(r"(?:.*[./_])?(?:t|(?:position|translation)[./_])([xyz])", re.IGNORECASE)
_ROS_TIMES = ("%time", "__time")  # of `rostopic echo -p`, and of PlotJuggler
_MOST_RADIANS = math.tau + 0.1

POSE_ALIASES = dict.fromkeys(_ROS_TIMES, "time")
"""The headers by which a table of poses is found among a file's lines."""


def parse_tum(text: str) -> Grid | None:
    """Return a trajectory in the TUM format, which has a time, a position and a quaternion a line and no header."""
    top = [line.split() for line in text[:20_000].split("\n") if line.strip()[:1] not in ("", "#")]
    if not top or not all(map(_is_tum_row, top[:_LINES_GLANCED_AT][: max(len(top) - 1, 1)])):
        return None
    grid = Grid(list(_TUM_HEADER), [], [])
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split()
        if len(cells) == len(_TUM_HEADER) and not cells[0].startswith("#"):
            grid.rows.append([Exact(cell) for cell in cells])
            grid.numbers.append(number)
        elif cells and not cells[0].startswith("#"):
            grid.broken[number] = f"{len(cells)} cells, where a pose has {len(_TUM_HEADER)}"
    return grid


def with_plain_poses(grid: Grid) -> Grid:
    """Return a grid whose position is under x and y, and whose quaternion, if it has one, is a heading."""
    position = _by_axis(grid, _POSITION)
    quaternion = _by_axis(grid, _QUATERNION)
    if not ({"x", "y"} <= position.keys() or {"z", "w"} <= quaternion.keys()):
        return grid
    replaced = {*position.values(), *quaternion.values()}

    def is_kept(index: int) -> bool:
        """A message's other x and y are velocities and the like."""
        keys = LOG.keys([grid.header[index]])
        return index not in replaced and not (position and keys & {"x", "y"})

    kept = [index for index in range(len(grid.header)) if is_kept(index)]
    axes = [axis for axis in "xy" if axis in position]
    header = [*(grid.header[index] for index in kept), *axes]
    rows = [[cells[index] for index in (*kept, *(position[axis] for axis in axes))] for cells in grid.rows]
    if {"z", "w"} <= quaternion.keys() and "heading_rad" not in LOG.keys(header):
        header.append("heading_rad")
        for row, cells in zip(rows, grid.rows):
            row.append(_heading({axis: cells[index] for axis, index in quaternion.items()}))
    return replace(grid, header=header, rows=rows)


def settle_heading_unit(table: Table) -> None:
    """Headings with no unit are radians, unless they go past a whole turn of those."""
    headings = table.column("heading_rad")
    if "heading_rad" in table.unit_stated or not (np.abs(headings) > _MOST_RADIANS).any():
        return
    table.numbers["heading_rad"] = np.radians(headings)
    text = f"{table.headers['heading_rad']!r} goes past 2 pi, and was read as degrees; if not, name it heading_rad"
    table.grid.findings.append(Finding(FindingKind.UNIT_ASSUMED, Severity.NOTE, text))


def _is_tum_row(cells: list[str]) -> bool:
    if len(cells) != len(_TUM_HEADER):
        return False
    try:
        return abs(math.hypot(*map(float, cells[-4:])) - 1) < 0.01 and all(map(looks_numeric, cells))
    except ValueError:
        return False


def _by_axis(grid: Grid, pattern: re.Pattern[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for index, header in enumerate(grid.header):
        if named := pattern.fullmatch(header[-200:]):
            found.setdefault(named[1].lower(), index)
    return found


def _heading(quaternion: dict[str, str]) -> str:
    try:
        x, y, z, w = (float(quaternion.get(axis, "0").replace(",", ".")) for axis in "xyzw")
    except ValueError:
        return ""
    return Exact(repr(math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)))
