"""Each sensor's settings: those of its own row, or else of its kind, or else of [sensors], or else the defaults.

A key also displaces its rivals further down. So a kind with `drain_ua` does not get the site's `drain_w`.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from beamcharge.errors import InputError, some_of, suggestion
from beamcharge.files.hardware import read_curve
from beamcharge.files.text import naming
from beamcharge.site.sensors.listed import CAPACITOR, Sensors, row_error
from beamcharge.site.settings.rivals import refined
from beamcharge.site.settings.site import Site
from beamcharge.site.settings.tables import HarvesterCurve

SensorSettings = dict[str, Any]
"""Keys of [sensors] with their values. One that was given nowhere is missing."""


def settings_of(sensors: Sensors, site: Site) -> list[SensorSettings]:
    """Return each sensor's settings. A `capacity_j` or a level in its row is left to the caller."""
    usual = site.sensors.given
    by_kind = {name: refined(usual, kind.given) for name, kind in (site.kinds or {}).items()}
    settings = []
    for sensor, own in enumerate(_own_settings(sensors, site)):
        kind = sensors.kinds[sensor] if sensors.kinds and by_kind else ""
        if kind and kind not in by_kind:
            cause = f"the site has no [kinds.{kind[:60]}]; it has {some_of(by_kind)}{suggestion(kind, list(by_kind))}"
            raise row_error(sensors, sensor, "kind", cause)
        settings.append(refined(by_kind[kind] if kind else usual, own))
    return settings


def check_kinds_are_named(sensors: Sensors, site: Site) -> None:
    """Refuse a site's kinds with a list that has no column for them."""
    if site.kinds and not sensors.kinds:
        raise InputError(
            f"{sensors.source}: which sensors are of the site's kinds {some_of(site.kinds)}? Name the column that "
            "says so 'kind'. A sensor whose cell there is empty goes by [sensors]"
        )


def of_unused_kinds(sensors: Sensors, site: Site) -> list[str]:
    """Return a warning if the list names kinds and the site has none. Such a column may be a mere label."""
    named = [name for name in dict.fromkeys(sensors.kinds) if name]
    if named and not site.kinds:
        return [f"warning: the site has no [kinds], so the sensors of the kinds {some_of(named)} all go by [sensors]"]
    return []


def _own_settings(sensors: Sensors, site: Site) -> Iterator[SensorSettings]:
    columns = {key: column.tolist() for key, column in sensors.electrical.items() if key in CAPACITOR}
    columns["drain_w"] = sensors.drain_w.tolist()
    for sensor in range(len(sensors)):
        own = {key: column[sensor] for key, column in columns.items() if not math.isnan(column[sensor])}
        own |= sensors.own[sensor] if sensors.own else {}
        if isinstance(path := own.get("harvester"), Path):
            own["harvester"] = _harvester_in(path, site.charger.frequency_mhz, path.stat().st_mtime_ns)
        yield own


@lru_cache
def _harvester_in(path: Path, frequency_mhz: float, _edited_ns: int) -> HarvesterCurve:
    """A list cannot read this file by itself, since the site's frequency chooses the curve."""
    curve = read_curve(path, frequency_mhz, [])
    with naming(path):
        return HarvesterCurve.checked(curve)
