"""Property shares, with their dividends and every kind of corporate action."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, Integers, as_day
from indexfarm.sample.economy import CURRENCIES, DAYS_A_YEAR, Economy
from indexfarm.sample.folder import Folder
from indexfarm.sample.names import company_names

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
_RIGHTS_DISCOUNT = 0.8
_QUARTER = DAYS_A_YEAR // 4


class _Action(NamedTuple):
    type: str
    ratio: float
    shares: float
    """What it multiplies the number of shares by."""
    price: float
    """What it multiplies the price by."""


_ACTIONS = (
    _Action("split", 2, 2, 1 / 2),
    _Action("rights", 4, 5 / 4, (4 + _RIGHTS_DISCOUNT) / 5),
    _Action("bonus", 10, 11 / 10, 10 / 11),
    _Action("capital_reduction", 3, 1 / 3, 3),
)


def write_equity_tables(folder: Folder, economy: Economy, count: int) -> None:
    market = _Market(economy, count)
    market.write_listings(folder)
    market.write_prices(folder)
    market.write_actions(folder)
    taxes = {"country": np.array(list(DOMICILES)), "rate": np.array([tax for _, tax in DOMICILES.values()])}
    folder.add("withholding_tax", {"date": np.full(len(DOMICILES), SHARES_START)} | taxes)


class _Market:
    """A day is a position in `days`, and a share a position in `ids`."""

    def __init__(self, economy: Economy, count: int) -> None:
        self.random = economy.random("equities")
        self.shares = np.arange(count)
        self.days: Days = economy.days[economy.since(SHARES_START)]
        self.countries = np.resize(_ROTA.split(), count)
        self.currencies = np.array([DOMICILES[country][0] for country in self.countries])
        self.ids = np.array([f"{country}-R{n:04d}" for n, country in enumerate(self.countries, 1)])
        self.ending = self.shares[-len(_EVENTS) :] if count >= _SHARES_FOR_EVENTS else self.shares[:0]
        self.last_day = np.full(count, len(self.days) - 1)
        self.last_day[self.ending] = self.random.integers(
            len(self.days) // 3, len(self.days), len(self.ending)
        )
        self.yields = self._yields()
        self.payer, self.ex_day = self._dividend_days()
        self.actor = self.shares[: count - len(self.ending) : 3]
        self.action = np.arange(len(self.actor)) % len(_ACTIONS)
        # Never on the day of the share's dividend, so that each action stands on the close before it.
        quarters = self.random.integers(1, len(self.days) // _QUARTER, len(self.actor))
        self.action_day = quarters * _QUARTER + (self.actor + 20) % _QUARTER
        self.closes = self._closes(economy)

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

    def _closes(self, economy: Economy) -> Floats:
        days = economy.since(SHARES_START)
        steps = 0.15 * economy.shocks("share returns", len(self.shares), days)
        steps += 0.11 * economy.share_returns[days, None] + 0.065 / DAYS_A_YEAR
        steps[self.ex_day, self.payer] += np.log1p(-self._payouts())
        steps[self.action_day, self.actor] += np.log([action.price for action in _ACTIONS])[self.action]
        for insolvent in self.ending[-1:]:
            steps[self.last_day[insolvent] - 40 : self.last_day[insolvent], insolvent] -= 0.05
        per_dollar = np.array([CURRENCIES[code].per_dollar for code in self.currencies])
        steps[0] = np.log(self.random.uniform(15, 90, len(self.shares)) * per_dollar)
        self.first_count = np.round(10 ** self.random.uniform(9.3, 10.5, len(self.shares)) * per_dollar)
        self.first_count /= np.exp(steps[0])
        return np.asarray(np.exp(np.cumsum(steps, axis=0, out=steps), out=steps).round(4))

    def write_listings(self, folder: Folder) -> None:
        """A row a year for the yield, and one for each change in the number of shares."""
        yearly = np.arange(0, len(self.days), DAYS_A_YEAR)[:, None] * len(self.shares) + self.shares
        day, share = np.divmod(
            np.union1d(yearly, self.action_day * len(self.shares) + self.actor), len(self.shares)
        )
        day, share = day[day <= self.last_day[share]], share[day <= self.last_day[share]]
        changed_on = np.zeros(len(self.shares), np.int64)
        factor = np.ones(len(self.shares))
        changed_on[self.actor] = self.action_day
        factor[self.actor] = np.array([action.shares for action in _ACTIONS])[self.action]
        counts = self.first_count[share].round(-3) * np.where(day >= changed_on[share], factor[share], 1)
        listings = {
            "name": company_names(share, _TRADES),
            "security_type": np.where(share % 19 == 18, "common", "reit"),
            "currency": self.currencies[share],
            "country": self.countries[share],
            "listing_country": self.countries[share],
            "free_float_shares": counts.round(),
            "dividend_yield": self.yields[day // DAYS_A_YEAR, share],
        }
        folder.add("equities", {"date": self.days[day], "id": self.ids[share]} | listings)

    def write_prices(self, folder: Folder) -> None:
        ids = pa.array(self.ids)
        for block in np.array_split(np.arange(len(self.days)), len(self.days) // _QUARTER):
            row, share = np.nonzero(block[:, None] <= self.last_day)
            closes = self.closes[block[row], share]
            folder.add(
                "equity_prices", {"date": self.days[block[row]], "id": ids.take(share), "close": closes}
            )

    def write_actions(self, folder: Folder) -> None:
        def add(days: Integers, shares: Integers, types: object, **terms: Floats) -> None:
            blank = dict.fromkeys(("amount", "ratio", "price"), np.full(len(days), np.nan))
            rows = {"date": self.days[days], "id": self.ids[shares], "type": types}
            folder.add("corporate_actions", rows | blank | terms)

        amounts = self._payouts() * self.closes[self.ex_day - 1, self.payer]
        add(self.ex_day, self.payer, "dividend", amount=amounts.round(4))
        types = np.array([action.type for action in _ACTIONS])[self.action]
        offered = (_RIGHTS_DISCOUNT * self.closes[self.action_day - 1, self.actor]).round(2)
        ratios = np.array([action.ratio for action in _ACTIONS], float)[self.action]
        add(
            self.action_day,
            self.actor,
            types,
            ratio=ratios,
            price=np.where(types == "rights", offered, np.nan),
        )
        add(self.last_day[self.ending], self.ending, np.array(_EVENTS)[: len(self.ending)])
