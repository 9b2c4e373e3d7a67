"""How kernels are compiled.

Kernels run free of the GIL and without Numba's reference counting, which would dominate the short ones. They
therefore cannot allocate or return arrays: the caller passes in the results and any scratch space.

| Way | When | |
|---|---|---|
| `tuned` | As a rule | Uses some of Numba's internals, to compile sooner and run faster |
| plain | If those are not as expected, or with BEAMCHARGE_PLAIN_NUMBA=1 | `numba.njit` alone |
| `stepping` | With NUMBA_DISABLE_JIT=1 | Python, for a debugger |
"""

import os
from collections.abc import Callable
from types import ModuleType
from typing import Any, Protocol, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from beamcharge.compiled import stepping
from beamcharge.compiled.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
Fields = TypeVar("Fields")

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def _tuning() -> ModuleType | None:
    """Return the module `tuned`, if it is wanted and this Numba has all that it relies on."""
    if numba.config.DISABLE_JIT or os.environ.get("BEAMCHARGE_PLAIN_NUMBA", "0") not in ("", "0"):
        return None
    try:
        from beamcharge.compiled import tuned

        return tuned if tuned.fits_this_numba() else None
    except (ImportError, AttributeError, TypeError):
        return None


_TUNED = _tuning()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    if numba.config.DISABLE_JIT:
        return cast(Function, stepping.with_kernel_arguments(function))
    dispatcher = _TUNED.dispatcher(function, _OPTIONS) if _TUNED else numba.njit(**_OPTIONS)(function)
    folder = cache_folder(function.__module__)
    if folder is not None:
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder if _TUNED else folder / "plain")
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels may call. It needs no Python wrapper, so it compiles much sooner."""
    return _for_kernels(function)


def inlined(function: Function) -> Function:
    """Compile a subroutine that is so short that passing its arguments would cost more than its work."""
    return _for_kernels(function, forceinline=True)


def also_in_kernels(function: Function) -> Function:
    """Leave a short function as it is for Python, and let kernels call it too."""
    private = _TUNED.NO_COUNTING if _TUNED else {}
    return cast(Function, register_jitable(forceinline=True, error_model="numpy", **private)(function))


def _for_kernels(function: Function, **options: Any) -> Function:
    if _TUNED:
        return cast(Function, _TUNED.dispatcher(function, _OPTIONS | options | _TUNED.LINK_ONLY))
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def _by_value(fields: Fields) -> Fields:
    return fields


class _Identity(Protocol):
    def __call__(self, fields: Fields) -> Fields: ...


# Numba cannot compile a function that returns a tuple with records, so the plain one must vanish before it is typed.
by_reference = cast(_Identity, _TUNED.by_reference if _TUNED else numba.njit(inline="always")(_by_value))
"""In a kernel, return a stand-in for a named tuple, with the same fields. It is valid until that kernel returns."""


def on_compile(report: Callable[[int], None]) -> None:
    """Call `report` with the number of functions compiled so far, whenever one more is missing from the cache."""

    class Listener(event.Listener):
        num_compiled = 0

        def on_start(self, _: object) -> None:
            report(self.num_compiled)

        def on_end(self, _: object) -> None:
            self.num_compiled += 1

    event.register("numba:compile", Listener())
