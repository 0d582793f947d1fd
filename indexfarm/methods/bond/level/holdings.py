"""The columns of a period's `holdings`, as `results.REBALANCES` describes them.

Most tracks hold a bond alike. So its figures stand once, and an owner has its own only where they differ.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, flags_array
from indexfarm.methods.bond.eligibility.credit import RATINGS
from indexfarm.methods.bond.level import figures as at
from indexfarm.methods.bond.level.ledger import Ledger
from indexfarm.methods.bond.level.period import Period

SHOWN = ("id", "currency", "issuer", "issuer_type", "country", "coupon", "maturity")


class HoldingsColumns:
    def __init__(self, period: Period, ledger: Ledger, tracks: int) -> None:
        """The first owners are the `tracks`. A sub-index must leave the shared columns alone."""
        self._period = period
        self._ledger = ledger
        self._figures = [self._figures_of(owner) for owner in range(len(period.owners))]
        self._shared = {name: np.zeros(len(period.terms)) for name in self._figures[0]}
        for owner in reversed(range(tracks)):
            is_held = period.faces[:, owner] > 0
            for name, values in self._figures[owner].items():
                np.copyto(self._shared[name], values, where=is_held)

    def _figures_of(self, owner: int) -> dict[str, Floats]:
        period = self._period
        return {
            "face": period.faces[:, owner],
            "price": period.entry_prices(owner),
            "_value": self._ledger.bases[owner],
        }

    def shared(self) -> dict[str, pa.Array]:
        first = self._ledger.first
        terms = {name: self._period.terms[name] for name in SHOWN}
        return terms | {"coupon": first[at.COUPON], "accrued": first[at.ACCRUED]} | self._shared

    def of(self, owner: int) -> dict[str, pa.Array]:
        period = self._period
        name = f"_{period.owners[owner]}"
        is_held = period.faces[:, owner] > 0
        columns = {name: flags_array(is_held)}
        for figure, values in self._figures[owner].items():
            differs = is_held & (values != self._shared[figure])
            columns[f"{name}_{figure}"] = _only(values, differs)
        notches = period.terms[f"rating {period.selection_of(owner)}"].to_numpy()
        ratings = pa.DictionaryArray.from_arrays(np.where(is_held, notches, np.int8(0)), RATINGS)
        return columns | {f"{name}_rating": ratings}


def _only(values: Floats, wanted: Flags) -> pa.Array:
    if not wanted.any():
        return pa.nulls(len(values), pa.float64())
    return pc.if_else(flags_array(wanted), values, None)
