"""What the index holds after a close, and what that is worth until its members next change."""

from dataclasses import dataclass

from indexfarm.conventions.arrays import Days, Floats, Integers
from indexfarm.methods.equity.market.prices import Quotes


def number_of_shares(weights: Floats, level: float, prices: Floats) -> Floats:
    """Section 4: x = weight x level / price."""
    return weights * level / prices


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


@dataclass(frozen=True, eq=False)
class Period:
    """One holding from the close at position `start`, which is the first row of each array."""

    start: int
    days: Days
    opening: Holding
    quotes: Quotes
    rates: Floats
    counts: Floats
    values: Floats
    """In the index currency."""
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
        return Holding(self.opening.shares, self.counts[row], self.values[row] / self.levels[row], False)

    def weights(self) -> Floats:
        """After each close, before the next period's changes."""
        weights = self.values / self.levels[:, None]
        weights[0] = self.opening.weights
        return weights
