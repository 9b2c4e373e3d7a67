"""Plan, drive, observe, and plan better."""

import dataclasses
import itertools
import json
import math
from pathlib import Path
from typing import Any, Self

import numpy as np

from beamcharge.campaign.array import array_of, changes_to_the_array, check_can_be_calibrated
from beamcharge.campaign.believed import with_believed_levels
from beamcharge.campaign.inputs import PlanInputs
from beamcharge.campaign.intake.importing import Intake, Observation
from beamcharge.campaign.intake.rows import roster_of
from beamcharge.campaign.logs.reading import read_log
from beamcharge.campaign.past.explanation import Budgets, Explainer, recent_s
from beamcharge.campaign.past.history import History
from beamcharge.campaign.replay.relearning import Replay
from beamcharge.campaign.storage.backup import back_up
from beamcharge.campaign.storage.database import Database
from beamcharge.campaign.storage.record import Record
from beamcharge.clock import Clock, Progress, quiet
from beamcharge.errors import InputError, suggestion
from beamcharge.files.atomic import PathLike
from beamcharge.files.tables.table import TableSource
from beamcharge.learning.field.resumable import ResumableFieldLearner
from beamcharge.plans.plan import Plan
from beamcharge.plans.plan_round import Request, check_plannable, make_plan, on_the_agenda, scene_for, start_of
from beamcharge.site.scene import Scene
from beamcharge.site.sensors.listed import Sensors, reprojected
from beamcharge.site.settings.site import Site
from beamcharge.site.settings.tables import TelemetrySettings
from beamcharge.site.transmitter.codebook import with_codebook
from beamcharge.times import Time, checked_end, checked_time, in_words


