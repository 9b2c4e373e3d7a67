"""Charts of learning: in a campaign, and in a comparison of learners."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import InputError
from beamcharge.report.style import COLOURS, DRIVING, INK, axes_or_new, colour_of, literal, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from beamcharge.simulation.sweeps.comparison import Comparison

_MEASURES = {
    "share": "utility (% of the bound)",
    "utility": "utility",
    "gap": "regret (gap to the bound)",
    "downtime": "sensor downtime (s a round)",
}


def plot_predictions(status: Mapping[str, Any], ax: "Axes | None" = None) -> "Axes":
    """Draw measured against predicted power, in a campaign's first and latest rounds.

    Args:
        status: from `Campaign.status()`.
        ax: the Matplotlib axes to draw on; new ones if None.
    """
    ax = axes_or_new(ax, 5, 3.8)
    rounds = [each for each in status["rounds"] if each["predicted_and_measured_dbm"]]
    for each in rounds[:-1][:1] + rounds[-1:]:
        colour = COLOURS[0] if each is rounds[-1] else DRIVING
        ax.plot(*np.transpose(each["predicted_and_measured_dbm"]), ".", color=colour, label=f"round {each['round']}")
    if rounds:
        ax.axline((rounds[-1]["predicted_and_measured_dbm"][0][0],) * 2, slope=1, color=INK, linewidth=0.8)
        ax.legend(frameon=False)
    tidy(ax, "predicted before the round (dBm)", "measured (dBm)")
    return ax


def plot_learning(status: Mapping[str, Any], ax: "Axes | None" = None) -> "Axes":
    """Draw a campaign's error of prediction round by round, beside that of the physics alone.

    Args:
        status: from `Campaign.status()`.
        ax: the Matplotlib axes to draw on; new ones if None.
    """
    ax = axes_or_new(ax, 5, 3.8)
    rounds = [each for each in status["rounds"] if each["error_db"] is not None]
    for key, label, colour in (
        ("physics_error_db", "physics alone", "#8b95a1"),
        ("error_db", "with learning", COLOURS[0]),
    ):
        ax.plot([each["round"] for each in rounds], [each[key] for each in rounds], ".-", color=colour, label=label)
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.legend(frameon=False)
    tidy(ax, "round", "median error (dB)")
    return ax


def band(ax: "Axes", x: Any, values: Floats, **style: Any) -> None:
    """Draw the mean of `values` [seed, x], with its 95 % confidence band (Student's t) if there are several seeds."""
    from scipy.special import stdtrit

    mean = values.mean(axis=0)
    seeds = len(values)
    (line,) = ax.plot(x, mean, **style)
    if seeds > 1:
        half = stdtrit(seeds - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(seeds)
        ax.fill_between(x, mean - half, mean + half, color=line.get_color(), alpha=0.12, linewidth=0)


def plot_comparison(
    comparison: "Comparison",
    ax: "Axes | None" = None,
    *,
    measure: str = "share",
    labels: Mapping[Any, str] | None = None,
) -> "Axes":
    """Draw each rival by round, with 95 % bands over seeds. A long run is averaged in 60 blocks.

    Args:
        comparison: from `simulate`.
        ax: the Matplotlib axes to draw on; new ones if None.
        measure: "share" (of the bound), "utility", "gap" (to the bound) or "downtime".
        labels: what the legend calls some rivals, by their `Comparison.names` or their classes.
    """
    from beamcharge.simulation.sweeps.comparison import blocks_of

    if isinstance(comparison, Mapping):
        raise InputError("this is a sweep: draw it with plot_sweep, or choose one of its comparisons")
    blocks = blocks_of(comparison)
    rounds = [(block.start + 1 + block.stop) / 2 for block in blocks]
    ax = _draw_rivals([(comparison, block) for block in blocks], rounds, ax, measure, labels, len(rounds) < 3)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    tidy(ax, "round", _MEASURES[measure])
    return ax


def plot_sweep(
    comparisons: Mapping[Any, "Comparison"],
    ax: "Axes | None" = None,
    *,
    measure: str = "share",
    labels: Mapping[Any, str] | None = None,
    x_label: str = "",
    rounds: slice | None = None,
) -> "Axes":
    """Draw each rival against the value that was swept, with 95 % bands over seeds.

    Args:
        comparisons: from `sweep`.
        ax: the Matplotlib axes to draw on; new ones if None.
        measure: as for `plot_comparison`.
        labels: what the legend calls some rivals, by their `Comparison.names` or their classes.
        x_label: what the values are.
        rounds: which to average, from 0. The default is the last third.
    """
    if not isinstance(comparisons, Mapping):
        raise InputError("expected what `sweep` returns; for one comparison, there is plot_comparison")
    are_numbers = all(isinstance(each, Real) and math.isfinite(each) for each in comparisons)
    values = sorted(comparisons) if are_numbers else list(comparisons)
    points = [(comparisons[value], rounds or comparisons[value].last_third) for value in values]
    x = values if are_numbers else list(range(len(values)))
    ax = _draw_rivals(points, x, ax, measure, labels, is_dotted=True)
    ax.set_xticks(x, [literal(str(value)) for value in values])
    tidy(ax, literal(x_label), _MEASURES[measure])
    return ax


def _draw_rivals(
    points: list[tuple["Comparison", slice]],
    x: list[Any],
    ax: "Axes | None",
    measure: str,
    labels: Mapping[Any, str] | None,
    is_dotted: bool,
) -> "Axes":
    """Draw a measure at each x, as the mean over some rounds of some comparison."""
    from beamcharge.simulation.sweeps.plugins import LEARNERS, PLANNERS, label_of

    if measure not in _MEASURES:
        raise InputError(f"measure = {measure!r}: expected one of {', '.join(_MEASURES)}")
    ax = axes_or_new(ax, 7.5, 3.8)
    utility, bound, downtime_s = np.stack([_means(*point) for point in points], axis=-1)
    shown = {
        "share": 100 * utility / np.maximum(bound, 1e-12),
        "utility": utility,
        "gap": bound - utility,
        "downtime": downtime_s,
    }[measure]
    by_name = {label_of(kind, rival): text for rival, text in (labels or {}).items() for kind in (LEARNERS, PLANNERS)}
    for number, name in enumerate(points[0][0].names):
        label = literal(by_name.get(name, name))
        band(ax, x, shown[number], color=colour_of(number), label=label, marker="." if is_dotted else None)
    if measure == "utility":
        ax.plot(x, bound.mean(axis=(0, 1)), "--", color=INK, linewidth=1, label="upper bound")
    ax.set_ylim(0, 105 if measure == "share" else None)
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _means(comparison: "Comparison", rounds: slice) -> Floats:
    """Return [(utility, bound, downtime), rival, seed]."""
    from beamcharge.simulation.sweeps.comparison import means_of

    return np.array([*means_of(comparison, rounds), comparison.downtime_s[..., rounds].mean(axis=-1)])
