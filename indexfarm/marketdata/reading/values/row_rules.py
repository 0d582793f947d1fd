"""What a row needs beyond valid cells: the values its type calls for, and terms that agree."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, flags_of, positions_in
from indexfarm.marketdata.reading.problems import Flaw

_NEEDED_BY_TYPE = {
    "corporate_actions": {
        "amount": ["dividend"],
        "ratio": ["split", "rights", "bonus", "capital_reduction"],
        "price": ["rights"],
    },
    "bond_events": {"value": ["paydown", "coupon_change"]},
    "decisions": {
        "id": ["fix_price", "substitute", "remove"],
        "value": ["fix_price"],
        "successor": ["substitute"],
    },
}


class Rows:
    """Converted columns. One that the file lacks has no value in any row."""

    def __init__(self, columns: Mapping[str, pa.Array]) -> None:
        self.columns = columns
        self._count = len(columns["date"])

    def lacks(self, name: str) -> Flags:
        if name in self.columns and self.columns[name].null_count:
            return flags_of(self.columns[name].is_null())
        return np.full(self._count, name not in self.columns)

    def among(self, name: str, *codes: str) -> Flags:
        if name not in self.columns:
            return np.zeros(self._count, np.bool_)
        return positions_in(self.columns[name], codes) >= 0

    def compare(self, left: str, function: str, right: str | float, times: float = 1) -> Flags:
        """False where either side has no value."""
        if left not in self.columns or (isinstance(right, str) and right not in self.columns):
            return np.zeros(self._count, np.bool_)
        other = self.columns[right] if isinstance(right, str) else right
        other = other if times == 1 else pc.multiply(other, times)
        return flags_of(pc.call_function(function, [self.columns[left], other]))


def row_flaws(table: str, rows: Rows) -> Iterator[tuple[str, Flaw]]:
    """Each with the column to point at."""
    for name, types in _NEEDED_BY_TYPE.get(table, {}).items():
        for kind in types:
            yield (
                name,
                Flaw(rows.among("type", kind) & rows.lacks(name), f"has no value, and a {kind} needs one."),
            )
    if table == "fx":
        yield "quote", Flaw(rows.compare("quote", "equal", "base"), "is the same as the base.")
        far = rows.compare("forward_1m", "less", "spot", 0.5) | rows.compare(
            "forward_1m", "greater", "spot", 2
        )
        yield (
            "forward_1m",
            Flaw(far, "is far from the spot. It must be an outright, not points.", fatal=False),
        )
    if table == "decisions":
        yield (
            "successor",
            Flaw(rows.compare("successor", "equal", "id"), "is the same as the id it replaces."),
        )
    if table == "bonds":
        yield from ((name, Flaw(where, why, fatal=False)) for name, where, why in _odd_terms(rows))


def _odd_terms(rows: Rows) -> Iterator[tuple[str, Flags, str]]:
    """These load, so that one bad bond does not hold up a universe. An index that selects it fails."""
    paying = rows.among("coupon_type", "fixed", "step_up", "fix_to_float")
    for name in ("coupon", "frequency", "day_count"):
        yield name, paying & rows.lacks(name), "has no value, though the bond pays a fixed coupon."
    for name, function, other, why in (
        ("maturity_date", "less_equal", "issue_date", "is not after the issue date."),
        ("first_coupon_date", "greater", "maturity_date", "is after the maturity date."),
        ("first_coupon_date", "less_equal", "accrual_start", "is not after the start of accrual."),
        ("accrual_start", "greater_equal", "maturity_date", "is not before the maturity date."),
        ("central_bank_holdings", "greater", "amount_outstanding", "is more than the amount outstanding."),
    ):
        yield name, rows.compare(name, function, other), why
    early = rows.lacks("accrual_start") & rows.compare("first_coupon_date", "less_equal", "issue_date")
    yield "first_coupon_date", early, "is not after the issue date."
    zero = rows.among("coupon_type", "zero")
    yield "coupon", zero & rows.compare("coupon", "greater", 0.0), "is the coupon of a zero-coupon bond."
    switching = rows.among("coupon_type", "fix_to_float")
    yield (
        "fix_to_float_date",
        switching & rows.lacks("fix_to_float_date"),
        "has no value, for a fix_to_float bond.",
    )
    namibian = rows.among("country_of_risk", "NA") & ~rows.among("country", "NA")
    yield "country_of_risk", namibian, "is read as Namibia. For no value, leave the cell empty."
