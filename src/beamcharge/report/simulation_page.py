"""A comparison's folder: its table, charts and page."""

from pathlib import Path

from beamcharge.files.atomic import write_files
from beamcharge.files.exports import csv_text
from beamcharge.report import style
from beamcharge.report.charts import plot_comparison
from beamcharge.simulation.comparison import Comparison
from beamcharge.simulation.scenario import Scenario


def standings(comparison: Comparison) -> list[tuple[str, float, float, float, float]]:
    """Return for each learner: its % of the bound overall and in the last third, that figure's spread, and downtime."""
    late = slice(comparison.utility.shape[2] * 2 // 3, None)
    return [
        (
            learner,
            100 * comparison.share(learner).mean(),
            100 * comparison.share(learner, late).mean(),
            100 * comparison.share(learner, late).std(ddof=len(comparison.seeds) > 1),
            comparison.downtime_s[number].mean(),
        )
        for number, learner in enumerate(comparison.learners)
    ]


def write_comparison(comparison: Comparison, scenario: Scenario, folder: Path) -> None:
    """Write results.csv, a chart for each measure, and report.html."""
    measures = ["share", "utility", "gap", *["downtime"] * bool(comparison.downtime_s.any())]
    charts = {measure: style.png(plot_comparison(comparison, measure=measure).figure) for measure in measures}
    site = scenario.site.model_dump(exclude_unset=True, exclude={"notes"})
    settings = {f"{name}.{key}": value for name, keys in site.items() for key, value in keys.items()}
    settings |= {f"world.{key}": value for key, value in scenario.conditions}
    page = style.render(
        "simulation.html", standings=sorted(standings(comparison), key=lambda row: -row[2]), charts=charts,
        seeds=len(comparison.seeds), rounds=scenario.rounds, settings=settings,
    )  # fmt: skip
    rows = comparison.rows()
    write_files({
        folder / "results.csv": csv_text(rows, list(rows[0])), folder / "report.html": page,
        **{folder / f"{measure}.png": chart for measure, chart in charts.items()},
    })  # fmt: skip
