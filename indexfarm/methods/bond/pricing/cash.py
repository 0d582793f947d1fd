"""What one bond has accrued and paid, day by day."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.conventions.compiled import formula
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.coupons import (
    NEVER,
    Bond,
    accrued_interest,
    coupon_amount,
    last_cum_dividend_day,
    period_around,
    years_within,
)

EVENT = np.dtype([("day", np.int64), ("coupon", np.float64), ("share", np.float64), ("price", np.float64)])
"""A new `coupon`, or where that is NaN, a repayment of a `share` of the face at `price`."""

Records = NDArray[Any]


@formula
def follow_cash(bond: Bond, events: Records, is_open: Flags, days: Integers, out: Floats) -> None:
    """Fill `out[figure, day]` up to the yields. A coupon comes before an event of its day, then the close."""
    period = period_around(bond, days[0])
    cum_until = last_cum_dividend_day(bond, period, is_open, days[0])
    claimed_on = period.end if days[0] > cum_until else NEVER
    rate = later_rate = bond.coupon
    column = 0
    event = bond.first_event
    due = period.end
    face = 1.0
    cash = 0.0
    claim = 0.0
    while column < len(days):
        event_day = events[event].day if event < bond.end_of_events else NEVER
        day = min(due, min(event_day, days[column]))
        ex_dividend = day > cum_until
        flat = day >= bond.flat_from
        owed = 0.0
        if (ex_dividend or day == due) and not flat:
            owed = coupon_amount(bond, rate, period.regular, period.years)
        claimed = owed if due == claimed_on else 0.0
        if day == due:
            cash = cash + face * (owed - claimed)
            claim = claim + face * claimed
            if due < bond.maturity:
                period = period_around(bond, day)
                rate = later_rate
                due = period.end
                cum_until = last_cum_dividend_day(bond, period, is_open, days[0])
            else:
                due = cum_until = NEVER
                if not flat:
                    cash = cash + 100 * face
                    face = 0.0
            continue

        elapsed = years_within(bond, period, period.start, day)
        accrued = accrued_interest(bond, period, rate, day, elapsed, ex_dividend)
        if day != event_day:
            out[at.ACCRUED, column] = accrued
            out[at.FACE, column] = face
            out[at.CASH, column] = cash + face * (owed - claimed)
            out[at.CLAIM, column] = claim + face * claimed
            out[at.DETACHED_UNTIL, column] = due if ex_dividend else 0
            out[at.DUE, column] = due
            out[at.WAIT, column] = period.years - elapsed
            out[at.COUPON, column] = rate
            out[at.LATER_COUPON, column] = later_rate
            column += 1
        elif math.isnan(events[event].coupon):
            repaid = face * events[event].share
            cash += repaid * (events[event].price + accrued + owed - claimed)
            claim = claim + repaid * claimed
            face = face - repaid
            event = event + 1
        else:
            later_rate = events[event].coupon
            event = event + 1
            rate = later_rate if day <= period.start else rate
