"""Section 4.1 of the guideline. Rates are units of a foreign currency per unit of the index currency."""

from indexfarm.conventions.arrays import Floats, Integers


def interpolated_forward(spot: Floats, forward: Floats, elapsed: Integers, length: Integers) -> Floats:
    """4.1: IF = S + (F - S) x (D - d) / D."""
    return spot + (forward - spot) * (length - elapsed) / length


def hedge_impact(weight: Floats, selection_spot: Floats, sold_at: Floats, interpolated: Floats) -> Floats:
    """4.1: W x S(ST) x (1 / F(RT) - 1 / IF(t)), one currency's part of HIM before the adjustment factor.

    The guideline prints F(t) for F(RT), which would hedge nothing.
    """
    return weight * selection_spot * (1 / sold_at - 1 / interpolated)


def adjustment_factor(level_before: float, rebalance_level: float) -> float:
    """4.1: AF(RT) = HI(RT - 1) / HI(RT)."""
    return level_before / rebalance_level


def hedged_level(rebalance_level: float, underlying_return: Floats, factor: float, impact: Floats) -> Floats:
    """4.1: HI(t) = HI(RT) x (1 + (UI(t) / UI(RT) - 1) + HIM(t))."""
    return rebalance_level * (1 + underlying_return + factor * impact)
