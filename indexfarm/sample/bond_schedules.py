"""The dates of a sample's bonds: coupons, maturities and calls."""

import numpy as np

from indexfarm.conventions.arrays import NO_DAY, Days, Integers, add_months
from indexfarm.conventions.spans import DAY, MONTH
from indexfarm.sample.folder import Columns

CALL_PRICE = 101.0
_STYLES = {
    "long_first": 0.15,
    "short_first": 0.15,
    "month_ends": 0.08,
    "not_month_ends": 0.02,
    "short_last": 0.03,
    "long_last": 0.02,
    "regular": 0.55,
}
"""With the share of bonds that have each."""
_ODD_LAST_DAYS = 45


def schedules(random: np.random.Generator, bonds: Columns, tenors: Integers) -> Columns:
    """`ends` is the effective maturity."""
    issued = bonds["issue_date"]
    styles = random.choice(list(_STYLES), len(issued), p=list(_STYLES.values()))
    styles[bonds["security_type"] != "bond"] = "short_first"
    by_days = ~np.isnan(bonds["coupon_period_days"])
    styles[by_days | (bonds["coupon_type"] != "fixed")] = "regular"
    period = 12 // np.nan_to_num(bonds["frequency"], nan=1).astype(np.int64)
    period_days = np.nan_to_num(bonds["coupon_period_days"]).astype(np.int64)

    regular = add_months(issued, tenors)
    next_month = (regular.astype("datetime64[M]") + MONTH).astype("datetime64[D]")
    odd_first = np.isin(styles, ["long_first", "short_first"])
    odd_last = np.isin(styles, ["long_last", "short_last"])
    at_month_end = np.isin(styles, ["month_ends", "not_month_ends"])
    ends = np.select(
        [odd_first, odd_last, at_month_end, by_days],
        [
            next_month + 14 * DAY,
            regular + _ODD_LAST_DAYS * DAY,
            next_month - DAY,
            issued + tenors // period * period_days * DAY,
        ],
        regular,
    )
    first_coupon = np.select(
        [styles == "long_first", odd_last],
        [add_months(ends, period - tenors), add_months(issued, period)],
        NO_DAY,
    )
    return _calls(bonds, ends) | {
        "ends": ends,
        "first_coupon_date": first_coupon,
        "last_coupon_date": np.where(styles == "long_last", add_months(issued, tenors - period), NO_DAY),
        "end_of_month": np.where(styles == "not_month_ends", False, np.array(None)),
        "program_years": np.where(bonds["security_type"] == "mbs", tenors / 12, np.nan),
    }


def _calls(bonds: Columns, ends: Days) -> Columns:
    """A perpetual can be called three months before its coupon is reset."""
    perpetual = bonds["features"] == "perpetual"
    callable = bonds["features"] == "callable"
    floats = bonds["coupon_type"] == "fix_to_float"
    return {
        "maturity_date": np.select([perpetual, floats], [NO_DAY, add_months(ends, 12)], ends),
        "fix_to_float_date": np.select([perpetual, floats], [add_months(ends, 3), ends], NO_DAY),
        "next_call_date": np.select([perpetual, callable], [ends, add_months(ends, -12)], NO_DAY),
        "call_price": np.where(callable, CALL_PRICE, np.nan),
    }
