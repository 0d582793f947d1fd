"""The index ratio of a day, from the references that `inflation` lays out."""

import math

from indexfarm.bonds.records import DAILY_INDEX, LAGGED_INDEX, MONTHLY_INDEX, NOMINAL, Bond, Period
from indexfarm.conventions.arrays import Floats
from indexfarm.conventions.compiled import formula, inlined
from indexfarm.conventions.daycounts import split

ASSUMED_INFLATION = 0.03
"""For the yield of a linker that is quoted in money, as the Debt Management Office assumes."""
_NUDGE = 1e-6
"""Of the last digit. It keeps a figure that is exact in decimals from being rounded down in binary."""


@inlined
def index_ratio(bond: Bond, daily: Floats, period: Period, due: int, settlement: int) -> float:
    """That of the day `due`, as it stands on `settlement`."""
    if period.indexation == NOMINAL:
        return 1.0
    return _ratio(bond, daily, period, due, settlement)


@formula
def _ratio(bond: Bond, daily: Floats, period: Period, due: int, settlement: int) -> float:
    """A day on which a daily index has no value takes the next, and until that comes the last."""
    day = min(due, settlement) if period.indexation == DAILY_INDEX else due
    while daily[bond.references + day] == 0 and day < settlement:
        day += 1
    while daily[bond.references + day] == 0:
        day -= 1
    ratio: float = daily[bond.references + day] / bond.inflation_base
    if period.indexation == MONTHLY_INDEX:
        return math.floor(ratio * 1e5 + 0.5 + _NUDGE) / 1e5
    return ratio


@inlined
def in_money(bond: Bond, daily: Floats, period: Period, due: int, settlement: int) -> float:
    """What an amount in the terms of the price is multiplied by."""
    return 1.0 if period.indexation == LAGGED_INDEX else index_ratio(bond, daily, period, due, settlement)


@formula
def projected_ratio(bond: Bond, daily: Floats, due: int, today: int) -> float:
    """Under LAGGED_INDEX. Months that are not yet published grow from the last that is."""
    published = min(due, int(daily[bond.published + today]))
    months = split(due)[0] - split(published)[0]
    ratio: float = daily[bond.references + published] / bond.inflation_base
    return ratio * math.pow(1 + ASSUMED_INFLATION, months / 12)


@formula
def uplifted_rate(bond: Bond, daily: Floats, period: Period, rate: float, today: int) -> float:
    """Under LAGGED_INDEX. A known coupon is cut at 4 decimals on older gilts, and else rounded to 6."""
    coupon: float = rate / bond.frequency * projected_ratio(bond, daily, period.end, today)
    if period.end <= daily[bond.published + today]:
        scale = 1e4 if bond.rounds_down else 1e6
        coupon = math.floor(coupon * scale + (_NUDGE if bond.rounds_down else 0.5)) / scale
    return float(coupon * bond.frequency)


@inlined
def index_moves_on(bond: Bond, daily: Floats, before: int, settled_before: int, today: int) -> bool:
    """Whether more is known of payments than on the day `before`: a new month, or an awaited value."""
    if bond.indexation == LAGGED_INDEX:
        return bool(daily[bond.published + today] != daily[bond.published + before])
    return bool(bond.indexation == DAILY_INDEX and daily[bond.references + settled_before] == 0)
