"""Reading the sensors' messages."""

from collections.abc import Sequence

from beamcharge.campaign.entries import Sample
from beamcharge.campaign.record import Record
from beamcharge.campaign.rows import Occasion, roster_of, rows_of
from beamcharge.errors import InputError
from beamcharge.files.logs.messages import Message, read_messages
from beamcharge.findings import Finding, Kind, Severity
from beamcharge.site.settings import Site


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
