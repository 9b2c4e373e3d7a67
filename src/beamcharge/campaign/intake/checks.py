"""Comparing a file with its plan at intake, to catch the mistakes that people make."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.campaign.replay.joining import OFF_MARK_M, ExecutedRound, Powers
from beamcharge.campaign.storage.entries import Sample
from beamcharge.campaign.storage.record import Record
from beamcharge.checked import Params, Positive, PositiveCount, Share
from beamcharge.errors import some_of
from beamcharge.findings import Finding, FindingKind, Severity
from beamcharge.geometry.nearest import nearest
from beamcharge.plans.plan import Plan, beam_poses
from beamcharge.radio.units import w_to_dbm


class CheckParams(Params):
    """What counts as odd, and as absurd."""

    least_rows: PositiveCount = 3
    """With fewer rows, a fit or a misfit may be chance."""
    good_fit: Share = 0.9
    """A mistake is named only if undoing it puts this share of the rows on planned beams. A few may be strays."""
    clear_lead: Share = 0.15
    """It must also fit this much more of them than the file does as it is, or else a symmetric plan would be blamed."""
    odd_db: Positive = 10
    """Shadowing and an unknown facing together are seldom worth more, in the median over a site."""
    most_above_db: Positive = 18
    """Walls and shelves cannot add this much power, so the readings are of something else."""
    most_below_db: Positive = 22
    """No link that loses this much is worth charging over, so the same holds."""
    hopeless_db: Positive = 35
    """A sensor whose powers are this far under the physics is not reporting the beams, however few they are."""
    strong_within_db: Positive = 15
    """Only readings that were expected this near to the strongest count: the physics knows little about the nulls."""
    least_correlation: Share = 0.25
    """Powers that follow the physics less than this do not come from the beams. Heavy shadowing leaves more."""
    least_correlated: PositiveCount = 20
    """A correlation of fewer readings is mostly noise."""
    num_rounds_back: PositiveCount = 10
    """A file that was given for the wrong round is looked for so far back. Each round costs a read of its plan."""


PARAMS = CheckParams()
_WORD_APART_M = 1000.0  # makes the code word a third axis, on which only equal words are near
_MOST_COMPARED = 4000
_GATEWAYS_OWN = "most likely they are a gateway's own RSSI, which is not the power at the sensor"


def of_beams(record: Record, plan: Plan, xy: Floats, words: Ints) -> Iterator[Finding]:
    """Look for a mistake that, undone, makes these beams [row] the plan's."""
    if len(words) < PARAMS.least_rows:
        return
    own = _planned_share(plan, xy, words)
    if own > 1 - PARAMS.clear_lead:
        return
    causes = {
        "x and y are swapped": _planned_share(plan, xy[:, ::-1], words),
        "the positions are in cm: name the columns x_cm and y_cm": _planned_share(plan, xy / 100, words),
        "the positions are in mm: name the columns x_mm and y_mm": _planned_share(plan, xy / 1000, words),
        "the code words count from 1, where plans count from 0": _planned_share(plan, xy, words - 1),
    }
    for number in range(record.latest_round, max(plan.round - PARAMS.num_rounds_back, 0), -1):
        cause = f"these are the readings of round {number}: add a column 'round'"
        causes[cause] = _planned_share(record.plan(number), xy, words)
    likeliest = max(causes, key=lambda cause: causes[cause])
    fact = f"only {100 * own:.0f} % of its rows are at a stop and code word of round {plan.round}'s plan"
    if causes[likeliest] >= max(PARAMS.good_fit, own + PARAMS.clear_lead):
        yield Finding(FindingKind.OFF_PLAN, Severity.ABSURD, f"{fact}; most likely {likeliest}")
    elif own < 0.5:
        yield Finding(FindingKind.OFF_PLAN, Severity.WARNING, f"{fact}; check the map's frame and the round")


