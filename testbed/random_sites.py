"""Small sites of every kind, as plain tables that any release can read."""

import numpy as np


def random_site(seed):
    """Return a sensors' table and a site's tables."""
    rng = np.random.default_rng([seed, 25])

    def one_of(*values):
        return values[rng.integers(len(values))]

    count = one_of(1, 2, 4, 7, 11, 16, 24, 36)
    width_m, depth_m = rng.uniform(5, 22, 2)
    sensors = {
        "x": rng.uniform(0, width_m, count),
        "y": rng.uniform(0, depth_m, count),
        "z": np.where(rng.random(count) < 0.5, 0.5, rng.uniform(0, 2.3, count)),
        "capacity_j": rng.choice([0.1, 2, 2, 10], count),
        "battery_pct": np.clip(rng.uniform(-10, 110, count), 0, 100),
        "drain_w": rng.choice([0, 5e-6, 2e-5, 2e-5, 1e-4], count),
        "weight": rng.choice([1, 1, 1, 5], count),
    }
    deadline_s = one_of(300, 900, 3600, 86_400)
    outline = [[-1, -1], [width_m + 1, -1], [width_m + 1, depth_m + 1], [-1, depth_m + 1]]
    boxes = rng.uniform(2, [width_m, depth_m], (one_of(0, 0, 1, 3), 1, 2)) + np.array([[0, 0], [1, 0], [1, 2], [0, 2]])
    zone = {"outline": (boxes[:1].reshape(-1, 2) + 1.5).tolist(), "limit_w_m2": one_of(0.01, 0.5)}
    site = {
        "charger": {
            "count": one_of(1, 1, 1, 2, 3, 4),
            "coherent": one_of(False, False, True),
            "speed_m_s": one_of(0.1, 0.5, 1.5),
            "dock": [0, 0],
            "battery_wh": one_of(None, None, 2, 50),
        },
        "round": {
            "deadline_s": deadline_s,
            "slot_s": 60 if deadline_s > 3600 else 1,
            "period_s": one_of(None, deadline_s),
        },
        "area": {"outline": outline, "obstacles": boxes.tolist(), "zones": [zone] * int(len(boxes) and one_of(0, 1))},
        "channel": {"rician_k_db": one_of(3, 10), "wall_loss_db": one_of(0, 5)},
        "sensors": {"reserve_pct": one_of(0, 0, 30)},
        "robot": one_of(None, {}, {"drive": "omni", "heading_error_rad": 0.2}),
    }
    return sensors, site
