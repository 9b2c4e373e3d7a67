"""The sensors that a log may be about, and the site's word on where a log keeps things."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.files.tables.columns import Schema, squeezed
from beamcharge.files.tables.kinds import LEVELS, LOG, POWERS
from beamcharge.site.settings.tables import TelemetrySettings
from beamcharge.stores.curves import VoltageCurves

_MOST_WORDS = 40


@dataclass(frozen=True)
class Roster:
    """Arrays are [sensor], with one more entry at the end: the site's defaults, which stand for any stranger."""

    ids: Sequence[str]
    curves: VoltageCurves
    capacity_j: Floats
    telemetry: TelemetrySettings | None = None

    @cached_property
    def schema(self) -> Schema:
        """The columns of a log, with the fields that [telemetry] names."""
        return replace(LOG, aliases={name: key for key, names in self.telemetry or () for name in names})

    @cached_property
    def index_of(self) -> dict[str, int]:
        """Each sensor's number, by its id."""
        return {name: index for index, name in enumerate(self.ids)}

    def numbers(self, names: Sequence[str]) -> Ints:
        """Return the number of each id; -1 for a stranger."""
        return np.array([self.index_of.get(name, -1) for name in names], np.int64)

    def as_listed(self, name: str) -> str:
        """Return the id that a name stands for. Accents may be composed or not, and addresses spelled any way."""
        return name if name in self.index_of else self._by_spelling.get(_usual_spelling(name), name)

    def is_value(self, header: str) -> bool:
        """Return whether a header stands for a level or a power."""
        return not self.schema.keys([header]).isdisjoint(POWERS + LEVELS)

    def in_topic(self, topic: str) -> str | None:
        """Return the sensor that a topic names with whole levels; the last, if it names several."""
        levels = topic.split("/")[:_MOST_WORDS]
        for end in range(len(levels), 0, -1):
            for first in range(end):
                if (name := self.as_listed("/".join(levels[first:end]))) in self.index_of:
                    return name
        return next(filter(None, (self._by_squeezed.get(squeezed(level)) for level in reversed(levels))), None)

    def in_label(self, label: str) -> list[tuple[str, str]]:
        """Return each way to read a label such as "pump (V)" as a sensor and the rest, the longest id first."""
        if label in self.index_of:
            return [(label, "")]
        words = re.findall(r"[^\W_]+|%", label)[:_MOST_WORDS]
        found = []
        for size in range(len(words), 0, -1):
            for first in range(len(words) - size + 1):
                if sensor := self._by_squeezed.get(squeezed("".join(words[first : first + size]))):
                    # What follows the id is the quantity. What comes before it is a namespace, unless nothing follows.
                    found.append((sensor, "_".join(words[first + size :] or words[:first])))
        return found

    @cached_property
    def _by_squeezed(self) -> dict[str, str]:
        return {squeezed(name): name for name in self.ids if squeezed(name)}

    @cached_property
    def _by_spelling(self) -> dict[str, str]:
        """A spelling that two ids share stands for neither."""
        count = Counter(map(_usual_spelling, self.ids))
        return {spelling: name for name in self.ids if count[spelling := _usual_spelling(name)] == 1}


def _usual_spelling(name: str) -> str:
    """Return the digits of a MAC address or an EUI, and any other name with its accents composed."""
    digits = re.sub(r"^(0x|eui)|[-:. ]", "", name[:40].casefold())
    return digits if re.fullmatch(r"[0-9a-f]{12}|[0-9a-f]{16}", digits) else unicodedata.normalize("NFC", name)
