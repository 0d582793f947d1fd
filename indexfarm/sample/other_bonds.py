"""Linkers, floaters, bills, callables and pools, which no shipped index holds, and what values them."""

from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, add_months
from indexfarm.conventions.spans import DAY, MONTH
from indexfarm.sample.bond_prices import clean_price
from indexfarm.sample.economy import BONDS_START, Economy, currency_columns
from indexfarm.sample.folder import Folder

Row = dict[str, Any]

_ISSUED = np.datetime64("2021-03-01")
_FIRST_MONTH = np.datetime64("2019-01")
_PRICE_INDICES = {"GBP": "UK_RPI", "USD": "US_CPI", "EUR": "EURO_HICP"}
_RATES = {"USD": "USD_OVERNIGHT", "EUR": "EUR_3M"}
_CURVES = {"USD": ("UST", "par"), "GBP": ("GILTS", "par"), "EUR": ("EURO_GOVERNMENT", "zero")}
_TENORS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
_BREAKEVEN = 2.6
_CALL_PRICES = (104.0, 102.0, 100.0)
_MONTHLY_PAYDOWN = 0.009

_UK = {"issuer": "United Kingdom Treasury", "currency": "GBP", "country": "GB"}
_US = {"issuer": "United States Treasury", "currency": "USD", "country": "US"}
_FRANCE = {"issuer": "France Treasury", "currency": "EUR", "country": "FR"}
_STATE = {"issuer_type": "sovereign", "issuer_rating_sp": "AA", "amount_outstanding": 12e9, "spread": 0.0}
_FIRM = {"issuer_type": "corporate", "currency": "USD", "country": "US", "amount_outstanding": 8e8}
_FLOATER = _FIRM | {"coupon_type": "floating", "frequency": 4, "day_count": "ACT/360", "rating_sp": "A"}
_FLOATER |= {"margin": 0.8, "spread": 0.7, "rate_floor": 0.0}
_JUNK = _FIRM | {"market_convention": "US_CORPORATE", "rating_sp": "BB", "spread": 2.4}
_POOL = {"issuer": "FNMA", "issuer_type": "securitized", "currency": "USD", "country": "US", "years": 22}
_POOL |= {"market_convention": "US_MBS", "issuer_rating_sp": "AA+", "amount_outstanding": 8e7, "spread": 0.9}
_POOL |= {"program_years": 30, "loan_age_months": 2, "average_life": 7.0, "weighted_average_maturity": 26.0}


def _linker(state: Row, market: str, coupon: float, years: int) -> Row:
    index = _PRICE_INDICES[state["currency"]]
    terms = {"market_convention": market, "coupon": coupon, "years": years, "inflation_index": index}
    return _STATE | state | terms


_BONDS: list[Row] = [
    *(_linker(_UK, "UK_LINKER", coupon, years) for coupon, years in ((0.125, 3), (0.75, 9), (1.25, 25))),
    _linker(_UK, "UK_LINKER_8M", 2.0, 8),
    _linker(_US, "US_TIPS", 0.625, 6),
    _linker(_FRANCE, "EURO_LINKER", 0.1, 7),
    _STATE | _US | {"market_convention": "US_BILL", "years": 0},
    _STATE | _FRANCE | {"market_convention": "EURO_BILL", "years": 0},
    _FLOATER | {"issuer": "Alder Bank", "years": 3, "rate_method": "compounded", "rate_lag_days": 5},
    _FLOATER | {"issuer": "Birch Bank", "years": 4, "rate_method": "averaged", "lockout_days": 2},
    _FLOATER | {"issuer": "Cedar Bank", "years": 5, "currency": "EUR", "country": "NL", "rate_lag_days": 2},
    _JUNK | {"issuer": "Damson Energy", "years": 4, "coupon": 8.5, "features": "callable"},
    _JUNK | {"issuer": "Elm Retail", "years": 6, "coupon": 6.25, "features": "callable"},
    _POOL | {"coupon": 4.0, "gross_coupon": 4.6, "prepayment_psa": 150.0},
    _POOL | {"coupon": 5.5, "gross_coupon": 6.1, "prepayment_cpr": 9.0},
]
"""`years` is the life that is left when the data ends, and `spread` that over the government's yield."""
COUNT = len(_BONDS)
COLUMNS = sorted({name for bond in _BONDS for name in bond} | {"reference_rate", "inflation_base"})


