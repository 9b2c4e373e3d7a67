"""Draw the glossary's picture: one array at one pose, playing a steered word and a focused one.

The power is worked out here from a plan's own weights, by the formula of docs/formats.md.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Arc, Circle

import beamcharge as bc

SENSOR_M = np.array([0.0, 0.0])
INK = {"color": "black", "fontsize": 10, "bbox": {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5}}
POINTER = {"arrowstyle": "-", "linewidth": 0.8}


def best_visit(beams):
    """Return the charger and the stop of a plan for one sensor."""
    site = bc.Site(charger={"dock": [-2, -1], "beams": beams}, robot={}, round={"deadline_s": 120})
    charger = bc.plan_round(bc.read_sensors([SENSOR_M]), site).chargers[0]
    return charger, max(charger.stops, key=lambda stop: stop.beams[0].duration_s)


def received_dbm(charger, stop, elements, points):
    wavelength_m = 299.792458 / charger.frequency_mhz
    word = np.array(charger.codebook[stop.beams[0].code_word]) @ [1, 1j]
    distance_m = np.maximum(np.linalg.norm(points[..., None, :] - elements, axis=-1), 0.03)
    channel = wavelength_m / (4 * np.pi * distance_m) * np.exp(-2j * np.pi * distance_m / wavelength_m)
    return 10 * np.log10(1000 * charger.tx_power_w * np.abs(channel @ word) ** 2)


def draw(ax, beams):
    charger, stop = best_visit(beams)
    centre = np.array([stop.x_m, stop.y_m])
    ahead = np.array([np.cos(stop.heading_rad), np.sin(stop.heading_rad)])
    elements = centre + np.outer(charger.elements_m, ahead)
    x, y = np.meshgrid(*[np.linspace(-1.7, 1.7, 300)] * 2)
    power_dbm = received_dbm(charger, stop, elements, np.stack([x, y], axis=-1))
    shown = ax.pcolormesh(x, y, power_dbm, vmin=-10, vmax=15, cmap="YlOrRd", shading="auto")

    ax.add_patch(Circle(centre, 0.4, fill=False, linestyle=":"))
    ax.plot(*elements.T, "ko", markersize=4)
    ax.plot(*SENSOR_M, "s", color="tab:blue", markeredgecolor="white", markersize=9)
    ax.annotate("", centre + 0.9 * ahead, centre, arrowprops={"arrowstyle": "-|>", "color": "black"})
    ax.plot(*np.transpose([centre, centre + np.array([0.8, 0])]), "k--", linewidth=0.8)
    ends_deg = sorted([0, np.degrees(stop.heading_rad)])
    ax.add_patch(Arc(centre, 1.2, 1.2, theta1=ends_deg[0], theta2=ends_deg[1]))
    at_sensor_dbm = received_dbm(charger, stop, elements, SENSOR_M)
    ax.set(aspect="equal", xlabel="x (m)", title=f"A {beams} word: {at_sensor_dbm:.1f} dBm at the sensor")
    ax.annotate("heading", centre + 0.9 * ahead + [0, 0.17 * np.sign(ahead[1])], ha="center", va="center", **INK)
    ax.annotate("array of 8 elements", elements[elements[:, 1].argmin()], (-1.6, -1.55), arrowprops=POINTER, **INK)
    sensor_label = "the focus, on the sensor" if beams == "focused" else "sensor"
    ax.annotate(sensor_label, SENSOR_M, (0.1, 1.4), arrowprops=POINTER, **INK)
    return shown


figure, axes = plt.subplots(1, 2, figsize=(10, 4.8), sharey=True, layout="constrained")
for ax, beams in zip(axes, ("steered", "focused")):
    shown = draw(ax, beams)
axes[0].set_ylabel("y (m)")
figure.colorbar(shown, ax=axes, label="power at an isotropic antenna (dBm)", extend="both")
figure.savefig("geometry.png", dpi=100, bbox_inches="tight")
