"""Bonds, periods, events and calls as the kernels see them.

Amounts are per 100 of face, and days are day numbers. What a bond looks up by the day lies in one flat array,
`daily`, at an offset of the bond's plus the day.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

NEVER = 1 << 30

SETTINGS = ("fixed", "advance", "compounded", "averaged", "auctioned")
FIXED, ADVANCE, COMPOUNDED, AVERAGED, AUCTIONED = range(len(SETTINGS))
"""How a period's rate is set. AUCTIONED is the US Treasury's average of weekly bill auctions."""
NOMINAL, MONTHLY_INDEX, DAILY_INDEX, LAGGED_INDEX = range(4)
"""How a period is indexed. Prices are real, but with LAGGED_INDEX, the old gilts' way, in money."""

PERIOD = np.dtype(
    [
        ("start", np.int64),
        ("end", np.int64),  # The day on which its coupon is due.
        ("cum_until", np.int64),  # The bond is ex-dividend after this day.
        ("regular", np.bool_),
        ("whole", np.bool_),  # It is discounted as 1 / frequency years, whatever its days.
        ("setting", np.int8),
        ("indexation", np.int8),
        ("years", np.float64),  # What its coupon pays for.
        ("span", np.float64),  # The years over which it is discounted.
        ("rate", np.float64),
        ("repaid", np.float64),  # The share of the face that a pool is expected to repay at its end.
    ],
    align=True,
)

_DATES = (
    *("frequency", "months", "day_count", "cycle_origin", "cycle_day", "period_days", "accrual_start"),
    "first_coupon",  # `accrual_start` where none is given.
    "last_coupon",  # The one before the end of the fixed term. NEVER where none is given.
    "switch",  # From a fixed rate to a floating one, with a cycle of its own. Else NEVER.
    *("switch_month", "switch_day", "maturity", "ex_dividend_days", "ex_dividend_calendar"),
    "business_days",  # In `daily`: how many there were before each day.
)
_RATES = ("pays_coupons", "has_steps", "setting", "lag", "shifted", "lockout", "fixings", "floating_row")
_INDEXATION = (
    *("indexation", "deflation_floor", "rounds_down"),
    "references",  # In `daily`: the price index that each day takes, or 0 where a daily one has no value.
    "published",  # In `daily`: the last day whose reference is known on each day.
)
_POOL = ("loans_start", "loans_end", "delay")
_HOLDING = (
    *("window", "dirty", "notice"),
    "held_from",  # The first day, or that of the exchange which brings the bond in.
    "horizon",  # The last day that its periods must cover.
    *("first_period", "end_of_periods", "first_event", "end_of_events", "first_call", "end_of_calls"),
)
_NUMBERS = (
    *("coupon", "redemption", "margin", "floor", "cap", "inflation_base", "gross_coupon", "psa", "cpr"),
    "average_life",  # NaN unless the yield goes by it.
)
BOND = np.dtype(
    [(name, np.float64) for name in _NUMBERS]
    + [(name, np.int64) for name in (*_DATES, *_RATES, *_INDEXATION, *_POOL, *_HOLDING)],
    align=True,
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
        ("sold", np.int64),  # Its price is a quote.
    ]
)

CALL = np.dtype([("day", np.int64), ("until", np.int64), ("price", np.float64)])
"""`until` is the first day after it on which it can no longer be exercised."""

Bond = Any
Period = Any
Event = Any
Call = Any
Records = NDArray[Any]
