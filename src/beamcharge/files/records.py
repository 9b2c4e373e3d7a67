"""Tables from JSON records, GeoJSON points and Python objects."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from beamcharge.errors import MAX_TABLE_CELLS, InputError, check_limit
from beamcharge.files.cells import Exact, Grid, looks_numeric
from beamcharge.files.columns import Schema


def from_json(value: Any, schema: Schema) -> Grid:
    """Return the table in a JSON value whose numbers are `Exact`."""
    if isinstance(value, dict) and value.get("type") in ("FeatureCollection", "Feature"):
        return _from_features(
            value.get("features") if value["type"] == "FeatureCollection" else [value], value.get("crs"), schema
        )
    if isinstance(value, dict) and not schema.enough(schema.keys(list(value))):
        lists = [part for part in value.values() if isinstance(part, list) and part and isinstance(part[0], dict)]
        lists = [part for part in lists if len(lists) == 1 or schema.enough(schema.keys(list(part[0])))]
        if len(lists) == 1:
            value = lists[0]
        elif value and all(isinstance(part, dict) for part in value.values()):
            value = [{"id": key, **part} for key, part in value.items()]
        else:
            raise InputError(f"expected one list of records with {schema.needs}")
    elif isinstance(value, dict) and not any(isinstance(part, list) for part in value.values()):
        value = [value]
    return from_object(value, schema)


def from_object(source: Any, schema: Schema) -> Grid:
    """Return the table in a DataFrame, a mapping of columns, a list of records, or an array of rows."""
    if hasattr(source, "columns") and hasattr(source, "to_numpy"):
        if any(getattr(getattr(source, "index", None), "names", ())):
            source = source.reset_index()
        if len(set(source.columns)) < len(source.columns):
            raise InputError("two columns have the same name")
        source = {name: list(source[name]) for name in source.columns}
    if isinstance(source, np.ndarray) and source.dtype.names:
        source = {name: source[name] for name in source.dtype.names}
    if isinstance(source, Mapping):
        lengths = {
            len(column) if hasattr(column, "__len__") and not isinstance(column, str) else -1
            for column in source.values()
        }
        if len(lengths) != 1 or -1 in lengths:
            raise InputError("expected columns that are lists of one length")
        return _grid([str(name) for name in source], list(zip(*source.values())))
    if (
        not isinstance(source, Sequence | np.ndarray)
        or isinstance(source, str | bytes)
        or getattr(source, "ndim", 1) == 0
    ):
        raise InputError(f"expected a path, a DataFrame, columns, records or rows, got {type(source).__name__}")
    if all(isinstance(record, Mapping) for record in source):
        header = list(dict.fromkeys(key for record in source for key in record))
        check_limit(len(header) * len(source), MAX_TABLE_CELLS, "cells", "give all records the same keys")
        return _grid([str(name) for name in header], [[record.get(key) for key in header] for record in source])
    widths = {len(row) if isinstance(row, list | tuple | np.ndarray) else -1 for row in source}
    if len(widths) == 1 and -1 not in widths and schema.enough(schema.keys(source[0])):
        return _grid([_text(name) for name in source[0]], source[1:])
    if schema.headerless and widths == {2}:
        return _grid(["x", "y"], source)
    if (
        len(schema.headerless) == 3
        and widths == {3}
        and all(isinstance(row[0], str) and not isinstance(row[0], Exact) for row in source)
    ):
        return _grid(list(schema.headerless), source)
    raise InputError(
        f"these rows do not say what their columns are: name them, as in {{'x': ..., 'y': ...}}, with {schema.needs}"
    )


def _grid(header: list[str], rows: Any) -> Grid:
    check_limit(len(header) * len(rows), MAX_TABLE_CELLS, "cells", "split the table")
    return Grid(header, [[_text(cell) for cell in row] for row in rows], list(range(1, len(rows) + 1)), "record")


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value if isinstance(value, Exact) else value.strip().encode(errors="replace").decode()
    if isinstance(value, Real) and not isinstance(value, bool):
        return Exact(str(value).removesuffix(".0"))
    return "" if value is None or str(value) == "<NA>" else str(value)[:80]


def _from_features(features: Any, crs: Any, schema: Schema) -> Grid:
    if not isinstance(features, list):
        raise InputError("a FeatureCollection needs a list of features")
    records, notes = [], set()
    for number, feature in enumerate(features, 1):
        geometry = feature.get("geometry") if isinstance(feature, dict) else None
        point = (
            geometry.get("coordinates")
            if isinstance(geometry, dict) and geometry.get("type") in ("Point", "MultiPoint")
            else None
        )
        if isinstance(point, list) and len(point) == 1:
            point = point[0]
        if (
            not isinstance(point, list)
            or len(point) < 2
            or not all(isinstance(c, str) and looks_numeric(c) for c in point[:2])
        ):
            raise InputError(f"feature {number}: expected a Point geometry with two finite coordinates")
        if len(point) > 2:
            notes.add("ignored the points' altitudes; give the height above the floor as a property z")
        properties = feature.get("properties") if isinstance(feature.get("properties"), dict) else {}
        placing = [key for key in properties if schema.keys([key]) & {"x", "y", "lon", "lat"}]
        notes |= {f"ignored the property {key!r}: the geometry gives the place" for key in placing}
        record = {key: value for key, value in properties.items() if key not in placing}
        if "id" in feature and not schema.keys(list(record)) & {"id", "sensor"}:
            record["id"] = feature["id"]
        records.append(record | {"lon": point[0], "lat": point[1]})
    if crs and records:
        _unproject(records, crs)
    grid = from_object(records, schema)
    grid.place, grid.notes = "feature", sorted(notes)
    return grid


def _unproject(records: list[dict[str, Any]], crs: Any) -> None:
    """Older GeoJSON, as GIS tools still write it, may name another coordinate system."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(pyproj.CRS(crs["properties"]["name"]), "OGC:CRS84", always_xy=True)
        for record in records:
            record["lon"], record["lat"] = transformer.transform(float(record["lon"]), float(record["lat"]))
    except (KeyError, TypeError, ValueError, pyproj.exceptions.ProjError):
        raise InputError("its crs is not understood: export it as WGS 84 (EPSG:4326)") from None
