"""Reading sensors' messages from a broker, as the rows of a log."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from beamcharge.campaign.logs.formats import Entry, entries_on_topic
from beamcharge.campaign.logs.reading import table_of_sensors
from beamcharge.campaign.logs.roster import Roster
from beamcharge.errors import InputError, some_of
from beamcharge.files.tables.moments import read_moments
from beamcharge.files.tables.records import flattened, from_object
from beamcharge.files.tables.table import Table
from beamcharge.files.text import decode
from beamcharge.findings import Finding, FindingKind, Severity

_MOST_AHEAD_S = 5.0  # nothing is measured after it has arrived; this allows for two clocks that are both kept
_MOST_BEHIND_S = 7 * 86_400.0  # a gateway may hold messages back through an outage, but hardly for longer
_CLOCK_IS_OFF_S = 300.0


class Message(NamedTuple):
    """What arrived on a topic, and at what Unix time."""

    topic: str
    payload: bytes
    time_s: float


def read_messages(messages: Sequence[Message], roster: Roster, findings: list[Finding]) -> Iterator[Table]:
    """Yield tables of what the messages say, in Unix time. One that cannot be read is added to `findings`."""
    by_shape: dict[tuple[str, ...], list[tuple[Message, Entry]]] = {}
    for message in messages:
        try:
            if not message.payload:
                raise InputError("it is empty, or too large")
            text = decode(message.payload, "utf-8")[0]
            entries = list(entries_on_topic(message.topic, text, roster, message.time_s))
        except InputError as error:
            findings.append(_dropped(f"{_name(message)}: {error}"))
            continue
        for entry in entries:
            flat = dict(flattened(entry, roster.schema))
            if "time" not in roster.schema.keys(list(flat)):
                flat["time"] = None
            by_shape.setdefault(tuple(flat), []).append((message, flat))
    for alike in by_shape.values():
        yield from _tables(alike, roster, findings)


def _tables(alike: list[tuple[Message, Entry]], roster: Roster, findings: list[Finding]) -> Iterator[Table]:
    """Messages of one shape are read together, which is fast. If that fails, each half is tried by itself."""
    names_values = any(map(roster.is_value, roster.schema.aliases))
    try:
        grid = from_object([entry for _, entry in alike], roster.schema)
        grid.place = "message"
        table = table_of_sensors(_name(alike[0][0]), grid, roster, only_named=names_values)
        _settle_times(table, np.array([alike[number - 1][0].time_s for number in table.grid.numbers]))
    except InputError as error:
        if len(alike) == 1:
            findings.append(_dropped(str(error)))
            return
        yield from _tables(alike[: len(alike) // 2], roster, findings)
        yield from _tables(alike[len(alike) // 2 :], roster, findings)
    else:
        yield table


def _settle_times(table: Table, arrived_s: np.ndarray) -> None:
    """A message's own time stands if it is possible. Otherwise, as when it has none, that of its arrival does."""
    bad = dict(table.bad)
    own_s, is_unix = read_moments(table, None)
    table.bad = bad
    ahead_s = own_s - arrived_s if is_unix else np.full(len(table), np.nan)
    is_possible = (ahead_s > -_MOST_BEHIND_S) & (ahead_s < _MOST_AHEAD_S)
    table.texts["time"] = [f"{time_s:.3f}" for time_s in np.where(is_possible, own_s, arrived_s)]
    table.headers["time"] = "time"
    is_off = ~is_possible & (np.abs(ahead_s) > _CLOCK_IS_OFF_S)
    if names := tuple(dict.fromkeys(name for name, is_so in zip(table.texts["sensor"], is_off) if is_so)):
        text = f"the clock of {some_of(names)} is off, or this machine's is, so messages are timed by their arrival"
        table.grid.findings.append(Finding(FindingKind.CLOCK_OFF, Severity.WARNING, text, names))


def _name(message: Message) -> str:
    return f"a message on {message.topic[:80]!r}"


def _dropped(cause: str) -> Finding:
    return Finding(FindingKind.UNREADABLE, Severity.NOTE, f"dropped {cause}", count=1)
