"""The first commands of an engineer: init, size and plan."""

from contextlib import nullcontext
from importlib import resources
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from beamcharge.cli.console import entry, notes, say, stages
from beamcharge.cli.options import (
    Encoding,
    LearnedFrom,
    OutFolder,
    Seed,
    SensorsFile,
    SiteFile,
    check_folder,
    open_or_create,
)
from beamcharge.errors import InputError, counted
from beamcharge.files.atomic import write_files
from beamcharge.times import checked_time

_NUM_COSTLIEST = 3


def init(
    folder: Annotated[Path, Argument(help="Where to write them.")] = Path(),
    fixed: Annotated[bool, Option("--fixed", help="For a transmitter on a wall, in place of a robot.")] = False,
) -> None:
    """Write a commented site file and sample sensors to start from.

    Example: beamcharge init lab
    """
    starter = resources.files("beamcharge.cli") / "starter"
    if fixed:
        starter /= "fixed"
    files = {folder / name: (starter / name).read_bytes() for name in ("site.toml", "sensors.csv")}
    for path, content in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise InputError(f"{path} exists already, and is left as it is; name another folder")
    write_files(files)
    say(f"Wrote {' and '.join(map(str, files))}.")
    say(f"Next: beamcharge plan {folder / 'sensors.csv'} --site {folder / 'site.toml'}")


def size(
    sensors: SensorsFile,
    site: SiteFile = None,
    campaign: LearnedFrom = None,
    out: OutFolder = Path("out"),
    seed: Seed = 0,
    encoding: Encoding = None,
) -> None:
    """Say how many robots, or fixed transmitters, keep the site alive, and write size.json and size.html.

    Example: beamcharge size sensors.csv --site site.toml
    """
    import beamcharge as bc
    from beamcharge.report.size_page import size_findings, write_sizing

    progress = stages()
    settings = bc.read_site(site) if site else None
    listed = bc.read_sensors(sensors, encoding=encoding)
    check_folder(out)
    with bc.Campaign(campaign) if campaign else nullcontext() as opened:
        sizing = bc.size_site(listed, settings, campaign=opened, seed=seed, progress=progress)
    write_sizing(sizing, out)
    for line in size_findings(sizing):
        entry(line.title, line.headline, line.detail)
    costliest = [
        f"{one['id']} takes {one['share_pct']:.0f} % of the beam time. Try {'; or '.join(one['would_help'])}"
        for one in sizing["costliest"][:_NUM_COSTLIEST]
    ]
    if not (sizing["fixed"] and sizing["fixed"]["mounted"]):  # the advice is for robots
        entry("Costliest", *costliest)
    entry("Wrote", f"{out}: size.json, size.html")
    notes(sizing["notes"])


def plan(
    sensors: SensorsFile,
    site: SiteFile = None,
    campaign: Annotated[
        Path | None, Option(help="Learn from round to round in this file, which is created if need be.", metavar="FILE")
    ] = None,
    out: OutFolder = Path("out"),
    seed: Seed = 0,
    encoding: Encoding = None,
    at: Annotated[str | None, Option(help="When the round will start, in ISO 8601.", metavar="TIME")] = None,
    time_limit: Annotated[float | None, Option(help="End the search after this long.", metavar="SECONDS")] = None,
    calibrate: Annotated[bool, Option("--calibrate", help="Have the campaign find the array's phases afresh.")] = False,
) -> None:
    """Plan a round, and write plan.json, plan.csv and report.html.

    Example: beamcharge plan sensors.csv --site site.toml --campaign lab.db --out round1
    """
    import beamcharge as bc
    from beamcharge.report import write_plan
    from beamcharge.report.summary import deciding_defaults, defaults_in_words, findings

    progress = stages()
    checked_time(at, "--at")
    if calibrate and campaign is None:
        raise InputError("--calibrate needs --campaign, which finds the phases and keeps them")
    settings = bc.read_site(site) if site else None
    listed = bc.read_sensors(sensors, encoding=encoding)
    check_folder(out)
    learned = None
    if campaign is None:
        planned = bc.plan_round(listed, settings, seed=seed, progress=progress, at=at, time_limit_s=time_limit)
    else:
        with open_or_create(campaign, settings) as opened:
            planned = opened.plan(
                listed, seed=seed, progress=progress, at=at, time_limit_s=time_limit, calibrate=calibrate
            )
            learned = opened.status() if planned.round > 1 else None
    progress("Writing the report")
    written = write_plan(planned, out, status=learned)
    say(f"Round {planned.round}, {counted(len(listed), 'sensor')}")
    for line in findings(planned):
        entry(line.title, line.headline, line.detail)
    deciding = [value.replace(" = ", "=") for value in defaults_in_words(deciding_defaults(planned))]
    if num_more := len(planned.defaults) - len(deciding):
        deciding.append(f"{'and ' if deciding else ''}{num_more} that matter less, which report.html lists")
    entry("Defaults", ", ".join(deciding) or "none")
    entry("Wrote", f"{out}: {', '.join(path.name for path in written)}")
    notes(planned.notes)
