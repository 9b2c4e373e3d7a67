"""Replaying the record into the learner. The result of each round is cached, so a long campaign costs no more."""

import json
import math
from typing import Any

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.campaign.database import Database
from beamcharge.campaign.portable import Portable
from beamcharge.learning.corrections import Belief
from beamcharge.learning.field import ResumableFieldLearner
from beamcharge.learning.protocol import Readings
from beamcharge.planning.plan import Plan, content_of, schedule_of, sensors_of, site_of
from beamcharge.planning.planner import Progress
from beamcharge.planning.schedule import Schedule
from beamcharge.radio.units import dbm_to_w, to_db, w_to_dbm
from beamcharge.site.nearest import nearest
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import batteries_of

LEARNER = 1  # raise this when the learner changes: its cache is then rebuilt from the readings
_KEPT = 3  # rounds whose knowledge stays cached, for readings that come a little late
_OFF_MARK_M = 0.35  # a reading this near to a planned stop belongs to it
_USABLE_M = 1.0  # one farther than this from any candidate stop stays in the record, but teaches nothing
_NEPER_DB = 10 / math.log(10)


def catch_up(database: Database, progress: Progress) -> Portable:
    """Return what the record teaches, learning first from any rounds that are not cached. Needs a transaction."""
    database.rows("DELETE FROM lessons WHERE learner != ?", LEARNER)
    cached = database.rows(
        "SELECT round, knowledge FROM lessons WHERE knowledge IS NOT NULL ORDER BY round DESC LIMIT 1"
    )
    done, known = (cached[0][0], Portable.from_bytes(cached[0][1])) if cached else (0, Portable())
    latest = database.latest_round()
    for number in filter(database.is_observed, range(done + 1, latest + 1)):
        progress(f"Learning from round {number} of {latest}")
        plan = database.plan(number)
        scene = Scene(sensors_of(plan), site_of(plan))
        learner, readings = ResumableFieldLearner(scene, known.placed_in(scene)), _readings(database, plan, scene)
        summary = _foresight(scene, readings, learner.belief())
        learner.observe(readings)
        summary = {"round": number, "utility": plan.utility, **summary, **_learned(scene, readings, learner)}
        known = known.updated(scene, learner.knowledge)
        database.rows(
            "INSERT OR REPLACE INTO lessons VALUES (?, ?, ?, ?)", number, LEARNER, json.dumps(summary), known.to_bytes()
        )
        database.rows(
            "UPDATE lessons SET knowledge = NULL WHERE round = (SELECT round FROM lessons WHERE round <= ? "
            "ORDER BY round DESC LIMIT 1 OFFSET ?)",
            number,
            _KEPT,
        )
    return known


def _readings(database: Database, plan: Plan, scene: Scene) -> Readings:
    index, played = {name: i for i, name in enumerate(scene.ids)}, schedule_of(plan, scene)
    rows = database.rows(
        "SELECT sensor, quantity, x_m, y_m, code_word, value, samples FROM readings WHERE round = ?", plan.round
    )
    sensor, quantity = np.array([index[row[0]] for row in rows], int), np.array([row[1] for row in rows], str)
    numbers = np.array([row[2:] for row in rows], float).reshape(-1, 5)
    xy, word, value, samples = numbers[:, :2], numbers[:, 2].astype(np.int64), numbers[:, 3], numbers[:, 4]
    received_w = np.where(quantity == "received_dbm", dbm_to_w(np.minimum(value, 100)), value)
    received_w = np.where(quantity == "harvested_w", scene.harvester.received_w(value), received_w)
    stop, usable = _stops_of(scene, played, xy)
    usable &= np.isfinite(received_w)
    planned = dict(
        zip(zip(played.stop.tolist(), played.code_word.tolist()), played.duration_s / scene.site.round.slot_s)
    )
    samples = np.where(samples > 0, samples, [planned.get(beam, 10) for beam in zip(stop.tolist(), word.tolist())])
    if len(rows):  # a stop from which nobody heard anything was skipped
        played = played[np.flatnonzero(np.isin(played.stop, stop))]
    beams, beam = np.unique((stop * scene.shape[1] + word)[usable], return_inverse=True)
    total_w, count = np.zeros((2, len(beams), len(index)), np.float32)
    np.add.at(total_w, (beam, sensor[usable]), (received_w * samples)[usable])
    np.add.at(count, (beam, sensor[usable]), samples[usable])
    stood = np.column_stack([np.bincount(beam, axis) / np.bincount(beam) for axis in xy[usable].T])
    end_j = np.full(len(index), np.nan)
    for name, battery_j in database.rows("SELECT sensor, battery_j FROM batteries WHERE round = ?", plan.round):
        end_j[index[name]] = battery_j
    mean_w = np.divide(total_w, count, out=np.full_like(total_w, np.nan), where=count > 0)
    stops, words = np.divmod(beams, scene.shape[1])
    return Readings(stops, words, mean_w, count, stood, played, batteries_of(sensors_of(plan), scene.site), end_j)


