"""The researcher's commands: simulate and reproduce."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from beamcharge.cli.console import notes, rounds_bar, say
from beamcharge.errors import InputError

if TYPE_CHECKING:
    from beamcharge.simulation import Comparison, Scenario

Out = Annotated[
    Path, Option(help="The folder to write to. Runs that are finished there are not redone.", metavar="DIR")
]
Workers = Annotated[int | None, Option(min=1, max=1024, help="Local processes. Default: one a core.")]
Scheduler = Annotated[str | None, Option(help="Run on this Dask scheduler instead.", metavar="ADDRESS")]


def simulate(
    scenario: Annotated[Path | None, Argument(help="A scenario file. Flags override it.")] = None,
    learner: Annotated[
        list[str] | None,
        Option(
            help="field, physics, oracle, umcb, umcb-sw, epsilon-greedy, cc-mab or module:Class, perhaps "
            "with (key=value). Repeat it."
        ),
    ] = None,
    preset: Annotated[str | None, Option(help="field (real units, with driving; the default) or paper.")] = None,
    rounds: Annotated[int | None, Option(help="Rounds in a run. Default: 20.")] = None,
    seeds: Annotated[int | None, Option(help="How many seeds. Default: 3.")] = None,
    site: Annotated[str | None, Option(help="A site file.", metavar="FILE")] = None,
    sensors: Annotated[
        str | None, Option(help="A sensors file. Default: a random layout for each seed.", metavar="FILE")
    ] = None,
    recording: Annotated[str | None, Option(help="Replay a recorded table of links.", metavar="FILE")] = None,
    offset_db: Annotated[float | None, Option(help="Add this to the recorded levels.")] = None,
    channel: Annotated[str | None, Option(help="Use a ray tracer's channel array (.npz).", metavar="FILE")] = None,
    world: Annotated[
        list[str] | None,
        Option(help="A hidden condition, such as shadowing_db=4 or drift=0.05. Repeat it.", metavar="KEY=VALUE"),
    ] = None,
    out: Out = Path("out/simulation"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    planner: Annotated[
        list[str] | None,
        Option(
            help="beamcharge, nearest-job-next, lowest-battery-first, renewable-cycle, gua, duty-cycle or "
            "module:Class, perhaps with (key=value). Repeat it: each is crossed with each learner."
        ),
    ] = None,
    capacity: Annotated[float | None, Option(help="The paper's Q, with its preset. Default: 500.")] = None,
    fading: Annotated[str | None, Option(help="per-link, or per-element for the paper's Gaussian vector.")] = None,
    sweep: Annotated[
        list[str] | None,
        Option(
            help="Compare at each value of one key: a hidden condition such as num_sensors=10,20,30, capacity, "
            "or a site's key such as channel.rician_k_db.",
            metavar="KEY=A,B,C",
        ),
    ] = None,
) -> None:
    """Compare learners and planners on the same simulated worlds.

    Example: beamcharge simulate --world shadowing_db=4 --learner field --learner physics --learner oracle
    """
    from beamcharge import simulation
    from beamcharge.report.simulation_page import write_comparison, write_sweep
    from beamcharge.simulation.sweeps.cautions import cautions, cautions_of_a_sweep
    from beamcharge.simulation.sweeps.scenario_file import read_experiment, scenarios_of

    flags = {
        "learners": learner or None,
        "planners": planner or None,
        "preset": preset,
        "rounds": rounds,
        "seeds": seeds,
        "site": site,
        "sensors": sensors,
        "recording": recording,
        "offset_db": offset_db,
        "channel": channel,
        "capacity": capacity,
        "fading": fading,
        "sweep": _swept_values(sweep) if sweep else None,
    }
    experiment = read_experiment(
        scenario,
        {key: value for key, value in flags.items() if value is not None},
        dict(map(_world_key_and_value, world or ())),
    )
    key, settings = scenarios_of(experiment, scenario)
    first = next(iter(settings.values()))
    notes([*first.site.notes, *getattr(first.layout, "notes", ())])
    if any(":" in spec for spec in experiment.learners + experiment.planners) and any((out / "runs").glob("*.npy")):
        notes([f"finished runs are reused: if a data file of your code has changed, delete {out / 'runs'}"])
    with rounds_bar() as progress:
        comparisons = simulation.sweep(
            settings,
            experiment.learners,
            range(experiment.seeds),
            planners=experiment.planners,
            store=out / "runs",
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    found = {value: cautions(comparisons[value], settings[value]) for value in settings}
    if key is None:
        write_comparison(comparisons[None], first, found[None], out)
        _say_the_standings(comparisons[None], first)
    else:
        write_sweep(key, comparisons, settings, found, out)
        for value, comparison in comparisons.items():
            say(f"{key} = {value}")
            _say_the_standings(comparison, settings[value])
    say(f"Wrote {out}: results.csv, report.html and the charts")
    notes(cautions_of_a_sweep(key, found))


def _say_the_standings(comparison: "Comparison", scenario: "Scenario") -> None:
    from beamcharge.report.simulation_page import standings, verdict, what_learners_see, what_shares_mean

    answer = verdict(comparison, scenario)
    say(f"{answer.title}: {answer.headline} ({answer.detail})")
    say("% of the bound:  all rounds  last third       % of time empty  rival")
    for row in standings(comparison):
        spread = f"+- {row.spread:.1f}" if len(comparison.seeds) > 1 else ""
        say(f"{row.overall:27.1f}{row.late:8.1f} {spread:<7}{row.downtime:18.2f}  {row.name}")
    say(f"Learners were told {what_learners_see(scenario)}. {what_shares_mean(scenario)}".strip())


def _key_and_text(text: str, flag: str, example: str) -> tuple[str, str]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"{flag} {text!r}: expected a key, = and its value, such as {example}")
    return key, value


def _world_key_and_value(text: str) -> tuple[str, Any]:
    key, value = _key_and_text(text, "--world", "shadowing_db=4")
    return key, value.strip("[]").split(",") if key.endswith("change_rounds") else value


def _swept_values(texts: list[str]) -> dict[str, list[Any]]:
    """Read `KEY=a,b,c`. Each value is a number, true or false if it can be, and else text."""
    if len(texts) > 1:
        raise InputError("--sweep takes one key. For more, run the command once for each value of the other")
    key, listed = _key_and_text(texts[0], "--sweep", "num_sensors=10,20,30")
    values = []
    for text in listed.strip("[]").split(","):
        try:
            values.append(tomllib.loads(f"value = {text}")["value"])
        except tomllib.TOMLDecodeError:
            values.append(text.strip())
    return {key: values}


def reproduce(
    quick: Annotated[bool, Option("--quick", help="A reduced run of the same code, to see that it works.")] = False,
    out: Out = Path("out/reproduction"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    fading: Annotated[str, Option(help="per-link, or per-element for the paper's Gaussian vector.")] = "per-link",
) -> None:
    """Rerun the paper's experiments, and check its claims.

    Example: beamcharge reproduce --quick
    """
    from beamcharge.report.paper_figures import write_reproduction
    from beamcharge.simulation.paper.suite import FULL, QUICK, run_suite

    size = QUICK if quick else FULL
    with rounds_bar() as progress:
        findings = run_suite(
            size, fading=fading, store=out / "runs", workers=workers, scheduler=scheduler, progress=progress
        )
    claims = write_reproduction(findings, out)
    say("holds    paper  measured  spread")
    for row in (row for row in claims if row["key"]):
        verdict = "yes" if row["holds"] else "no"
        say(f"{verdict:<5}{row['paper']:9g}{row['measured']:10.2f}{row['spread']:8.2f}  {row['claim']}")
    say(f"A first round of {size.rounds + 1} means never.")
    for source in dict.fromkeys(row["source"] for row in claims if row["counted"]):
        own = [row["holds"] for row in claims if row["counted"] and row["source"] == source]
        say(f"Of all rows whose number is {source}, {sum(own)} of {len(own)} hold.")
    if quick:
        say(f"This was a quick run, reduced to {size.rounds} rounds: too short to judge the learners.")
    say(f"Wrote {out}: claims.json, report.html and the figures")
