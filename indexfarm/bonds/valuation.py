"""Bonds on a run of days. Each figure is `[bond, day]`, by name. Amounts are in money, per 100 of face.

accruals    need no price
  accrued            interest, per 100 of the face that is left. Negative while ex-dividend
  factor             the fraction of the face first held that is left
  cash               coupons and repayments since the first day, and a coupon detached since then
  principal          the part of the cash that is repaid face, without its interest
  coupon_receivable  the coupon that was already detached on the first day, paid or not
  ex_dividend_until  the coupon date as a day number while the bond is ex-dividend, else 0
  coupon             the rate of this period
  index_ratio        1 unless the bond is a linker
values      price and dirty, per 100 of the face left; market_value, which is dirty x factor
yields      yield, modified_duration, convexity, yield_to_worst, duration_to_worst. NaN where there is none

Cash, principal, the coupon receivable and the market value are per 100 of the face first held.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from indexfarm.bonds import events as types
from indexfarm.bonds import figures as at
from indexfarm.bonds.calendars import ExDividendCalendars, days_to_look_ahead
from indexfarm.bonds.kernels import accrue_bonds, solve_bonds
from indexfarm.bonds.market import Market
from indexfarm.bonds.records import (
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
from indexfarm.conventions import daycounts
from indexfarm.conventions.arrays import Days, Floats, Integers, codes_of, flags_of, floats_of, positions_in
from indexfarm.conventions.columns import Coded, Remark, integers_of, looked_up

_SHORTEST_MONTH = 28
_KINDS = {
    **dict.fromkeys(types.NEW_COUPONS, NEW_COUPON),
    **dict.fromkeys(types.FLATS, FLAT),
    "missed_coupon": MISSED_COUPON,
    **dict.fromkeys(types.REPAYMENTS, REPAYMENT),
}
"""In the order in which the events of one day happen."""


Figures = Mapping[str, Floats]

_ACCRUALS = {
    "accrued": at.ACCRUED,
    "factor": at.FACE,
    "cash": at.CASH,
    "principal": at.PRINCIPAL,
    "coupon_receivable": at.CLAIM,
    "ex_dividend_until": at.DETACHED_UNTIL,
    "coupon": at.COUPON,
}
_YIELDS = {
    "yield": at.YIELD,
    "modified_duration": at.DURATION,
    "convexity": at.CONVEXITY,
    "yield_to_worst": at.WORST_YIELD,
    "duration_to_worst": at.WORST_DURATION,
}


@dataclass(frozen=True, eq=False)
class Timeline:
    """The days of a valuation. Events are known by the day, and interest accrues to its settlement.

    Both are `[day]`, or `[window, day]` where bonds have days of their own, such as those of their month.
    A window that is shorter than the others repeats its last day.
    """

    days: Days
    settlements: Days
    windows: Integers | None = None
    """Each bond's."""


class Valuation:
    """`terms` is `resolved` with `id`, and perhaps `held_from`. An id may come many times."""

    def __init__(self, terms: pa.Table, events: pa.Table, market: Market, timeline: Timeline) -> None:
        self._terms = terms
        self._timeline = timeline
        self._calendars = ExDividendCalendars(market.calendars)
        self._days = np.atleast_2d(timeline.days).astype(np.int64, order="C")
        self._settlements = np.atleast_2d(timeline.settlements).astype(np.int64, order="C")
        windows = np.zeros(len(terms), np.intp) if timeline.windows is None else timeline.windows
        self._bonds = _bond_records(terms, self._days[windows, 0])
        self._bonds["window"] = windows
        self._events = _event_records(types.factors_as_paydowns(events), terms["id"], self._bonds)

    @cached_property
    def faults(self) -> list[Remark]:
        """What the market lacks for a bond. Its figures then mean nothing, and the others' stand."""
        faults: list[Remark] = []
        for window, settlements in enumerate(np.atleast_2d(self._timeline.settlements)):
            lacking = self._calendars.uncovered(self._terms, settlements)
            faults += (fault.only(self._bonds["window"] == window) for fault in lacking)
        return faults

    @cached_property
    def _figures(self) -> Floats:
        ahead = days_to_look_ahead(int(self._bonds["ex_dividend_days"].max(initial=0)))
        origin = int(self._days.min())
        span = np.arange(origin, self._settlements.max() + ahead).astype("datetime64[D]")
        self._bonds["ex_dividend_calendar"], is_open = self._calendars.open_days(self._terms, span)
        out = np.empty((len(self._bonds), at.FIGURES, self._days.shape[1]))
        accrue_bonds(self._bonds, self._events, is_open, origin, self._days, self._settlements, out)
        return out

    @cached_property
    def accruals(self) -> Figures:
        figures = {name: self._figures[:, place] for name, place in _ACCRUALS.items()}
        return figures | {"index_ratio": np.broadcast_to(1.0, figures["accrued"].shape)}

    def values(self, quotes: Floats, ages: Integers | None = None) -> Figures:
        """`quotes[bond, day]` are prices as in `bond_prices`, and `ages` how many days each was carried."""
        dirty = quotes + self.accruals["accrued"]
        return {"price": quotes, "dirty": dirty, "market_value": dirty * self.accruals["factor"]}

    def yields(self, quotes: Floats, ages: Integers | None = None) -> Figures:
        flows = np.empty((self._most_flows(), 2))
        out = self._figures
        solve_bonds(self._bonds, self._events, self._settlements, np.ascontiguousarray(quotes), flows, out)
        return {name: out[:, place].copy() for name, place in _YIELDS.items()}

    def bond(self, row: int) -> Bond:
        """One bond's record, for calling a formula from Python."""
        return self._bonds.view(np.recarray)[row]

    def _most_flows(self) -> int:
        """The kernels check no bounds. Each end of a life may have an odd period."""
        life = int(self._bonds["maturity"].max(initial=self._days.min()) - self._days.min())
        period_days = self._bonds["period_days"]
        shortest = int(period_days.min(initial=_SHORTEST_MONTH, where=period_days > 0))
        return life // shortest + 4 + len(self._events)


def _bond_records(terms: pa.Table, first_day: Integers) -> Records:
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
