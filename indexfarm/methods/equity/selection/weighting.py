"""The weights of a rebalance (1.5)."""

import math

import numpy as np

from indexfarm.conventions.arrays import Day, Floats
from indexfarm.errors import CalculationError
from indexfarm.methods.equity.definition import WeightingRules, cap_can_hold


def capped(sizes: Floats, cap: float) -> Floats:
    """1.5: weights by size. What exceeds the cap goes pro rata to the rest, until none does."""
    weights = np.full(len(sizes), cap)
    free = np.ones(len(sizes), np.bool_)
    while free.any():
        left = 1 - cap * (len(sizes) - int(free.sum()))
        weights[free] = sizes[free] / math.fsum(sizes[free].tolist()) * left
        over = weights > cap
        if not over.any():
            break
        weights[over] = cap
        free[over] = False
    return weights


def target_weights(capitalisation: Floats, rules: WeightingRules, day: Day) -> Floats:
    """For members in rank order."""
    count = len(capitalisation)
    if not cap_can_hold(count, rules.cap):
        raise CalculationError(
            f"The {count} members of {day} cannot add up to 100% under a weighting.cap of {rules.cap:g}%."
        )
    if rules.scheme == "capitalisation":
        sizes = capitalisation
    elif rules.scheme == "equal":
        sizes = np.ones(count)
    else:
        sizes = np.array(rules.rank_weights[:count] or range(count, 0, -1), dtype=np.float64)
    return capped(sizes, rules.cap / 100)
