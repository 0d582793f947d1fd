"""Shortens the start of a process that is ours alone, and that needs no DataFrame."""

import sys
from dataclasses import dataclass


@dataclass
class _Absent:
    package: str

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == self.package:
            raise ImportError(f"indexfarm does without {name}.")


def skip_idle_imports() -> None:
    """Two libraries import a third, for a third of a second each, only to see whether it is there.

    Arrow, told once that there is no pandas, looks again when it is asked for a DataFrame.
    Numba wants SciPy for linear algebra, which no kernel uses.
    """
    import pyarrow

    from indexfarm.methods.registry import BUILT_IN, method_names

    if method_names() == list(BUILT_IN):  # Another package's method may need either.
        sys.meta_path[:0] = _Absent("scipy"), (no_pandas := _Absent("pandas"))
        try:
            pyarrow.array([])
        finally:
            sys.meta_path.remove(no_pandas)
