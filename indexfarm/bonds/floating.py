"""The rates of floating periods, as known on each day.

A rate's business days are those on which it was published. A day knows the fixings dated up to itself. It
takes every later weekday to be a business day at the last known rate, so no figure depends on later rows.
"""

from typing import NamedTuple

from indexfarm.bonds import figures as at
from indexfarm.bonds.records import ADVANCE, AUCTIONED, COMPOUNDED, FIXED, NEVER, Bond, Period, Records
from indexfarm.conventions.arrays import Floats, Integers
from indexfarm.conventions.compiled import formula, inlined, kernel
from indexfarm.conventions.daycounts import ACT_360, THIRTY_360, weekday_number, weekday_numbered

_LONG_WEEKEND = 4
_BETWEEN_AUCTIONS = 8


class Fixings(NamedTuple):
    """Of all series, one after the other. The last two are by day, at a bond's `fixings` plus the day."""

    dates: Integers
    rates: Floats
    latest: Integers
    """The position of the last fixing by that day."""
    last_gap: Integers
    """The last day until then that lies too long after a fixing, or before the first."""


class Today(NamedTuple):
    day: int
    last: int
    """The position of the last known fixing."""
    known_until: int
    """Business days are assumed after this day. Today's own fixing may be yet to come."""
    weekday: int
    """The number of that day."""


class Run(NamedTuple):
    """Interest, as a fraction, up to a day that takes the business day at `position`."""

    position: int
    day: int
    earned: float


class Observation(NamedTuple):
    """Which fixings a period takes."""

    start: Run
    lookback: int
    locked: int
    """The position of the last that it takes."""


@kernel
def fix_rates(
    bonds: Records, periods: Records, fixings: Fixings, days: Integers, settlements: Integers, out: Floats
) -> None:
    """Fill `out[floater, rate, day]`, and set the rate of each period that ends within the days."""
    for row in range(len(bonds)):
        bond = bonds[row]
        if bond.setting != FIXED:
            _follow(
                bond, periods, fixings, days[bond.window], settlements[bond.window], out[bond.floating_row]
            )


@formula
def _follow(
    bond: Bond, periods: Records, fixings: Fixings, days: Integers, settlements: Integers, out: Floats
) -> None:
    row = bond.first_period
    run = Run(0, 0, 0.0)
    observed = Observation(run, 0, 0)
    for column in range(len(days)):
        last = fixings.latest[bond.fixings + days[column]]
        known_until = max(fixings.dates[last], days[column] - 1)
        today = Today(days[column], last, known_until, weekday_number(known_until))
        out[at.REFERENCE, column] = fixings.rates[last]
        out[at.PROJECTED, column] = _within_limits(bond, fixings.rates[last])
        while row < bond.end_of_periods:
            period = periods[row]
            until = min(max(settlements[column], period.start), period.end)
            if period.setting != FIXED:
                observation = _observation(bond, fixings, today, period)
                if observation.start != observed.start or observation.locked != observed.locked:
                    run = observation.start
                observed = observation
                run = _set_rates(bond, fixings, today, period, observation, run, until, out, column)
            if until < period.end:
                break
            row += 1


@formula
def _set_rates(
    bond: Bond,
    fixings: Fixings,
    today: Today,
    period: Period,
    observation: Observation,
    run: Run,
    until: int,
    out: Floats,
    column: int,
) -> Run:
    """Returns how far the interest is settled, from where the next day goes on."""
    first = observation.start.position - observation.lookback
    so_far = expected = fixings.rates[min(first, today.last)]
    needed_until = period.start - (bond.lag > 0)
    if period.setting != ADVANCE:
        stop = _observed_day(bond, fixings, today, until)
        if run.day > stop:  # A holiday has moved the end of what is observed.
            run = observation.start
        run, so_far = _average(bond, fixings, today, period, observation, run, stop)
        end = _observed_day(bond, fixings, today, period.end)
        expected = _average(bond, fixings, today, period, observation, run, end)[1]
        needed_until = max(needed_until, until - 1)
    out[at.SO_FAR, column] = _within_limits(bond, so_far)
    out[at.EXPECTED, column] = period.rate = _within_limits(bond, expected)
    _note_gaps(bond, fixings, period, min(first, today.last), min(needed_until, today.day), out, column)
    return run


