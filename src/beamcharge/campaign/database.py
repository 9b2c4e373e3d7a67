"""The campaign file. Every change is one transaction, synced to disk before it is acknowledged."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from beamcharge.errors import InputError
from beamcharge.planning.plan import Plan, content_of, history_of

FORMAT = 1
_APPLICATION_ID = 0x4265616D
_WAIT_S = 600

# The record: what was planned and what was reported, as it was given. `lessons` is only a cache of what the
# learner made of it, and may be dropped at any time.
_SCHEMA = """
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE rounds (round INTEGER PRIMARY KEY, input TEXT NOT NULL, plan BLOB NOT NULL, history BLOB NOT NULL);
CREATE TABLE readings (
    round INTEGER NOT NULL REFERENCES rounds, sensor TEXT NOT NULL, x_m REAL NOT NULL, y_m REAL NOT NULL,
    code_word INTEGER NOT NULL, charger INTEGER NOT NULL, quantity TEXT NOT NULL, value REAL NOT NULL,
    samples INTEGER NOT NULL, PRIMARY KEY (round, sensor, x_m, y_m, code_word, charger, quantity, value)
) WITHOUT ROWID;
CREATE TABLE batteries (
    round INTEGER NOT NULL REFERENCES rounds, sensor TEXT NOT NULL, battery_j REAL NOT NULL, PRIMARY KEY (round, sensor)
) WITHOUT ROWID;
CREATE TABLE lessons (round INTEGER PRIMARY KEY, learner INTEGER NOT NULL, summary TEXT NOT NULL, knowledge BLOB)
"""


class Database:
    """An open campaign file."""

    def __init__(self, path: Path, create_with: dict[str, str] | None) -> None:
        """Open the file; if it is new and `create_with` gives its first settings, make it."""
        self.path = path
        if create_with is None and not path.exists():
            raise InputError(f"{path}: there is no such campaign; start it with `beamcharge plan --campaign`")
        with self._explained():
            self._connection = sqlite3.connect(path.absolute(), timeout=_WAIT_S, isolation_level=None)
        try:
            with self._explained():
                self._connection.execute("PRAGMA synchronous = EXTRA")
                is_new = not self.rows("SELECT 1 FROM sqlite_schema LIMIT 1")
            if is_new and create_with is not None:
                self._create(create_with)
            self._check_format()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Close the file."""
        self._connection.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Do all of the enclosed or none of it. Other writers wait their turn."""
        with self._explained():
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.execute("COMMIT")
            finally:
                if self._connection.in_transaction:
                    self._connection.execute("ROLLBACK")

    def rows(self, query: str, *values: Any) -> list[Any]:
        """Run one statement, and return its rows."""
        with self._explained():
            return self._connection.execute(query, values).fetchall()

    def insert_new(self, table: str, rows: list[tuple[Any, ...]]) -> int:
        """Add the rows that one of our tables lacks, and return how many those were."""
        marks = ", ".join("?" * len(rows[0])) if rows else ""
        return (
            self._connection.executemany(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", rows).rowcount
            if rows
            else 0
        )

    def setting(self, name: str) -> Any:
        """Return a stored JSON value, or None."""
        found = self.rows("SELECT value FROM settings WHERE name = ?", name)
        return json.loads(found[0][0]) if found else None

    def store_setting(self, name: str, json_text: str) -> None:
        """Store a JSON value."""
        self.rows("INSERT OR REPLACE INTO settings VALUES (?, ?)", name, json_text)

    def latest_round(self) -> int:
        """Return the number of the last round planned, or 0."""
        return int(self.rows("SELECT coalesce(max(round), 0) FROM rounds")[0][0])

    def is_observed(self, number: int) -> bool:
        """Return whether anything was reported of a round."""
        query = (
            "SELECT EXISTS (SELECT 1 FROM readings WHERE round = ?) OR EXISTS (SELECT 1 FROM batteries WHERE round = ?)"
        )
        return bool(self.rows(query, number, number)[0][0])

    def plan(self, number: int) -> Plan:
        """Return a stored plan."""
        plan, history = self.rows("SELECT plan, history FROM rounds WHERE round = ?", number)[0]
        with self._explained():
            content = json.loads(zlib.decompress(plan))
            return Plan(content, np.frombuffer(zlib.decompress(history), np.uint8).reshape(-1, len(content["sensors"])))

    def store_plan(self, plan: Plan, digest: str) -> None:
        """Store a plan, with a digest of the input that it was made from."""
        packed = zlib.compress(json.dumps(content_of(plan)).encode()), zlib.compress(history_of(plan).tobytes())
        self.rows("INSERT INTO rounds VALUES (?, ?, ?, ?)", plan.round, digest, *packed)

    def _create(self, settings: dict[str, str]) -> None:
        with self.transaction():
            if self.rows("SELECT 1 FROM sqlite_schema LIMIT 1"):
                return  # another writer was first
            for statement in (
                *_SCHEMA.split(";"),
                f"PRAGMA application_id = {_APPLICATION_ID}",
                f"PRAGMA user_version = {FORMAT}",
            ):
                self.rows(statement)
            for name, value in settings.items():
                self.store_setting(name, value)

    def _check_format(self) -> None:
        version = self.rows("PRAGMA user_version")[0][0]
        if self.rows("PRAGMA application_id")[0][0] != _APPLICATION_ID:
            raise InputError(f"{self.path}: this is not a beamcharge campaign")
        if version > FORMAT:
            raise InputError(
                f"{self.path}: campaign format {version} is newer than this release's {FORMAT}: upgrade beamcharge"
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, zlib.error) as error:
            raise InputError(f"{self.path}: the campaign cannot be used, and is unchanged: {error}") from None
