"""Where a single slot of measurement is worth its time."""

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.learning.cells import ranks_within
from beamcharge.planning.bound import relaxation_bound, score_policies
from beamcharge.planning.job import Job
from beamcharge.planning.utility import site_weights

_HORIZON = 12  # the rounds over which a find is expected to pay back
_RIVALS = 6  # a sensor's n-th best probe is worth 1 / (1 + n / _RIVALS) as much: only the best find gets used
_MOST_A_SENSOR = 40
_MOST_LINKS = 3_000_000


def worthwhile_probes(job: Job, variance: Floats, probe_variance: float) -> tuple[Ints, Floats]:
    """Return probes [probe, (stop, code_word)], and the seconds of charging that each is expected to win back.

    At the present prices of energy, the beams worth playing all score alike. A probe is worth the amount by which
    its beam may turn out to beat that score (its knowledge gradient), for as long as a stop is played.
    """
    scene, batteries, table, this_round = job.scene, job.batteries, job.forecast.harvest_w, job.scene.site.round
    time_s, level = (
        job.deadline_s * scene.site.charger.count,
        batteries.uncharged_j(job.deadline_s) / batteries.capacity_j,
    )
    prices = relaxation_bound(
        table, scene.links, level, batteries.capacity_j, site_weights(batteries.weight), job.curve, 0.8 * time_s,
        tolerance=0.02, max_iterations=4,
    ).prices  # fmt: skip
    scores, leads = score_policies(table, scene.links, prices)
    if scores.max() <= 0:
        return np.zeros((0, 2), np.int64), np.zeros(0)
    best_of_lead = np.zeros(len(prices))
    np.maximum.at(best_of_lead, leads, scores.max(axis=0))
    bar = np.maximum(best_of_lead, 0.85 * scores.max())
    word, stop = np.nonzero(scores > 0.02 * scores.max())
    strongest = np.argsort(-scores[word, stop])[: _MOST_LINKS * len(scene.stops) // len(scene.links.sensor)]
    word, stop = word[strongest], stop[strongest]
    link, row = scene.links.of_stops(stop)
    share = table[word[row], link] * prices[scene.links.sensor[link]] / scores[word, stop][row]
    doubt = variance[word[row], link]
    revealed = np.minimum(doubt**2 / (doubt + probe_variance), 3)
    sigma = np.sqrt(np.log1p(np.bincount(row, share**2 * np.expm1(revealed), len(stop)))) + 1e-9
    ratio = scores[word, stop] / bar[leads[stop]]
    improvement = 0.9 * _expected_excess(ratio, sigma) + 0.1 * _expected_excess(ratio * np.exp(sigma**2), 2 * sigma)
    dwell_s = time_s / np.count_nonzero(best_of_lead >= 0.85 * scores.max())
    worth_s = _HORIZON * dwell_s * improvement / (1 + 3 * ranks_within(stop, improvement))
    rank = ranks_within(leads[stop], worth_s)
    worth_s /= 1 + rank / _RIVALS
    chosen = np.flatnonzero((worth_s > this_round.slot_s) & (rank < _MOST_A_SENSOR))
    chosen = chosen[np.argsort(-worth_s[chosen], kind="stable")[: min(int(time_s / this_round.slot_s) // 4, 10_000)]]
    return np.column_stack([stop[chosen], word[chosen]]), worth_s[chosen]


def _expected_excess(mean: Floats, sigma: Floats) -> Floats:
    """Return the mean of max(x - 1, 0) for a log-normal x. Real sites have heavier tails, hence the wider tenth."""
    from scipy.special import ndtr

    d = np.log(mean) / sigma + sigma / 2
    return mean * ndtr(d) - ndtr(d - sigma)
