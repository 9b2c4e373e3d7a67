"""A site's settings as users hold them, and what follows from several tables together."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from beamcharge.checked import explain
from beamcharge.errors import InputError
from beamcharge.files.atomic import PathLike
from beamcharge.files.text import naming, read_toml
from beamcharge.geometry.motion import Drive
from beamcharge.site.settings.named_files import with_files_read
from beamcharge.site.settings.rivals import refined
from beamcharge.site.settings.tables import SiteTables

_BODY_MARGIN_M = 0.05  # what a robot sweeps beyond its array, unless its radius is given


class Site(SiteTables):
    """All settings. `Site()` is the default site, and `Site(round={"deadline_s": 600})` changes one value.

    Each argument is a table of the site file, as a dict. Its keys and their units are in docs/site.md. A key that
    names a file takes a path, from the current folder. A `harvester` may also be a function from received watts to
    harvested watts, which is sampled every 0.1 dB from -80 to 60 dBm.

    Attributes:
        charger: the transmitters, their arrays and their docks or mounts.
        robot: how a real robot moves. None for the ideal robot, or for fixed transmitters.
        antenna: a directional element. None for isotropic ones.
        round: the deadline, the period and the length of a slot.
        hours: the time zone, and the quiet hours. None if it has neither.
        area: the floor, the places to stop, and the zones where people are.
        channel: path loss, fading and walls.
        sensors: the values for what the sensors' file leaves out.
        kinds: by name, such values for the sensors of one kind.
        telemetry: where a log keeps its values, if the reader cannot tell.
        notes: what was assumed in reading the files.
    """

    def __init__(self, **tables: Any) -> None:
        try:
            super().__init__(**with_files_read(tables, Path()))
        except ValidationError as error:
            raise InputError(explain(error, Site)) from None

    # Only direct calls go through __init__; as a field of another model, errors keep their full path.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def replace(self, **tables: dict[str, Any] | None) -> "Site":
        """Return a copy with some keys changed, as in `site.replace(charger={"count": 3})`.

        Args:
            **tables: for each table, the keys to change. None drops the table. A key of `sensors` takes the place of
                its rivals, as `harvester` does that of `efficiency`.
        """
        return Site(**laid_over(self, tables))


def laid_over(site: Site, tables: dict[str, Any]) -> dict[str, Any]:
    """Return a site's tables with some keys changed."""
    given = site.model_dump(exclude_unset=True)
    for name, keys in tables.items():
        if keys is None:
            given.pop(name, None)
        elif isinstance(keys, dict):
            given[name] = _with_keys(name, given.get(name) or {}, keys)
        else:
            given[name] = keys
    return given


def _with_keys(table: str, old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Old keys that cannot stand beside the new ones are left out."""
    if table == "sensors":
        return refined(old, {key: value for key, value in new.items() if value is not None}) | new
    if table == "charger" and "mounts" in new:
        old.pop("count", None)
    return old | new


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


def has_headings(site: Site) -> bool:
    """Return whether its chargers may face any way. The ideal robot always faces along x."""
    return bool(site.robot or site.charger.mounts)


def heights_and_tilts_of(site: Site) -> list[tuple[float, float]]:
    """Return each mount's height and tilt."""
    tilt_rad = (site.antenna and site.antenna.tilt_rad) or 0.0
    return [
        (
            site.charger.height_m if mount.z_m is None else mount.z_m,
            tilt_rad if mount.tilt_rad is None else mount.tilt_rad,
        )
        for mount in site.charger.all_mounts
    ]


def with_a_period(site: Site) -> Site:
    """Return a site whose rounds follow one another, if it gives no period and has fixed chargers or hours."""
    if site.round.period_s or not (site.charger.mounts or site.has_hours):
        return site
    return site.model_copy(update={"round": site.round.model_copy(update={"period_s": site.round.deadline_s})})


def robot_radius_m(site: Site) -> float:
    """Return what body and array sweep as the robot turns; zero for the ideal robot."""
    if site.robot is None:
        return 0.0
    if site.robot.radius_m is not None:
        return site.robot.radius_m
    array_length_m = (site.charger.num_antennas - 1) * site.charger.spacing_m
    return round(array_length_m / 2 + _BODY_MARGIN_M, 9)


def drive_of(site: Site) -> Drive:
    """Return the limits of the site's robot, real or ideal."""
    speed_m_s = float(site.charger.speed_m_s)
    robot = site.robot
    if robot is None:
        return Drive(speed_m_s)
    return Drive(
        speed_m_s,
        ramp_s=speed_m_s / robot.acceleration_m_s2,
        turn_s_per_rad=1 / robot.turn_rate_rad_s,
        settle_s=float(robot.settle_s),
        turns_on_the_spot=robot.drive == "differential",
    )
