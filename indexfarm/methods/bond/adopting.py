"""What a former agent's file of bonds says besides their faces."""

from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, flags_of, floats_of, latest_rows, positions_in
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
    ids = given["id"].unique()
    latest = latest_rows(recent["date"], positions_in(recent["id"], ids), len(ids))[
        positions_in(given["id"], ids)
    ]
    bids, asks = (np.append(floats_of(recent[side]), np.nan)[latest] for side in ("bid", "ask"))
    return np.asarray((asks != bids) & np.isclose(_as_quoted(given), asks, rtol=1e-12).any(axis=0))


def _as_quoted(given: pa.Table) -> Floats:
    """A file's price is clean and in money, but a bond may be quoted dirty, or in real terms, or both."""
    price = floats_of(given["price"])
    accrued, ratio = (
        floats_of(given[name]) if name in given.column_names else np.nan
        for name in ("accrued", "index_ratio")
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([price, price + accrued, price / ratio, (price + accrued) / ratio])
