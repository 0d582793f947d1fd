"""What a screen notices besides its verdicts. Each check gives one line, naming a few bonds."""

from collections.abc import Iterator
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import positions_in
from indexfarm.methods.bond.columns import NAMED, some_of
from indexfarm.methods.checks.catalogue import Check, Finding

DOUBTS = pa.schema(
    [("check", pa.string()), ("selection", pa.string()), ("id", pa.string()), ("count", pa.int64())]
)
"""A row stands for `count` bonds, and concerns the selection with that label.

Besides the doubts below, `funnel RULE` counts the bonds that a rule turned away from an empty selection,
`shut` has the currency of a shut market for its id, and `error` has the reason why a rule cannot be tested.
"""
EVERY_SELECTION = ""

_HEADINGS = {
    "no_terms": "Priced, but not in the bonds table by the Selection Day, so not screened",
    "millions": "The amount outstanding looks like millions, but amounts are in currency units",
    "earlier_price": "Its market is shut on the Selection Day, so selected at its last price",
    "zero_with_coupon": "Valued as a zero, as its coupon_type says, though a coupon is given",
}
_CHECKS = {"no_terms": Check.MISSING_TERMS, "earlier_price": Check.SILENT_MARKET}
_OF_MEMBERS = ("earlier_price", "zero_with_coupon")


def _concerning(doubts: pa.Table, selection: str) -> pa.Table:
    return doubts.filter(positions_in(doubts["selection"], [selection, EVERY_SELECTION]) >= 0)


def rule_error(doubts: pa.Table, selection: str) -> str | None:
    if not len(doubts):
        return None
    mine = _concerning(doubts, selection)
    errors: list[str] = mine["id"].filter(pc.equal(mine["check"], "error")).to_pylist()
    return min(errors, default=None)


def doubt_findings(
    doubts: pa.Table, selection: str, members: pa.ChunkedArray, day: date
) -> Iterator[Finding]:
    """Some doubts are told only of these members."""
    if not len(doubts):
        return
    mine = _concerning(doubts, selection)
    for name in sorted(_HEADINGS.keys() & pc.unique(mine["check"]).to_pylist()):
        rows = mine.filter(pc.equal(mine["check"], name))
        if name in _OF_MEMBERS:
            rows = rows.filter(positions_in(rows["id"], members) >= 0)
        if len(rows):
            named = rows["id"].sort()[:NAMED].to_pylist()
            count = pc.sum(rows["count"]).as_py()
            message = f"{_HEADINGS[name]}: {some_of(named, count)}"
            yield Finding(day, _CHECKS.get(name, Check.ODD_TERMS), message, "bonds", named[0], value=count)


def shut_currencies(doubts: pa.Table) -> list[str]:
    return sorted(set(doubts["id"].filter(pc.equal(doubts["check"], "shut")).to_pylist()))


def empty_selection(doubts: pa.Table, selection: str, selection_day: object, rebalance_day: object) -> str:
    totals = _concerning(doubts, selection).group_by("check", use_threads=False).aggregate([("count", "sum")])
    counts = dict(sorted(zip(totals["check"].to_pylist(), totals["count_sum"].to_pylist(), strict=True)))
    turned_away = [
        f"{check.split()[1]} {count:,}" for check, count in counts.items() if check.startswith("funnel")
    ]
    cause = f"no bond has both terms in bonds and a price in bond_prices on the Selection Day {selection_day}"
    if turned_away:
        cause = (
            f"no bond priced on the Selection Day {selection_day} is eligible. "
            f"Bonds by the first rule they fail: {', '.join(turned_away)}"
        )
    hints = "".join(
        f" {_HEADINGS[check]}: {counts[check]:,}." for check in ("no_terms", "millions") if check in counts
    )
    return (
        f"The selection for {rebalance_day} is empty: {cause}.{hints} "
        f"`indexfarm screen INDEX --month {str(rebalance_day)[:7]}` gives each bond's reasons."
    )


def empty_bucket(rebalance_day: object) -> str:
    return f"The selection for {rebalance_day} is empty: no member of the parent meets its rules."


def turnover_findings(day: date, bought: float, sold: float | None, limit: float) -> Iterator[Finding]:
    """Given as fractions of the index. A screening knows no sales, as it does not know the cash."""
    percent = 100 * float(max(bought, sold or 0))
    if percent > limit:
        rest = "at the Selection Day's prices" if sold is None else f"and sells {sold:.1%}"
        message = f"Unusual turnover: the rebalance buys {bought:.1%} of the index {rest} (limit {limit:g}%)"
        yield Finding(day, Check.TURNOVER, message, value=percent, limit=limit)
