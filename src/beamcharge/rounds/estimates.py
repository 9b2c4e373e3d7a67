"""From a learner's estimate to the problem that a planner is given."""

from dataclasses import replace

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import InputError
from beamcharge.rounds.doubt import Doubt
from beamcharge.rounds.objectives import most_utility
from beamcharge.rounds.power import Estimate, PowerTable
from beamcharge.rounds.problem import Probes, RoundProblem
from beamcharge.rounds.schedule import Route
from beamcharge.rounds.utility import UtilityCurve, curve_of
from beamcharge.site.scene import Scene
from beamcharge.site.sensors.position_samples import averaged, guesses_round
from beamcharge.site.transmitter.sending import Sending
from beamcharge.stores.batteries import Batteries

_NO_LIMIT_S = 1e30


def physics_estimate(scene: Scene) -> Estimate:
    """Return what the physics alone expects, with any doubt in the sensors' places."""
    if not scene.places.doubt_m.any():
        return Estimate(scene.model_w)
    received_w, variance = averaged(scene, guesses_round(scene))
    return Estimate(received_w, doubt=Doubt(np.zeros(len(scene.ids)), variance))


def first_estimate(scene: Scene) -> Estimate:
    """Return the same for the words that may be sent while nothing is known of the array's errors."""
    physics = physics_estimate(scene)
    if not scene.site.charger.needs_calibration:
        return physics
    sending = Sending.blind(scene)
    received_w, variance = sending.applied_to(physics.received_w)
    variance += physics.doubt.log_variance if physics.doubt else 0
    return Estimate(received_w, doubt=Doubt(np.zeros(len(scene.ids)), variance), sent_words=sending.words)


def utility_problem(
    scene: Scene, batteries: Batteries, estimate: Estimate, curve: UtilityCurve | None = None
) -> RoundProblem:
    """Return a whole round that aims for the most utility, once the estimate is checked."""
    site = scene.site
    power = _checked_power(scene, estimate)
    if estimate.drain_w is not None:
        batteries = replace(batteries, drain_w=np.asarray(estimate.drain_w, float))
    if estimate.doubt is not None:
        batteries = replace(batteries, drain_doubt_w=estimate.doubt.drain_w)
        if np.any(estimate.doubt.restart_j):
            listed_j = np.zeros(len(scene.ids)) if batteries.restart_j is None else batteries.restart_j
            batteries = replace(batteries, restart_j=np.maximum(listed_j, estimate.doubt.restart_j))
    if estimate.drain_ratio is not None:
        batteries = replace(batteries, drain_ratio=estimate.drain_ratio)
    if estimate.light is not None:
        batteries = replace(batteries, light=estimate.light)
    curve = curve_of(site.round.utility) if curve is None else curve
    objective = most_utility(batteries, curve, scene.agenda.deadline_s, scene.specs.reserve)
    problem = RoundProblem.from_the_docks(power, batteries, objective)
    problem = replace(problem, doubt=estimate.doubt, ties_at_random=estimate.ties_at_random)
    return problem if estimate.probes is None else replace(problem, probes=_checked_probes(power, estimate))


def _checked_power(scene: Scene, estimate: Estimate) -> PowerTable:
    if not isinstance(estimate, Estimate):
        raise InputError(f"a learner's estimate() must return an Estimate, not {type(estimate).__name__}")
    for name in ("drain_w", "far_gain"):
        values = getattr(estimate, name)
        if values is not None and not (np.shape(values) == (len(scene.ids),) and np.isfinite(values).all()):
            raise InputError(f"the estimate's {name} must have one finite number for each of {len(scene.ids)} sensors")
    power = PowerTable.of(scene, estimate.received_w, estimate.far_gain)
    if not 0 <= power.received_w.min() <= power.received_w.max() < np.inf:
        raise InputError(
            "the estimate's received_w must be finite and not negative; for an untried beam, use a large number"
        )
    return power


def _checked_probes(power: PowerTable, estimate: Estimate) -> Probes:
    scene = power.scene
    slot_s = scene.site.round.slot_s
    pairs = np.asarray(estimate.probes, np.int64)
    pairs = pairs if pairs.size else pairs.reshape(0, 2)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"probes: expected [probe, (stop, code_word)], got shape {pairs.shape}")
    if (is_unknown := ((pairs < 0) | (pairs >= scene.shape[:2])).any(axis=1)).any():
        raise InputError(f"probes: {pairs[is_unknown][0].tolist()} is no (stop, code_word) below {scene.shape[:2]}")

    def per_probe(name: str, default: float) -> Floats:
        given = getattr(estimate, name)
        if given is None:
            return np.full(len(pairs), default)
        if np.shape(given) != (len(pairs),):
            raise InputError(f"the estimate's {name} must have one number for each of {len(pairs)} probes")
        return np.asarray(given, float)

    worth_s = per_probe("probe_worth_s", _NO_LIMIT_S)
    slots = np.maximum(np.ceil(per_probe("probe_s", slot_s) / slot_s - 1e-9), 1).astype(np.int64)
    beams = Route(pairs[:, 0], pairs[:, 1], slots)
    pays = power.allowed[beams.code_word, beams.stop] & (worth_s > slots * slot_s)
    laps = np.sign(per_probe("probe_lap", 0)).astype(np.int64)
    return Probes(beams, worth_s, laps, estimate.probes_come_first).where(pays)
