"""The price of each bond on each day of a period: its own, or the last one before."""

from collections import deque

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Flags, Floats, Integers, codes_of, floats_of
from indexfarm.methods.bond.columns import integers_of, whole
from indexfarm.methods.bond.decisions import DATED_PRICES
from indexfarm.methods.bond.level.ids import IdTable
from indexfarm.methods.bond.pricing.kernels import place_prices
from indexfarm.methods.steps import MAX_SHARDS, Work

_ABSENT = np.iinfo(np.int16).max


class Prices:
    """Arrays are `[day, bond]`, the order that prices come in. Ages are in calendar days."""

    def __init__(
        self, work: Work, terms: pa.Table, days: Days, selection_day: np.datetime64, fixes: pa.Table
    ) -> None:
        shape = len(days), len(terms)
        self.bids: Floats = np.empty(shape)
        self.ages: Integers = np.full(shape, _ABSENT, np.int16)
        self.crossed: Flags = np.zeros(shape, np.bool_)
        self.first_asks: Floats = floats_of(terms["ask"]).copy()
        self._ids = IdTable(whole(terms["id"]))
        self._days = days.astype(np.int64)
        self._recent: deque[tuple[pa.Array, Integers]] = deque(maxlen=MAX_SHARDS)

        # Every member has a price on the Selection Day, so nothing is ever carried from before it.
        selection_age = (days[0] - selection_day).astype(int)
        self.bids[0] = floats_of(terms["bid"])
        self.ages[0] = selection_age
        self._read(work, "prices")
        if work.has("earlier prices") and (self.ages[0] >= selection_age).any():
            self._read(work, "earlier prices")
        self._place(fixes)
        self._carry()

    def _read(self, work: Work, name: str) -> None:
        for piece in work.chunks(name, DATED_PRICES.names):
            self._place(piece)

    def _place(self, piece: pa.Table) -> None:
        if not len(piece):
            return
        codes, ids = codes_of(piece["id"])
        dates = integers_of(piece["date"])
        first = int(dates.min())
        span = np.arange(first, dates.max() + 1)
        columns = np.searchsorted(self._days, span)
        # Writable copies, since a read-only array is another type to compile for.
        bids, asks = (floats_of(piece[name]).copy() for name in ("bid", "ask"))
        ages = self._days[columns] - span
        results = self.ages, self.bids, self.crossed, self.first_asks
        place_prices(codes.copy(), self._rows(ids), dates - first, columns, ages, bids, asks, *results)

    def _rows(self, ids: pa.Array) -> Integers:
        """Day after day lists the same ids, whole or shard by shard."""
        for known, rows in self._recent:
            if ids.equals(known):
                return rows
        self._recent.append((ids, self._ids.positions(ids)))
        return self._recent[-1][1]

    def _carry(self) -> None:
        for day, gap in enumerate(np.diff(self._days).tolist(), 1):
            missing = np.flatnonzero(self.ages[day] == _ABSENT)
            self.bids[day, missing] = self.bids[day - 1, missing]
            self.ages[day, missing] = self.ages[day - 1, missing] + gap