class Campaign:
    """The rounds of one site and all that was learned from them, in one SQLite file.

    Any setting may change between rounds except those that give the readings their meaning: the array, its height
    and yaw, its antenna and its codebook.

    Args:
        path: the file. It is created if it does not exist.
        site: the settings. If None, the file must exist, and the site of its latest round is used.
    """

    def __init__(self, path: PathLike, site: Site | None = None) -> None:
        first_settings = {"site": _as_json(site), "array": json.dumps(array_of(site))} if site else None
        self._database = Database(Path(path), first_settings)
        try:
            self._site = site or Site(**self._database.setting("site"))
            self._check_array(self._site)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file. Nothing is pending: each call has stored its work before it returned."""
        self._database.close()

    @property
    def site(self) -> Site:
        """The settings that the next round will be planned with."""
        return self._site

    def plan(
        self,
        sensors: Sensors,
        *,
        seed: int = 0,
        progress: Progress = quiet,
        at: Time | None = None,
        time_limit_s: float | None = None,
        calibrate: bool = False,
    ) -> Plan:
        """Plan the next round on all that has been learned.

        Until more is observed, the same input returns the latest round again.

        Args:
            sensors: from `read_sensors`. One whose battery is not given starts at the level that is estimated from all
                its readings and the beams since.
            seed: the same seed gives the same result.
            progress: called with the name of each stage of the work.
            at: when the round will start: a datetime, or text such as "2026-03-01T09:00Z". On a site with hours,
                the default is now.
            time_limit_s: the search ends after so many seconds, with the best that it has.
            calibrate: find the array's phases afresh from this round on, as after a restart of the radio. The site
                must have `calibrated = false`.
        """
        clock = Clock.started(time_limit_s, progress)
        return self._plan(sensors, Request(None, seed, 0, clock, start_of(self._site, at), calibrate=calibrate))

    def _plan(self, sensors: Sensors, request: Request) -> Plan:
        database = self._database
        site = self._site
        start = request.at
        progress = request.clock.progress
        sensors = _in_the_frame(database, sensors, site)
        check_plannable(sensors, site)
        if request.calibrate:
            check_can_be_calibrated(site)
        inputs = PlanInputs(sensors, site, request)
        for attempt in itertools.count():
            with database.reading():
                record = Record(database)
                before = _state_of(record, attempt)
                number = inputs.round_to_plan(record)
                if number is None:
                    plan = record.plan(record.latest_round)
                    break
                replay = Replay.of(record, progress)
                located = replay.known.with_places(sensors, site)
                database.last_scene = None  # a large site has no room for two
                scene = on_the_agenda(scene_for(located, _with_kept_words(database, site), progress), request)
                calibrated_from = number if request.calibrate else record.calibrated_from
                learner = replay.learner(record, scene, start.timestamp() if start else math.nan, calibrated_from)
                last_import = record.last_import
            request = dataclasses.replace(request, number=number, calibrated_from=calibrated_from)
            plan = make_plan(scene, with_believed_levels(located, site, learner), learner.estimate, request)
            with database.writing():
                record = Record(database)
                # No lock was held meanwhile. If another process has added to the record, the plan is out of date.
                is_current = _state_of(record, attempt) == before
                if is_current:
                    record.store_plan(plan, inputs.digest(), start, last_import)
                    record.keep_scene(record.plan(number), scene)
                    database.store_setting("site", _as_json(site))
                    database.store_setting("origin", json.dumps(scene.origin))
                    database.store_setting("array", json.dumps(array_of(scene.site)))
                is_packed = record.pack_some()
            replay.cache(database)
            if is_packed:
                database.shrink()
            if is_current:
                return plan
        if self._site.telemetry != self._stored_telemetry():
            with database.writing():
                self._keep_telemetry()
        return plan

    def observe(
        self,
        readings: TableSource,
        *,
        encoding: str | None = None,
        started: Time | None = None,
        replace: bool = False,
        force: bool = False,
        robot_log: TableSource | None = None,
    ) -> Observation:
        """Record a log or readings, of the latest round unless they say otherwise. Those already recorded count once.

        Args:
            readings: what the sensors reported, or a robot's log: a file, a DataFrame, columns or records.
            encoding: of a text file that is neither Unicode nor Windows-1252, such as "cp1251".
            started: when the round did start: a datetime, or ISO 8601 text.
            replace: first withdraw what was handed in for that round.
            force: take the file as it is, however unlike its plan.
            robot_log: the robot's own times, poses and beams, which then stand in for the plan's.

        Returns:
            The counts of rows `num_new`, `num_repeated` and `num_used`; the import's `number`; and what was noticed, as
                `notes` in words and as `findings` with a `kind`, `sensors` and `count`.
        """
        database = self._database
        start = checked_time(started, "started", self._site.time_zone)
        with database.reading():
            record = Record(database)
            if not record.latest_round:
                raise InputError(f"{database.path}: no round has been planned yet, so there is nothing to observe")
            roster = roster_of(record.plan(record.latest_round), self._site)
        sources = [readings] if robot_log is None else [robot_log, readings]
        tables = [read_log(source, roster, encoding) for source in sources]
        with database.writing():
            intake = Intake(Record(database), self._site, start, replace, force)
            taken = [intake.take_in(table) for table in tables]
            self._keep_telemetry()
        notes = tuple(note for observation in taken for note in observation.notes)
        findings = tuple(finding for observation in taken for finding in observation.findings)
        return dataclasses.replace(taken[-1], notes=notes, findings=findings)

    def imports(self) -> list[dict[str, Any]]:
        """Return all that was handed in, oldest first: `number`, `name`, `kind`, `round`, `num_rows` and `started`."""
        with self._database.reading():
            return [
                {key: getattr(each, key) for key in ("number", "name", "kind", "round", "num_rows")}
                | {"started": None if each.started_s is None else in_words(each.started_s)}
                for each in Record(self._database).imports
            ]

    def withdraw(self, number: int) -> None:
        """Take an import back, as if it had never come.

        Args:
            number: the import's number, as `observe` and `imports` give it.
        """
        with self._database.writing():
            record = Record(self._database)
            if not record.has_import(number):
                raise InputError(f"{self._database.path}: there is no import {number}; `beamcharge imports` lists them")
            record.withdraw([number])

    def status(self, *, progress: Progress = quiet) -> dict[str, Any]:
        """Return where the campaign stands and what it has learned, as plain values: see docs/formats.md.

        Args:
            progress: called with each round that has to be learned from first.
        """
        database = self._database
        stored_format = database.format
        with database.reading():
            record = Record(database)
            latest = record.latest_round
            replay = Replay.of(record, progress)
            believed = replay.believed(record) if latest else {"sensors": [], "warnings": []}
            status = {
                "format": stored_format,
                "round": latest,
                "observed": record.is_observed(latest),
                "rounds": replay.summaries(record),
                **believed,
            }
        replay.cache(database)
        return status

    def history(
        self, *, start: Time | None = None, end: Time | None = None, progress: Progress = quiet
    ) -> dict[str, Any]:
        """Return each sensor's uptime, outages and energy, and the alarms: the content of history.json.

        Args:
            start: from when: a datetime, or ISO 8601 text. The default is the first round.
            end: until when. The default is the last that was recorded.
            progress: called with the name of each stage of the work.
        """
        return history_of_campaign(self, start, end, progress).to_dict()

    def explain(self, sensor: str, *, progress: Progress = quiet) -> dict[str, Any]:
        """Return a sensor's energy budget, and the `cause` if it does not close: see docs/campaigns.md.

        Args:
            sensor: its id in the latest plan.
            progress: called with each round that has to be learned from first.
        """
        with self._database.reading():
            record = Record(self._database)
            if not record.latest_round:
                raise InputError(f"{self._database.path}: no round has been planned yet, so it has no sensors")
            ids = [each.id for each in record.plan(record.latest_round).sensors]
        if sensor not in ids:
            raise InputError(f"{self._database.path}: there is no sensor {sensor!r}{suggestion(str(sensor), ids)}")
        return explainer_of(self, progress).explain(ids.index(sensor))

    def backup(self, path: PathLike) -> None:
        """Copy the campaign as of this moment into one file. That is safe while `run` or anything else writes to it.

        Args:
            path: the copy. An older campaign there is replaced once the copy is whole, and any other file is not.
        """
        back_up(self._database, Path(path))

    def _stored_telemetry(self) -> TelemetrySettings | None:
        stored = self._database.setting("site").get("telemetry")
        return None if stored is None else TelemetrySettings(**stored)

    def _keep_telemetry(self) -> None:
        """Store how logs are read, which needs no new plan to take effect. The caller holds the transaction."""
        telemetry = self._site.telemetry
        if telemetry != self._stored_telemetry():
            table = telemetry and telemetry.model_dump(exclude_unset=True)
            self._database.store_setting("site", json.dumps(self._database.setting("site") | {"telemetry": table}))

    def _check_array(self, site: Site) -> None:
        if changes := array_changes(self, site):
            raise InputError(
                f"{self._database.path}: {changes}. Its readings belong to the old array and codebook: start a "
                "new campaign"
            )


def database_of(campaign: Campaign) -> Database:
    """Return a campaign's file, for the package's own use."""
    return campaign._database


def history_of_campaign(campaign: Campaign, start: Time | None, end: Time | None, progress: Progress) -> History:
    """Return the history between two times, which may be left open."""
    first, last = (
        checked_time(start, "start", campaign.site.time_zone),
        checked_end(end, "end", campaign.site.time_zone),
    )
    if first and last and last <= first:
        raise InputError(f"the end, {last.isoformat()}, is not after the start, {first.isoformat()}")
    database = database_of(campaign)
    with database.reading():
        record = Record(database)
        if (first or last) and not any(math.isfinite(span.start_s) for span in record.spans.values()):
            raise InputError(f"{database.path}: none of its rounds has a date, so only its whole history can be given")
        from_s = first.timestamp() if first else -math.inf
        return History.of(record, from_s, last.timestamp() if last else math.inf, progress)


def explainer_of(campaign: Campaign, progress: Progress) -> Explainer:
    """Return what explains the sensors of a campaign's latest plan."""
    database = database_of(campaign)
    with database.reading():
        record = Record(database)
        replay = Replay.of(record, progress)
        budgets = Budgets.of(*replay.as_last_heard(record))
        history = History.of_the_last(record, recent_s(campaign.site.round.interval_s))
    replay.cache(database)
    return Explainer(budgets, history)


