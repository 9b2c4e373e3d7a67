"""An experiment from a scenario file, with command-line flags laid over it."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from beamcharge.checked import Count, Number, Settings
from beamcharge.errors import InputError
from beamcharge.files.text import naming, read_toml
from beamcharge.simulation.sweeps.plugins import DEFAULT_PLANNER
from beamcharge.simulation.worlds.measured import ChannelArray, Recording, read_channel, read_recording
from beamcharge.simulation.worlds.scenario import Conditions, Scenario, paper_scenario
from beamcharge.site.sensors.listed import Sensors
from beamcharge.site.sensors.reading import read_sensors
from beamcharge.site.settings.site import laid_over, site_from

_PATHS = ("site", "sensors", "recording", "channel")


class Experiment(Settings):
    """The keys of a scenario file."""

    preset: Literal["field", "paper"] = "field"
    learners: tuple[str, ...] = ("field", "physics", "oracle")
    planners: tuple[str, ...] = (DEFAULT_PLANNER,)
    seeds: Count = Field(3, ge=1, le=10_000)
    rounds: Count = Field(20, ge=1, le=1_000_000)
    capacity: Number = Field(500, gt=0)
    site: str | dict[str, Any] | None = None
    sensors: str | None = None
    recording: str | None = None
    fading: Literal["per-link", "per-element"] | None = None
    offset_db: Number = Field(0, ge=-200, le=200)
    channel: str | None = None
    world: Conditions = Field(default_factory=Conditions)
    sweep: dict[str, Annotated[tuple[bool | int | float | str, ...], Field(min_length=1)]] = Field({}, max_length=1)

    @field_validator("sweep", mode="before")
    @classmethod
    def _join_dotted_keys(cls, sweep: Any) -> Any:
        return _dotted(sweep)


def read_experiment(path: Path | None, flags: dict[str, Any], world_flags: dict[str, Any]) -> Experiment:
    """Paths in the file are relative to it; those in the flags to the working folder."""
    values: dict[str, Any] = {}
    if path:
        with naming(path):
            values = read_toml(path)
            Experiment.checked(values)
        values |= {key: str(path.parent / values[key]) for key in _PATHS if isinstance(values.get(key), str)}
    if ("planners" in flags or "planners" in values) and "learners" not in flags:
        values.setdefault("learners", ("field",))
    return Experiment.checked(values | flags | {"world": values.get("world", {}) | world_flags})


def scenario_of(experiment: Experiment, path: Path | None, site_keys: dict[str, Any] | None = None) -> Scenario:
    """Return an experiment's scenario, perhaps with some dotted keys of its site changed. `path` is its file."""
    if "capacity" in experiment.model_fields_set and experiment.preset != "paper":
        raise InputError(
            "capacity is in the paper's units and needs preset = 'paper'; otherwise set the site's capacity_j"
        )
    base = paper_scenario(capacity=experiment.capacity) if experiment.preset == "paper" else Scenario()
    source = Path(experiment.site) if isinstance(experiment.site, str) else path
    with naming(source or "site"):
        tables = read_toml(Path(experiment.site)) if isinstance(experiment.site, str) else experiment.site or {}
        fading = {"channel.fading": experiment.fading} if experiment.fading else {}
        for key, value in (fading | (site_keys or {})).items():
            tables = _with_dotted(tables, key, value)
        site = site_from(laid_over(base.site, tables), source.parent if source else Path())
    hidden = experiment.world.model_dump(exclude_unset=True)
    return base.replace(site=site, conditions=hidden, layout=_layout(experiment), rounds=experiment.rounds)


def scenarios_of(experiment: Experiment, path: Path | None) -> tuple[str | None, dict[Any, Scenario]]:
    """Return the key that an experiment sweeps, and the scenario for each value. Both are None if it sweeps none."""
    if not experiment.sweep:
        return None, {None: scenario_of(experiment, path)}
    ((key, values),) = experiment.sweep.items()
    scenarios = {value: _scenario_with(experiment, path, key, value) for value in values}
    is_ignored = key.removeprefix("world.") in ("num_sensors", "side_m") and scenarios[values[0]].layout is not None
    if is_ignored or len({each.fingerprint() for each in scenarios.values()}) == 1 < len(scenarios):
        raise InputError(f"sweeping {key} changes nothing: the site or the layout's file overrules it")
    return key, scenarios


def _scenario_with(experiment: Experiment, path: Path | None, key: str, value: Any) -> Scenario:
    if key in ("capacity", "fading"):
        return scenario_of(Experiment.checked(experiment.model_dump(exclude_unset=True) | {key: value}), path)
    if "." in key.removeprefix("world."):
        return scenario_of(experiment, path, {key: value})
    if key.removeprefix("world.") not in Conditions.model_fields:
        raise InputError(
            f"cannot sweep {key!r}: expected capacity, fading, a key of [world] such as num_sensors, or "
            "a site's key with its table, such as channel.rician_k_db. For a learner's setting, repeat --learner"
        )
    return scenario_of(experiment, path).replace(conditions={key.removeprefix("world."): value})


def _with_dotted(tables: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    name, dot, rest = key.partition(".")
    inner = tables.get(name)
    return tables | {name: _with_dotted(inner if isinstance(inner, dict) else {}, rest, value) if dot else value}


def _dotted(table: Any) -> Any:
    """TOML reads `channel.rician_k_db = [...]` as a table within a table. Return it as one key again."""
    while isinstance(table, dict) and any(isinstance(value, dict) for value in table.values()):
        flat: dict[str, Any] = {}
        for key, value in table.items():
            flat |= (
                {f"{key}.{inner}": part for inner, part in value.items()} if isinstance(value, dict) else {key: value}
            )
        table = flat
    return table


def _layout(experiment: Experiment) -> Sensors | Recording | ChannelArray | None:
    if sum(source is not None for source in (experiment.sensors, experiment.recording, experiment.channel)) > 1:
        raise InputError("give only one of sensors, recording and channel")
    if experiment.recording:
        return read_recording(experiment.recording, offset_db=experiment.offset_db)
    if experiment.channel:
        return read_channel(experiment.channel)
    return read_sensors(experiment.sensors) if experiment.sensors else None
