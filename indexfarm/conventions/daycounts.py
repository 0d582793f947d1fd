"""Day counts and coupon cycles. Days are numbered from 1 January 1970, and months from January 1970."""

from typing import NamedTuple

from indexfarm.conventions.compiled import formula

NAMES = ("ACT/ACT-ICMA", "ACT/ACT-ISDA", "ACT/365F", "ACT/360", "30/360", "30/360-US", "30E/360")
ACT_ACT_ICMA, ACT_ACT_ISDA, ACT_365F, ACT_360, THIRTY_360, THIRTY_360_US, THIRTY_E_360 = range(len(NAMES))

_MONTHS_FROM_MARCH_0000 = 1970 * 12 - 2
_DAYS_FROM_MARCH_0000 = 719_468


class Cycle(NamedTuple):
    """Dates that run back from a last one in steps of whole months."""

    last_month: int
    day_of_month: int
    """31 for month ends."""
    months: int


@formula
def first_of(month: int) -> int:
    """The first day of a month. Years start in March here, which puts the leap day last."""
    months = max(0, month + _MONTHS_FROM_MARCH_0000)  # Knowing the sign makes the divisions cheap.
    year = months // 12
    into_year = months % 12
    leap_days = year // 4 - year // 100 + year // 400
    return 365 * year + leap_days + (153 * into_year + 2) // 5 - _DAYS_FROM_MARCH_0000


@formula
def split(day: int) -> tuple[int, int]:
    """A day's month, and its number within the month."""
    quarter_days = max(0, 4 * (day + _DAYS_FROM_MARCH_0000) + 3)
    century = quarter_days // 146_097
    into_century = quarter_days % 146_097 | 3
    year = into_century // 1461
    into_year = into_century % 1461 // 4
    month = (5 * into_year + 2) // 153
    return 1200 * century + 12 * year + month - _MONTHS_FROM_MARCH_0000, into_year - (
        153 * month + 2
    ) // 5 + 1


@formula
def cycle_ending(day: int, frequency: int) -> Cycle:
    """The cycle that runs back from a day, on month ends if that is one."""
    month, day_of_month = split(day)
    return Cycle(month, 31 if day + 1 == first_of(month + 1) else day_of_month, 12 // frequency)


@formula
def cycle_date(cycle: Cycle, steps_back: int) -> int:
    month = cycle.last_month - steps_back * cycle.months
    day = first_of(month) + cycle.day_of_month - 1
    return day if cycle.day_of_month <= 28 else min(day, first_of(month + 1) - 1)


@formula
def steps_back_to(cycle: Cycle, day: int) -> int:
    """How many steps back the last cycle date on or before `day` lies."""
    steps = (cycle.last_month - split(day)[0]) // cycle.months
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
def thirty_360_years(day_count: int, start: int, end: int) -> float:
    """Months of 30 days.

    Bond basis, ISDA 4.16(f): a start on the 31st is the 30th, and an end too if the start is then the 30th.
    US: before that, a start on the last of February is the 30th, and an end too if both are.
    30E/360, ISDA 4.16(g): every 31st is the 30th.
    """
    (first_month, first) = split(start)
    (last_month, last) = split(end)
    if day_count == THIRTY_360_US and _ends_february(first_month, start):
        first = 30
        last = 30 if _ends_february(last_month, end) else last
    first = min(first, 30)
    if first == 30 or day_count == THIRTY_E_360:
        last = min(last, 30)
    return (30 * (last_month - first_month) + last - first) / 360


@formula
def _ends_february(month: int, day: int) -> bool:
    return month % 12 == 1 and day + 1 == first_of(month + 1)


@formula
def year_fraction(day_count: int, cycle: Cycle, start: int, end: int) -> float:
    """The years from `start` to `end`. Only ACT/ACT ICMA looks at the cycle."""
    if day_count >= THIRTY_360:
        return thirty_360_years(day_count, start, end)
    if day_count == ACT_ACT_ICMA:
        return icma_years(cycle, start, end)
    if day_count == ACT_ACT_ISDA:
        return isda_years(start, end)
    return (end - start) / (360 if day_count == ACT_360 else 365)