def of_powers(executed: ExecutedRound, powers: Powers, site_gain_db: float) -> list[Finding]:
    """Compare the powers at planned stops with the physics, which earlier rounds found off by `site_gain_db`.

    A finding that names sensors is about their powers alone. Any other is about all.
    """
    if not len(executed.poses) or not len(powers.sensor):
        return []
    is_planned = nearest(executed.poses[:, :2], powers.poses[:, :2])[0] <= OFF_MARK_M
    compared = np.flatnonzero(is_planned & (powers.received_w > 0))
    compared = compared[:: len(compared) // _MOST_COMPARED + 1]
    if not len(compared):
        return []
    sensor = powers.sensor[compared]
    beams = np.column_stack([executed.stops_of(powers.poses[compared])[1], powers.code_word[compared]])
    distinct, beam = np.unique(beams, axis=0, return_inverse=True)
    physics_w = executed.scene.predict_w(distinct[:, :3], distinct[:, 3].astype(np.int64))
    expected_dbm = w_to_dbm(physics_w[beam, sensor].astype(float) + 1e-15) + site_gain_db
    measured_dbm = w_to_dbm(powers.received_w[compared])

    is_hopeless = np.zeros(len(sensor), bool)
    for own in (sensor == each for each in np.unique(sensor)):
        is_hopeless[own] = _off_db(measured_dbm[own], expected_dbm[own]) < -PARAMS.hopeless_db
    if is_hopeless.all() and len(sensor) >= PARAMS.least_rows:
        return list(_of_all_powers(measured_dbm, expected_dbm))
    findings = list(_of_all_powers(measured_dbm[~is_hopeless], expected_dbm[~is_hopeless]))
    if names := tuple(executed.scene.ids[each] for each in np.unique(sensor[is_hopeless])):
        text = f"the powers of {some_of(names)} are far below what the beams should give; {_GATEWAYS_OWN}"
        findings.append(Finding(FindingKind.GATEWAY_RSSI, Severity.WARNING, text, names))
    return findings


def _off_db(measured_dbm: Floats, expected_dbm: Floats) -> float:
    is_strong = expected_dbm >= expected_dbm.max() - PARAMS.strong_within_db
    return float(np.median((measured_dbm - expected_dbm)[is_strong]))


def _of_all_powers(measured_dbm: Floats, expected_dbm: Floats) -> Iterator[Finding]:
    if len(measured_dbm) < PARAMS.least_rows:
        return
    off_db = _off_db(measured_dbm, expected_dbm)
    follows = _follows(measured_dbm, expected_dbm)
    is_all_positive = np.mean(measured_dbm >= 0) > PARAMS.good_fit
    should_vary = len(measured_dbm) >= PARAMS.least_correlated and np.std(expected_dbm) > PARAMS.odd_db / 2
    fact = f"its powers are {abs(off_db):.0f} dB {'above' if off_db > 0 else 'below'} what the plan's beams should give"
    if np.median(expected_dbm) < -PARAMS.odd_db / 2 and is_all_positive and not follows:
        text = "its levels are positive where negative dBm are expected; most likely the minus signs are missing"
        yield Finding(FindingKind.POWER_OFF, Severity.ABSURD, text)
    elif off_db > PARAMS.most_above_db:
        text = f"{fact}; most likely a wrong unit (mW under a heading of W) or an offset of 30 dB"
        yield Finding(FindingKind.POWER_OFF, Severity.ABSURD, text)
    elif off_db < -PARAMS.most_below_db and follows:
        text = f"{fact}; most likely a wrong unit (dBW for dBm, or W for mW), or a gateway's own RSSI"
        yield Finding(FindingKind.GATEWAY_RSSI, Severity.ABSURD, text)
    elif off_db < -PARAMS.most_below_db:
        yield Finding(FindingKind.GATEWAY_RSSI, Severity.ABSURD, f"{fact}; {_GATEWAYS_OWN}")
    elif should_vary and not follows:
        text = "its powers do not follow the plan's beams; check the ids, the times, and that it is no gateway's RSSI"
        yield Finding(FindingKind.GATEWAY_RSSI, Severity.WARNING, text)
    elif abs(off_db) > PARAMS.odd_db:
        yield Finding(FindingKind.POWER_OFF, Severity.WARNING, f"{fact}; check charger.eirp_dbm and sensors.gain_dbi")


def without_doubted_powers(samples: Sequence[Sample], findings: Iterable[Finding]) -> list[Sample]:
    """Return the samples less the powers that findings of `of_powers` put in doubt. Levels are all kept."""
    against = [each for each in findings if each.kind is FindingKind.GATEWAY_RSSI or each.severity is Severity.ABSURD]
    doubts_all = any(not finding.sensors for finding in against)
    doubted = {name for finding in against for name in finding.sensors}
    return [one for one in samples if one.energy_j is not None or not (doubts_all or one.sensor in doubted)]


def _follows(measured_dbm: Floats, expected_dbm: Floats) -> bool:
    if not np.ptp(measured_dbm) or not np.ptp(expected_dbm):
        return False
    return bool(np.corrcoef(measured_dbm, expected_dbm)[0, 1] > PARAMS.least_correlation)


def _planned_share(plan: Plan, xy: Floats, words: Ints) -> float:
    planned_words = np.array([beam.code_word for charger in plan.chargers for beam in charger.beams])
    if not len(planned_words):
        return 0.0
    planned = np.column_stack([beam_poses(plan)[:, :2], _WORD_APART_M * planned_words])
    return float(np.mean(nearest(planned, np.column_stack([xy, _WORD_APART_M * words]))[0] <= OFF_MARK_M))