def explanations_if_ready(campaign: Campaign, plan: Plan) -> list[dict[str, Any]] | None:
    """Return that of each sensor of a plan, unless that is an old one or much would have to be learned first."""
    with database_of(campaign).reading():
        record = Record(database_of(campaign))
        if plan.round != record.latest_round or not Replay.is_nearly_cached(record):
            return None
    explainer = explainer_of(campaign, quiet)
    return [explainer.explain(sensor) for sensor in range(len(plan.sensors))]


def plan_as_requested(campaign: Campaign, sensors: Sensors, request: Request) -> Plan:
    """Plan a campaign's next round, which may be an extra one. It gets its number there."""
    return campaign._plan(sensors, request)


def array_changes(campaign: Campaign, site: Site) -> str:
    """Return how a site's array differs from the one that a campaign has learned with; empty if it is the same."""
    database = database_of(campaign)
    return "; ".join(changes_to_the_array(database.setting("array"), database.setting("site"), site))


def use_site(campaign: Campaign, site: Site) -> None:
    """Plan the next round of an open campaign with other settings, unless it cannot take them."""
    campaign._check_array(site)
    campaign._site = site


def with_words_of(campaign: Campaign, site: Site) -> Site:
    """Return a site with the focused words that a campaign began with, if it has any."""
    return _with_kept_words(database_of(campaign), site)


