"""The exact best round on a tiny site, by brute force. It shares no code with the planner."""

import itertools
import math

import cvxpy as cp
import numpy as np
import shapely
from scipy.sparse.csgraph import shortest_path

import beamcharge as bc


def tiny_site(seed, num_stops=8, num_sensors=6):
    """Return a site whose deadline is too short to make every stop worth its drive. No battery fills or empties."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 25, (num_sensors, 2))
    angles = rng.uniform(0, 2 * np.pi, num_stops)
    stops = xy[np.arange(num_stops) % num_sensors] + rng.uniform(0.6, 1.5, (num_stops, 1)) * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )
    sensors = bc.read_sensors({"x": xy[:, 0], "y": xy[:, 1], "battery_pct": rng.uniform(2, 20, num_sensors)})
    site = bc.Site(
        charger={"dock": [0, 0]},
        round={"deadline_s": int(rng.integers(150, 500))},
        area={"stops": stops.tolist(), "min_distance_m": 0},
        sensors={"capacity_j": 4},
    )
    return sensors, site


def harvest_w(sensors, stops):
    """Return [stop, code_word, sensor] for the default radio."""
    wavelength_m, elements_m = 299.792458 / 915, 0.1 * (np.arange(8) - 3.5)
    words = (
        np.exp(-2j * np.pi / wavelength_m * np.outer(np.cos((np.arange(12) + 0.5) * np.pi / 12), elements_m)) / 8**0.5
    )
    turns = (
        np.linalg.norm(sensors.xy_m[:, None] - (stops[:, None, None] + np.outer(elements_m, [1, 0])), axis=3)
        / wavelength_m
    )
    waves = np.einsum("sin,wn->swi", np.exp(-2j * np.pi * turns) / (4 * np.pi * turns), words)
    return 0.5 * 10**0.2 * 10**0.6 / 8 * abs(waves) ** 2


def exact_optimum(sensors, site):
    """Try every set of stops with its shortest tour, and share out the time left, continuously, by CVXPY."""
    stops, deadline_s = np.array(site.area.stops), site.round.deadline_s
    level = sensors.battery_pct / 100 - 2e-5 * deadline_s / 4
    rise = harvest_w(sensors, stops).reshape(-1, len(sensors)) * deadline_s / 4
    share, allowed, left = cp.Variable(len(rise), nonneg=True), cp.Parameter(len(rise)), cp.Parameter()
    problem = cp.Problem(
        cp.Maximize(cp.sum(cp.sqrt(level + rise.T @ share))), [cp.sum(share) <= left, share <= allowed]
    )
    best = 0.0
    for size in range(1, len(stops) + 1):
        for chosen in itertools.combinations(range(len(stops)), size):
            tours = ([(0, 0), *(site.area.stops[k] for k in order), (0, 0)] for order in itertools.permutations(chosen))
            left.value = 1 - min(sum(map(math.dist, tour, tour[1:])) for tour in tours) / 0.5 / deadline_s
            if left.value > 0:
                allowed.value = np.repeat(np.isin(range(len(stops)), chosen), 12).astype(float)
                best = max(best, 100 / len(sensors) * (problem.solve(solver="CLARABEL") - np.sqrt(level).sum()))
    return best


def hard_site(seed):
    """Return four stops round a wall, with coarse slots, and stores so small that they overflow and run out."""
    rng = np.random.default_rng([seed, 11])
    xy = rng.uniform([0, 1], [3, 8], (4, 2)) + np.outer(np.arange(4) % 2, [6, 0])
    capacity_j = rng.uniform(0.01, 0.06, 4)
    columns = {
        "capacity_j": capacity_j,
        "battery_pct": rng.uniform(5, 70, 4),
        "drain_w": capacity_j / rng.uniform(150, 600, 4),
    }
    site = bc.Site(
        charger={"dock": [0, 0], "num_antennas": 1, "num_code_words": 1},
        round={"deadline_s": 200, "slot_s": 10},
        area={
            "stops": (xy + np.array([0.8, 0])).tolist(),
            "obstacles": [[[4.5, -2], [5, -2], [5, 6], [4.5, 6]]],
            "clearance_m": 0,
            "min_distance_m": 0,
        },
    )
    return bc.read_sensors({"x": xy[:, 0], "y": xy[:, 1], **columns}), site


def timed_optimum(sensors, site):
    """Return the most sensors alive, and then the most utility, over every order of visits and every count of slots."""
    wall = shapely.Polygon(site.area.obstacles[0])
    places = np.vstack([[0, 0], site.area.stops, site.area.obstacles[0]])
    lines = shapely.linestrings(np.stack(np.broadcast_arrays(places[:, None], places[None]), axis=2))
    legs_s = shortest_path(shapely.length(lines) * ~shapely.intersects(lines, wall.buffer(-1e-7))) / 0.5
    distance_m = np.linalg.norm(places[:, None] - sensors.xy_m, axis=2)
    power_w = 0.5 * 10**0.2 * 10**0.6 * (299.792458 / 915 / (4 * np.pi * distance_m)) ** 2
    capacity_j, drain_w, deadline_s = sensors.capacity_j, sensors.drain_w, site.round.deadline_s
    start_j = sensors.battery_pct / 100 * capacity_j

    def after(level_j, has_died, net_w, seconds):
        level_j = level_j + net_w * seconds
        return np.clip(level_j, 0, capacity_j), has_died | (level_j < 0)

    def best_from(here, now_s, level_j, has_died, unvisited):
        end_j, dead = after(level_j, has_died, -drain_w, deadline_s - now_s)
        best = (int((~dead).sum()), np.sqrt(end_j / capacity_j).mean())
        for stop in unvisited:
            arrive_s = now_s + legs_s[here, stop]
            there = after(level_j, has_died, -drain_w, legs_s[here, stop])
            for seconds in range(10, int(deadline_s - arrive_s - legs_s[stop, 0]) + 1, 10):
                charged = after(*there, power_w[stop] - drain_w, seconds)
                best = max(best, best_from(stop, arrive_s + seconds, *charged, unvisited - {stop}))
        return best

    alive, worth = best_from(0, 0.0, start_j, np.zeros(4, bool), {1, 2, 3, 4})
    return alive, 100 * (worth - np.sqrt(np.maximum(start_j - drain_w * deadline_s, 0) / capacity_j).mean())
