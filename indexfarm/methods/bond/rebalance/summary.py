"""The summary of a screening, against the rebalance before."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import (
    Days,
    Floats,
    Integers,
    add_months,
    as_day,
    days_of,
    floats_of,
    positions_in,
)
from indexfarm.conventions.columns import Coded, looked_up
from indexfarm.methods.bond.eligibility.credit import RATINGS, rating_names
from indexfarm.methods.bond.rebalance.allotments import Allotments
from indexfarm.methods.method import SCREENING_SUMMARY
from indexfarm.methods.schedule import Rebalance

_YEARS = np.array([1, 3, 5, 7, 10, 20])
_BANDS = ("under 1 year", *(f"{low}-{high} years" for low, high in pairwise(_YEARS)), "20 years or more")

Row = tuple[str, str, float, float | None]


class Selected:
    """An index's members, weighted as in section 2.2: at the Selection Day's bid, accrued interest and FX."""

    def __init__(
        self,
        allotments: Allotments,
        label: str,
        rebalance: Rebalance,
        fx: Callable[[str, Days], Floats],
    ) -> None:
        composition = allotments.composition
        self.allotments = allotments
        self.allotment = allotments[label]
        self.composition = composition
        self.selection: str = allotments.tracks[self.allotment.track]["selection"]
        self.rebalance = rebalance
        self._fx = fx
        faces = self.allotment.faces
        rows = np.flatnonzero(faces)
        self.terms = composition.table.take(rows)
        self.faces = faces[rows]
        self.dirty = composition.dirty[rows]
        self.ids = self.terms["id"]
        self._currency = Coded.of(self.terms["currency"])
        values = self.faces * self.dirty * self.rates(rebalance)
        self.weights = values / values.sum()

    def rates(self, rebalance: Rebalance) -> Floats:
        """Each member's FX rate on a Selection Day."""
        day = np.array([as_day(rebalance.selection_day)])
        return self._currency.map(lambda name: self._fx(name, day)[0] if name else 0.0)

    def breakdowns(self) -> dict[str, dict[str, float]]:
        groupings = {name: Coded.of(self.terms[name]) for name in ("currency", "country", "issuer_type")}
        groupings["rating"] = rating_names(self.terms[f"rating {self.selection}"].to_numpy())
        groupings["maturity"] = Coded(self._bands(), _BANDS)
        return {
            section: {
                name: share
                for name, share in zip(by.names, np.bincount(by.codes, self.weights).tolist(), strict=False)
                if share
            }
            for section, by in groupings.items()
        }

    def _bands(self) -> Integers:
        """By effective maturity, or a securitised bond's average life."""
        limits = add_months(np.full(len(_YEARS), as_day(self.rebalance.day)), 12 * _YEARS)
        life = floats_of(self.terms["average_life"])
        by_date = np.searchsorted(limits, days_of(self.terms["maturity"]), side="right")
        return np.where(np.isnan(life), by_date, np.searchsorted(_YEARS, life, side="right"))


def traded(now: Selected, before: Selected) -> float:
    """One-way turnover: the rises in weight, from the old face amounts at the new Selection Day's prices.

    A bond that has ceased to be eligible counts at its previous price.
    """
    dirty = looked_up(now.composition.dirty, positions_in(before.ids, now.composition.table["id"]), np.nan)
    values = before.faces * np.where(np.isnan(dirty), before.dirty, dirty) * before.rates(now.rebalance)
    old = looked_up(values / values.sum(), positions_in(now.ids, before.ids))
    return float(np.maximum(now.weights - old, 0).sum())


def summary_table(
    universe: int, turned_away: Mapping[str, int], now: Selected, before: Selected | None
) -> pa.Table:
    """Weights and turnover are fractions. The funnel counts a bond under the first rule that it fails."""
    rows: list[Row] = [
        ("funnel", "universe", universe, None),
        *(("funnel", code, count, None) for code, count in turned_away.items()),
        ("funnel", "selected", len(now.ids), len(before.ids) if before else None),
        *_changes(now, before),
        *_weights(now, before),
    ]
    return pa.table([list(column) for column in zip(*rows, strict=True)], schema=SCREENING_SUMMARY)


def _changes(now: Selected, before: Selected | None) -> Iterator[Row]:
    kept = int((positions_in(now.ids, before.ids) >= 0).sum()) if before else 0
    yield "changes", "add", len(now.ids) - kept, None
    yield "changes", "keep", kept, None
    yield "changes", "drop", len(before.ids) - kept if before else 0, None
    if before:
        yield "changes", "turnover", traded(now, before), None


def _weights(now: Selected, before: Selected | None) -> Iterator[Row]:
    earlier = before.breakdowns() if before else {}
    orders: dict[str, Sequence[str]] = {"rating": RATINGS, "maturity": _BANDS}
    for section, shares in now.breakdowns().items():
        previous = earlier.get(section, {})
        listed = dict.fromkeys(previous, 0.0) | shares
        for name in orders.get(section) or sorted(sorted(listed), key=listed.__getitem__, reverse=True):
            if name in listed:
                yield section, name, listed[name], previous.get(name, 0.0) if before else None
