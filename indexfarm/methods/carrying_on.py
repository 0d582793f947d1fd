"""What the methods share to carry on from a `Checkpoint`: where the next one lies, and where to start."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

import pyarrow as pa

from indexfarm.conventions.arrays import Day, Days, as_date, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.checks.files import WARM_UP_DAYS
from indexfarm.methods.decisions import Decision
from indexfarm.methods.definition import IndexDefinition, Rules
from indexfarm.methods.steps import STATE, Checkpoint, Input, Json, Work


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

    def position_after(self, days: Days) -> int | None:
        """That of the state day, for an index that has a level on these days only."""
        count = self.state_after and int(days.searchsorted(as_day(self.state_after), side="right"))
        return count - 1 if count else None


def resume(
    index: IndexDefinition,
    end: date,
    offered: Checkpoint | None,
    calendar: Calendar,
    decisions: Iterable[Decision],
) -> tuple[Span, Checkpoint | None]:
    """For a method whose state is a `state_table`, and so says itself how far back a step must look.

    New rules may need more than it holds, so the close at which a dated change takes effect starts anew.
    """
    if offered is None or offered.outline["versions"] != len(index.rule_versions(end)):
        return Span.of(index, end, None, calendar, decisions), None
    span = Span.of(index, end, offered, calendar, decisions)
    return replace(span, first=date.fromisoformat(offered.outline["first"])), offered


def state_table(
    index: IndexDefinition, day: Day, first: Day, figures: Json, outline: Json | None = None
) -> pa.Table:
    """One row. `first` is the first day that a later step looks up, and `outline` more for its planner."""
    outline = {"first": str(first), "versions": len(index.rule_versions()), **(outline or {})}
    return pa.Table.from_pylist([{"date": as_date(day), "outline": json.dumps(outline), **figures}])


def state_of(work: Work) -> dict[str, Any] | None:
    """The row of `state_table` that a step carries on from."""
    return work.table(STATE).to_pylist()[0] if work.has(STATE) else None


def state_inputs(checkpoint: Checkpoint | None) -> dict[str, Input]:
    if checkpoint is None:
        return {}
    return {name: checkpoint.input(name) for name in sorted(checkpoint.files) if name.startswith(STATE)}


def rules_from(index: Rules, day: date) -> list[Rules]:
    """Those in force on the day, and the later ones."""
    return [version.rules for version in index.rule_versions()[len(index.rule_versions(day)) - 1 :]]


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
