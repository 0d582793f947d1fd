"""The series behind STAACE6, SOH2O7RC and SOLWECCH, under the ids that their definitions name."""

from datetime import date
from typing import Any

import numpy as np

from indexfarm.catalog.definitions import Catalog
from indexfarm.conventions.arrays import Days, Floats, as_day
from indexfarm.conventions.spans import DAY
from indexfarm.marketdata.made_up import SERIES_MARK
from indexfarm.methods.allocation.schedule import stated_rates, stated_tenures
from indexfarm.methods.strategy.tenures import Tenure
from indexfarm.sample.economy import BONDS_START, DAYS_A_YEAR, Economy, currency_columns
from indexfarm.sample.folder import Folder

_ASSET_CLASSES = {
    "equity": (0.06, 0.13, 0.09),
    "treasuries": (0.025, -0.015, 0.05),
    "real_estate": (0.06, 0.12, 0.11),
    "commodity": (0.03, 0.04, 0.2),
}
"""A year's return, and the volatility that comes from the share market and from the component itself."""
_DAYS_BEFORE_A_SWITCH = 14
_DISTRIBUTION_DAY = as_day("2023-01-24")
_FIRST_LIQUIDATION_DAY = as_day("2024-11-26")
_GOVERNMENT_WEIGHTS = {"USD": 42, "EUR": 28, "JPY": 16, "GBP": 7, "CAD": 4, "AUD": 3}


def write_strategy_tables(folder: Folder, economy: Economy) -> None:
    catalog = Catalog.of({})
    _write_allocation(folder, economy, catalog["STAACE6"])
    _write_funds(folder, economy, catalog["SOH2O7RC"])
    _write_underlying(folder, economy, catalog["SOLWECCH"])
    _write_series(folder, SERIES_MARK.id, np.array([as_day(SERIES_MARK.day)]), np.ones(1))


def _write_series(folder: Folder, id: str, days: Days, values: Floats) -> None:
    folder.add("series", {"date": days, "id": id, "value": values.round(4)})


def _write_tenure(folder: Folder, economy: Economy, tenure: Tenure, values: Floats) -> None:
    days = economy.days
    shown = (days >= as_day(tenure.first) - _DAYS_BEFORE_A_SWITCH * DAY) & (days <= as_day(tenure.last))
    _write_series(folder, tenure.id, days[shown], values[shown])


def _short_rate(economy: Economy, currency: str) -> Floats:
    return economy.short_rates[:, currency_columns([currency])[0]]


def _write_allocation(folder: Folder, economy: Economy, index: Any) -> None:
    for tenure in stated_tenures(index):
        drift, market, own = _ASSET_CLASSES[index.components[tenure.component].asset_class]
        steps = market * economy.share_returns + own * economy.shocks(tenure.component, 1)[:, 0]
        first = economy.random(tenure.id).uniform(100, 400)
        _write_tenure(folder, economy, tenure, first * np.exp(np.cumsum(steps + drift / DAYS_A_YEAR)))
    for rate in stated_rates(index):
        term_premium = 0.0 if rate.last == date.max else 0.2
        _write_tenure(folder, economy, rate, _short_rate(economy, rate.currency) + term_premium)


def _write_funds(folder: Folder, economy: Economy, index: Any) -> None:
    """Each fund's NAV falls at the split by what its side pocket takes."""
    since = economy.since(index.basket_start_date)
    days = economy.days[since]
    _write_series(folder, index.cash_rate, days, _short_rate(economy, index.currency)[since] + 0.1)
    for number, (id, pocket) in enumerate(index.side_pockets.items()):
        volatility = 0.2 if index.components[pocket.parent].weight < 50 else 0.06
        steps = 0.6 * economy.share_returns[since] + 0.8 * economy.shocks(pocket.parent, 1, since)[:, 0]
        growth = np.exp(np.cumsum(volatility * steps + 0.04 / DAYS_A_YEAR))
        split = int(np.searchsorted(days, as_day(pocket.split_date)))
        at_split = pocket.parent_nav + pocket.nav * (np.arange(len(days)) < split)
        _write_series(folder, pocket.parent, days, at_split * growth / growth[split])
        _write_side_pocket(folder, economy, id, pocket, _FIRST_LIQUIDATION_DAY + 728 * number * DAY)


def _write_side_pocket(
    folder: Folder, economy: Economy, id: str, pocket: Any, liquidated: np.datetime64
) -> None:
    """Valued at month ends and on the day it pays out a third."""
    since = economy.since(pocket.split_date)
    days = economy.days[since]
    steps = 0.05 * economy.shocks(id, 1, since)[:, 0] - 0.06 / DAYS_A_YEAR
    navs = pocket.nav * np.exp(np.cumsum(steps) - steps[0])
    events = [
        (day, type, round(part * float(navs[days == day][0]), 4))
        for day, type, part in (
            (_DISTRIBUTION_DAY, "distribution", 1 / 3),
            (liquidated, "liquidation", 2 / 3),
        )
        if day in days
    ]
    dates, types, amounts = (np.array(column) for column in zip(*events, strict=True))
    folder.add("fund_events", {"date": dates, "id": id, "type": types, "amount": amounts})
    valued = (_month_ends(days) | (days == days[0]) | (days == _DISTRIBUTION_DAY)) & (days < liquidated)
    _write_series(folder, id, days[valued], (navs * np.where(days >= _DISTRIBUTION_DAY, 2 / 3, 1))[valued])


def _month_ends(days: Days) -> Any:
    months = days.astype("datetime64[M]")
    return np.append(months[1:] != months[:-1], True)


def _write_underlying(folder: Folder, economy: Economy, index: Any) -> None:
    """Government bonds of seven years' duration, bought once and valued in the hedged index's currency."""
    since = economy.since(BONDS_START)
    columns = currency_columns(list(_GOVERNMENT_WEIGHTS))
    days = economy.days[since]
    rates = economy.long_rates[since, columns] / 100
    local = np.exp(np.cumsum(rates, axis=0) / DAYS_A_YEAR - 7 * rates)
    values = local * economy.per_dollar[since, currency_columns([index.currency])]
    values /= economy.per_dollar[since, columns]
    values *= np.array(list(_GOVERNMENT_WEIGHTS.values())) / values[0]
    _write_series(folder, index.underlying, days, 10 * values.sum(axis=1))
    ends = _month_ends(days)
    weights = (values / values.sum(axis=1, keepdims=True))[ends].round(6)
    rows = {"date": days[ends].repeat(len(columns)), "id": index.underlying, "weight": weights.ravel()}
    folder.add("currency_weights", rows | {"currency": np.tile(list(_GOVERNMENT_WEIGHTS), ends.sum())})
