"""What a run keeps in its campaign, so that the same command can take it up again after a crash."""

import os
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import TypeAdapter

from beamcharge.campaign.database import Database
from beamcharge.campaign.record import Record, Rows
from beamcharge.errors import InputError
from beamcharge.live.pilot import Memory

_SETTING = "journal"


@dataclass
class Journal:
    """The latest round that `run` began.

    Attributes:
        own_import: where its beams and the sensors' messages are recorded.
        robots: by MAKER/SERIAL.
        levels_j: each battery as believed at `levels_at_s`, by id.
        barred: the stops that are given up for this round.
    """

    is_simulated: bool
    round: int
    own_import: int
    started_s: float
    robots: dict[str, Memory]
    levels_j: dict[str, float] = field(default_factory=dict)
    levels_at_s: float = 0.0
    barred: list[int] = field(default_factory=list)
    is_going_home: bool = False

    @property
    def is_over(self) -> bool:
        """Whether all robots are back."""
        return all(memory.home_s is not None for memory in self.robots.values())

    @classmethod
    def stored_in(cls, database: Database) -> "Journal | None":
        """Return the journal that a campaign holds, if any."""
        stored = database.setting(_SETTING)
        return None if stored is None else _AS_JSON.validate_python(stored)

    def store(self, database: Database, rows: Rows) -> None:
        """Store it, and add rows to the record. The caller holds the transaction, so both happen or neither."""
        record = Record(database)
        if rows.size and database.rows("SELECT 1 FROM imports WHERE import = ?", self.own_import):
            record.add_rows(self.own_import, rows, secrets.token_hex(8), rows.size)
        database.store_setting(_SETTING, _AS_JSON.dump_json(self).decode())


_AS_JSON = TypeAdapter(Journal)


@contextmanager
def only_run(campaign: Path) -> Iterator[None]:
    """Refuse a second run. The lock is SQLite's, on an empty side file, so the system frees it however we end."""
    path = Path(os.path.realpath(campaign) + ".lock")
    try:
        connection = sqlite3.connect(path, timeout=0, isolation_level=None)
    except sqlite3.Error as error:
        raise InputError(f"{campaign}: cannot be locked: {error}") from None
    with closing(connection):
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error:
            raise InputError(f"{campaign}: another `beamcharge run` is already running this campaign") from None
        yield
