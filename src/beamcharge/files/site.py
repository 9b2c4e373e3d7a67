"""Reading the site file, and the files that it points to."""

from pathlib import Path
from typing import Any

import numpy as np

from beamcharge.errors import MAX_STOPS, InputError, check_limit
from beamcharge.files.atomic import PathLike
from beamcharge.files.columns import CODEBOOK, CURVE, STOPS
from beamcharge.files.sensors import warn_of_degrees
from beamcharge.files.table import read_table
from beamcharge.files.text import naming, read_toml
from beamcharge.site import geography
from beamcharge.site.sensors import or_default
from beamcharge.site.settings import Site

_FILE_KEYS = {"stops": "area", "map": "area", "harvester": "sensors", "codebook": "charger"}
_FURTHEST_FREQUENCY = 0.1  # how far a harvester's nearest curve may be from the charger's frequency


def read_site(path: PathLike) -> Site:
    """Read a site file. Paths in it are relative to it, and the files that they name are read too."""
    with naming(path):
        return site_from(read_toml(Path(path)), Path(path).parent)


def site_from(tables: dict[str, Any], folder: Path) -> Site:
    """Build a site from a site file's tables."""
    tables = {name: dict(keys) if isinstance(keys, dict) else keys for name, keys in tables.items()}
    paths = {
        key: folder / tables[name].pop(key).replace("\\", "/")
        for key, name in _FILE_KEYS.items()
        if isinstance(tables.get(name), dict) and isinstance(tables[name].get(key), str)
    }
    notes: list[str] = []
    frequency_mhz = Site(**{"charger": tables.get("charger", {})}).charger.frequency_mhz if "harvester" in paths else 0
    if "stops" in paths:
        tables["area"] |= _read_stops(paths["stops"], Site(area=tables["area"]).area.origin, notes)
    if "map" in paths:
        from beamcharge.files.occupancy import read_occupancy_map

        tables["area"]["map"] = read_occupancy_map(paths["map"])
    if "harvester" in paths:
        tables["sensors"]["harvester"] = _read_curve(paths["harvester"], frequency_mhz, notes)
    if "codebook" in paths:
        tables["charger"]["codebook"] = _read_codebook(paths["codebook"], notes)
    return Site(**{"notes": notes, **tables})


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


def _read_curve(path: Path, frequency_mhz: float, notes: list[str]) -> dict[str, Any]:
    table = read_table(path, CURVE)
    level_dbm, percent = table.filled("level_dbm"), table.filled("efficiency")
    if "efficiency" not in table.unit_stated and percent.max() <= 1:
        raise table.error(
            0, "efficiency", "percent or a fraction? Name the column efficiency_pct or efficiency_fraction"
        )
    notes += table.notes()
    frequencies = (
        table.filled("frequency_mhz") if "frequency_mhz" in table.numbers else np.full(len(table), frequency_mhz)
    )
    nearest = frequencies[np.argmin(np.abs(frequencies - frequency_mhz))]
    if abs(nearest - frequency_mhz) > _FURTHEST_FREQUENCY * frequency_mhz:
        raise InputError(
            f"{path}: its nearest curve, at {nearest:g} MHz, says nothing of the charger's {frequency_mhz:g} MHz"
        )
    if nearest != frequency_mhz:
        notes.append(f"{path}: used the curve at {nearest:g} MHz, the nearest to {frequency_mhz:g} MHz")
    rows = frequencies == nearest
    if (percent[rows] < 0).any():
        notes.append(f"{path}: negative efficiencies count as zero")
    levels, point = np.unique(level_dbm[rows], return_inverse=True)
    if len(levels) < rows.sum():
        notes.append(f"{path}: efficiencies at the same level were averaged")
    efficiency = np.bincount(point, np.maximum(percent[rows], 0)) / np.bincount(point) / 100
    return {"level_dbm": levels.tolist(), "efficiency": efficiency.tolist()}


def _read_codebook(path: Path, notes: list[str]) -> Any:
    table = read_table(path, CODEBOOK)
    if {"re", "im"} <= table.numbers.keys():
        weights = table.filled("re") + 1j * table.filled("im")
        table.ignored += [table.headers[key] for key in ("amplitude", "phase_rad") if key in table.numbers]
    else:
        weights = or_default(table.column("amplitude"), 1) * np.exp(1j * table.filled("phase_rad"))
    word, element = table.filled("code_word").astype(int), table.filled("element").astype(int)
    if word.min() == 1:
        table.grid.notes.append("its code words count from 1; plans and readings count them from 0")
    word, element = word - (word.min() == 1), element - (element.min() == 1)
    codebook = np.full((word.max() + 1, element.max() + 1), np.nan, complex)
    for row, place in enumerate(zip(word, element)):
        if not np.isnan(codebook[place]):
            raise table.error(row, "element", "this element of this code word is given twice")
        codebook[place] = weights[row]
    for missing_word, missing_element in np.argwhere(np.isnan(codebook))[:1]:
        raise InputError(
            f"{path}: code word {missing_word} has no weight for element {missing_element} (counting from 0)"
        )
    notes += table.notes()
    return np.stack([codebook.real, codebook.imag], axis=-1).tolist()
