"""What a row needs beyond valid cells: the values its type calls for, and terms that agree."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, flags_of, floats_of, positions_in
from indexfarm.marketdata.reading.problems import Flaw, doubt

_NEEDED_BY_TYPE = {
    "corporate_actions": {
        "amount": ["dividend", "special_dividend", "spin_off"],
        "ratio": ["split", "rights", "bonus", "capital_reduction"],
        "price": ["rights"],
        "successor": ["rename"],
    },
    "bond_events": {
        "value": ["paydown", "coupon_change", "scheduled_paydown", "scheduled_coupon", "factor"],
        "successor": ["exchange"],
    },
    "decisions": {
        "id": ["fix_price", "substitute", "remove"],
        "value": ["fix_price"],
        "successor": ["substitute"],
    },
}
_CONTRADICTIONS = (
    ("maturity_date", "less_equal", "issue_date", "is not after the issue date."),
    ("first_coupon_date", "greater", "maturity_date", "is after the maturity date."),
    ("first_coupon_date", "less_equal", "accrual_start", "is not after the start of accrual."),
    ("last_coupon_date", "greater", "maturity_date", "is after the maturity date."),
    ("last_coupon_date", "less", "first_coupon_date", "is before the first coupon."),
    ("accrual_start", "greater_equal", "maturity_date", "is not before the maturity date."),
    ("rate_floor", "greater", "rate_cap", "is above the cap."),
    ("central_bank_holdings", "greater", "amount_outstanding", "is more than the amount outstanding."),
)
_LONGEST_LAST_PERIOD = 1.97
_PERIOD_TOLERANCE = 0.15


class Rows:
    """Converted columns. One that the file lacks has no value in any row."""

    def __init__(self, columns: Mapping[str, pa.Array]) -> None:
        self.columns = columns
        self._count = len(next(iter(columns.values())))

    def lacks(self, name: str) -> Flags:
        if name in self.columns and self.columns[name].null_count:
            return flags_of(self.columns[name].is_null())
        return np.full(self._count, name not in self.columns)

    def among(self, name: str, *codes: str) -> Flags:
        if name not in self.columns:
            return np.zeros(self._count, np.bool_)
        return positions_in(self.columns[name], codes) >= 0

    def numbers(self, name: str) -> Floats:
        """Dates as day numbers, and NaN for no value."""
        if name not in self.columns:
            return np.full(self._count, np.nan)
        values = self.columns[name]
        values = values.view(pa.int32()) if pa.types.is_date32(values.type) else values
        return floats_of(values.cast(pa.float64()))

    def compare(self, left: str, function: str, right: str | float, times: float = 1) -> Flags:
        """False where either side has no value."""
        if left not in self.columns or (isinstance(right, str) and right not in self.columns):
            return np.zeros(self._count, np.bool_)
        other = self.columns[right] if isinstance(right, str) else right
        other = other if times == 1 else pc.multiply(other, times)
        return flags_of(pc.call_function(function, [self.columns[left], other]))


ColumnFlaws = Iterator[tuple[str, Flaw]]
"""Each with the column to point at."""


def row_flaws(table: str, rows: Rows) -> ColumnFlaws:
    for name, types in _NEEDED_BY_TYPE.get(table, {}).items():
        for kind in types:
            lacking = rows.among("type", kind) & rows.lacks(name)
            yield name, Flaw(lacking, f"has no value, and {_with_article(kind)} needs one.", remedy="where")
    replaces = rows.among("type", *_NEEDED_BY_TYPE.get(table, {}).get("successor", ()))
    itself = replaces & rows.compare("successor", "equal", "id")
    yield "successor", Flaw(itself, "is the same as the id it replaces.")
    if table in _RULES_BY_TABLE:
        yield from _RULES_BY_TABLE[table](rows)


def _with_article(noun: str) -> str:
    return f"an {noun}" if noun[0] in "aeiou" else f"a {noun}"


def _fx_flaws(rows: Rows) -> ColumnFlaws:
    yield "quote", Flaw(rows.compare("quote", "equal", "base"), "is the same as the base.", remedy="where")
    far_below = rows.compare("forward_1m", "less", "spot", times=0.5)
    far_above = rows.compare("forward_1m", "greater", "spot", times=2)
    why = "is far from the spot. It must be an outright, not points."
    yield "forward_1m", doubt(far_below | far_above, why)


def _price_flaws(rows: Rows) -> ColumnFlaws:
    asks = rows.numbers("ask")
    bids = rows.numbers("bid")
    far = (asks < bids / 5) | (asks > bids * 50)
    yield "ask", doubt(far, "is far from the bid. Are the two in the same unit?")


def _event_flaws(rows: Rows) -> ColumnFlaws:
    exchange = rows.among("type", "exchange")
    yield "value", Flaw(~exchange & rows.compare("value", "greater", 100.0), "must be at most 100.")
    why = "must be at most 1: a factor is the fraction of the original face that is left."
    yield "value", Flaw(rows.among("type", "factor") & rows.compare("value", "greater", 1.0), why)
    why = "must be above 0 in an exchange. A new ISIN is an exchange at 100."
    yield "value", Flaw(exchange & rows.compare("value", "equal", 0.0), why)
    why = "has no effect: only an exchange has a successor."
    yield "successor", doubt(~exchange & ~rows.lacks("successor"), why)


def _bond_flaws(rows: Rows) -> ColumnFlaws:
    """These load, so that one bad bond does not hold up a universe. An index that selects it fails."""
    paying = rows.among("coupon_type", "fixed", "step_up", "fix_to_float")
    for name in ("coupon", "frequency", "day_count"):
        lacking = rows.lacks(name) & (rows.lacks("market_convention") | (name == "coupon"))
        yield name, doubt(paying & lacking, "has no value, though the bond pays a fixed coupon.")
    for name, function, other, why in _CONTRADICTIONS:
        yield name, doubt(rows.compare(name, function, other), why)
    early = rows.lacks("accrual_start") & rows.compare("first_coupon_date", "less_equal", "issue_date")
    yield "first_coupon_date", doubt(early, "is not after the issue date.")
    why = "is two periods or more before maturity, and should be the last coupon before it."
    yield "last_coupon_date", doubt(has_overlong_last_period(rows), why)
    days_a_year = rows.numbers("coupon_period_days") * rows.numbers("frequency")
    misfit = np.abs(days_a_year / 365 - 1) > _PERIOD_TOLERANCE
    yield "coupon_period_days", doubt(misfit, "does not fit the frequency.")
    paying_zero = rows.among("coupon_type", "zero") & rows.compare("coupon", "greater", 0.0)
    yield "coupon", doubt(paying_zero, "is the coupon of a zero-coupon bond.")
    undated_switch = rows.among("coupon_type", "fix_to_float") & rows.lacks("fix_to_float_date")
    yield "fix_to_float_date", doubt(undated_switch, "has no value, for a fix_to_float bond.")
    namibian = rows.among("country_of_risk", "NA") & ~rows.among("country", "NA")
    yield "country_of_risk", doubt(namibian, "is read as Namibia. For no value, leave the cell empty.")


def has_overlong_last_period(rows: Rows) -> Flags:
    """Where two regular periods fit between `last_coupon_date` and the end of the fixed coupons."""
    end = np.fmin(rows.numbers("maturity_date"), rows.numbers("fix_to_float_date"))
    periods = (end - rows.numbers("last_coupon_date")) / 365 * rows.numbers("frequency")
    return np.asarray(periods > _LONGEST_LAST_PERIOD)


def _inflation_flaws(rows: Rows) -> ColumnFlaws:
    yield "released", Flaw(rows.compare("released", "less", "date"), "is before the month that it measures.")


_RULES_BY_TABLE = {
    "inflation": _inflation_flaws,
    "fx": _fx_flaws,
    "bond_prices": _price_flaws,
    "bond_events": _event_flaws,
    "bonds": _bond_flaws,
}
