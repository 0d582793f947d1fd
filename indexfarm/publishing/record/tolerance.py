"""When two calculations count as the same.

The same software on the same kind of processor gives the same bits. Other software may add in another order,
and another processor may round `exp` and `log` otherwise.
"""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, floats_of
from indexfarm.models.runs import Run
from indexfarm.version import processor, software

LEVELS = 1e-12
"""Relative. It also serves for weights."""
FIGURES = 1e-9
"""For yields and contributions, which come from differences and so have fewer sound digits."""
_NOTHING = 1e-13


def is_like_this_process(run: Run) -> bool:
    return (run.software, run.processors) == (software(), processor())


def unequal(one: Floats, other: Floats, tolerance: float = 0) -> Flags:
    """NaN equals NaN."""
    differs = (one != other) & ~(np.isnan(one) & np.isnan(other))
    if tolerance:
        differs &= ~(np.abs(one - other) <= np.fmax(tolerance * np.abs(other), _NOTHING))
    return np.asarray(differs)


def first_difference(old: pa.Table, new: pa.Table, tolerance: float) -> int | None:
    """The first row that differs in a column of `old`. A column that a later release adds is no change."""
    count = min(len(old), len(new))
    differs = np.zeros(count, np.bool_)
    for name in old.column_names:
        was = old[name].slice(0, count)
        becomes = new[name].slice(0, count) if name in new.column_names else pa.nulls(count, was.type)
        if pa.types.is_floating(was.type) and pa.types.is_floating(becomes.type):
            differs |= unequal(floats_of(was), floats_of(becomes), tolerance)
        elif not was.equals(pa.chunked_array(becomes)):
            pairs = zip(was.to_pylist(), becomes.to_pylist(), strict=True)
            differs |= np.array([one != other for one, other in pairs], np.bool_)
    if differs.any():
        return int(differs.argmax())
    return None if len(old) == len(new) else count
