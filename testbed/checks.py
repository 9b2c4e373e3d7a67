"""Checks of a plan that share no code with the planner."""

import math
from itertools import pairwise

import numpy as np

from testbed import referee


def refereed_utility(plan, num_plays=1):
    """With more than one play, the robot lands off its mark."""
    assert referee.violations(plan) == []
    channel = referee.off_the_mark(np.random.default_rng(0)) if num_plays > 1 else referee.free_space
    plays = (list(referee.transmissions(plan, channel)) for _ in range(num_plays))
    return np.mean([referee.utility(plan, referee.final_energy(plan, sent)) for sent in plays])


def driven_points(charger):
    stops = [point for stop in charger["stops"] for point in [*stop["via"], [stop["x_m"], stop["y_m"]]]]
    return [charger["dock"], *stops, *charger["return_via"], charger["dock"]]


def assert_drivable(plan):
    for charger in plan["chargers"]:
        here, now_s = charger["dock"], 0
        for stop in charger["stops"]:
            there = [stop["x_m"], stop["y_m"]]
            now_s += sum(math.dist(*leg) for leg in pairwise([here, *stop["via"], there])) / charger["speed_m_s"]
            assert now_s <= stop["arrive_s"] + 1e-6
            for beam in stop["beams"]:
                assert beam["start_s"] >= now_s - 1e-6
                assert beam["duration_s"] > 0
                now_s = beam["start_s"] + beam["duration_s"]
            here = there
        now_s += (
            sum(math.dist(*leg) for leg in pairwise([here, *charger["return_via"], charger["dock"]]))
            / charger["speed_m_s"]
        )
        assert now_s <= charger["return_s"] + 1e-6
        assert charger["return_s"] <= plan["deadline_s"]
        assert len({(stop["x_m"], stop["y_m"]) for stop in charger["stops"]}) == len(charger["stops"])


def wave_at(charger, stop, word, points):
    """The free-space wave in square-root watts at isotropic antennas [point, xyz]."""
    wavelength_m = 299.792458 / charger["frequency_mhz"]
    angle = stop.get("heading_rad", 0) + charger.get("robot", {}).get("array_yaw_rad", 0)
    axis = np.array([math.cos(angle), math.sin(angle), 0])
    elements = np.array([stop["x_m"], stop["y_m"], charger["height_m"]]) + np.outer(charger["elements_m"], axis)
    distance_m = np.linalg.norm(points[:, None] - elements, axis=2)
    channel = wavelength_m / (4 * np.pi * distance_m) * np.exp(-2j * np.pi * distance_m / wavelength_m)
    return math.sqrt(charger["tx_power_w"]) * channel @ (np.array(charger["codebook"][word]) @ [1, 1j])


def stepped_batteries(plan, step_s=0.05):
    """Each battery [step, sensor], by small time steps, with the default gain and efficiency."""
    column = lambda key: np.array([sensor[key] for sensor in plan["sensors"]])  # noqa: E731
    points = np.column_stack([column("x_m"), column("y_m"), column("z_m")])
    times = np.arange(step_s / 2, plan["deadline_s"], step_s)
    total = np.zeros((len(times), len(points)), complex)
    for charger in plan["chargers"]:
        for stop in charger["stops"]:
            for beam in stop["beams"]:
                wave = wave_at(charger, stop, beam["code_word"], points)
                playing = (times > beam["start_s"]) & (times < beam["start_s"] + beam["duration_s"])
                total[playing] += wave if plan["coherent"] else abs(wave) ** 2
    net_w = 0.5 * 10**0.2 * (abs(total) ** 2 if plan["coherent"] else total.real) - column("drain_w")
    energy, capacity = [column("start_j")], column("capacity_j")
    for row in net_w:
        energy.append(np.minimum(np.maximum(energy[-1] + row * step_s, 0), capacity))
    return np.array(energy)
