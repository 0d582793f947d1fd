"""The price of each bond on each day of a period: its own, or the last one before."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Flags, Floats, Integers, codes_of, floats_of, positions_in
from indexfarm.methods.bond.columns import integers_of, whole
from indexfarm.methods.bond.decided import DATED_PRICES
from indexfarm.methods.bond.kernels import place_prices
from indexfarm.methods.steps import Work

_ABSENT = np.iinfo(np.int16).max


class Prices:
    """Arrays are `[bond, day]`. An age is the calendar days since the price's date."""

    def __init__(
        self, work: Work, terms: pa.Table, days: Days, selection_day: np.datetime64, fixes: pa.Table
    ) -> None:
        shape = len(terms), len(days)
        self.bids: Floats = np.empty(shape)
        self.ages: Integers = np.full(shape, _ABSENT, np.int16)
        self.crossed: Flags = np.zeros(shape, np.bool_)
        self.first_asks: Floats = floats_of(terms["ask"]).copy()
        self._ids, self._days = whole(terms["id"]), days.astype(np.int64)
        self._known: tuple[pa.Array, Integers] = pa.array([], pa.string()), np.zeros(0, np.int32)

        # Every member has a price on the Selection Day, so nothing is ever carried from before it.
        self.bids[:, 0], self.ages[:, 0] = floats_of(terms["bid"]), (days[0] - selection_day).astype(int)
        self._read(work, "prices")
        if self.ages[:, 0].any() and work.has("earlier prices"):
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
        if not ids.equals(self._known[0]):
            self._known = ids, positions_in(ids, self._ids)
        dates = integers_of(piece["date"])
        first = int(dates.min())
        span = np.arange(first, dates.max() + 1)
        columns = np.searchsorted(self._days, span)
        place_prices(
            *(np.require(codes, np.int32, "CW"), np.require(self._known[1], np.int32, "CW")),
            *(dates - first, columns, self._days[columns] - span),
            *(np.require(floats_of(piece[name]), np.float64, "CW") for name in ("bid", "ask")),
            *(self.ages, self.bids, self.crossed, self.first_asks),
        )

    def _carry(self) -> None:
        rows, columns = np.divmod(np.flatnonzero(self.ages == _ABSENT), len(self._days))
        for column in np.unique(columns).tolist():
            missing = rows[columns == column]
            self.bids[missing, column] = self.bids[missing, column - 1]
            self.ages[missing, column] = (
                self.ages[missing, column - 1] + self._days[column] - self._days[column - 1]
            )
