"""Random bonds, and what QuantLib says of them."""

from bisect import bisect_right
from datetime import date, timedelta
from functools import cache

import QuantLib as ql

from indexfarm.marketdata.tables import DAY_COUNTS
from tests.methods.bond.market import bond

_COUNTERS = {
    "ACT/ACT-ICMA": ql.ActualActual(ql.ActualActual.ISMA),
    "ACT/ACT-ISDA": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30/360-US": ql.Thirty360(ql.Thirty360.USA),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/360": ql.Actual360(),
}
_LONDON = ql.UnitedKingdom(ql.UnitedKingdom.Exchange)


def to_ql(day):
    return ql.DateParser.parseISO(str(day))


def to_date(day):
    return date.fromisoformat(day.ISO())


def random_bond(random, id, day, years=(0.2, 32)):
    """Half mature near a month's end, and half are still in an odd first period on `day`."""
    frequency, day_count = random.choice([1, 2, 2, 3, 4, 6, 12]), random.choice(DAY_COUNTS)
    maturity = to_ql(day + timedelta(days=round(365 * random.uniform(*years))))
    if random.random() < 0.5:
        maturity = ql.Date.endOfMonth(maturity) - random.choice([0, 0, 1, 2])
    issue = day - timedelta(days=random.randint(1, random.choice([300 // frequency, 3000])))
    terms = bond(
        id, date="2000-01-03", frequency=frequency, day_count=day_count, coupon=random.randint(1, 96) / 8
    )
    terms |= {
        "issue_date": str(issue),
        "maturity_date": maturity.ISO(),
        "currency": random.choice(["USD", "GBP"]),
    }
    dates = list(_schedule(terms))
    if len(dates) > 3 and random.random() < 0.4:
        terms["first_coupon_date"] = dates[2].ISO()
    if (
        day_count == "ACT/ACT-ICMA"
        and 28 <= maturity.dayOfMonth() < ql.Date.endOfMonth(maturity).dayOfMonth()
    ):
        # QuantLib counts a notional period back from the first coupon, which drifts after a short month.
        terms |= {"issue_date": "2001-01-10", "first_coupon_date": None}
    return terms | {"ex_dividend_days": random.choice([0, 7, 15])}


def _schedule(terms):
    maturity, first = to_ql(terms["maturity_date"]), terms.get("first_coupon_date")
    return ql.Schedule(
        *(
            to_ql(terms["issue_date"]),
            maturity,
            ql.Period(12 // terms["frequency"], ql.Months),
            ql.NullCalendar(),
        ),
        *(ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, ql.Date.isEndOfMonth(maturity)),
        to_ql(first) if first else ql.Date(),
    )


class Peer:
    def __init__(self, terms):
        self.terms, self.counter, schedule = terms, _COUNTERS[terms["day_count"]], _schedule(terms)
        if terms["day_count"] == "ACT/ACT-ICMA" and terms.get("first_coupon_date"):
            # Only with the schedule does QuantLib keep a long first period's notional dates on month ends.
            self.counter = ql.ActualActual(ql.ActualActual.ISMA, schedule)
        leg = ql.FixedRateLeg(schedule, self.counter, [100.0], [terms["coupon"] / 100])
        self.coupons = [ql.as_coupon(flow) for flow in leg]
        by_days = terms["day_count"] == "ACT/360"
        self.regular = [schedule.isRegular(n + 1) and not by_days for n in range(len(leg))]
        self.dates = [to_date(coupon.date()) for coupon in self.coupons]
        self.last_cum_day, self._leg = cache(self._last_cum_day), cache(self._flows)

    def amount(self, number):
        regular = self.terms["coupon"] / self.terms["frequency"]
        return regular if self.regular[number] else self.coupons[number].amount()

    def _last_cum_day(self, number):
        calendar = _LONDON if self.terms["currency"] == "GBP" else ql.WeekendsOnly()
        days, paid = self.terms["ex_dividend_days"], self.coupons[number].date()
        return to_date(calendar.advance(paid, -days, ql.Days) if days else paid)

    def next_coupon(self, day):
        return bisect_right(self.dates, day)

    def accrued(self, day):
        number = self.next_coupon(day)
        coupon = self.coupons[number]
        if day <= self.last_cum_day(number):
            return coupon.accruedAmount(to_ql(day))
        reference = coupon.referencePeriodStart(), coupon.referencePeriodEnd()
        return -self.terms["coupon"] * self.counter.yearFraction(to_ql(day), coupon.date(), *reference)

    def _flows(self, first, ex_dividend):
        leg = []
        for number, coupon in enumerate(self.coupons[first:], first):
            amount = 0 if number == first and ex_dividend else self.amount(number)
            dates = (
                coupon.accrualStartDate(),
                coupon.date(),
                coupon.referencePeriodStart(),
                coupon.referencePeriodEnd(),
            )
            rate = amount / 100 / coupon.accrualPeriod()
            leg.append(ql.FixedRateCoupon(coupon.date(), 100.0, rate, self.counter, *dates))
        return ql.Leg([*leg, ql.Redemption(100.0, leg[-1].date())])

    def at_yield(self, day, percent):
        """The dirty price, modified duration and convexity."""
        first = self.next_coupon(day)
        leg = self._leg(first, day > self.last_cum_day(first))
        rate, on = (
            ql.InterestRate(percent / 100, self.counter, ql.Compounded, self.terms["frequency"]),
            to_ql(day),
        )
        return (
            ql.CashFlows.npv(leg, rate, False, on, on),
            ql.CashFlows.duration(leg, rate, ql.Duration.Modified, False, on),
            ql.CashFlows.convexity(leg, rate, False, on, on),
        )
