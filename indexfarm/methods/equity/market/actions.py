"""Dividends and corporate actions (3.4, 3.5): their terms, and what they do to holdings and prices."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import (
    NO_DAY,
    Days,
    Flags,
    Floats,
    Integers,
    days_of,
    flags_of,
    floats_of,
    positions_in,
)
from indexfarm.conventions.fx import FxTable
from indexfarm.conventions.spans import DAY
from indexfarm.errors import CalculationError
from indexfarm.methods.dated import by_day, rules_by_date
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.market import formulas
from indexfarm.methods.equity.market.dated_rows import DatedRows
from indexfarm.methods.equity.market.events import Events
from indexfarm.methods.equity.market.identities import Identities
from indexfarm.methods.equity.market.listings import Listings

ADJUSTMENTS = ("dividend", "special_dividend", "spin_off", "rights", "bonus", "capital_reduction", "split")
"""In the order in which they apply on one ex date. Those of one type go by their `reference`."""
_DIVIDEND, _SPECIAL_DIVIDEND, _SPIN_OFF, _RIGHTS, _BONUS, _CAPITAL_REDUCTION, _SPLIT = range(len(ADJUSTMENTS))
_TAXED = (_DIVIDEND, _SPECIAL_DIVIDEND)
_DISTRIBUTIONS = (*_TAXED, _SPIN_OFF)
DISTRIBUTIONS = [ADJUSTMENTS[kind] for kind in _DISTRIBUTIONS]

TERMS_READ = {
    **dict.fromkeys(DISTRIBUTIONS, ("amount",)),
    "rights": ("ratio", "price", "amount"),
    "bonus": ("ratio", "amount"),
    "capital_reduction": ("ratio",),
    "split": ("ratio",),
    "rename": ("successor",),
}
"""By type. An extraordinary event has none."""


class Actions:
    """The actions that change holdings, by share and then in the order in which they apply.

    An action is known by its position in that order, in `rows` and in every array.
    """

    def __init__(
        self,
        table: pa.Table,
        identities: Identities,
        listings: Listings,
        events: Events,
        index: EquityDefinition,
    ) -> None:
        """Each follows the `return_type` of its ex date. A price index leaves out regular dividends."""
        self._identities = identities
        self._listings = listings
        kinds = positions_in(table["type"], ADJUSTMENTS)
        days = days_of(table["date"])
        shares = identities.shares_acted_on(table["id"], days)
        counted = (kinds >= 0) & np.append(listings.has_terms, False)[shares]
        # A frozen price does not fall by what is paid out.
        counted &= ~(np.isin(kinds, _DISTRIBUTIONS) & events.frozen(shares, days))
        return_types = by_day(rules_by_date(index), days, lambda rules: rules.return_type)
        counted &= (kinds != _DIVIDEND) | (return_types != "price")
        references = pc.rank(table["reference"].fill_null("").combine_chunks(), tiebreaker="dense").to_numpy()
        self.dated = DatedRows(np.where(counted, shares, -1), days, kinds, references)
        self.rows = table.take(self.dated.order)
        self._kind = kinds[self.dated.order]
        self._return_type = return_types[self.dated.order]
        across = by_day(rules_by_date(index), self.dated.days, lambda rules: rules.dividends == "index")
        self.lowers_divisor: Flags = across & np.isin(self._kind, _DISTRIBUTIONS)
        """Whether it is reinvested across the index, and leaves the share count alone."""
        self._amount = floats_of(self.rows["amount"])
        self._ratio = floats_of(self.rows["ratio"])
        self._issue_price = floats_of(self.rows["price"])
        self.tax_rate = np.zeros(len(self._kind))
        self.spot = np.ones(len(self._kind))
        """The share's currency per unit of the action's. NaN where `fx` has none."""
        self.spot_fixed_on = np.full(len(self._kind), NO_DAY)
        """NaT for an action in the share's own currency."""
        self.spot_pairs: dict[int, frozenset[str]] = {}
        """The stored pairs behind each spot."""
        self._capital_changes = np.flatnonzero(~np.isin(self._kind, _DISTRIBUTIONS))
        self._changes = DatedRows(
            self.dated.codes[self._capital_changes], self.dated.days[self._capital_changes]
        )

    def look_up_taxes(self, tax_rates: Callable[[Integers, Days], Floats]) -> None:
        """Sets `tax_rate` for the dividends of a net index."""
        taxed = np.flatnonzero(np.isin(self._kind, _TAXED) & (self._return_type == "net"))
        if len(taxed):
            self.tax_rate[taxed] = tax_rates(self.dated.codes[taxed], self.dated.days[taxed])

    def look_up_spots(self, fx: FxTable) -> None:
        """Sets `spot` and its origin for money in another currency: the last before the ex date."""
        has_money = np.isin(self._kind, (*_DISTRIBUTIONS, _RIGHTS))
        has_money |= (self._kind == _BONUS) & (self._amount > 0)
        stated = np.flatnonzero(has_money & flags_of(self.rows["currency"].is_valid()))
        paid_in = self.rows["currency"].take(stated).to_pylist()
        by_pair: dict[tuple[str, str], list[int]] = {}
        for action, base, quote in zip(stated.tolist(), paid_in, self._own_currencies(stated), strict=True):
            if base != quote:
                by_pair.setdefault((base, quote), []).append(action)
        for (base, quote), actions in by_pair.items():
            rates = fx.rates(base, quote, self.dated.days[actions] - DAY)
            self.spot[actions] = rates.values
            self.spot_fixed_on[actions] = rates.fixed_on
            self.spot_pairs |= dict.fromkeys(actions, rates.pairs)

    def _own_currencies(self, actions: Integers) -> list[str]:
        eves = self.dated.days[actions] - DAY
        codes = self._listings.currency(self.dated.codes[actions], eves[None, :])[0]
        return [self._listings.currencies[code] for code in codes]

    def currency_pair(self, action: int) -> tuple[str, str]:
        """The action's currency and the share's."""
        return self.rows["currency"][action].as_py(), self._own_currencies(np.array([action]))[0]

    def payments(self, actions: Integers) -> Floats:
        """D of each distribution, in the share's currency."""
        # A missing rate is refused by `require_tax_rates`, but only for a dividend that the index receives.
        amounts = self._amount[actions] * self.spot[actions]
        return formulas.net_payment(amounts, np.nan_to_num(self.tax_rate[actions]))

    def factors(self, actions: Integers, prices: Floats) -> Floats:
        """What each action multiplies the holding by, and divides the price before it by."""
        kind = self._kind[actions]
        ratio = self._ratio[actions]
        amount = self._amount[actions] * self.spot[actions]
        issue_price = np.where(kind == _BONUS, 0, self._issue_price[actions]) * self.spot[actions]
        with np.errstate(divide="ignore", invalid="ignore"):
            right = formulas.value_of_a_right(prices, issue_price, np.nan_to_num(amount), ratio)
            factors = np.select(
                [kind == _SPLIT, kind == _CAPITAL_REDUCTION, (kind == _RIGHTS) | (kind == _BONUS)],
                [
                    formulas.split_factor(ratio),
                    formulas.capital_reduction_factor(ratio),
                    formulas.capital_increase_factor(prices, right),
                ],
                default=formulas.distribution_factor(prices, self.payments(actions)),
            )
        impossible = np.flatnonzero(~(np.isfinite(factors) & (factors > 0)))
        if len(impossible):
            raise CalculationError(self._why_impossible(int(actions[impossible[0]]), prices[impossible[0]]))
        return factors

    def carry(self, shares: Integers, closes: Floats, dated: Days, stop: Integers) -> Floats:
        """Closes, divided by the factor of each later action of their share before position `stop`."""
        prices = closes.copy()
        upcoming = self.dated.stop(shares, dated)
        while True:
            pending = np.flatnonzero((upcoming < stop) & (prices > 0))
            if not len(pending):
                return prices
            prices[pending] /= self.factors(upcoming[pending], prices[pending])
            upcoming[pending] += 1

    def share_count_growth(self, shares: Integers, stated_on: Days, days: Days) -> Floats:
        """What the capital changes after `stated_on`, up to the day, multiply a company's shares by."""
        growth = np.ones(len(shares))
        upcoming = self._changes.stop(shares, stated_on)
        stop = self._changes.stop(shares, days)
        while True:
            pending = np.flatnonzero(upcoming < stop)
            if not len(pending):
                return growth
            growth[pending] *= self._shares_for_one(self._capital_changes[upcoming[pending]])
            upcoming[pending] += 1

    def _shares_for_one(self, actions: Integers) -> Floats:
        kind = self._kind[actions]
        ratio = self._ratio[actions]
        growth = np.select(
            [kind == _SPLIT, kind == _CAPITAL_REDUCTION],
            [formulas.split_factor(ratio), formulas.capital_reduction_factor(ratio)],
            default=formulas.shares_after_capital_increase(ratio),
        )
        # An action with no ratio fails only an index that holds the share.
        return np.where(np.isnan(growth), 1.0, growth)

    def require_tax_rates(self, actions: Integers) -> None:
        untaxed = actions[np.isnan(self.tax_rate[actions])]
        if not len(untaxed):
            return
        action = int(untaxed[0])
        country = self.country(action)
        if country is None:
            raise CalculationError(
                f"{self.id(action)} has no country in equities, which the withholding tax "
                f"on {self.describe(action)} needs."
            )
        raise CalculationError(
            f"There is no {country} in withholding_tax on or before {self.dated.days[action]}, "
            f"for {self.describe(action)}."
        )

    def are_worthless_rights(self, actions: Integers, factors: Floats) -> Flags:
        return np.asarray((self._kind[actions] == _RIGHTS) & (factors < 1))

    def dividends_before(self, actions: Integers) -> tuple[Integers, Integers]:
        """The regular dividends among these that follow one of an earlier day, and the latest of those."""
        own = actions[self._kind[actions] == _DIVIDEND]
        dividends, dated = self._dividends
        earlier = dated.last(self.dated.codes[own], self.dated.days[own] - DAY)
        return own[earlier >= 0], dividends[earlier[earlier >= 0]]

    @cached_property
    def _dividends(self) -> tuple[Integers, DatedRows]:
        dividends = np.flatnonzero(self._kind == _DIVIDEND)
        return dividends, DatedRows(self.dated.codes[dividends], self.dated.days[dividends])

    def amounts(self, actions: Integers) -> Floats:
        """Before tax, in the share's currency."""
        return np.asarray(self._amount[actions] * self.spot[actions])

    def is_taxed(self, action: int) -> bool:
        return bool(self._kind[action] in _TAXED and self._return_type[action] == "net")

    def are_income(self, actions: Integers) -> Flags:
        """A price index has none: it adjusts for a special dividend as for a change of capital."""
        return np.asarray(np.isin(self._kind[actions], _TAXED) & (self._return_type[actions] != "price"))

    def country(self, action: int) -> str | None:
        code = self._listings.country(self.dated.codes[[action]], self.dated.days[[action]])[0]
        return str(self._listings.countries[code]) if code >= 0 else None

    def id(self, action: int) -> str:
        return self._identities.name(int(self.dated.codes[action]), self.dated.days[action])

    def label(self, action: int) -> str:
        """Its type, with the reference that tells it from others of the day."""
        reference = self.rows["reference"][action].as_py()
        kind = ADJUSTMENTS[self._kind[action]]
        return f"{kind} ({reference})" if reference else kind

    def describe(self, action: int) -> str:
        return f"the {self.label(action)} of {self.id(action)} on {self.dated.days[action]}"

    def terms(self, action: int) -> dict[str, float]:
        """The columns that the action cannot do without, by name."""
        if self._kind[action] in _DISTRIBUTIONS:
            return {"amount": float(self._amount[action])}
        if self._kind[action] == _RIGHTS:
            return {"ratio": float(self._ratio[action]), "price": float(self._issue_price[action])}
        return {"ratio": float(self._ratio[action])}

    def _why_impossible(self, action: int, price: float) -> str:
        terms = self.terms(action)
        missing = [name for name, value in terms.items() if np.isnan(value)]
        if missing:
            return f"In corporate_actions, {self.describe(action)} has no {missing[0]}."
        if np.isnan(self.spot[action]):
            pair = "/".join(self.currency_pair(action))
            return (
                f"There is no {pair} FX rate in fx before {self.dated.days[action]}, "
                f"for {self.describe(action)}."
            )
        given = ", ".join(f"{name} {value:g}" for name, value in terms.items())
        return (
            f"In corporate_actions, {self.describe(action)} ({given}) "
            f"leaves nothing of the last close, {price:g}."
        )
