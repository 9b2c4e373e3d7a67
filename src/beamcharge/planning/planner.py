"""The one planner, for the field and the simulator: an estimate and batteries in, a schedule out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.errors import InputError
from beamcharge.planning.demand import Priorities
from beamcharge.planning.fleet import linked_to, share_out
from beamcharge.planning.forecast import Estimate, Forecast
from beamcharge.planning.gua import greedy_picks
from beamcharge.planning.job import Job
from beamcharge.planning.probes import with_probes
from beamcharge.planning.rescue import safest_route
from beamcharge.planning.router import Router
from beamcharge.planning.schedule import Budget, Route, Schedule
from beamcharge.planning.utility import Curve
from beamcharge.site.nearest import nearest
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import Batteries

Progress = Callable[[str], None]


def quiet(stage: str) -> None:
    """Report no progress."""


def job_of(scene: Scene, batteries: Batteries, estimate: Estimate, curve: Curve) -> Job:
    """Put a learner's estimate in the planner's terms."""
    if not isinstance(estimate, Estimate):
        raise InputError(f"a learner's estimate() must return an Estimate, not {type(estimate).__name__}")
    for name in ("drain_w", "far_gain"):
        values = getattr(estimate, name)
        if values is not None and not (np.shape(values) == (len(scene.ids),) and np.isfinite(values).all()):
            raise InputError(f"the estimate's {name} must have one finite number for each of {len(scene.ids)} sensors")
    if estimate.drain_w is not None:
        batteries = replace(batteries, drain_w=np.asarray(estimate.drain_w, float))
    forecast = Forecast(scene, estimate.received_w, estimate.far_gain)
    if not 0 <= forecast.received_w.min() <= forecast.received_w.max() < np.inf:
        raise InputError(
            "the estimate's received_w must be finite and not negative; for an untried beam, use a large number"
        )
    return Job(forecast, batteries, curve)


def schedule_round(job: Job, estimate: Estimate, rng: np.random.Generator, progress: Progress = quiet) -> Schedule:
    """Plan a round: by GUA in the paper's case of one charger that travels for free, and otherwise by routing."""
    scene = job.scene
    probes, worth_s = _checked_probes(scene, estimate)
    if np.isinf(scene.site.charger.speed_m_s) and scene.site.charger.count == 1 and scene.is_dense and not scene.floor:
        return _with_free_travel(job, probes, worth_s)
    return _with_driving(job, probes, worth_s, rng, progress)


def _checked_probes(scene: Scene, estimate: Estimate) -> tuple[Ints, Floats]:
    probes = np.zeros((0, 2), np.int64) if estimate.probes is None else np.asarray(estimate.probes, np.int64)
    if probes.ndim != 2 or probes.shape[1] != 2 or ((probes < 0) | (probes >= scene.shape[:2])).any():
        raise InputError(
            f"probes: expected [probe, (stop, code_word)] below {scene.shape[:2]}, got shape {probes.shape}"
        )
    worth_s = (
        np.full(len(probes), 1e30) if estimate.probe_worth_s is None else np.asarray(estimate.probe_worth_s, float)
    )
    allowed = scene.allowed[probes[:, 1], probes[:, 0]] & (worth_s > scene.site.round.slot_s)
    return probes[allowed], worth_s[allowed]


def _with_free_travel(job: Job, probes: Ints, worth_s: Floats) -> Schedule:
    scene, batteries, budget = job.scene, job.batteries, Budget.of(job.scene, 0)
    table, num_slots = job.forecast.harvest_w.reshape(-1, scene.shape[2]), max(budget.num_slots(0), 0)
    probes = probes[np.argsort(-worth_s, kind="stable")[:num_slots]]
    forced = probes[:, 1] * len(scene.stops) + probes[:, 0]
    scale = budget.slot_s / batteries.capacity_j
    level = batteries.uncharged_j(job.deadline_s) / batteries.capacity_j + table[forced].sum(axis=0) * scale
    picks = greedy_picks(table, level, scale, batteries.weight, job.curve, num_slots - len(forced))
    word, stop = np.divmod(np.concatenate([forced, picks]), len(scene.stops))
    allowed = scene.allowed[word, stop]
    return Schedule.in_slot_order(stop[allowed], word[allowed], budget.slot_s)


def _with_driving(job: Job, probes: Ints, worth_s: Floats, rng: np.random.Generator, progress: Progress) -> Schedule:
    """Give each charger a share of the sensors, then let each in turn replan for all sensors, given the others.

    Each pass costs about the same for each charger, so planning grows linearly with the fleet.
    """
    scene = job.scene
    count, num_sensors = scene.site.charger.count, len(scene.ids)
    owner, routes = share_out(scene), [Route.empty(scene.shape[1])] * count
    probe_owner = owner[nearest(scene.sensors[:, :2], scene.stops[probes[:, 0]])[1]]

    def timed(chargers: list[int]) -> Schedule:
        return Schedule.joined([Schedule.driving(scene, charger, routes[charger]) for charger in chargers])

    num_passes = 1 if count == 1 else 3 if scene.is_locked_fleet else 2
    for number in range(num_passes):
        for charger in range(count):
            progress(
                "Routing" + (f" charger {charger + 1} of {count}, pass {number + 1} of {num_passes}" * (count > 1))
            )
            known = routes[charger] if number and len(routes[charger].stops) else None
            mine = owner == charger if number == 0 else linked_to(scene, known) | (owner == charger)
            router = Router(
                job, charger, timed([c for c in range(count) if c != charger]), Priorities(mine, np.zeros(num_sensors))
            )
            headed, best = safest_route(router, rng, known)
            before = router.judge(known) if known else None
            if before and before.merit >= best.merit:
                headed, best = router, before
            if number == num_passes - 1 and len(probes):
                near = probe_owner == charger
                best = with_probes(headed, best, probes[near], worth_s[near], rng)
            routes[charger] = headed.whole(best.route)
    return timed(list(range(count)))
