"""What the methods share to carry on from a `Checkpoint`: where the next one lies, and where to start."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Self

from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.checks.files import WARM_UP_DAYS
from indexfarm.methods.decisions import Decision
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.steps import Checkpoint


@dataclass(frozen=True)
class Span:
    """The days of a step that may carry on, and may leave a state."""

    first: date
    """Values are looked up from this day, so that the checks know what is usual."""
    state_before: date | None
    """The checkpoint's day. None: the levels start at the start date."""
    state_after: date | None
    """The day whose state the step returns. None: it is too early for one."""

    @classmethod
    def of(
        cls,
        index: IndexDefinition,
        end: date,
        checkpoint: Checkpoint | None,
        calendar: Calendar,
        decisions: Iterable[Decision],
    ) -> Self:
        state_after = last_month_end(index, end, calendar, decisions)
        if checkpoint is None:
            return cls(index.start_date, None, state_after)
        # The calendar need not cover the days before the start.
        warm_up = calendar.unbounded.shift_day(checkpoint.day, -WARM_UP_DAYS)
        return cls(
            max(warm_up, index.start_date), checkpoint.day, max(state_after or date.min, checkpoint.day)
        )


def last_month_end(
    index: IndexDefinition, end: date, calendar: Calendar, decisions: Iterable[Decision]
) -> date | None:
    """The last day with a level of the latest month that ends before `end`, if that is past the base date."""
    calendar = calendar.unbounded
    skipped = {decision.date for decision in decisions if decision.type == "skip_day"}
    day = calendar.shift_day(calendar.shift_day(end, 0).replace(day=1), -1)
    while day in skipped:
        day = calendar.shift_day(day, -1)
    return day if day >= index.base_day else None
