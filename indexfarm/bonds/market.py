"""What it takes to value bonds besides their own terms, events and prices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.bonds.calendars import canonical_name
from indexfarm.bonds.presets import presets
from indexfarm.conventions.arrays import Floats, Integers, floats_of, is_among
from indexfarm.conventions.columns import integers_of

NAMING_COLUMNS = ("reference_rate", "inflation_index", "accrual_calendar", "market_convention")
"""The columns of `bonds` that name a series or a calendar."""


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
    calendars: tuple[str, ...]
    """Those in which BUS/252 counts."""


def needs(bonds: pa.Table) -> Needs:
    """The series that some rows of `bonds` name. NAMING_COLUMNS are enough."""
    rates, inflation, calendars, markets = (set(bonds[name].to_pylist()) - {None} for name in NAMING_COLUMNS)
    calendars |= {presets().get(market, {}).get("accrual_calendar") for market in markets} - {None}
    return Needs(*(tuple(sorted(names)) for names in (rates, inflation, set(map(canonical_name, calendars)))))


def rows_of(table: pa.Table | None, id: str) -> pa.Table | None:
    """None if there are none."""
    rows = None if table is None else table.filter(is_among(table["id"], [id]))
    return rows if rows is not None and len(rows) else None


def values_of(series: pa.Table | None, id: str) -> tuple[Integers, Floats]:
    """Its day numbers, in order, and its values."""
    rows = rows_of(series, id)
    if rows is None:
        return np.zeros(0, np.int64), np.zeros(0)
    days = integers_of(rows["date"])
    order = np.argsort(days)
    return days[order], floats_of(rows["value"])[order]
