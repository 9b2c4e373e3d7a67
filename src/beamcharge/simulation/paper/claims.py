"""What the paper's evaluation claims, beside what the suite measures."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.learning.theory import APPROXIMATION_RATIO
from beamcharge.simulation.paper import suite
from beamcharge.simulation.paper.suite import LABELS, Findings, Reproduction, Size
from beamcharge.simulation.sweeps.comparison import Comparison, blocks_of

STATED: Literal["stated"] = "stated"
READ: Literal["our reading"] = "our reading"
CHECK: Literal["our check"] = "our check"

_NEARLY_ALL_PCT = 95.0  # how "nearly" and "almost" all full is read
_CLOSE_PCT = 99.0  # and "close to" the bound
_JUMP = 2.0  # and a jump in regret, in usual gaps


@dataclass(frozen=True)
class Claim:
    """One row.

    Attributes:
        paper: the paper's own number, or the threshold by which we read its words; `source` says which. A check
            sets the paper's number beside a setting of our own, of which it claims nothing.
        ours: [seed].
        at_most: whether it holds when our mean is under that, not over it.
        key: whether it is one of the few on which the paper's case rests.
        counted: false for a check, and for a remark on one run's noise.
    """

    words: str
    source: Literal["stated", "our reading", "our check"]
    paper: float
    ours: Floats
    at_most: bool = False
    key: bool = False
    counted: bool = True


class _Stated(NamedTuple):
    """The paper's numbers for one utility, in percent or rounds."""

    lead_over_gmq: tuple[float, float]  # at Q <= 300, and above
    converged: float
    converged_at_large_q: float
    lead_over_eg: float
    lead_over_ccmab: float
    jumps_under_drift: tuple[int, ...]


_STATED = {
    "U1": _Stated((54.8, 24.0), 98.1, 94.1, 23.3, 20.7, (2200, 3400, 4300)),
    "U2": _Stated((37.7, 20.9), 98.3, 90.1, 15.2, 39.4, (1600, 2200, 3000)),
}


def claims_of(reproduction: Reproduction) -> list[dict[str, Any]]:
    """Return the rows of claims.json, the key ones first.

    `measured` is the mean over seeds, and `spread` their deviation.
    """
    size = reproduction.size
    named = [
        (name, claim)
        for name, found in reproduction.by_utility.items()
        for claims in (_of_oracles, _of_convergence, _of_rivals, _of_drift)
        for claim in claims(_STATED[name], found, size)
    ]
    if reproduction.joint is not None:
        named += [("U1", claim) for claim in _of_joint_arms(reproduction.joint)]
    rows = []
    for name, claim in sorted(named, key=lambda pair: (not pair[1].key, not pair[1].counted, pair[1].source != STATED)):
        mean = float(claim.ours.mean())
        holds = mean <= min(claim.paper, size.rounds) if claim.at_most else mean >= claim.paper
        rows.append(
            {
                "claim": f"{name}: {claim.words}",
                "paper": claim.paper,
                "measured": round(mean, 3),
                "spread": round(float(claim.ours.std(ddof=1)), 3),
                "holds": holds,
                "source": claim.source,
                "key": claim.key,
                "counted": claim.counted,
                "seeds": np.round(claim.ours, 3).tolist(),
                "run": size.name,
                "fading": reproduction.fading,
            }
        )
    return rows


def _of_oracles(stated: _Stated, found: Findings, size: Size) -> Iterator[Claim]:
    bound, gua, aware, blind, level = found.oracles
    capacity = np.array(size.oracle_capacities)
    share_pct = 100 * gua / bound
    ratio_pct = round(100 * APPROXIMATION_RATIO, 1)
    yield Claim("GUA stays above 1/2 - 1/2e of the bound (least %)", STATED, ratio_pct, share_pct.min(axis=0), key=True)
    yield Claim("GUA reaches the bound at Q <= 200 (% of it)", READ, 99.9, share_pct[capacity <= 200].min(axis=0))
    yield Claim("GUA is close to the bound at every Q (least %)", READ, _CLOSE_PCT, share_pct.min(axis=0))
    words = "GUA fills nearly all sensors at Q <= 200 (mean level, %; this set the power scale)"
    yield Claim(words, READ, _NEARLY_ALL_PCT, 100 * level[capacity <= 200].min(axis=0))
    for kind, rival in {"capacity-aware": aware, "capacity-blind": blind}.items():
        lead_pct = 100 * (gua / rival - 1)
        for value, (where, chosen) in zip(
            stated.lead_over_gmq, {"Q <= 300": capacity <= 300, "Q > 300": capacity > 300}.items()
        ):
            yield Claim(f"GUA leads {kind} GMQ at {where} (least %)", STATED, value, lead_pct[chosen].min(axis=0))


