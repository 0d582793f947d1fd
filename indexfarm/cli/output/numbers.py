"""How a table writes numbers for a reader. CSV and JSON keep every digit."""

from collections.abc import Callable, Sequence

Style = Callable[[float], str]

_READABLE_DIGITS = 10
_WHOLE_FROM = 1e7
_GROUPED_FROM = 1e5
"""Smaller numbers read well without commas, and can then be searched for as they are."""


def fixed(decimals: int) -> Style:
    return f"{{:z.{decimals}f}}".format


def signed(decimals: int) -> Style:
    return f"{{:+z.{decimals}f}}".format


def percent(decimals: int) -> Style:
    """Of a fraction."""
    return f"{{:z.{decimals}%}}".format


def amount(value: float) -> str:
    return f"{value:z,.0f}"


def in_full(values: Sequence[float]) -> Style:
    """The fewest decimals that show all the values, up to about ten digits. Never an exponent."""
    import numpy as np  # Not at the top, where --help would wait for it.

    numbers = np.array(values, float)
    finite = numbers[np.isfinite(numbers)]
    largest = np.abs(finite).max(initial=1)
    whole_digits = int(np.log10(largest)) + 1
    most = max(0, _READABLE_DIGITS - whole_digits)
    enough = (decimals for decimals in range(most) if (np.round(finite, decimals) == finite).all())
    grouping = "," if largest >= _GROUPED_FROM else ""
    return f"{{:z{grouping}.{next(enough, most)}f}}".format


def plain(value: object) -> str:
    """One value of any kind, by itself."""
    if not isinstance(value, float):
        return str(value)
    return amount(value) if abs(value) >= _WHOLE_FROM else in_full([value])(value)


BY_COLUMN: dict[str, Style] = {
    **dict.fromkeys(("weight", "previous_weight", "base_weight"), percent(3)),
    **dict.fromkeys(("exposure", "volatility", "target_volatility"), percent(2)),
    **dict.fromkeys(("market_value", "base_value", "face", "capitalisation"), amount),
    **dict.fromkeys(("clean", "accrued", "dirty"), fixed(4)),
    **dict.fromkeys(("coupon", "yield", "yield_to_worst", "market_yield"), fixed(3)),
    **dict.fromkeys(("modified_duration", "duration_to_worst", "convexity"), fixed(2)),
    **dict.fromkeys(("average_life", "spread_duration"), fixed(2)),
    **dict.fromkeys(
        (f"krd_{key}" for key in ("6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y", "30y")), fixed(2)
    ),
    **dict.fromkeys(("z_spread", "g_spread", "spread_to_worst", "discount_margin"), fixed(1)),
    **dict.fromkeys(("bp", "change_bp", "gap_bp", "drift_bp"), signed(2)),
    **dict.fromkeys(("effect_bp", "move_bp"), signed(1)),
}
"""These names mean the same in every result."""
