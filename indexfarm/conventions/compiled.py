"""Compiles loops with Numba. Importing this takes a while, so only the code that runs a loop does."""

import contextlib
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_sources: set[str] = set()


def formula(function: Function) -> Function:
    """A function that kernels call. Python can call it too."""
    _sources.add(inspect.getfile(function))
    return cast(Function, numba.njit(error_model="numpy", no_cfunc_wrapper=True)(function))


def kernel(function: Function) -> Function:
    """A loop that Python calls, compiled once and kept on disk. No fast maths: results are repeatable."""
    compiled = numba.njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True)(function)
    # Numba notices a change to the kernel's own file only. Naming the cached code after the files of the
    # formulas keeps an upgrade from running the old ones.
    sources = b"".join(Path(source).read_bytes() for source in sorted(_sources))
    function.__qualname__ += f"_{hashlib.sha256(sources).hexdigest()[:12]}"
    with contextlib.suppress(RuntimeError):  # No folder is writable: compile in every process.
        compiled.enable_caching()
    return cast(Function, compiled)
