"""Hands bonds to the kernels."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.conventions import daycounts
from indexfarm.conventions.arrays import Days, Flags, Floats, Integers, flags_of, floats_of, positions_in
from indexfarm.conventions.calendars import Calendar
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.columns import Coded, Finding, integers_of, looked_up
from indexfarm.methods.bond.pricing.cash import EVENT, Records
from indexfarm.methods.bond.pricing.coupons import BOND, NEVER
from indexfarm.methods.bond.pricing.figures import FIGURES
from indexfarm.methods.bond.pricing.kernels import accrue_bonds, solve_bonds
from indexfarm.methods.bond.timetable import days_to_look_ahead

_SHORTEST_PERIOD = 28
_BLOCK_BOND_DAYS = 4_000
"""A block's figures stay in the processor's cache until they are added up."""
_EVENT_ORDER = ("coupon_change", "paydown", "redemption", "remove")


def calendars_from_json(calendars: Mapping[str, Any]) -> dict[str, Calendar]:
    return {currency: Calendar.from_json(data) for currency, data in calendars.items()}


def uncovered(terms: pa.Table, days: Days, calendars: Mapping[str, Calendar]) -> Iterator[Finding]:
    """The bonds whose ex-dividend days would be counted in a year with unknown holidays."""
    counts = integers_of(terms["ex_dividend_days"])
    for currency, calendar in calendars.items():
        mine = (counts > 0) & (positions_in(terms["currency"], [currency]) == 0)
        for count in np.unique(counts[mine]).tolist():
            try:
                calendar.require(days[0], days[-1] + days_to_look_ahead(count))
            except CalculationError as error:
                cause = str(error).removesuffix(".")
                yield Finding(mine & (counts == count), "its ex-dividend days cannot be counted. {}", cause)


class Valuation:
    """Bonds on a run of days. `terms` has `id` and the columns of `Universe.terms`."""

    def __init__(
        self, terms: pa.Table, events: pa.Table, days: Days, calendars: Mapping[str, Calendar]
    ) -> None:
        self._days = days.astype(np.int64)
        self._bonds = _bond_records(terms)
        self._bonds["ex_dividend_calendar"] = positions_in(terms["currency"], list(calendars)) + 1
        self._events = _event_records(events, _owners(events, terms), self._bonds, self._days[0])
        ahead = days_to_look_ahead(int(self._bonds["ex_dividend_days"].max(initial=0)))
        window = np.arange(days[0], days[-1] + ahead)
        self._is_open: Flags = np.array(
            [np.is_busday(window), *(np.is_busday(window, holidays=c.closed) for c in calendars.values())]
        )

    def blocks(self, bids: Floats | None) -> Iterator[tuple[slice, Floats]]:
        """Some rows and their `[bond, figure, day]`, which the next block overwrites.

        The yields are solved only if `bids[day, bond]` is given.
        """
        last = int(self._bonds["maturity"].max(initial=self._days[0]))
        first = int(self._bonds["accrual_start"].min(initial=self._days[0]))
        flows = np.empty(((last - first) // _SHORTEST_PERIOD + 2, 2))
        size = _BLOCK_BOND_DAYS // len(self._days) + 1
        out = np.zeros((size, FIGURES, len(self._days)))
        for start in range(0, len(self._bonds), size):
            rows = slice(start, start + size)
            block = out[: len(self._bonds[rows])]
            accrue_bonds(self._bonds[rows], self._events, self._is_open, self._days, block)
            if bids is not None:
                solve_bonds(self._bonds[rows], self._days, bids[:, rows].T.copy(), flows, block)
            yield rows, block

    def on(self, column: int, bids: Floats | None = None) -> Floats:
        """`[figure, bond]` on one of the days."""
        figures = np.empty((FIGURES, len(self._bonds)))
        for rows, block in self.blocks(bids):
            figures[:, rows] = block[:, :, column].T
        return figures


def _bond_records(terms: pa.Table) -> Records:
    bonds = np.zeros(len(terms), BOND)
    for name in ("coupon", "average_life"):
        bonds[name] = floats_of(terms[name])
    for name in ("frequency", "accrual_start", "maturity", "ex_dividend_days"):
        bonds[name] = integers_of(terms[name])
    bonds["day_count"] = positions_in(terms["day_count"], daycounts.NAMES)
    bonds["first_coupon"] = np.maximum(
        integers_of(terms["first_coupon_date"], -NEVER), bonds["accrual_start"]
    )
    bonds["flat_from"] = NEVER
    return bonds


def _owners(events: pa.Table, terms: pa.Table) -> Integers:
    """The row of each event's bond, or -1. A zero has no coupon to change."""
    rows = positions_in(events["id"], terms["id"])
    paying = looked_up(flags_of(terms["pays_coupons"]), rows, False)
    return np.where(paying | (positions_in(events["type"], ["coupon_change"]) < 0), rows, -1)


def _event_records(events: pa.Table, owners: Integers, bonds: Records, first_day: int) -> Records:
    """The events in the order they happen to each bond. Sets where each bond finds its own."""
    days = integers_of(events["date"])
    types = Coded.of(events["type"])
    flat = types.isin(["default", "flat"]) & (owners >= 0)
    np.minimum.at(bonds["flat_from"], owners[flat], days[flat])

    records = np.zeros(len(events), EVENT)
    values = floats_of(events["value"])
    changes = types.isin(["coupon_change"])
    ranks = positions_in(events["type"], _EVENT_ORDER)
    records["day"] = days
    records["coupon"] = np.where(changes, values, np.nan)
    records["share"] = np.where(types.isin(["paydown"]), values / 100, 1)
    records["price"] = np.nan_to_num(floats_of(events["price"]), nan=100)
    kept = np.flatnonzero((owners >= 0) & (ranks >= 0) & (changes | (days > first_day)))
    kept = kept[np.lexsort((ranks[kept], days[kept], owners[kept]))]
    counts = np.bincount(owners[kept], minlength=len(bonds))
    bonds["end_of_events"] = np.cumsum(counts)
    bonds["first_event"] = bonds["end_of_events"] - counts
    return records[kept]
