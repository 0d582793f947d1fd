"""Compiles loops with Numba. Importing this takes a while, so only the code that runs a loop does."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from indexfarm.patches.numba_cache import cache_if_possible
from indexfarm.patches.numba_formulas import LinkedOnly

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without Numba's reference counting.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_PACKAGE = __name__.partition(".")[0]


def formula(function: Function) -> Function:
    """A function that is compiled into the kernels that call it. To Python it stays as it is."""
    return cast(
        Function, register_jitable(forceinline=False, pipeline_class=LinkedOnly, **_OPTIONS)(function)
    )


def inlined(function: Function) -> Function:
    """A `formula` of a daily loop. Written into it, what is the same each day is worked out once."""
    return cast(Function, register_jitable(forceinline=True, pipeline_class=LinkedOnly, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """A loop that Python calls, compiled once and kept on disk. No fast maths: results are repeatable."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # Numba notices a change to the kernel's own file only. Naming the cached code after the files that it
    # draws on keeps an upgrade from running the old formulas.
    sources = b"".join(Path(source).read_bytes() for source in sorted(set(_sources(function))))
    function.__qualname__ += f"_{hashlib.sha256(sources).hexdigest()[:12]}"
    cache_if_possible(compiled)
    return cast(Function, compiled)


def _sources(function: Callable[..., Any]) -> Iterator[str]:
    yield inspect.getfile(function)
    for used in map(function.__globals__.get, function.__code__.co_names):
        if inspect.isfunction(used):
            yield from _sources(used)
        elif inspect.ismodule(used) and used.__name__.startswith(_PACKAGE):
            yield inspect.getfile(used)
