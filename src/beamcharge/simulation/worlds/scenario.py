"""What to simulate: a site, a layout and the conditions that learners cannot see."""

import hashlib
import itertools
import math
from dataclasses import dataclass, field, fields, is_dataclass, replace
from datetime import UTC, date, datetime
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from beamcharge.checked import Count, Number, Settings
from beamcharge.errors import MAX_SENSORS, InputError
from beamcharge.radio.channel import friis_gain
from beamcharge.radio.units import dbm_to_w, wavelength_m
from beamcharge.simulation.worlds.measured import ChannelArray, Recording
from beamcharge.site.calendar.agenda import RoundWindow
from beamcharge.site.calendar.calendar import Calendar
from beamcharge.site.sensors.listed import Sensors
from beamcharge.site.settings.site import Site, with_a_period
from beamcharge.times import checked_time

# The paper gives no power scale. This one constant sets it: the strongest beam gives 6 units a slot at 0.5 m, at
# which nearly all of 30 sensors fill when Q <= 200, as the paper says. It is tuned to no other claim.
PAPER_PEAK = 6.0
_PAPER_NEAREST_M = 0.5
_PAPER_FREQUENCY_MHZ = 800
_PAPER_EIRP_DBM = 36
_NOT_CONTENT = ("source", "notes", "rows")


class Conditions(Settings):
    """The truth that a world hides. `docs/simulating.md` describes each key."""

    num_sensors: Count = Field(20, ge=1, le=MAX_SENSORS)
    side_m: Number = Field(20, gt=0, le=10_000)
    feedback: Literal["played", "codebook", "channel", "levels"] = "played"
    report_every_s: Number = Field(60, gt=0)
    level_step_pct: Number = Field(0.7, ge=0, le=50)
    joint_arms: bool = False
    batteries: Literal["fresh", "carried"] = "fresh"
    battery_top: Number = Field(0.3, gt=0, le=1)
    zeta: Number | None = Field(None, ge=1)
    drain_spread: Number = Field(0, ge=0, le=5)
    lit_share: Number = Field(0, ge=0, le=1)
    gain_spread_db: Number = Field(0, ge=0, le=30)
    front_to_back_db: Number = Field(0, ge=0, le=60)
    shadowing_db: Number = Field(0, ge=0, le=30)
    shadowing_distance_m: Number = Field(0, ge=0)
    drift: Number = Field(0, ge=0, le=1)
    change_rounds: tuple[Count, ...] = ()
    change_share: Number = Field(0.25, ge=0, le=1)
    change_db: Number = Field(6, ge=0, le=30)
    phase_error_rad: Number | None = Field(None, ge=0, le=3.15)
    element_gain_db: Number | None = Field(None, ge=0, le=10)
    phase_change_rounds: tuple[Count, ...] = ()
    noise_db: Number = Field(0, ge=0, le=30)
    missing_share: Number = Field(0, ge=0, le=1)
    sensitivity_dbm: Number | None = None
    start: str = "2026-01-05T00:00"

    @field_validator("start", mode="before")
    @classmethod
    def _check_start(cls, start: Any) -> str:
        text = start.isoformat() if isinstance(start, date) else str(start)
        try:
            datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("expected a date and time such as 2026-03-01T09:00") from None
        return text

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        spoils_readings = self.noise_db or self.missing_share or self.sensitivity_dbm is not None
        if self.feedback == "channel" and (spoils_readings or self.joint_arms):
            raise ValueError(
                'feedback = "channel" is exact, and for one array: leave out noise_db, missing_share, '
                "sensitivity_dbm and joint_arms"
            )
        return self

    def replace(self, **keys: Any) -> "Conditions":
        """Return a copy with some keys changed, as in `conditions.replace(shadowing_db=4)`.

        Args:
            **keys: their new values.
        """
        return Conditions.checked(self.model_dump(exclude_unset=True) | keys)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """What to simulate: a site under some conditions.

    Attributes:
        site: what the learners and planners are told.
        conditions: how the truth differs from that.
        layout: from `read_sensors`, `read_recording` or `read_channel`. If None, each seed scatters its own sensors
            over a square.
        rounds: how many to run.
    """

    site: Site = field(default_factory=Site)
    conditions: Conditions = field(default_factory=Conditions)
    layout: Sensors | Recording | ChannelArray | None = None
    rounds: int = 30

    def replace(self, **changes: Any) -> "Scenario":
        """Return a copy with some parts changed, as in `scenario.replace(conditions={"drift": 0.05}, rounds=100)`.

        Args:
            **changes: any of `site`, `conditions`, `layout` and `rounds`. A dict for one of the first two changes
                only the keys that it has, as their own `replace` does.
        """
        known = [part.name for part in fields(self)]
        for name, value in changes.items():
            if name not in known:
                raise InputError(f"a scenario has no {name!r}: expected {', '.join(known)}")
            if name in ("site", "conditions") and isinstance(value, dict):
                changes[name] = getattr(self, name).replace(**value)
        return replace(self, **changes)

    @property
    def num_sensors(self) -> int:
        """How many sensors each world has."""
        if self.layout is None:
            return self.conditions.num_sensors
        return len(self.layout if isinstance(self.layout, Sensors) else self.layout.sensors)

    @property
    def is_physics_exact(self) -> bool:
        """Whether the channel starts out just as the physics predicts, so that a learner built on that has
        nothing to learn.
        """
        conditions = self.conditions
        is_modelled = self.layout is None or isinstance(self.layout, Sensors)
        if self.site.charger.needs_calibration or conditions.phase_error_rad or conditions.element_gain_db:
            return False
        return is_modelled and not (conditions.shadowing_db or conditions.gain_spread_db or conditions.front_to_back_db)

    @property
    def is_about_downtime(self) -> bool:
        """Whether plans aim for the least downtime, and not for the most utility."""
        return with_a_period(self.site).round.period_s is not None

    def fingerprint(self) -> str:
        """Return a digest of all that the results depend on."""
        return hashlib.sha256(repr(_content(self)).encode()).hexdigest()


