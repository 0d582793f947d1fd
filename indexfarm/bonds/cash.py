"""What one bond has accrued and paid, day by day.

A day's figures are those of its settlement day, given the events known on the day itself. News can bear on
the past, as a missed coupon does, so each piece of news replays the bond from the first day.
"""

from typing import NamedTuple

from indexfarm.bonds import figures as at
from indexfarm.bonds.coupons import (
    CouponPeriod,
    accrued_interest,
    coupon_amount,
    last_cum_dividend_day,
    period_around,
    years_to_coupon,
    years_within,
)
from indexfarm.bonds.news import (
    coupon_rate,
    day_of,
    flat_from,
    missed_coupon_date,
    next_news,
)
from indexfarm.bonds.records import FROM_ISSUE, NEVER, REPAYMENT, Bond, Records
from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.conventions.compiled import formula, inlined


class Known(NamedTuple):
    """What stays the same throughout one replay."""

    today: int
    first_day: int
    origin: int
    """The day on which `is_open` starts."""
    opening: int
    """The settlement day from which the bond is held."""
    flat_from: int
    missed_coupon_date: int


class Coupon(NamedTuple):
    """The next one. After maturity it is NEVER due."""

    period: CouponPeriod
    rate: float
    amount: float
    due: int
    cum_until: int
    claimed: bool
    """It was detached before the opening, so only an index that held the bond then is owed it."""


class Holding(NamedTuple):
    face: float
    cash: float
    claim: float
    principal: float
    """The part of the cash that is repaid face."""


@formula
def follow_cash(
    bond: Bond,
    events: Records,
    is_open: Flags,
    origin: int,
    days: Integers,
    settlements: Integers,
    out: Floats,
) -> None:
    """Fill `out[figure, day]` up to the yields."""
    start = 0
    while start < len(days):
        today = days[start]
        news = next_news(bond, events, today)
        stop = start + 1
        while stop < len(days) and days[stop] < news:
            stop += 1
        if today < bond.held_from:
            _write_nothing(out, start, stop)
        else:
            opening = max(bond.held_from, settlements[0])
            flat = flat_from(bond, events, today)
            known = Known(today, days[0], origin, opening, flat, missed_coupon_date(bond, events, today))
            _replay(bond, events, is_open, known, settlements, start, stop, out)
        start = stop


