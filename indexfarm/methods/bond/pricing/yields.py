"""Yield, modified duration and convexity.

With r the continuous rate and w the years to the next coupon, ln(price) = K(r) - w r, where K is the
logarithm of the cash flows' worth on that coupon date. K stays the same from day to day, and its derivatives
are the cumulants of the flows' times. So the flows are discounted once, and each day solves a polynomial.
"""

import math
from typing import NamedTuple

from indexfarm.conventions.arrays import Floats, Integers
from indexfarm.conventions.compiled import formula
from indexfarm.conventions.daycounts import (
    ACT_ACT_ICMA,
    THIRTY_360,
    cycle_date,
    cycle_ending,
    steps_back_to,
    year_fraction,
)
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.coupons import NEVER, Bond, CouponPeriod, coupon_amount, period_around

_REACH = 0.05
"""How far rate x years may move from an expansion. Within it, the error is under 1e-11 of the price."""
_MAX_EXPANSIONS = 60
_MAX_EXPONENT = 500.0


class Expansion(NamedTuple):
    """K and the first five cumulants, at one rate."""

    rate: float
    log_worth: float
    k1: float
    k2: float
    k3: float
    k4: float
    k5: float


@formula
def flows_to_come(bond: Bond, period: CouponPeriod) -> int:
    return 1 + steps_back_to(cycle_ending(bond.maturity, bond.frequency), period.end)


@formula
def flows_counted(bond: Bond, to_come: int, wait: float) -> int:
    """A securitised bond counts as repaid whole on the coupon date nearest to its average life."""
    if math.isnan(bond.average_life):
        return to_come
    return min(to_come, 1 + int(max(0.0, (bond.average_life - wait) * bond.frequency + 0.5)))


@formula
def list_flows(
    bond: Bond, period: CouponPeriod, first: float, rate: float, count: int, flows: Floats
) -> float:
    """Fill `flows` with the years since the flow before and the amount. Returns the years to the last."""
    cycle = cycle_ending(bond.maturity, bond.frequency)
    steps = steps_back_to(cycle, period.end)
    regular = cycle_date(cycle, steps) == period.end
    even = bond.day_count == ACT_ACT_ICMA or (bond.day_count >= THIRTY_360 and cycle.day_of_month < 28)
    flows[0, 0] = 0.0
    flows[0, 1] = first
    start = period.end
    span = 0.0
    years = 0.0
    amount = 0.0
    for flow in range(1, count):
        if flow <= 2 or not even:
            end = cycle_date(cycle, steps - flow)
            years = year_fraction(bond.day_count, cycle, start, end)
            amount = coupon_amount(bond, rate, regular, years)
            start = end
            regular = True
        flows[flow, 0] = years
        flows[flow, 1] = amount
        span += years
    flows[count - 1, 1] += 100
    return span


@formula
def first_guess(coupon: float, price: float, years: float) -> float:
    pull = math.log(100 / max(price, 0.01)) / max(years, 0.1)
    return pull + math.log1p(coupon / (0.4 * 100 + 0.6 * price))


@formula
def expand(flows: Floats, count: int, rate: float) -> Expansion:
    m0 = m1 = m2 = m3 = m4 = m5 = time = step = 0.0
    discount = factor = 1.0
    for flow in range(count):
        if flows[flow, 0] != step:
            step = flows[flow, 0]
            factor = math.exp(-rate * step)
        time += step
        discount *= factor
        worth = flows[flow, 1] * discount
        square = time * time
        m0 = m0 + worth
        m1 = m1 + worth * time
        m2 = m2 + worth * square
        m3 = m3 + worth * square * time
        m4 = m4 + worth * square * square
        m5 += worth * square * square * time
    m1 = m1 / m0
    m2 = m2 / m0
    m3 = m3 / m0
    m4 = m4 / m0
    m5 = m5 / m0
    k2 = m2 - m1 * m1
    k3 = m3 - m1 * m2 - 2 * k2 * m1
    k4 = m4 - m1 * m3 - 3 * k2 * m2 - 3 * k3 * m1
    k5 = m5 - m1 * m4 - 4 * k2 * m3 - 6 * k3 * m2 - 4 * k4 * m1
    return Expansion(rate, math.log(m0), m1, k2, k3, k4, k5)


@formula
def _newton_fall(near: Expansion, wait: float, log_price: float) -> float:
    """By how much the rate must fall, to first order, for the flows to be worth the price."""
    return (log_price - near.log_worth + wait * near.rate) / (wait + near.k1)


