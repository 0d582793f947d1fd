"""Property shares, with their dividends and every kind of corporate action."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, Integers, as_day
from indexfarm.sample.economy import BONDS_START, CURRENCIES, DAYS_A_YEAR, Economy, currency_columns
from indexfarm.sample.folder import Folder
from indexfarm.sample.names import company_names
from indexfarm.sample.own_data import write_client_weights

SHARES_START = as_day("2015-04-01")
DOMICILES = {
    **{"US": ("USD", 30), "GB": ("GBP", 20), "JP": ("JPY", 15.315), "AU": ("AUD", 15), "HK": ("HKD", 0)},
    **{"FR": ("EUR", 25), "CA": ("CAD", 25), "DE": ("EUR", 26.375), "NL": ("EUR", 15), "NZ": ("NZD", 15)},
    **{"SE": ("SEK", 30), "CH": ("CHF", 35), "SG": ("SGD", 10)},
}
"""By country: its currency, and its withholding tax in a sample."""
_ROTA = "US GB JP AU HK FR US CA DE US GB JP AU HK NL US NZ SE US GB JP HK CH SG"
_TRADES = ("Properties", "Logistics REIT", "Residential", "Office Trust", "Retail REIT", "Estates", "Storage")
_EVENTS = ("takeover", "merger", "delisting", "nationalisation", "insolvency")
_SHARES_FOR_EVENTS = 40
_OUTLIVES_A_BID = 1
"""The share that goes on trading after a takeover bid for a stake in it."""
_PAYS_IN_DOLLARS = "CA"
_PAYS_IN_TWO_PARTS = "GB"
_PARTS = {"property income": 0.75, "ordinary": 0.25}
_RIGHTS_DISCOUNT = 0.8
_QUARTER = DAYS_A_YEAR // 4


class _Action(NamedTuple):
    type: str
    price: float
    """What it multiplies the price by."""
    ratio: float = np.nan
    shares: float = 1
    """What it multiplies the number of shares by."""
    is_listed_anew: bool = False
    """Whether `equities` has a row for its day."""


_ACTIONS = (
    _Action("split", 1 / 2, ratio=2, shares=2, is_listed_anew=True),
    _Action("rights", (4 + _RIGHTS_DISCOUNT) / 5, ratio=4, shares=5 / 4, is_listed_anew=True),
    _Action("bonus", 10 / 11, ratio=10, shares=11 / 10, is_listed_anew=True),
    _Action("capital_reduction", 3, ratio=3, shares=1 / 3, is_listed_anew=True),
    _Action("special_dividend", 0.92),
    _Action("spin_off", 0.8),
    _Action("rename", 1, is_listed_anew=True),
    _Action("split", 1 / 3, ratio=3, shares=3),
)


def write_equity_tables(folder: Folder, economy: Economy, count: int) -> None:
    market = _Market(economy, count)
    market.write_listings(folder)
    market.write_prices(folder)
    market.write_dividends(folder, economy)
    market.write_actions(folder)
    market.write_events(folder)
    write_client_weights(
        folder, economy, market.lasting_ids(), market.days[market.days >= BONDS_START][::_QUARTER]
    )
    taxes = {"country": np.array(list(DOMICILES)), "rate": np.array([tax for _, tax in DOMICILES.values()])}
    folder.add("withholding_tax", {"date": np.full(len(DOMICILES), SHARES_START)} | taxes)


class _Market:
    """A day is a position in `days`, and a share a position in `ids`. Every third share has one action."""

    def __init__(self, economy: Economy, count: int) -> None:
        self.random = economy.random("equities")
        self.shares = np.arange(count)
        self.days: Days = economy.days[economy.since(SHARES_START)]
        self.countries = np.resize(_ROTA.split(), count)
        self.currencies = np.array([DOMICILES[country][0] for country in self.countries])
        first_ids = [f"{country}-R{number:04d}" for number, country in enumerate(self.countries, 1)]
        self.ids = pa.array([*first_ids, *(f"{id}N" for id in first_ids)])
        """Each share's first id, and then the one that a rename would give it."""
        self.ending = self.shares[-len(_EVENTS) :] if count >= _SHARES_FOR_EVENTS else self.shares[:0]
        self.last_day = np.full(count, len(self.days) - 1)
        self.last_day[self.ending] = self.random.integers(
            len(self.days) // 3, len(self.days), len(self.ending)
        )
        self.yields = self._yields()
        self.payer, self.ex_day = self._dividend_days()
        self.actor = self.shares[: count - len(self.ending) : 3]
        # Never on the day of the share's dividend, so that each action stands on the close before it.
        quarters = self.random.integers(1, len(self.days) // _QUARTER, len(self.actor))
        self.action_day = quarters * _QUARTER + (self.actor + 20) % _QUARTER
        is_rename = self._of_actions("type") == "rename"
        self.renamed_on = np.full(count, len(self.days))
        self.renamed_on[self.actor[is_rename]] = self.action_day[is_rename]
        per_dollar = np.array([CURRENCIES[code].per_dollar for code in self.currencies])
        first_prices = self.random.uniform(15, 90, count) * per_dollar
        first_sizes = np.round(10 ** self.random.uniform(9.3, 10.5, count) * per_dollar)
        self.first_count = (first_sizes / first_prices).round(-3)
        self.closes = self._closes(economy, first_prices)

    def _of_actions(self, field: str) -> Any:
        """For each actor."""
        return np.resize([getattr(action, field) for action in _ACTIONS], len(self.actor))

    def _ids_on(self, days: Integers, shares: Integers) -> pa.Array:
        return self.ids.take(shares + len(self.shares) * (days >= self.renamed_on[shares]))

    def lasting_ids(self) -> pa.Array:
        """Of the shares that are neither renamed nor come to an end."""
        lasting = (self.renamed_on == len(self.days)) & ~np.isin(self.shares, self.ending)
        return self.ids.take(self.shares[lasting])

    def _yields(self) -> Floats:
        """In percent, with a row for each year. Only the share that is taken over is likely to be held."""
        usual = self.random.uniform(2.5, 6.5, len(self.shares))
        usual[self.ending] = [7.5, 2, 2, 2, 2][: len(self.ending)]
        years = len(self.days) // DAYS_A_YEAR + 1
        return np.round(usual * np.exp(0.15 * self.random.standard_normal((years, len(usual)))), 2)

    def _dividend_days(self) -> tuple[Integers, Integers]:
        quarters = np.arange(len(self.days) // _QUARTER + 1)[:, None]
        days = quarters * _QUARTER + self.shares % _QUARTER
        paid = (days > 0) & (days <= self.last_day)
        return np.nonzero(paid)[1], days[paid]

    def _payouts(self) -> Floats:
        """Each dividend, as a part of the close before it."""
        return self.yields[self.ex_day // DAYS_A_YEAR, self.payer] / 400

    def _closes(self, economy: Economy, first_prices: Floats) -> Floats:
        days = economy.since(SHARES_START)
        steps = 0.15 * economy.shocks("share returns", len(self.shares), days)
        steps += 0.11 * economy.share_returns[days, None] + 0.065 / DAYS_A_YEAR
        steps[self.ex_day, self.payer] += np.log1p(-self._payouts())
        steps[self.action_day, self.actor] += np.log(self._of_actions("price"))
        if len(self.ending):
            insolvent = self.ending[-1]
            steps[self.last_day[insolvent] - 40 : self.last_day[insolvent], insolvent] -= 0.05
        steps[0] = np.log(first_prices)
        return np.asarray(np.exp(np.cumsum(steps, axis=0, out=steps), out=steps).round(4))

    def write_listings(self, folder: Folder) -> None:
        """A row a year for the yield, and one for most changes in the number of shares."""
        count = len(self.shares)
        yearly = np.arange(0, len(self.days), DAYS_A_YEAR)[:, None] * count + self.shares
        on_actions = (self.action_day * count + self.actor)[self._of_actions("is_listed_anew")]
        cells = np.union1d(yearly, on_actions)
        day, share = np.divmod(cells[cells // count <= self.last_day[cells % count]], count)
        changed_on = np.zeros(count, np.int64)
        growth = np.ones(count)
        changed_on[self.actor] = self.action_day
        growth[self.actor] = self._of_actions("shares")
        counts = self.first_count[share] * np.where(day >= changed_on[share], growth[share], 1)
        listings = {
            "date": self.days[day],
            "id": self._ids_on(day, share),
            "name": company_names(share, _TRADES),
            "security_type": np.where(share % 19 == 18, "common", "reit"),
            "currency": self.currencies[share],
            "country": self.countries[share],
            "listing_country": self.countries[share],
            "free_float_shares": counts.round(),
            "dividend_yield": self.yields[day // DAYS_A_YEAR, share],
        }
        folder.add("equities", listings)

    def write_prices(self, folder: Folder) -> None:
        for block in np.array_split(np.arange(len(self.days)), len(self.days) // _QUARTER):
            row, share = np.nonzero(block[:, None] <= self.last_day)
            day = block[row]
            prices = {
                "date": self.days[day],
                "id": self._ids_on(day, share),
                "close": self.closes[day, share],
            }
            folder.add("equity_prices", prices)

    def _add_actions(self, folder: Folder, days: Integers, shares: Integers, **columns: object) -> None:
        rows = {"date": self.days[days], "id": self._ids_on(days, shares)}
        no_numbers = dict.fromkeys(("amount", "ratio", "price"), np.full(len(days), np.nan))
        no_texts = dict.fromkeys(("currency", "successor", "reference"), "")
        folder.add("corporate_actions", rows | no_numbers | no_texts | columns)

    def write_dividends(self, folder: Folder, economy: Economy) -> None:
        amounts = self._payouts() * self.closes[self.ex_day - 1, self.payer]

        def add(rows: Any, amounts: Floats, **columns: str) -> None:
            paid = amounts[rows].round(4)
            self._add_actions(
                folder, self.ex_day[rows], self.payer[rows], type="dividend", amount=paid, **columns
            )

        in_dollars = self.countries[self.payer] == _PAYS_IN_DOLLARS
        in_parts = self.countries[self.payer] == _PAYS_IN_TWO_PARTS
        add(~in_dollars & ~in_parts, amounts)
        own_currency = currency_columns([DOMICILES[_PAYS_IN_DOLLARS][0]])[0]
        per_dollar = economy.per_dollar[economy.since(SHARES_START), own_currency]
        add(in_dollars, amounts / per_dollar[self.ex_day - 1], currency="USD")
        for reference, part in _PARTS.items():
            add(in_parts, amounts * part, reference=reference)

    def write_actions(self, folder: Folder) -> None:
        types = self._of_actions("type")
        before = self.closes[self.action_day - 1, self.actor]
        paid_out = (before * (1 - self._of_actions("price"))).round(4)
        new_ids = self._ids_on(self.action_day, self.actor).to_numpy(zero_copy_only=False)
        self._add_actions(
            folder,
            self.action_day,
            self.actor,
            id=self.ids.take(self.actor),
            type=types,
            amount=np.where(np.isin(types, ("special_dividend", "spin_off")), paid_out, np.nan),
            ratio=self._of_actions("ratio"),
            price=np.where(types == "rights", (_RIGHTS_DISCOUNT * before).round(2), np.nan),
            successor=np.where(types == "rename", new_ids, ""),
        )

    def write_events(self, folder: Folder) -> None:
        if len(self.ending):
            self._add_actions(folder, self.last_day[self.ending], self.ending, type=np.array(_EVENTS))
            bid_day = np.array([len(self.days) // 4])
            self._add_actions(folder, bid_day, np.array([_OUTLIVES_A_BID]), type="takeover")
