"""Section 2.1: where a currency is at home, and which markets are shut on a Selection Day."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Integers, codes_of, latest_rows, positions_in, whole
from indexfarm.conventions.columns import Coded
from indexfarm.methods.bond.eligibility.universe import PRICES, Universe
from indexfarm.methods.steps import Work

_ADOPTED = {
    "EUR": {
        **dict.fromkeys(("AT", "BE", "DE", "ES", "FI", "FR", "IE", "IT", "LU", "NL", "PT"), 1999),
        **dict.fromkeys(("AD", "MC", "SM", "VA"), 1999),
        **{"GR": 2001, "ME": 2002, "XK": 2002, "SI": 2007, "CY": 2008, "MT": 2008, "SK": 2009},
        **{"EE": 2011, "LV": 2014, "LT": 2015, "HR": 2023, "BG": 2026},
    },
    "USD": {"EC": 2000, "SV": 2001},
    "CHF": {"LI": 1924},
}
"""The year from which a currency is the own of a country, other than the one that its code starts with."""


def in_own_currency(bonds: Universe, currencies: Sequence[str], day: np.datetime64) -> Flags:
    """The bonds in one of these currencies whose country has it for its own."""
    year = day.astype("datetime64[Y]").astype(int) + 1970
    found = np.zeros(len(bonds), np.bool_)
    for currency in currencies:
        adopters = [country for country, since in _ADOPTED.get(currency, {}).items() if since <= year]
        found |= bonds.coded("currency").isin([currency]) & bonds.country.isin([currency[:2], *adopters])
    return found


def markets(work: Work) -> dict[str, pa.Table]:
    """The markets step, for a Selection Day whose rebalance the run does not reach.

    Needs what `currencies_without_prices` needs, and sets `shut`, which lists them.
    """
    return {"shut": pa.table({"currency": pa.array(currencies_without_prices(work), pa.string())})}


def currencies_without_prices(work: Work) -> list[str]:
    """Those in which no bond is priced, if others are. Needs `all bonds`, and the day's `all prices`."""
    terms = work.table("all bonds", ["date", "id", "currency"])
    priced = set(_currencies(terms, whole(work.table("all prices", ["id"])["id"])).names) - {""}
    return sorted(set(pc.unique(terms["currency"]).to_pylist()) - priced) if priced else []


def prices_of_shut_markets(work: Work, bonds: Universe, terms: pa.Table) -> pa.Table | None:
    """The last of the `earlier prices`, with its date, of each bond whose market is shut.

    `bonds` has the day's own prices. Most days have no such market, and then nothing more is read.
    """
    currency = bonds.coded("currency")
    priced = {currency.names[code] for code in _used(currency.codes[~np.isnan(bonds.bid)])}
    silent = set(Coded.of(terms["currency"]).names) - priced - {""}
    if not silent or not work.has("earlier prices"):
        return None
    last = last_earlier_prices(work)
    currencies = _currencies(terms, whole(last["id"]))
    if not currencies.isin(silent).any():
        return None
    # These bonds may be one shard of many, and a market is shut only if no shard has a price in it.
    shut = currencies.isin(silent.intersection(currencies_without_prices(work)))
    return last.filter(shut)


def _used(codes: Integers) -> list[int]:
    return list(np.flatnonzero(np.bincount(codes)).tolist())


def last_earlier_prices(work: Work) -> pa.Table:
    """Each bond's last row of `earlier prices`."""
    earlier = work.table("earlier prices", ["date", *PRICES.names])
    codes, ids = codes_of(earlier["id"])
    return earlier.take(latest_rows(earlier["date"], codes, len(ids)))


def _currencies(terms: pa.Table, ids: pa.Array) -> Coded:
    """By each bond's latest terms. Empty where it has none."""
    latest = latest_rows(terms["date"], positions_in(terms["id"], ids), len(ids))
    return Coded.of(terms["currency"].take(pa.array(latest, mask=latest < 0)))
