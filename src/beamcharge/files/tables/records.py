"""Tables from JSON records, GeoJSON points and Python objects."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from beamcharge.errors import MAX_NESTING, MAX_TABLE_CELLS, InputError, check_limit
from beamcharge.files.tables.cells import Exact, Grid, looks_numeric
from beamcharge.files.tables.columns import Schema

_WIDEST_MAP_M = 50_000


def from_json(value: Any, schema: Schema) -> Grid:
    """Return the table in a JSON value whose numbers are `Exact`."""
    if not isinstance(value, dict):
        return from_object(value, schema)
    if value.get("type") == "FeatureCollection":
        return _from_features(value.get("features"), value.get("crs"), schema)
    if value.get("type") == "Feature":
        return _from_features([value], value.get("crs"), schema)
    if not schema.accepts(list(flattened(value, schema))):
        return from_object(_records_within(value, schema), schema)
    is_by_column = any(isinstance(part, list) and schema.match(name) for name, part in value.items())
    return from_object(value if is_by_column else [value], schema)


def _records_within(value: dict[str, Any], schema: Schema) -> list[Any]:
    lists = [part for part in value.values() if isinstance(part, list) and part and isinstance(part[0], dict)]
    lists = [part for part in lists if len(lists) == 1 or schema.accepts(list(part[0]))]
    if len(lists) == 1:
        return lists[0]
    if value and all(isinstance(part, dict) for part in value.values()):
        return [{"id": key, **part} for key, part in value.items()]
    raise InputError(f"expected one list of records with {schema.needs}; {schema.kind} is wanted")


def from_object(source: Any, schema: Schema) -> Grid:
    """Return the table in a DataFrame, a mapping of columns, a list of records, or an array of rows."""
    if hasattr(source, "columns") and hasattr(source, "to_numpy"):
        return _from_columns(_columns_of_frame(source))
    if isinstance(source, np.ndarray) and source.dtype.names:
        return _from_columns({name: source[name] for name in source.dtype.names})
    if isinstance(source, Mapping):
        return _from_columns(source)
    is_listed = isinstance(source, Sequence | np.ndarray) and not isinstance(source, str | bytes)
    if not is_listed or getattr(source, "ndim", 1) == 0:
        raise InputError(f"expected a path, a DataFrame, columns, records or rows, got {type(source).__name__}")
    if not all(isinstance(record, Mapping) for record in source):
        return _from_rows(source, schema)
    records = [flattened(record, schema) for record in source]
    header = list(dict.fromkeys(key for record in records for key in record))
    check_limit(len(header) * len(records), MAX_TABLE_CELLS, "cells", "give all records the same keys")
    return _grid([str(name) for name in header], [[record.get(key) for key in header] for record in records])


def flattened(record: Mapping[Any, Any], schema: Schema, prefix: str = "", depth: int = 0) -> Mapping[Any, Any]:
    """Return {"object.voltage": 3} for {"object": {"voltage": 3}}, where the schema allows that.

    A list is gone into only where an alias points into it, as "values.0.volts" does.
    """
    is_flat_already = not (prefix or schema.aliases or dict in map(type, record.values()))
    if not schema.is_nested or depth > MAX_NESTING or is_flat_already:
        return record
    flat: dict[Any, Any] = {}
    for name, part in record.items():
        path = f"{prefix}{name}"
        if isinstance(part, list) and any(alias.startswith(f"{path}.") for alias in schema.aliases):
            part = dict(enumerate(part))
        if isinstance(part, dict):
            flat |= flattened(part, schema, f"{path}.", depth + 1)
        else:
            flat[path] = part
    return flat


def _columns_of_frame(frame: Any) -> dict[Any, list[Any]]:
    if any(getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index()
    if len(set(frame.columns)) < len(frame.columns):
        raise InputError("two columns have the same name")
    return {name: list(frame[name]) for name in frame.columns}


def _from_columns(columns: Mapping[Any, Any]) -> Grid:
    are_lists = all(hasattr(column, "__len__") and not isinstance(column, str) for column in columns.values())
    if not are_lists or len({len(column) for column in columns.values()}) != 1:
        raise InputError("expected columns that are lists of one length")
    return _grid([str(name) for name in columns], list(zip(*columns.values())))


def _from_rows(rows: Any, schema: Schema) -> Grid:
    widths = {len(row) if isinstance(row, list | tuple | np.ndarray) else -1 for row in rows}
    if len(widths) == 1 and -1 not in widths and schema.accepts(rows[0]):
        return _grid([_text(name) for name in rows[0]], rows[1:])
    if schema.headerless and widths == {2}:
        return _grid(list(schema.headerless[-2:]), rows)
    if len(schema.headerless) == 3 and widths == {3}:
        are_named = all(isinstance(row[0], str) and not isinstance(row[0], Exact) for row in rows)
        if are_named:
            return _grid(list(schema.headerless), rows)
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
    notes = set()
    is_nav2 = _is_nav2_graph(features, crs)
    if is_nav2:
        notes.add("read its coordinates as map metres: Nav2's route graphs call those EPSG:3857")
    is_local = is_nav2 or "LOCAL_CS" in str(crs)  # as plan.geojson marks a site's own metres
    records = []
    numbers = []
    for number, feature in enumerate(features, 1):
        if _is_edge(feature):
            notes.add("ignored the graph's edges; the robot finds its own ways")
            continue
        numbers.append(number)
        point = _point_of(feature)
        if point is None:
            raise InputError(f"feature {number}: expected a Point geometry with two finite coordinates")
        if len(point) > 2:
            notes.add("ignored the points' altitudes; give the height above the floor as a property z")
        properties = feature.get("properties") if isinstance(feature.get("properties"), dict) else {}
        placing = [key for key in properties if schema.keys([key]) & {"x", "y", "lon", "lat"}]
        notes |= {f"ignored the property {key!r}: the geometry gives the place" for key in placing}
        record = {key: value for key, value in properties.items() if key not in placing}
        if "id" in feature and not schema.keys(list(record)) & {"id", "sensor"}:
            record["id"] = feature["id"]
        records.append(record | dict(zip(("x", "y") if is_local else ("lon", "lat"), point)))
    if crs and records and not is_local:
        _unproject(records, crs)
    grid = from_object(records, schema)
    grid.place = "feature"
    grid.numbers = numbers
    grid.notes = sorted(notes)
    return grid


def _is_nav2_graph(features: list[Any], crs: Any) -> bool:
    """In true EPSG:3857, points so near to zero would lie in the sea off West Africa."""
    points = filter(None, map(_point_of, features))
    try:
        return "3857" in str(crs) and all(abs(float(each)) < _WIDEST_MAP_M for point in points for each in point[:2])
    except ValueError:
        return False


def _is_edge(feature: Any) -> bool:
    properties = feature.get("properties") if isinstance(feature, dict) else None
    return isinstance(properties, dict) and {"startid", "endid"} <= properties.keys()


def _point_of(feature: Any) -> list[str] | None:
    geometry = feature.get("geometry") if isinstance(feature, dict) else None
    if not isinstance(geometry, dict) or geometry.get("type") not in ("Point", "MultiPoint"):
        return None
    point = geometry.get("coordinates")
    if isinstance(point, list) and len(point) == 1:
        point = point[0]
    if not isinstance(point, list) or len(point) < 2:
        return None
    return point if all(isinstance(number, str) and looks_numeric(number) for number in point[:2]) else None


def _unproject(records: list[dict[str, Any]], crs: Any) -> None:
    """Older GeoJSON, as GIS tools still write it, may name another coordinate system."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(pyproj.CRS(crs["properties"]["name"]), "OGC:CRS84", always_xy=True)
        for record in records:
            record["lon"], record["lat"] = transformer.transform(float(record["lon"]), float(record["lat"]))
    except (KeyError, TypeError, ValueError, pyproj.exceptions.ProjError):
        raise InputError("its crs is not understood: export it as WGS 84 (EPSG:4326)") from None
