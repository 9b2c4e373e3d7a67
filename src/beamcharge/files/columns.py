"""The columns that each kind of file may have: their usual names, units and ranges."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from beamcharge.errors import MAX_COORDINATE_M

Units = Mapping[str, float]

_LENGTH: Units = {
    "": 1, "m": 1, "meter": 1, "meters": 1, "metre": 1, "metres": 1, "cm": 0.01, "mm": 0.001, "km": 1000,
    "ft": 0.3048, "feet": 0.3048, "in": 0.0254, "inch": 0.0254, "inches": 0.0254,
}  # fmt: skip
_ENERGY: Units = {
    "j": 1,
    "joule": 1,
    "joules": 1,
    "mj": 1e-3,
    "uj": 1e-6,
    "kj": 1e3,
    "wh": 3600,
    "mwh": 3.6,
    "uwh": 3.6e-3,
}
_POWER: Units = {"w": 1, "watt": 1, "watts": 1, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9}
_PERCENT: Units = {"pct": 1, "percent": 1, "percentage": 1, "fraction": 100}
_DEGREES: Units = {"": 1, "deg": 1, "degree": 1, "degrees": 1, "dd": 1, "wgs84": 1}
_PLAIN: Units = {"": 1}


def squeezed(text: str) -> str:
    """Return a header or unit in lower case, without spaces and punctuation: "Drain (uW)" gives "drainuw"."""
    text = unicodedata.normalize("NFKC", text[:200]).casefold().replace("\u03bc", "u").replace("%", "pct")
    return re.sub(r"[\W_]", "", text)


@dataclass(frozen=True)
class Column:
    """`names` go best first. With no `units` the column is text; a unit "" means that none need be stated."""

    key: str
    names: str
    units: Units = field(default_factory=dict)
    low: float = -math.inf
    high: float = math.inf
    whole: bool = False


class Match(NamedTuple):
    """A header's meaning: several columns if only a unit, which it lacks, would tell them apart."""

    columns: tuple[Column, ...]
    unit: str
    rank: int


@dataclass(frozen=True)
class Schema:
    """A kind of file. `enough` says whether a set of keys will do, and `headerless` gives the columns by default."""

    columns: Sequence[Column]
    enough: Callable[[set[str]], bool]
    needs: str
    headerless: tuple[str, ...] = ()

    @cached_property
    def _headers(self) -> dict[str, Match]:
        found: dict[str, Match] = {}
        for column in self.columns:
            for rank, name in enumerate(column.names.split()):
                sharing = found[name].columns if name in found else ()
                found[name] = Match((*sharing, column), "", rank)
                for unit in filter(None, column.units):
                    for header in (name + unit, f"{name}in{unit}"):
                        found.setdefault(header, Match((column,), unit, rank))
        return found

    def match(self, header: object) -> Match | None:
        """Return what a header means, if anything."""
        return self._headers.get(squeezed(header)) if isinstance(header, str) else None

    def keys(self, headers: Sequence[object]) -> set[str]:
        """Return the columns that a row of headers names."""
        return {column.key for header in headers if (match := self.match(header)) for column in match.columns}


def _axis(letter: str, more: str = "", prefix: str = "") -> Column:
    stems = (
        f"{letter} {letter}location {letter}loc {letter}pos {letter}position {letter}coord "
        f"{letter}coordinate pos{letter} position{letter} location{letter} loc{letter} coord{letter} {more}"
    )
    return Column(
        f"{prefix}{letter}",
        " ".join(prefix + stem for stem in stems.split()),
        _LENGTH,
        -MAX_COORDINATE_M,
        MAX_COORDINATE_M,
    )


def _has_place(keys: set[str]) -> bool:
    return {"x", "y"} <= keys or {"lon", "lat"} <= keys


