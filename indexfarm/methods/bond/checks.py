"""The checks that warn before publishing. Each gives one line a day, naming a few bonds."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import positions_in

NAMED = 3
MOST_FAULTS = 10

DOUBTS = pa.schema(
    [("check", pa.string()), ("selections", pa.int32()), ("id", pa.string()), ("count", pa.int64())]
)
"""What a screen noticed. A row stands for `count` bonds, and concerns the selections in its mask."""

_DOUBTS = {
    "no_terms": "Priced, but not in the bonds table by the Selection Day, so not screened",
    "millions": "The amount outstanding looks like millions, but amounts are in currency units",
    "off_cycle": "The first coupon date is off the cycle that runs back from the maturity",
    "zero_with_coupon": "Valued as a zero, as its coupon_type says, though a coupon is given",
}
_OF_MEMBERS = ("off_cycle", "zero_with_coupon")


def some_of(named: Sequence[str], count: int) -> str:
    return ", ".join(named) + (f" and {count - len(named):,} more" if count > len(named) else "")


def _concerning(doubts: pa.Table, bit: int) -> pa.Table:
    return doubts.filter(doubts["selections"].to_numpy() & bit != 0)


def doubt_warnings(doubts: pa.Table, bit: int, members: pa.ChunkedArray) -> Iterator[tuple[str, str]]:
    """The first id and the message of each check. Odd terms are told only of these members."""
    mine = _concerning(doubts, bit)
    for check in pc.unique(mine["check"]).sort().to_pylist():
        rows = mine.filter(pc.equal(mine["check"], check))
        if check in _OF_MEMBERS:
            rows = rows.filter(positions_in(rows["id"], members) >= 0)
        if check in _DOUBTS and len(rows):
            named = rows["id"].sort()[:NAMED].to_pylist()
            yield named[0], f"{_DOUBTS[check]}: {some_of(named, pc.sum(rows['count']).as_py())}"


def empty_selection(doubts: pa.Table, bit: int, selection_day: object, rebalance_day: object) -> str:
    totals = _concerning(doubts, bit).group_by("check", use_threads=False).aggregate([("count", "sum")])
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
        f" {_DOUBTS[check]}: {counts[check]:,}." for check in ("no_terms", "millions") if check in counts
    )
    return (
        f"The selection for {rebalance_day} is empty: {cause}.{hints} "
        f"`indexfarm screen INDEX --month {str(rebalance_day)[:7]}` gives each bond's reasons."
    )


def turnover_warning(bought: float, sold: float, limit: float) -> Iterator[str]:
    """Given as fractions of the index."""
    if 100 * max(bought, sold) > limit:
        traded = f"buys {bought:.1%} of the index and sells {sold:.1%}"
        yield f"Unusual turnover: the rebalance {traded} (limit {limit:g}%)"