def write_other_bonds(folder: Folder, economy: Economy, first_number: int, days: Days) -> None:
    levels = _write_inflation(folder, economy)
    _write_rates_and_curves(folder, economy, days)
    for number, terms in enumerate(_BONDS, first_number):
        bond: Row = terms | {"id": f"{terms['country']}-S{number:08}"} | _dates(terms, economy.last_day)
        uplift: Floats | float = 1.0
        if "margin" in bond:
            bond["reference_rate"] = _RATES[bond["currency"]]
        if "inflation_index" in bond:
            own = levels[bond["inflation_index"]]
            in_money = bond["market_convention"] == "UK_LINKER_8M"
            bond["inflation_base"] = own[_month_number(_ISSUED) - (8 if in_money else 3)]
            uplift = own[_month_number(days) - 8] / bond["inflation_base"] if in_money else 1.0
        calls = add_months(np.full(3, bond["maturity_date"]), np.array([-60, -48, -36]))
        mids = _prices(economy, bond, days, calls[-1]) * uplift
        folder.add("bonds", {name: np.array([value]) for name, value in bond.items()})
        priced = days >= bond["issue_date"]
        quotes = {"bid": (mids * 0.9997).round(3)[priced], "ask": (mids * 1.0003).round(3)[priced]}
        folder.add("bond_prices", {"date": days[priced], "id": bond["id"]} | quotes)
        if bond.get("features") == "callable":
            folder.add("calls", {"date": calls, "id": bond["id"], "price": np.array(_CALL_PRICES)})
        if "gross_coupon" in bond:
            _write_factors(folder, bond["id"], economy.last_day)


def _month_number(days: Any) -> Any:
    return (days.astype("datetime64[M]") - _FIRST_MONTH).astype(np.int64)


def _dates(terms: Row, last_day: np.datetime64) -> Row:
    """A bill has three months left."""
    month = last_day.astype("datetime64[M]") + (12 * terms["years"] + 3) * MONTH
    maturity = month.astype("datetime64[D]") + 21 * DAY
    issued = _ISSUED if terms["years"] else maturity - 182 * DAY
    return {"date": max(issued, BONDS_START - 31 * DAY), "issue_date": issued, "maturity_date": maturity}


def _prices(economy: Economy, bond: Row, days: Days, par_call: np.datetime64) -> Floats:
    rows = economy.rows(days)
    years = np.minimum((bond["maturity_date"] - days) / DAY / 365.25, bond.get("average_life", np.inf))
    spread = bond["spread"] * economy.credit[rows]
    if "margin" in bond:
        return np.asarray(100 + (bond["margin"] - spread) * 0.9 * years)
    currency = np.full(len(days), currency_columns([bond["currency"]])[0])
    rate = (
        economy.government_yields(rows, currency, years) + spread - _BREAKEVEN * ("inflation_index" in bond)
    )
    coupon, frequency = np.array(bond.get("coupon", 0.0)), np.array(2.0)
    prices = clean_price(coupon, frequency, years, rate)
    if bond.get("features") == "callable":
        return np.minimum(prices, clean_price(coupon, frequency, (par_call - days) / DAY / 365.25, rate))
    return prices


def _write_factors(folder: Folder, id: str, last_day: np.datetime64) -> None:
    months = np.arange(BONDS_START.astype("datetime64[M]"), last_day.astype("datetime64[M]") + MONTH)
    factors = ((1 - _MONTHLY_PAYDOWN) ** np.arange(1, len(months) + 1)).round(8)
    days = months.astype("datetime64[D]") + 6 * DAY
    folder.add("bond_events", {"date": days, "id": id, "type": "factor", "value": factors})


def _write_inflation(folder: Folder, economy: Economy) -> dict[str, Floats]:
    """Each month is released on the 17th of the next. Returns the levels from the first month on."""
    months = np.arange(_FIRST_MONTH, economy.last_day.astype("datetime64[M]"))
    released = (months + MONTH).astype("datetime64[D]") + 16 * DAY
    levels = {}
    for id in _PRICE_INDICES.values():
        rises = economy.random(f"inflation {id}").normal(0.003, 0.0025, len(months))
        levels[id] = (250 * np.exp(rises.cumsum())).round(1)
        firsts = months.astype("datetime64[D]")
        folder.add("inflation", {"date": firsts, "id": id, "value": levels[id], "released": released})
    return levels


def _write_rates_and_curves(folder: Folder, economy: Economy, days: Days) -> None:
    since = economy.since(add_months(np.array([BONDS_START]), -6)[0])
    for currency, id in _RATES.items():
        rates = economy.short_rates[since, currency_columns([currency])[0]].round(3)
        folder.add("series", {"date": economy.days[since], "id": id, "value": rates})
    dates, years = np.repeat(days, len(_TENORS)), np.tile(_TENORS, len(days))
    for currency, (id, kind) in _CURVES.items():
        rates = economy.government_yields(economy.rows(dates), currency_columns([currency]), years).round(3)
        folder.add("curves", {"date": dates, "id": id, "years": pa.array(years), "rate": rates, "kind": kind})
