"""Placing as linear and integer programmes, solved by HiGHS.

With x[k] = 1 for a candidate that is chosen, and t[k, w] the share of its time on word w:

    minimise sum of x,  subject to  sum of t share >= 1 for each sensor,  sum over w of t <= x,  sum of x exposure <= 1.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from beamcharge.arrays import Floats
from beamcharge.parallel import checkpoint
from beamcharge.placing.candidates import Candidates
from beamcharge.placing.params import PLACING

_ROUNDING = 1e-6
_MOST_MARGIN = 1e3


def is_small(candidates: Candidates) -> bool:
    """Return whether HiGHS can be given the whole problem."""
    return candidates.shares.size <= PLACING.most_exact_entries


def relaxed_least(candidates: Candidates) -> int:
    """Return a count that no cover is under.

    No charger does more for a sensor than to meet its whole need, with its best word for it. Nor does an array do
    more than its words do in turn. Each of those gives a bound.
    """
    kept = candidates.num_kept
    left = np.maximum(1 - candidates.shares[:kept].max(axis=1, initial=0).sum(axis=0), 0)
    needy = np.flatnonzero(left > _ROUNDING)
    if not len(needy) or len(candidates.poses) == kept:
        return kept
    shares = candidates.shares[kept:, :, needy] / left[needy]
    least = _least_by_prices(np.minimum(shares.max(axis=1), 1))
    if shares.shape[1] > 1:
        least = max(least, _least_by_prices(shares.reshape(-1, len(needy))))
    return kept + least


def _least_by_prices(table: Floats) -> int:
    """Return a count of a table's rows [choice, sensor] under which their shares cannot meet every need.

    Put any prices on the needs. No choice earns more than the best, so at least (sum of prices) / (that much) are
    needed. The prices come from the programme without whole numbers, on a part of the table that grows with each pass.
    """
    rows = np.argsort(table.sum(axis=0), kind="stable")[: 2 * PLACING.columns_a_pass]
    columns = np.unique(table[:, rows].argmax(axis=0))
    least = 0.0
    for _ in range(PLACING.most_bound_passes):
        checkpoint()
        part = table[np.ix_(columns, rows)].astype(float)
        solved = linprog(np.ones(len(columns)), A_ub=-part.T, b_ub=-np.ones(len(rows)), method="highs-ipm")
        if not solved.success:
            break
        prices = np.maximum(-solved.ineqlin.marginals, 0)
        earned = table[:, rows] @ prices.astype(np.float32)
        least = max(least, prices.sum() / float(earned.max()) * (1 - 10 * _ROUNDING))
        met = solved.x @ table[columns]
        new_rows = np.argsort(met, kind="stable")[: min(np.count_nonzero(met < 1 - 1e-4), PLACING.columns_a_pass)]
        if not len(new_rows) and math.ceil(least) >= math.ceil(solved.fun - 1e-4):
            break
        # The best candidate near each priced sensor, since the best of all are neighbours of one another.
        leads = (table[:, rows] * prices.astype(np.float32)).argmax(axis=1)
        by_earning = np.argsort(-earned, kind="stable")[: np.count_nonzero(earned > 1)]
        new_columns = by_earning[np.unique(leads[by_earning], return_index=True)[1]]
        rows = np.union1d(rows[(prices > 0) | (met[rows] < 1.15)], new_rows)
        stays = (solved.x > 0) | (earned[columns] > 0.9)
        columns = np.unique(np.concatenate([columns[stays], new_columns, table[:, rows].argmax(axis=0)]))
    return math.ceil(least)


def exact_cover(candidates: Candidates) -> tuple[list[int] | None, int]:
    """Return the smallest cover that HiGHS finds, if any, and the count that it proves to be the least."""
    num_candidates, _, num_sensors = candidates.shares.shape
    solved = _solved(candidates, np.ones(num_candidates), np.zeros(num_sensors), least_met=1, most=num_candidates)
    if solved.x is None:
        return None, 0
    return np.flatnonzero(solved.x[:num_candidates] > 0.5).tolist(), math.ceil(solved.mip_dual_bound - _ROUNDING)


def exact_best(candidates: Candidates, count: int, worth: Floats) -> tuple[list[int], Floats]:
    """Return the so many candidates whose sensors that are met are worth most, and 1 for each of those [sensor]."""
    num_candidates = len(candidates.poses)
    solved = _solved(candidates, np.zeros(num_candidates), -worth, least_met=0, most=count)
    if solved.x is None:
        return [], np.zeros(len(worth))
    return np.flatnonzero(solved.x[:num_candidates] > 0.5).tolist(), np.rint(solved.x[-len(worth) :])


def shared_out(shares: Floats) -> Floats:
    """Return what each of some chargers meets [charger, sensor], given its `shares` [charger, code_word, sensor].

    An array's time is shared so that as much of the needs is met as can be, and then the least of them by the most.
    """
    num_chargers, num_words, num_sensors = shares.shape
    if num_words == 1 or not shares.size:
        return shares[:, 0]
    # The unknowns are t, then each sensor's shortfall, and then the margin that all have.
    table = sparse.csr_array(shares.reshape(-1, num_sensors).T.astype(float))
    one_at_a_time = sparse.kron(sparse.eye_array(num_chargers), np.ones((1, num_words)))
    rows = sparse.block_array(
        [[-table, -sparse.eye_array(num_sensors), np.ones((num_sensors, 1))], [one_at_a_time, None, None]]
    )
    cost = np.concatenate([np.zeros(table.shape[1]), np.full(num_sensors, 2.0), [-1]])
    limits = np.append(np.full(num_sensors, -1 - _ROUNDING), np.ones(num_chargers))
    solved = linprog(cost, A_ub=rows, b_ub=limits, bounds=(0, _MOST_MARGIN))
    return np.einsum("kw,kws->ks", solved.x[: table.shape[1]].reshape(num_chargers, num_words), shares)


def _solved(candidates: Candidates, cost_chosen: Floats, cost_met: Floats, least_met: int, most: int) -> Any:
    """The unknowns are x, then t, and then whether each sensor is met."""
    num_candidates, num_words, num_sensors = candidates.shares.shape
    table = sparse.csr_array(candidates.shares.reshape(-1, num_sensors).T.astype(float))
    one_at_a_time = sparse.kron(sparse.eye_array(num_candidates), np.ones((1, num_words)))
    exposure = candidates.exposure[:, candidates.exposure.sum(axis=0) > 1].T
    room = np.maximum(exposure[:, : candidates.num_kept].sum(axis=1), 1)
    rows = sparse.block_array(
        [
            [None, -table, sparse.eye_array(num_sensors)],
            [-sparse.eye_array(num_candidates), one_at_a_time, None],
            [sparse.csr_array(np.vstack([exposure, np.ones(num_candidates)])), None, None],
        ]
    )
    limits = np.concatenate([np.zeros(num_sensors + num_candidates), room, [most]])
    no_times = np.zeros(table.shape[1])
    lowest = np.concatenate(
        [np.arange(num_candidates) < candidates.num_kept, no_times, np.full(num_sensors, least_met)]
    )
    return milp(
        np.concatenate([cost_chosen, no_times, cost_met]),
        constraints=LinearConstraint(rows, ub=limits),
        integrality=np.concatenate([np.ones(num_candidates), no_times, np.ones(num_sensors)]),
        bounds=Bounds(lowest, 1),
        options={"node_limit": PLACING.most_nodes},
    )
