"""An index that was taken over: the former agent's levels, and what it held after the last of them.

Its method calculates it as any other, with the last adopted day for its base date and that day's level for
its base level. The farm then puts the adopted levels in place of the method's own, up to that day.
"""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, flags_of, floats_of, is_among
from indexfarm.errors import CalculationError, some_of
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows

LEVELS = "adopted_levels"
HOLDINGS = "adopted_holdings"


def holdings_rows(index: IndexDefinition, context: Context) -> Rows | None:
    """The rows among which are an adopted index's holdings on its start date, if it came with any."""
    rows = Rows(HOLDINGS, index.start_date, index.start_date)
    if not context.count(rows):
        return None
    owners = context.shared(rows, lambda: set(context.read(rows)["index"].to_pylist()))
    return rows if index.id in owners else None


@dataclass(frozen=True)
class AdoptedHoldings:
    """By id. They take the place of the first selection, and are held until the next rebalance."""

    day: date
    ids: pa.Array
    faces: Floats
    units: Floats
    weights: Floats
    """Of these three, `adopt` keeps the one that the method prefers. The others are NaN."""
    cash: Floats
    """What a bond has paid since the last rebalance, in its own currency."""
    at_ask: Flags

    @classmethod
    def of(cls, rows: pa.Table, index_id: str) -> Self:
        own = rows.filter(is_among(rows["index"], [index_id])).sort_by("id")
        faces, units, weights, cash = (floats_of(own[name]) for name in ("face", "units", "weight", "cash"))
        day, ids = own["date"][0].as_py(), own["id"].combine_chunks()
        at_ask = flags_of(own["at_ask"].fill_null(False))
        return cls(day, ids, faces, units, weights, np.nan_to_num(cash), at_ask)

    @property
    def has_weights(self) -> bool:
        return not np.isnan(self.weights).all()

    def require_value(self, has_value: Flags) -> None:
        if not has_value.all():
            ids = some_of(self.ids.filter(~has_value).to_pylist())
            raise CalculationError(f"These adopted holdings have no value on {self.day}: {ids}.")
