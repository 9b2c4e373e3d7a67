"""Reading the files that a site's settings name: maps, stops, curves, patterns and codebooks."""

import os
from pathlib import Path
from typing import Any

from beamcharge.errors import MAX_STOPS, check_limit
from beamcharge.files.hardware import read_codebook, read_curve, read_pattern
from beamcharge.files.tables.kinds import STOPS
from beamcharge.files.tables.table import read_table, warn_of_degrees
from beamcharge.geometry import geography
from beamcharge.site.settings.tables import SiteTables

# The keys that may name a file, and the table that each stands in.
FILE_KEYS = {
    "stops": "area",
    "map": "area",
    "keep_out": "area",
    "harvester": "sensors",
    "codebook": "charger",
    "pattern": "antenna",
}


def files_named_in(tables: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the table and the key of each value that is a path."""
    return [
        (name, key)
        for key, name in FILE_KEYS.items()
        if isinstance(tables.get(name), dict) and isinstance(tables[name].get(key), str | os.PathLike)
    ]


def with_files_read(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a site's tables with the content of each file in place of its path, and with the readers' notes."""
    tables = {name: dict(keys) if isinstance(keys, dict) else keys for name, keys in tables.items()}
    paths = {key: folder / os.fspath(tables[name].pop(key)).replace("\\", "/") for name, key in files_named_in(tables)}
    if not paths:
        return tables
    notes: list[str] = []
    if "stops" in paths:
        tables["area"] |= _read_stops(paths["stops"], SiteTables.checked({"area": tables["area"]}).area.origin, notes)
    if "map" in paths:
        from beamcharge.files.occupancy import read_occupancy_map

        drives_unknown = bool(SiteTables.checked({"area": tables["area"]}).area.drive_unknown)
        tables["area"]["map"] = read_occupancy_map(paths["map"], drives_unknown, notes)
    if "keep_out" in paths:
        from beamcharge.files.occupancy import read_keep_out_mask

        tables["area"]["keep_out"] = read_keep_out_mask(paths["keep_out"], notes)
    if "codebook" in paths:
        tables["charger"]["codebook"] = read_codebook(paths["codebook"], notes)
    frequency_mhz = SiteTables.checked({"charger": tables.get("charger", {})}).charger.frequency_mhz
    if "harvester" in paths:
        tables["sensors"]["harvester"] = read_curve(paths["harvester"], frequency_mhz, notes)
    if "pattern" in paths:
        tables["antenna"]["pattern"] = read_pattern(paths["pattern"], frequency_mhz, notes)
    given_notes = SiteTables.checked({"notes": tables.get("notes", ())}).notes
    return tables | {"notes": [*given_notes, *notes]}


def _read_stops(path: Path, origin: geography.Origin | None, notes: list[str]) -> dict[str, Any]:
    table = read_table(path, STOPS)
    check_limit(len(table), MAX_STOPS, f"stops in {path}", "list fewer")
    xy, degrees = table.place()
    if not degrees:
        warn_of_degrees(table, xy)
    notes += table.notes()
    if not degrees:
        return {"stops": xy.tolist()}
    origin = origin or geography.centre(xy)
    return {"stops": geography.to_metres(xy, origin).tolist(), "origin": origin}
