"""Recorded decisions, as the rows of prices and events that they stand for."""

from collections.abc import Sequence
from datetime import date

import pyarrow as pa

from indexfarm.bonds.events import EVENTS
from indexfarm.methods.decisions import Decision, checked_decisions, negative_price

DATED_PRICES = pa.schema(
    [("date", pa.date32()), ("id", pa.string()), ("bid", pa.float64()), ("ask", pa.float64())]
)


def bond_decisions(recorded: Sequence[Decision], end: date) -> list[Decision]:
    """Those up to `end`, if a bond index can apply them all."""
    return checked_decisions(recorded, end, _names_a_successor, negative_price, member="bond")


def sub_index_decisions(recorded: Sequence[Decision], end: date, parent: str) -> list[Decision]:
    def changes_holdings(decision: Decision) -> str | None:
        if decision.type == "skip_day":
            return None
        return f"a sub-index has the members and prices of its parent. Record it for {parent}."

    return checked_decisions(recorded, end, changes_holdings, member="bond")


def _names_a_successor(decision: Decision) -> str | None:
    if decision.type == "substitute":
        return "rules select a bond index, so it cannot apply a successor. Use remove."
    return None


def fixed_prices(decisions: Sequence[Decision]) -> pa.Table:
    rows = [{"date": d.date, "id": d.id, "bid": d.value} for d in decisions if d.type == "fix_price"]
    return pa.Table.from_pylist(rows, DATED_PRICES)


def removals(decisions: Sequence[Decision]) -> pa.Table:
    rows = [{"date": d.date, "id": d.id, "type": d.type} for d in decisions if d.type == "remove"]
    return pa.Table.from_pylist(rows, EVENTS)
