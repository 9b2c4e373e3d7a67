"""Each number that the paper's evaluation states, beside what the suite measures."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.learning.theory import APPROXIMATION_RATIO
from beamcharge.simulation import paper_suite as suite
from beamcharge.simulation.comparison import Comparison, blocks_of
from beamcharge.simulation.paper_suite import LABELS, Findings, Size

Claim = tuple[str, float, Floats, Callable[[float, float], bool]]
"""Its words, the paper's value, ours [seed], and the test of our mean against the paper's value."""

_PAPER = {
    "U1": {"gmq": (54.8, 24.0), "share": 98.1, "large": 94.1, "eg": 23.3, "ccmab": 20.7, "spikes": (2200, 3400, 4300)},
    "U2": {"gmq": (37.7, 20.9), "share": 98.3, "large": 90.1, "eg": 15.2, "ccmab": 39.4, "spikes": (1600, 2200, 3000)},
}
_NEARLY_ALL = 95.0  # how "nearly" and "almost" all full is read, in percent


def _at_least(ours: float, paper: float) -> bool:
    return ours >= paper


def _at_most(ours: float, paper: float) -> bool:
    return ours <= paper


def converged(size: Size) -> slice:
    """Return the rounds that count as converged: the last third."""
    return slice(size.rounds * 2 // 3, None)


def claims_of(findings: dict[str, Findings], size: Size) -> list[dict[str, Any]]:
    """Return the rows of claims.json. `measured` is the mean over seeds, and `spread` their standard deviation."""
    return [
        {
            "claim": f"{name}: {words}", "paper": paper, "measured": round(float(ours.mean()), 3),
            "spread": round(float(ours.std(ddof=1)), 3), "holds": bool(test(ours.mean(), paper)),
            "seeds": np.round(ours, 3).tolist(), "run": size.name,
        }
        for name, found in findings.items()
        for claims in (_oracle_claims, _stationary_claims, _drifting_claims)
        for words, paper, ours, test in claims(_PAPER[name], found, size)
    ]  # fmt: skip


def _oracle_claims(paper: Any, found: Findings, size: Size) -> Iterator[Claim]:
    bound, gua, aware, blind, level = found.oracles
    capacity = np.array(size.oracle_capacities)
    yield (
        "GUA reaches the bound at Q <= 200 (% of it)",
        99.9,
        100 * (gua / bound)[capacity <= 200].min(axis=0),
        _at_least,
    )
    yield (
        "GUA fills nearly all sensors at Q <= 200 (mean level, %; this set the power scale)",
        _NEARLY_ALL,
        100 * level[capacity <= 200].min(axis=0),
        _at_least,
    )
    yield "GUA is close to the bound at every Q (least %)", 99.9, 100 * (gua / bound).min(axis=0), _at_least
    yield (
        "GUA stays above 1/2 - 1/2e of the bound (least %)",
        round(100 * APPROXIMATION_RATIO, 1),
        100 * (gua / bound).min(axis=0),
        _at_least,
    )
    for rival, kind in ((aware, "capacity-aware"), (blind, "capacity-blind")):
        for value, chosen, where in zip(paper["gmq"], (capacity <= 300, capacity > 300), ("Q <= 300", "Q > 300")):
            yield (
                f"GUA leads {kind} GMQ at {where} (least %)",
                value,
                100 * (gua / rival - 1)[chosen].min(axis=0),
                _at_least,
            )


def _stationary_claims(paper: Any, found: Findings, size: Size) -> Iterator[Claim]:
    late, main = converged(size), found.stationary
    for learner in (suite.PRINTED, suite.TENTH):
        yield (
            f"{LABELS[learner]} nears the bound once converged, N = 20 (%)",
            paper["share"],
            100 * main.share(learner, late),
            _at_least,
        )
    by_count = np.array([each.share(suite.REPAIRED, late) for each in found.by_count.values()])
    yield (
        "UMCB repaired nears the bound once converged, at every N (least %)",
        paper["share"],
        100 * by_count.min(axis=0),
        _at_least,
    )
    for learner in (suite.PRINTED, suite.TENTH, suite.REPAIRED):
        yield (
            f"{LABELS[learner]} ends its learning phase (first round at 95 % of the bound)",
            1200,
            _first_round(_shares(main, learner) >= 0.95, main),
            _learns_by(size),
        )
    for number in (2500, 3400):
        yield (
            f"{LABELS[suite.TENTH]} has a jump in regret near round {number} (times the usual gap)",
            2,
            _jump(main, suite.TENTH, number, size),
            _at_least,
        )
    utility = np.array(
        [each.utility[each.learners.index(suite.REPAIRED), :, late].mean(axis=1) for each in found.by_count.values()]
    )
    yield "utility falls as N grows (greatest step, %)", 0, 100 * (utility[1:] / utility[:-1] - 1).max(axis=0), _at_most
    for learner in (suite.REPAIRED, suite.EG):
        yield (
            f"{LABELS[learner]} almost fills all sensors at Q <= 100 (% of the bound)",
            _NEARLY_ALL,
            100 * found.by_capacity[100].share(learner, late),
            _at_least,
        )
    large = [each for capacity, each in found.by_capacity.items() if capacity > 300]
    yield (
        "UMCB repaired nears the bound at Q > 300 (least %)",
        paper["large"],
        100 * np.min([each.share(suite.REPAIRED, late) for each in large], axis=0),
        _at_least,
    )
    for rival, key, where in (
        (suite.EG, "eg", large),
        (suite.EG_TUNED, "eg", [main]),
        (suite.CCMAB, "ccmab", large),
        (suite.CCMAB_SPREAD, "ccmab", [main]),
    ):
        lead = np.min([each.share(suite.REPAIRED, late) / each.share(rival, late) - 1 for each in where], axis=0)
        yield (
            f"UMCB repaired leads {LABELS[rival]} at {'Q > 300' if where is large else 'Q = 500'} (least %)",
            paper[key],
            100 * lead,
            _at_least,
        )
    lead = main.share(suite.PRINTED, late) / main.share(suite.EG, late) - 1
    yield "UMCB as printed leads EG as printed at Q = 500 (%)", paper["eg"], 100 * lead, _at_least


def _drifting_claims(paper: Any, found: Findings, size: Size) -> Iterator[Claim]:
    late, drifting = converged(size), found.drifting
    rivals = np.maximum(_shares(drifting, suite.EG), _shares(drifting, suite.CCMAB))
    for learner in (suite.PRINTED_WINDOW, suite.REPAIRED_WINDOW):
        label, shares = LABELS[learner], _shares(drifting, learner)
        yield (
            f"{label} has learned under drift (first round at 90 % of the bound)",
            1400,
            _first_round(shares >= 0.9, drifting),
            _learns_by(size),
        )
        yield (
            f"{label} overtakes EG and CC-MAB under drift (first round)",
            1300,
            _first_round(shares > rivals, drifting),
            _learns_by(size),
        )
        lead = drifting.share(learner, late) - drifting.share(suite.REPAIRED, late)
        yield f"{label} tracks drift better than no window (points of the bound)", 0, 100 * lead, _at_least
    for number in paper["spikes"]:
        yield (
            f"UMCB-SW repaired has a jump in regret near round {number} (times the usual gap)",
            2,
            _jump(drifting, suite.REPAIRED_WINDOW, number, size),
            _at_least,
        )


def _learns_by(size: Size) -> Callable[[float, float], bool]:
    return lambda ours, paper: ours <= min(paper, size.rounds)


def _shares(comparison: Comparison, learner: str) -> Floats:
    """Return the share of the bound [seed, block] in each of up to 60 equal blocks of rounds."""
    return np.column_stack([comparison.share(learner, block) for block in blocks_of(comparison)])


def _first_round(reached: np.ndarray, comparison: Comparison) -> Floats:
    """Return the end of the first block [seed] that is marked; one past the last round if none is."""
    ends = np.array([block.stop for block in blocks_of(comparison)], float)
    return np.where(reached.any(axis=1), ends[reached.argmax(axis=1)], ends[-1] + 1)


def _jump(comparison: Comparison, learner: str, number: int, size: Size) -> Floats:
    """Return the gap to the bound within 100 rounds of a round (of 6,000), over the gap from round 2,000 on."""
    near = slice((number - 100) * size.rounds // 6000, (number + 100) * size.rounds // 6000 + 1)
    return (1 - comparison.share(learner, near)) / np.maximum(
        1 - comparison.share(learner, slice(size.rounds // 3, None)), 1e-4
    )
