"""Yield, modified duration and convexity.

With r the continuous rate and w the years to the next coupon, ln(price) = K(r) - w r, where K is the logarithm
of the cash flows' worth on that coupon date. K stays the same from day to day, and its derivatives are the
cumulants of the flows' times. So the flows are discounted once, and each day solves a polynomial.
"""

import math
from typing import NamedTuple

from indexfarm.conventions.arrays import Floats
from indexfarm.conventions.compiled import formula
from indexfarm.conventions.daycounts import (
    ACT_ACT_ICMA,
    THIRTY_360,
    cycle_date,
    cycle_ending,
    steps_back_to,
    year_fraction,
)
from indexfarm.methods.bond.coupons import Bond, CouponPeriod, coupon_amount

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
    flows[0, 0], flows[0, 1] = 0.0, first
    start, span, years, amount = period.end, 0.0, 0.0, 0.0
    for flow in range(1, count):
        if flow <= 2 or not even:
            end = cycle_date(cycle, steps - flow)
            years = year_fraction(bond.day_count, cycle, start, end)
            amount = coupon_amount(bond, rate, regular, years)
            start, regular = end, True
        flows[flow, 0], flows[flow, 1] = years, amount
        span += years
    flows[count - 1, 1] += 100
    return span


@formula
def first_guess(coupon: float, price: float, years: float) -> float:
    pull = math.log(100 / price) / max(years, 0.1)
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
        worth, square = flows[flow, 1] * discount, time * time
        m0, m1, m2 = m0 + worth, m1 + worth * time, m2 + worth * square
        m3, m4 = m3 + worth * square * time, m4 + worth * square * square
        m5 += worth * square * square * time
    m1, m2, m3, m4, m5 = m1 / m0, m2 / m0, m3 / m0, m4 / m0, m5 / m0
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
    return abs(_newton_fall(near, wait, log_price)) * span <= _REACH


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
    return near.k1 + fall * (
        near.k2 + fall * (near.k3 / 2 + fall * (near.k4 * (1 / 6) + fall * near.k5 * (1 / 24)))
    )


@formula
def yield_figures(
    near: Expansion, wait: float, log_price: float, frequency: int
) -> tuple[float, float, float]:
    """The yield in percent, compounded at the frequency, the modified duration and the convexity."""
    gap, fall = log_price - near.log_worth + wait * near.rate, _newton_fall(near, wait, log_price)
    for _ in range(2):
        tail = near.k3 * (1 / 6) + fall * (near.k4 * (1 / 24) + fall * near.k5 * (1 / 120))
        closed = fall * (wait + near.k1 + fall * (near.k2 / 2 + fall * tail))
        fall += (gap - closed) / (wait + _mean_time(near, fall))
    duration = wait + _mean_time(near, fall)
    variance = near.k2 + fall * (near.k3 + fall * (near.k4 / 2 + fall * near.k5 * (1 / 6)))
    growth = math.exp((near.rate - fall) / frequency)
    convexity = (duration * duration + variance + duration / frequency) / (growth * growth)
    return 100 * frequency * (growth - 1), duration / growth, convexity
