"""The engineer's commands: init, plan, observe, status and rehearse."""

import json
from importlib import resources
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from beamcharge.cli.console import entry, notes, say, stages
from beamcharge.errors import InputError, some_of
from beamcharge.files.atomic import write_files

CampaignFile = Annotated[Path, Option(help="The campaign's file.", metavar="FILE")]
Encoding = Annotated[str | None, Option(help="The file's code page, such as cp1251, if it is not Unicode.")]


def init(folder: Annotated[Path, Argument(help="Where to write them.")] = Path()) -> None:
    """Write a commented site file and sample sensors to start from.

    Example: beamcharge init lab
    """
    starter = resources.files("beamcharge.cli") / "starter"
    files = {folder / name: (starter / name).read_bytes() for name in ("site.toml", "sensors.csv")}
    for path, content in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise InputError(f"{path} exists already, and is left as it is; name another folder")
    write_files(files)
    say(
        f"Wrote {' and '.join(map(str, files))}.\nNext: beamcharge plan {folder / 'sensors.csv'} --site "
        f"{folder / 'site.toml'}"
    )


def plan(
    sensors: Annotated[Path, Argument(help="The sensors, with id, x and y: CSV, TSV, text, xlsx, JSON or GeoJSON.")],
    site: Annotated[
        Path | None, Option(help="The site file. Default: the campaign's site, or the default one.", metavar="FILE")
    ] = None,
    campaign: Annotated[
        Path | None, Option(help="Learn from round to round in this file, which is created if need be.", metavar="FILE")
    ] = None,
    out: Annotated[Path, Option(help="The folder to write to.", metavar="DIR")] = Path("out"),
    seed: Annotated[int, Option(min=0, help="The same seed gives the same plan.")] = 0,
    encoding: Encoding = None,
) -> None:
    """Plan a round, and write plan.json, plan.csv and report.html.

    Example: beamcharge plan sensors.csv --site site.toml --campaign lab.db --out round1
    """
    import beamcharge as bc
    from beamcharge.planning.plan import content_of
    from beamcharge.report import write_plan
    from beamcharge.report.summary import defaults_in_words, findings

    progress, settings, listed = (
        stages(),
        bc.read_site(site) if site else None,
        bc.read_sensors(sensors, encoding=encoding),
    )
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: --out needs a folder, and this is a file")
    if campaign is None:
        planned, learned = bc.plan_round(listed, settings, seed=seed, progress=progress), None
    else:
        is_new = not campaign.exists() or campaign.stat().st_size == 0
        with bc.Campaign(campaign, settings or (bc.Site() if is_new else None)) as opened:
            planned, learned = opened.plan(listed, seed=seed, progress=progress), opened.status()
    progress("Writing the report")
    written = write_plan(planned, out, status=learned)
    notes(content_of(planned)["notes"])
    say(f"Round {planned.round}, {len(listed):,} sensors")
    for line in findings(planned):
        entry(line.title, line.headline, line.detail)
    entry("Defaults", ", ".join(value.replace(" = ", "=") for value in defaults_in_words(planned)) or "none")
    entry("Wrote", f"{out}: {', '.join(path.name for path in written)}")


def observe(
    readings: Annotated[Path, Argument(help="Received power by stop, code word and sensor; or batteries by sensor.")],
    campaign: CampaignFile,
    encoding: Encoding = None,
) -> None:
    """Add a round's readings to a campaign.

    Example: beamcharge observe readings.csv --campaign lab.db
    """
    from beamcharge import Campaign

    with Campaign(campaign) as opened:
        observation = opened.observe(readings, encoding=encoding)
    notes(observation.notes)
    say(f"Recorded {observation.num_new:,} new readings; {observation.num_repeated:,} were there already.")


def status(
    campaign: CampaignFile, as_json: Annotated[bool, Option("--json", help="Print all of it as JSON.")] = False
) -> None:
    """Show where a campaign stands and what it has learned.

    Example: beamcharge status --campaign lab.db
    """
    from beamcharge import Campaign

    with Campaign(campaign) as opened:
        state = opened.status(progress=stages())
    if as_json:
        say(json.dumps(state))
        return
    waiting = "observed: plan the next" if state["observed"] else "planned, and waiting for its readings"
    entry("Round", f"{state['round']} is {waiting}" if state["round"] else "none is planned yet")
    entry(
        "Record",
        f"{sum(each['num_readings'] + each['num_batteries'] for each in state['rounds']):,} readings of "
        f"{len(state['rounds'])} round(s)",
    )
    for last in state["rounds"][-1:]:
        if last["error_db"] is not None:
            entry(
                "Prediction",
                f"off by {last['error_db']:.2f} dB in round {last['round']}; the physics alone by "
                f"{last['physics_error_db']:.2f} dB",
            )
        entry(
            "Site", f"gain {last['gain_db']:+.1f} dB and shadowing {last['shadowing_db']:.1f} dB, against the physics"
        )
        entry(
            "Lowest gains",
            ", ".join(
                f"{each['id']} ({each['gain_db']:+.1f} dB)"
                for each in sorted(state["sensors"], key=lambda each: each["gain_db"])[:3]
            ),
        )
        drains = sorted(
            (each for each in state["sensors"] if each["drain_w"] is not None), key=lambda each: -each["drain_w"]
        )
        entry(
            "Most drain",
            ", ".join(f"{each['id']} ({1e6 * each['drain_w']:.3g} uW)" for each in drains[:3])
            or "no battery has reported",
        )
        entry("Changed", some_of(last["changed"]) or "none")
        entry("Silent", some_of(last["silent"]) or "none")


def rehearse(
    plan: Annotated[Path, Argument(help="The plan.json to play.")],
    out: Annotated[Path, Option(help="The readings file to write.", metavar="FILE")] = Path("readings.csv"),
    seed: Annotated[int, Option(min=0, help="Picks the simulated site. Keep it the same through a campaign.")] = 0,
    shadowing_db: Annotated[float, Option(help="How far each link strays from the physics.")] = 4,
    noise_db: Annotated[float, Option(help="The error of a reading.")] = 0.3,
    batteries_only: Annotated[bool, Option("--batteries-only", help="Report battery levels, and no power.")] = False,
) -> None:
    """Play a plan in a simulated world, and write the readings that it gives.

    Example: beamcharge rehearse out/plan.json --out readings.csv
    """
    from beamcharge.files.exports import csv_text
    from beamcharge.files.plans import read_plan
    from beamcharge.simulation import Conditions, rehearsal

    stages()
    planned = read_plan(plan)
    hidden = {
        "shadowing_db": shadowing_db,
        "shadowing_distance_m": 0.7,
        "gain_spread_db": 2,
        "drain_spread": 0.3,
        "noise_db": noise_db,
    }
    rows, utility = rehearsal.rehearse(planned, Conditions.checked(hidden), seed, batteries_only)
    write_files({out: csv_text(rows, rehearsal.READINGS_HEADER)})
    say(
        f"Round {planned.round} earned {utility:.4g}; the plan expected {planned.utility:.4g}. Wrote "
        f"{len(rows):,} readings to {out}."
    )
