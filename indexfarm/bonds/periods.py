"""From terms to a table of dated periods. Each says how its rate is set, and how it is indexed."""

import math

from indexfarm.bonds.records import FIXED, NEVER, Bond, Period, Records
from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.conventions.compiled import formula, inlined, kernel
from indexfarm.conventions.daycounts import (
    ACT_360,
    ACT_ACT_ICMA,
    BUS_252,
    Cycle,
    business_years,
    cycle_date,
    split,
    steps_back_to,
    year_fraction,
)

_PSA_STEP = 0.2
_PSA_MONTHS = 30


@kernel
def list_periods(
    bonds: Records, openings: Integers, daily: Floats, is_open: Flags, origin: int, periods: Records
) -> None:
    """Each bond's, from its window's opening to its `horizon`, in the room that its record points to.

    `is_open[calendar, day]` starts at `origin`, and reaches so far that no coupon beyond it is detached yet.
    """
    for row in range(len(bonds)):
        bond = bonds[row]
        _date_periods(bond, daily, openings[bond.window], periods)
        if bond.ex_dividend_days:
            _detach_coupons(bond, is_open[bond.ex_dividend_calendar], origin, periods)
        if bond.loans_end:
            _expect_repayments(bond, periods)


@inlined
def cycle_on(bond: Bond, day: int) -> Cycle:
    if day >= bond.switch:
        return Cycle(bond.switch_month, bond.switch_day, bond.months, 0)
    return Cycle(bond.cycle_origin, bond.cycle_day, bond.months, bond.period_days)


@inlined
def years_between(bond: Bond, daily: Floats, period: Period, start: int, end: int) -> float:
    """By the day count, for days in or just before a period."""
    if period.regular and bond.day_count == ACT_ACT_ICMA and end >= period.start:
        return float(period.years * (end - start) / (period.end - period.start))
    if bond.day_count == BUS_252:
        return business_years(daily[bond.business_days + start], daily[bond.business_days + end])
    return year_fraction(bond.day_count, cycle_on(bond, period.start), start, end)


@formula
def _date_periods(bond: Bond, daily: Floats, opening: int, periods: Records) -> None:
    """A coupon date starts a period. A day before the first period belongs to it."""
    day = min(max(opening, bond.accrual_start), bond.maturity - 1)
    cycle = cycle_on(bond, day)
    steps = 0
    after = -NEVER
    for row in range(bond.first_period, bond.end_of_periods):
        before = after
        if day != after or day == bond.switch:
            cycle = cycle_on(bond, day)
            steps = steps_back_to(cycle, day)
            before = cycle_date(cycle, steps)
        steps -= 1
        after = cycle_date(cycle, steps)
        period = periods[row]
        period.start, period.end = _bounds(bond, day, before, after)
        period.regular = period.start == before and period.end == after
        _describe(bond, daily, period)
        if period.end > bond.horizon or period.end >= bond.maturity or period.end <= day:
            bond.end_of_periods = row + 1
            return
        day = period.end


@inlined
def _bounds(bond: Bond, day: int, before: int, after: int) -> tuple[int, int]:
    """Of the period that a day accrues in, given the cycle's dates around it."""
    if day >= bond.switch:
        return max(before, bond.switch), min(after, bond.maturity)
    if day < bond.first_coupon:
        return int(bond.accrual_start), int(bond.first_coupon)
    end = min(bond.switch, bond.maturity)
    if day >= bond.last_coupon:
        return int(bond.last_coupon), int(end)
    return max(before, bond.first_coupon), min(after, min(bond.last_coupon, end))


@inlined
def _describe(bond: Bond, daily: Floats, period: Period) -> None:
    """A regular period at a fixed rate pays for 1 / frequency years, except under ACT/360."""
    period.setting = bond.setting if bond.switch == NEVER or period.start >= bond.switch else FIXED
    period.indexation = bond.indexation
    period.rate = bond.coupon
    period.cum_until = NEVER
    period.repaid = 0.0
    pays_whole = (
        period.regular and bond.pays_coupons != 0 and period.setting == FIXED and bond.day_count != ACT_360
    )
    period.whole = pays_whole and bond.day_count != BUS_252
    period.years = period.span = 1 / bond.frequency
    if not period.whole:
        period.span = _counted_years(bond, daily, period)
    if not pays_whole:
        period.years = period.span


@formula
def _counted_years(bond: Bond, daily: Floats, period: Period) -> float:
    return years_between(bond, daily, period, period.start, period.end)


@formula
def _detach_coupons(bond: Bond, is_open: Flags, origin: int, periods: Records) -> None:
    """A bond is ex-dividend after the day `ex_dividend_days` open days before a coupon."""
    for row in range(bond.first_period, bond.end_of_periods):
        day = periods[row].end - origin
        if day > len(is_open):
            return
        to_go = bond.ex_dividend_days
        while to_go > 0 and day >= 0:
            day -= 1
            if day >= 0 and is_open[day]:
                to_go -= 1
        periods[row].cum_until = origin + day


@formula
def _expect_repayments(bond: Bond, periods: Records) -> None:
    """The Standard Formulas: level payments at the loans' rate, and prepayments of what these leave."""
    month = split(periods[bond.first_period].start)[0]
    interest = bond.gross_coupon / 1200
    growth = math.pow(1 + interest, bond.loans_end - month)
    speed = prepaid = 0.0
    for row in range(bond.first_period, bond.end_of_periods):
        left = bond.loans_end - month
        cpr = bond.cpr
        if math.isnan(cpr):
            cpr = min(100.0, bond.psa / 100 * _PSA_STEP * min(month - bond.loans_start + 1, _PSA_MONTHS))
        if cpr != speed:
            speed = cpr
            prepaid = 1 - math.pow(1 - cpr / 100, 1 / 12)
        scheduled = interest / (growth - 1) if interest else 1 / left
        periods[row].repaid = scheduled + (1 - scheduled) * prepaid if left > 1 else 1.0
        growth /= 1 + interest
        month += 1


@inlined
def period_of(bond: Bond, periods: Records, day: int) -> int:
    """The row of the period that a day accrues in. After maturity it is the last."""
    row: int = bond.first_period
    while row + 1 < bond.end_of_periods and periods[row].end <= day:
        row += 1
    return row
