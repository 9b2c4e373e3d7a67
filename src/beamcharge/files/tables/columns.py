"""What a header means: columns with their names, units and ranges, and the schema of a kind of file."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from beamcharge.errors import MAX_FILE_BYTES

Units = Mapping[str, float]
"""The factor from each unit to ours. The unit "" means that none need be stated."""

_LONGEST_HEADER = 200
_MEASURED_ELSEWHERE = ("rxinfo", "rxmetadata", "gateway")  # fields under these describe the receiver, not the sensor


def squeezed(text: str) -> str:
    """Return a header or unit in lower case, without spaces and punctuation: "Drain (uW)" gives "drainuw"."""
    text = unicodedata.normalize("NFKC", text[:_LONGEST_HEADER]).casefold()
    return re.sub(r"[\W_]", "", text.replace("\u03bc", "u").replace("%", "pct"))


@dataclass(frozen=True)
class Column:
    """`names` are separated by spaces, best first. With no `units` the column is text."""

    key: str
    names: str
    units: Units = field(default_factory=dict)
    low: float = -math.inf
    high: float = math.inf
    whole: bool = False


class Match(NamedTuple):
    """A header's meaning: several columns if only a unit, which it lacks, would tell them apart."""

    columns: tuple[Column, ...]
    unit: str
    rank: int

    @property
    def is_numeric(self) -> bool:
        """Whether its cells are numbers."""
        return bool(self.columns[0].units)

    @property
    def meaning(self) -> str:
        """A name that two headers share if they say the same."""
        return " ".join(column.key for column in self.columns)


@dataclass(frozen=True)
class Schema:
    """A kind of file.

    Attributes:
        kind: what it is called in a message.
        enough: whether a set of keys will do.
        needs: the same in words.
        headerless: the columns of a file that has no header.
        is_nested: whether "object.voltage" may stand for "voltage".
        aliases: headers that stand for others, which come before any guess.
    """

    kind: str
    columns: Sequence[Column]
    enough: Callable[[set[str]], bool]
    needs: str
    headerless: tuple[str, ...] = ()
    is_nested: bool = False
    most_bytes: int = MAX_FILE_BYTES
    aliases: Mapping[str, str] = field(default_factory=dict)

    def match(self, header: object) -> Match | None:
        """Return what a header means, if anything."""
        if not isinstance(header, str):
            return None
        header = self.aliases.get(header, header)
        found = self._headers.get(squeezed(header))
        *path, name = header.split(".")
        if found or not (self.is_nested and path):
            return found
        if any(word in squeezed(part) for part in path for word in _MEASURED_ELSEWHERE):
            return None
        # "battery.level" says more than "level" does.
        return self._headers.get(squeezed(path[-1] + name)) or self._headers.get(squeezed(name))

    def keys(self, headers: Sequence[object]) -> set[str]:
        """Return the columns that a row of headers names."""
        return {column.key for header in headers if (match := self.match(header)) for column in match.columns}

    def accepts(self, headers: Sequence[object]) -> bool:
        """Return whether a row of headers names enough."""
        return self.enough(self.keys(headers))

    @cached_property
    def _headers(self) -> dict[str, Match]:
        found: dict[str, Match] = {}
        for column in self.columns:
            for rank, name in enumerate(column.names.split()):
                sharing = found[name].columns if name in found else ()
                found[name] = Match((*sharing, column), "", rank)
                for unit in filter(None, column.units):
                    for header in (name + unit, f"{name}in{unit}"):
                        found.setdefault(header, Match((column,), unit, rank))
        return found
