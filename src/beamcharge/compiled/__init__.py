"""How kernels are compiled.

Kernels run free of the GIL and without Numba's reference counting, which would dominate the short ones. They
therefore cannot allocate or return arrays: the caller passes in the results and any scratch space.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from beamcharge.compiled.cache import cache_folder
from beamcharge.compiled.link_only import LinkOnlyCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
_LINK_ONLY = {"no_cpython_wrapper": True, "pipeline_class": LinkOnlyCompiler}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    dispatcher = _dispatcher(function)
    folder = cache_folder(function.__module__)
    if folder is not None:
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels may call. It needs no Python wrapper, so it compiles much sooner."""
    return cast(Function, _dispatcher(function, **_LINK_ONLY))


def inlined(function: Function) -> Function:
    """Compile a subroutine that is so short that passing its arguments would cost more than its work."""
    return cast(Function, _dispatcher(function, **_LINK_ONLY, forceinline=True))


def also_in_kernels(function: Function) -> Function:
    """Leave a short function as it is for Python, and let kernels call it too."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function))


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    template_for = dispatcher.get_call_template

    def template_for_any_value(arguments: Any, keywords: Any) -> Any:
        return template_for(tuple(map(_general_type, arguments)), keywords)

    # Numba would otherwise compile a function once more for each constant, and each width of integer, that it is given.
    dispatcher.get_call_template = template_for_any_value
    return dispatcher


def _general_type(argument: Any) -> Any:
    return numba.int64 if isinstance(argument, numba.types.Integer) else numba.types.unliteral(argument)


def on_compile(report: Callable[[int], None]) -> None:
    """Call `report` with the number of functions compiled so far, whenever one more is missing from the cache."""

    class Listener(event.Listener):
        num_compiled = 0

        def on_start(self, _: object) -> None:
            report(self.num_compiled)

        def on_end(self, _: object) -> None:
            self.num_compiled += 1

    event.register("numba:compile", Listener())
