"""The site's settings: one class for each table of the site file. docs/site.md describes every key.

A key that the first release lacked defaults to None, so that a plan of a site without it does not mention it.
"""

import math
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from beamcharge.checked import Count, Number, Settings, Share, Unbounded
from beamcharge.errors import MAX_SLOTS, check_limit
from beamcharge.files.hardware import MOST_CELL_POINTS
from beamcharge.site.calendar.hours import checked_country, checked_time_zone, names_holidays
from beamcharge.site.settings.area import AreaSettings
from beamcharge.site.settings.functions import curve_if_a_function
from beamcharge.site.settings.mounts import MountEntry, MountSettings, check_apart, poses_of
from beamcharge.site.settings.values import Angle, HoursText, LonLat, Point

Cut = Annotated[tuple[tuple[Number, Annotated[Number, Field(ge=0)]], ...], Field(min_length=2)]

DRAIN_KEYS = ("drain_w", "drain_ua", "drain_ma")

_MOST_ROBOTS = 32
_MOST_MOUNTS = 2000
_MOST_CALIBRATED = 64  # elements. Each adds four probes to every table of powers


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and isinstance(value[0], list | tuple)


class ChargerSettings(Settings):
    """The robots and their arrays. All chargers of a fleet are alike."""

    frequency_mhz: Number = Field(915, ge=1, le=300_000)
    eirp_dbm: Number = Field(36, ge=-50, le=100)
    num_antennas: Count = Field(8, ge=1, le=256)
    spacing_m: Number = Field(0.1, gt=0, le=10)
    num_code_words: Count = Field(12, ge=1, le=1024)
    codebook: tuple[tuple[tuple[Number, Number], ...], ...] | None = Field(None, min_length=1, max_length=1024)
    beams: Literal["steered", "focused"] | None = None
    max_power_dbm: Number | None = Field(None, ge=-50, le=100)
    phase_only: bool | None = None
    phase_bits: Count | None = Field(None, ge=1, le=32)
    calibrated: bool | None = None
    height_m: Number = Field(0.5, ge=0, le=1000)
    speed_m_s: Unbounded = Field(0.5, ge=1e-6)
    count: Count = Field(1, ge=1, le=_MOST_MOUNTS)
    mounts: tuple[MountEntry, ...] | None = Field(None, max_length=_MOST_MOUNTS)
    coherent: bool = False
    dock: Point | None = None
    docks: tuple[Point, ...] | None = None
    dock_lonlat: LonLat | None = None
    dock_heading_rad: Angle | None = None
    separation_m: Number = Field(1.0, gt=0, le=1000)
    battery_wh: Number | None = Field(None, gt=0, le=1e9)
    driving_w: Number = Field(40, ge=0, le=1e6)
    transmitting_w: Number = Field(10, gt=0, le=1e6)

    @model_validator(mode="before")
    @classmethod
    def _fill_implied(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        values = dict(values)
        if _is_nested(values.get("dock")) and "docks" not in values:
            values["docks"] = values.pop("dock")
        if isinstance(values.get("mounts"), list | tuple) and 0 < len(values["mounts"]) <= _MOST_MOUNTS:
            values.setdefault("count", len(values["mounts"]))
        if _is_nested(values.get("codebook")):
            values.setdefault("num_code_words", len(values["codebook"]))
            values.setdefault("num_antennas", len(values["codebook"][0]))
        return values

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if sum(dock is not None for dock in (self.dock, self.docks, self.dock_lonlat)) > 1:
            raise ValueError("give only one of dock, docks and dock_lonlat")
        if self.mounts and self.count != len(self.mounts):
            raise ValueError(f"there are {len(self.mounts)} mounts, but count = {self.count}: leave count out")
        if self.mounts and (self.dock or self.docks or self.dock_lonlat or self.battery_wh or self.coherent):
            raise ValueError("chargers on mounts have no dock and no battery_wh, and are not coherent")
        check_apart(self.all_mounts)
        if not self.mounts and self.count > _MOST_ROBOTS:
            raise ValueError(f"count = {self.count}: a fleet has at most {_MOST_ROBOTS} robots")
        if self.docks is not None and len(self.docks) != self.count:
            raise ValueError(f"{len(self.docks)} docks for count = {self.count}: give one each, or one shared dock")
        if self.codebook is not None and len(self.codebook) != self.num_code_words:
            raise ValueError(f"the codebook has {len(self.codebook)} words, but num_code_words = {self.num_code_words}")
        for number, word in enumerate(self.codebook or ()):
            if len(word) != self.num_antennas:
                raise ValueError(f"code word {number} has {len(word)} weights, but num_antennas = {self.num_antennas}")
            if not 1e-100 < max(abs(part) for weight in word for part in weight) < 1e100:
                raise ValueError(f"code word {number} is all zeros, or out of range")
        if self.needs_calibration and self.num_antennas > _MOST_CALIBRATED:
            raise ValueError(f"calibrated = false: at most {_MOST_CALIBRATED} elements can be calibrated")
        if self.needs_calibration and self.coherent:
            raise ValueError("calibrated = false finds no phase between chargers, so they cannot be coherent")
        return self

    @property
    def needs_calibration(self) -> bool:
        """Whether the elements' phases and gains are to be found. A lone antenna has none that matter."""
        return self.calibrated is False and self.num_antennas > 1

    @property
    def all_mounts(self) -> list[MountSettings]:
        """The mounts, each as a table."""
        return [MountSettings.of(entry) for entry in self.mounts or ()]

    @property
    def mount_poses(self) -> list[tuple[float, float, float]]:
        """Each mount's (x, y, heading)."""
        return poses_of(self.all_mounts)

    @property
    def mount_names(self) -> list[str]:
        """What follows the word "mount" for each: its name, or else its number."""
        given = [mount.name for mount in self.all_mounts]
        taken = set(given)
        return [name or (f"no. {number}" if str(number) in taken else str(number)) for number, name in enumerate(given)]

    @property
    def has_default_dock(self) -> bool:
        """Whether nothing says where the chargers rest."""
        return not (self.dock or self.docks or self.dock_lonlat or self.mounts)


class RobotSettings(Settings):
    """How a real robot moves, how much room it needs and how well it stops."""

    drive: Literal["differential", "omni"] = "differential"
    acceleration_m_s2: Number = Field(0.5, ge=1e-3, le=1e9)
    turn_rate_rad_s: Number = Field(1.0, ge=1e-3, le=1e9)
    settle_s: Number = Field(1.0, ge=0, le=1e6)
    radius_m: Number | None = Field(None, ge=0, le=100)
    array_yaw_rad: Angle = 0.0
    position_error_m: Number = Field(0.05, ge=0, le=2)
    heading_error_rad: Number = Field(0.05, ge=0, le=1)


class Pattern(Settings):
    """A measured element. Each cut lists (degrees to the left or upwards, decibels under the peak)."""

    gain_dbi: Number = Field(ge=-30, le=40)
    horizontal: Cut
    vertical: Cut


class AntennaSettings(Settings):
    """A directional element, by its gain and beamwidth or by its pattern."""

    gain_dbi: Number | None = Field(None, ge=-30, le=40)
    beamwidth_deg: Number | None = Field(None, ge=2, le=360)
    vertical_beamwidth_deg: Number | None = Field(None, ge=2, le=360)
    front_to_back_db: Number = Field(20, ge=0, le=100)
    pattern: Pattern | None = None
    facing_rad: Angle | None = None
    tilt_rad: Number | None = Field(None, ge=-1.571, le=1.571)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.pattern is None and (self.gain_dbi is None or self.beamwidth_deg is None):
            raise ValueError("give gain_dbi and beamwidth_deg, or a pattern file")
        if self.pattern is not None and (self.beamwidth_deg or self.vertical_beamwidth_deg):
            raise ValueError("give a pattern or a beamwidth, not both")
        return self


class RoundSettings(Settings):
    """One round, dock to dock."""

    deadline_s: Number = Field(3600, gt=0, le=1e9)
    period_s: Number | None = Field(None, gt=0, le=1e9)
    slot_s: Number = Field(1, gt=0)
    utility: Literal["sqrt", "saturating"] = "sqrt"
    effort: Number = Field(1, gt=0, le=1000)
    rescue: bool | None = None

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        check_limit(self.deadline_s / self.slot_s, MAX_SLOTS, "slots", "raise slot_s or shorten deadline_s")
        if self.slot_s > self.deadline_s:
            raise ValueError(f"slot_s = {self.slot_s:g} is longer than deadline_s = {self.deadline_s:g}")
        if self.period_s is not None and self.period_s < self.deadline_s:
            raise ValueError(
                f"period_s = {self.period_s:g} is shorter than deadline_s = {self.deadline_s:g}: "
                "the period runs from one round's start to the next"
            )
        return self

    @property
    def interval_s(self) -> float:
        """The time from one round's start to the next. With no period, they follow one another with no break."""
        return self.period_s or self.deadline_s

    @property
    def num_slots(self) -> int:
        """The slots that fit when nothing is driven."""
        return int(self.deadline_s / self.slot_s + 1e-9)


class HoursSettings(Settings):
    """The site's own time, and the hours in which no beam is on and no robot is out."""

    time_zone: Annotated[str, AfterValidator(checked_time_zone)] | None = None
    country: Annotated[str, AfterValidator(checked_country)] | None = None
    quiet: HoursText | None = None


class ChannelSettings(Settings):
    """The channel as far as physics predicts it."""

    path_loss_exponent: Number = Field(2, ge=1, le=8)
    rician_k_db: Unbounded = 10
    fading: Literal["per-link", "per-element"] | None = None
    waves: Literal["spherical", "plane"] = "spherical"
    flat_within_m: Number = Field(0, ge=0, le=100)
    wall_loss_db: Number = Field(0, ge=0, le=200)
    cutoff_m: Unbounded | None = Field(None, ge=1)


class HarvesterCurve(Settings):
    """A harvester's efficiency (0 to 1) against input level, at one frequency."""

    level_dbm: tuple[Annotated[Number, Field(ge=-80, le=60)], ...] = Field(min_length=2)
    efficiency: tuple[Share, ...]

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if len(self.level_dbm) != len(self.efficiency) or sorted(set(self.level_dbm)) != list(self.level_dbm):
            raise ValueError("level_dbm must rise, with one efficiency for each level")
        if not any(self.efficiency):
            raise ValueError("the efficiency is zero at every level")
        return self


class CellCurve(Settings):
    """A cell's voltage against its state of charge."""

    voltage_v: tuple[Annotated[Number, Field(gt=0, le=1000)], ...] = Field(min_length=2, max_length=MOST_CELL_POINTS)
    battery_pct: tuple[Annotated[Number, Field(ge=0, le=100)], ...]

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if len(self.voltage_v) != len(self.battery_pct) or sorted(set(self.battery_pct)) != list(self.battery_pct):
            raise ValueError("battery_pct must rise, with one voltage_v for each")
        if sorted(self.voltage_v) != list(self.voltage_v) or self.voltage_v[0] == self.voltage_v[-1]:
            raise ValueError("voltage_v must rise with battery_pct")
        return self


class SensorDefaults(Settings):
    """Values for what the sensors' file leaves out: for all sensors, or for those of one kind."""

    capacity_j: Number = Field(2, ge=1e-12, le=1e12)
    capacitance_f: Number | None = Field(None, ge=1e-12, le=1e6)
    capacity_mah: Number | None = Field(None, ge=1e-9, le=1e9)
    cell: Literal["lipo", "lifepo4", "lto"] | CellCurve | None = None
    full_v: Number | None = Field(None, gt=0, le=1000)
    empty_v: Number | None = Field(None, ge=0, le=1000)
    restart_v: Number | None = Field(None, ge=0, le=1000)
    battery_pct: Number = Field(15, ge=0, le=100)
    drain_w: Number = Field(2e-5, ge=0, le=1e6)
    drain_ua: Number | None = Field(None, ge=0, le=1e9)
    drain_ma: Number | None = Field(None, ge=0, le=1e6)
    gain_dbi: Number = Field(2, ge=-60, le=60)
    efficiency: Number = Field(0.5, gt=0, le=1)
    harvester: Annotated[HarvesterCurve | None, BeforeValidator(curve_if_a_function)] = None
    reserve_pct: Number = Field(0, ge=0, lt=100)
    position_error_m: Number | None = Field(None, ge=0, le=2)
    sensitivity_dbm: Number | None = Field(None, ge=-80, le=30)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.harvester is not None and "efficiency" in self.model_fields_set:
            raise ValueError("give efficiency or harvester, not both")
        if self.harvester and self.sensitivity_dbm is not None and self.sensitivity_dbm >= self.harvester.level_dbm[-1]:
            raise ValueError(f"sensitivity_dbm = {self.sensitivity_dbm:g} is beyond the harvester's curve")
        if self.capacitance_f is not None and "capacity_j" in self.model_fields_set:
            raise ValueError("give capacity_j or a capacitor (capacitance_f, full_v and empty_v), not both")
        for rivals in (DRAIN_KEYS, ("capacity_j", "capacity_mah", "capacitance_f"), ("cell", "capacitance_f")):
            if len(given := [key for key in rivals if key in self.given]) > 1:
                raise ValueError(f"give {given[0]} or {given[1]}, not both")
        if self.full_v is not None and self.empty_v is not None and self.full_v <= self.empty_v:
            raise ValueError(f"full_v = {self.full_v:g} must be above empty_v = {self.empty_v:g}")
        if self.restart_v is not None and not (self.empty_v or 0) <= self.restart_v < (self.full_v or math.inf):
            raise ValueError(f"restart_v = {self.restart_v:g} must be at least empty_v, and under full_v")
        return self

    @property
    def given(self) -> dict[str, Any]:
        """The values that were given, and are no defaults."""
        return {key: value for key, value in self if key in self.model_fields_set and value is not None}


def _listed(value: Any) -> Any:
    return (value,) if isinstance(value, str) else value


Fields = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], BeforeValidator(_listed)]


