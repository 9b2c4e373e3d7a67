"""The site's settings: one class for each table of the site file."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from beamcharge.errors import MAX_COORDINATE_M, MAX_SLOTS, InputError, check_limit, suggestion


def _not_true_or_false(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _not_nan(value: float) -> float:
    if math.isnan(value):
        raise ValueError("expected a number")
    return value


Unbounded = Annotated[float, BeforeValidator(_not_true_or_false), AfterValidator(_not_nan)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_true_or_false)]
Count = Annotated[int, BeforeValidator(_not_true_or_false)]
Coordinate = Annotated[Number, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]
Point = tuple[Coordinate, Coordinate]
LonLat = tuple[Annotated[Number, Field(ge=-180, le=180)], Annotated[Number, Field(ge=-90, le=90)]]
Ring = Annotated[tuple[Point, ...], Field(min_length=3)]


class Settings(BaseModel):
    """A frozen table of settings that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings", defer_build=True)

    @classmethod
    def checked(cls, values: dict[str, Any]) -> Self:
        """Build the settings, or raise InputError with each key that is wrong and why."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(explain(error, cls)) from None


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """Put pydantic's findings in one line."""
    found = []
    for problem in error.errors()[:4]:
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            keys = list(_keys(model))
            name = str(problem["loc"][-1])
            elsewhere = [key for key in keys if key.rpartition(".")[2] == name.lower()]
            found.append(f"unknown key {place!r}{suggestion(elsewhere[0] if elsewhere else place, keys)}")
        elif isinstance(problem["input"], dict):
            found.append(f"{place}: {cause}" if place else cause)
        else:
            found.append(f"{place} = {repr(problem['input'])[:60]}: {cause[0].lower()}{cause[1:]}")
    return "; ".join(found)


def _keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _keys(kind, f"{prefix}{name}.")


