"""Every data figure of the paper, and the page of claims."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from beamcharge.arrays import Complexes, Floats
from beamcharge.files.atomic import write_files
from beamcharge.learning.theory import APPROXIMATION_RATIO
from beamcharge.radio.array import Transmitter, array_gain, element_positions, steering_words
from beamcharge.radio.channel import Links, Propagation
from beamcharge.radio.fading import Fading
from beamcharge.radio.units import dbm_to_w, to_db, wavelength_m
from beamcharge.report.charts import band, plot_comparison
from beamcharge.report.style import COLOURS, INK, new_figure, png, render, tidy
from beamcharge.simulation.claims import claims_of, converged
from beamcharge.simulation.paper_suite import LABELS, ORACLES, Findings, Size

_WAVELENGTH_M, _ELEMENTS_M = wavelength_m(800), element_positions(8, 0.1)


def write_reproduction(findings: dict[str, Findings], size: Size, folder: Path) -> list[dict[str, Any]]:
    """Write claims.json, the figures and report.html, and return the claims."""
    claims, figures = claims_of(findings, size), {}
    for name, caption, figure in (*_radio_figures(), *_evaluation_figures(findings, size)):
        if size.name != "full":
            figure.suptitle("Quick run, at reduced size: not a reproduction", fontsize="small", color=COLOURS[1])
        figures[name] = caption, png(figure, dpi=100)
    write_files({
        folder / "claims.json": json.dumps(claims, indent=1, allow_nan=False) + "\n",
        folder / "report.html": render("reproduction.html", claims=claims, figures=figures.values(), size=size),
        **{folder / f"{name}.png": picture for name, (_, picture) in figures.items()},
    })  # fmt: skip
    return claims


def _wave(angle_rad: float, points: Floats) -> Complexes:
    """Return the wave at points [point, xy] from an array at the origin that is steered to an angle."""
    words = steering_words(_ELEMENTS_M, _WAVELENGTH_M, np.array([angle_rad]))
    radio = Propagation(
        Transmitter(_WAVELENGTH_M, _ELEMENTS_M, words, dbm_to_w(36) / 8, 0.0), plane_waves=True, flat_within_m=0.5
    )
    where = np.zeros((1, 2)), np.column_stack([points, np.zeros(len(points))]), Links.all_pairs(1, len(points))
    return np.sqrt(radio.power_w(*where)[0]) * radio.phase(*where)[0]


def _radio_figures() -> Iterator[tuple[str, str, Any]]:
    angles = np.linspace(-np.pi, np.pi, 721)
    gain = (
        array_gain(
            _ELEMENTS_M, _WAVELENGTH_M, steering_words(_ELEMENTS_M, _WAVELENGTH_M, np.array([np.pi / 4])), angles
        )[0]
        / 8
    )
    figure = new_figure(9, 3.6)
    figure.add_subplot(121, projection="polar").plot(angles, gain, color=COLOURS[0])
    ax = figure.add_subplot(122, ylim=(-40, 1))
    ax.plot(np.degrees(angles), to_db(gain), color=COLOURS[0])
    tidy(ax, "azimuth (degrees)", "normalised power (dB)")
    yield "beam_pattern", "A word steered to 45 degrees: 8 elements, 0.1 m apart, at 800 MHz.", figure

    figure, rng = new_figure(9, 3.4), np.random.default_rng(0)
    for ax, distance_m, label in zip(
        figure.subplots(1, 2), (np.full(200, 1.5), np.linspace(0.5, 5, 200)), ("slot, at 1.5 m", "distance (m)")
    ):
        mean_mw, x = (
            1e3 * np.abs(_wave(np.pi / 2, np.outer(distance_m, [0, 1]))) ** 2,
            distance_m if np.ptp(distance_m) else np.arange(200),
        )
        ax.plot(
            x, mean_mw * np.abs(Fading(10).draw(rng, (200,))) ** 2, color=COLOURS[0], linewidth=0.8, label="each slot"
        )
        ax.plot(x, mean_mw, "--", color=INK, label="mean")
        ax.legend(frameon=False)
        tidy(ax, label, "received power (mW)")
    yield "received_power", "Power in the beam, over slots and over distance, with Rician fading (K = 10 dB).", figure

    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 3, 200)] * 2))
    left, top = _wave(np.pi / 2, np.column_stack([y - 1.5, x])), _wave(np.pi / 2, np.column_stack([x - 1.5, 3 - y]))
    figure = new_figure(10, 3.4)
    for ax, wave, title in zip(
        figure.subplots(1, 3), (left, top, left + top), ("from the left", "from above", "both, phase-locked")
    ):
        image = ax.imshow(
            to_db(1e3 * np.abs(wave) ** 2).reshape(200, 200), origin="lower", extent=(0, 3, 0, 3), vmin=-20, vmax=10
        )
        ax.set(title=title, xlabel="x (m)", ylabel="y (m)")
    figure.colorbar(image, ax=figure.axes, shrink=0.8, label="received power (dBm)")
    yield "two_chargers", "Two chargers' waves add, and their powers do not.", figure


def _evaluation_figures(findings: dict[str, Findings], size: Size) -> Iterator[tuple[str, str, Any]]:
    figure = new_figure(10, 3.8)
    for ax, (name, found) in zip(figure.subplots(1, 2), findings.items()):
        lines = [*found.oracles[:4], APPROXIMATION_RATIO * found.oracles[0]]
        for values, label, colour, dashes in zip(
            lines, (*ORACLES[:4], "AUB"), (INK, *COLOURS), ("--", "-", "-", "-", ":")
        ):
            band(ax, size.oracle_capacities, values.T, label=label, color=colour, linestyle=dashes, marker=".")
        _finish(ax, name, "capacity Q")
    yield "oracles", "The oracles against capacity, with 30 sensors.", figure

    for kind in ("stationary", "drifting"):
        figure = new_figure(11, 6.4)
        for axes, (name, found) in zip(figure.subplots(2, 2), findings.items()):
            for ax, measure in zip(axes, ("utility", "gap")):
                plot_comparison(getattr(found, kind), ax, measure=measure, labels=LABELS).set_title(name)
            axes[0].get_legend().remove()
            axes[1].set_yscale("symlog", linthresh=1, linscale=0.5)
            axes[1].set_ylim(0, 100)
        yield kind, f"Utility and regret on a {kind} channel; the dashed line is the bound.", figure

    for key, name, label in (("by_count", "sensors", "sensors N"), ("by_capacity", "capacity", "capacity Q")):
        figure = new_figure(10, 3.8)
        for ax, (utility, found) in zip(figure.subplots(1, 2), findings.items()):
            compared, late = getattr(found, key), converged(size)
            bounds = [np.nanmean(each.upper_bound[0, :, late], axis=1) for each in compared.values()]
            ax.plot(list(compared), np.mean(bounds, axis=1), "--", color=INK, label="upper bound")
            for learner, colour in zip(next(iter(compared.values())).learners, COLOURS):
                shown = {
                    x: each.share(learner, late) * bound
                    for (x, each), bound in zip(compared.items(), bounds)
                    if learner in each.learners
                }
                band(
                    ax, list(shown), np.transpose(list(shown.values())), color=colour, marker=".", label=LABELS[learner]
                )
            _finish(ax, utility, label)
        yield f"against_{name}", f"Utility in the last third of the rounds, against {label}.", figure


def _finish(ax: Any, title: str, x_label: str) -> None:
    ax.set(title=title, ylim=(0, None))
    ax.legend(frameon=False, fontsize="small")
    ax.locator_params(axis="x", integer=True)
    tidy(ax, x_label, "utility")
