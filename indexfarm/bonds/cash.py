"""What a bond has accrued and paid, day by day.

A day's figures are those of its settlement day, given what is known on the day itself. An event can bear on
the past, as a missed coupon does, so each one that becomes known replays the bond from the first day.
"""

from typing import NamedTuple

from indexfarm.bonds import figures as at
from indexfarm.bonds.accrual import accrued_interest, years_to_coupon, years_within
from indexfarm.bonds.indexation import in_money, index_moves_on, index_ratio, uplifted_rate
from indexfarm.bonds.known_events import coupon_rate, day_of, impairment, next_change
from indexfarm.bonds.periods import period_of, years_between
from indexfarm.bonds.records import (
    FIXED,
    FROM_ISSUE,
    LAGGED_INDEX,
    NEVER,
    REPAYMENT,
    Bond,
    Event,
    Period,
    Records,
)
from indexfarm.conventions.arrays import Floats, Integers
from indexfarm.conventions.compiled import formula, inlined, kernel


class Known(NamedTuple):
    """What stays the same throughout one replay."""

    today: int
    opening: int
    """The settlement day from which the bond is held."""
    flat_from: int
    missed_coupon_date: int


class Coupon(NamedTuple):
    """The next one. After maturity it is NEVER due."""

    stated_rate: float
    rate: float
    """In the terms of the price."""
    floats: bool
    due: int
    cum_until: int
    receivable: bool
    """It was detached before the opening, so only an index that held the bond then is owed it."""


class Holding(NamedTuple):
    factor: float
    cash: float
    receivable: float
    principal: float
    """The part of the cash that is repaid face."""


@kernel
def accrue(
    bonds: Records,
    periods: Records,
    events: Records,
    daily: Floats,
    rates: Floats,
    all_days: Integers,
    all_settlements: Integers,
    out: Floats,
) -> None:
    """Fill `out[bond, figure, day]`. No day looks at an event that is not known yet."""
    for row in range(len(bonds)):
        bond = bonds[row]
        days = all_days[bond.window]
        settlements = all_settlements[bond.window]
        start = 0
        while start < len(days):
            today = days[start]
            change = next_change(bond, events, today)
            stop = start + 1
            while stop < len(days) and days[stop] < change:
                if index_moves_on(bond, daily, days[stop - 1], settlements[stop - 1], days[stop]):
                    break
                stop += 1
            if today < bond.held_from:
                _write_nothing(out[row], start, stop)
            else:
                flat_from, missed = impairment(bond, events, periods, today)
                known = Known(today, max(bond.held_from, settlements[0]), flat_from, missed)
                own_rates = rates[bond.floating_row]
                is_successor = bond.held_from > days[0]
                _replay(
                    bond,
                    periods,
                    events,
                    daily,
                    own_rates,
                    known,
                    is_successor,
                    settlements,
                    start,
                    stop,
                    out[row],
                )
            start = stop


