"""What is known of one bond's events on a day. Its events are in the order in which they happen."""

from indexfarm.bonds import records
from indexfarm.bonds.records import FIXED, NEVER, Bond, Period, Records
from indexfarm.conventions.compiled import formula, inlined


@formula
def next_change(bond: Bond, events: Records, today: int) -> int:
    """The first day after `today` on which an event becomes known, or the bond is first held."""
    day = bond.held_from if bond.held_from > today else NEVER
    for row in range(bond.first_event, bond.end_of_events):
        if events[row].known_on > today:
            day = min(day, events[row].known_on)
    return day


@inlined
def coupon_rate(bond: Bond, events: Records, today: int, period: Period) -> float:
    """A new rate applies to the fixed periods that start on or after its date."""
    rate: float = period.rate
    if bond.has_steps and period.setting == FIXED:
        for row in range(bond.first_event, bond.end_of_events):
            event = events[row]
            if event.kind == records.NEW_COUPON and event.known_on <= today and event.day <= period.start:
                rate = event.value
    return rate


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
def impairment(bond: Bond, events: Records, periods: Records, today: int) -> tuple[int, int]:
    """The day from which nothing accrues and nothing scheduled is paid, and that of a coupon never paid.

    Bond Index Methodology 2.4.2: that is the last one due by the day of a `missed_coupon`.
    """
    flat = day_of(events, first_known(bond, events, records.FLAT, today, -NEVER))
    noticed = day_of(events, first_known(bond, events, records.MISSED_COUPON, today, -NEVER))
    missed = NEVER
    for row in range(bond.first_period, bond.end_of_periods):
        if periods[row].end <= noticed < NEVER:
            missed = periods[row].end
    return min(flat, noticed), missed