@formula
def within_reach(near: Expansion, span: float, wait: float, log_price: float) -> bool:
    gap = abs(log_price - near.log_worth + wait * near.rate)
    return gap * span < _REACH * (wait + near.k1)


@formula
def approach(flows: Floats, count: int, span: float, rate: float, wait: float, log_price: float) -> Expansion:
    """Newton's method from `rate`. ln(price) is convex in the rate, so it converges from anywhere."""
    for _ in range(_MAX_EXPANSIONS):
        near = expand(flows, count, max(rate, -_MAX_EXPONENT / span))
        if within_reach(near, span, wait, log_price):
            break
        rate = near.rate - _newton_fall(near, wait, log_price)
    return near


@formula
def _mean_time(near: Expansion, fall: float) -> float:
    return near.k1 + fall * (near.k2 + fall * (near.k3 / 2 + fall * (near.k4 / 6 + fall * (near.k5 / 24))))


@formula
def _solve(near: Expansion, waits: Floats, rates: Floats, means: Floats, variances: Floats) -> None:
    """Turn the log prices in `rates` into rates, and give the mean and variance of the time to the flows."""
    for day in range(len(rates)):
        wait = waits[day]
        gap = rates[day] - near.log_worth + waits[day] * near.rate
        fall = _newton_fall(near, wait, rates[day])
        for _ in range(2):
            tail = near.k3 / 6 + fall * (near.k4 / 24 + fall * (near.k5 / 120))
            closed = fall * (wait + near.k1 + fall * (near.k2 / 2 + fall * tail))
            fall += (gap - closed) / (wait + _mean_time(near, fall))
        rates[day] = near.rate - fall
        means[day] = wait + _mean_time(near, fall)
        variances[day] = near.k2 + fall * (near.k3 + fall * (near.k4 / 2 + fall * (near.k5 / 6)))


@formula
def _compound(frequency: int, rates: Floats, means: Floats, variances: Floats) -> None:
    """Turn those into the yield in percent at the coupon frequency, modified duration and convexity."""
    years = 1 / frequency
    for day in range(len(rates)):
        rates[day] = math.exp(rates[day] * years)
    for day in range(len(rates)):
        mean = means[day]
        discount = 1 / rates[day]
        variances[day] = (mean * mean + variances[day] + mean * years) * discount * discount
        rates[day] = 100 * frequency * (rates[day] - 1)
        means[day] = mean * discount


@formula
def _same_flows(out: Floats, one: int, other: int) -> bool:
    return bool(
        out[at.DUE, one] == out[at.DUE, other]
        and out[at.DETACHED_UNTIL, one] == out[at.DETACHED_UNTIL, other]
        and out[at.LATER_COUPON, one] == out[at.LATER_COUPON, other]
    )


@formula
def follow_yields(bond: Bond, days: Integers, bids: Floats, flows: Floats, out: Floats) -> None:
    """Fill in the yield, duration and convexity of `out[figure, day]`. NaN where no yield gives the price."""
    waits = out[at.WAIT]
    logs = out[at.YIELD]
    means = out[at.DURATION]
    variances = out[at.CONVEXITY]
    for day in range(len(days)):
        dirty = bids[day] + out[at.ACCRUED, day]
        logs[day] = (
            math.log(dirty) if dirty > 0 and out[at.FACE, day] > 0 and out[at.DUE, day] != NEVER else math.nan
        )
    start = 0
    while start < len(days):
        stop = start
        if not math.isnan(logs[start]):
            period = period_around(bond, days[start])
            rate = out[at.COUPON, start]
            to_come = flows_to_come(bond, period)
            count = flows_counted(bond, to_come, waits[start])
            first = (
                0.0
                if out[at.DETACHED_UNTIL, start]
                else coupon_amount(bond, rate, period.regular, period.years)
            )
            span = list_flows(bond, period, first, out[at.LATER_COUPON, start], count, flows)
            guess = first_guess(rate, bids[start], waits[start] + span)
            near = approach(flows, count, span, guess, waits[start], logs[start])
            while (
                stop < len(days)
                and within_reach(near, span, waits[stop], logs[stop])
                and _same_flows(out, start, stop)
                and flows_counted(bond, to_come, waits[stop]) == count
            ):
                stop += 1
            _solve(near, waits[start:stop], logs[start:stop], means[start:stop], variances[start:stop])
        if stop == start:
            logs[start] = math.nan
        start = max(stop, start + 1)
    _compound(bond.frequency, logs, means, variances)
