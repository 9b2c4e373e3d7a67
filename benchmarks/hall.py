"""How well the channel of the hall is learned from voltages alone."""

import numpy as np

from benchmarks.seeds import over_seeds, unseen
from testbed.hall import campaign_in


def hall(beams="steered"):
    utilities, drain_errors = map(np.array, zip(*over_seeds(unseen(10), campaign_in, beams=beams)))
    for name, rounds in {"11-20": slice(10, None), "1-20": slice(None)}.items():
        ours, plain, told = utilities[..., rounds].sum(axis=2).T
        yield (
            f"The channel from voltages, with each round's levels told, rounds {name}",
            f"{100 * np.mean(ours / plain):.1f} ± {100 * np.std(ours / plain, ddof=1):.1f} % of the plain method, and "
            f"{100 * np.mean(ours / told):.1f} % of our planner, both told the truth",
        )
    shown = f"median {100 * np.median(drain_errors):.1f} %; {100 * np.mean(drain_errors < 0.1):.0f} % within 10 %"
    yield "Error of the drains after three rounds", f"{shown}; worst {100 * drain_errors.max():.0f} %"


def focused_hall():
    yield from hall("focused")
