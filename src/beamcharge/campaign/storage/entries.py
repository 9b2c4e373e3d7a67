"""What the record holds, as plain tuples."""

from typing import Any, NamedTuple

# The kinds of import.
SENSORS = "sensors"
ROBOT = "robot"
RUN = "run"

LEVELS_BEST_FIRST = ("battery_j", "voltage_v", "battery_pct")
"""Volts come before a percentage, which a maker may have clipped or made for another kind of store."""


class Reading(NamedTuple):
    """The power from a beam whose pose is given. `samples` is 0 for the beam's planned length."""

    round: int
    sensor: str
    x_m: float
    y_m: float
    heading_rad: float | None
    code_word: int
    charger: int
    quantity: str
    value: float
    time_s: float | None
    copy: int
    samples: int


class EndLevel(NamedTuple):
    """A level at a round's deadline."""

    round: int
    sensor: str
    battery_j: float


class Sample(NamedTuple):
    """A value at a time: from the start of `round`, or Unix time if that is None. The joules are None for a power."""

    round: int | None
    sensor: str
    time_s: float
    quantity: str
    value: float
    energy_j: float | None
    joules_per_unit: float | None


class PlayedBeam(NamedTuple):
    """A beam that a robot says it played. Its time counts as a sample's does."""

    round: int | None
    charger: int
    time_s: float
    duration_s: float
    x_m: float
    y_m: float
    heading_rad: float | None
    code_word: int


class Rows(NamedTuple):
    """What one import holds, by the name of each table."""

    readings: list[Reading]
    batteries: list[EndLevel]
    samples: list[Sample]
    beams: list[PlayedBeam]

    @property
    def size(self) -> int:
        """How many rows that is."""
        return len(self.readings) + len(self.batteries) + len(self.samples) + len(self.beams)

    @property
    def unix_times_s(self) -> list[float]:
        """The times that are by the clock."""
        return [row.time_s for row in self.samples if row.round is None] + [
            row.time_s for row in self.beams if row.round is None
        ]

    @property
    def named_rounds(self) -> set[int]:
        """The rounds of the rows that are not by the clock."""
        return {row.round for own in self.by_table().values() for row in own if row.round}

    def by_table(self) -> dict[str, list[Any]]:
        """Return the rows by the name of their table."""
        return self._asdict()

    def moved_to(self, number: int, most: int | None = None) -> "Rows":
        """Return the sensors' rows, or the first few of each kind, as if they were of another round."""
        return Rows(
            [row._replace(round=number) for row in self.readings[:most]],
            [row._replace(round=number) for row in self.batteries[:most]],
            [row._replace(round=number) for row in self.samples[:most]],
            [],
        )


class Import(NamedTuple):
    """One file, or one round of `run`.

    Attributes:
        round: the round that it was handed in for, and `first_round` the first that its rows name.
        started_s: when that round started, if it says so.
        clock_s: how far ahead its Unix times were found to be.
        first_s, last_s: the range of those times, as given. Rows that it only repeats need not count here.
        gaps: JSON pairs of such times between which it has none for a whole round; or None.
    """

    number: int
    name: str
    kind: str
    digest: str
    round: int
    first_round: int
    started_s: float | None
    clock_s: float
    first_s: float | None
    last_s: float | None
    num_rows: int
    num_new: int
    gaps: str | None = None


class Span(NamedTuple):
    """A round in time. Logs from `since_s` until `until_s` belong to it. These and `start_s` are NaN if unknown."""

    number: int
    start_s: float
    since_s: float
    until_s: float
    deadline_s: float
    period_s: float


class Made(NamedTuple):
    """What a plan was made from.

    Attributes:
        digest: of its input; None if the plan must be made again, as when an import that it rests on was taken back.
        last_import: the last one that it knew of.
    """

    digest: str | None
    last_import: int


class RoundCheckpoint(NamedTuple):
    """What was learned by the end of a round. It is a cache.

    Attributes:
        basis: digests of all that it rests on.
        summary: JSON.
        knowledge: the learner's whole state, which is kept for a few rounds only.
    """

    round: int
    basis: str
    summary: str
    knowledge: bytes | None
