"""Kernels that weigh each bond's figures, for the sums of an index. Arrays are `[row, day]`."""

import math

from indexfarm.conventions.arrays import Floats
from indexfarm.conventions.compiled import kernel


@kernel
def write_values(
    prices: Floats,
    accrued: Floats,
    factors: Floats,
    paid: Floats,
    repaid: Floats,
    nominal: Floats,
    with_cash: Floats,
    clean_with_cash: Floats,
    market_value: Floats,
    cash: Floats,
    principal: Floats,
) -> None:
    for row in range(len(prices)):
        for day in range(prices.shape[1]):
            price, factor = prices[row, day], factors[row, day]
            nominal[row, day] = 100 * factor
            cash[row, day], principal[row, day] = paid[row, day], repaid[row, day]
            market_value[row, day] = (price + accrued[row, day]) * factor
            with_cash[row, day] = market_value[row, day] + paid[row, day]
            clean_with_cash[row, day] = price * factor + repaid[row, day]


@kernel
def write_weights(weights: Floats, figures: Floats, out: Floats) -> None:
    """A bond that lacks the figure has none."""
    for row in range(len(out)):
        for day in range(out.shape[1]):
            out[row, day] = weights[row, day] if math.isfinite(figures[row, day]) else 0.0


@kernel
def write_weighted(weights: Floats, figures: Floats, low: float, high: float, out: Floats) -> bool:
    """Returns whether any figure was cut to the limits."""
    is_cut = False
    for row in range(len(out)):
        for day in range(out.shape[1]):
            figure, weight = figures[row, day], weights[row, day]
            counted = low if figure < low else high if figure > high else figure
            is_cut |= (figure < low) | (figure > high)
            out[row, day] = weight * counted if weight else 0.0
    return is_cut
