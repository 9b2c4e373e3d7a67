"""Fitting a learner's probes into a finished route, where their detours are worth it."""

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import kernel
from beamcharge.planning.draft import Rules, detour_m
from beamcharge.planning.router import Candidate, Router
from beamcharge.planning.schedule import Route
from beamcharge.site.paths import straight_m

_MOST_PROBING = 0.35  # of the time that is left for charging


def with_probes(router: Router, best: Candidate, probes: Ints, worth_s: Floats, rng: np.random.Generator) -> Candidate:
    """Add the probes [probe, (stop, code_word)] that pay, as far as they put no more sensors at risk."""
    scene, budget = router.job.scene, router.budget
    usable = router.open[probes[:, 0]]
    probes, worth_s = np.ascontiguousarray(probes[usable]), worth_s[usable]
    rules = Rules(scene.roads.places, scene.roads.detours(1 << 16), router.open, budget)
    market, level = router.market(best)
    charging_s = budget.num_slots(router.drive_m(best.route.stops)) * budget.slot_s
    thrift = min(1.0, budget.transmitting_w / max(budget.driving_w, 1e-9)) if np.isfinite(budget.energy_j) else 1.0
    for share in (_MOST_PROBING, _MOST_PROBING / 4) if len(probes) else ():
        path = np.concatenate([[router.start], best.route.stops, [router.dock], np.zeros(len(probes), np.int64)])
        taken = np.zeros(len(probes), bool)
        size = _insert_paying(
            rules, path, len(best.route.stops) + 2, probes[:, 0].copy(), worth_s, share * thrift * charging_s,
            np.zeros(len(probes), np.int64), np.zeros(len(probes)), taken,
        )  # fmt: skip
        if not taken.any():
            break
        stops = path[1 : size - 1]
        stops = stops[router.ordered(stops, rng, kicks=len(stops))]
        by_stop = np.argsort(stops)
        slots, least = np.zeros((2, len(stops), scene.shape[1]), np.int64)
        slots[by_stop[np.searchsorted(stops, best.route.stops, sorter=by_stop)]] = best.route.slots
        least[by_stop[np.searchsorted(stops, probes[taken, 0], sorter=by_stop)], probes[taken, 1]] = 1
        route: Route = router.whole_slots(market, level, stops, slots.astype(float), least)
        probing = router.judge(route)
        if len(route.stops) and probing.merit[:2] >= best.merit[:2]:
            return probing
    return best


@kernel
def _insert_paying(
    rules: Rules, path: Ints, size: int, stops: Ints, worth_s: Floats, spare_s: float, before: Ints, extra_m: Floats,
    taken: np.ndarray,
) -> int:  # fmt: skip
    """Insert probes by worth for their cost. Probe p would go in at `path[before[p]]`, for `extra_m[p]` of driving."""
    places, budget = rules.places, rules.budget

    def consider(p: int, at: int) -> None:
        least_m = straight_m(places, path[at - 1], stops[p]) + straight_m(places, stops[p], path[at])
        if len(rules.detours.memo) or least_m - straight_m(places, path[at - 1], path[at]) < extra_m[p]:
            cost_m = detour_m(rules, path[at - 1], stops[p], path[at])
            if cost_m < extra_m[p]:
                before[p], extra_m[p] = at, cost_m

    for p in range(len(stops)):
        extra_m[p] = np.inf
        for at in range(1, size):
            consider(p, at)
    while True:
        best, best_ratio, best_s = -1, 1.0, 0.0
        for p in range(len(stops)):
            cost_s = budget.slot_s + extra_m[p] / budget.speed_m_s
            if not taken[p] and cost_s <= spare_s and worth_s[p] > best_ratio * cost_s:
                best, best_ratio, best_s = p, worth_s[p] / cost_s, cost_s
        if best < 0:
            return size
        taken[best], spare_s, at, visited = True, spare_s - best_s, before[best], False
        for k in range(1, size - 1):
            visited |= path[k] == stops[best]
        if visited:
            continue
        for k in range(size, at, -1):
            path[k] = path[k - 1]
        path[at], size = stops[best], size + 1
        for p in range(len(stops)):
            if not taken[p]:
                if before[p] == at:
                    extra_m[p] = np.inf
                before[p] += before[p] > at
                consider(p, at)
                consider(p, at + 1)