class TelemetrySettings(Settings):
    """Where a log or a message keeps things. Each key names one field or several, and dots go into nested ones."""

    sensor: Fields = ()
    time: Fields = ()
    voltage_v: Fields = ()
    voltage_mv: Fields = ()
    battery_pct: Fields = ()
    battery_fraction: Fields = ()
    battery_j: Fields = ()
    battery_mj: Fields = ()
    battery_uj: Fields = ()
    battery_wh: Fields = ()
    battery_mwh: Fields = ()
    battery_uwh: Fields = ()
    received_dbm: Fields = ()
    received_w: Fields = ()
    received_mw: Fields = ()
    received_uw: Fields = ()
    harvested_w: Fields = ()
    harvested_mw: Fields = ()
    harvested_uw: Fields = ()

    @model_validator(mode="after")
    def _check_each_field_once(self) -> Self:
        named = [name for _, names in self for name in set(names)]
        for name in named:
            if named.count(name) > 1:
                raise ValueError(f"the field {name!r} is named under two keys")
        return self


class SiteTables(Settings):
    """All tables of a site, once the files that they name have been read."""

    charger: ChargerSettings = Field(default_factory=ChargerSettings.model_construct)
    robot: RobotSettings | None = None
    antenna: AntennaSettings | None = None
    round: RoundSettings = Field(default_factory=RoundSettings.model_construct)
    hours: HoursSettings | None = None
    area: AreaSettings = Field(default_factory=AreaSettings.model_construct)
    channel: ChannelSettings = Field(default_factory=ChannelSettings.model_construct)
    sensors: SensorDefaults = Field(default_factory=SensorDefaults.model_construct)
    kinds: dict[str, SensorDefaults] | None = None
    telemetry: TelemetrySettings | None = None
    notes: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.robot is not None and self.charger.mounts:
            raise ValueError("chargers on charger.mounts do not move: leave out [robot], or the mounts")
        if self.robot is None and self.charger.dock_heading_rad is not None:
            raise ValueError("charger.dock_heading_rad needs [robot], since the ideal robot has no heading")
        if self.robot is not None and math.isinf(self.charger.speed_m_s):
            raise ValueError("[robot] needs a finite charger.speed_m_s")
        return self

    @model_validator(mode="after")
    def _check_hours(self) -> Self:
        settings = self.hours or HoursSettings()
        for key, text in self._hours_by_key.items():
            if settings.time_zone is None:
                raise ValueError(
                    f'{key} needs the time zone of the site: add time_zone = "Europe/Berlin" or the like to [hours]'
                )
            if settings.country is None and names_holidays(text):
                raise ValueError(f'{key} speaks of public holidays: add country = "DE" or the like to [hours]')
        return self

    @property
    def has_hours(self) -> bool:
        """Whether it has quiet hours, or a zone with hours."""
        return bool(self._hours_by_key)

    @property
    def time_zone(self) -> ZoneInfo | None:
        """Its time zone, if it names one."""
        return ZoneInfo(self.hours.time_zone) if self.hours and self.hours.time_zone else None

    @property
    def _hours_by_key(self) -> dict[str, str]:
        texts = {"hours.quiet": self.hours.quiet if self.hours else None}
        texts |= {f"area.zones[{number}].hours": zone.hours for number, zone in enumerate(self.area.zones)}
        return {key: text for key, text in texts.items() if text is not None}
