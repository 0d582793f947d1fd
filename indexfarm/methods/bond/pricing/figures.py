"""What the kernels give: positions in their result arrays."""

FIGURES = 16
ACCRUED, FACE, CASH, CLAIM, PRINCIPAL, DETACHED_UNTIL, DUE, WAIT, COUPON, KNOWN_ON = range(10)
YIELD, DURATION, CONVEXITY, WORST_YIELD, WORST_DURATION, WORST_CONVEXITY = range(10, FIGURES)
"""For one bond and day, per 100 of the face first held.

FACE            the fraction of that face which is left
CASH            coupons and repayments since the first day, and a coupon detached since then
CLAIM           the coupon that was already detached on the first day, paid or not
PRINCIPAL       the part of CASH that is repaid face, without its interest
DETACHED_UNTIL  the coupon date while the bond is ex-dividend, else 0
DUE, WAIT       the next coupon date, and the years over which that coupon is discounted
COUPON          the rate of this period
KNOWN_ON        the first day on which the same events were known
YIELD           to the effective maturity, with its modified DURATION and CONVEXITY
WORST_YIELD     the lower of that and the yield to the next call, with its own two
"""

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
