"""What keeping a site alive takes at the least: linear programmes over the time given to each beam, with no driving."""

from typing import NamedTuple

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.bounds.relaxation import score_policies
from beamcharge.errors import InputError
from beamcharge.radio.links import Links

_TOLERANCE = 1e-6
_MOST_ITERATIONS = 200
_FAINTEST = 1e-9  # of a sensor's need in a second; the solver drops smaller entries


class Upkeep(NamedTuple):
    """The least beam time that replaces some energy. Sensors that no beam gives anything are left out.

    Attributes:
        time_s: a value that no schedule beats.
        cost_s: each [sensor]'s part of it, by the programme's prices.
    """

    time_s: float
    cost_s: Floats


def least_upkeep(harvest_w: Floats, links: Links, need_j: Floats) -> Upkeep:
    """Minimise sum(t) subject to harvest t >= need and t >= 0, on a table [code_word, link].

    There are too many beams to list, so they are generated: each pass adds, for every sensor, the beam that earns most
    at the present prices. Prices scaled until no beam earns over one a second are feasible for the dual, which makes
    the result a true limit wherever the passes stop.
    """
    from scipy.optimize import linprog
    from scipy.sparse import csc_array, hstack

    best_w = np.zeros(len(need_j))
    np.maximum.at(best_w, links.sensor, harvest_w.max(axis=0))
    is_reached = best_w > _FAINTEST * need_j
    rows = np.flatnonzero(is_reached & (need_j > 0))
    prices = np.zeros(len(need_j))
    if not len(rows):
        return Upkeep(0.0, prices)
    strongest = np.flatnonzero(harvest_w.max(axis=0) == best_w[links.sensor])
    strongest = strongest[np.unique(links.sensor[strongest], return_index=True)[1]]
    stops = links.stops()[strongest]
    words = harvest_w[:, strongest].argmax(axis=0)
    columns = []
    for _ in range(_MOST_ITERATIONS):
        link, beam = links.of_stops(stops)
        sensor = links.sensor[link]
        # Each row is in seconds of that sensor's best beam, which keeps the programme well scaled.
        entries = harvest_w[words[beam], link] / np.maximum(best_w[sensor], 1e-300)
        columns.append(csc_array((entries, (sensor, beam)), shape=(len(need_j), len(stops)))[rows])
        table = hstack(columns)
        solved = linprog(np.ones(table.shape[1]), A_ub=-table, b_ub=-(need_j / np.maximum(best_w, 1e-300))[rows])
        if not solved.success:
            raise InputError(f"the load could not be computed: {solved.message}")
        prices[rows] = np.maximum(-solved.ineqlin.marginals, 0) / best_w[rows]
        scores, leads = score_policies(harvest_w, links, prices)
        if scores.max() <= 1 + _TOLERANCE:
            break
        by_score = np.argsort(-scores.max(axis=0))
        stops = by_score[np.unique(leads[by_score], return_index=True)[1]]
        stops = stops[scores.max(axis=0)[stops] > 1 + _TOLERANCE]
        words = scores[:, stops].argmax(axis=0)
    cost_s = prices * need_j / max(scores.max(), 1.0)
    return Upkeep(float(cost_s.sum()), cost_s)
