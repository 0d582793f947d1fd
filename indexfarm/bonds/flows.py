"""The cash flows that a bond promises after a day, as far as its events are known."""

import math
from typing import NamedTuple

from indexfarm.bonds.coupons import (
    CouponPeriod,
    accrued_interest,
    counts_whole,
    coupon_amount,
    period_around,
    years_to_coupon,
    years_within,
)
from indexfarm.bonds.news import coupon_rate, day_of, first_known
from indexfarm.bonds.records import NEVER, NEW_COUPON, REPAYMENT, Bond, Records
from indexfarm.conventions.arrays import Floats
from indexfarm.conventions.compiled import formula
from indexfarm.conventions.daycounts import cycle_date, steps_back_to

YEARS, AMOUNT = range(2)
"""The columns of `flows`. Years count from the flow before, and for the first from the next coupon date."""


class Repayment(NamedTuple):
    day: int
    share: float
    price: float


@formula
def periods_of_average_life(bond: Bond, wait: float) -> int:
    """A securitised bond counts as repaid whole on the coupon date nearest to its average life.

    That lies this many periods after the next coupon, which is `wait` years away.
    """
    if math.isnan(bond.average_life):
        return NEVER
    return int(max(0.0, (bond.average_life - wait) * bond.frequency + 0.5))


@formula
def within_average_life(period: CouponPeriod, periods: int, final: Repayment) -> Repayment:
    if periods == NEVER:
        return final
    day = max(period.end, cycle_date(period.cycle, steps_back_to(period.cycle, period.end) - periods))
    return Repayment(day, 1.0, 100.0) if day < final.day else final


@formula
def list_flows(
    bond: Bond,
    events: Records,
    today: int,
    settlement: int,
    period: CouponPeriod,
    ex_dividend: bool,
    final: Repayment,
    flows: Floats,
) -> int:
    """Fill `flows` up to the `final` repayment, per 100 of the face left. Returns how many there are."""
    count = 0
    face = 1.0
    to_coupon = 0.0  # From the last flow listed.
    repayment = _repayment_after(bond, events, today, settlement, final)
    while face > 0:
        rate = coupon_rate(bond, events, today, period.start)
        repaid = face * repayment.share if repayment.day <= period.end else 0.0
        if repayment.day < period.end:
            elapsed = years_within(bond, period, period.start, repayment.day)
            accrued = accrued_interest(bond, period, rate, repayment.day, elapsed, ex_dividend)
            wait = years_to_coupon(bond, period, repayment.day, elapsed)
            flows[count, YEARS] = to_coupon - wait
            flows[count, AMOUNT] = repaid * (repayment.price + accrued)
            to_coupon = wait
        else:
            coupon = 0.0 if ex_dividend else coupon_amount(bond, period, rate)
            flows[count, YEARS] = to_coupon
            flows[count, AMOUNT] = face * coupon + repaid * repayment.price
        count += 1
        face -= repaid
        period_over = repayment.day >= period.end
        if repayment.day <= period.end:
            repayment = _repayment_after(bond, events, today, repayment.day, final)
        if period_over and face > 0:
            period, count = _list_even_coupons(bond, events, today, period.end, repayment, face, flows, count)
            to_coupon = years_to_coupon(bond, period, period.start, 0.0)
            ex_dividend = False
    return count


@formula
def _repayment_after(bond: Bond, events: Records, today: int, day: int, final: Repayment) -> Repayment:
    row = first_known(bond, events, REPAYMENT, today, day)
    if day_of(events, row) >= final.day:
        return final
    return Repayment(events[row].day, events[row].value, events[row].price)


@formula
def _list_even_coupons(
    bond: Bond,
    events: Records,
    today: int,
    start: int,
    repayment: Repayment,
    face: float,
    flows: Floats,
    count: int,
) -> tuple[CouponPeriod, int]:
    """The regular coupons from `start` until anything changes, which are nearly all of a plain bond's.

    They need no dates. Returns the period after them, and the new count.
    """
    period = period_around(bond, start)
    if not counts_whole(bond, period):
        return period, count
    new_rate = day_of(events, first_known(bond, events, NEW_COUPON, today, start))
    change = min(repayment.day, min(new_rate, bond.last_coupon))
    last_steps = steps_back_to(period.cycle, change - 1)
    even = steps_back_to(period.cycle, start) - last_steps
    years = 1 / bond.frequency
    amount = face * coupon_amount(bond, period, coupon_rate(bond, events, today, start))
    for flow in range(count, count + even):
        flows[flow, YEARS] = years
        flows[flow, AMOUNT] = amount
    return period_around(bond, cycle_date(period.cycle, last_steps)), count + even