def first_start_s(scenario: Scenario) -> float:
    """Return the Unix time of a scenario's first round, which matters only on a site with hours."""
    start = checked_time(scenario.conditions.start, "start", scenario.site.time_zone or UTC)
    assert start
    return Calendar(scenario.site).next_start_s(start.timestamp())


def windows_of(scenario: Scenario) -> list[RoundWindow]:
    """Return when a scenario's rounds are, and one more."""
    calendar = Calendar(scenario.site)
    return list(itertools.islice(calendar.rounds_from(first_start_s(scenario)), scenario.rounds + 1))


def _content(value: Any) -> Any:
    if isinstance(value, Settings):
        return value.model_dump_json(exclude={"notes"}, exclude_defaults=True, warnings=False)
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, dict):
        return {name: _content(part) for name, part in value.items()}
    if is_dataclass(value):
        return [_content(getattr(value, part.name)) for part in fields(value) if part.name not in _NOT_CONTENT]
    return value


def paper_unit_j() -> float:
    """Return the joules in one of the paper's units of energy."""
    peak_w = dbm_to_w(_PAPER_EIRP_DBM) * friis_gain(_PAPER_NEAREST_M, wavelength_m(_PAPER_FREQUENCY_MHZ))
    return float(peak_w / PAPER_PEAK)


def paper_scenario(
    *,
    num_sensors: int = 20,
    capacity: float = 500,
    utility: str = "sqrt",
    drifting: bool = False,
    rounds: int = 6000,
    fading: str = "per-link",
    harvester: Any = None,
) -> Scenario:
    """Return the setting of the paper's section V: 1,600 locations, 12 code words, 1,000 slots and free travel.

    Args:
        num_sensors: the paper's N.
        capacity: its Q, in its own unit of energy: the strongest beam gives 6 in a slot.
        utility: "sqrt" (its U1) or "saturating" (U2).
        drifting: whether the gains drift, as in its experiments with UMCB-SW.
        rounds: its T.
        fading: "per-link", or "per-element" for its Gaussian vector.
        harvester: a curve's file, or a function from received watts to harvested watts. The paper's loses nothing.
    """
    site = Site(
        charger={"frequency_mhz": _PAPER_FREQUENCY_MHZ, "speed_m_s": math.inf},
        round={"deadline_s": 1000, "utility": utility},
        area={"min_distance_m": 0},
        channel={"waves": "plane", "flat_within_m": _PAPER_NEAREST_M, "fading": fading},
        sensors={"capacity_j": capacity * paper_unit_j(), "drain_w": 0, "gain_dbi": 0, "efficiency": 1},
    )
    if harvester is not None:
        site = site.replace(sensors={"harvester": harvester})
    values = {"num_sensors": num_sensors, "feedback": "codebook", "zeta": 2, "drift": 0.05 if drifting else 0}
    return Scenario(site=site, conditions=Conditions.checked(values), rounds=rounds)
