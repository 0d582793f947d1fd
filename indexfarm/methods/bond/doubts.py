"""What a screen notices besides its verdicts. Each check gives one line, naming a few bonds."""

from collections.abc import Callable, Iterator
from datetime import date
from itertools import compress

import pyarrow as pa

from indexfarm.conventions.arrays import positions_in
from indexfarm.conventions.columns import NAMED, some_of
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


class Doubts:
    """A month's rows of DOUBTS."""

    def __init__(self, rows: pa.Table) -> None:
        self._found: dict[str, dict[str, list[tuple[str, int]]]] = {}
        for check, selection, id, count in zip(*rows.to_pydict().values(), strict=True):
            self._found.setdefault(selection, {}).setdefault(check, []).append((id, count))

    def _concerning(self, selection: str) -> dict[str, list[tuple[str, int]]]:
        """Ids and counts, by check in order."""
        return dict(sorted((self._found.get(EVERY_SELECTION, {}) | self._found.get(selection, {})).items()))

    def rule_error(self, selection: str) -> str | None:
        return min((message for message, _ in self._concerning(selection).get("error", [])), default=None)

    def shut_currencies(self) -> list[str]:
        return sorted({currency for currency, _ in self._concerning(EVERY_SELECTION).get("shut", [])})

    def findings(
        self, selection: str, members: Callable[[], pa.ChunkedArray], day: date
    ) -> Iterator[Finding]:
        """Some doubts are told only of these members."""
        for name, listed in self._concerning(selection).items():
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

    def empty_selection(self, selection: str, selection_day: object, rebalance_day: object) -> str:
        counts = {
            check: sum(count for _, count in found) for check, found in self._concerning(selection).items()
        }
        turned_away = [
            f"{check.split()[1]} {count:,}" for check, count in counts.items() if check.startswith("funnel")
        ]
        on = f"on the Selection Day {selection_day}"
        cause = f"no bond has both terms in bonds and a price in bond_prices {on}"
        if turned_away:
            cause = (
                f"no bond priced {on} is eligible. "
                f"Bonds by the first rule they fail: {', '.join(turned_away)}"
            )
        hints = "".join(
            f" {_HEADINGS[check]}: {counts[check]:,}."
            for check in ("no_terms", "millions")
            if check in counts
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
