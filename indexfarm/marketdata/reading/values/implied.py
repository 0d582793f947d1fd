"""Values that a row does not state, and that follow from what it does."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, codes_of, flags_of
from indexfarm.marketdata.incoming import IMPLIED
from indexfarm.marketdata.reading.problems import Flaw, doubt
from indexfarm.marketdata.reading.values.codes import NOT_END_OF_MONTH
from indexfarm.marketdata.reading.values.row_rules import Rows, has_overlong_last_period


def imply(columns: dict[str, pa.Array], name: str, where: Flags, value: str | bool) -> None:
    """Fills empty cells. If the file lacks the column, the other rows go on stating nothing about it."""
    if not where.any():
        return
    implied = pc.if_else(where, value, None)
    if name in columns:
        implied = pc.coalesce(columns[name].cast(implied.type), implied)
    columns[name if name in columns else IMPLIED + name] = (
        implied.dictionary_encode() if isinstance(value, str) else implied
    )


def imply_bond_terms(columns: dict[str, pa.Array], cells: Mapping[str, pa.Array]) -> list[tuple[str, Flaw]]:
    """Completes the converted `columns`, given the file's `cells`. Returns what to warn of."""
    flaws = []
    if "day_count" in cells:
        codes, names = codes_of(cells["day_count"])
        named = flags_of(pc.match_substring_regex(names.cast(pa.string()), NOT_END_OF_MONTH))
        imply(columns, "end_of_month", np.append(named, False)[codes], False)
    if "coupon" in columns:
        flaws.append(("coupon_type", _imply_zeros(columns)))
    if "last_coupon_date" in columns:
        flaws.append(("last_coupon_date", _drop_latest_coupons(columns)))
    return flaws


def _imply_zeros(columns: dict[str, pa.Array]) -> Flaw:
    rows = Rows(columns)
    pays_nothing = ~rows.compare("coupon", "greater", 0.0) & rows.lacks("frequency")
    untyped = pays_nothing & rows.lacks("coupon_type") & rows.lacks("market_convention")
    if "coupon_type" not in columns:
        columns["coupon_type"] = pa.nulls(len(untyped), pa.string()).dictionary_encode()
    imply(columns, "coupon_type", untyped, "zero")
    return doubt(untyped, "has no value. With no coupon and no frequency, it is zero.")


def _drop_latest_coupons(columns: dict[str, pa.Array]) -> Flaw:
    """Many vendors head the latest coupon paid "Last Coupon Date"."""
    rows = Rows(columns)
    is_latest = has_overlong_last_period(rows) & rows.compare("last_coupon_date", "less_equal", "date")
    columns["last_coupon_date"] = pc.if_else(is_latest, None, columns["last_coupon_date"])
    return doubt(is_latest, "is NOT loaded: it is the latest coupon paid, and not the last before maturity.")
