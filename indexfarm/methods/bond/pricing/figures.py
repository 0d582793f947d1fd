"""What the kernels give: positions in their result arrays."""

FIGURES = 12
ACCRUED, FACE, CASH, CLAIM, DETACHED_UNTIL, DUE, WAIT, COUPON, LATER_COUPON = range(9)
YIELD, DURATION, CONVEXITY = range(9, FIGURES)
"""For one bond and day, per 100 of the face held on the first day.

FACE            the fraction of that face which is left
CASH            coupons and repayments since the first day, and a coupon detached since then
CLAIM           the coupon that was already detached on the first day, paid or not
DETACHED_UNTIL  the coupon date while the bond is ex-dividend, else 0
DUE, WAIT       the next coupon date, and the years until then
COUPON          the rate of this period, and LATER_COUPON that of the following ones as far as it is known
"""

SUMS = 10
WORTH, MARKET_VALUE, NOMINAL, COUPONS, SOLVED, YIELDS, DURATIONS, CONVEXITIES, COUNT, PRICED = range(SUMS)
"""For one selection, currency and day.

WORTH    the numerator of the level: bonds, cash and claims
COUPONS  coupon x NOMINAL
SOLVED   the market value of the bonds that have a yield, which weighs YIELDS, DURATIONS and CONVEXITIES
PRICED   how many bonds have a price of that day
"""
