"""`history` and `explain` against the simulator's truth."""

from collections import Counter

import numpy as np

from benchmarks.seeds import over_seeds, unseen
from testbed.planted import planted


def planted_causes():
    seeds = unseen(48)
    trials = over_seeds(seeds, planted, every_s=60, restarts=2)
    errors = np.abs([100 * (each["uptime"] - each["true_uptime"]) for each in trials])
    of_sites = np.abs([100 * (each["uptime"] - each["true_uptime"]).mean() for each in trials])
    yield (
        "A site's uptime is off by",
        f"{np.median(of_sites):.2f} points in the median, and {of_sites.max():.2f} at worst",
    )
    yield "A sensor's", f"under 0.5 for {(errors < 0.5).sum()} of {errors.size}, and {errors.max():.2f} at worst"
    ratios = [sum(one["harvest_j"] for one in each["history"]["sensors"]) / each["stored_j"].sum() for each in trials]
    yield (
        "Energy received, over the truth",
        f"{np.median(ratios):.2f} in the median, from {min(ratios):.2f} to {max(ratios):.2f}",
    )
    named = Counter((each["cause"], each["explained"]["cause"]) for each in trials if each["was_down"])
    right = sum(count for (cause, said), count in named.items() if cause == said)
    yield f"The planted cause is named in {right} of {named.total()}", str(dict(named))
