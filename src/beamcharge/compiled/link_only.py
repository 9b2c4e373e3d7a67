"""Compiling a subroutine only as far as its callers need it.

Numba optimises every function, with all that it calls, and makes machine code of it. For a function that only other
kernels call, that work is thrown away: each caller links in the intermediate code and optimises it again. Down a deep
chain of calls, it would be half of all compile time.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnlyLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Set the code aside for linking, and leave nothing to make machine code of."""
        self._finalized = True
        self._get_module_for_linking()
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class LinkOnlyCompiler(Compiler):
    """A pipeline for `numba.njit`."""

    def __init__(self, typing_context: Any, target_context: Any, library: Any, *rest: Any) -> None:
        super().__init__(
            typing_context, target_context, _LinkOnlyLibrary(target_context.codegen(), "subroutine"), *rest
        )
