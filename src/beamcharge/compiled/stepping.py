"""Running kernels as Python, so that a debugger can step through them.

Compiled code reads a record's fields as attributes, divides by zero without an error, and adds whole numbers in
64 bits. A kernel's arguments are dressed up to behave the same.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np


def with_kernel_arguments(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a kernel that takes what its compiled form would."""

    @wraps(function)
    def stepped(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_as_in_a_kernel, arguments))

    return stepped


def _as_in_a_kernel(value: Any) -> Any:
    if isinstance(value, np.void):
        return _Record(value)
    if isinstance(value, np.ndarray):
        is_narrow = value.dtype.kind in "iu" and value.itemsize < 8
        return _Array(value) if value.dtype.names or is_narrow else value
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_as_in_a_kernel, value))
    if isinstance(value, np.integer) and value.itemsize < 8:
        return np.int64(value)
    return np.float64(value) if isinstance(value, float) else value


class _Record:
    """NumPy's own records have attributes too, but such names as `size` and `mean` are taken there."""

    _fields: np.void

    def __init__(self, fields: np.void) -> None:
        vars(self)["_fields"] = fields

    def __getattr__(self, name: str) -> Any:
        return _as_in_a_kernel(self._fields[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._fields[name] = value

    def __repr__(self) -> str:
        return repr(self._fields)


class _Array:
    """An array of records, or of narrow whole numbers."""

    def __init__(self, array: np.ndarray) -> None:
        self._array = array
        self.shape = array.shape

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, index: Any) -> Any:
        return _as_in_a_kernel(self._array[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self._array[index] = value._fields if isinstance(value, _Record) else value

    def __repr__(self) -> str:
        return repr(self._array)
