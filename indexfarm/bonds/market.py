"""What it takes to value bonds besides their own terms, events and prices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

NAMING_COLUMNS = ("reference_rate", "inflation_index")
"""The columns of `bonds` that name a series."""


@dataclass(frozen=True, eq=False)
class Market:
    """Rows of the input tables of these names. None stands for no rows."""

    calendars: Mapping[str, Any]
    series: pa.Table | None = None
    inflation: pa.Table | None = None
    calls: pa.Table | None = None
    curves: pa.Table | None = None
    curve_ids: Mapping[str, str] = field(default_factory=dict)
    """By currency."""


@dataclass(frozen=True)
class Needs:
    rates: tuple[str, ...]
    """Ids in `series`."""
    inflation: tuple[str, ...]
    """Ids in `inflation`, or for a daily index in `series`."""


def needs(bonds: pa.Table) -> Needs:
    """The series that some rows of `bonds` name. NAMING_COLUMNS are enough."""
    rates, inflation = (
        tuple(sorted(bonds[name].drop_null().unique().to_pylist())) for name in NAMING_COLUMNS
    )
    return Needs(rates, inflation)
