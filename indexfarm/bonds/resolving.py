"""From rows of `bonds` to what it takes to value them, above all the cycle of their coupon dates."""

from functools import cache

import numpy as np
import pyarrow as pa

from indexfarm.bonds.terms import Terms
from indexfarm.conventions.arrays import NO_DAY, Days, Flags, Integers, flags_of
from indexfarm.conventions.columns import integers_of

MONTH_END = 31
_TABULATED = np.arange("1970-01-01", "2200-01-01", dtype="datetime64[D]")
_MANY_DAYS = 5_000


def resolved(bonds: Terms, rows: Integers | None = None) -> pa.Table:
    """Of some rows, or all. A zero with no schedule of its own compounds once a year, on ACT/ACT ICMA."""
    rows = np.arange(len(bonds)) if rows is None else rows
    paying = bonds.pays_coupons[rows]
    frequency = bonds.column("frequency", rows).fill_null(1)
    period_days = integers_of(bonds.column("coupon_period_days", rows)) * paying
    first = np.where(paying, bonds.days("first_coupon_date")[rows], NO_DAY)
    last = np.where(paying, bonds.last_coupon_date[rows], NO_DAY)
    origin, day_of_month = _cycles(bonds, rows, first, last, 12 // integers_of(frequency), period_days)
    maturity = bonds.maturity[rows]
    call = _first_given(bonds.days("announced_call_date")[rows], bonds.days("next_call_date")[rows])
    call_price = np.nan_to_num(bonds.numbers("call_price")[rows], nan=100)
    return pa.table(
        {
            "currency": bonds.coded("currency").texts(rows),
            "pays_coupons": paying,
            "coupon": np.where(paying, bonds.numbers("coupon")[rows], 0),
            "frequency": frequency,
            "day_count": bonds.coded("day_count").renamed(lambda name: name or "ACT/ACT-ICMA").texts(rows),
            "cycle_origin": origin.astype(np.int32),
            "cycle_day": day_of_month.astype(np.int8),
            "period_days": period_days.astype(np.int16),
            "accrual_start": bonds.accrual_start[rows],
            "first_coupon": first,
            "last_coupon": last,
            "maturity": maturity,
            "redemption": np.where(bonds.ends_at_call[rows], call_price, 100),
            "call": np.where(call < maturity, call, NO_DAY),
            "call_price": call_price,
            "average_life": np.where(bonds.securitized, bonds.numbers("average_life"), np.nan)[rows],
            "ex_dividend_days": integers_of(bonds.column("ex_dividend_days", rows)) * paying,
            "ex_dividend_calendar": bonds.column("ex_dividend_calendar", rows),
        }
    )


def _cycles(
    bonds: Terms, rows: Integers, first: Days, last: Days, months: Integers, period_days: Integers
) -> tuple[Integers, Integers]:
    """The origin and the day of the month of each `daycounts.Cycle`.

    The first coupon sets the cycle. Without one it runs back from the last coupon, or the fixed term's end.
    """
    closing = _first_given(last, bonds.fixed_term_end[rows])
    anchor = _first_given(first, closing)
    anchor_month, day_of_month = split_days(anchor)
    closing_month, closing_day = split_days(closing)
    months_apart = closing_month - anchor_month

    # A month's last day may stand for any later day of the month, or for month ends.
    unclear = np.flatnonzero(day_of_month >= 28)
    unclear = unclear[ends_month(anchor[unclear])]
    on_cycle = unclear[months_apart[unclear] % months[unclear] == 0]
    day_of_month[on_cycle] = np.maximum(day_of_month[on_cycle], closing_day[on_cycle])
    on_month_ends = _pays_on_month_ends(bonds, rows[unclear], last[unclear])
    day_of_month[unclear[on_month_ends]] = MONTH_END

    last_month = closing_month - months_apart % months
    origin = np.where(period_days > 0, anchor.astype(np.int64), last_month)
    return origin, day_of_month


def _pays_on_month_ends(bonds: Terms, rows: Integers, last: Days) -> Flags:
    """For bonds whose cycle has a month end: as `end_of_month` says, else if every date given is one."""
    every = np.ones(len(rows), np.bool_)
    for days in (last, bonds.days("fix_to_float_date")[rows], bonds.days("maturity_date")[rows]):
        every &= np.isnat(days) | ends_month(days)
    stated = bonds.column("end_of_month", rows)
    return np.where(flags_of(stated.is_valid()), flags_of(stated), every)


def _first_given(preferred: Days, other: Days) -> Days:
    return np.where(np.isnat(preferred), other, preferred)


def split_days(days: Days) -> tuple[Integers, Integers]:
    """The month since January 1970, and the day of the month. A missing date counts as that month's first."""
    known = np.where(np.isnat(days), np.datetime64(0, "D"), days)
    if len(known) > _MANY_DAYS and _TABULATED[0] <= known.min() and known.max() <= _TABULATED[-1]:
        places = (known - _TABULATED[0]).view(np.int64)
        months, days_of_month = _tabulated_split()
        return months[places], days_of_month[places]
    return _split(known)


@cache
def _tabulated_split() -> tuple[Integers, Integers]:
    """NumPy takes ten times as long to find a date's month as to look it up."""
    return _split(_TABULATED)


def _split(days: Days) -> tuple[Integers, Integers]:
    months = days.astype("datetime64[M]")
    return months.astype(np.int64), (days - months).astype(np.int64) + 1


def ends_month(days: Days) -> Flags:
    return np.asarray((days + np.timedelta64(1, "D")).astype("datetime64[M]") != days.astype("datetime64[M]"))
