"""What a method gives for `attribution`: the return of each stretch, in parts."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Floats, flags_of, floats_of

ANY_FIELD = "currency"
"""One that everything has, with few values: for a caller that wants no groups."""
PART_NAMES = ("price", "income", "currency", "inflation")
PARTS = pa.schema(
    [("group", pa.string()), *((name, pa.float64()) for name in PART_NAMES), ("is_holding", pa.bool_())]
)
"""A group may come several times. A row that is no holding, such as a hedge or a fee, is shown apart."""


@dataclass(frozen=True)
class Stretch:
    """From one close to a later one, as a rule within one holding period."""

    start: date
    end: date
    parts: pa.Table
    """As PARTS, in fractions of the level at `start`. Together they are the stretch's return."""

    @classmethod
    def of_holdings(
        cls,
        start: date,
        end: date,
        *,
        groups: pa.Array | pa.ChunkedArray,
        opening: Floats,
        closing: Floats,
        income: Floats,
        opening_fx: Floats,
        closing_fx: Floats,
        inflation: Floats | float = 0.0,
    ) -> Self:
        """From each holding's value at both ends, and the parts of the change that are not price.

        All are in its own currency, and `closing` includes what it paid. These parts count at the
        opening rate, so the currency part is the move of the rate on the whole closing value.
        """
        base = (opening * opening_fx).sum()
        columns = [
            groups,
            (closing - opening - income - inflation) * opening_fx / base,
            income * opening_fx / base,
            closing * (closing_fx - opening_fx) / base,
            inflation * opening_fx / base,
            np.ones(len(groups), np.bool_),
        ]
        return cls(start, end, pa.table(columns, schema=PARTS))

    @property
    def total(self) -> float:
        return total_of(self.parts)


def total_of(parts: pa.Table) -> float:
    return float(sum(floats_of(parts[name]).sum() for name in PART_NAMES))


def holding_part(group: str, *, price: float = 0, currency: float = 0) -> pa.Table:
    """A row of PARTS."""
    return pa.table([[group], [price], [0.0], [currency], [0.0], [True]], schema=PARTS)


def own_part(group: str, *, price: float = 0, income: float = 0, currency: float = 0) -> pa.Table:
    """A row of PARTS that is no holding."""
    return pa.table([[group], [price], [income], [currency], [0.0], [False]], schema=PARTS)


def regrouped(parts: pa.Table, group: str, *, holdings_only: bool = False) -> pa.Table:
    """All the rows, or those of holdings, as holdings of one group."""
    moved = flags_of(parts["is_holding"]) | (not holdings_only)
    figures = [parts[name] for name in PART_NAMES]
    return pa.table([pc.if_else(moved, group, parts["group"]), *figures, moved], schema=PARTS)


def scaled(parts: pa.Table, factor: float) -> pa.Table:
    columns = [floats_of(parts[name]) * factor for name in PART_NAMES]
    return pa.table([parts["group"], *columns, parts["is_holding"]], schema=PARTS)


def summed(tables: Iterable[pa.Table]) -> pa.Table:
    """Each group once, by name, with the holdings first."""
    rows = pa.concat_tables([PARTS.empty_table(), *tables])
    sums = rows.group_by(["group", "is_holding"], use_threads=False).aggregate(
        [(name, "sum") for name in PART_NAMES]
    )
    columns = [sums["group"], *(sums[f"{name}_sum"] for name in PART_NAMES), sums["is_holding"]]
    return pa.table(columns, schema=PARTS).sort_by([("is_holding", "descending"), ("group", "ascending")])


def linked(stretches: Iterable[Stretch]) -> pa.Table:
    """The parts of stretches that follow each other, in fractions of the level at the first one's start.

    Each stretch counts at the level that it starts from, so the parts add up with nothing left over.
    """
    growth = 1.0
    total = PARTS.empty_table()
    for stretch in stretches:
        total = summed([total, scaled(stretch.parts, growth)])
        growth *= 1 + stretch.total
    return total
