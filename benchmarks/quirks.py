"""Whether a campaign's beliefs and promises hold up under gauges with the quirks of real ones."""

import numpy as np

from benchmarks.seeds import over_seeds, unseen
from testbed.quirks import QuirkySite, rounds_in


def _rows_of(seed):
    # From a site with time to spare to one that cannot keep all, so that chances of every size are stated.
    return list(rounds_in(QuirkySite(seed, load=(0.5, 1, 1.5, 2)[seed % 4]), num_rounds=30))


def quirks():
    seeds = unseen(24)
    rows = [row for own in over_seeds(seeds, _rows_of) for row in own if row["round"] > 1]
    column = {key: np.array([row[key] for row in rows]) for key in rows[0] if key != "warnings"}
    is_warned = np.array([bool(row["warnings"]) for row in rows])
    chance, was_down = column["gap_chance"], column["down_s"] > 0
    for low, high in [(0, 0.01), (0.01, 0.05), (0.05, 0.2), (0.2, 0.5), (0.5, 0.95), (0.95, 1.01)]:
        chosen = (low <= chance) & (chance < high)
        yield (
            f"Stated {100 * low:.0f} to {100 * min(high, 1):.0f} %",
            f"{chosen.sum():,} times, {100 * chance[chosen].mean():.2f} % on average; "
            f"happened in {100 * was_down[chosen].mean():.2f} %",
        )
    for name, key, limit in [("Level", "level_error", 0.08), ("Drain", "drain_error", 0.2)]:
        error = np.abs(column[key])
        is_off = ~(error <= limit)
        yield (
            f"{name} error",
            f"median {100 * np.nanmedian(error):.1f} %; over {100 * limit:.0f} % in {100 * is_off.mean():.1f} % "
            f"of cases, and with no warning in {100 * np.mean(is_off & ~is_warned):.2f} %",
        )
    yield "Sensors that a warning names", f"{100 * is_warned.mean():.0f} %"