def learner_of(
    campaign: Campaign, sensors: Sensors, site: Site, progress: Progress
) -> tuple[Scene, ResumableFieldLearner]:
    """Return a scene as a campaign would lay it out, and a learner for it that knows all that has been taught."""
    database = database_of(campaign)
    with database.reading():
        record = Record(database)
        replay = Replay.of(record, quiet)
        scene = scene_for(replay.known.with_places(sensors, site), _with_kept_words(database, site), progress)
        learner = replay.learner(record, scene)
    replay.cache(database)
    return scene, learner


def in_the_frame_of(campaign: Campaign, sensors: Sensors) -> Sensors:
    """Return the sensors in a campaign's metres."""
    return _in_the_frame(database_of(campaign), sensors, campaign.site)


def _in_the_frame(database: Database, sensors: Sensors, site: Site) -> Sensors:
    origin = database.setting("origin")
    if origin and site.area.origin not in (None, tuple(origin)):
        raise InputError(f"{database.path}: area.origin was {origin}, and cannot change within a campaign")
    if not isinstance(sensors, Sensors):
        return sensors  # which the planner explains
    return reprojected(sensors, tuple(origin) if origin else site.area.origin)


def _state_of(record: Record, attempt: int) -> list[Any]:
    """Return what a plan must be up to date with. A record that never rests is not waited for twice."""
    latest = record.latest_round
    digest = record.made(latest).digest if latest else None
    return [latest, digest, record.is_observed(latest), record.imports if attempt == 0 else None]


def _as_json(site: Site) -> str:
    return site.model_dump_json(exclude_unset=True, exclude={"notes"}, warnings=False)


def _with_kept_words(database: Database, site: Site) -> Site:
    stored = database.setting("array")["codebook"]
    if site.charger.beams != "focused" or site.charger.codebook is not None or stored is None:
        return site
    real, imaginary = np.array(stored)
    return with_codebook(site, real + 1j * imaginary)