_PLACE = [
    _axis("x", "easting east"), _axis("y", "northing north"),
    Column("lon", "lon longitude lng long", _DEGREES, -180, 180), Column("lat", "lat latitude", _DEGREES, -90, 90),
]  # fmt: skip
_IDS = (
    "sensorid sensor nodeid moteid deviceid node mote device mac macaddress deveui eui uid serial "
    "serialnumber sensorname name label tag identifier networkaddress hostname"
)
_BATTERY_NAMES = "battery batterylevel batt bat charge energy soc stateofcharge"
_BATTERY = [
    Column("battery_j", _BATTERY_NAMES, _ENERGY, 0, 1e12),
    Column("battery_pct", _BATTERY_NAMES, _PERCENT, 0, 100),
]
_WORD = Column("code_word", "codeword word beam beamindex codewordindex cw", _PLAIN, 0, 1023, whole=True)

SENSORS = Schema(
    [
        Column("id", f"id {_IDS}"), *_PLACE, _axis("z", "height"), *_BATTERY,
        Column("capacity_j", "capacity batterycapacity", _ENERGY, 1e-12, 1e12),
        Column("drain_w", "drain powerdrain consumption powerconsumption powerdraw", _POWER, 0, 1e6),
        Column("weight", "weight priority importance", _PLAIN, 0, 1e6),
    ],
    _has_place, "id, x and y (or longitude and latitude)", ("id", "x", "y"),
)  # fmt: skip
STOPS = Schema(_PLACE, _has_place, "x and y (or longitude and latitude)", ("x", "y"))

_RECEIVED = "received receivedpower rxpower rx power"
READINGS = Schema(
    [
        Column("sensor", f"{_IDS} id"),
        *_PLACE,
        _WORD,
        *_BATTERY,
        Column("received_dbm", _RECEIVED, {"dbm": 1}, -300, 100),
        Column("received_w", _RECEIVED, _POWER, 0, 1e7),
        Column("received_dbm", "rssi dbm", {"": 1, "dbm": 1}, -300, 100),
        Column("harvested_w", "harvested harvest harvestedpower", _POWER, 0, 1e7),
        Column("round", "round roundnumber", _PLAIN, 1, 1e9, whole=True),
        Column("charger", "charger robot", _PLAIN, 0, 1e6, whole=True),
        Column("samples", "samples numsamples nsamples", _PLAIN, 1, 1e9, whole=True),
    ],
    lambda keys: (
        "sensor" in keys and bool(keys & {"received_dbm", "received_w", "harvested_w", "battery_j", "battery_pct"})
    ),
    "x_m, y_m, code_word, sensor and received_dbm (or harvested_w); or sensor and battery_j",
)
CURVE = Schema(
    [
        Column("frequency_mhz", "frequency freq", {"mhz": 1, "ghz": 1e3, "khz": 1e-3, "hz": 1e-6}, 1, 300_000),
        Column("level_dbm", "level input inputpower inputlevel power pin rfpower", {"dbm": 1}, -80, 60),
        Column("efficiency", "efficiency eff pce conversionefficiency", {"": 1, **_PERCENT}, -100, 100),
    ],
    lambda keys: {"level_dbm", "efficiency"} <= keys, "level_dbm and efficiency, and perhaps frequency_mhz",
)  # fmt: skip
CODEBOOK = Schema(
    [
        _WORD,
        Column("element", "element antenna", _PLAIN, 0, 256, whole=True),
        Column("re", "re real", _PLAIN, -1e12, 1e12),
        Column("im", "im imag imaginary", _PLAIN, -1e12, 1e12),
        Column("amplitude", "amplitude magnitude", _PLAIN, 0, 1e12),
        Column(
            "phase_rad", "phase", {"rad": 1, "radians": 1, "deg": math.pi / 180, "degrees": math.pi / 180}, -1e6, 1e6
        ),
    ],
    lambda keys: {"code_word", "element"} <= keys and ({"re", "im"} <= keys or "phase_rad" in keys),
    "code_word, element, and re and im (or phase_deg, with or without amplitude)",
)
RECORDING = Schema(
    [*(_axis(letter, prefix=end) for end in ("tx", "rx") for letter in "xyz"), Column("sensor", f"rx receiver {_IDS}")],
    lambda keys: {"txx", "txy", "rxx", "rxy", "sensor"} <= keys,
    "tx_x, tx_y, rx, rx_x, rx_y and samples s0, s1, ... in dBm",
)
