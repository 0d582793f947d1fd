"""The cash flows that a bond promises after a day, in the terms of its price, as far as they are known."""

import math
from typing import NamedTuple

from indexfarm.bonds import figures as at
from indexfarm.bonds.accrual import accrued_interest, years_to_coupon, years_within
from indexfarm.bonds.indexation import projected_ratio, uplifted_rate
from indexfarm.bonds.known_events import coupon_rate, day_of, first_known
from indexfarm.bonds.periods import cycle_on, period_of
from indexfarm.bonds.records import FIXED, LAGGED_INDEX, NEVER, REPAYMENT, Bond, Period, Records
from indexfarm.conventions.arrays import Floats
from indexfarm.conventions.compiled import formula, inlined
from indexfarm.conventions.daycounts import cycle_date, steps_back_to

COLUMNS = 4
YEARS, AMOUNT, DAY, REPAID = range(COLUMNS)
"""Of `flows`. Years count from the flow before, and for the first from the next coupon date."""


class Repayment(NamedTuple):
    day: int
    share: float
    price: float


class Viewpoint(NamedTuple):
    """What the flows depend on, of the day from which they are seen."""

    today: int
    settlement: int
    ex_dividend: bool
    current_rate: float
    later_rate: float
    """The two are of floating periods."""


@inlined
def viewpoint(accruals: Floats, rates: Floats, column: int, settlement: int) -> Viewpoint:
    today = int(accruals[at.KNOWN_ON, column])
    ex_dividend = accruals[at.EX_DIVIDEND_UNTIL, column] > 0
    return Viewpoint(today, settlement, ex_dividend, rates[at.EXPECTED, column], rates[at.PROJECTED, column])


@inlined
def periods_of_average_life(bond: Bond, to_coupon: float) -> int:
    """A securitised bond with no speed counts as repaid whole on the coupon date nearest to its average life.

    That lies this many periods after the next coupon.
    """
    if math.isnan(bond.average_life):
        return NEVER
    return int(max(0.0, (bond.average_life - to_coupon) * bond.frequency + 0.5))


@formula
def within_average_life(bond: Bond, period: Period, periods: int, final: Repayment) -> Repayment:
    if periods == NEVER:
        return final
    cycle = cycle_on(bond, period.start)
    day = max(period.end, cycle_date(cycle, steps_back_to(cycle, period.end) - periods))
    return Repayment(day, 1.0, 100.0) if day < final.day else final


@formula
def list_flows(
    bond: Bond,
    periods: Records,
    events: Records,
    daily: Floats,
    seen: Viewpoint,
    final: Repayment,
    flows: Floats,
) -> int:
    """Fill `flows` up to the `final` repayment, per 100 of the face left. Returns how many there are."""
    count = 0
    face = 1.0
    to_coupon = bond.delay / 360  # From the last flow listed.
    repayment = _repayment_after(bond, events, daily, seen.today, seen.settlement, final)
    first = period_of(bond, periods, seen.settlement)
    for row in range(first, bond.end_of_periods):
        period = periods[row]
        rate = coupon_rate(bond, events, seen.today, period)
        if period.setting != FIXED:
            rate = seen.current_rate if row == first else seen.later_rate
        if period.indexation == LAGGED_INDEX:
            rate = uplifted_rate(bond, daily, period, rate, seen.today)
        ex_dividend = seen.ex_dividend and row == first
        if row > first:
            to_coupon = period.span
        while repayment.day < period.end:
            elapsed = years_within(bond, daily, period, period.start, repayment.day)
            accrued = accrued_interest(bond, daily, period, rate, repayment.day, elapsed, ex_dividend)
            rest = years_to_coupon(bond, period, repayment.day, elapsed)
            repaid = face * repayment.share
            amount = repaid * (repayment.price + accrued)
            _write(flows, count, to_coupon - rest, amount, repayment.day + bond.delay, repaid)
            to_coupon = rest
            count += 1
            face -= repaid
            if face <= 0:
                return count
            repayment = _repayment_after(bond, events, daily, seen.today, repayment.day, final)
        repaid = face * period.repaid
        amount = 100 * repaid + (0.0 if ex_dividend else face * rate * period.years)
        if repayment.day == period.end:
            amount += (face - repaid) * repayment.share * repayment.price
            repaid = face if repayment.share == 1 else repaid + (face - repaid) * repayment.share
            if repaid < face:
                repayment = _repayment_after(bond, events, daily, seen.today, repayment.day, final)
        _write(flows, count, to_coupon, amount, period.end + bond.delay, repaid)
        count += 1
        face -= repaid
        if face <= 0:
            break
    return count


@inlined
def _write(flows: Floats, row: int, years: float, amount: float, day: int, repaid: float) -> None:
    flows[row, YEARS] = years
    flows[row, AMOUNT] = amount
    flows[row, DAY] = day
    flows[row, REPAID] = repaid


@formula
def _repayment_after(
    bond: Bond, events: Records, daily: Floats, today: int, day: int, final: Repayment
) -> Repayment:
    row = first_known(bond, events, REPAYMENT, today, day)
    repayment = final
    if day_of(events, row) < final.day:
        repayment = Repayment(events[row].day, events[row].value, events[row].price)
    if bond.indexation != LAGGED_INDEX:
        return repayment
    ratio = projected_ratio(bond, daily, repayment.day, today)
    return Repayment(repayment.day, repayment.share, repayment.price * ratio)
