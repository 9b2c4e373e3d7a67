"""Reading a ROS occupancy map: map.yaml and its image, as the map server defines them."""

import io
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely
import yaml
from PIL import Image
from pydantic import ConfigDict, Field
from shapely import affinity

from beamcharge.arrays import Bools, Floats
from beamcharge.errors import MAX_MAP_PIXELS, InputError, check_limit
from beamcharge.files.text import decode, naming, read_bytes
from beamcharge.site.settings import Coordinate, Number, Settings

_MOST_RUNS = 200_000


class _Description(Settings):
    model_config = ConfigDict(extra="ignore")

    image: str
    resolution: Number = Field(gt=0, le=1000)
    origin: tuple[Coordinate, Coordinate, Number]
    negate: bool = False
    occupied_thresh: Number = Field(0.65, ge=0, le=1)
    free_thresh: Number = Field(0.196, ge=0, le=1)
    mode: Literal["trinary", "scale", "raw"] = "trinary"


def read_occupancy_map(path: Path) -> dict[str, Any]:
    """Return the free and the occupied cells as polygons. Unknown cells are neither: not driven on, and no wall."""
    with naming(path):
        described = _describe(decode(read_bytes(path))[0])
    with naming(path.parent / described.image):
        shade, opaque = _pixels(read_bytes(path.parent / described.image), described.mode)
        if described.mode == "raw":
            occupancy = np.where(shade <= 100, shade / 100, np.nan)
        else:
            occupancy = np.where(opaque, shade / 255 if described.negate else 1 - shade / 255, np.nan)
        occupied = occupancy > described.occupied_thresh
        free = (occupancy < described.free_thresh) & ~occupied
        if not free.any():
            raise InputError("no cell is free; check negate and free_thresh")
        return {
            "free": _polygons(free, described, shrink=True),
            "occupied": _polygons(occupied, described, shrink=False),
        }


def _describe(text: str) -> _Description:
    check_limit(len(text), 100_000, "characters", "point area.map at the map's YAML file")
    try:
        if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text)):
            raise InputError("YAML aliases are not read; write the values out")
        values = yaml.safe_load(text)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict):
        raise InputError("expected the keys image, resolution and origin")
    return _Description.checked(values)


def _pixels(data: bytes, mode: str) -> tuple[Floats, Bools]:
    """Return each pixel's shade, 0 to 255, bottom row first; and whether it is opaque."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(io.BytesIO(data), formats=("PNG", "PPM", "BMP", "JPEG", "TIFF", "GIF"))
        check_limit(image.width * image.height, MAX_MAP_PIXELS, "pixels", "crop the map, or coarsen its resolution")
        if image.mode.startswith("I"):
            return np.asarray(image, np.float32)[::-1] / 257, np.array(True)
        pixels = np.asarray(image.convert("RGBA"))[::-1]
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"not a readable image ({type(error).__name__}); save it as PGM or PNG") from None
    return pixels[..., :3].mean(axis=2, dtype=np.float32), (pixels[..., 3] == 255) | (mode == "raw")


def _polygons(cells: Bools, described: _Description, shrink: bool) -> list[Any]:
    """Join cells into polygons. A ragged free area is simplified, but only ever inwards."""
    row, column = np.nonzero(np.diff(cells, axis=1, prepend=False, append=False))
    check_limit(len(row) // 2, _MOST_RUNS, "runs of cells", "clean specks off the map, or coarsen its resolution")
    shape = shapely.union_all(shapely.box(column[::2], row[::2], column[1::2], row[::2] + 1)).simplify(0)
    if shapely.get_num_coordinates(shape) > 600:
        for tolerance in (1.0, 0.5):
            simple = (shape.buffer(-tolerance - 0.01, join_style="mitre") if shrink else shape).simplify(tolerance)
            if not shrink or shape.covers(simple):
                shape = simple
                break
    x, y, yaw = described.origin
    cos, sin = described.resolution * np.cos(yaw), described.resolution * np.sin(yaw)
    shape = affinity.affine_transform(shape, [cos, -sin, sin, cos, x, y])
    parts = [part for part in shapely.get_parts(shape) if not part.is_empty and part.geom_type == "Polygon"]
    return [[np.round(ring.coords, 9).tolist() for ring in shapely.get_rings(part)] for part in parts]
