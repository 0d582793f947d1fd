"""Dividends and corporate actions (3.4, 3.5), and extraordinary events (section 4)."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import (
    NO_DAY,
    Days,
    Flags,
    Floats,
    Integers,
    days_of,
    floats_of,
    positions_in,
)
from indexfarm.errors import CalculationError
from indexfarm.methods.equity.listings import DatedRows, Listings

ADJUSTMENTS = ("dividend", "rights", "bonus", "capital_reduction", "split")
"""In the order in which they apply on one ex date."""
EVENTS = ("insolvency", "merger", "takeover", "delisting", "nationalisation")

_DIVIDEND, _RIGHTS, _BONUS = range(3)
_NEVER = np.datetime64("9999-12-31")


def dividend_factor(price: Floats, net_dividend: Floats) -> Floats:
    """3.4: p / (p - D)."""
    return price / (price - net_dividend)


def capital_increase_factor(
    price: Floats, issue_price: Floats, disadvantage: Floats, ratio: Floats
) -> Floats:
    """3.5.2: p / (p - rB), with the right's value rB = (p - B - N) / (BV + 1)."""
    return price / (price - (price - issue_price - disadvantage) / (ratio + 1))


def capital_reduction_factor(ratio: Floats) -> Floats:
    """3.5.3: 1 / H."""
    return 1 / ratio


class Events:
    """Each share's first extraordinary event. Later ones change nothing."""

    def __init__(self, table: pa.Table, ids: pa.Array, adjustment_days: Days) -> None:
        kinds = positions_in(table["type"], EVENTS)
        rows = DatedRows(
            np.where(kinds >= 0, positions_in(table["id"], ids), -1), days_of(table["date"]), kinds
        )
        shares, first = np.unique(rows.codes, return_index=True)
        self.day = np.full(len(ids), NO_DAY)
        self.kind = np.full(len(ids), -1)
        self.day[shares] = rows.days[first]
        self.kind[shares] = kinds[rows.order[first]]
        insolvent = self.kind == EVENTS.index("insolvency")
        self.insolvent_on = np.where(insolvent, self.day, NO_DAY)
        self._frozen_on = np.where(insolvent, NO_DAY, self.day)
        self._frozen_until = np.append(adjustment_days, _NEVER)[adjustment_days.searchsorted(self.day)]

    def frozen(self, shares: Integers, days: Days) -> Flags:
        """Whether the event day's price stands in for the day's own, as it does up to the next adjustment."""
        return (self._frozen_on[shares] < days) & (days <= self._frozen_until[shares])

    def any_frozen(self) -> bool:
        return not np.isnat(self._frozen_on).all()

    def describe(self, share: int) -> str:
        return f"{EVENTS[self.kind[share]]} on {self.day[share]}"


class Actions:
    """The actions that change share counts, by share and then in the order in which they apply."""

    def __init__(
        self, table: pa.Table, listings: Listings, events: Events, taxes: pa.Table | None, *, dividends: bool
    ) -> None:
        self._listings = listings
        kinds = positions_in(table["type"], ADJUSTMENTS)
        days = days_of(table["date"])
        shares = positions_in(table["id"], listings.ids)
        ignored = (kinds < 0) | ((kinds == _DIVIDEND) & (events.frozen(shares, days) | (not dividends)))
        self.dated = DatedRows(np.where(ignored, -1, shares), days, kinds)
        self.kind = kinds[self.dated.order]
        self.amount, self.ratio, self.issue_price = (
            floats_of(table[name])[self.dated.order] for name in ("amount", "ratio", "price")
        )
        self.tax_rate = np.zeros(len(self.kind))
        if taxes is not None:
            self._look_up_taxes(taxes)

    def _look_up_taxes(self, taxes: pa.Table) -> None:
        """The rate of the share's domicile on the ex date, in percent. NaN where there is none."""
        rates = DatedRows(positions_in(taxes["country"], self._listings.countries), days_of(taxes["date"]))
        dividends = np.flatnonzero(self.kind == _DIVIDEND)
        days = self.dated.days[dividends]
        found = rates.last(self._listings.country(self.dated.codes[dividends], days), days)
        self.tax_rate[dividends] = np.append(floats_of(taxes["rate"])[rates.order], np.nan)[found]

    def factors(self, actions: Integers, prices: Floats) -> Floats:
        """What each action multiplies the share count by, and divides the price before it by."""
        kind = self.kind[actions]
        amount = self.amount[actions]
        ratio = self.ratio[actions]
        # A missing rate is refused by `require_tax_rates`, but only for a dividend that the index receives.
        tax_rate = self.tax_rate[actions]
        net_dividend = amount * (1 - np.where(np.isnan(tax_rate), 0, tax_rate) / 100)
        issue_price = np.where(kind == _BONUS, 0, self.issue_price[actions])
        with np.errstate(divide="ignore", invalid="ignore"):
            increase = capital_increase_factor(
                prices, issue_price, np.where(np.isnan(amount), 0, amount), ratio
            )
            by_kind = (
                dividend_factor(prices, net_dividend),
                increase,
                increase,
                capital_reduction_factor(ratio),
                ratio,
            )
        factors: Floats = np.choose(kind, by_kind)
        impossible = np.flatnonzero(~(np.isfinite(factors) & (factors > 0)))
        if len(impossible):
            raise CalculationError(self._why_impossible(actions[impossible[0]], prices[impossible[0]]))
        return factors

    def carry(self, shares: Integers, closes: Floats, dated: Days, stop: Integers) -> Floats:
        """Closes, divided by the factor of each later action of their share before position `stop`."""
        prices = closes.copy()
        upcoming = self.dated.stop(shares, dated)
        while len(pending := np.flatnonzero((upcoming < stop) & (prices > 0))):
            prices[pending] /= self.factors(upcoming[pending], prices[pending])
            upcoming[pending] += 1
        return prices

    def require_tax_rates(self, actions: Integers) -> None:
        untaxed = actions[np.isnan(self.tax_rate[actions])]
        if len(untaxed):
            raise CalculationError(
                f"There is no {self.country(untaxed[0])} in withholding_tax on or before "
                f"{self.dated.days[untaxed[0]]}, for {self.describe(untaxed[0])}."
            )

    def worthless_rights(self, actions: Integers, factors: Floats) -> Integers:
        return actions.compress((self.kind[actions] == _RIGHTS) & (factors < 1))

    def country(self, action: int) -> str:
        one = slice(action, action + 1)
        return str(
            self._listings.countries[self._listings.country(self.dated.codes[one], self.dated.days[one])[0]]
        )

    def describe(self, action: int) -> str:
        id = self._listings.names[self.dated.codes[action]]
        return f"the {ADJUSTMENTS[self.kind[action]]} of {id} on {self.dated.days[action]}"

    def terms(self, action: int) -> dict[str, float]:
        """The columns that the action cannot do without, by name."""
        if self.kind[action] == _DIVIDEND:
            return {"amount": float(self.amount[action])}
        price = {"price": float(self.issue_price[action])} if self.kind[action] == _RIGHTS else {}
        return {"ratio": float(self.ratio[action])} | price

    def _why_impossible(self, action: int, price: float) -> str:
        terms = self.terms(action)
        if missing := [name for name, value in terms.items() if np.isnan(value)]:
            return f"In corporate_actions, {self.describe(action)} has no {missing[0]}."
        given = ", ".join(f"{name} {value:g}" for name, value in terms.items())
        return (
            f"In corporate_actions, {self.describe(action)} ({given}) "
            f"leaves nothing of the last close, {price:g}."
        )
