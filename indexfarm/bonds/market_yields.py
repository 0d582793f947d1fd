"""A yield as the bond's own market quotes it. All are in percent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from indexfarm.conventions.arrays import Days, Floats, add_months
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.daycounts import no_leap_years

_DAY = np.timedelta64(1, "D")
_MOST_STEPS = 50


@dataclass(frozen=True)
class Quote:
    """One bond on its settlement day, with all that it is to pay. Amounts are in the terms of its price."""

    settlement: np.datetime64
    clean: float
    dirty: float
    compounded: float
    """The yield that compounds once a `period`, which is in years."""
    period: float
    coupon: float
    day_count: str
    days: Days
    years: Floats
    amounts: Floats
    calendar: Callable[[Sequence[str]], Calendar]

    @property
    def days_left(self) -> float:
        return float((self.days[-1] - self.settlement) / _DAY)

    @property
    def has_one_payment(self) -> bool:
        return len(self.days) == 1 or not (self.coupon or self.amounts[:-1].any())

    def simple(self, years: float) -> float:
        """The rate that, with no compounding, grows the price into the last payment."""
        return float(100 * (self.amounts[-1] / self.dirty - 1) / years)

    def paid_in(self, calendar: str) -> Days:
        """Each payment on the next business day. Beyond the known holidays, only weekends move one."""
        return np.asarray(
            np.busday_offset(self.days, 0, "forward", holidays=self.calendar([calendar]).closed)
        )


def annual(compounded: Floats, period: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(100 * (np.power(1 + compounded / 100 * period, 1 / period) - 1))


def japanese_simple(coupon: float, clean: float, redemption: float, settlement: int, maturity: int) -> float:
    """The coupon and an even part of the gain to redemption, over the clean price."""
    years = no_leap_years(settlement, maturity)
    return 100 * (coupon + (redemption - clean) / years) / clean if years > 0 else np.nan


def _street(quote: Quote) -> float:
    """Simple in the last period."""
    return quote.simple(quote.years[0]) if len(quote.days) == 1 and quote.years[0] > 0 else quote.compounded


def _money_market(quote: Quote) -> float:
    """With one payment left, simple on the actual days."""
    year = 360 if quote.day_count == "ACT/360" else 365
    return quote.simple(quote.days_left / year) if quote.has_one_payment else quote.compounded


def _chinese(quote: Quote) -> float:
    """With one payment left, simple on the days of the bond's last year."""
    year = float((quote.days[-1] - add_months(quote.days[-1:], -12)[0]) / _DAY)
    return quote.simple(quote.days_left / year) if quote.has_one_payment else quote.compounded


def _us_bill(quote: Quote) -> float:
    """The investment rate of 31 CFR 356, appendix B: simple for half a year, and compounded once beyond."""
    half_way, a_year_on = add_months(np.repeat(quote.settlement, 2), np.array([6, 12]))
    if not quote.has_one_payment or quote.days[-1] > a_year_on + 7 * _DAY:
        return quote.compounded
    years = quote.days_left / float((a_year_on - quote.settlement) / _DAY)
    if quote.days[-1] <= half_way:
        return quote.simple(years)
    gain = quote.amounts[-1] / quote.dirty - 1
    return float(200 * gain / (years + np.sqrt(years * years + (2 * years - 1) * gain)))


def _gilt(quote: Quote) -> float:
    """In the last year, the simple rate on ACT/365 at which the price grows to the reinvested payments."""
    if quote.days[-1] > add_months(np.array([quote.settlement]), 12)[0]:
        return quote.compounded
    years = (quote.paid_in("LONDON") - quote.settlement) / _DAY / 365
    gain = quote.amounts.sum() - quote.dirty
    return float(100 * gain / (quote.dirty * years[-1] - quote.amounts @ (years[-1] - years)))


def _canadian(quote: Quote) -> float:
    """Its accrued interest is on ACT/ACT, unlike what is paid. The last period is on the money market's."""
    regular = quote.coupon * quote.period
    if quote.has_one_payment or abs(quote.amounts[0] - regular) > 1e-9:
        return _money_market(quote)
    dirty = quote.clean + regular - quote.coupon * quote.years[0]
    return _solved(quote.years, quote.amounts, dirty, quote.period, quote.compounded)


def _italian(quote: Quote) -> float:
    """Compounded yearly, to the TARGET days on which it pays. In the last period it is simple."""
    lengths = add_months(quote.days, round(12 * quote.period)) - quote.days
    years = quote.years + (quote.paid_in("TARGET") - quote.days) / lengths * quote.period
    if len(years) == 1:
        return quote.simple(years[0])
    return _solved(years, quote.amounts, quote.dirty, 1, quote.compounded)


def _solved(years: Floats, amounts: Floats, dirty: float, period: float, guess: float) -> float:
    """Newton's method, on the continuous rate."""
    with np.errstate(all="ignore"):
        rate = np.log1p(max(guess / 100 * period, -0.9)) / period
        for _ in range(_MOST_STEPS):
            worths = amounts * np.exp(-rate * years)
            step = np.log(worths.sum() / dirty) * worths.sum() / (worths @ years)
            rate += step
            if abs(step) < 1e-12:
                return float(100 * np.expm1(rate * period) / period)
    return np.nan


NEAR_MATURITY = {
    "street": _street,
    "money_market": _money_market,
    "chinese": _chinese,
    "us_bill": _us_bill,
    "gilt": _gilt,
}
"""These are the compounded yield until a bond's last two years."""
THROUGHOUT = {"canadian": _canadian, "italian": _italian}
