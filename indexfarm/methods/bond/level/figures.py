"""A valuation's figures, and their sums, as positions in an array."""

from typing import TYPE_CHECKING

import numpy as np

from indexfarm.conventions.arrays import Floats

if TYPE_CHECKING:
    from indexfarm.bonds.valuation import Valuation

_ACCRUALS = ("accrued", "factor", "cash", "coupon_receivable", "principal", "coupon")
_YIELDS = ("yield", "modified_duration", "convexity", "yield_to_worst", "duration_to_worst")
FIGURES = 11
ACCRUED, FACE, CASH, CLAIM, PRINCIPAL, COUPON = range(6)
YIELD, DURATION, CONVEXITY, WORST_YIELD, WORST_DURATION = range(6, FIGURES)

SUMS = 14
WORTH, CLEAN_WORTH, MARKET_VALUE, NOMINAL, COUPONS, SOLVED = range(6)
YIELDS, DURATIONS, CONVEXITIES, WORST_YIELDS, WORST_DURATIONS = range(6, 11)
COUNT, PRICED, UNCHANGED = range(11, SUMS)
"""For one selection, currency and day.

WORTH        the numerator of the level: bonds, cash and claims
CLEAN_WORTH  that of a price return index: bonds at their bids, and repaid face
COUPONS      coupon x NOMINAL
SOLVED       the market value of the bonds that have a yield, which weighs YIELDS to WORST_DURATIONS
PRICED       how many bonds have a price of that day, and UNCHANGED how many of those equal the day before's
"""


def stacked(valuation: "Valuation", bids: Floats | None = None) -> Floats:
    """`[bond, figure, day]`. The yields are solved only if `bids[bond, day]` is given."""
    accruals = [valuation.accruals[name] for name in _ACCRUALS]
    solved = dict.fromkeys(_YIELDS, np.zeros_like(accruals[0])) if bids is None else valuation.yields(bids)
    return np.stack([*accruals, *(solved[name] for name in _YIELDS)], axis=1)


def on(valuation: "Valuation", column: int, bids: Floats | None = None) -> Floats:
    """`[figure, bond]` on one of the days."""
    return stacked(valuation, bids)[:, :, column].T