class Charger(Settings):
    """The robots and their arrays. All chargers of a fleet are alike."""

    frequency_mhz: Number = Field(915, ge=1, le=300_000)
    eirp_dbm: Number = Field(36, ge=-50, le=100)
    num_antennas: Count = Field(8, ge=1, le=256)
    spacing_m: Number = Field(0.1, gt=0, le=10)
    num_code_words: Count = Field(12, ge=1, le=1024)
    codebook: tuple[tuple[tuple[Number, Number], ...], ...] | None = Field(None, min_length=1, max_length=1024)
    height_m: Number = Field(0.5, ge=0, le=1000)
    speed_m_s: Unbounded = Field(0.5, ge=1e-6)
    count: Count = Field(1, ge=1, le=32)
    coherent: bool = False
    dock: Point | None = None
    docks: tuple[Point, ...] | None = None
    dock_lonlat: LonLat | None = None
    separation_m: Number = Field(1.0, gt=0, le=1000)
    battery_wh: Number | None = Field(None, gt=0, le=1e9)
    driving_w: Number = Field(40, ge=0, le=1e6)
    transmitting_w: Number = Field(10, gt=0, le=1e6)

    @model_validator(mode="before")
    @classmethod
    def _fill_implied(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        dock, codebook = values.get("dock"), values.get("codebook")
        if isinstance(dock, list | tuple) and dock and isinstance(dock[0], list | tuple) and "docks" not in values:
            values = {**{key: value for key, value in values.items() if key != "dock"}, "docks": dock}
        if isinstance(codebook, list | tuple) and codebook and isinstance(codebook[0], list | tuple):
            values = {"num_code_words": len(codebook), "num_antennas": len(codebook[0]), **values}
        return values

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if sum(dock is not None for dock in (self.dock, self.docks, self.dock_lonlat)) > 1:
            raise ValueError("give only one of dock, docks and dock_lonlat")
        if self.docks is not None and len(self.docks) != self.count:
            raise ValueError(f"{len(self.docks)} docks for count = {self.count}: give one each, or one shared dock")
        if self.codebook is not None and len(self.codebook) != self.num_code_words:
            raise ValueError(f"the codebook has {len(self.codebook)} words, but num_code_words = {self.num_code_words}")
        for number, word in enumerate(self.codebook or ()):
            if len(word) != self.num_antennas:
                raise ValueError(f"code word {number} has {len(word)} weights, but num_antennas = {self.num_antennas}")
            if not 1e-100 < max(abs(part) for weight in word for part in weight) < 1e100:
                raise ValueError(f"code word {number} is all zeros, or out of range")
        return self


class Round(Settings):
    """One round, dock to dock."""

    deadline_s: Number = Field(3600, gt=0, le=1e9)
    slot_s: Number = Field(1, gt=0)
    utility: Literal["sqrt", "saturating"] = "sqrt"
    effort: Number = Field(1, gt=0, le=1000)

    @model_validator(mode="after")
    def _check_slots(self) -> Self:
        check_limit(self.deadline_s / self.slot_s, MAX_SLOTS, "slots", "raise slot_s or shorten deadline_s")
        if self.slot_s > self.deadline_s:
            raise ValueError(f"slot_s = {self.slot_s:g} is longer than deadline_s = {self.deadline_s:g}")
        return self

    @property
    def num_slots(self) -> int:
        """The slots that fit when nothing is driven."""
        return int(self.deadline_s / self.slot_s + 1e-9)


class Zone(Settings):
    """Where people are. The limit defaults to ICNIRP's public reference level."""

    outline: Ring
    limit_w_m2: Number | None = Field(None, gt=0)


class FloorMap(Settings):
    """An occupancy map as polygons, each a list of rings: the outer one, then its holes."""

    free: tuple[tuple[Ring, ...], ...]
    occupied: tuple[tuple[Ring, ...], ...]


class Area(Settings):
    """The floor and the candidate stops on it."""

    grid_m: Number = Field(0.5, ge=1e-3, le=1000)
    min_distance_m: Number = Field(0.5, ge=0, le=1000)
    stops: tuple[Point, ...] | None = Field(None, min_length=1)
    outline: Ring | None = None
    obstacles: tuple[Ring, ...] = ()
    map: FloorMap | None = None
    clearance_m: Number = Field(0.3, ge=0, le=100)
    zones: tuple[Zone, ...] = ()
    origin: LonLat | None = None


class Channel(Settings):
    """The channel as far as physics predicts it."""

    path_loss_exponent: Number = Field(2, ge=1, le=8)
    rician_k_db: Unbounded = 10
    waves: Literal["spherical", "plane"] = "spherical"
    flat_within_m: Number = Field(0, ge=0, le=100)
    wall_loss_db: Number = Field(0, ge=0, le=200)
    cutoff_m: Unbounded | None = Field(None, ge=1)


class Curve(Settings):
    """A harvester's efficiency (0 to 1) against input level, at one frequency."""

    level_dbm: tuple[Annotated[Number, Field(ge=-80, le=60)], ...] = Field(min_length=2)
    efficiency: tuple[Annotated[Number, Field(ge=0, le=1)], ...]

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if len(self.level_dbm) != len(self.efficiency) or sorted(set(self.level_dbm)) != list(self.level_dbm):
            raise ValueError("level_dbm must rise, with one efficiency for each level")
        if not any(self.efficiency):
            raise ValueError("the efficiency is zero at every level")
        return self


class SensorDefaults(Settings):
    """Values for what the sensors' file leaves out."""

    capacity_j: Number = Field(2, ge=1e-12, le=1e12)
    battery_pct: Number = Field(15, ge=0, le=100)
    drain_w: Number = Field(2e-5, ge=0, le=1e6)
    gain_dbi: Number = Field(2, ge=-60, le=60)
    efficiency: Number = Field(0.5, gt=0, le=1)
    harvester: Curve | None = None
    reserve_pct: Number = Field(0, ge=0, lt=100)

    @model_validator(mode="after")
    def _check_harvester(self) -> Self:
        if self.harvester is not None and "efficiency" in self.model_fields_set:
            raise ValueError("give efficiency or harvester, not both")
        return self


class Site(Settings):
    """All settings. `Site()` is the default site, and `Site(round={"deadline_s": 600})` changes one value."""

    charger: Charger = Field(default_factory=Charger.model_construct)
    round: Round = Field(default_factory=Round.model_construct)
    area: Area = Field(default_factory=Area.model_construct)
    channel: Channel = Field(default_factory=Channel.model_construct)
    sensors: SensorDefaults = Field(default_factory=SensorDefaults.model_construct)
    notes: tuple[str, ...] = ()

    def __init__(self, **tables: Any) -> None:
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise InputError(explain(error, Site)) from None

    # Only direct calls go through __init__; as a field of another model, errors keep their full path.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def replace(self, **tables: dict[str, Any]) -> "Site":
        """Return a copy with some keys changed, as in `site.replace(charger={"count": 3})`."""
        given = self.model_dump(exclude_unset=True)
        return Site(**given | {name: given.get(name, {}) | keys for name, keys in tables.items()})
