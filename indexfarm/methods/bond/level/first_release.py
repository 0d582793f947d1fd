"""Reads the steps of a run that the first release published, so that its levels can still be explained."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import days_of
from indexfarm.methods.bond.events import NO_EVENTS
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.terms import MONTH_END, ends_month, split_days
from indexfarm.methods.steps import Json, Work

_SUMS_THEN = [*range(at.CONVEXITIES + 1), at.COUNT, at.PRICED]


def readable(work: Work) -> Work:
    """A value step or an index step, in today's layout."""
    return work if "checks" in work.settings else _FirstRelease(work)


class _FirstRelease:
    def __init__(self, work: Work) -> None:
        self._work = work
        self.settings: Json = {**work.settings, "checks": {}}
        calendars = {"currencies": work.params.get("ex_dividend_calendars", {}), "named": {}}
        self.params: Json = {
            **work.params,
            **{
                name: []
                for name in ("later_selection_days", "months", "selection_days", "selection_days_ahead")
            },
            "settlements": None,
            "calendars": calendars,
            "shut_market_days": 0,
        }

    def has(self, name: str) -> bool:
        return self._work.has(name)

    def chunks(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        return self._work.chunks(name, columns)

    def digest(self, name: str) -> str:
        return self._work.digest(name)

    def table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        if name in ("scheduled", "exchanges"):
            return NO_EVENTS
        table = self._work.table(name, columns)
        if name.startswith("standing events"):
            return table.append_column("successor", pa.nulls(len(table), pa.string()))
        if name.startswith("terms"):
            return _with_cycles(table)
        if name.startswith("sums"):
            return _with_all_sums(table)
        return table


def _with_cycles(terms: pa.Table) -> pa.Table:
    """Every cycle ran back from the effective maturity, on month ends if that was one."""
    count = len(terms)
    maturity = days_of(terms["maturity"])
    month, day_of_month = split_days(maturity)
    added = {
        "cycle_origin": month,
        "cycle_day": np.where(ends_month(maturity), MONTH_END, day_of_month),
        "first_coupon": terms["first_coupon_date"],
        "ex_dividend_calendar": pa.nulls(count, pa.string()),
        **dict.fromkeys(("last_coupon", "call"), pa.nulls(count, pa.date32())),
        **dict.fromkeys(("redemption", "call_price"), np.full(count, 100.0)),
        **dict.fromkeys(("period_days", "price_age"), np.zeros(count, np.int64)),
    }
    return pa.table({name: terms[name] for name in terms.column_names} | added)


def _with_all_sums(summary: pa.Table) -> pa.Table:
    currencies = len(summary["currencies"][0])
    stored = pc.list_flatten(summary["sums"]).to_numpy().reshape(currencies, len(_SUMS_THEN), -1)
    sums = np.zeros((currencies, at.SUMS, stored.shape[2]))
    sums[:, _SUMS_THEN] = stored
    return summary.drop_columns("sums").append_column("sums", pa.array([sums.ravel()]))
