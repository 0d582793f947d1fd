"""What becomes of coupons and repayments: they lie idle, earn a rate, or are reinvested each day.

It needs only an index's sums, so no bond is valued again for it. Arrays are by point, as in `History`.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Flags, Floats, Integers
from indexfarm.conventions.history import NO_HISTORY, histories
from indexfarm.methods.bond.definition import Cash
from indexfarm.methods.notes import Notes

CASH = "CASH"
"""The id of all that an index without members holds."""


def days_per_year(currency: str) -> int:
    return 365 if currency == "GBP" else 360


class CashRates:
    def __init__(self, rules: Sequence[Cash], period: Integers, days: Days, rows: pa.Table | None) -> None:
        """`rules` has those of each period, and `period` is each point's."""
        self._rules = rules
        self._period = period
        self._days = days
        self.histories = histories(rows["id"], rows["date"], rows["value"]) if rows else {}

    def id_at(self, currency: str, point: int) -> str | None:
        return self._rules[int(self._period[point])].rates.get(currency)

    def accruals(self, currency: str, earning: Flags, notes: Notes) -> Floats:
        """What one unit earns from the point before each that is `earning`, at the rate of that day."""
        accruals = np.zeros(len(self._days))
        ids = np.array([rules.rates.get(currency, "") for rules in self._rules])[self._period]
        for id in sorted(set(ids[earning].tolist()) - {""}):
            points = np.flatnonzero(earning & (ids == id))
            before = self._days[points - 1]
            rates = notes.rates("series", id, self.histories.get(id, NO_HISTORY), before)
            accruals[points] = _accrual(rates, (self._days[points] - before).astype(float), currency)
        return accruals

    def known(self, currency: str, point: int) -> tuple[float, np.datetime64]:
        """The rate at a point, and its date. 0 where cash earns none, NaN where it is not known yet."""
        id = self.id_at(currency, point)
        if id is None:
            return 0.0, self._days[point]
        rates, dated = self.histories.get(id, NO_HISTORY).on(self._days[point : point + 1])
        return rates.item(), dated[0]

    def accrual_until(self, currency: str, point: int, day: np.datetime64) -> float:
        rate = np.array(self.known(currency, point)[0])
        return float(_accrual(rate, (day - self._days[point]).astype(float), currency))


def _accrual(rates: Floats, days: Floats, currency: str) -> Floats:
    return rates / 100 * days / days_per_year(currency)


def interest_earned(paid: Floats, accruals: Floats) -> Floats:
    """By each point of a period, on the cash `paid` by then and on that interest itself."""
    interest = np.zeros(len(paid))
    for point in np.flatnonzero(accruals).tolist():
        interest[point:] = interest[point - 1] + (paid[point - 1] + interest[point - 1]) * accruals[point]
    return interest
