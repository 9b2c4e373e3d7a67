"""The plain method for a real robot: 40 poses round each sensor, greedy on their mean power, one pose a sensor, a 2-opt
tour.

It drives straight lines, even over sensors, which the planner may not.
"""

import itertools
import math

import numpy as np

import beamcharge as bc
from beamcharge.learning import Scene

ELEMENTS_M = 0.1 * (np.arange(8) - 3.5)


def poses_round(sensors_xy, least_m, is_on_floor=lambda xy: True):
    """Return lawful poses [pose, (x, y, heading)] and whose each is: eight bearings, at five angles to the array."""
    poses, owners = [], []
    for owner, centre in enumerate(sensors_xy):
        for off_axis in np.radians([0, 25, 45, 65, 90]):
            across = ELEMENTS_M * math.sin(off_axis)
            beside = abs(across) < least_m
            distance_m = (
                ELEMENTS_M[beside] * math.cos(off_axis) + np.sqrt(least_m**2 - across[beside] ** 2)
            ).max() + 1e-3
            for bearing in np.arange(8) * math.tau / 8 + off_axis:
                xy = centre - distance_m * np.array([math.cos(bearing), math.sin(bearing)])
                heading = bearing - off_axis
                elements = xy + np.outer(ELEMENTS_M, [math.cos(heading), math.sin(heading)])
                if np.linalg.norm(elements[:, None] - sensors_xy, axis=2).min() >= least_m and is_on_floor(xy):
                    poses.append([*xy, heading])
                    owners.append(owner)
    return np.array(poses), np.array(owners)


def leg_s(start, end):
    """The default robot: turn, drive, turn."""
    length_m = math.dist(start[:2], end[:2])
    bearing = math.atan2(end[1] - start[1], end[0] - start[0])
    straight_s = 2 * math.sqrt(length_m / 0.5) if length_m < 0.5 else length_m / 0.5 + 1
    return (
        abs(math.remainder(bearing - start[2], math.tau)) + straight_s + abs(math.remainder(end[2] - bearing, math.tau))
    )


def two_opt(points):
    """Return an order of points[1:], for a short tour from points[0] and back."""
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    tour = [0]
    while len(tour) < len(points):
        tour.append(min(set(range(len(points))) - set(tour), key=lambda k: distance[tour[-1], k]))
    tour = np.array([*tour, 0])
    while True:
        own = distance[tour[:-1], tour[1:]]
        saved = np.triu(
            own[:, None] + own - distance[np.ix_(tour[:-1], tour[:-1])] - distance[np.ix_(tour[1:], tour[1:])], 2
        )
        i, j = np.unravel_index(saved.argmax(), saved.shape)
        if saved[i, j] < 1e-9:
            return tour[1:-1] - 1
        tour[i + 1 : j + 1] = tour[i + 1 : j + 1][::-1]


def plain_visits(poses, owners, harvest_w, uncharged_j, capacity_j, dock, deadline_s):
    """Return visits as (pose, [(code word, start, duration)]). `harvest_w` is [pose, code_word, sensor]."""
    num_words, num_sensors = harvest_w.shape[1:]

    def slots_of(chosen, num_slots):
        picks = bc.greedy(harvest_w[chosen].reshape(-1, num_sensors), uncharged_j, capacity_j, num_slots).policies
        return np.bincount(picks, minlength=len(chosen) * num_words).reshape(-1, num_words)

    used = slots_of(np.arange(len(poses)), int(deadline_s)).sum(axis=1)
    chosen = np.array([np.argmax(used * (owners == owner)) for owner in np.unique(owners[used > 0])])
    while True:
        chosen = chosen[two_opt(np.vstack([dock, poses[chosen, :2]]))]
        path = [(*dock, 0), *poses[chosen], (*dock, 0)]
        legs_s = [leg_s(start, end) for start, end in itertools.pairwise(path)]
        slots = slots_of(chosen, max(int(deadline_s - sum(legs_s) - len(chosen)), 0))
        if slots.any(axis=1).all():
            break
        chosen = chosen[slots.any(axis=1)] if slots.any() else chosen[:-1]
    visits, clock_s = [], 0.0
    for pose, leg, by_word in zip(poses[chosen], legs_s, slots):
        clock_s += leg + 1
        visits.append((pose, []))
        for word in np.flatnonzero(by_word):
            visits[-1][1].append((word, clock_s, by_word[word]))
            clock_s += by_word[word]
    return visits


def plain_utility(sensors, site):
    """The plain method's mean utility over 400 plays, in which it lands off its marks."""
    scene = Scene(sensors, site)
    poses, owners = poses_round(sensors.xy_m, site.area.min_distance_m)
    words = np.tile(np.arange(12), len(poses))
    harvest_w = 0.5 * scene.predict_w(np.repeat(poses, 12, axis=0), words, errors=scene.errors).reshape(
        len(poses), 12, -1
    )
    uncharged_j = np.full(len(sensors), 0.3 - 2e-5 * site.round.deadline_s)
    end_j, rng = np.tile(uncharged_j, (400, 1)), np.random.default_rng(0)
    for pose, beams in plain_visits(poses, owners, harvest_w, uncharged_j, 2, (0, 0), site.round.deadline_s):
        landed = pose + rng.normal(0, 0.05, (400, 3))
        for word, _, duration_s in beams:
            end_j += duration_s * 0.5 * scene.predict_w(landed, np.full(400, word))
    return 100 * np.mean(np.sqrt(np.minimum(end_j / 2, 1)) - np.sqrt(uncharged_j / 2))
