"""For methods that apply `[[changes]]` themselves: each day's value and calendar by that day's rules."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import MAXYEAR, MINYEAR, date
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from indexfarm.conventions.arrays import Days, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.definition import IndexDefinition, Rules
from indexfarm.methods.method import Context

Dated = TypeVar("Dated")


def rules_by_date(index: Rules) -> dict[date, Rules]:
    return {version.effective: version.rules for version in index.rule_versions()}


def known_until(index: Rules, day: date) -> Rules:
    """The index without the changes after `day`, which must not touch a calculation up to it."""
    return IndexDefinition.of_versions(index.rule_versions(day))


def by_day(rules: Mapping[date, Dated], days: Days, value: Callable[[Dated], ArrayLike]) -> NDArray[Any]:
    """Each day's `value` under the rules then in force. The first rules also hold before their date.

    `rules` are in date order, `days` in any. `value` gives one value for all days, or a row for each.
    """
    found: NDArray[Any] | None = None
    for effective, in_force in rules.items():
        values = np.asarray(value(in_force))
        if values.ndim == 0:
            values = np.full(len(days), values)
        if found is None:
            found = values
        else:
            earlier = days < as_day(effective)
            found = np.where(earlier.reshape(-1, *[1] * (values.ndim - 1)), found, values)
    assert found is not None
    return found


def rules_of_days(rules: Mapping[date, Dated], days: Days) -> list[Dated]:
    """The rules in force on each day, as for `by_day`."""
    versions = list(rules.values())
    later = np.array(list(rules)[1:], "datetime64[D]")
    return [versions[place] for place in np.searchsorted(later, days, side="right").tolist()]


def dated_calendar(index: IndexDefinition, context: Context) -> Calendar:
    """The index's business days, each by the `calendar` of its own date."""
    names = {version.effective: version.rules.calendar for version in index.rule_versions()}
    return spliced_calendar(names, context)


def spliced_calendar(names: Mapping[date, list[str]], context: Context) -> Calendar:
    """Each list of calendars from its date on, and the first also before. None must cover others' years."""
    starts = [date.min, *list(names)[1:]]
    calendars = [context.calendar(listed) for listed in names.values()]
    if all(listed == next(iter(names.values())) for listed in names.values()):
        return calendars[0]
    closed = []
    lacking: dict[str, set[int]] = {}
    for calendar, start, stop in zip(calendars, starts, [*starts[1:], date.max], strict=True):
        closed.append(calendar.closed[(calendar.closed >= as_day(start)) & (calendar.closed < as_day(stop))])
        last_year = (stop - date.resolution).year
        for name, years in calendar.covered_years.items():
            lacking.setdefault(name, set()).update(set(range(start.year, last_year + 1)) - years)
    every_year = frozenset(range(MINYEAR, MAXYEAR + 1))
    covered = {name: every_year - years for name, years in lacking.items()}
    return _SplicedCalendar(np.concatenate(closed), covered, dict(zip(starts, calendars, strict=True)))


@dataclass(frozen=True, eq=False)
class _SplicedCalendar(Calendar):
    versions: Mapping[date, Calendar]
    """Each from its date on, the first from the beginning of time."""


def moved_back(days: Days, calendar: Calendar) -> Days:
    """Each day, or the last open day before it. The calendar need not cover them.

    A change of calendar does not reach back. A day that the old calendar put before the change stays there,
    and one that only the new calendar would put there comes on its first open day instead.
    """
    versions = calendar.versions if isinstance(calendar, _SplicedCalendar) else {date.min: calendar}
    found = days
    for since, version in versions.items():
        moved = np.busday_offset(days, 0, roll="backward", holidays=version.closed)
        first_open = np.busday_offset(as_day(since), 0, roll="forward", holidays=version.closed)
        found = np.where(found >= as_day(since), np.maximum(moved, first_open), found)
    return found
