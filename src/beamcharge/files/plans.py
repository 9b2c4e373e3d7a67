"""Reading plan.json."""

from pathlib import Path

from pydantic import ConfigDict, Field

from beamcharge.errors import InputError
from beamcharge.files.atomic import PathLike
from beamcharge.files.text import decode, naming, parse_json, read_bytes
from beamcharge.planning.plan import PLAN_FORMAT, Plan
from beamcharge.site.settings import Coordinate, LonLat, Number, Point, Settings, Site


class _Part(Settings):
    model_config = ConfigDict(extra="ignore")


class _Beam(_Part):
    code_word: int = Field(ge=0)
    start_s: Number = Field(ge=0)
    duration_s: Number = Field(gt=0)


class _Stop(_Part):
    x_m: Coordinate
    y_m: Coordinate
    via: list[Point]
    arrive_s: Number
    beams: list[_Beam] = Field(min_length=1)


class _Charger(_Part):
    dock: Point
    speed_m_s: Number = Field(gt=0)
    stops: list[_Stop]
    return_via: list[Point]
    return_s: Number


class _Sensor(_Part):
    id: str
    x_m: Coordinate
    y_m: Coordinate
    z_m: Coordinate
    capacity_j: Number = Field(gt=0)
    start_j: Number = Field(ge=0)
    end_j: Number = Field(ge=0)


class _PlanFile(_Part):
    round: int = Field(ge=1, le=10**6)
    utility: Number
    upper_bound: Number
    chargers: list[_Charger]
    sensors: list[_Sensor] = Field(min_length=1)
    origin: LonLat | None
    site: Site


def read_plan(path: PathLike) -> Plan:
    """Read a plan.json."""
    with naming(path):
        content = parse_json(decode(read_bytes(Path(path)))[0])
        if not isinstance(content, dict) or not isinstance(content.get("format"), int):
            raise InputError("not a plan: it has no format number")
        if content["format"] > PLAN_FORMAT:
            raise InputError(
                f"plan format {content['format']} is newer than this release's {PLAN_FORMAT}: upgrade beamcharge"
            )
        checked = _PlanFile.checked(content)
        words = [beam.code_word for charger in checked.chargers for stop in charger.stops for beam in stop.beams]
        if max(words, default=0) >= checked.site.charger.num_code_words:
            raise InputError(f"code word {max(words)} is not in the plan's codebook")
    return Plan(content)
