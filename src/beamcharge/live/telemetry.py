"""The sensors' messages, and their batteries as believed from moment to moment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.campaign.entries import Sample
from beamcharge.campaign.record import Record
from beamcharge.campaign.rows import Occasion, roster_of, rows_of
from beamcharge.errors import InputError
from beamcharge.files.logs.messages import Message, read_messages
from beamcharge.findings import Finding, Kind, Severity
from beamcharge.site.batteries import Batteries
from beamcharge.site.settings import Site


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
    """Reads the messages of one round, by the reader and the checks that a log goes through."""

    def __init__(self, record: Record, site: Site, number: int) -> None:
        self._record = record
        self._site = site
        self._occasion = Occasion(number, may_refuse=False)
        self._roster = roster_of(record.plan(number), site)

    def read(self, messages: Sequence[Message]) -> tuple[list[Sample], list[Finding]]:
        """Return what the messages say, in Unix time, and what was off. A bad one spoils no other."""
        samples: list[Sample] = []
        findings: list[Finding] = []
        for table in read_messages(messages, self._roster, findings):
            try:
                samples += rows_of(table, self._record, self._site, self._occasion).samples
            except InputError as error:
                findings.append(Finding(Kind.UNREADABLE, Severity.NOTE, f"dropped {error}", count=len(table)))
            findings += table.grid.findings
        return samples, findings
