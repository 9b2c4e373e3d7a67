"""From a robot's log to the beams that it played."""

import numpy as np

from beamcharge.arrays import Floats, Ints, or_default
from beamcharge.campaign.intake.beam_columns import or_none, places_of, words_and_chargers
from beamcharge.campaign.intake.stays import beams_at_stays
from beamcharge.campaign.storage.entries import PlayedBeam
from beamcharge.campaign.storage.record import Record
from beamcharge.errors import InputError, counted
from beamcharge.files.tables.table import Table
from beamcharge.findings import Finding, FindingKind, Severity

_SAME_SPOT_M = 0.05


def beams_of(table: Table, record: Record, rounds: Ints, times_s: Floats, is_unix: bool) -> list[PlayedBeam]:
    """Return the beams that a log tells of, or else those of the plan where it stood. Arrays are [row]."""
    table.refuse(np.isnan(times_s), "time", "the time is missing")
    if "code_word" in table.numbers:
        return _as_logged(table, record, rounds, times_s, is_unix)
    if is_unix and not np.isnan(record.spans[int(rounds.max())].start_s):
        # A log that is by the clock may span several rounds.
        rounds = rounds.copy()
        given_s = times_s[np.isfinite(times_s)]
        for span in record.timeline.spans_between(given_s.min(initial=np.inf), given_s.max(initial=-np.inf)):
            rounds[(times_s >= span.since_s) & (times_s < span.until_s)] = span.number
    return _as_planned(table, record, rounds, times_s, is_unix)


def _as_logged(table: Table, record: Record, rounds: Ints, times_s: Floats, is_unix: bool) -> list[PlayedBeam]:
    """A row holds for its duration, or until that robot's next row. Rows in a row that agree make one beam."""
    plan = record.plan(int(rounds.max()))
    is_on = table.column("code_word") >= 0
    xy = places_of(table, record, is_on)
    words, chargers = words_and_chargers(table, plan, is_on)
    order = np.lexsort((times_s, chargers, rounds))
    order = order[table.is_good[order]]
    gaps_s = np.diff(times_s[order], append=np.nan)[: len(order)]
    gaps_s[(np.diff(chargers[order], append=-1) != 0) | (np.diff(rounds[order], append=0) != 0)] = np.nan
    usual_s = float(np.nanmedian(gaps_s)) if np.isfinite(gaps_s).any() else plan.site.round.slot_s
    durations_s = or_default(table.column("duration_s")[order], or_default(gaps_s, usual_s))
    headings = or_none(table.column("heading_rad"))
    beams: list[PlayedBeam] = []
    for row, duration_s in zip(order.tolist(), durations_s.tolist()):
        if not is_on[row] or duration_s <= 0:
            continue
        number = None if is_unix else int(rounds[row])
        x_m, y_m = xy[row].tolist()
        start_s = float(times_s[row])
        beam = PlayedBeam(number, int(chargers[row]), start_s, duration_s, x_m, y_m, headings[row], int(words[row]))
        if beams and _continues(beams[-1], beam):
            beams[-1] = beams[-1]._replace(duration_s=beam.time_s + duration_s - beams[-1].time_s)
        else:
            beams.append(beam)
    return beams


def _continues(before: PlayedBeam, after: PlayedBeam) -> bool:
    is_alike = (before.round, before.charger, before.code_word) == (after.round, after.charger, after.code_word)
    has_stayed = np.hypot(before.x_m - after.x_m, before.y_m - after.y_m) < _SAME_SPOT_M
    return bool(is_alike and has_stayed and abs(before.time_s + before.duration_s - after.time_s) < 1e-3)


def _as_planned(table: Table, record: Record, rounds: Ints, times_s: Floats, is_unix: bool) -> list[PlayedBeam]:
    poses = np.column_stack([places_of(table, record, np.ones(len(table), bool)), table.column("heading_rad")])
    chargers = words_and_chargers(table, record.plan(int(rounds.max())), np.zeros(len(table), bool))[1]
    order = np.argsort(times_s, kind="stable")
    order = order[table.is_good[order]]
    beams = []
    num_missed = 0
    for number, charger in np.unique(np.column_stack([rounds, chargers])[order].astype(int), axis=0).tolist():
        own = order[(rounds[order] == number) & (chargers[order] == charger)]
        found, missed = beams_at_stays(record.plan(number), charger, times_s[own], poses[own])
        beams += found if is_unix else [beam._replace(round=number) for beam in found]
        num_missed += missed
    if num_missed and not beams:
        raise InputError(f"{table.name}: the robot stood still at no stop of the plan; check the round and the frame")
    table.grid.notes.append("it names no code words, so the plan's beams were taken to have played where it stood")
    if num_missed:
        text = f"the robot did not stand at {counted(num_missed, 'stop')} of the plan, whose beams were left out"
        table.grid.findings.append(Finding(FindingKind.OFF_PLAN, Severity.WARNING, text, count=num_missed))
    return beams
