"""One bond's coupon periods and accrued interest. Amounts are per 100 of face, and days are day numbers."""

from typing import NamedTuple

from indexfarm.bonds.records import NEVER, Bond
from indexfarm.conventions.arrays import Flags
from indexfarm.conventions.compiled import formula, inlined
from indexfarm.conventions.daycounts import (
    ACT_360,
    ACT_ACT_ICMA,
    NL_365,
    THIRTY_360,
    Cycle,
    cycle_date,
    steps_back_to,
    year_fraction,
)


class CouponPeriod(NamedTuple):
    start: int
    end: int
    regular: bool
    years: float
    """By the day count."""
    cycle: Cycle


@formula
def period_around(bond: Bond, day: int) -> CouponPeriod:
    """The period that a day accrues in: the first one for a day before it. A coupon date starts a period."""
    cycle = Cycle(bond.cycle_origin, bond.cycle_day, 12 // bond.frequency, bond.period_days)
    day = max(day, bond.accrual_start)
    steps = steps_back_to(cycle, day)
    before = cycle_date(cycle, steps)
    after = cycle_date(cycle, steps - 1)
    if day < bond.first_coupon:
        start = bond.accrual_start
        end = bond.first_coupon
    elif day >= bond.last_coupon:
        start = bond.last_coupon
        end = bond.maturity
    else:
        start = max(before, bond.first_coupon)
        end = min(after, min(bond.last_coupon, bond.maturity))
    regular = start == before and end == after
    if regular and bond.day_count == ACT_ACT_ICMA:
        return CouponPeriod(start, end, regular, 1 / bond.frequency, cycle)
    return CouponPeriod(start, end, regular, year_fraction(bond.day_count, cycle, start, end), cycle)


@inlined
def counts_whole(bond: Bond, period: CouponPeriod) -> bool:
    """Whether a period counts as 1 / frequency years. An odd one, and any under ACT/360, goes by its days."""
    return bool(period.regular and bond.day_count != ACT_360 and bond.pays_coupons != 0)


@formula
def coupon_amount(bond: Bond, period: CouponPeriod, rate: float) -> float:
    if counts_whole(bond, period):
        return float(rate / bond.frequency)
    return rate * period.years


@inlined
def years_within(bond: Bond, period: CouponPeriod, start: int, end: int) -> float:
    if period.regular and bond.day_count == ACT_ACT_ICMA and end >= period.start:
        return period.years * (end - start) / (period.end - period.start)
    return year_fraction(bond.day_count, period.cycle, start, end)


@inlined
def years_to_coupon(bond: Bond, period: CouponPeriod, day: int, elapsed: float) -> float:
    """The time over which a period's coupon is discounted to `day`, when `elapsed` years have accrued.

    A regular period counts whole, as in the ICMA and SIA formulas, so a bond at par yields its coupon.
    """
    if not counts_whole(bond, period):
        return period.years - elapsed
    whole: float = 1 / bond.frequency
    if bond.day_count >= THIRTY_360 or day < period.start:
        return max(0.0, whole - elapsed)
    if bond.day_count == NL_365:
        return whole * (1 - elapsed / period.years)
    return whole * (period.end - day) / (period.end - period.start)


@formula
def last_cum_dividend_day(bond: Bond, period: CouponPeriod, is_open: Flags, first_day: int) -> int:
    """The day `ex_dividend_days` open days before the coupon. The bond is ex-dividend after it.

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


@inlined
def accrued_interest(
    bond: Bond, period: CouponPeriod, rate: float, day: int, elapsed: float, ex_dividend: bool
) -> float:
    """Interest for the `elapsed` years of the period. Ex-dividend, it is less the interest still to come."""
    if day < period.start:
        return 0.0
    if ex_dividend:
        return rate * -years_within(bond, period, day, period.end)
    return rate * elapsed
