"""The next day for which an index owes a level, and whether it owes any."""

from datetime import date, timedelta

from indexfarm.conventions.calendars import WEEKDAYS
from indexfarm.errors import CalculationError
from indexfarm.methods.dated import dated_calendar, known_until
from indexfarm.methods.definition import IndexDefinition, end_of
from indexfarm.methods.registry import find_method
from indexfarm.planning.context import PinnedContext

_NOTICE = timedelta(31)
"""The next business day is no further off, so a later change of calendar need not be looked at."""


def next_day(context: PinnedContext, index: IndexDefinition, published: date | None) -> date:
    """The first day that is owed, or `date.max` for an index that has ended."""
    if published is None:
        return index.base_day
    day = _calculation_day_after(context, index, published)
    if day > (end_of(index) or date.max):
        return date.max
    skipped = {decision.date for decision in context.decisions(index.id) if decision.type == "skip_day"}
    return next_day(context, index, day) if day in skipped else day


def _calculation_day_after(context: PinnedContext, index: IndexDefinition, day: date) -> date:
    """Where the calendar runs out, every weekday is one."""

    def find() -> date:
        try:
            by_data = find_method(index.method).next_day(index, day, context)
            return by_data or dated_calendar(known_until(index, day + _NOTICE), context).shift_day(day, 1)
        except CalculationError:
            return context.calendar([WEEKDAYS]).shift_day(day, 1)

    return context.shared((_calculation_day_after, index.id, day), find)


def has_ended(context: PinnedContext, index: IndexDefinition, published: date | None) -> bool:
    """Whether it has an `end_date`, and every day up to that is published."""
    return end_of(index) is not None and next_day(context, index, published) == date.max