@inlined
def _within_limits(bond: Bond, reference: float) -> float:
    """The margin is not compounded."""
    return float(min(max(reference + bond.margin, bond.floor), bond.cap))


@inlined
def _position(bond: Bond, fixings: Fixings, today: Today, day: int) -> int:
    """Of the last business day by `day`."""
    if day <= today.known_until:
        return int(fixings.latest[bond.fixings + day])
    return today.last + weekday_number(day) - today.weekday


@inlined
def _date(fixings: Fixings, today: Today, position: int) -> int:
    if position <= today.last:
        return int(fixings.dates[position])
    return weekday_numbered(today.weekday + position - today.last)


@inlined
def _lagged(bond: Bond, fixings: Fixings, today: Today, day: int) -> int:
    """The position of the business day that lies the lag before a day."""
    return int(_position(bond, fixings, today, day - (bond.lag > 0)) - max(bond.lag - 1, 0))


@inlined
def _observed_day(bond: Bond, fixings: Fixings, today: Today, day: int) -> int:
    return _date(fixings, today, _lagged(bond, fixings, today, day)) if bond.shifted else day


@inlined
def _observation(bond: Bond, fixings: Fixings, today: Today, period: Period) -> Observation:
    """A lookback takes earlier rates for the period's own days, and a shift takes earlier days as well.

    The days of a lock-out take the rate of the day before it. For an auctioned rate they are weekdays.
    """
    start = period.start
    if period.setting == ADVANCE or bond.shifted:
        first = _lagged(bond, fixings, today, start)
        run, lookback = Run(first, _date(fixings, today, first), 0.0), 0
    else:
        run, lookback = Run(_position(bond, fixings, today, start), start, 0.0), bond.lag
    if not bond.lockout:
        return Observation(run, lookback, NEVER)
    if period.setting == AUCTIONED:
        cut_off = weekday_numbered(weekday_number(period.end - 1) + 1 - bond.lockout)
        locked = _position(bond, fixings, today, max(cut_off, start))
    else:
        locked = _position(bond, fixings, today, period.end - 1) - bond.lockout
    return Observation(run, lookback, max(locked - bond.lag, run.position - lookback))


@formula
def _average(
    bond: Bond, fixings: Fixings, today: Today, period: Period, observation: Observation, run: Run, until: int
) -> tuple[Run, float]:
    """The part of the run that no later fixing can change, and the reference rate that it comes to."""
    percent_days = 36_000.0 if bond.day_count == ACT_360 or bond.day_count >= THIRTY_360 else 36_500.0
    position, day, earned = run
    while day < until:
        fixing = min(position - observation.lookback, observation.locked)
        rate = fixings.rates[min(fixing, today.last)]
        if period.setting == AUCTIONED:
            rate = max(rate, bond.floor - bond.margin)  # Its floor holds for each day.
        following = (
            NEVER if fixing >= today.last and position >= today.last else _date(fixings, today, position + 1)
        )
        interest = rate * (min(following, until) - day) * (1 / percent_days)
        earned += interest * (1 + earned) if period.setting == COMPOUNDED else interest
        position += 1
        day = following
        if day <= until and position <= today.last:
            run = Run(position, day, earned)
    if until <= observation.start.day:
        return run, fixings.rates[min(observation.start.position - observation.lookback, today.last)]
    return run, earned * percent_days / (until - observation.start.day)


@inlined
def _note_gaps(
    bond: Bond, fixings: Fixings, period: Period, first: int, until: int, out: Floats, column: int
) -> None:
    """The fixings are needed from the position `first` to the day `until`."""
    gap = fixings.last_gap[bond.fixings + until]
    last = fixings.dates[fixings.latest[bond.fixings + until]]
    if gap >= fixings.dates[first]:
        wanted = weekday_numbered(weekday_number(period.start - (bond.lag > 0)) - max(bond.lag - 1, 0))
        before = fixings.dates[fixings.latest[bond.fixings + gap]] if fixings.dates[first] > -NEVER else 0
        out[at.MISSING, column] = max(wanted, weekday_numbered(weekday_number(before) + 1))
    elif until - last > (_BETWEEN_AUCTIONS if period.setting == AUCTIONED else _LONG_WEEKEND):
        out[at.CARRIED, column] = last
