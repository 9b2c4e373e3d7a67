"""Naming the sensors of which too little is known."""

from collections.abc import Iterator, Sequence

import numpy as np

from beamcharge.arrays import Bools, Records
from beamcharge.errors import some_of
from beamcharge.findings import Finding, FindingKind, Severity
from beamcharge.learning.stores.belief import Outlook, knows_drain, recent_drain
from beamcharge.learning.stores.params import StoreParams
from beamcharge.stores.batteries import Batteries


def doubts_of(
    stores: Records, outlook: Outlook, listed: Batteries, ids: Sequence[str], params: StoreParams
) -> Iterator[Finding]:
    """Yield a warning for each kind of trouble that some store has."""
    has_reported = np.isfinite(stores["heard_s"])
    is_down = stores["is_down"]
    is_quiet = ~is_down & (has_stopped_reporting(stores, params) | (~has_reported & has_reported.any()))
    yield from warning(
        FindingKind.SILENT, ids, is_down, "{} fell silent: taken to be empty, and charged until heard again"
    )
    yield from warning(FindingKind.SILENT, ids, is_quiet, "no level has come from {}, though others report theirs")
    yield from warning(
        FindingKind.STUCK_GAUGE, ids, stores["is_stuck"], "the gauge of {} is stuck, or clipped, at one value"
    )

    is_unexplained = has_reported & ~is_down & ~stores["is_stuck"]
    is_vague = (outlook.level_doubt_j > params.belief.level_warning * listed.capacity_j) | stores["is_erratic"]
    text = "the level of {} is in doubt: the readings are old, coarse or at odds with each other"
    yield from warning(FindingKind.LEVEL_IN_DOUBT, ids, is_unexplained & is_vague, text)
    drain_w, doubt_w = recent_drain(stores, listed, params)
    is_vague = ~knows_drain(stores) | (doubt_w > params.belief.drain_warning * drain_w)
    text = "the drain of {} is not yet well known; a longer log will settle it"
    yield from warning(FindingKind.DRAIN_IN_DOUBT, ids, is_unexplained & is_vague, text)


def has_stopped_reporting(stores: Records, params: StoreParams) -> Bools:
    """Return which sensors have missed more reports in a row than lost packets explain."""
    return np.asarray(stores["num_missed"] >= 2 * params.gauges.least_missed)


def warning(kind: FindingKind, ids: Sequence[str], is_concerned: Bools, template: str) -> Iterator[Finding]:
    """Yield a warning if it concerns any sensor. Their names take the place of {} in the template."""
    if names := tuple(ids[sensor] for sensor in np.flatnonzero(is_concerned).tolist()):
        yield Finding(kind, Severity.WARNING, template.format(some_of(names)), names)
