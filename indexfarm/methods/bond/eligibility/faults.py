"""Terms that cannot be true, and terms that are unlikely."""

from collections.abc import Iterator

import numpy as np

from indexfarm.conventions.arrays import Flags, add_months
from indexfarm.methods.bond.columns import Finding
from indexfarm.methods.bond.eligibility.universe import Universe

_BUSINESS_DAYS_A_YEAR = 240


def impossible_lives(bonds: Universe) -> Iterator[Finding]:
    """Faults in the dates that the rules on the issue date and the life would go by."""
    issued = bonds.days("issue_date")
    final = bonds.days("maturity_date")
    yield Finding(final <= issued, "its maturity_date {} is not after its issue_date {}", final, issued)
    yield Finding(
        np.isnat(bonds.maturity) & ~bonds.has("perpetual"),
        "it has no maturity_date, next_call_date or fix_to_float_date, and is not marked perpetual",
    )


def impossible_coupons(bonds: Universe) -> Iterator[Finding]:
    paying = bonds.pays_coupons
    start = bonds.accrual_start
    end = bonds.maturity
    kind = bonds.coded("coupon_type")
    first = bonds.days("first_coupon_date")
    fixed = paying & ~kind.isin(["floating"])
    yield Finding(fixed & np.isnan(bonds.numbers("coupon")), "it is a {} bond with no coupon", kind)
    yield Finding(fixed & np.isnan(bonds.numbers("frequency")), "it is a {} bond with no frequency", kind)
    yield Finding(fixed & bonds.coded("day_count").isin([""]), "it is a {} bond with no day_count", kind)
    yield Finding(
        (start >= end) & ~(bonds.days("maturity_date") <= bonds.days("issue_date")),
        "it starts to accrue on {}, which is not before its effective maturity {}",
        *(start, end),
    )
    yield Finding(
        paying & ((first <= start) | (first > end)),
        "its first_coupon_date {} is outside its life from {} to {}",
        *(first, start, end),
    )
    days = bonds.numbers("ex_dividend_days")
    yield Finding(
        paying & (days * bonds.numbers("frequency") > _BUSINESS_DAYS_A_YEAR),
        "its {} ex_dividend_days take up a whole coupon period",
        days,
    )
    changed = bonds.first_event(["coupon_change"], without_value=True)
    yield Finding(~np.isnat(changed), "its coupon_change of {} has no value", changed)


def off_cycle(bonds: Universe) -> Flags:
    """A first coupon that is not one of the dates running back from the effective maturity."""
    first = bonds.days("first_coupon_date")
    frequency = bonds.numbers("frequency")
    found = np.asarray(bonds.pays_coupons & (first < bonds.maturity) & (frequency > 0))
    first = first[found]
    end = bonds.maturity[found]
    months = (first.astype("datetime64[M]") - end.astype("datetime64[M]")).astype(np.int64)
    month_end = (end + 1).astype("datetime64[M]") != end.astype("datetime64[M]")
    on_cycle = np.where(month_end, add_months(end + 1, months) - 1, add_months(end, months))
    found[found.copy()] = (first != on_cycle) | (months % (12 // frequency[found]) != 0)
    return found
