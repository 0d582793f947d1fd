"""The loops over bonds and days."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.conventions.compiled import formula, kernel
from indexfarm.methods.bond import figures as at
from indexfarm.methods.bond.coupons import (
    NEVER,
    Bond,
    accrued_interest,
    coupon_amount,
    last_cum_dividend_day,
    period_around,
    years_within,
)
from indexfarm.methods.bond.yields import (
    Expansion,
    approach,
    first_guess,
    flows_counted,
    flows_to_come,
    list_flows,
    within_reach,
    yield_figures,
)

EVENT = np.dtype([("day", np.int64), ("coupon", np.float64), ("share", np.float64), ("price", np.float64)])
"""A new `coupon`, or where that is NaN, a repayment of a `share` of the face at `price`."""

Records = NDArray[Any]


@formula
def _follow(
    bond: Bond, events: Records, is_open: Flags, days: Integers, bids: Floats, flows: Floats, out: Floats
) -> None:
    """Take one bond through the days. With no room for `flows`, leave out the yields."""
    period = period_around(bond, days[0])
    cum_until = last_cum_dividend_day(bond, period, is_open, days[0])
    claimed_on = period.end if days[0] > cum_until else NEVER
    rate = later_rate = bond.coupon
    event, due = bond.first_event, period.end
    face, cash, claim = 1.0, 0.0, 0.0
    near = Expansion(math.nan, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    to_come, listed, listed_ex, span = flows_to_come(bond, period), 0, False, 0.0
    for column in range(len(days)):
        while True:
            # A coupon comes before an event of its day, and both come before the close.
            event_day = events[event].day if event < bond.end_of_events else NEVER
            day = min(due, event_day, days[column])
            coupon = coupon_amount(bond, rate, period.regular, period.years) if day < bond.flat_from else 0.0
            if day == due:
                claim, cash = (
                    (claim + face * coupon, cash) if due == claimed_on else (claim, cash + face * coupon)
                )
                if due < bond.maturity:
                    period, rate, to_come, listed = period_around(bond, day), later_rate, to_come - 1, 0
                    due, cum_until = period.end, last_cum_dividend_day(bond, period, is_open, days[0])
                    continue
                due, cum_until, rate = NEVER, NEVER, 0.0
                if day < bond.flat_from:
                    cash, face = cash + 100 * face, 0.0
                continue
            elapsed = years_within(bond, period, period.start, day)
            accrued = accrued_interest(bond, period, rate, day, elapsed, day > cum_until)
            detached = coupon if day > cum_until else 0.0
            claimed = detached if due == claimed_on else 0.0
            if day != event_day:
                break
            if math.isnan(events[event].coupon):
                repaid = face * events[event].share
                cash += repaid * (events[event].price + accrued + detached - claimed)
                claim, face = claim + repaid * claimed, face - repaid
            else:
                later_rate, listed = events[event].coupon, 0
                rate = later_rate if day <= period.start else rate
            event += 1

        ex_dividend = day > cum_until
        out[at.ACCRUED, column], out[at.FACE, column], out[at.COUPON, column] = accrued, face, rate
        out[at.CASH, column] = cash + face * (detached - claimed)
        out[at.CLAIM, column] = claim + face * claimed
        out[at.DETACHED_UNTIL, column] = due if ex_dividend else 0
        figures, dirty, wait = (math.nan, math.nan, math.nan), bids[column] + accrued, period.years - elapsed
        if len(flows) and face > 0 and due != NEVER and dirty > 0:
            log_price, count = math.log(dirty), flows_counted(bond, to_come, wait)
            changed = count != listed or ex_dividend != listed_ex
            if changed:
                first = 0.0 if ex_dividend else coupon_amount(bond, rate, period.regular, period.years)
                span = list_flows(bond, period, first, later_rate, count, flows)
                listed, listed_ex = count, ex_dividend
            if changed or not within_reach(near, span, wait, log_price):
                guess = near.rate if abs(near.rate) < 1 else first_guess(rate, bids[column], wait + span)
                near = approach(flows, count, span, guess, wait, log_price)
            if within_reach(near, span, wait, log_price):
                figures = yield_figures(near, wait, log_price, bond.frequency)
        out[at.YIELD, column], out[at.DURATION, column], out[at.CONVEXITY, column] = figures


@kernel
def follow_bonds(
    bonds: Records, events: Records, is_open: Flags, days: Integers, bids: Floats, flows: Floats, out: Floats
) -> None:
    """Fill `out[bond, figure, day]`, given `bids[bond, day]`. No day looks at a later price or event."""
    for row in range(len(bonds)):
        _follow(bonds[row], events, is_open, days, bids[row], flows, out[row])


@kernel
def add_up(
    figures: Floats,
    bids: Floats,
    ages: Integers,
    currencies: Integers,
    faces: Floats,
    claims: Flags,
    scratch: Floats,
    sums: Floats,
) -> None:
    """Add each bond in turn to `sums[selection, currency, sum, day]`, given `faces[bond, selection]`."""
    days = figures.shape[2]
    for row in range(len(figures)):
        for day in range(days):
            left = figures[row, at.FACE, day]
            value = left * (bids[row, day] + figures[row, at.ACCRUED, day])
            scratch[at.WORTH, day] = value + figures[row, at.CASH, day]
            scratch[at.MARKET_VALUE, day], scratch[at.NOMINAL, day] = value, 100 * left
            scratch[at.COUPONS, day] = 100 * left * figures[row, at.COUPON, day]
            solved = math.isfinite(figures[row, at.YIELD, day])
            scratch[at.SOLVED, day] = value if solved else 0.0
            scratch[at.YIELDS, day] = value * figures[row, at.YIELD, day] if solved else 0.0
            scratch[at.DURATIONS, day] = value * figures[row, at.DURATION, day] if solved else 0.0
            scratch[at.CONVEXITIES, day] = value * figures[row, at.CONVEXITY, day] if solved else 0.0
            scratch[at.COUNT, day] = left > 0
            scratch[at.PRICED, day] = left > 0 and ages[row, day] == 0
        for selection in range(faces.shape[1]):
            hundreds, currency = faces[row, selection] / 100, currencies[row]
            if hundreds > 0:
                for kind in range(at.SUMS):
                    times = hundreds if kind < at.COUNT else 1.0
                    for day in range(days):
                        sums[selection, currency, kind, day] += times * scratch[kind, day]
                if claims[row, selection]:
                    for day in range(days):
                        sums[selection, currency, at.WORTH, day] += hundreds * figures[row, at.CLAIM, day]


@kernel
def place_prices(
    codes: Integers,
    row_of_code: Integers,
    dates: Integers,
    column_of_date: Integers,
    age_of_date: Integers,
    bids: Floats,
    asks: Floats,
    all_ages: Integers,
    all_bids: Floats,
    crossed: Flags,
    first_asks: Floats,
) -> None:
    """Put each price in its bond's row and its day's column, unless a newer one is there."""
    for price in range(len(codes)):
        row, column, age = row_of_code[codes[price]], column_of_date[dates[price]], age_of_date[dates[price]]
        if row >= 0 and age <= all_ages[row, column]:
            all_ages[row, column], all_bids[row, column] = age, bids[price]
            crossed[row, column] = asks[price] < bids[price]
            if column == 0:
                first_asks[row] = asks[price]
