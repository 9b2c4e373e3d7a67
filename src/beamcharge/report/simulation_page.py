"""A comparison's folder: its table, charts and page."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamcharge.errors import some_of
from beamcharge.files.atomic import write_files
from beamcharge.plans.exports import csv_text
from beamcharge.report import style
from beamcharge.report.charts import plot_comparison, plot_sweep
from beamcharge.report.summary import Line
from beamcharge.simulation.sweeps.cautions import cautions_of_a_sweep
from beamcharge.simulation.sweeps.comparison import Comparison
from beamcharge.simulation.sweeps.plugins import ORACLE
from beamcharge.simulation.worlds.scenario import Scenario

_LEAST_LEAD_PCT = 0.01  # less does not show in the table
_FEEDBACK = {
    "played": "the power of the beams that they play",
    "codebook": "the power of every code word at each stop that they play from",
    "channel": "the complex channel of each slot, and the power of every code word",
    "levels": "the batteries' levels, and no power",
}


class RivalScore(NamedTuple):
    """One rival's percentages: of the bound in all rounds and in the last third, that figure's spread, and of
    time spent empty.
    """

    name: str
    overall: float
    late: float
    spread: float
    downtime: float


def standings(comparison: Comparison) -> list[RivalScore]:
    """Return how each rival did."""
    found = []
    for name, (learner, planner) in zip(comparison.names, comparison.rivals):
        late = 100 * comparison.share(learner, comparison.last_third, planner=planner)
        overall = 100 * comparison.share(learner, planner=planner).mean()
        downtime = 100 * comparison.downtime(learner, planner=planner).mean()
        found.append(RivalScore(name, overall, late.mean(), late.std(ddof=len(late) > 1), downtime))
    return found


def verdict(comparison: Comparison, scenario: Scenario) -> Line:
    """Name a winner only if it beats every other rival by a paired t-test over the seeds, at 95 %.

    An oracle is a yardstick, and is left out if there are learners.
    """
    from scipy.special import stdtrit

    by_downtime = scenario.is_about_downtime
    title = "Least downtime" if by_downtime else "Best at the end"
    named = dict(zip(comparison.names, comparison.rivals))
    named = {name: rival for name, rival in named.items() if rival[0] != ORACLE} or named
    scores_pct = 100 * np.array(
        [
            -comparison.downtime(learner, planner=planner)
            if by_downtime
            else comparison.share(learner, comparison.last_third, planner=planner)
            for learner, planner in named.values()
        ]
    )
    best = int(scores_pct.mean(axis=1).argmax())
    figure = (
        f"down {abs(scores_pct[best].mean()):.2f} % of the time"
        if by_downtime
        else f"{scores_pct[best].mean():.1f} % of the bound in the last third of the rounds"
    )
    num_seeds = len(comparison.seeds)
    if len(scores_pct) == 1:
        return Line("Result", next(iter(named)), figure)
    if num_seeds == 1:
        return Line(title, "one seed cannot tell", "rivals differ by luck too: give --seeds 3 or more")
    leads = scores_pct[best] - scores_pct
    doubt = stdtrit(num_seeds - 1, 0.975) * leads.std(axis=1, ddof=1) / np.sqrt(num_seeds)
    tied = [name for name, is_tied in zip(named, leads.mean(axis=1) <= np.maximum(doubt, _LEAST_LEAD_PCT)) if is_tied]
    if len(tied) > 1:
        return Line(title, f"a tie of {some_of(tied)}", f"{num_seeds} seeds cannot tell them apart; at best, {figure}")
    return Line(title, tied[0], f"{figure}; it leads each other rival, with 95 % confidence", is_good=True)


def what_shares_mean(scenario: Scenario) -> str:
    """Return a warning for a site on which more of the bound is not better; nothing for any other."""
    if not scenario.is_about_downtime:
        return ""
    return "Plans here stop once the sensors are safe, so a greater share of the bound need not be better."


def what_learners_see(scenario: Scenario) -> str:
    """Return a world's feedback in words."""
    return _FEEDBACK[scenario.conditions.feedback]


def write_comparison(comparison: Comparison, scenario: Scenario, cautions: list[str], folder: Path) -> None:
    """Write results.csv, a chart for each measure, and report.html."""
    write_files(_files(comparison, scenario, cautions, folder))


def write_sweep(
    key: str,
    comparisons: Mapping[Any, Comparison],
    scenarios: Mapping[Any, Scenario],
    cautions: Mapping[Any, list[str]],
    folder: Path,
) -> None:
    """Write the same for a whole sweep, and a numbered folder for each of its values."""
    files: dict[Path, str | bytes] = {}
    for number, value in enumerate(comparisons, 1):
        files |= _files(comparisons[value], scenarios[value], cautions[value], folder / str(number))
    is_ever_down = any(comparison.downtime_s.any() for comparison in comparisons.values())
    charts = {
        measure: style.png(plot_sweep(comparisons, measure=measure, x_label=key).figure)
        for measure in ["share", "utility", *["downtime"] * is_ever_down]
    }
    page = style.render(
        "sweep.html",
        key=key,
        verdicts={value: verdict(comparison, scenarios[value]) for value, comparison in comparisons.items()},
        cautions=cautions_of_a_sweep(key, cautions),
        charts=charts,
    )
    rows = [row | {key: value} for value, comparison in comparisons.items() for row in comparison.rows()]
    write_files(files | _named(charts, rows, page, folder))


def _files(comparison: Comparison, scenario: Scenario, cautions: list[str], folder: Path) -> dict[Path, str | bytes]:
    measures = ["share", "utility", "gap"]
    if comparison.downtime_s.any():
        measures.append("downtime")
    charts = {measure: style.png(plot_comparison(comparison, measure=measure).figure) for measure in measures}
    site = scenario.site.model_dump(exclude_unset=True, exclude_none=True, exclude={"notes"})
    settings = {f"{name}.{key}": value for name, keys in site.items() for key, value in keys.items()}
    settings |= {f"world.{key}": value for key, value in scenario.conditions}
    by_downtime = scenario.is_about_downtime
    page = style.render(
        "simulation.html",
        standings=sorted(standings(comparison), key=lambda row: (row.downtime * by_downtime, -row.late)),
        verdict=verdict(comparison, scenario),
        cautions=cautions,
        feedback=what_learners_see(scenario),
        of_shares=what_shares_mean(scenario),
        charts=charts,
        seeds=len(comparison.seeds),
        rounds=scenario.rounds,
        settings=settings,
    )
    return _named(charts, comparison.rows(), page, folder)


def _named(charts: dict[str, bytes], rows: list[dict[str, Any]], page: str, folder: Path) -> dict[Path, str | bytes]:
    files: dict[Path, str | bytes] = {folder / f"{measure}.png": chart for measure, chart in charts.items()}
    return files | {folder / "results.csv": csv_text(rows, list(rows[0])), folder / "report.html": page}
