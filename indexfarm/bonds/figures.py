"""Where the kernels put each figure of one bond, in `[figure, day]`. Callers have them by name."""

ACCRUALS = 11
ACCRUED, FACTOR, CASH, RECEIVABLE, PRINCIPAL, EX_DIVIDEND_UNTIL, COUPON, INDEX_RATIO = range(8)
DUE, TO_COUPON, KNOWN_ON = range(8, ACCRUALS)
"""ACCRUED is in the terms of the price, and so real for most linkers.

DUE, TO_COUPON  the next coupon date, and the years over which that coupon is discounted
KNOWN_ON        the first day on which the same events were known
"""

RATES = 6
SO_FAR, EXPECTED, PROJECTED, REFERENCE, MISSING, CARRIED = range(RATES)
"""Of a floater, as known on the day.

SO_FAR, EXPECTED   the coupon rate of the days accrued, and of the whole period
PROJECTED          that of later periods, from the last known REFERENCE rate
MISSING, CARRIED   the day of a fixing that is needed and lacking, or of an old one that stands in. Else 0
"""

YIELDS = 11
YIELD, DURATION, END, END_PRICE, CONVEXITY, LIFE, MARGIN = range(7)
WORST_YIELD, WORST_DURATION, WORST_END, WORST_END_PRICE = range(7, YIELDS)
"""END is the day of the last repayment. The figures to worst are in the order of the first four."""

SPREADS = 4
Z_SPREAD, WORST_SPREAD, SPREAD_DURATION, CURVE_LIFE = range(SPREADS)
"""The key rate durations follow. CURVE_LIFE is the average life on the curve's day count."""