def _stops_of(scene: Scene, played: Schedule, xy: Floats) -> tuple[Ints, np.ndarray]:
    distance_m, stop = nearest(scene.stops, xy)
    if len(played):
        off_m, beam = nearest(scene.stops[played.stop], xy)
        stop = np.where(off_m <= _OFF_MARK_M, played.stop[beam], stop)
    return stop, distance_m <= max(_USABLE_M, scene.site.area.grid_m)


def _foresight(scene: Scene, readings: Readings, belief: Belief) -> dict[str, Any]:
    """Compare the readings that mattered (within 15 dB of each beam's strongest) with what was predicted of them."""
    link, beam = scene.links.of_stops(readings.stop)
    measured_w = readings.received_w[beam, scene.links.sensor[link]]
    predicted_w, physics_w = (table[readings.code_word[beam], link] for table in (belief.received_w, scene.model_w))
    strongest_w = np.zeros(len(readings.stop))
    np.maximum.at(strongest_w, beam, predicted_w)
    mattered = (measured_w > 0) & (predicted_w > strongest_w[beam] / 30)
    measured, predicted, physics = (
        w_to_dbm(power_w[mattered].astype(float)) for power_w in (measured_w, predicted_w, physics_w)
    )
    return {
        "num_readings": int(np.isfinite(readings.received_w).sum()),
        "num_batteries": int(np.isfinite(readings.end_j).sum()),
        "error_db": float(np.median(np.abs(measured - predicted))) if len(measured) else None,
        "physics_error_db": float(np.median(np.abs(measured - physics))) if len(measured) else None,
        "predicted_and_measured_dbm": np.round(
            np.column_stack([predicted, measured])[:: len(measured) // 200 + 1], 1
        ).tolist(),
    }


def _learned(scene: Scene, readings: Readings, learner: ResumableFieldLearner) -> dict[str, Any]:
    belief, ids = learner.belief(), np.array(scene.ids, object)
    silent = ~np.isfinite(readings.received_w).any(axis=0) & np.isnan(readings.end_j)
    return {
        "gain_db": float(to_db(np.median(belief.gain))), "shadowing_db": _NEPER_DB * math.sqrt(belief.sizes.link),
        "smooth_share": belief.sizes.smooth_share, "smooth_over_m": belief.sizes.length_m,
        "silent": ids[silent].tolist(), "changed": ids[learner.knowledge.changed].tolist(),
    }  # fmt: skip


def sensor_findings(database: Database, known: Portable) -> list[dict[str, Any]]:
    """Return what has been learned of each sensor of the latest round."""
    plan = database.plan(database.latest_round())
    scene = Scene(sensors_of(plan), site_of(plan))
    learner = ResumableFieldLearner(scene, known.placed_in(scene))
    gains_db, drains_w = to_db(learner.belief().gain).tolist(), learner.knowledge.drains.mean_w.tolist()
    return [
        {"id": sensor["id"], "gain_db": gain_db, "drain_w": None if math.isnan(drain_w) else drain_w}
        for sensor, gain_db, drain_w in zip(content_of(plan)["sensors"], gains_db, drains_w)
    ]
