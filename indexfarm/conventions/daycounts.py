"""Day counts and coupon cycles. Days are numbered from 1 January 1970, and months from January 1970."""

from typing import NamedTuple

from indexfarm.conventions.compiled import formula, inlined

NAMES = (
    *("ACT/ACT-ICMA", "ACT/ACT-ISDA", "ACT/365F", "ACT/360", "NL/365", "ACT/365-CA", "BUS/252"),
    *("30/360", "30/360-US", "30E/360"),
)
ACT_ACT_ICMA, ACT_ACT_ISDA, ACT_365F, ACT_360, NL_365, ACT_365_CANADIAN, BUS_252 = range(7)
THIRTY_360, THIRTY_360_US, THIRTY_E_360 = range(7, len(NAMES))

_MONTHS_FROM_MARCH_0000 = 1970 * 12 - 2
_DAYS_FROM_MARCH_0000 = 719_468
_DAYS_FROM_A_MONDAY = 700_003


class Cycle(NamedTuple):
    """Dates at even steps before and after an origin."""

    origin: int
    """A month, or where `days` is set, a day."""
    day_of_month: int
    """31 for month ends."""
    months: int
    days: int
    """The length of a step that is counted in days, else 0. `months` is then its nominal length."""


@formula
def first_of(month: int) -> int:
    """The first day of a month. Years start in March here, which puts the leap day last."""
    months = max(0, month + _MONTHS_FROM_MARCH_0000)  # Knowing the sign makes the divisions cheap.
    year = months // 12
    into_year = months % 12
    leap_days = year // 4 - year // 100 + year // 400
    return 365 * year + leap_days + (153 * into_year + 2) // 5 - _DAYS_FROM_MARCH_0000


@inlined
def split(day: int) -> tuple[int, int]:
    """A day's month, and its number within the month."""
    quarter_days = max(0, 4 * (day + _DAYS_FROM_MARCH_0000) + 3)
    century = quarter_days // 146_097
    into_century = quarter_days % 146_097 | 3
    year = into_century // 1461
    into_year = into_century % 1461 // 4
    month_of_year = (5 * into_year + 2) // 153
    month = 1200 * century + 12 * year + month_of_year - _MONTHS_FROM_MARCH_0000
    day_of_month = into_year - (153 * month_of_year + 2) // 5 + 1
    return month, day_of_month


@formula
def cycle_date(cycle: Cycle, steps_back: int) -> int:
    if cycle.days:
        return cycle.origin - steps_back * cycle.days
    month = cycle.origin - steps_back * cycle.months
    day = first_of(month) + cycle.day_of_month - 1
    if cycle.day_of_month <= 28:
        return day
    return min(day, first_of(month + 1) - 1)


@formula
def steps_back_to(cycle: Cycle, day: int) -> int:
    """How many steps before the origin the last cycle date on or before `day` lies."""
    if cycle.days:
        return -((day - cycle.origin) // cycle.days)
    steps = (cycle.origin - split(day)[0]) // cycle.months
    return steps if cycle_date(cycle, steps) <= day else steps + 1


@formula
def icma_years(cycle: Cycle, start: int, end: int) -> float:
    """ACT/ACT ICMA, rule 251: each day counts as its share of the regular period that it falls in."""
    return (_periods_to_go(cycle, start) - _periods_to_go(cycle, end)) * cycle.months / 12


@formula
def _periods_to_go(cycle: Cycle, day: int) -> float:
    steps = steps_back_to(cycle, day)
    before = cycle_date(cycle, steps)
    after = cycle_date(cycle, steps - 1)
    return steps - (day - before) / (after - before)


@formula
def isda_years(start: int, end: int) -> float:
    """ACT/ACT ISDA, 4.16(b): each day counts as its share of the calendar year that it falls in."""
    first = split(start)[0] // 12
    last = split(end)[0] // 12
    return last - first + _part_of_year(last, end) - _part_of_year(first, start)


@formula
def _part_of_year(year: int, day: int) -> float:
    return (day - first_of(12 * year)) / (first_of(12 * year + 12) - first_of(12 * year))


@formula
def no_leap_years(start: int, end: int) -> float:
    """NL/365: 29 February is not counted."""
    return (end - start - _leap_days_until(end) + _leap_days_until(start)) / 365


@formula
def _leap_days_until(day: int) -> int:
    year = (split(day + 1)[0] + _MONTHS_FROM_MARCH_0000) // 12
    return year // 4 - year // 100 + year // 400


@formula
def canadian_years(cycle: Cycle, start: int, end: int) -> float:
    """ACT/365 Canadian: days / 365, but never more in a regular period than that period's coupon pays for.

    From 365 / frequency days on, it is the whole period less the days still to come.
    """
    if end < start:
        return (end - start) / 365
    whole = cycle.months / 12
    years = 0.0
    for steps in range(steps_back_to(cycle, start), steps_back_to(cycle, end) - 1, -1):
        before = cycle_date(cycle, steps)
        after = cycle_date(cycle, steps - 1)
        counted = min(end, after) - max(start, before)
        uncounted = after - before - counted
        if uncounted > 0 and counted < 365 * whole:
            years += counted / 365
        else:
            years += whole - uncounted / 365
    return years


@inlined
def business_years(before_start: float, before_end: float) -> float:
    """BUS/252, given how many business days there were before each of two days."""
    return (before_end - before_start) / 252


@inlined
def weekday_number(day: int) -> int:
    """Counts weekdays. A Saturday or Sunday has the number of its Friday."""
    since_monday = max(0, day + _DAYS_FROM_A_MONDAY)
    return since_monday // 7 * 5 + min(since_monday % 7, 4)


@inlined
def weekday_numbered(number: int) -> int:
    number = max(0, number)
    return number // 5 * 7 + number % 5 - _DAYS_FROM_A_MONDAY


@inlined
def thirty_360_years(day_count: int, start: int, end: int) -> float:
    """Months of 30 days.

    Bond basis, ISDA 4.16(f): a start on the 31st is the 30th, and an end too if the start is then the 30th.
    US: before that, a start on the last of February is the 30th, and an end too if both are.
    30E/360, ISDA 4.16(g): every 31st is the 30th.
    """
    first_month, first = split(start)
    last_month, last = split(end)
    if day_count == THIRTY_360_US and _ends_february(first_month, start):
        first = 30
        if _ends_february(last_month, end):
            last = 30
    first = min(first, 30)
    if first == 30 or day_count == THIRTY_E_360:
        last = min(last, 30)
    return (30 * (last_month - first_month) + last - first) / 360


@formula
def _ends_february(month: int, day: int) -> bool:
    return month % 12 == 1 and day + 1 == first_of(month + 1)


@inlined
def year_fraction(day_count: int, cycle: Cycle, start: int, end: int) -> float:
    """The years from `start` to `end`. Only ACT/ACT ICMA and the Canadian count look at the cycle.

    BUS/252 needs a calendar: see `business_years`.
    """
    if day_count >= THIRTY_360:
        return thirty_360_years(day_count, start, end)
    if day_count == ACT_365F:
        return (end - start) / 365
    if day_count == ACT_360:
        return (end - start) / 360
    if day_count == ACT_ACT_ICMA:
        return icma_years(cycle, start, end)
    if day_count == ACT_ACT_ISDA:
        return isda_years(start, end)
    if day_count == NL_365:
        return no_leap_years(start, end)
    return canadian_years(cycle, start, end)
