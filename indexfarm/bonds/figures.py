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
