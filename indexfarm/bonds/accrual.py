"""Interest and time within one period. Amounts are per 100 of face, and days are day numbers."""

from indexfarm.bonds.periods import years_between
from indexfarm.bonds.records import Bond, Period
from indexfarm.conventions.arrays import Floats
from indexfarm.conventions.compiled import formula, inlined
from indexfarm.conventions.daycounts import NL_365, THIRTY_360, no_leap_years


@formula
def years_within(bond: Bond, daily: Floats, period: Period, start: int, end: int) -> float:
    """`years_between` outside the daily loop, where writing it out would only take longer to compile."""
    return years_between(bond, daily, period, start, end)


@inlined
def accrued_interest(
    bond: Bond, daily: Floats, period: Period, rate: float, day: int, elapsed: float, ex_dividend: bool
) -> float:
    """Interest for the `elapsed` years of the period. Ex-dividend, it is less the interest still to come."""
    if day < period.start:
        return 0.0
    if ex_dividend:
        return rate * -years_within(bond, daily, period, day, period.end)
    return rate * elapsed


@inlined
def years_to_coupon(bond: Bond, period: Period, day: int, elapsed: float) -> float:
    """The time over which a period's coupon is discounted to `day`, when `elapsed` years have accrued.

    A regular period counts whole, as in the ICMA and SIA formulas, so a bond at par yields its coupon.
    """
    span: float = period.span
    if not period.whole:
        return span - elapsed
    if bond.day_count >= THIRTY_360 or day < period.start:
        return max(0.0, span - elapsed)
    if bond.day_count == NL_365:
        return span * (1 - elapsed / no_leap_years(period.start, period.end))
    return float(span * (period.end - day) / (period.end - period.start))
