"""The words of headers: those that name a column, and those that name or describe a row of a deep header."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

from indexfarm.conventions.ratings import AGENCY_NAMES
from indexfarm.marketdata.reading.values.codes import CURRENCIES, MINOR_UNITS
from indexfarm.marketdata.reading.values.dates import looks_like_date
from indexfarm.marketdata.reading.values.spelling import squeezed
from indexfarm.marketdata.tables import WITHDRAWN, Column, TableSpec

PAIR = Column("pair", "text", "optional")
"""Stands for both `base` and `quote` of `fx`, as in EURUSD."""

_EVERYWHERE = {
    "date": "dates, as of date, as of, effective date, observation date, trade date, price date, "
    "pricing date, valuation date, value date, business date, close of business date, cob date, nav date, "
    "fixing date, snapshot date, time period, datetime, timestamp, day, datum, fecha",
    "id": "isin, isin code, identifier, security id, instrument id, bond id, series id, cusip, sedol, figi, "
    "ticker, symbol, ric, instrument, security",
    "currency": "ccy, crncy, curr, currency code, iso currency",
    "successor": "successor id, successor isin, new id, new isin, new ticker, new symbol",
    "country": "country code, domicile, country of domicile, country of incorporation",
}
_BY_TABLE = {
    "series": {
        "id": "series",
        "value": "close, level, index level, nav, rate, price, last, last price, px last, obs value, fixing",
    },
    "fx": {
        "base": "base currency, base ccy, from, from currency, currency, ccy",
        "quote": "quote currency, quote ccy, to, to currency, term currency, counter currency, currency, ccy",
        "pair": "currency pair, ccy pair, symbol, ticker",
        "spot": "spot rate, rate, fx rate, exchange rate, close, px last, fixing",
        "forward_1m": "1m forward, fwd 1m, 1m fwd, 1m outright, outright 1m",
    },
    "currency_weights": {"id": "index"},
    "holidays": {"date": "holiday date", "calendar": "calendar name, exchange, market"},
    "roll_dates": {"date": "roll date"},
    "fund_events": {"date": "ex date, event date", "id": "fund", "type": "event, event type"},
    "equities": {
        "name": "company, company name, security name",
        "listing_country": "country of listing, exchange country",
        "free_float_shares": "float shares, shares free float",
        "dividend_yield": "div yield, dvd yield",
    },
    "equity_prices": {"close": "close price, closing price, close/last, price, last, last price, px last"},
    "corporate_actions": {
        "date": "ex date",
        "type": "action, action type, event, event type",
        "currency": "payment currency, dividend currency, dvd crncy",
        "reference": "ref, action reference, event reference",
    },
    "withholding_tax": {"rate": "tax rate, withholding rate, withholding tax, withholding tax rate"},
    "bonds": {
        "issuer": "issuer name",
        "coupon": "coupon rate, cpn",
        "coupon_type": "cpn type, cpn typ",
        "frequency": "coupon frequency, payment frequency, freq, coupon freq, cpn freq",
        "day_count": "day count convention, day count basis, day cnt, dcc",
        "issue_date": "issued, first issue date, issue dt",
        "maturity_date": "maturity, redemption date, final maturity",
        "amount_outstanding": "amt outstanding, outstanding, outstanding amount, amount in issue",
        "country_of_risk": "risk country",
        "accrual_start": "accrual start date, dated date, interest accrual date",
        "first_coupon_date": "first coupon",
        "last_coupon_date": "last regular coupon date, penultimate coupon date, penultimate cpn dt",
        "end_of_month": "eom, eom flag, eom rule, end of month rule",
        "coupon_period_days": "coupon period in days, days in coupon period",
        "call_price": "next call price, nxt call px",
        "ex_dividend_days": "ex div days",
        "ex_dividend_calendar": "ex div calendar",
        **{
            f"{subject}rating_{agency}": f"{subject}{name} rating, {name} {subject}rating, {subject}{name}"
            for subject in ("", "issuer_")
            for agency, name in AGENCY_NAMES.items()
        },
    },
    "bond_prices": {
        "bid": "bid price, clean bid, bid clean, clean bid price, px bid, clean price, price",
        "ask": "ask price, clean ask, ask clean, clean ask price, px ask, offer, offer price",
    },
    "inflation": {
        "date": "month, period, reference month",
        "id": "series",
        "value": "level, index level, index value, obs value",
        "released": "release date, publication date, published",
    },
    "calls": {"date": "call date", "price": "call price, redemption price", "style": "call style"},
    "curves": {
        "id": "curve, curve id, curve name",
        "years": "tenor, term, maturity",
        "rate": "value, yield",
        "kind": "curve type",
    },
    "bond_events": {"date": "event date", "type": "event, event type"},
    "decisions": {"index": "index id", "type": "decision"},
    "attributes": {"name": "attribute, attribute name, field, field name", "value": "attribute value"},
    "weights": {
        "date": "rebalance date",
        "index": "index id, portfolio, basket",
        "id": "component, constituent",
        "weight": "weighting, target weight, index weight",
    },
}
_EX_DATE = "ex date, ex dividend date, ex div date, ex dt, ex day"
_PREFERRED = {
    "corporate_actions": {"date": _EX_DATE},
    "fund_events": {"date": _EX_DATE},
    "bonds": {"currency": "market currency, local currency, bond currency, issue currency"},
}
"""Headers that say more than the column's own name, and so win over it."""
_LAST_RESORT_BY_TABLE = {"attributes": {"id": "issuer, issuer name, company, company name"}}
_LAST_RESORT = {
    "date": "px close dt",
    "id": "id isin, id cusip, id sedol1, id bb global, securities",
    "country": "country iso, cntry of incorporation, cntry of domicile",
    "country_of_risk": "cntry of risk",
    "free_float_shares": "eqy float",
    "day_count": "day cnt des",
    "accrual_start": "int acc dt",
    "first_coupon_date": "first cpn dt",
    "next_call_date": "nxt call dt",
    "rating_sp": "rtg sp",
    "rating_moodys": "rtg moody",
    "rating_dbrs": "rtg dbrs",
    "rating_fitch": "rtg fitch",
    "bid": "price bid",
    "ask": "price ask",
}
"""Tried only on a file that lacks a column without them. Beside a synonym they would be its rivals."""
_UNIT_WORD = "|".join(
    [
        *sorted(CURRENCIES),
        *MINOR_UNITS,
        *("in", "%", "pct", "percent", "years", "days", "per 100", "[dmy/.-]{8,10}", "[£$€¥]", "p", "pence"),
        *("cents", "bps?", "thousands?", "millions?", "billions?", "mio", "mm?", "mn", "bn", "'?000s?"),
    ]
)
BARE_MULTIPLES = tuple(space + word for space in " _" for word in ("mm", "mn", "bn", "mio", "millions"))
_UNIT = re.compile(rf"(?:[(\[](?:(?:{_UNIT_WORD}) ?){{1,3}}[)\]]|{'|'.join(BARE_MULTIPLES)})\s*$", re.I)


