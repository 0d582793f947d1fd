"""What a selection notices besides its verdicts. Each kind gives one line, naming a few bonds."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from itertools import compress
from typing import Self

import pyarrow as pa

from indexfarm.conventions.arrays import positions_in
from indexfarm.conventions.columns import NAMED, some_of
from indexfarm.methods.bond.blocks import Period
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.steps import Work

DOUBTS = pa.schema(
    [("period", pa.int64()), ("check", pa.string()), ("id", pa.string()), ("count", pa.int64())]
)
"""A row stands for `count` bonds. `funnel RULE` counts those turned away from an empty selection."""

NO_PRICES = "no bond has both terms in bonds and a price in bond_prices"

_HEADINGS = {
    "no_terms": "Priced, but not in the bonds table by the Selection Day, so not screened",
    "millions": "The amount outstanding looks like millions, but amounts are in currency units",
    "earlier_price": "Its market is shut on the Selection Day, so selected at its last price",
    "zero_with_coupon": "Valued as a zero, as its coupon_type says, though a coupon is given",
}
_CHECKS = {"no_terms": Check.MISSING_TERMS, "earlier_price": Check.SILENT_MARKET}
_OF_MEMBERS = ("earlier_price", "zero_with_coupon")


class Doubts:
    def __init__(self, tables: Iterable[pa.Table]) -> None:
        self._found: dict[int, dict[str, list[tuple[str, int]]]] = {}
        for table in tables:
            for period, check, id, count in zip(*table.to_pydict().values(), strict=True):
                self._found.setdefault(period, {}).setdefault(check, []).append((id, count))

    @classmethod
    def of(cls, work: Work) -> Self:
        return cls(work.table(name) for name in work.params["doubts"] if work.has(name))

    def _of(self, period: int) -> dict[str, list[tuple[str, int]]]:
        """Ids and counts, by check in order."""
        return dict(sorted(self._found.get(period, {}).items()))

    def findings(self, period: int, members: Callable[[], pa.Array], day: date) -> Iterator[Finding]:
        """Some doubts are told only of these members."""
        for name, listed in self._of(period).items():
            found = listed
            if name in _OF_MEMBERS:
                is_member = positions_in(pa.array([id for id, _ in found]), members()) >= 0
                found = list(compress(found, is_member))
            if name in _HEADINGS and found:
                named = sorted(id for id, _ in found)[:NAMED]
                count = sum(count for _, count in found)
                message = f"{_HEADINGS[name]}: {some_of(named, count)}"
                yield Finding(
                    day, _CHECKS.get(name, Check.ODD_TERMS), message, "bonds", named[0], value=count
                )

    def empty_selection(self, number: int, period: Period) -> str:
        counts = {check: sum(count for _, count in found) for check, found in self._of(number).items()}
        turned_away = [
            f"{check.split()[1]} {count:,}" for check, count in counts.items() if check.startswith("funnel")
        ]
        on = f"on the Selection Day {period.selection_day}"
        cause = f"{NO_PRICES} {on}"
        if turned_away:
            cause = f"no bond priced {on} is eligible. Bonds by the first rule they fail: "
            cause += ", ".join(turned_away)
        hints = "".join(
            f" {_HEADINGS[check]}: {counts[check]:,}."
            for check in ("no_terms", "millions")
            if check in counts
        )
        return (
            f"The selection for {period.day} is empty: {cause}.{hints} "
            f"`indexfarm screen INDEX --month {period.day:%Y-%m}` gives each bond's reasons."
        )


def turnover_findings(day: date, bought: float, sold: float | None, limit: float) -> Iterator[Finding]:
    """Given as fractions of the index. A screening knows no sales, as it does not know the cash."""
    percent = 100 * float(max(bought, sold or 0))
    if percent > limit:
        rest = "at the Selection Day's prices" if sold is None else f"and sells {sold:.1%}"
        message = f"Unusual turnover: the rebalance buys {bought:.1%} of the index {rest} (limit {limit:g}%)"
        yield Finding(day, Check.TURNOVER, message, value=percent, limit=limit)
