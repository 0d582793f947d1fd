"""One bond's coupon periods and accrued interest. Amounts are per 100 of face, and days are day numbers."""

from typing import Any, NamedTuple

import numpy as np

from indexfarm.conventions.arrays import Flags
from indexfarm.conventions.compiled import formula
from indexfarm.conventions.daycounts import (
    ACT_360,
    ACT_ACT_ICMA,
    Cycle,
    cycle_date,
    cycle_ending,
    steps_back_to,
    year_fraction,
)

NEVER = 1 << 30

BOND = np.dtype(
    [
        *((name, np.float64) for name in ("coupon", "average_life")),
        *((name, np.int64) for name in ("frequency", "day_count", "accrual_start", "first_coupon")),
        *((name, np.int64) for name in ("maturity", "ex_dividend_days", "ex_dividend_calendar", "flat_from")),
        *((name, np.int64) for name in ("first_event", "end_of_events")),
    ]
)
"""`maturity` is the effective one. A `first_coupon` that is not given equals `accrual_start`."""

Bond = Any


class CouponPeriod(NamedTuple):
    start: int
    end: int
    regular: bool
    years: float
    cycle: Cycle
    """The regular dates against which ACT/ACT ICMA measures it."""


@formula
def period_around(bond: Bond, day: int) -> CouponPeriod:
    """The period that a day accrues in: the first one for a day before it. A coupon date starts a period."""
    cycle = cycle_ending(bond.maturity, bond.frequency)
    day = max(day, bond.accrual_start)
    steps = steps_back_to(cycle, max(day, bond.first_coupon))
    before = cycle_date(cycle, steps)
    after = cycle_date(cycle, steps - 1)
    start = max(before, bond.first_coupon)
    end = after
    if day < bond.first_coupon:
        start = bond.accrual_start
        end = bond.first_coupon
        if before != end:
            cycle = cycle_ending(end, bond.frequency)
            steps = 0
        before = cycle_date(cycle, steps + 1)
    regular = start == before
    if regular and bond.day_count == ACT_ACT_ICMA:
        return CouponPeriod(start, end, regular, 1 / bond.frequency, cycle)
    return CouponPeriod(start, end, regular, year_fraction(bond.day_count, cycle, start, end), cycle)


@formula
def coupon_amount(bond: Bond, rate: float, regular: bool, years: float) -> float:
    """A regular period pays coupon / frequency. An odd one, and any under ACT/360, pays by the day count."""
    return float(rate / bond.frequency if regular and bond.day_count != ACT_360 else rate * years)


@formula
def years_within(bond: Bond, period: CouponPeriod, start: int, end: int) -> float:
    if period.regular and bond.day_count == ACT_ACT_ICMA and end >= period.start:
        return period.years * (end - start) / (period.end - period.start)
    return year_fraction(bond.day_count, period.cycle, start, end)


@formula
def last_cum_dividend_day(bond: Bond, period: CouponPeriod, is_open: Flags, first_day: int) -> int:
    """The day `ex_dividend_days` business days before the coupon. The bond is ex-dividend after it.

    `is_open` starts at `first_day`, and reaches so far that no coupon beyond it is detached yet.
    """
    if bond.ex_dividend_days == 0 or period.end - first_day > is_open.shape[1]:
        return NEVER
    day = period.end
    to_go = bond.ex_dividend_days
    while to_go > 0 and day >= first_day:
        day -= 1
        if day >= first_day and is_open[bond.ex_dividend_calendar, day - first_day]:
            to_go -= 1
    return day


@formula
def accrued_interest(
    bond: Bond, period: CouponPeriod, rate: float, day: int, elapsed: float, ex_dividend: bool
) -> float:
    """Interest for the `elapsed` years of the period. Negative when ex-dividend, and zero when flat."""
    if day >= bond.flat_from or day < period.start:
        return 0.0
    return rate * (-years_within(bond, period, day, period.end) if ex_dividend else elapsed)
