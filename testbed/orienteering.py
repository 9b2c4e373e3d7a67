"""Rounds in which one slot fills a sensor. Such a round is the orienteering problem: the most prize within a tour
length.

The plain ruin-and-recreate search here shares no code with the planner. A long run of it stands in for the optimum.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

import beamcharge as bc

SLOT_S = 1e-3


class Instance(NamedTuple):
    name: str
    xy: np.ndarray  # the first node is the dock
    prize: np.ndarray
    length: float


def instance(count, layout, prizes, seed=0):
    """Nodes lie evenly, in clusters or in rows. The tour may be about half as long as one through them all."""
    rng = np.random.default_rng([count, seed])
    side = 20 * math.sqrt(count)
    xy = rng.uniform(0, side, (count, 2))
    if layout == "clusters":
        centres = rng.uniform(0, side, (count // 18, 2))
        xy = centres[rng.integers(len(centres), size=count)] + rng.normal(0, side / 35, (count, 2))
    if layout == "rows":
        xy[:, 1] = np.round(xy[:, 1] / (side / 7)) * side / 7 + rng.normal(0, 1, count)
    from_dock = np.hypot(*(xy - xy[0]).T)
    prize = {
        "equal": np.ones(count),
        "random": rng.integers(1, 101, count).astype(float),
        "far": 1 + np.floor(99 * from_dock / from_dock.max()),
    }[prizes]
    prize[0] = 0
    whole_tour = ruin_and_recreate(distances(xy), np.ones(count), math.inf, 3000, 0)[1]
    return Instance(f"{count} {layout}, {prizes} prizes", xy, prize, whole_tour / 2)


def instances(seed=0):
    layouts = ("even", "clusters", "rows")
    prizes = ("equal", "random", "far")
    return [
        instance(count, layouts[(k + shift) % 3], prizes[k], seed)
        for shift, count in enumerate((100, 200, 300, 400))
        for k in (shift % 3, (shift + 1) % 3)
    ]


def distances(xy):
    return np.linalg.norm(xy[:, None] - xy, axis=2)


def as_round(problem):
    """Return sensors and a site: a stop under each sensor, and a radio that reaches no other."""
    xy = problem.xy[1:]
    sensors = bc.read_sensors({"x": xy[:, 0], "y": xy[:, 1], "weight": problem.prize[1:]})
    site = bc.Site(
        charger={"dock": problem.xy[0].tolist(), "speed_m_s": 1, "num_antennas": 1, "num_code_words": 1},
        round={"deadline_s": problem.length + SLOT_S * len(xy), "slot_s": SLOT_S},
        area={"stops": xy.tolist(), "min_distance_m": 0},
        channel={"path_loss_exponent": 8, "rician_k_db": math.inf},
        sensors={"capacity_j": 1e9, "battery_pct": 0, "drain_w": 0},
    )
    return sensors, site


def our_prize(problem, seed=0):
    plan = bc.plan_round(*as_round(problem), seed=seed)
    return sum(sensor.weight for sensor in plan.sensors if sensor.end_j > 0.999 * sensor.capacity_j)


@numba.njit(nogil=True)
def tour_length(distance, tour):
    return sum([distance[tour[k - 1], tour[k]] for k in range(1, len(tour))])


@numba.njit(nogil=True)
def two_opt(distance, tour):
    improved = True
    while improved:
        improved = False
        for i in range(1, len(tour) - 2):
            for j in range(i + 1, len(tour) - 1):
                joined = distance[tour[i - 1], tour[j]] + distance[tour[i], tour[j + 1]]
                if joined < distance[tour[i - 1], tour[i]] + distance[tour[j], tour[j + 1]] - 1e-9:
                    tour[i : j + 1] = tour[i : j + 1][::-1]
                    improved = True


@numba.njit(nogil=True)
def fill(distance, prize, limit, tour, noise):
    """Insert the node with the most prize for its detour, again and again, while any fits."""
    length = tour_length(distance, tour)
    detour = np.full(len(prize), np.inf)
    after = np.zeros(len(prize), np.int64)
    is_free = np.ones(len(prize), np.bool_)
    for node in tour:
        is_free[node] = False
    stale = is_free.copy()
    while True:
        best = -1
        best_ratio = 0.0
        for node in np.flatnonzero(is_free):
            if stale[node]:
                detour[node] = np.inf
                stale[node] = False
                for k in range(1, len(tour)):
                    extra = distance[node, tour[k - 1]] + distance[node, tour[k]] - distance[tour[k - 1], tour[k]]
                    if extra < detour[node]:
                        detour[node] = extra
                        after[node] = tour[k - 1]
            ratio = prize[node] * noise[node] / (detour[node] + 1e-6)
            if length + detour[node] <= limit and ratio > best_ratio:
                best = node
                best_ratio = ratio
        if best < 0:
            return length
        at = tour.index(after[best]) + 1
        tour.insert(at, best)
        length += detour[best]
        is_free[best] = False
        for node in np.flatnonzero(is_free):
            stale[node] = after[node] == after[best]
            for k in (at, at + 1):
                extra = distance[node, tour[k - 1]] + distance[node, tour[k]] - distance[tour[k - 1], tour[k]]
                if extra < detour[node] and not stale[node]:
                    detour[node] = extra
                    after[node] = tour[k - 1]


@numba.njit(nogil=True)
def ruin_and_recreate(distance, prize, limit, num_iterations, seed):
    """Return the best prize found, and its tour's length."""
    np.random.seed(seed)  # noqa: NPY002  (Numba's own generator)
    current = [0, 0]
    current_score = 0.0
    best = (0.0, 0.0)
    for iteration in range(num_iterations):
        centre = current[np.random.randint(len(current))]  # noqa: NPY002
        count = np.random.randint(1, max(len(current) // 4, 4))  # noqa: NPY002
        if np.random.random() < 0.5:  # noqa: NPY002
            reach = np.sort(np.array([distance[centre, node] for node in current]))[min(count, len(current) - 1)]
            tour = [node for node in current if node == 0 or distance[centre, node] > reach]
        else:
            at = current.index(centre)
            tour = [node for k, node in enumerate(current) if node == 0 or not at <= k < at + count]
        stranger = np.random.randint(len(prize))  # noqa: NPY002
        if stranger not in tour and np.random.random() < 0.3:  # noqa: NPY002
            extras = [
                distance[stranger, a] + distance[stranger, b] - distance[a, b]
                for a, b in zip(tour, tour[1:])  # noqa: RUF007
            ]
            if tour_length(distance, tour) + min(extras) <= limit:
                tour.insert(extras.index(min(extras)) + 1, stranger)
        if iteration % 4 == 0:
            two_opt(distance, tour)
        length = fill(distance, prize, limit, tour, np.exp(np.random.normal(0, 0.3, len(prize))))  # noqa: NPY002
        total = sum([prize[node] for node in tour[1:]])
        score = total * (1 - 0.3 * length / (limit if limit < np.inf else 1e6))
        heat = 2 * prize.mean() * 0.01 ** (iteration / num_iterations) * (limit < np.inf)
        if score > current_score + heat * np.log(np.random.random()):  # noqa: NPY002
            current = tour
            current_score = score
        if (total, -length) > best:
            best = (total, -length)
    return best[0], -best[1]
