"""A bond and an event, as the kernels see them. Amounts are per 100 of face, and days are day numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

NEVER = 1 << 30

BOND = np.dtype(
    [
        ("coupon", np.float64),
        ("pays_coupons", np.int64),
        ("frequency", np.int64),
        ("day_count", np.int64),
        ("cycle_origin", np.int64),
        ("cycle_day", np.int64),
        ("period_days", np.int64),
        ("accrual_start", np.int64),
        ("first_coupon", np.int64),  # `accrual_start` where none is given.
        ("last_coupon", np.int64),  # The one before maturity. NEVER where none is given.
        ("maturity", np.int64),  # The effective one.
        ("redemption", np.float64),
        ("call", np.int64),  # NEVER unless it comes before `maturity`.
        ("call_price", np.float64),
        ("average_life", np.float64),  # NaN unless the yield goes by it.
        ("ex_dividend_days", np.int64),
        ("ex_dividend_calendar", np.int64),
        ("held_from", np.int64),  # The first day, or that of the exchange which brings the bond in.
        ("window", np.int64),
        ("first_event", np.int64),
        ("end_of_events", np.int64),
    ]
)

NEW_COUPON, REPAYMENT, FLAT, MISSED_COUPON = range(4)
FROM_ISSUE = -NEVER

EVENT = np.dtype(
    [
        ("kind", np.int64),
        ("day", np.int64),
        ("known_on", np.int64),  # Its own day, or FROM_ISSUE if it is scheduled.
        ("value", np.float64),  # The new rate, or the share of the face that is repaid.
        ("price", np.float64),
    ]
)

Bond = Any
Records = NDArray[Any]
