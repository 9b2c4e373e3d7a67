"""The node lists of TSPLIB and its kin, in which routing instances are published."""

import re

from beamcharge.errors import InputError
from beamcharge.files.tables.cells import Exact, Grid

_SECTION = re.compile(r"^[ \t]*NODE_COORD_SECTION[ \t:]*$", re.MULTILINE)


def is_node_list(text: str) -> bool:
    """Return whether a text has a section of nodes."""
    return "NODE_COORD_SECTION" in text and _SECTION.search(text) is not None


def parse_node_list(text: str) -> Grid:
    """Return the nodes as id, x, y and perhaps z."""
    head, body = _SECTION.split(text, maxsplit=1)
    if re.search(r"EDGE_WEIGHT_TYPE\s*:?\s*GEO", head):
        raise InputError("its nodes are in degrees and minutes (GEO); list them under lon and lat, in decimal degrees")
    grid = Grid(["id", "x", "y"], [], [], notes=["read as a TSPLIB node list, in metres"])
    for number, line in enumerate(body.split("\n"), head.count("\n") + 1):
        cells = line.split()
        if not cells:
            continue
        if cells[0][0].isalpha():  # EOF, or the next section
            break
        if not grid.rows and len(cells) == 4:
            grid.header.append("z")
        if len(cells) != len(grid.header):
            raise InputError(f"row {number}: expected {' '.join(grid.header)}, got {len(cells)} cells")
        grid.rows.append([Exact(cell) for cell in cells])
        grid.numbers.append(number)
    stated = re.search(r"DIMENSION\s*:?\s*(\d{1,9})", head)
    if stated and int(stated[1]) != len(grid.rows):
        raise InputError(f"DIMENSION is {stated[1]}, but {len(grid.rows)} nodes are listed")
    return grid
