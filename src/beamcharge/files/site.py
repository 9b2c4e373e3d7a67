"""Reading the site file, and the files that it points to."""

import os
from pathlib import Path
from typing import Any

from beamcharge.errors import MAX_STOPS, check_limit
from beamcharge.files.atomic import PathLike
from beamcharge.files.hardware import read_codebook, read_curve, read_pattern
from beamcharge.files.sensors import warn_of_degrees
from beamcharge.files.tables.kinds import STOPS
from beamcharge.files.tables.table import read_table
from beamcharge.files.text import naming, read_toml
from beamcharge.site import geography
from beamcharge.site.settings import Site, files_named_in


def read_site(path: PathLike) -> Site:
    """Read a site file, and the files that it names.

    Args:
        path: the TOML file. Paths in it are relative to its folder.
    """
    with naming(path):
        return site_from(read_toml(Path(path)), Path(path).parent)


def site_from(tables: dict[str, Any], folder: Path) -> Site:
    """Build a site from a site file's tables."""
    return Site(**{"notes": [], **with_files_read(tables, folder)})


def with_files_read(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a site's tables with the content of each file in place of its path, and with the readers' notes."""
    tables = {name: dict(keys) if isinstance(keys, dict) else keys for name, keys in tables.items()}
    paths = {key: folder / os.fspath(tables[name].pop(key)).replace("\\", "/") for name, key in files_named_in(tables)}
    if not paths:
        return tables
    notes: list[str] = []
    if "stops" in paths:
        tables["area"] |= _read_stops(paths["stops"], Site(area=tables["area"]).area.origin, notes)
    if "map" in paths:
        from beamcharge.files.occupancy import read_occupancy_map

        drives_unknown = bool(Site(area=tables["area"]).area.drive_unknown)
        tables["area"]["map"] = read_occupancy_map(paths["map"], drives_unknown, notes)
    if "keep_out" in paths:
        from beamcharge.files.occupancy import read_keep_out_mask

        tables["area"]["keep_out"] = read_keep_out_mask(paths["keep_out"], notes)
    if "codebook" in paths:
        tables["charger"]["codebook"] = read_codebook(paths["codebook"], notes)
    frequency_mhz = Site(charger=tables.get("charger", {})).charger.frequency_mhz
    if "harvester" in paths:
        tables["sensors"]["harvester"] = read_curve(paths["harvester"], frequency_mhz, notes)
    if "pattern" in paths:
        tables["antenna"]["pattern"] = read_pattern(paths["pattern"], frequency_mhz, notes)
    return tables | {"notes": [*Site(notes=tables.get("notes", ())).notes, *notes]}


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
