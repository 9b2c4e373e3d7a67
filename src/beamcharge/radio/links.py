"""Which sensors each stop is linked to. A power table is [code_word, link]."""

from typing import NamedTuple, cast

import numpy as np

from beamcharge.arrays import Bools, Ints


class Links(NamedTuple):
    """Pairs of a stop and a sensor, by stop: stop s has the sensors `sensor[first[s]:first[s + 1]]`, in order."""

    first: Ints
    sensor: Ints

    @classmethod
    def of_pairs(cls, stop: Ints, sensor: Ints, num_stops: int) -> "Links":
        """Return these pairs, which must be sorted by stop."""
        first = np.searchsorted(stop, np.arange(num_stops + 1))
        # Unsigned indices spare the kernels a check for negative ones, which would keep them from vectorising.
        return cls(first, cast(Ints, sensor.astype(np.uint32)))

    @classmethod
    def all_pairs(cls, num_stops: int, num_sensors: int) -> "Links":
        """Link every stop to every sensor, so that [link] reshapes to [stop, sensor]."""
        sensors = np.tile(np.arange(num_sensors, dtype=np.uint32), num_stops)
        return cls(np.arange(num_stops + 1) * num_sensors, cast(Ints, sensors))

    @property
    def num_stops(self) -> int:
        """How many stops there are, those with no link included."""
        return len(self.first) - 1

    def stops(self) -> Ints:
        """Return the stop of each link."""
        return np.repeat(np.arange(self.num_stops, dtype=np.int32), np.diff(self.first))

    def stop_of(self, link: Ints) -> Ints:
        """Return the stops of some links."""
        return np.searchsorted(self.first, link, "right") - 1

    def of_stops(self, stops: Ints) -> tuple[Ints, Ints]:
        """Return every link of these stops, and for each the position of its stop in `stops`."""
        counts = self.first[stops + 1] - self.first[stops]
        position = np.repeat(np.arange(len(stops)), counts)
        listed_from = np.cumsum(counts) - counts
        link = np.arange(len(position)) + (self.first[stops] - listed_from)[position]
        return link, position

    def kept(self, chosen: Bools) -> "Links":
        """Return the links that are marked in `chosen` [link]."""
        kept_before = np.concatenate([[0], np.cumsum(chosen)])
        return Links(kept_before[self.first], self.sensor[chosen])
