"""Keeping batteries from running out. Lives come before utility.

First the search is told what each sensor needs by the deadline. If some still run out before the charger gets to
them, the route is given a head: urgent visits, in an order that meets each one's own deadline. If not all can be
saved, the same is tried without the hungriest few.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamcharge.planning.router import Candidate, Router
from beamcharge.planning.schedule import Route
from beamcharge.planning.urgent import MARGIN, NEXT_ROUND, Needs, urgent_head

_DEAR = 0.97  # a rescue that keeps less of the utility than this is tried in other ways too
_MOST_SHED = 3


class _Attempt(NamedTuple):
    router: Router
    found: list[Candidate]

    @property
    def best(self) -> Candidate:
        return self.found[0]


def safest_route(router: Router, rng: np.random.Generator, known: Route | None = None) -> tuple[Router, Candidate]:
    """Return the route with the most merit, with the router that holds its head."""
    job = router.job
    alone = router.judge(Route.empty(job.scene.shape[1]))
    savable = router.priorities.mine & (job.options.power_w.max(axis=1) > job.batteries.drain_w)
    levels = sorted({job.scene.site.sensors.reserve_pct / 100, 0.0}, reverse=True)
    all_needs = [Needs(router, alone, level, savable) for level in levels]
    attempts = [_Attempt(router, router.explore(rng, known))] if all_needs[-1].affordable(MARGIN) or known else []
    for needs in all_needs:
        if not attempts or needs.unmet(_best_of(attempts).best).any():
            attempts += _rescues(needs, attempts, rng)
        if router.is_small and needs.affordable(MARGIN) and needs.unmet(_best_of(attempts).best).any():
            # Leaving sensors with nothing in hand only moves their deaths to the next round, if time is short.
            bare = _rescues(replace(needs, in_hand=10 * MARGIN), attempts, rng)
            attempts += [each for each in bare if needs.affordable(2 * NEXT_ROUND) or not needs.unmet(each.best).any()]
    if router.is_small:
        attempts += _shedding(all_needs[-1], attempts, rng)
    chosen = _best_of(attempts)
    return chosen.router, chosen.router.polish(chosen.found, rng)


def _shedding(needs: Needs, before: list[_Attempt], rng: np.random.Generator) -> list[_Attempt]:
    """Give up on the sensors that take longest to sustain, one more at a time, while no more are lost that way."""
    job, rest = needs.router.job, needs
    cost = needs.at_risk * job.batteries.drain_w / np.maximum(job.options.power_w.max(axis=1), 1e-30)
    attempts: list[_Attempt] = []
    for count, sensor in enumerate(np.argsort(-cost, kind="stable")[:_MOST_SHED], 1):
        if count > needs.unmet(_best_of(before + attempts).best).sum():
            break
        rest = replace(rest, savable=rest.savable & (np.arange(len(cost)) != sensor))
        if rest.affordable(MARGIN):
            attempts += _rescues(rest, before, rng)
    return attempts


def _best_of(attempts: list[_Attempt]) -> _Attempt:
    return max(attempts, key=lambda attempt: attempt.best.merit)


def _rescues(needs: Needs, before: list[_Attempt], rng: np.random.Generator) -> list[_Attempt]:
    """Try ever stronger means, until nobody who can be saved fails."""
    router = needs.router
    if not needs.affordable(MARGIN):
        triage = replace(router, head=urgent_head(needs, needs.at_risk, rng))
        return [_Attempt(triage, triage.explore(rng))]
    needy = replace(router, priorities=replace(router.priorities, need=needs.levels()))
    known = _best_of(before).router.whole(_best_of(before).best.route) if before else None
    attempts, urgent = [_Attempt(needy, needy.explore(rng, known))], np.zeros(len(needs.at_risk), bool)
    for last_chance in (False, False, False, True) if router.is_small else (True,):
        unmet = needs.unmet(attempts[-1].best)
        if not unmet.any():
            if not before or _best_of(attempts).best.merit.utility >= _DEAR * before[0].best.merit.utility:
                break
            unmet = needs.unmet(before[0].best)
        more = (needs.at_risk if last_chance or not (unmet & ~urgent).any() else unmet) & ~urgent
        if not more.any():
            break
        urgent = urgent | more
        headed = replace(needy, head=urgent_head(needs, urgent, rng))
        attempts.append(_Attempt(headed, headed.explore(rng, known)))
    return attempts