@formula
def _replay(
    bond: Bond,
    events: Records,
    is_open: Flags,
    known: Known,
    settlements: Integers,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    """On one day the coupon comes first, then the repayments, then the close."""
    coupon = _coupon_after(bond, events, is_open, known, known.opening)
    holding = _opening_holding(bond, known, coupon)
    repayment = _next_repayment(bond, events, known, bond.first_event)
    repaid_on = max(day_of(events, repayment), known.opening)
    column = start
    while column < stop:
        day = settlements[column]
        while min(coupon.due, repaid_on) <= day:
            if repaid_on < coupon.due:
                event = events[repayment]
                holding = _repay(bond, known, coupon, holding, repaid_on, event.value, event.price)
                repayment = _next_repayment(bond, events, known, repayment + 1)
                repaid_on = max(day_of(events, repayment), known.opening)
            elif coupon.due < bond.maturity:
                holding = _with_coupon(known, coupon, holding, coupon.due)
                coupon = _coupon_after(bond, events, is_open, known, coupon.due)
            else:
                holding = _mature(bond, known, _with_coupon(known, coupon, holding, coupon.due))
                coupon = Coupon(coupon.period, coupon.rate, 0.0, NEVER, NEVER, False)
        while column < stop and settlements[column] < min(coupon.due, repaid_on):
            _write_close(bond, known, coupon, holding, settlements[column], out, column)
            column += 1


@formula
def _coupon_after(bond: Bond, events: Records, is_open: Flags, known: Known, day: int) -> Coupon:
    period = period_around(bond, day)
    rate = coupon_rate(bond, events, known.today, period.start)
    amount = 0.0 if period.end == known.missed_coupon_date else coupon_amount(bond, period, rate)
    cum_until = last_cum_dividend_day(bond, period, is_open, known.origin)
    claimed = day == known.opening and day > cum_until
    return Coupon(period, rate, amount, period.end, cum_until, claimed)


@formula
def _next_repayment(bond: Bond, events: Records, known: Known, first_row: int) -> int:
    """The row of the next one that is known, and not yet reflected in the face first held. Else -1."""
    for row in range(first_row, bond.end_of_events):
        event = events[row]
        reflected = event.day <= known.opening and event.known_on <= bond.held_from
        unpaid = event.known_on == FROM_ISSUE and event.day >= known.flat_from
        if event.kind == REPAYMENT and event.known_on <= known.today and not reflected and not unpaid:
            return row
    return -1


@formula
def _opening_holding(bond: Bond, known: Known, coupon: Coupon) -> Holding:
    """Section 4: a successor's accrued interest is paid for out of that of the bond it replaces."""
    if bond.held_from == known.first_day:
        return Holding(1.0, 0.0, 0.0, 0.0)
    elapsed = years_within(bond, coupon.period, coupon.period.start, known.opening)
    return Holding(1.0, -_accrued(bond, known, coupon, known.opening, elapsed), 0.0, 0.0)


@inlined
def _accrued(bond: Bond, known: Known, coupon: Coupon, day: int, elapsed: float) -> float:
    if day >= known.flat_from:
        return 0.0
    return accrued_interest(bond, coupon.period, coupon.rate, day, elapsed, day > coupon.cum_until)


@inlined
def _owed(known: Known, coupon: Coupon, day: int) -> tuple[float, float]:
    """A coupon that is detached or due, and the part of it that is a claim."""
    if day >= known.flat_from or (day <= coupon.cum_until and day != coupon.due):
        return 0.0, 0.0
    return coupon.amount, coupon.amount if coupon.claimed else 0.0


@inlined
def _with_coupon(known: Known, coupon: Coupon, holding: Holding, day: int) -> Holding:
    owed, claimed = _owed(known, coupon, day)
    cash = holding.cash + holding.face * (owed - claimed)
    claim = holding.claim + holding.face * claimed
    return Holding(holding.face, cash, claim, holding.principal)


@formula
def _mature(bond: Bond, known: Known, holding: Holding) -> Holding:
    """A flat bond is not repaid. It stays at its price."""
    if bond.maturity >= known.flat_from:
        return holding
    principal = bond.redemption * holding.face
    return Holding(0.0, holding.cash + principal, holding.claim, holding.principal + principal)


@formula
def _repay(
    bond: Bond, known: Known, coupon: Coupon, holding: Holding, day: int, share: float, price: float
) -> Holding:
    """A share of the face left, at a price plus accrued interest. It keeps a coupon that is detached."""
    elapsed = years_within(bond, coupon.period, coupon.period.start, day)
    accrued = _accrued(bond, known, coupon, day, elapsed)
    owed, claimed = _owed(known, coupon, day)
    repaid = holding.face * share
    cash = holding.cash + repaid * (price + accrued + owed - claimed)
    claim = holding.claim + repaid * claimed
    return Holding(holding.face - repaid, cash, claim, holding.principal + repaid * price)


@inlined
def _write_close(
    bond: Bond, known: Known, coupon: Coupon, holding: Holding, day: int, out: Floats, column: int
) -> None:
    elapsed = years_within(bond, coupon.period, coupon.period.start, day)
    closing = _with_coupon(known, coupon, holding, day)
    out[at.ACCRUED, column] = _accrued(bond, known, coupon, day, elapsed)
    out[at.FACE, column] = closing.face
    out[at.CASH, column] = closing.cash
    out[at.CLAIM, column] = closing.claim
    out[at.PRINCIPAL, column] = closing.principal
    out[at.DETACHED_UNTIL, column] = coupon.due if day > coupon.cum_until else 0
    out[at.DUE, column] = coupon.due
    out[at.WAIT, column] = years_to_coupon(bond, coupon.period, day, elapsed)
    out[at.COUPON, column] = coupon.rate
    out[at.KNOWN_ON, column] = known.today


@formula
def _write_nothing(out: Floats, start: int, stop: int) -> None:
    for figure in range(at.YIELD):
        for column in range(start, stop):
            out[figure, column] = 0.0
