"""Plan, drive, observe, and plan better."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from beamcharge.campaign.database import FORMAT, Database
from beamcharge.campaign.intake import Observation, take_in
from beamcharge.campaign.lessons import catch_up, sensor_findings
from beamcharge.errors import InputError
from beamcharge.files.atomic import PathLike
from beamcharge.files.columns import READINGS
from beamcharge.files.table import TableSource, read_table
from beamcharge.learning.field import ResumableFieldLearner
from beamcharge.planning.describe import make_plan, scene_for
from beamcharge.planning.plan import Plan
from beamcharge.planning.planner import Progress, quiet
from beamcharge.site.scene import transmitter_of
from beamcharge.site.sensors import OPTIONAL, Sensors, or_default, reprojected
from beamcharge.site.settings import Site

_ARRAY_KEYS = ("frequency_mhz", "num_antennas", "spacing_m", "num_code_words", "height_m")


class Campaign:
    """The rounds of one site, in one SQLite file that is created or reopened.

    With no `site`, the file must exist, and the site of its latest round is used. Any setting may change between
    rounds except the array and its codebook, which give the readings their meaning.
    """

    def __init__(self, path: PathLike, site: Site | None = None) -> None:
        self._database = Database(
            Path(path), {"site": _as_json(site), "array": json.dumps(_array_of(site))} if site else None
        )
        try:
            self._site = site or Site(**self._database.setting("site"))
            self._check_array()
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

    def plan(self, sensors: Sensors, *, seed: int = 0, progress: Progress = quiet) -> Plan:
        """Plan the next round on all that has been learned.

        Until the latest round is observed, the same input returns it again. A sensor whose battery is not given
        starts at the level that it reported after the last round observed, if it did.
        """
        database = self._database
        with database.transaction():
            site = self._site
            origin = database.setting("origin")
            if origin and site.area.origin not in (None, tuple(origin)):
                raise InputError(f"{database.path}: area.origin was {origin}, and cannot change within a campaign")
            if isinstance(sensors, Sensors):
                sensors = reprojected(sensors, tuple(origin) if origin else site.area.origin)
            scene = scene_for(sensors, site, progress)
            latest, digest = database.latest_round(), _digest(sensors, site, seed)
            if database.rows(
                "SELECT 1 FROM rounds WHERE round = ? AND input = ?", latest, digest
            ) and not database.is_observed(latest):
                return database.plan(latest)
            learner = ResumableFieldLearner(scene, catch_up(database, progress).placed_in(scene))
            plan = make_plan(
                scene,
                self._with_reported_batteries(sensors),
                learner.estimate,
                seed=seed,
                number=latest + 1,
                progress=progress,
            )
            database.store_plan(plan, digest)
            database.store_setting("site", _as_json(site))
            database.store_setting("origin", json.dumps(scene.origin))
        return plan

    def observe(self, readings: TableSource, *, encoding: str | None = None) -> Observation:
        """Record readings, of the latest round unless they name another. Those already recorded count once."""
        table = read_table(readings, READINGS, encoding)
        with self._database.transaction():
            return take_in(self._database, table)

    def status(self, *, progress: Progress = quiet) -> dict[str, Any]:
        """Return where the campaign stands and what it has learned, as plain values: see docs/campaigns.md."""
        database = self._database
        with database.transaction():
            known, latest = catch_up(database, progress), database.latest_round()
            return {
                "format": FORMAT,
                "round": latest,
                "observed": database.is_observed(latest),
                "rounds": [
                    json.loads(summary) for (summary,) in database.rows("SELECT summary FROM lessons ORDER BY round")
                ],
                "sensors": sensor_findings(database, known) if latest else [],
            }

    def _check_array(self) -> None:
        was, now = self._database.setting("array"), _array_of(self._site)
        changes = [
            f"charger.{key} was {was[key]:g} and is now {now[key]:g}" for key in _ARRAY_KEYS if was[key] != now[key]
        ]
        if changes or not np.allclose(was["codebook"], now["codebook"], rtol=0, atol=1e-9):
            cause = "; ".join(changes) or "the codebook has changed"
            raise InputError(
                f"{self._database.path}: {cause}. Its readings belong to the old array and codebook: start a "
                "new campaign"
            )

    def _with_reported_batteries(self, sensors: Sensors) -> Sensors:
        reported = dict(
            self._database.rows(
                "SELECT sensor, battery_j FROM batteries WHERE round = (SELECT max(round) FROM batteries)"
            )
        )
        level_j = np.minimum(
            [reported.get(name, np.nan) for name in sensors.ids],
            or_default(sensors.capacity_j, self._site.sensors.capacity_j),
        )
        carried = np.isnan(sensors.battery_j) & np.isnan(sensors.battery_pct) & ~np.isnan(level_j)
        if not carried.any():
            return sensors
        note = f"{carried.sum()} sensor(s) start at the battery level that they last reported"
        return replace(sensors, battery_j=np.where(carried, level_j, sensors.battery_j), notes=(*sensors.notes, note))


def _as_json(site: Site) -> str:
    return site.model_dump_json(exclude_unset=True, exclude={"notes"}, warnings=False)


def _array_of(site: Site) -> dict[str, Any]:
    codebook = transmitter_of(site).codebook
    return {key: getattr(site.charger, key) for key in _ARRAY_KEYS} | {
        "codebook": [codebook.real.tolist(), codebook.imag.tolist()]
    }


def _digest(sensors: Sensors, site: Site, seed: int) -> str:
    columns = [np.round(sensors.xy_m, 6).tolist(), *(getattr(sensors, key).tolist() for key in OPTIONAL)]
    settings = site.model_dump_json(exclude={"notes"}, exclude_defaults=True, warnings=False)
    return hashlib.sha256(json.dumps([sensors.ids, columns, settings, seed]).encode()).hexdigest()
