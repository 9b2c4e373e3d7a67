"""Cells: a cell is one code word on one link, with what is known of the power there."""

from dataclasses import dataclass, fields

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints

_WORD_BITS = 10  # a codebook has at most 1,024 words


@dataclass(frozen=True)
class Cells:
    """Arrays [cell].

    Attributes:
        link: its number in the scene's links.
        level: the logarithm of the power in watts.
        variance: of that level.
        count: how many readings in a row agree on it.
    """

    link: Ints
    word: Ints
    level: Floats
    variance: Floats
    count: Ints

    @classmethod
    def none(cls) -> "Cells":
        """Return no cells."""
        no_index = np.zeros(0, np.int64)
        return cls.measured(no_index, no_index, np.zeros(0), np.zeros(0))

    @classmethod
    def measured(cls, link: Ints, word: Ints, level: Floats, variance: Floats) -> "Cells":
        """Return cells that were each read once."""
        return cls(link, word, level, variance, np.ones(len(link), np.int64))

    def __len__(self) -> int:
        return len(self.link)

    def __getitem__(self, chosen: Ints | Bools) -> "Cells":
        return Cells(*(getattr(self, part.name)[chosen] for part in fields(self)))

    @property
    def key(self) -> Ints:
        """A number that tells the cells apart, and sorts them by link."""
        return (self.link.astype(np.int64) << _WORD_BITS) + self.word

    def joined(self, other: "Cells") -> "Cells":
        """Return both sets of cells, sorted."""
        both = Cells(*(np.concatenate([getattr(self, part.name), getattr(other, part.name)]) for part in fields(self)))
        return both[np.argsort(both.key, kind="stable")]

    def merged(self) -> "Cells":
        """Return each cell once, sorted: the weighted mean of any readings that repeat."""
        _, first, cell = np.unique(self.key, return_index=True, return_inverse=True)
        precision = np.bincount(cell, 1 / self.variance, len(first))
        level = np.bincount(cell, self.level / self.variance, len(first)) / precision
        return Cells.measured(self.link[first], self.word[first], level, 1 / precision)
