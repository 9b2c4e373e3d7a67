"""How kernels are compiled and spread over cores."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Sums may be reordered, so that they vectorise; infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function, cached on disk and free of the GIL.

    Kernels run without Numba's reference counting, which would dominate the short ones. They therefore cannot
    allocate or return arrays: the caller passes in the results and any scratch space.
    """
    return cast(Function, numba.njit(fastmath=_FAST_MATH, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a kernel that is so short that passing its arguments would cost more than its work."""
    return cast(Function, numba.njit(fastmath=_FAST_MATH, forceinline=True, **_OPTIONS)(function))


unfolded = cast(Callable[[int], int], numba.int64)
"""Hides that an argument is a constant, for which Numba would compile the kernel that takes it once more."""


def num_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map over threads, in order. Results never depend on the number of cores."""
    work = list(items)
    if len(work) < 2 or num_cores() < 2:
        return [function(item) for item in work]
    with ThreadPoolExecutor(min(num_cores(), len(work))) as pool:
        return list(pool.map(function, work))


def spans(count: int, size: int) -> list[slice]:
    """Cut range(count) into slices of at most `size`."""
    size = max(size, 1)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def on_first_compile(announce: Callable[[], None]) -> None:
    """Call `announce` once, if and when a kernel is missing from the cache."""
    pending = [announce]

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())