@lru_cache(maxsize=1 << 14)
def header_key(label: str) -> str:
    """A header without its unit, such as (EUR) or (millions). What that says is read in values/units.py."""
    return squeezed(_UNIT.sub("", label[:200]))


def columns_of(spec: TableSpec) -> list[Column]:
    """Every column that a file of this table may have."""
    return [*spec.columns, Column(WITHDRAWN, "flag", "optional"), *([PAIR] if spec.name == "fx" else [])]


def header_keys(spec: TableSpec, column: str) -> list[str]:
    """The column's own name, then its synonyms."""
    synonyms = f"{_EVERYWHERE.get(column, '')},{_BY_TABLE.get(spec.name, {}).get(column, '')}"
    return _keys(f"{column},{synonyms}")


def preferred_keys(spec: TableSpec, column: str) -> list[str]:
    return _keys(_PREFERRED.get(spec.name, {}).get(column, ""))


def last_resort_keys(spec: TableSpec, column: str) -> list[str]:
    preferred = _PREFERRED.get(spec.name, {}).get(column, "")
    of_table = _LAST_RESORT_BY_TABLE.get(spec.name, {}).get(column, "")
    return _keys(f"{preferred},{_LAST_RESORT.get(column, '')},{of_table}")


@cache
def _keys(names: str) -> list[str]:
    return list(dict.fromkeys(squeezed(name) for name in names.split(",") if name))


_ID_LABEL = re.compile(
    r"((series|unique|security|time series) )?(id|identifier|code|key)|isin|cusip|ticker|symbol|ric|mnemonic"
    r"|security|series|code série",
    re.I,
)
_NAME_LABEL = re.compile(r"((series|security) )?(name|title|titre|description)", re.I)
_DESCRIPTION_LABEL = re.compile(
    r"(currency|ccy|crncy|curr|units?|multiplier|decimals|frequency|source|field|(data ?)?type|category"
    r"|comment|start|end|last update|publication|status|scale|exchange|country"
    r"|währung|einheit|dimension|dezimalstellen|quelle|stand|kommentar|devise|unité|méthode|magnitude)\b.*",
    re.I,
)
_UNIT_CELL = re.compile(r"[A-Z]{0,2}[$£€¥]|%.*|per ?cent.*|index|points|daily|\d\d?|10+", re.I)
_FIELD = re.compile(
    r"(px[ _])?(open|high|low|close|last|bid|ask|mid|price|volume|vol|turnover|change|chg|yield|return|aum"
    r"|adj[a-z]*[ _.]*close|dividends|stock splits|capital gains|vwap|shares|count)\W*",
    re.I,
)


def _bare(label: str) -> str:
    return label[:100].replace("_", " ").strip(" :")


def is_id_label(label: str) -> bool:
    """The first cell of a header row that holds the ids."""
    return bool(_ID_LABEL.fullmatch(_bare(label)))


def is_name_label(label: str) -> bool:
    return bool(_NAME_LABEL.fullmatch(_bare(label)))


def is_row_label(label: str) -> bool:
    return is_id_label(label) or is_name_label(label) or bool(_DESCRIPTION_LABEL.fullmatch(_bare(label)))


def is_field(label: str) -> bool:
    """What is quoted of a security, such as its volume."""
    return bool(_FIELD.fullmatch(label[:100]))


def only_describes(label: str, cells: Sequence[str]) -> bool:
    """Whether a header row holds currencies, units, dates or the like, by its first cell or by the others."""
    filled = [cell for cell in cells if cell]
    return bool(_DESCRIPTION_LABEL.fullmatch(_bare(label))) or all(map(_is_description, filled))


def _is_description(cell: str) -> bool:
    return (
        cell in CURRENCIES or cell in MINOR_UNITS or bool(_UNIT_CELL.fullmatch(cell)) or looks_like_date(cell)
    )
