"""Trading Prices (section 4): closes with their corporate actions and events, and exchange rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, Integers
from indexfarm.conventions.fx import FxTable
from indexfarm.conventions.rounding import round_half_up
from indexfarm.methods.decisions import Decision
from indexfarm.methods.equity.actions import Actions, Events
from indexfarm.methods.equity.closes import Closes
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.listings import Listings
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Work


def rounded(values: Floats, decimals: int | None) -> Floats:
    """3.2, where the definition rounds."""
    return values if decimals is None else round_half_up(values, decimals)


@dataclass(frozen=True, eq=False)
class Quotes:
    """One row a day and one column a share, in each share's own currency. NaN where there is no price yet."""

    prices: Floats
    dated: Days
    currency: Integers


class Market:
    """Answers for the shares of `listings` on `days`. A basket also gives its Adjustment Days."""

    def __init__(
        self,
        work: Work,
        index: EquityDefinition,
        listings: Listings,
        days: Days,
        decisions: Sequence[Decision],
        adjustment_days: Sequence[date] = (),
    ) -> None:
        self.listings = listings
        self._decimals = index.rounding.prices
        table = work.table("corporate_actions")
        taxes = work.table("withholding_tax") if index.return_type == "net" else None
        self.events = Events(table, listings.ids, np.array(adjustment_days, days.dtype))
        self.actions = Actions(table, listings, self.events, taxes, dividends=index.return_type != "price")
        if adjustment_days:
            # Share counts are adjusted on the closes of the eve of each ex date.
            ex_days = np.unique(self.actions.dated.days)
            days = np.union1d(days, ex_days[ex_days > days[0]] - 1)
        fixes = [decision for decision in decisions if decision.type == "fix_price"]
        self._closes = Closes(work.chunks("equity_prices"), listings.ids, days, self.events, fixes)

    def quotes(self, days: Days, shares: Integers) -> Quotes:
        rows = self._closes.rows(days)
        prices = rounded(self._closes.values[rows].take(shares, axis=1), self._decimals)
        dated = self._closes.dated[rows].take(shares, axis=1)
        carried = np.nonzero(dated < days[:, None])
        if len(carried[0]):
            on = days[carried[0]]
            of = shares[carried[1]]
            closes = np.where(self.events.insolvent_on[of] <= on, 0.0, prices[carried])
            prices[carried] = self.actions.carry(of, closes, dated[carried], self.actions.dated.stop(of, on))
        return Quotes(prices, dated, self.listings.currency(shares, dated))

    def prices_before(self, actions: Integers) -> tuple[Floats, Days]:
        """p(t-1) of 3.4 and 3.5: the last close before the ex date, after the actions that come first."""
        shares = self.actions.dated.codes[actions]
        cells = self._closes.rows(self.actions.dated.days[actions] - 1), shares
        closes = rounded(self._closes.values[cells], self._decimals)
        dated = self._closes.dated[cells]
        return self.actions.carry(shares, closes, dated, actions), dated


class Conversion:
    """Spot rates into one currency. Only those that are asked for must exist, and are noted if carried."""

    def __init__(
        self, rows: pa.Table, currencies: Sequence[str], into: str, days: Days, notes: Notes
    ) -> None:
        self._table = FxTable(rows)
        self._currencies = currencies
        self._into = into
        self._days = days
        self._notes = notes
        found = [self._table.rates(currency, into, days) for currency in currencies]
        self.fixed_on = np.column_stack([rates.fixed_on for rates in found])
        self._values = np.column_stack([rates.values for rates in found])
        self._used = np.zeros(self._values.shape, np.bool_)

    def rates(self, first: int, currency: Integers) -> Floats:
        """For `Quotes.currency`, whose first row is that of the day at position `first`."""
        cells = np.arange(first, first + len(currency))[:, None] * len(self._currencies) + currency
        self._used.reshape(-1)[cells] = True
        rates: Floats = self._values.take(cells)
        if np.isnan(rates).any():
            self.write_notes()
        return rates

    def write_notes(self) -> None:
        """Note the rates that were carried, and refuse any that is missing."""
        for code, currency in enumerate(self._currencies):
            self._notes.fx(self._table, currency, self._into, self._days[self._used[:, code]])
