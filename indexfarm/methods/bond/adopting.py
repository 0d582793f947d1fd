"""What a former agent's file of bonds says besides their faces."""

from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.bonds.terms import Terms
from indexfarm.conventions.arrays import (
    Flags,
    Floats,
    Integers,
    flags_of,
    floats_of,
    latest_rows,
    positions_in,
)
from indexfarm.methods.bond.settings import interest_id
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows

_ASK_CARRIED = timedelta(14)


def adopted_holdings(day: date, given: pa.Table, context: Context) -> pa.Table:
    """The interest on cash is no bond, and one that is repaid has no price any more."""
    is_bond = ~flags_of(pc.match_substring_regex(given["id"], f"^{interest_id('[A-Z]{3}')}$"))
    own = {name: given[name] for name in ("id", "cash", "at_ask") if name in given.column_names}
    needs = {"needs_terms": is_bond, "needs_price": is_bond & (floats_of(given["face"]) > 0)}
    return pa.table({"at_ask": _at_ask(day, given, context)} | own | needs)


def _at_ask(day: date, given: pa.Table, context: Context) -> Flags:
    """The file of a Rebalance Day shows a new bond at the ask, whose cost the next level bears."""
    if "price" not in given.column_names:
        return np.zeros(len(given), np.bool_)
    recent = context.read(Rows("bond_prices", day - _ASK_CARRIED, day))
    latest = _latest(recent, given)
    bids, asks = (np.append(floats_of(recent[side]), np.nan)[latest] for side in ("bid", "ask"))
    quotes = _as_quoted(day, given, context)
    return np.asarray((asks != bids) & np.isclose(quotes, asks, rtol=1e-12).any(axis=0))


def _latest(rows: pa.Table, given: pa.Table) -> Integers:
    """The last row of each given bond, or -1."""
    ids = given["id"].unique()
    return latest_rows(rows["date"], positions_in(rows["id"], ids), len(ids))[positions_in(given["id"], ids)]


def _as_quoted(day: date, given: pa.Table, context: Context) -> Floats:
    """A file's prices are clean and in money. These are dirty if the quotes are: in money, and real."""
    accrued, ratios = (
        floats_of(given[name]) if name in given.column_names else np.full(len(given), np.nan)
        for name in ("accrued", "index_ratio")
    )
    terms = context.read(Rows("bonds", end=day))
    latest = _latest(terms, given)
    is_dirty = latest >= 0
    is_dirty[is_dirty] = Terms(terms, latest[is_dirty]).coded("price_basis").isin(["dirty"])
    prices = floats_of(given["price"]) + np.where(is_dirty, accrued, 0)
    return np.array([prices, prices / np.where(ratios > 0, ratios, np.nan)])
