"""What the sensors' reports during a round say that its plan did not foresee: a store that is full, or nearly empty.

A report only prompts a look at what is believed. One that the belief still doubts is acted on only where a mistake
would do no harm.
"""

from collections.abc import Sequence

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.campaign.storage.entries import PlayedBeam, Sample
from beamcharge.learning.stores.belief import Outlook
from beamcharge.live.control.charger import Charger
from beamcharge.live.control.level_estimator import LevelEstimator
from beamcharge.live.devices.link import Link
from beamcharge.live.params import REPLAN
from beamcharge.rounds.problem import RoundProblem


class SensorEvents:
    """Follows the stores through one round, which started at the Unix time `started_s`.

    Attributes:
        is_urgent: the sensors [sensor] that are nearly empty, against the plan.
    """

    def __init__(
        self,
        problem: RoundProblem,
        started_s: float,
        estimator: LevelEstimator,
        chargers: Sequence[Charger],
        link: Link,
    ) -> None:
        self.is_urgent = np.zeros(len(problem.scene.ids), bool)
        self._problem = problem
        self._batteries = problem.batteries
        self._started_s = started_s
        self._estimator = estimator
        self._chargers = chargers
        self._link = link
        self._index_of = {name: index for index, name in enumerate(problem.scene.ids)}
        self._full_until_s = np.full(len(self.is_urgent), -np.inf)

    @property
    def is_full(self) -> Bools:
        """The sensors [sensor] that have lately been found full."""
        return self._link.now_s() <= self._full_until_s

    def levels_j(self) -> Floats:
        """Return each store's level [sensor] as believed now."""
        return self.outlook().level_j

    def outlook(self, may_lag_s: float = 0.0) -> Outlook:
        """Return the stores as believed now, though what came in the last `may_lag_s` may be left out."""
        now_s = self._link.now_s()
        playing = [
            PlayedBeam(
                None,
                charger.number,
                active_beam.started_s,
                active_beam.seen_on_s - active_beam.started_s,
                *active_beam.pose,
                active_beam.code_word,
            )
            for charger in self._chargers
            if (active_beam := charger.switch.active_beam) and active_beam.was_on
        ]
        return self._estimator.outlook(now_s, playing, may_lag_s)

    def hear(self, samples: Sequence[Sample]) -> list[str]:
        """Take in reports that the estimator has heard, and return the ids of the sensors that have become urgent."""
        now_s = self._link.now_s()
        reported_j = np.full(len(self.is_urgent), np.nan)
        for sample in samples:
            if (
                sample.energy_j is not None
                and sample.sensor in self._index_of
                and now_s - sample.time_s <= REPLAN.fresh_s
            ):
                reported_j[self._index_of[sample.sensor]] = sample.energy_j
        capacity_j = self._batteries.capacity_j
        says_full = reported_j >= REPLAN.full * capacity_j
        self._full_until_s[np.isfinite(reported_j) & ~says_full] = -np.inf
        may_be_full = says_full & ~self.is_full
        planned_j = self._batteries.uncharged_j(now_s - self._started_s)
        may_be_urgent = reported_j < np.minimum(REPLAN.nearly_empty * capacity_j, planned_j / 2 - 0.01 * capacity_j)
        may_be_urgent &= ~self.is_urgent
        if not (may_be_full.any() or may_be_urgent.any()):
            return []

        level_j = self.levels_j()
        this_round = self._problem.scene.site.round
        can_wait = level_j > 2 * self._batteries.drain_w * (this_round.period_s or this_round.deadline_s)
        is_full = may_be_full & ((level_j >= REPLAN.full * capacity_j) | can_wait)
        self._full_until_s[is_full] = now_s + REPLAN.fresh_s
        is_urgent = may_be_urgent & (level_j < REPLAN.nearly_empty * capacity_j)
        self.is_urgent |= is_urgent
        return [self._problem.scene.ids[sensor] for sensor in np.flatnonzero(is_urgent)]
