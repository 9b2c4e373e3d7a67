"""The record: what was planned, what the robots did and what the sensors said. All else is rebuilt from it.

Only this module, `database` and `schema` speak SQL.
"""

import json
import math
import zlib
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any, cast

import numpy as np

from beamcharge.campaign.database import Database
from beamcharge.campaign.entries import RUN, Import, Lesson, Made, PlayedBeam, Reading, Rows, Sample, Span
from beamcharge.campaign.schema import ROW_TABLES
from beamcharge.rounds.plan import Plan, history_of, plan_json, scene_of, with_history
from beamcharge.site.scene import Scene

_STALE = "stale"  # in place of the digest of a plan's input

_CLOCK_SLACK_S = 1.0


class Record:
    """A view of the record. It remembers what it has read, so it is for one transaction."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._plan: Plan | None = None

    @cached_property
    def imports(self) -> list[Import]:
        """Every import, oldest first."""
        return [Import(*row) for row in self.database.rows("SELECT * FROM imports ORDER BY import")]

    @cached_property
    def latest_round(self) -> int:
        """The number of the last round planned, or 0."""
        return int(self.database.rows("SELECT coalesce(max(round), 0) FROM rounds")[0][0])

    @property
    def last_import(self) -> int:
        """The number of the last import that told anything new, or 0."""
        return max((each.number for each in self.imports if each.num_new), default=0)

    @cached_property
    def spans(self) -> dict[int, Span]:
        """Each round's place in time, by its number."""
        started = {each.round: each.started_s for each in self.imports if each.started_s is not None}
        rounds = self.database.rows("SELECT round, at_s, deadline_s, period_s FROM rounds ORDER BY round")
        starts_s = np.array([started.get(number, at_s) for number, at_s, _, _ in rounds], float).tolist()
        spans = {}
        for k, (number, _, deadline_s, period_s) in enumerate(rounds):
            start_s = starts_s[k]
            later_s = [other_s for other_s in starts_s[k + 1 : k + 2] if other_s > start_s or math.isnan(other_s)]
            until_s = min(later_s, default=math.inf) if not math.isnan(start_s) else math.nan
            if later_s and math.isnan(later_s[0]):  # the next round cannot have begun before this
                until_s = start_s + (period_s or deadline_s) + _CLOCK_SLACK_S
            since_s = start_s - (period_s or deadline_s) if k == 0 else start_s
            spans[number] = Span(number, start_s, since_s, until_s, deadline_s, period_s or deadline_s)
        return spans

    def plan(self, number: int) -> Plan:
        """Return a stored plan."""
        if self._plan is None or self._plan.round != number:
            text, history = self.database.rows("SELECT plan, history FROM rounds WHERE round = ?", number)[0]
            plan = Plan.checked(json.loads(zlib.decompress(text)))
            history_pct = np.frombuffer(zlib.decompress(history), np.uint8).reshape(-1, len(plan.sensors))
            self._plan = with_history(plan, history_pct)
        return self._plan

    def made(self, number: int) -> Made:
        """Return what a stored plan was made from."""
        digest, last_import = self.database.rows("SELECT input, last_import FROM rounds WHERE round = ?", number)[0]
        return Made(None if digest == _STALE else digest, last_import)

    def scene(self, plan: Plan) -> Scene:
        """Return the scene of a plan. Rounds in a row mostly share one."""
        database = self.database
        if database.last_scene is None or database.last_scene[0] != _layout_of(plan):
            self.keep_scene(plan, scene_of(plan))
        assert database.last_scene
        return cast(Scene, database.last_scene[1])

    def keep_scene(self, plan: Plan, scene: Scene) -> None:
        """Remember a plan's scene while the file is open."""
        self.database.last_scene = (_layout_of(plan), scene)

    def imports_of(self, number: int) -> list[Import]:
        """Return the imports that may have rows of a round."""
        span = self.spans[number]

        def overlaps(each: Import) -> bool:
            if each.first_s is None or each.last_s is None:
                return False
            return each.first_s - each.clock_s < span.until_s and each.last_s - each.clock_s >= span.since_s

        return [each for each in self.imports if each.first_round <= number <= each.round or overlaps(each)]

    def is_observed(self, number: int) -> bool:
        """Return whether anything says that a round was driven."""
        if number not in self.spans:
            return False
        span = self.spans[number]
        has_rows = "SELECT 1 FROM {} WHERE round = ? LIMIT 1"
        if any(self.database.rows(has_rows.format(table), number) for table in ("readings", "batteries")):
            return True
        for each in self.imports_of(number):
            if each.round == number and each.started_s is not None:
                return True
            window = (span.start_s + _CLOCK_SLACK_S + each.clock_s, span.until_s + each.clock_s)
            if any(self._timed_rows(table, each, number, window, most=1) for table in ("samples", "beams")):
                return True
        return False

    def was_run(self, number: int) -> bool:
        """Return whether `run` drove a round."""
        return any(each.kind == RUN and each.round == number for each in self.imports)

    def readings(self, number: int) -> list[Reading]:
        """Return a round's readings. One that several imports have counts once."""
        found = (Reading(*row[1:]) for row in self.database.rows("SELECT * FROM readings WHERE round = ?", number))
        return list({reading._replace(samples=0): reading for reading in found}.values())

    def batteries(self, number: int) -> dict[str, float]:
        """Return the levels at a round's deadline, by sensor. A later import corrects an earlier one."""
        return dict(
            self.database.rows("SELECT sensor, battery_j FROM batteries WHERE round = ? ORDER BY import", number)
        )

    def samples(self, number: int) -> list[Sample]:
        """Return a round's samples, timed from its start. One that several imports have counts once."""
        return [Sample(*row) for row in self._timed("samples", number, Sample._fields.index("time_s"))]

    def beams(self, number: int) -> list[PlayedBeam]:
        """Return the beams that the robots say they played in a round, timed from its start."""
        return [PlayedBeam(*row) for row in self._timed("beams", number, PlayedBeam._fields.index("time_s"))]

    def timed_rows_of(self, number: int) -> Rows:
        """Return an import's samples and beams, with their times as they were given."""
        samples = self.database.rows("SELECT * FROM samples WHERE import = ?", number)
        beams = self.database.rows("SELECT * FROM beams WHERE import = ?", number)
        return Rows([], [], [Sample(*row[1:]) for row in samples], [PlayedBeam(*row[1:]) for row in beams])

    def lessons(self) -> list[Lesson]:
        """Return the cached lessons, oldest first."""
        query = "SELECT round, basis, summary, knowledge IS NOT NULL FROM lessons ORDER BY round"
        return [Lesson(*row) for row in self.database.rows(query)]

    def summary_before(self, number: int) -> str | None:
        """Return the summary of the last lesson before a round, if one is cached."""
        found = self.database.rows("SELECT summary FROM lessons WHERE round < ? ORDER BY round DESC LIMIT 1", number)
        return found[0][0] if found else None

    def knowledge(self, number: int) -> bytes:
        """Return the learner's state after a round whose lesson has it."""
        return self.database.rows("SELECT knowledge FROM lessons WHERE round = ?", number)[0][0]

    def store_lessons(self, lessons: Sequence[tuple[int, str, str, bytes | None]], num_kept: int) -> None:
        """Store (round, basis, summary, knowledge) in place of all later lessons. The last few keep their knowledge."""
        self.database.rows("DELETE FROM lessons WHERE round >= ?", lessons[0][0])
        self.database.insert("lessons", lessons)
        newest = "SELECT round FROM lessons ORDER BY round DESC LIMIT ?"
        self.database.rows(f"UPDATE lessons SET knowledge = NULL WHERE round NOT IN ({newest})", num_kept)

    def make_stale(self, number: int) -> None:
        """Have a plan made again under its own number, unless it is driven first."""
        self.database.rows("UPDATE rounds SET input = ? WHERE round = ?", _STALE, number)

    def store_plan(self, plan: Plan, digest: str, at: datetime | None, last_import: int) -> None:
        """Store a plan, with a digest of its input and the last import that it knew of."""
        packed = (zlib.compress(plan_json(plan).encode()), zlib.compress(history_of(plan).tobytes()))
        times = (at.timestamp() if at else None, plan.deadline_s, plan.period_s)
        self.database.rows("DELETE FROM rounds WHERE round = ?", plan.round)
        self.database.insert("rounds", [(plan.round, digest, *packed, *times, last_import)])
        self._forget()

    def add_import(self, name: str, kind: str, number: int, started_s: float | None) -> int:
        """Begin an empty import for a round, and return its number."""
        self.database.insert("imports", [(None, name, kind, "", number, number, started_s, 0.0, None, None, 0, 0)])
        self._forget()
        return self.imports[-1].number

    def set_clock(self, number: int, clock_s: float) -> None:
        """Note how far ahead an import's clock is."""
        self.database.rows("UPDATE imports SET clock_s = ? WHERE import = ?", clock_s, number)
        self._forget()

    def add_rows(self, number: int, rows: Rows, digest: str, num_new: int) -> None:
        """Add rows to an import. `digest` must change with its content."""
        by_table: dict[str, Any] = rows._asdict()
        for table, own in by_table.items():
            self.database.insert(table, ((number, *row) for row in own))
        old = Import(*self.database.rows("SELECT * FROM imports WHERE import = ?", number)[0])
        unix_s = rows.unix_times_s + [end_s for end_s in (old.first_s, old.last_s) if end_s is not None]
        first_round = min({row.round for own in by_table.values() for row in own if row.round} | {old.first_round})
        self.database.rows(
            "UPDATE imports SET digest = ?, first_round = ?, first_s = ?, last_s = ?, num_rows = num_rows + ?, "
            "num_new = num_new + ? WHERE import = ?",
            *(digest, first_round, min(unix_s, default=None), max(unix_s, default=None), rows.size, num_new, number),
        )
        self._forget()

    def withdraw(self, numbers: Iterable[int]) -> None:
        """Remove imports whole. A plan that rests on one, and has not been driven, will be made again."""
        for number in numbers:
            for table in ("imports", *ROW_TABLES):
                self.database.rows(f"DELETE FROM {table} WHERE import = ?", number)
            self.database.rows("UPDATE rounds SET input = ? WHERE last_import >= ?", _STALE, number)
        self._forget()

    def _timed(self, table: str, number: int, time_column: int) -> list[tuple[Any, ...]]:
        span = self.spans[number]
        found: dict[tuple[Any, ...], tuple[Any, ...]] = {}
        for each in self.imports_of(number):
            window = (span.since_s + each.clock_s, span.until_s + each.clock_s)
            for row in self._timed_rows(table, each, number, window):
                zero_s = each.clock_s + (span.start_s if row[0] is None else 0)
                found.setdefault(row, (number, *row[1:time_column], row[time_column] - zero_s, *row[time_column + 1 :]))
        return list(found.values())

    def _timed_rows(
        self, table: str, of: Import, number: int, unix_s: tuple[float, float], most: int = -1
    ) -> list[Any]:
        own = f"SELECT * FROM {table} WHERE import = {of.number}"
        query = f"{own} AND round = ? UNION ALL {own} AND round IS NULL AND time_s >= ? AND time_s < ? LIMIT ?"
        return [row[1:] for row in self.database.rows(query, number, *unix_s, most)]

    def _forget(self) -> None:
        self._plan = None
        for name in ("imports", "latest_round", "spans"):
            vars(self).pop(name, None)


def _layout_of(plan: Plan) -> tuple[Any, ...]:
    places = [(one.id, one.x_m, one.y_m, one.z_m, one.listed_m, one.place_doubt_m) for one in plan.sensors]
    return plan.site, places
