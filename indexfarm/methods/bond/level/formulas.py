"""The level of a total return index with periodic reinvestment (section 1.2).

    level(t) = level(n) x sum(face x FX(t) x (bid(t) + accrued(t) + cash paid since n))
                        / sum(face x FX(n) x (price(n) + accrued(n)))

n is the last Rebalance Day. The numerator's terms are added up in `adding.add_up`. A price return leaves out
accrued interest and coupons.
"""

import numpy as np

from indexfarm.conventions.arrays import Flags, Floats, Integers


def entry_prices(bids: Floats, asks: Floats, bought_at_ask: Flags) -> Floats:
    """Section 1.4: the ask for a bond that is new to the index and has one, else the bid."""
    return np.where(bought_at_ask & ~np.isnan(asks), asks, bids)


def base_values(faces: Floats, prices: Floats, accrued: Floats, claims: Floats) -> Floats:
    """Section 3: each bond's part of the denominator, in its own currency, with a coupon that it is owed."""
    return faces / 100 * (prices + accrued + claims)


def in_index_currency(values: Floats, fx: Floats) -> Floats:
    """Section 5, Spot: the sum over the first axis, currency by currency. One not held adds an exact zero."""
    total = np.zeros(values.shape[1:])
    for value, rate in zip(values, fx, strict=True):
        total += value * rate
    return total


def growth_since_rebalance(worth: Floats, base: Floats, first_points: Integers) -> Floats:
    """level(t) / level(n). It is 1 at the rebalance itself: buying at the ask shows a day later.

    An empty index has no base, and holds its level.
    """
    growth = np.divide(worth, base, out=np.ones(len(worth)), where=base != 0)
    growth[first_points] = 1
    return growth


def spliced(total: Floats, price: Floats, is_price: Flags, periods: Integers) -> Floats:
    """Growth since the rebalance, where each day's return is of that day's type."""
    growth = np.where(is_price, price, total)
    for point in np.flatnonzero((is_price[1:] != is_price[:-1]) & (periods[1:] == periods[:-1])) + 1:
        own = price if is_price[point] else total
        rest = slice(point, np.searchsorted(periods, periods[point], side="right"))
        growth[rest] = own[rest] * growth[point - 1] / own[point - 1]
    return growth


def chained(growth: Floats, periods: Integers, first_points: Integers) -> Floats:
    """Section 3: each period goes on from the level at which the one before it closed. The first is 1."""
    closing_growth = growth[first_points[1:] - 1]
    at_rebalance = np.cumprod(np.append(1.0, closing_growth))
    return np.asarray(at_rebalance[periods] * growth)
