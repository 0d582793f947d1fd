"""The price of each bond on each day of a period: its own, or the last one before."""

from collections import deque
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from indexfarm.conventions.arrays import (
    Days,
    Flags,
    Floats,
    Integers,
    codes_of,
    floats_of,
    positions_in,
    whole,
)
from indexfarm.conventions.columns import integers_of
from indexfarm.methods.bond.decisions import DATED_PRICES
from indexfarm.methods.bond.level.adding import place_prices
from indexfarm.methods.steps import MAX_SHARDS, Work

_ABSENT = np.iinfo(np.int16).max


def load_first_kernel() -> None:
    """Numba takes half a second over the first kernel that it loads. This places no prices."""
    codes = _read_only(np.zeros(0, np.int32))
    days = np.zeros(0, np.int64)
    prices = _read_only(np.zeros(0))
    results = (np.zeros((0, 0), np.int16), np.zeros((0, 0)), np.zeros((0, 0), np.bool_), np.zeros(0))
    place_prices(0, codes, codes, codes, days, days, prices, prices, *results)


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    """Some of Arrow's arrays are so and others not, and each mix would be another kernel to compile."""
    view = values.view()
    view.flags.writeable = False
    return view


class RowFinder:
    """Finds ids among a period's bonds. Day after day lists the same ids, whole or shard by shard."""

    def __init__(self, ids: pa.ChunkedArray) -> None:
        self._ids = whole(ids)
        self._recent: deque[tuple[pa.Array, Integers]] = deque(maxlen=MAX_SHARDS)

    def rows(self, ids: pa.Array) -> Integers:
        """The first row of each id, or -1."""
        for known, rows in self._recent:
            if ids.equals(known):
                return rows
        rows = positions_in(ids, self._ids)
        self._recent.append((ids, rows))
        return rows


class Prices:
    """Arrays are `[day, bond]`, the order that prices come in. Ages are in calendar days."""

    def __init__(
        self, work: Work, terms: pa.Table, days: Days, selection_day: np.datetime64, fixes: pa.Table
    ) -> None:
        shape = (len(days), len(terms))
        self.bids: Floats = np.empty(shape)
        self.ages: Integers = np.full(shape, _ABSENT, np.int16)
        self.crossed: Flags = np.zeros(shape, np.bool_)
        self.first_asks: Floats = floats_of(terms["ask"]).copy()
        self._finder = RowFinder(terms["id"])
        self._days = days.astype(np.int64)

        # Every member was selected at a price, so nothing is ever carried from before that one.
        since_selection = (days[0] - selection_day).astype(int)
        self.bids[0] = floats_of(terms["bid"])
        self.ages[0] = since_selection + integers_of(terms["price_age"])
        self._read(work, "prices")
        if work.has("earlier prices") and (self.ages[0] >= since_selection).any():
            self._read(work, "earlier prices")
        self._place(fixes)
        self._carry()

    def inherit(self, row: int, own_row: int, predecessor: int, ratio: float, day: np.datetime64) -> None:
        """A successor stands at the theoretical price until it has one of its own, which is in `own_row`."""
        number = day.astype(np.int64)
        last_column = max(0, int(np.searchsorted(self._days, number, side="right")) - 1)
        columns = np.minimum(np.arange(len(self._days)), last_column)
        theoretical = self.bids[columns, predecessor] / ratio
        inherited_ages = self.ages[columns, predecessor] + self._days - self._days[columns]
        priced = ~np.isnan(self.bids[:, own_row]) & (self._days >= number)
        self.bids[:, row] = np.where(priced, self.bids[:, own_row], theoretical)
        self.ages[:, row] = np.where(priced, self.ages[:, own_row], inherited_ages)

    def keep(self, rows: Integers) -> None:
        self.bids = self.bids.take(rows, axis=1)
        self.ages = self.ages.take(rows, axis=1)
        self.crossed = self.crossed.take(rows, axis=1)
        self.first_asks = self.first_asks[rows]

    def _read(self, work: Work, name: str) -> None:
        for piece in work.chunks(name, DATED_PRICES.names):
            self._place(piece)

    def _place(self, piece: pa.Table) -> None:
        if not len(piece):
            return
        codes, ids = codes_of(piece["id"])
        dates = whole(piece["date"]).view(pa.int32()).to_numpy()
        first = int(dates.min())
        span = np.arange(first, dates.max() + 1)
        columns = np.searchsorted(self._days, span)
        ages = self._days[columns] - span
        bids = _read_only(floats_of(piece["bid"]))
        asks = _read_only(floats_of(piece["ask"]))
        rows = _read_only(self._finder.rows(ids))
        results = (self.ages, self.bids, self.crossed, self.first_asks)
        place_prices(first, _read_only(codes), rows, _read_only(dates), columns, ages, bids, asks, *results)

    def _carry(self) -> None:
        for day, gap in enumerate(np.diff(self._days).tolist(), 1):
            missing = np.flatnonzero(self.ages[day] == _ABSENT)
            self.bids[day, missing] = self.bids[day - 1, missing]
            self.ages[day, missing] = self.ages[day - 1, missing] + gap
