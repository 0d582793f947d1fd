"""Each share's last close on or before given days, however old it is."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import NO_DAY, Days, Floats, Integers, days_of, floats_of
from indexfarm.conventions.spans import DAY
from indexfarm.methods.decisions import Decision
from indexfarm.methods.equity.market.events import Events
from indexfarm.methods.equity.market.identities import Identities


class Closes:
    """`values` and `dated` have a row for each of the sorted `days`, and a column for each share.

    Prices are read piece by piece and in any order. Those of a frozen share are ignored, unless a
    decision fixed them.
    """

    def __init__(
        self,
        chunks: Iterable[pa.Table],
        identities: Identities,
        days: Days,
        events: Events,
        fixes: Iterable[Decision],
    ) -> None:
        self._first = int(days.view(np.int64)[0])
        self._row_of_day = np.searchsorted(days, np.arange(days[0], days[-1] + DAY))
        self.values = np.full((len(days), len(identities)), np.nan)
        self.dated = np.full(self.values.shape, NO_DAY)
        for chunk in chunks:
            dated = days_of(chunk["date"])
            shares = identities.shares_of(chunk["id"], dated)
            wanted = (shares >= 0) & (dated <= days[-1]) & ~events.frozen(shares, dated)
            self._lay(shares[wanted], dated[wanted], floats_of(chunk["close"])[wanted])
        for fix in fixes:
            share = identities.share_of(fix.id, fix.date)
            dated = np.array([fix.date], days.dtype)
            if share >= 0 and dated[0] <= days[-1]:
                self._lay(np.array([share]), dated, np.array([fix.value]))
        self._carry_forward()

    def rows(self, days: Days) -> Integers:
        """The first row on or after each day."""
        return self._row_of_day.take(days.view(np.int64) - self._first, mode="clip")

    def _lay(self, shares: Integers, dated: Days, values: Floats) -> None:
        """A price goes to the first of `days` that it is known on, unless a later price is there."""
        cells = self.rows(dated) * self.values.shape[1] + shares
        numbers = dated.view(np.int64)
        latest = self.dated.view(np.int64).reshape(-1)
        np.maximum.at(latest, cells, numbers)
        newest = latest[cells] == numbers
        self.values.reshape(-1)[cells[newest]] = values[newest]

    def _carry_forward(self) -> None:
        missing = np.isnan(self.values)
        for row in (1 + np.flatnonzero(missing[1:].any(axis=1))).tolist():
            np.copyto(self.values[row], self.values[row - 1], where=missing[row])
            np.copyto(self.dated[row], self.dated[row - 1], where=missing[row])
