"""Spreading work over threads, so that Ctrl-C still ends it at once.

Python hears Ctrl-C only in its main thread, and only between calls into compiled code. So long work runs in other
threads while the main one waits. When that is interrupted, the others stop at their next `checkpoint`.
"""

import os
import threading
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_S = 0.1  # on Windows, a wait with no timeout is deaf to Ctrl-C

# The flags of the calls that the present thread works for, outermost first.
_abandoned: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())


class _Abandoned(BaseException):
    """Ends a thread whose result nobody waits for."""


def num_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spans(count: int, size: int) -> list[slice]:
    """Cut range(count) into slices of at most `size`."""
    size = max(size, 1)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def checkpoint() -> None:
    """End the present thread's work if its caller has failed or was interrupted."""
    if any(flag.is_set() for flag in _abandoned.get()):
        raise _Abandoned


def interruptible(work: Callable[[], Result]) -> Result:
    """Return `work()`, and let Ctrl-C through even while that is in a long compiled call."""
    return _in_threads(lambda _: work(), [None], num_threads=1)[0]


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map over threads, in order. Results never depend on the number of cores."""
    work = list(items)
    num_threads = min(num_cores(), len(work))
    if num_threads > 1:
        return _in_threads(function, work, num_threads)
    results = []
    for item in work:
        checkpoint()
        results.append(function(item))
    return results


def _in_threads(function: Callable[[Item], Result], work: list[Item], num_threads: int) -> list[Result]:
    """The threads are daemons, unlike an executor's, so an interrupted program need not wait for them to exit."""
    abandoned = threading.Event()
    flags = (*_abandoned.get(), abandoned)
    waiting = iter(range(len(work)))
    results: dict[int, Result] = {}
    failures: list[BaseException] = []

    def serve() -> None:
        _abandoned.set(flags)
        try:
            for index in waiting:
                checkpoint()
                results[index] = function(work[index])
        except BaseException as failure:
            failures.append(failure)
            abandoned.set()

    threads = [threading.Thread(target=serve, daemon=True) for _ in range(num_threads)]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(_POLL_S)
    finally:
        abandoned.set()
    if failures:
        raise failures[0]
    return [results[index] for index in range(len(work))]
