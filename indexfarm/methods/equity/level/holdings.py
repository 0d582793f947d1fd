"""What the index holds after a close, and what that is worth until its members next change."""

from dataclasses import dataclass

import numpy as np

from indexfarm.conventions.arrays import Days, Floats, Integers
from indexfarm.methods.equity.market.prices import Quotes


def number_of_shares(weights: Floats, market_value: float, prices: Floats) -> Floats:
    """Section 4: x = weight x level / price. With a divisor, the market value stands for the level."""
    return weights * market_value / prices


def index_levels(values: Floats) -> Floats:
    """3.1: each row's sum of x x p. It is added up in the order of the shares, whatever the array's shape."""
    return values.cumsum(axis=1)[:, -1]


@dataclass(frozen=True, eq=False)
class Holding:
    """By share."""

    shares: Integers
    counts: Floats
    weights: Floats
    is_new: bool
    """Whether that close changed the list of members, by a rebalance, a decision or a rename."""
    divisor: float = 1
    """The level is the sum of x x p x FX over this."""


@dataclass(frozen=True, eq=False)
class Period:
    """One holding from the close at position `start`, which is the first row of each array."""

    start: int
    days: Days
    opening: Holding
    quotes: Quotes
    rates: Floats
    counts: Floats
    divisors: Floats
    values: Floats
    """In index points."""
    paid: Floats
    """The dividends that each member paid across the index on each day, in index points."""
    levels: Floats
    actions: Integers
    """Those that were applied. `factors` has what each multiplied its holding by."""
    factors: Floats

    @property
    def stop(self) -> int:
        """The position of its last close, at which the next period starts."""
        return self.start + len(self.days) - 1

    def holding(self, position: int) -> Holding:
        row = position - self.start
        if row == 0:
            return self.opening
        weights = self.values[row] / self.levels[row]
        return Holding(self.opening.shares, self.counts[row], weights, False, self.divisors.item(row))

    def reinvested(self, first: int, last: int) -> Floats:
        """The points that dividends across the index moved into each member, between two rows.

        They add up to nothing: a member that pays gives more than it gets.
        """
        rows = slice(first + 1, last + 1)
        growth = self.divisors[first:last] / self.divisors[rows] - 1
        return np.asarray((self.values[first:last] * growth[:, None] - self.paid[rows]).sum(axis=0))

    def weights(self) -> Floats:
        """After each close, before the next period's changes."""
        weights = self.values / self.levels[:, None]
        weights[0] = self.opening.weights
        return weights