def _of_convergence(stated: _Stated, found: Findings, size: Size) -> Iterator[Claim]:
    main = found.stationary
    late = main.last_third
    for learner in (suite.PRINTED, suite.TENTH):
        words = f"{LABELS[learner]} nears the bound once converged, N = 20 (%)"
        yield Claim(words, STATED, stated.converged, 100 * main.share(learner, late), key=True)
    by_count = np.array([each.share(suite.REPAIRED, late) for each in found.by_count.values()])
    words = "UMCB repaired nears the bound once converged, at every N (least %)"
    yield Claim(words, STATED, stated.converged, 100 * by_count.min(axis=0))
    large = [each.share(suite.REPAIRED, late) for capacity, each in found.by_capacity.items() if capacity > 300]
    yield Claim(
        "UMCB repaired nears the bound at Q > 300 (least %)",
        STATED,
        stated.converged_at_large_q,
        100 * np.min(large, axis=0),
    )
    for learner in (suite.PRINTED, suite.TENTH, suite.REPAIRED):
        words = f"{LABELS[learner]} ends its learning phase (first round at 95 % of the bound)"
        first = _first_round(_shares(main, learner) >= 0.95, main)
        yield Claim(words, STATED, 1200, first, at_most=True, key=learner == suite.TENTH)
    for number in (2500, 3400):
        yield _jump(main, suite.TENTH, number, size)
    utility = np.array(
        [each.utility[each.learners.index(suite.REPAIRED), :, late].mean(axis=1) for each in found.by_count.values()]
    )
    yield Claim(
        "utility falls as N grows (greatest step, %)",
        READ,
        0,
        100 * (utility[1:] / utility[:-1] - 1).max(axis=0),
        at_most=True,
    )
    for learner in (suite.REPAIRED, suite.EG):
        words = f"{LABELS[learner]} almost fills all sensors at Q <= 100 (% of the bound)"
        yield Claim(words, READ, _NEARLY_ALL_PCT, 100 * found.by_capacity[100].share(learner, late))


def _of_rivals(stated: _Stated, found: Findings, size: Size) -> Iterator[Claim]:
    late = found.stationary.last_third
    worlds = {
        "Q > 300": [each for capacity, each in found.by_capacity.items() if capacity > 300],
        "Q = 500": [found.stationary],
    }
    contests = [
        (suite.REPAIRED, suite.EG, stated.lead_over_eg, "Q > 300"),
        (suite.REPAIRED, suite.EG_TUNED, stated.lead_over_eg, "Q = 500"),
        (suite.REPAIRED, suite.CCMAB, stated.lead_over_ccmab, "Q > 300"),
        (suite.REPAIRED, suite.CCMAB_SPREAD, stated.lead_over_ccmab, "Q = 500"),
        (suite.PRINTED, suite.EG, stated.lead_over_eg, "Q = 500"),
    ]
    for learner, rival, value, where in contests:
        lead = np.min([each.share(learner, late) / each.share(rival, late) - 1 for each in worlds[where]], axis=0)
        words = f"{LABELS[learner]} leads {LABELS[rival]} at {where} (least %)"
        if rival == suite.EG_TUNED:
            yield Claim(words, CHECK, value, 100 * lead, counted=False)
        else:
            yield Claim(words, STATED, value, 100 * lead, key=(learner, rival) == (suite.REPAIRED, suite.EG))


def _of_drift(stated: _Stated, found: Findings, size: Size) -> Iterator[Claim]:
    drifting = found.drifting
    late = drifting.last_third
    rivals = np.maximum(_shares(drifting, suite.EG), _shares(drifting, suite.CCMAB))
    for learner in (suite.PRINTED_WINDOW, suite.REPAIRED_WINDOW):
        label = LABELS[learner]
        shares = _shares(drifting, learner)
        words = f"{label} has learned under drift (first round at 90 % of the bound)"
        yield Claim(words, STATED, 1400, _first_round(shares >= 0.9, drifting), at_most=True)
        words = f"{label} overtakes EG and CC-MAB under drift (first round)"
        yield Claim(words, STATED, 1300, _first_round(shares > rivals, drifting), at_most=True, key=True)
        lead = drifting.share(learner, late) - drifting.share(suite.REPAIRED, late)
        yield Claim(f"{label} tracks drift better than no window (points of the bound)", READ, 0, 100 * lead)
    for number in stated.jumps_under_drift:
        yield _jump(drifting, suite.REPAIRED_WINDOW, number, size)


def _of_joint_arms(joint: Comparison) -> Iterator[Claim]:
    late = joint.last_third
    for learner in (suite.TENTH, suite.REPAIRED):
        words = f"{LABELS[learner]} carries over to two chargers' joint arms (% of GUA told the truth, last third)"
        yield Claim(words, READ, _NEARLY_ALL_PCT, 100 * joint.share(learner, late) / joint.share("oracle", late))


def _shares(comparison: Comparison, learner: str) -> Floats:
    """Return the share of the bound [seed, block] in each of up to 60 equal blocks of rounds."""
    return np.column_stack([comparison.share(learner, block) for block in blocks_of(comparison)])


def _first_round(reached: Bools, comparison: Comparison) -> Floats:
    """Return the end of the first block [seed] that is marked; one past the last round if none is."""
    ends = np.array([block.stop for block in blocks_of(comparison)], float)
    return np.where(reached.any(axis=1), ends[reached.argmax(axis=1)], ends[-1] + 1)


def _jump(comparison: Comparison, learner: str, number: int, size: Size) -> Claim:
    """Compare the gap to the bound within 100 rounds of a round (of 6,000) with the gap from round 2,000 on."""
    near = slice((number - 100) * size.rounds // 6000, (number + 100) * size.rounds // 6000 + 1)
    usual_gap = np.maximum(1 - comparison.share(learner, slice(size.rounds // 3, None)), 1e-4)
    words = f"{LABELS[learner]} has a jump in regret near round {number} (times the usual gap)"
    return Claim(words, READ, _JUMP, (1 - comparison.share(learner, near)) / usual_gap, counted=False)
