"""Sets up a process that is ours alone: the command, or a worker."""

import ctypes
import gc
import sys
from dataclasses import dataclass

_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
"""Options of glibc's `mallopt`."""


@dataclass
class _Absent:
    package: str

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == self.package:
            raise ImportError(f"indexfarm does without {name}.")


def tune_memory() -> None:
    """Steps make arrays of a few megabytes, and hardly any cycles.

    glibc would hand each such array back to the system, and fault its pages in again for the next.
    """
    gc.set_threshold(500_000, 20, 20)
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt:
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)


def skip_idle_imports() -> None:
    """Two libraries import a third, for a third of a second each, only to see whether it is there.

    Arrow, told once that there is no pandas, looks again when it is asked for a DataFrame.
    Numba wants SciPy for linear algebra, which no kernel uses.
    """
    from importlib.metadata import entry_points

    import pyarrow

    from indexfarm.methods import ENTRY_POINT_GROUP  # The registry itself makes arrays as it is imported.

    if not entry_points(group=ENTRY_POINT_GROUP):  # Another package's method may need either.
        sys.meta_path[:0] = _Absent("scipy"), (no_pandas := _Absent("pandas"))
        try:
            pyarrow.array([])
        finally:
            sys.meta_path.remove(no_pandas)
