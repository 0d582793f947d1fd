"""Random bonds, and what QuantLib says of them.

QuantLib makes the schedule, counts the days, and discounts. The rules for which periods count whole, and for
what a call or a sinking fund pays, are written out here.
"""

from bisect import bisect_right
from datetime import date, timedelta
from functools import cache

import QuantLib as ql

from tests.unit.methods.bond.market import bond, event

_COUNTERS = {
    "ACT/ACT-ICMA": ql.ActualActual(ql.ActualActual.ISMA),
    "ACT/ACT-ISDA": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30/360-US": ql.Thirty360(ql.Thirty360.USA),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/360": ql.Actual360(),
    "NL/365": ql.Actual365Fixed(ql.Actual365Fixed.NoLeap),
}
"""QuantLib's Canadian count turns a day before the market's rule, so published figures test that one."""
_CALENDARS = {
    "LONDON": ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
    "TARGET": ql.TARGET(),
    "CALENDAR_DAYS": ql.NullCalendar(),
    None: ql.WeekendsOnly(),
}


def to_ql(day):
    return ql.DateParser.parseISO(str(day))


def to_date(day):
    return date.fromisoformat(day.ISO())


def random_bond(random, id, day, years=(0.2, 32)):
    """Half have their cycle near a month's end, and half are still in an odd first period on `day`."""
    frequency = random.choice([1, 2, 2, 3, 4, 6, 12])
    day_count = random.choice(list(_COUNTERS))
    maturity = to_ql(day + timedelta(days=round(365 * random.uniform(*years))))
    if random.random() < 0.5:
        maturity = ql.Date.endOfMonth(maturity) - random.choice([0, 0, 1, 2])
    issue = day - timedelta(days=random.randint(1, random.choice([300 // frequency, 3000])))
    terms = bond(
        id,
        date="2000-01-03",
        frequency=frequency,
        day_count=day_count,
        coupon=random.randint(1, 96) / 8,
        issue_date=str(issue),
        maturity_date=maturity.ISO(),
        currency=random.choice(["USD", "GBP"]),
        ex_dividend_days=random.choice([0, 7, 15]),
        ex_dividend_calendar=random.choice([None, None, "TARGET", "CALENDAR_DAYS"]),
        end_of_month=random.choice([None, True, False]),
    )
    dates = list(_schedule(terms))
    if len(dates) > 3 and random.random() < 0.4:
        terms["first_coupon_date"] = dates[random.choice([1, 2])].ISO()
        if not ql.Date.isEndOfMonth(maturity) and maturity.dayOfMonth() >= 28:
            terms["end_of_month"] = False
    if len(dates) > 4 and random.random() < 0.4:
        terms |= _odd_end(random, terms, dates)
    if random.random() < 0.4:
        life = (date.fromisoformat(terms["maturity_date"]) - day).days
        terms["next_call_date"] = str(day + timedelta(days=random.randint(life // 4, life)))
        terms["call_notice_days"] = 0
        terms["call_price"] = random.choice([None, 100.0, 101.5, 99.0])
    return terms


def _odd_end(random, terms, dates):
    """A short last period that follows from the first coupon, or any that `last_coupon_date` gives."""
    period = dates[-1] - dates[-2]
    later = dates[-1] + random.randint(20, period - 5)
    if ql.Date.isEndOfMonth(later):
        later -= 1
    on_month_ends = _on_month_ends(terms)
    if dates[-1].dayOfMonth() < 28 and random.random() < 0.5:
        return {
            "maturity_date": later.ISO(),
            "first_coupon_date": terms.get("first_coupon_date") or dates[1].ISO(),
        }
    last = dates[random.choice([-1, -2])]
    if last.dayOfMonth() != dates[-1].dayOfMonth() and not on_month_ends:
        last = dates[-1]
    return {"maturity_date": later.ISO(), "last_coupon_date": last.ISO(), "end_of_month": on_month_ends}


def random_schedule(random, terms, day):
    """Steps and sinking payments, past and future, on coupon dates and between them."""
    dates = [to_date(paid) for paid in _schedule(terms)][1:-1]
    near = [paid for paid in dates if paid > day - timedelta(days=400)]
    events = []
    for kind, value in (("scheduled_coupon", (1, 12)), ("scheduled_paydown", (5, 60))):
        for paid in random.sample(near, min(len(near), random.choice([0, 0, 1, 3]))):
            dated = paid - timedelta(days=random.choice([0, 0, 3, 20]))
            price = random.choice([None, 102.0]) if kind == "scheduled_paydown" else None
            events.append(event(str(dated), terms["id"], kind, float(random.randint(*value)), price))
    return events


def _on_month_ends(terms):
    anchor = to_ql(terms.get("last_coupon_date") or terms["maturity_date"])
    return ql.Date.isEndOfMonth(anchor) and terms.get("end_of_month") is not False


def _schedule(terms, start=None, end=None):
    """With `start` and `end`, the bond's cycle between them, with no odd period of its own."""
    maturity = to_ql(terms["maturity_date"])
    first = terms.get("first_coupon_date")
    last = terms.get("last_coupon_date")
    months = 12 // terms["frequency"]
    forward = first and not last and to_ql(first).dayOfMonth() < 28
    if start is not None:
        anchor = to_ql(first if forward else last or terms["maturity_date"])
        steps = range((start - anchor) // (28 * months) - 2, max(0, end - anchor) // (28 * months) + 3)
        on_month_ends = not forward and _on_month_ends(terms)
        moved = [anchor + ql.Period(step * months, ql.Months) for step in steps if abs(step * months) < 1100]
        return [ql.Date.endOfMonth(day) if on_month_ends else day for day in moved]
    return ql.Schedule(
        *(to_ql(terms["issue_date"]), maturity, ql.Period(months, ql.Months)),
        *(ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted),
        ql.DateGeneration.Forward if forward else ql.DateGeneration.Backward,
        not forward and _on_month_ends(terms),
        to_ql(first) if first else ql.Date(),
        to_ql(last) if last else ql.Date(),
    )


class Peer:
    def __init__(self, terms, events=()):
        self.terms = terms
        self.events = sorted(events, key=lambda event: event["date"])
        self.counter = _COUNTERS[terms["day_count"]]
        schedule = _schedule(terms)
        self.starts = [to_date(day) for day in schedule][:-1]
        self.dates = [to_date(day) for day in schedule][1:]
        self.cycle = [to_date(day) for day in _schedule(terms, schedule[0], schedule[len(schedule) - 1])]
        self.last_cum_day = cache(self._last_cum_day)
        self._later_flows = cache(self._flows_from)

    def years(self, start, end):
        if self.terms["day_count"] != "ACT/ACT-ICMA":
            return self.counter.yearFraction(to_ql(start), to_ql(end))
        # Period by period: QuantLib's own notional dates drift after a short month.
        total = 0.0
        place = bisect_right(self.cycle, start) - 1
        while self.cycle[place] < end:
            before, after = self.cycle[place : place + 2]
            days = (max(start, before), min(end, after), before, after)
            total += self.counter.yearFraction(*map(to_ql, days))
            place += 1
        return total

    def is_whole(self, start, end):
        regular = start in self.cycle and self.cycle[self.cycle.index(start) + 1] == end
        return regular and self.terms["day_count"] != "ACT/360"

    def rate(self, number):
        steps = [e for e in self.events if "coupon" in e["type"] and e["date"] <= str(self.starts[number])]
        return steps[-1]["value"] if steps else self.terms["coupon"]

    def amount(self, number):
        period = self.starts[number], self.dates[number]
        return self.rate(number) * (
            1 / self.terms["frequency"] if self.is_whole(*period) else self.years(*period)
        )

    def _last_cum_day(self, number):
        name = self.terms.get("ex_dividend_calendar") or {"GBP": "LONDON"}.get(self.terms["currency"])
        days = self.terms.get("ex_dividend_days")
        paid = to_ql(self.dates[number])
        return to_date(_CALENDARS[name].advance(paid, -days, ql.Days) if days else paid)

    def next_coupon(self, day):
        return bisect_right(self.dates, day)

    def accrued(self, day, ex_dividend=None):
        number = self.next_coupon(day)
        if day > self.last_cum_day(number) if ex_dividend is None else ex_dividend:
            return -self.rate(number) * self.years(day, self.dates[number])
        return self.rate(number) * self.years(self.starts[number], day)

    def _years_to_coupon(self, number, day):
        start, end = self.starts[number], self.dates[number]
        whole = 1 / self.terms["frequency"]
        if not self.is_whole(start, end):
            return self.years(start, end) - self.years(start, day)
        if self.terms["day_count"].startswith("30"):
            return max(0, whole - self.years(start, day))
        if self.terms["day_count"] == "NL/365":
            return whole * self.years(day, end) / self.years(start, end)
        return whole * (end - day).days / (end - start).days

    def _flows_from(self, first, repayments, ex_dividend):
        """Years from coupon number `first`, and amounts."""
        flows, face, clock = [], 1.0, 0.0
        for number in range(first, len(self.dates)):
            start, end = self.starts[number], self.dates[number]
            detached = ex_dividend and number == first
            clock += self._years_to_coupon(number, start) if number > first else 0
            for day, share, price in repayments:
                if start < day < end:
                    time = clock - self._years_to_coupon(number, day)
                    flows.append((time, face * share * (price + self.accrued(day, detached))))
                    face *= 1 - share
            flows.append((clock, 0 if detached else face * self.amount(number)))
            for day, share, price in repayments:
                if day == end:
                    flows.append((clock, face * share * price))
                    face *= 1 - share
        return [flow for flow in flows if flow[1]]

    def flows(self, day, called=False):
        end = self.terms["next_call_date" if called else "maturity_date"]
        final = (date.fromisoformat(end), 1, (self.terms.get("call_price") or 100) if called else 100)
        sinking = [
            (date.fromisoformat(e["date"]), e["value"] / 100, e["price"] or 100)
            for e in self.events
            if e["type"] == "scheduled_paydown" and str(day) < e["date"] < end
        ]
        first = self.next_coupon(day)
        wait = self._years_to_coupon(first, day)
        later = self._later_flows(first, (*sinking, final), day > self.last_cum_day(first))
        return [(wait + time, amount) for time, amount in later]

    def at_yield(self, day, percent, called=False):
        """The dirty price, modified duration and convexity."""
        frequency = self.terms["frequency"]
        stretch = 365.25 / 360 if self.terms["day_count"] == "ACT/360" else 1
        rate = ql.InterestRate(percent / 100 * stretch, self.counter, ql.Compounded, frequency)
        worths = [
            (t, amount * rate.discountFactor(max(t, 0) / stretch)) for t, amount in self.flows(day, called)
        ]
        period = stretch / frequency
        growth = 1 + percent / 100 * period
        dirty = sum(worth for _, worth in worths)
        duration = sum(time * worth for time, worth in worths) / growth / dirty
        convexity = sum(time * (time + period) * worth for time, worth in worths) / growth**2 / dirty
        return dirty, duration, convexity

    def to_worst(self, day, percent):
        """The yield to worst and its duration, at the price of a yield to maturity."""
        dirty, duration, _ = self.at_yield(day, percent)
        if not str(day) < (self.terms.get("next_call_date") or "") < self.terms["maturity_date"]:
            return percent, duration
        if self.at_yield(day, percent, called=True)[0] >= dirty:
            return percent, duration
        lowest = -95 * self.terms["frequency"]
        worst = ql.Brent().solve(
            lambda guess: self.at_yield(day, guess, called=True)[0] - dirty,
            1e-11,
            percent - 1e-9,
            lowest,
            percent,
        )
        return worst, self.at_yield(day, worst, called=True)[1]
