"""Reading the sensors' messages."""

from collections.abc import Sequence

from beamcharge.campaign.intake.rows import ImportContext, roster_of, rows_of
from beamcharge.campaign.logs.messages import Message, read_messages
from beamcharge.campaign.storage.entries import Sample
from beamcharge.campaign.storage.record import Record
from beamcharge.errors import InputError
from beamcharge.findings import Finding, FindingKind, Severity
from beamcharge.site.settings.site import Site


class TelemetryReader:
    """Reads the messages of one round, by the reader and the checks that a log goes through."""

    def __init__(self, record: Record, site: Site, number: int) -> None:
        self._record = record
        self._site = site
        self._context = ImportContext(number, may_refuse=False)
        self._roster = roster_of(record.plan(number), site)

    def read(self, messages: Sequence[Message]) -> tuple[list[Sample], list[Finding]]:
        """Return what the messages say, in Unix time, and what was off. A bad one spoils no other."""
        samples: list[Sample] = []
        findings: list[Finding] = []
        for table in read_messages(messages, self._roster, findings):
            try:
                samples += rows_of(table, self._record, self._site, self._context).samples
            except InputError as error:
                findings.append(Finding(FindingKind.UNREADABLE, Severity.NOTE, f"dropped {error}", count=len(table)))
            findings += table.grid.findings
        return samples, findings
