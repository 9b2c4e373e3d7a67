"""Reading the lines of a DXF drawing, layer by layer and in metres."""

import io
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import ezdxf.path
import numpy as np
from ezdxf import recover, units
from ezdxf.document import Drawing
from ezdxf.enums import InsertUnits
from ezdxf.filemanagement import readfile

from beamcharge.arrays import Floats
from beamcharge.errors import MAX_COORDINATE_M, MAX_DRAWING_POINTS, MAX_NESTING, InputError, check_limit, suggestion
from beamcharge.files.text import naming, read_bytes

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
_CURVES = ("LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "SOLID", "TRACE")
_CHORD_ERROR_M = 0.02  # how far a curve's chords may stray from it
_WIDEST_IN_METRES = 500  # a drawing of no stated unit that spans more is in millimetres
_USUAL_SPANS_M = (1, 5000)
_FEWER = "save only the walls' layers as a drawing of their own"

logging.getLogger("ezdxf").addHandler(logging.NullHandler())  # it tells of each flaw that it mends


class Layers(NamedTuple):
    """A drawing's lines [point, xy] by layer, and a warning if its unit is in doubt."""

    lines: dict[str, list[Floats]]
    warning: str | None


def read_wall_lines(path: Path, wall_layers: Sequence[str] | None, unit: str | None, notes: list[str]) -> list[Any]:
    """Return the lines of some layers. As in CAD programs, case does not matter in a layer's name."""
    layers = read_layers(path, unit)
    by_name = {name.casefold(): lines for name, lines in layers.lines.items()}
    names = ", ".join(list(layers.lines)[:30])
    with naming(path):
        if wall_layers is None:
            raise InputError(f"say in area.wall_layers which of its layers are walls. It has lines on: {names}")
        for name in wall_layers:
            if name.casefold() not in by_name:
                hint = suggestion(name, list(layers.lines)) or f". It has lines on: {names}"
                raise InputError(f"area.wall_layers: no line is on the layer {name!r}{hint}")
    if layers.warning:
        notes.append(f"warning: {path}: {layers.warning}")
    return [line.tolist() for name in dict.fromkeys(map(str.casefold, wall_layers)) for line in by_name[name]]


def read_layers(path: Path, unit: str | None) -> Layers:
    """Return all that the model space draws, with its blocks in place. `unit` overrules the drawing's own."""
    with naming(path):
        return _layers_of(read_bytes(path), path, unit)


@lru_cache(2)
def _layers_of(data: bytes, path: Path, unit: str | None) -> Layers:
    if data.startswith(b"AC10"):
        raise InputError("this is a DWG file: save it as DXF")
    try:
        document = readfile(path) if data.startswith(b"AutoCAD Binary DXF") else _from_text(data)
        curves = list(_curves_in(document))
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in the parser
        raise InputError(f"not a readable DXF drawing ({str(error).strip()[:100] or type(error).__name__})") from None
    if not curves:
        raise InputError("its model space has no lines")
    corners = np.array([(point.x, point.y) for _, curve in curves for point in curve.control_vertices()])
    metres, warning = _unit_m(document, unit, float(np.ptp(corners, axis=0).max()))
    if not np.abs(corners).max() * metres <= MAX_COORDINATE_M:
        raise InputError(f"it reaches over {MAX_COORDINATE_M:,.0f} m from its origin: check area.drawing_unit")
    lines = defaultdict(list)
    num_points = 0
    for layer, curve in curves:
        points = np.round([(at.x * metres, at.y * metres) for at in curve.flattening(_CHORD_ERROR_M / metres, 1)], 4)
        num_points += len(points)
        check_limit(num_points, MAX_DRAWING_POINTS, "points", _FEWER)
        if np.ptp(points, axis=0).any():
            lines[layer].append(points)
    return Layers(dict(sorted(lines.items())), warning)


def _from_text(data: bytes) -> Drawing:
    """The library sees no entities past a space at a line's end, nor in lines that end as on an old Mac."""
    return recover.read(io.BytesIO(b"\n".join(line.rstrip() for line in data.splitlines())))[0]


def _unit_m(document: Drawing, unit: str | None, span: float) -> tuple[float, str | None]:
    if unit in _METRES:
        return _METRES[unit], None
    if not document.units:
        guess = "mm" if span > _WIDEST_IN_METRES else "m"
        doubt = f"it states no unit, so {guess} is taken, and it is {span * _METRES[guess]:.3g} m across"
        return _METRES[guess], f"{doubt}. Give area.drawing_unit"
    metres = units.conversion_factor(InsertUnits(document.units), InsertUnits.Meters)
    if _USUAL_SPANS_M[0] <= span * metres <= _USUAL_SPANS_M[1]:
        return metres, None
    return metres, f"by its own unit it is {span * metres:,.3f} m across. If that is wrong, give area.drawing_unit"


def _curves_in(document: Drawing) -> Iterator[tuple[str, ezdxf.path.Path]]:
    spelling = {layer.dxf.name.casefold(): layer.dxf.name for layer in document.layers}
    for count, (layer, entity) in enumerate(_entities(document.modelspace(), "0", 0)):
        check_limit(count, MAX_DRAWING_POINTS, "entities", _FEWER)
        curves = []
        if entity.dxftype() == "HATCH":
            curves = list(ezdxf.path.from_hatch(entity))
        elif entity.dxftype() in _CURVES and not _is_a_mesh(entity):
            curves = [ezdxf.path.make_path(entity)]
        for curve in curves:
            name = spelling.setdefault(layer.casefold(), layer)
            yield from ((name, part) for part in curve.sub_paths() if len(part))


def _is_a_mesh(entity: Any) -> bool:
    return entity.dxftype() == "POLYLINE" and (entity.is_polygon_mesh or entity.is_poly_face_mesh)


def _entities(entities: Iterable[Any], inherited: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield each entity with its layer, and then its parts. What a block has on layer 0 takes its reference's layer."""
    check_limit(depth, MAX_NESTING, "blocks within one another", "see that no block holds itself")
    for entity in entities:
        own = entity.dxf.get("layer", "0") if entity.dxf.is_supported("layer") else "0"
        layer = inherited if own == "0" else own
        yield layer, entity
        if entity.dxftype() == "INSERT" and entity.mcount > 1:
            yield from _entities(entity.multi_insert(), layer, depth + 1)
        elif entity.dxftype() == "MLINE" or (entity.dxftype() == "INSERT" and entity.block() is not None):
            yield from _entities(entity.virtual_entities(), layer, depth + 1)
