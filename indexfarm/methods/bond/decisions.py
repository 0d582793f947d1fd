"""Recorded decisions, as the rows of prices and events that they stand for."""

from collections.abc import Sequence

import pyarrow as pa

from indexfarm.errors import CalculationError
from indexfarm.methods.decisions import Decision

DATED_PRICES = pa.schema(
    [("date", pa.date32()), ("id", pa.string()), ("bid", pa.float64()), ("ask", pa.float64())]
)
EVENTS = pa.schema(
    [
        ("date", pa.date32()),
        ("id", pa.string()),
        ("type", pa.string()),
        ("value", pa.float64()),
        ("price", pa.float64()),
    ]
)


def check_decisions(index_id: str, decisions: Sequence[Decision]) -> None:
    for decision in decisions:
        what = f"The {decision.type} decision of {decision.date} for {index_id}"
        if decision.type == "substitute":
            raise CalculationError(
                f"{what} cannot apply: rules select a bond index. Withdraw it, or use remove."
            )
        if decision.type != "skip_day" and not decision.id:
            raise CalculationError(f"{what} names no bond in `id`.")
        if decision.type == "fix_price" and (decision.value is None or decision.value < 0):
            raise CalculationError(f"{what} needs the price of {decision.id}, 0 or more, in `value`.")


def fixed_prices(decisions: Sequence[Decision]) -> pa.Table:
    rows = [{"date": d.date, "id": d.id, "bid": d.value} for d in decisions if d.type == "fix_price"]
    return pa.Table.from_pylist(rows, DATED_PRICES)


def removals(decisions: Sequence[Decision]) -> pa.Table:
    rows = [{"date": d.date, "id": d.id, "type": d.type} for d in decisions if d.type == "remove"]
    return pa.Table.from_pylist(rows, EVENTS)
