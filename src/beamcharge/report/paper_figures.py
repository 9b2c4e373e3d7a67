"""Every data figure of the paper, and the page of claims."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamcharge.arrays import Complexes, Floats
from beamcharge.files.atomic import write_files
from beamcharge.learning.theory import APPROXIMATION_RATIO
from beamcharge.radio.array import AntennaArray, array_gain, element_positions, steering_words
from beamcharge.radio.channel import Propagation
from beamcharge.radio.fading import Fading
from beamcharge.radio.links import Links
from beamcharge.radio.units import dbm_to_w, to_db, wavelength_m
from beamcharge.report.charts import band, plot_comparison
from beamcharge.report.style import COLOURS, INK, new_figure, png, render, tidy
from beamcharge.simulation.paper import suite
from beamcharge.simulation.paper.claims import claims_of
from beamcharge.simulation.paper.regret import regret_of
from beamcharge.simulation.paper.suite import LABELS, ORACLES, Reproduction
from beamcharge.simulation.sweeps.comparison import means_of

_WAVELENGTH_M = wavelength_m(800)
_ELEMENTS_M = element_positions(8, 0.1)


class _Figure(NamedTuple):
    name: str
    caption: str
    figure: Any


def write_reproduction(reproduction: Reproduction, folder: Path) -> list[dict[str, Any]]:
    """Write claims.json, the figures and report.html, and return the claims."""
    size = reproduction.size
    claims = claims_of(reproduction)
    drawn = [_oracles(reproduction), *_learning(reproduction), _regret(reproduction), *_sweeps(reproduction)]
    files: dict[Path, str | bytes] = {}
    shown = []
    for name, caption, figure in (*drawn, _beam_pattern(), _received_power(reproduction.fading), _two_chargers()):
        if size.name != "full":
            figure.suptitle("Quick run, at reduced size: not a reproduction", fontsize="small", color=COLOURS[1])
        files[folder / f"{name}.png"] = png(figure, dpi=100)
        shown.append((caption, files[folder / f"{name}.png"]))
    files[folder / "claims.json"] = json.dumps(claims, indent=1, allow_nan=False) + "\n"
    files[folder / "report.html"] = render(
        "reproduction.html", claims=claims, figures=shown, size=size, fading=reproduction.fading
    )
    write_files(files)
    return claims


def _wave(angle_rad: float, points: Floats) -> Complexes:
    """Return the wave at points [point, xy] from an array at the origin that is steered to an angle."""
    words = steering_words(_ELEMENTS_M, _WAVELENGTH_M, np.array([angle_rad]))
    transmitter = AntennaArray(_WAVELENGTH_M, _ELEMENTS_M, words, dbm_to_w(36) / 8, 0.0)
    radio = Propagation(transmitter, plane_waves=True, flat_within_m=0.5)
    where = (np.zeros((1, 3)), np.column_stack([points, np.zeros(len(points))]), Links.all_pairs(1, len(points)))
    return np.sqrt(radio.power_w(*where)[0]) * radio.phase(*where, np.zeros(1, np.int64)).ravel()


def _beam_pattern() -> _Figure:
    angles_rad = np.linspace(-np.pi, np.pi, 721)
    word = steering_words(_ELEMENTS_M, _WAVELENGTH_M, np.array([np.pi / 4]))
    gain = array_gain(_ELEMENTS_M, _WAVELENGTH_M, word, angles_rad)[0] / len(_ELEMENTS_M)
    figure = new_figure(9, 3.6)
    figure.add_subplot(121, projection="polar").plot(angles_rad, gain, color=COLOURS[0])
    ax = figure.add_subplot(122, ylim=(-40, 1))
    ax.plot(np.degrees(angles_rad), to_db(gain), color=COLOURS[0])
    tidy(ax, "azimuth (degrees)", "normalised power (dB)")
    return _Figure("beam_pattern", "A word steered to 45 degrees: 8 elements, 0.1 m apart, at 800 MHz.", figure)


def _received_power(fading: str) -> _Figure:
    law = Fading(10)
    mean_share = 1.0
    if fading == "per-element":  # only the steady part has the array's gain
        mean_share = law.steady_share + (1 - law.steady_share) / len(_ELEMENTS_M)
        law = law.of_a_beam(len(_ELEMENTS_M))
    figure = new_figure(9, 3.4)
    rng = np.random.default_rng(0)
    distances_m = {"slot, at 1.5 m": np.full(200, 1.5), "distance (m)": np.linspace(0.5, 5, 200)}
    for ax, (label, distance_m) in zip(figure.subplots(1, 2), distances_m.items()):
        mean_mw = 1e3 * mean_share * np.abs(_wave(np.pi / 2, np.outer(distance_m, [0, 1]))) ** 2
        x = distance_m if np.ptp(distance_m) else np.arange(200)
        ax.plot(x, mean_mw * np.abs(law.draw(rng, (200,))) ** 2, color=COLOURS[0], linewidth=0.8, label="each slot")
        ax.plot(x, mean_mw, "--", color=INK, label="mean")
        ax.legend(frameon=False)
        tidy(ax, label, "received power (mW)")
    caption = f"Power in the beam, over slots and over distance, with {fading} Rician fading (K = 10 dB)."
    return _Figure("received_power", caption, figure)


def _two_chargers() -> _Figure:
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 3, 200)] * 2))
    left = _wave(np.pi / 2, np.column_stack([y - 1.5, x]))
    top = _wave(np.pi / 2, np.column_stack([x - 1.5, 3 - y]))
    figure = new_figure(10, 3.4)
    waves = {"from the left": left, "from above": top, "both, phase-locked": left + top}
    for ax, (title, wave) in zip(figure.subplots(1, 3), waves.items()):
        level_dbm = to_db(1e3 * np.abs(wave) ** 2).reshape(200, 200)
        image = ax.imshow(level_dbm, origin="lower", extent=(0, 3, 0, 3), vmin=-20, vmax=10)
        ax.set(title=title, xlabel="x (m)", ylabel="y (m)")
    figure.colorbar(image, ax=figure.axes, shrink=0.8, label="received power (dBm)")
    return _Figure("two_chargers", "Two chargers' waves add, and their powers do not.", figure)


def _oracles(reproduction: Reproduction) -> _Figure:
    figure = new_figure(10, 3.8)
    for ax, (name, found) in zip(figure.subplots(1, 2), reproduction.by_utility.items()):
        lines = dict(zip(ORACLES[:4], found.oracles)) | {"AUB": APPROXIMATION_RATIO * found.oracles[0]}
        for (label, values), colour in zip(lines.items(), (INK, *COLOURS)):
            dashes = {"UB": "--", "AUB": ":"}.get(label, "-")
            band(
                ax,
                reproduction.size.oracle_capacities,
                values.T,
                label=label,
                color=colour,
                linestyle=dashes,
                marker=".",
            )
        _finish(ax, name, "capacity Q")
    return _Figure("oracles", "The oracles against capacity, with 30 sensors.", figure)


def _learning(reproduction: Reproduction) -> Iterator[_Figure]:
    for kind in ("stationary", "drifting"):
        figure = new_figure(11, 6.4)
        for (left, right), (name, found) in zip(figure.subplots(2, 2), reproduction.by_utility.items()):
            plot_comparison(getattr(found, kind), left, measure="utility", labels=LABELS).set_title(name)
            plot_comparison(getattr(found, kind), right, measure="gap", labels=LABELS).set_title(name)
            left.get_legend().remove()
            right.set_yscale("symlog", linthresh=1, linscale=0.5)
            right.set_ylim(0, 100)
        yield _Figure(kind, f"Utility and regret on a {kind} channel; the dashed line is the bound.", figure)


def _regret(reproduction: Reproduction) -> _Figure:
    figure = new_figure(11, 4.6)
    panels = {
        "Theorem 3, stationary": (suite.PRINTED, suite.TENTH, suite.REPAIRED),
        "Theorem 4, drifting": (suite.PRINTED_WINDOW, suite.REPAIRED_WINDOW),
    }
    for ax, (title, learners) in zip(figure.subplots(1, 2), panels.items()):
        regret = regret_of(reproduction, drifting=suite.PRINTED_WINDOW in learners)
        ax.plot(regret.rounds, regret.bound, color=INK, label="the theorem's bound")
        for learner, colour in zip(learners, COLOURS):
            ax.plot(regret.rounds, regret.gap[learner], color=colour, label=LABELS[learner])
            ax.plot(regret.rounds, regret.alpha_regret[learner], ":", color=colour)
        ax.set_yscale("symlog", linthresh=100)
        ax.set_title(title)
        ax.legend(frameon=False, fontsize="small", loc="upper right", bbox_to_anchor=(1, 0.94))
        tidy(ax, "round", "cumulative regret")
    caption = (
        "Cumulative regret under U1. Solid: against the upper bound. Dotted: the paper's, against alpha times that."
    )
    return _Figure("regret", caption, figure)


def _sweeps(reproduction: Reproduction) -> Iterator[_Figure]:
    for key, name, label in (("by_count", "sensors", "sensors N"), ("by_capacity", "capacity", "capacity Q")):
        figure = new_figure(10, 3.8)
        for ax, (utility, found) in zip(figure.subplots(1, 2), reproduction.by_utility.items()):
            compared = getattr(found, key)
            means = {x: means_of(each, each.last_third) for x, each in compared.items()}
            ax.plot(list(means), [bound[0].mean() for _, bound in means.values()], "--", color=INK, label="upper bound")
            for learner, colour in zip(next(iter(compared.values())).learners, COLOURS):
                shown = {
                    x: earned[compared[x].learners.index(learner)]
                    for x, (earned, _) in means.items()
                    if learner in compared[x].learners
                }
                band(
                    ax, list(shown), np.transpose(list(shown.values())), color=colour, marker=".", label=LABELS[learner]
                )
            _finish(ax, utility, label)
        yield _Figure(f"against_{name}", f"Utility in the last third of the rounds, against {label}.", figure)


def _finish(ax: Any, title: str, x_label: str) -> None:
    ax.set(title=title, ylim=(0, None))
    ax.legend(frameon=False, fontsize="small")
    ax.locator_params(axis="x", integer=True)
    tidy(ax, x_label, "utility")
