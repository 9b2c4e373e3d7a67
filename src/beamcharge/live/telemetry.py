"""The sensors' messages, and their batteries as believed from moment to moment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.campaign.entries import Sample
from beamcharge.campaign.record import Record
from beamcharge.campaign.rows import rows_of
from beamcharge.errors import InputError
from beamcharge.files.logs import read_log
from beamcharge.files.tables.kinds import LOG
from beamcharge.files.text import decode, parse_json
from beamcharge.live.link import Message
from beamcharge.site.batteries import Batteries
from beamcharge.site.settings import Site

_MOST_AHEAD_S = 300.0


@dataclass
class Gauges:
    """Each battery [sensor] as believed at `time_s`: its last report, and the harvest and drain since."""

    batteries: Batteries
    level_j: Floats
    time_s: float

    def advance(self, time_s: float, harvest_w: Floats | float = 0.0) -> None:
        """Move on to a later time, under a steady harvest."""
        change_j = (harvest_w - self.batteries.drain_w) * max(time_s - self.time_s, 0)
        self.level_j = np.clip(self.level_j + change_j, 0, self.batteries.capacity_j)
        self.time_s = max(time_s, self.time_s)

    @property
    def level(self) -> Floats:
        """The same as a share of each capacity."""
        return self.level_j / self.batteries.capacity_j


class Telemetry:
    """Reads messages with the fields of a log, as the one table reader does."""

    def __init__(
        self, record: Record, site: Site, number: int, started_s: float, complain: Callable[[str], None]
    ) -> None:
        self._record = record
        self._site = site
        self._number = number
        self._started_s = started_s
        self._complain = complain
        self._ids = [sensor.id for sensor in record.plan(number).sensors]

    def samples(self, messages: Sequence[Message]) -> list[Sample]:
        """Return what the messages say, in Unix time. One that cannot be read is dropped, and spoils no other."""
        records = []
        for message in messages:
            try:
                records += self._records(message)
            except InputError as error:
                self._complain(f"dropped a message on {message.topic[:80]!r}: {error}")
        latest_s = max((message.time_s for message in messages), default=0.0) + _MOST_AHEAD_S
        samples = self._read(records)
        if any(sample.time_s > latest_s for sample in samples):
            self._complain("dropped a sensor's message whose time is in the future: its clock is off")
        return [sample for sample in samples if sample.time_s <= latest_s]

    def _records(self, message: Message) -> list[dict[str, Any]]:
        if not message.payload:
            raise InputError("it is empty, or too large")
        value = parse_json(decode(message.payload, "utf-8")[0])
        records = value if isinstance(value, list) else [value]
        if not all(isinstance(record, dict) for record in records):
            raise InputError("expected a JSON object with the fields of a log")
        named = [level for level in message.topic.split("/") if level in self._ids]
        for record in records:
            keys = LOG.keys([*record, *(name for part in record.values() if isinstance(part, dict) for name in part)])
            if "time" not in keys:
                record["time"] = round(message.time_s, 3)
            if "sensor" not in keys and named:
                record["sensor"] = named[-1]
        return records

    def _read(self, records: list[dict[str, Any]]) -> list[Sample]:
        """Records are read together, which is fast. If that fails, each half is tried by itself."""
        if not records:
            return []
        try:
            table = read_log(records, self._ids, has_capacitors=True)
            samples = rows_of(table, self._record, self._site, self._number, None).samples
        except InputError as error:
            if len(records) == 1:
                self._complain(f"dropped a sensor's message: {error}")
                return []
            return self._read(records[: len(records) // 2]) + self._read(records[len(records) // 2 :])
        return [one._replace(round=None, time_s=self._started_s + one.time_s) if one.round else one for one in samples]
