"""Compiles a function only as part of those that call it.

Numba optimises each function, with all that it calls, and makes machine code of it. A formula five calls deep
is then compiled six times, though only the outermost is ever run.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEngine:
    """A code generator that has no machine code in which to note a function's environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _ForLinking(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class LinkedOnly(Compiler):  # type: ignore[misc]
    """A `pipeline_class`, for functions that Python never calls compiled, and that raise nothing."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ForLinking(_NoEngine(self.state.targetctx.codegen()), function.__qualname__)
        return super().compile_extra(function)
