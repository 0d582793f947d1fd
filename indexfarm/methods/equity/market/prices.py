"""Trading Prices (section 4): closes, with their corporate actions and events."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from indexfarm.conventions.arrays import (
    Day,
    Days,
    Flags,
    Floats,
    Integers,
    as_day,
    days_of,
    floats_of,
    positions_in,
)
from indexfarm.conventions.fx import FxTable
from indexfarm.conventions.spans import DAY
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.market.actions import Actions
from indexfarm.methods.equity.market.closes import Closes
from indexfarm.methods.equity.market.dated_rows import DatedRows
from indexfarm.methods.equity.market.earlier_rows import adjustment_days_in, prices_in, rows_in
from indexfarm.methods.equity.market.events import Events
from indexfarm.methods.equity.market.identities import Identities
from indexfarm.methods.equity.market.listings import Listings
from indexfarm.methods.equity.market.rounding import Rounding
from indexfarm.methods.equity.params import MarketParams
from indexfarm.methods.steps import Work

_TRADES_WITHIN_DAYS = 30
"""After a takeover, a share whose last close is older than this has stopped trading."""


@dataclass(frozen=True, eq=False)
class Quotes:
    """One row a day and one column a share, in each share's own currency. NaN where there is no price yet."""

    prices: Floats
    dated: Days
    currency: Integers


class Market:
    """Answers for some shares on some days. Needs the five input tables of the equity method."""

    def __init__(
        self,
        work: Work,
        index: EquityDefinition,
        params: MarketParams,
        days: Days,
        held_ids: Iterable[str] | None = None,
    ) -> None:
        """For a basket of `held_ids`, whose holdings are adjusted, or else for all the shares."""
        self._round = Rounding(index, "prices")
        self._taxes = work.table("withholding_tax")
        equities = rows_in(work, "equities", Listings.COLUMNS)
        actions = rows_in(work, "corporate_actions")
        ids = equities["id"].unique().to_pylist() if held_ids is None else held_ids
        successors = [decision.successor for decision in params.decisions if decision.successor]
        self.fx = work.prepared("fx", FxTable)
        self.identities = Identities([*ids, *successors], equities, actions)
        self.events = Events(actions, self.identities, adjustment_days_in(work, params.adjustment_days))
        self.listings = Listings(equities, self.identities, self.events)
        self.actions = Actions(actions, self.identities, self.listings, self.events, index)
        self.actions.look_up_spots(self.fx)
        self.actions.look_up_taxes(self.tax_rates)
        if held_ids is not None:
            # Holdings are adjusted on the closes of the eve of each ex date.
            ex_days = np.unique(self.actions.dated.days)
            days = np.union1d(days, ex_days[ex_days > days[0]] - DAY)
        fixes = [decision for decision in params.decisions if decision.type == "fix_price"]
        self._closes = Closes(prices_in(work), self.identities, days, self.events, fixes)

    def quotes(self, days: Days, shares: Integers) -> Quotes:
        """A missing close takes the last one, less the actions since. After an insolvency it is zero."""
        rows = self._closes.rows(days)
        prices = self._round(self._closes.values[rows].take(shares, axis=1), days[:, None])
        dated = self._closes.dated[rows].take(shares, axis=1)
        carried = np.nonzero(dated < days[:, None])
        if len(carried[0]):
            needed_on = days[carried[0]]
            unquoted = shares[carried[1]]
            closes = np.where(self.events.insolvent_on[unquoted] <= needed_on, 0.0, prices[carried])
            stop = self.actions.dated.stop(unquoted, needed_on)
            prices[carried] = self.actions.carry(unquoted, closes, dated[carried], stop)
        return Quotes(prices, dated, self.listings.currency(shares, dated))

    def comparable_closes(self, days: Days, shares: Integers) -> tuple[Floats, Flags, Flags]:
        """As quoted, whether each is new on its day, and whether it means the same as the one before.

        An action, an event or a new currency changes what a close means.
        """
        rows = self._closes.rows(days)
        closes = self._round(self._closes.values[rows].take(shares, axis=1), days[:, None])
        dated = self._closes.dated[rows].take(shares, axis=1)
        fresh = ~np.isnat(dated)
        fresh[1:] &= dated[1:] != dated[:-1]
        currency = self.listings.currency(shares, dated)
        is_alike = np.ones(closes.shape, np.bool_)
        is_alike[1:] = currency[1:] == currency[:-1]
        for changes in (self.actions.dated, self.events.dated):
            within = np.flatnonzero((changes.days > days[0]) & (changes.days <= days[-1]))
            within = within[np.isin(changes.codes[within], shares)]
            columns = shares.searchsorted(changes.codes[within])
            first_new = np.count_nonzero(~(dated[:, columns] >= changes.days[within]), axis=0)
            is_quoted = first_new < len(days)
            is_alike[first_new[is_quoted], columns[is_quoted]] = False
        return closes, fresh, is_alike

    def prices_before(self, actions: Integers) -> tuple[Floats, Days]:
        """p(t-1) of 3.4 and 3.5: the last close before the ex date, after the actions that come first."""
        shares = self.actions.dated.codes[actions]
        eves = self._closes.rows(self.actions.dated.days[actions] - DAY)
        closes = self._round(self._closes.values[eves, shares], self.actions.dated.days[actions] - DAY)
        dated = self._closes.dated[eves, shares]
        return self.actions.carry(shares, closes, dated, actions), dated

    def free_float_shares(self, shares: Integers, day: Day) -> Floats:
        """As last stated in `equities`, scaled by the capital changes since. NaN where it is not stated."""
        days = np.array([as_day(day)])
        rows = self.listings.dated.last(shares, days)
        growth = self.actions.share_count_growth(shares, self.listings.stated_on[rows], days)
        return np.where(rows >= 0, self.listings.free_float_shares[rows] * growth, np.nan)

    def tax_rates(self, shares: Integers, days: Days) -> Floats:
        """The withholding tax of each share's domicile on its day, in percent. NaN where there is none."""
        taxes = self._taxes
        rates = DatedRows(positions_in(taxes["country"], self.listings.countries), days_of(taxes["date"]))
        found = rates.last(self.listings.country(shares, days), days)
        return np.append(floats_of(taxes["rate"])[rates.order], np.nan)[found]

    def barred(self, shares: Integers, day: Day) -> Flags:
        """Whether an extraordinary event keeps each share from being bought."""
        row = self._closes.rows(np.array([as_day(day)]))[0]
        return self.events.bars(shares, day, self._closes.dated[row, shares], _TRADES_WITHIN_DAYS)
