"""Names for array types, and a few helpers that NumPy lacks. Docstrings give the shapes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

Records = NDArray[Any]
"""An array with named fields. Kernels read them as `array[k].name`, and NumPy code as `array["name"]`."""

Record = Any
"""One element of such an array. It is passed by reference, so a kernel may change it."""


def new_record(fields: np.dtype[Any], **values: Any) -> Record:
    """Return one record with these values, and zero in its other fields."""
    record = np.zeros(1, fields)[0]
    for name, value in values.items():
        record[name] = value
    return record


def new_records(fields: np.dtype[Any], count: int, **columns: Any) -> Records:
    """Return `count` records with these columns, and zero in their other fields."""
    records = np.zeros(count, fields)
    for name, column in columns.items():
        records[name] = column
    return records


def or_default(values: Floats, default: float | Floats) -> Floats:
    """Fill the gaps in a column."""
    return np.where(np.isnan(values), default, values)


def sums_by(group: Ints, values: Floats | Bools | None, num_groups: int = 0) -> Floats:
    """Return each group's sum of `values`, or its count."""
    return np.asarray(np.bincount(group, values, num_groups), float)


def ranks_within(group: Ints, value: Floats) -> Ints:
    """Return each entry's rank in its group, from 0 for the highest value."""
    order = np.lexsort((-value, group))
    group_starts = np.searchsorted(group[order], group[order])
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order)) - group_starts
    return rank
