"""What is known of one bond's events on a day. Its events are in the order in which they happen."""

from indexfarm.bonds import records
from indexfarm.bonds.coupons import period_around
from indexfarm.bonds.records import NEVER, Bond, Records
from indexfarm.conventions.compiled import formula


@formula
def next_news(bond: Bond, events: Records, today: int) -> int:
    """The first day after `today` on which an event becomes known, or the bond comes into the index."""
    day: int = bond.held_from if bond.held_from > today else NEVER
    for row in range(bond.first_event, bond.end_of_events):
        if events[row].known_on > today:
            day = min(day, events[row].known_on)
    return day


@formula
def coupon_rate(bond: Bond, events: Records, today: int, period_start: int) -> float:
    """A new rate applies to the periods that start on or after its date. A zero stays a zero."""
    rate: float = bond.coupon
    for row in range(bond.first_event, bond.end_of_events):
        event = events[row]
        if event.kind == records.NEW_COUPON and event.known_on <= today and event.day <= period_start:
            rate = event.value
    return rate if bond.pays_coupons else 0.0


@formula
def first_known(bond: Bond, events: Records, kind: int, today: int, after: int) -> int:
    """The row of the first known event of a kind that is dated after a day, or -1."""
    for row in range(bond.first_event, bond.end_of_events):
        event = events[row]
        if event.kind == kind and event.known_on <= today and event.day > after:
            return row
    return -1


@formula
def day_of(events: Records, row: int) -> int:
    return int(events[row].day) if row >= 0 else NEVER


@formula
def flat_from(bond: Bond, events: Records, today: int) -> int:
    """The day from which nothing accrues, and nothing scheduled is paid."""
    flat = first_known(bond, events, records.FLAT, today, -NEVER)
    missed = first_known(bond, events, records.MISSED_COUPON, today, -NEVER)
    return min(day_of(events, flat), day_of(events, missed))


@formula
def missed_coupon_date(bond: Bond, events: Records, today: int) -> int:
    """Bond Index Methodology 2.4.2: the last coupon due by the day of a `missed_coupon` was never paid."""
    noticed = day_of(events, first_known(bond, events, records.MISSED_COUPON, today, -NEVER))
    if noticed == NEVER:
        return NEVER
    if noticed >= bond.maturity:
        return int(bond.maturity)
    return period_around(bond, noticed).start
