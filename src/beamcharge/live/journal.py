"""What a run keeps in its campaign, so that the same command can take it up again after a crash."""

import secrets
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from beamcharge.campaign.database import Database
from beamcharge.campaign.entries import Rows
from beamcharge.campaign.record import Record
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
        if rows.size and any(each.number == self.own_import for each in record.imports):
            record.add_rows(self.own_import, rows, secrets.token_hex(8), rows.size)
        database.store_setting(_SETTING, _AS_JSON.dump_json(self).decode())


_AS_JSON = TypeAdapter(Journal)
