"""All that kernels take from Numba's internals, and a check that those are as expected."""

import inspect
from collections.abc import Callable
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions
from numba.core.dispatcher import Dispatcher

from beamcharge.compiled.link_only import LinkOnlyCompiler
from beamcharge.compiled.references import by_reference

__all__ = ["LINK_ONLY", "NO_COUNTING", "by_reference", "dispatcher", "fits_this_numba"]

NO_COUNTING = {"_nrt": False}
LINK_ONLY = {"no_cpython_wrapper": True, "pipeline_class": LinkOnlyCompiler}


def fits_this_numba() -> bool:
    """Return whether the private methods have the parameters that they had, and are still used as they were."""
    expected = {
        JITCodeLibrary._optimize_final_module: ["self"],
        JITCodeLibrary._get_module_for_linking: ["self"],
        Dispatcher.get_call_template: ["self", "args", "kws"],
        Compiler.__init__: ["self", "typingctx", "targetctx", "library", "args", "return_type", "flags", "locals"],
    }
    finalising = (JITCodeLibrary.finalize, JITCodeLibrary._finalize_final_module)
    used = {name for method in finalising for name in method.__code__.co_names}
    return (
        all(list(inspect.signature(method).parameters) == names for method, names in expected.items())
        and {"_optimize_final_module", "_final_module", "_finalized"} <= used
        and all(hasattr(CPUTargetOptions, name) for name in ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"))
    )


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return what `numba.njit` does, with no reference counting, and compiled once for whole numbers of any kind."""
    compiled = numba.njit(**options, **NO_COUNTING, no_cfunc_wrapper=True)(function)
    template_for = compiled.get_call_template

    def template_for_any_value(arguments: Any, keywords: Any) -> Any:
        return template_for(tuple(map(_general_type, arguments)), keywords)

    # Numba would otherwise compile a function once more for each constant, and each width of integer, that it is given.
    compiled.get_call_template = template_for_any_value
    return compiled


def _general_type(argument: Any) -> Any:
    return numba.int64 if isinstance(argument, numba.types.Integer) else numba.types.unliteral(argument)