@formula
def _replay(
    bond: Bond,
    periods: Records,
    events: Records,
    daily: Floats,
    rates: Floats,
    known: Known,
    is_successor: bool,
    settlements: Integers,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    """On one day the coupon comes first, then the repayments, then the close."""
    row = period_of(bond, periods, known.opening)
    period = periods[row]
    coupon = _coupon_of(bond, period, events, daily, known, known.opening)
    holding = Holding(1.0, 0.0, 0.0, 0.0)
    if is_successor:
        # Section 4: its accrued interest is paid for out of that of the bond it replaces.
        then = _as_fixed_by(coupon, rates, settlements, known.opening)
        accrued = _accrued_in_money(bond, period, daily, known, then, known.opening, settlements[start])
        holding = Holding(1.0, -accrued, 0.0, 0.0)
    repayment = _next_repayment(bond, events, known, bond.first_event)
    repaid_on = max(day_of(events, repayment), known.opening)
    column = start
    while column < stop:
        day = settlements[column]
        while min(coupon.due, repaid_on) <= day:
            if repaid_on < coupon.due:
                then = _as_fixed_by(coupon, rates, settlements, repaid_on)
                holding = _repay(bond, period, daily, known, then, holding, events[repayment], repaid_on, day)
                repayment = _next_repayment(bond, events, known, repayment + 1)
                repaid_on = max(day_of(events, repayment), known.opening)
                continue
            holding = _with_coupon(bond, period, daily, known, coupon, holding, coupon.due, day)
            row += 1
            if row < bond.end_of_periods:
                period = periods[row]
                coupon = _coupon_of(bond, period, events, daily, known, coupon.due)
            else:
                holding = _mature(bond, period, daily, known, holding, day)
                coupon = Coupon(coupon.stated_rate, coupon.rate, False, NEVER, NEVER, False)
        while column < stop and settlements[column] < min(coupon.due, repaid_on):
            day = settlements[column]
            now = _as_fixed(coupon, rates, column, day)
            _write_close(bond, period, daily, known, now, holding, day, out, column)
            column += 1


@formula
def _coupon_of(bond: Bond, period: Period, events: Records, daily: Floats, known: Known, day: int) -> Coupon:
    stated = rate = coupon_rate(bond, events, known.today, period)
    if period.indexation == LAGGED_INDEX:
        rate = uplifted_rate(bond, daily, period, stated, known.today)
    receivable = day == known.opening and day > period.cum_until
    return Coupon(stated, rate, period.setting != FIXED, period.end, period.cum_until, receivable)


@inlined
def _as_fixed(coupon: Coupon, rates: Floats, column: int, day: int) -> Coupon:
    """A floating coupon, as far as it is fixed on one of the days."""
    if not coupon.floats:
        return coupon
    rate = rates[at.EXPECTED if day > coupon.cum_until else at.SO_FAR, column]
    return Coupon(rate, rate, True, coupon.due, coupon.cum_until, coupon.receivable)


@formula
def _as_fixed_by(coupon: Coupon, rates: Floats, settlements: Integers, day: int) -> Coupon:
    """As on the first of the days that settles on or after `day`."""
    for column in range(len(settlements)):
        if day <= settlements[column] < coupon.due:
            return _as_fixed(coupon, rates, column, day)
    return coupon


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


@inlined
def _accrued(
    bond: Bond, period: Period, daily: Floats, known: Known, coupon: Coupon, day: int, elapsed: float
) -> float:
    if day >= known.flat_from:
        return 0.0
    return accrued_interest(bond, daily, period, coupon.rate, day, elapsed, day > coupon.cum_until)


@formula
def _accrued_in_money(
    bond: Bond, period: Period, daily: Floats, known: Known, coupon: Coupon, day: int, settlement: int
) -> float:
    elapsed = years_within(bond, daily, period, period.start, day)
    return _accrued(bond, period, daily, known, coupon, day, elapsed) * in_money(
        bond, daily, period, day, settlement
    )


@inlined
def _with_coupon(
    bond: Bond,
    period: Period,
    daily: Floats,
    known: Known,
    coupon: Coupon,
    holding: Holding,
    day: int,
    settlement: int,
) -> Holding:
    """With the coupon, if that is detached or due on `day`."""
    if day >= known.flat_from or (day <= coupon.cum_until and day != coupon.due):
        return holding
    if coupon.due == known.missed_coupon_date:
        return holding
    amount = coupon.rate * period.years * in_money(bond, daily, period, coupon.due, settlement)
    owed = holding.factor * amount
    if coupon.receivable:
        return Holding(holding.factor, holding.cash, holding.receivable + owed, holding.principal)
    return Holding(holding.factor, holding.cash + owed, holding.receivable, holding.principal)


@formula
def _mature(
    bond: Bond, period: Period, daily: Floats, known: Known, holding: Holding, settlement: int
) -> Holding:
    """A flat bond is not repaid. It stays at its price."""
    if bond.maturity >= known.flat_from:
        return holding
    ratio = index_ratio(bond, daily, period, period.end, settlement)
    principal = bond.redemption * holding.factor * (max(ratio, 1.0) if bond.deflation_floor else ratio)
    return Holding(0.0, holding.cash + principal, holding.receivable, holding.principal + principal)


@formula
def _repay(
    bond: Bond,
    period: Period,
    daily: Floats,
    known: Known,
    coupon: Coupon,
    holding: Holding,
    event: Event,
    day: int,
    settlement: int,
) -> Holding:
    """A share of the face left, at a price plus accrued interest. It keeps a coupon that is detached."""
    accrued = _accrued_in_money(bond, period, daily, known, coupon, day, settlement)
    price = event.price * index_ratio(bond, daily, period, day, settlement)
    if event.sold:
        price = event.price * in_money(bond, daily, period, day, settlement) - (
            accrued if bond.dirty else 0.0
        )
    repaid = holding.factor * event.value
    cash = holding.cash + repaid * (price + accrued)
    part = Holding(repaid, cash, holding.receivable, holding.principal + repaid * price)
    part = _with_coupon(bond, period, daily, known, coupon, part, day, settlement)
    return Holding(holding.factor - repaid, part.cash, part.receivable, part.principal)


@inlined
def _write_close(
    bond: Bond,
    period: Period,
    daily: Floats,
    known: Known,
    coupon: Coupon,
    holding: Holding,
    day: int,
    out: Floats,
    column: int,
) -> None:
    elapsed = years_between(bond, daily, period, period.start, day)
    closing = _with_coupon(bond, period, daily, known, coupon, holding, day, day)
    out[at.ACCRUED, column] = _accrued(bond, period, daily, known, coupon, day, elapsed)
    out[at.FACTOR, column] = closing.factor
    out[at.CASH, column] = closing.cash
    out[at.RECEIVABLE, column] = closing.receivable
    out[at.PRINCIPAL, column] = closing.principal
    out[at.EX_DIVIDEND_UNTIL, column] = coupon.due if day > coupon.cum_until else 0
    out[at.COUPON, column] = coupon.stated_rate
    out[at.INDEX_RATIO, column] = index_ratio(bond, daily, period, day, day)
    out[at.DUE, column] = coupon.due
    out[at.TO_COUPON, column] = years_to_coupon(bond, period, day, elapsed)
    out[at.KNOWN_ON, column] = known.today


@formula
def _write_nothing(out: Floats, start: int, stop: int) -> None:
    for figure in range(at.ACCRUALS):
        for column in range(start, stop):
            out[figure, column] = 1.0 if figure == at.INDEX_RATIO else 0.0
