"""The continuous rate at which some cash flows are worth a price, for day after day.

With r the continuous rate and w the years to the next coupon, ln(price) = K(r) - w r, where K is the
logarithm of the cash flows' worth on that coupon date. K stays the same from day to day, and its derivatives
are the cumulants of the flows' times. So the flows are discounted once, and each day solves a polynomial.
"""

import math
from typing import NamedTuple

from indexfarm.bonds.flows import AMOUNT, YEARS
from indexfarm.conventions.arrays import Floats
from indexfarm.conventions.compiled import formula, inlined

_REACH = 0.05
"""How far rate x years may move from an expansion. Within it, the error is under 1e-11 of the price."""
_MAX_EXPANSIONS = 60
_MAX_EXPONENT = 500.0

Moments = tuple[float, float, float, float, float, float]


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
def first_guess(coupon: float, price: float, years: float) -> float:
    pull = math.log(100 / max(price, 0.01)) / max(years, 0.1)
    return pull + math.log1p(coupon / (0.4 * 100 + 0.6 * price))


@formula
def moments(flows: Floats, count: int, rate: float) -> Moments:
    """Of the flows' times, weighted by their worth at `rate`."""
    m0 = m1 = m2 = m3 = m4 = m5 = 0.0
    time = 0.0
    step = 0.0
    discount = 1.0
    factor = 1.0
    for flow in range(count):
        if flows[flow, YEARS] != step:
            step = flows[flow, YEARS]
            factor = math.exp(-rate * step)
        time += step
        discount *= factor
        worth = flows[flow, AMOUNT] * discount
        square = time * time
        m0 += worth
        m1 += worth * time
        m2 += worth * square
        m3 += worth * square * time
        m4 += worth * square * square
        m5 += worth * square * square * time
    return m0, m1, m2, m3, m4, m5


@inlined
def mixed(one: Moments, other: Moments, times: float) -> Moments:
    """The moments of some flows, and a multiple of others."""
    m0, m1, m2, m3, m4, m5 = one
    n0, n1, n2, n3, n4, n5 = other
    return (
        m0 + times * n0,
        m1 + times * n1,
        m2 + times * n2,
        m3 + times * n3,
        m4 + times * n4,
        m5 + times * n5,
    )


@inlined
def cumulants(rate: float, weighted: Moments) -> Expansion:
    m0, m1, m2, m3, m4, m5 = weighted
    m1 /= m0
    m2 /= m0
    m3 /= m0
    m4 /= m0
    m5 /= m0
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
    lowest = -_MAX_EXPONENT / max(span, 1e-9)
    for _ in range(_MAX_EXPANSIONS):
        rate = max(rate, lowest)
        near = cumulants(rate, moments(flows, count, rate))
        if within_reach(near, span, wait, log_price):
            break
        rate = near.rate - _newton_fall(near, wait, log_price)
    return near


@inlined
def mean_time(near: Expansion, fall: float) -> float:
    """From the next coupon date to the flows, at a rate that is `fall` below the expansion's."""
    return near.k1 + fall * (near.k2 + fall * (near.k3 / 2 + fall * (near.k4 / 6 + fall * (near.k5 / 24))))


@inlined
def exact_fall(near: Expansion, wait: float, log_price: float) -> float:
    gap = log_price - near.log_worth + wait * near.rate
    fall = _newton_fall(near, wait, log_price)
    for _ in range(2):
        tail = near.k3 / 6 + fall * (near.k4 / 24 + fall * (near.k5 / 120))
        closed = fall * (wait + near.k1 + fall * (near.k2 / 2 + fall * tail))
        fall += (gap - closed) / (wait + mean_time(near, fall))
    return fall


@formula
def solve(near: Expansion, waits: Floats, rates: Floats, means: Floats, variances: Floats) -> None:
    """Turn the log prices in `rates` into rates, and give the mean and variance of the time to the flows."""
    for day in range(len(rates)):
        fall = exact_fall(near, waits[day], rates[day])
        rates[day] = near.rate - fall
        means[day] = waits[day] + mean_time(near, fall)
        variances[day] = near.k2 + fall * (near.k3 + fall * (near.k4 / 2 + fall * (near.k5 / 6)))
