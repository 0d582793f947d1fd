"""Hands bonds to the kernels."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from indexfarm.conventions import daycounts
from indexfarm.conventions.arrays import Days, Floats, Integers, codes_of, flags_of, floats_of, positions_in
from indexfarm.methods.bond import events as types
from indexfarm.methods.bond.columns import Coded, integers_of, looked_up
from indexfarm.methods.bond.ex_dividend import ExDividendCalendars, days_to_look_ahead
from indexfarm.methods.bond.pricing.figures import FIGURES
from indexfarm.methods.bond.pricing.kernels import accrue_bonds, solve_bonds
from indexfarm.methods.bond.pricing.records import (
    BOND,
    EVENT,
    FLAT,
    FROM_ISSUE,
    MISSED_COUPON,
    NEVER,
    NEW_COUPON,
    REPAYMENT,
    Bond,
    Records,
)

_SHORTEST_MONTH = 28
_BLOCK_BOND_DAYS = 8_000
"""A block's figures stay in the processor's cache until they are added up."""
_KINDS = {
    **dict.fromkeys(types.NEW_COUPONS, NEW_COUPON),
    **dict.fromkeys(types.FLATS, FLAT),
    "missed_coupon": MISSED_COUPON,
    **dict.fromkeys(types.REPAYMENTS, REPAYMENT),
}
"""In the order in which the events of one day happen."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """The days of a valuation. Events are known by the day, and interest accrues to its settlement."""

    days: Days
    settlements: Days
    calendars: ExDividendCalendars


class Valuation:
    """Bonds on a run of days. `terms` is `valuation_terms` with `id`, and perhaps `held_from`."""

    def __init__(self, terms: pa.Table, events: pa.Table, timeline: Timeline) -> None:
        self._days = timeline.days.astype(np.int64)
        self._settlements = timeline.settlements.astype(np.int64)
        self._bonds = _bond_records(terms, int(self._days[0]))
        self._events = _event_records(events, terms["id"], self._bonds)
        ahead = days_to_look_ahead(int(self._bonds["ex_dividend_days"].max(initial=0)))
        window = np.arange(timeline.days[0], timeline.settlements[-1] + ahead)
        self._bonds["ex_dividend_calendar"], self._is_open = timeline.calendars.open_days(terms, window)

    def blocks(self, bids: Floats | None) -> Iterator[tuple[slice, Floats]]:
        """Some rows and their `[bond, figure, day]`, which the next block overwrites.

        The yields are solved only if `bids[bond, day]` is given.
        """
        flows = np.empty((self._most_flows(), 2))
        size = _BLOCK_BOND_DAYS // len(self._days) + 1
        out = np.zeros((size, FIGURES, len(self._days)))
        for start in range(0, len(self._bonds), size):
            rows = slice(start, start + size)
            bonds = self._bonds[rows]
            block = out[: len(bonds)]
            accrue_bonds(bonds, self._events, self._is_open, self._days, self._settlements, block)
            if bids is not None:
                solve_bonds(bonds, self._events, self._settlements, bids[rows], flows, block)
            yield rows, block

    def on(self, column: int, bids: Floats | None = None) -> Floats:
        """`[figure, bond]` on one of the days."""
        figures = np.empty((FIGURES, len(self._bonds)))
        for rows, block in self.blocks(bids):
            figures[:, rows] = block[:, :, column].T
        return figures

    def bond(self, row: int) -> Bond:
        """One bond's record, for calling a formula from Python."""
        return self._bonds.view(np.recarray)[row]

    def _most_flows(self) -> int:
        """The kernels check no bounds. Each end of a life may have an odd period."""
        life = int(self._bonds["maturity"].max(initial=self._days[0]) - self._days[0])
        period_days = self._bonds["period_days"]
        shortest = int(period_days.min(initial=_SHORTEST_MONTH, where=period_days > 0))
        return life // shortest + 4 + len(self._events)


def _bond_records(terms: pa.Table, first_day: int) -> Records:
    bonds = np.zeros(len(terms), BOND)
    for name in ("coupon", "redemption", "call_price", "average_life"):
        bonds[name] = floats_of(terms[name])
    for name in ("frequency", "cycle_origin", "cycle_day", "period_days", "ex_dividend_days"):
        bonds[name] = terms[name].to_numpy()
    for name in ("accrual_start", "last_coupon", "maturity", "call"):
        bonds[name] = integers_of(terms[name], NEVER)
    bonds["pays_coupons"] = flags_of(terms["pays_coupons"])
    bonds["day_count"] = positions_in(terms["day_count"], daycounts.NAMES)
    bonds["first_coupon"] = np.maximum(integers_of(terms["first_coupon"], -NEVER), bonds["accrual_start"])
    bonds["held_from"] = first_day
    if "held_from" in terms.column_names:
        bonds["held_from"] = np.maximum(integers_of(terms["held_from"]), first_day)
    return bonds


def _event_records(events: pa.Table, ids: pa.ChunkedArray, bonds: Records) -> Records:
    """The events in the order they happen to each id. Sets where each bond finds its own."""
    owners, named = codes_of(events["id"])
    names = Coded.of(events["type"])
    scheduled = names.isin(types.SCHEDULED)
    values = floats_of(events["value"])
    shares = np.where(names.isin(types.PAYDOWNS), values / 100, 1)
    prices = np.nan_to_num(floats_of(events["price"]), nan=100)

    records = np.zeros(len(events), EVENT)
    records["kind"] = names.values_in(_KINDS)
    records["day"] = integers_of(events["date"])
    records["known_on"] = np.where(scheduled, FROM_ISSUE, records["day"])
    records["value"] = np.where(names.isin(types.NEW_COUPONS), values, shares)
    # An exchange pays only accrued interest: the successor takes the place of the principal.
    records["price"] = np.where(names.isin([types.EXCHANGE]), 0, prices)

    owner_of_bond = positions_in(ids, named) if len(events) else np.full(len(ids), -1)
    counts = np.bincount(owners, minlength=len(named))
    bonds["end_of_events"] = looked_up(np.cumsum(counts), owner_of_bond)
    bonds["first_event"] = bonds["end_of_events"] - looked_up(counts, owner_of_bond)
    _prefer_schedules(bonds, owner_of_bond, owners[names.isin(["scheduled_paydown"])])
    ranks = positions_in(events["type"], list(_KINDS))
    return records[np.lexsort((ranks, records["day"], owners))]


def _prefer_schedules(bonds: Records, owner_of_bond: Integers, sinking: Integers) -> None:
    """An average life only stands in for repayments that are not known."""
    if len(sinking):
        bonds["average_life"][np.isin(owner_of_bond, sinking)] = np.nan
