"""When an index is rebalanced, and when its members are selected. Every method with a schedule uses this."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from indexfarm.conventions.arrays import Day, Days, as_date, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.memory import Memory
from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.adopted import holdings_rows
from indexfarm.methods.announcements import announced_days
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.dated import moved_back
from indexfarm.methods.decisions import postponed_days
from indexfarm.methods.definition import IndexDefinition, Rules, Settings
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows

Month = Annotated[int, Field(ge=1, le=12)]
EVERY_MONTH = list(range(1, 13))

_ONE_DAY = timedelta(1)
_LONGEST_CLOSURE = timedelta(14)
_FIRST_LOOK = timedelta(31)
_SCHEDULED = Memory(64)
"""Thousands of indices may share a schedule."""


class ScheduleRules(Settings):
    """The `schedule` table of a definition. A method with keys of its own translates them into this."""

    months: list[Month] = Field(
        EVERY_MONTH, description="The months with a rebalance, from 1 to 12. `[]` never rebalances."
    )
    day: Literal["last", "first", "third_friday"] = Field(
        "last", description="The last or first business day of the month, or its third Friday."
    )
    dates: list[date] = Field([], description="The Rebalance Days, in place of `months` and `day`.")
    if_closed: Literal["next", "previous"] = Field(
        "next",
        description="If a third Friday or a listed date is a holiday, the rebalance moves to the next or "
        "the previous business day.",
    )
    selection_lag: int = Field(0, ge=0, le=60, description="Business days from selection to rebalance.")


class WeightedSchedule(ScheduleRules):
    """For a method that takes dated rows in `weights`, each date of which is a rebalance."""

    resets_dated_weights: bool = Field(
        False,
        description="Whether the schedule also restores the latest dated weights. Default: if it is stated.",
    )

    @model_validator(mode="before")
    @classmethod
    def _stated_days_count(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.keys() & {"months", "day", "dates"}:
            return {"resets_dated_weights": True} | keys
        return keys


@dataclass(frozen=True, kw_only=True)
class Rebalance:
    day: date
    """The new members are held from this day's close. Some guidelines call it the Adjustment Day."""
    selection_day: date
    weights_day: date | None = None
    """The date of the rows in `weights` that it follows, if any."""

    @property
    def decided_from(self) -> date:
        """A removal or substitution from this day on changes its members."""
        return min(self.selection_day, self.weights_day or date.max)


class RebalanceDay(date):
    """In place of a month's first day, which stands for its last rebalance, it names another of the month."""


def _last_day_of_month(day: Day) -> date:
    next_month = np.datetime64(str(day), "M") + np.timedelta64(1, "M")
    return as_date(next_month.astype("datetime64[D]")) - _ONE_DAY


def _named_days(rules: ScheduleRules, first: date, last: date) -> Days:
    """Before any moves off a closed day. There may be some outside the span."""
    if rules.dates:
        return np.array([day for day in rules.dates if first <= day <= last], "datetime64[D]")
    months = np.arange(np.datetime64(first, "M"), np.datetime64(last, "M") + np.timedelta64(1, "M"))
    months = months[np.isin(months.astype(np.int64) % 12 + 1, rules.months)]
    if rules.day == "last":
        return np.asarray((months + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D"))
    firsts = months.astype("datetime64[D]")
    if rules.day == "first":
        return firsts
    return np.asarray(np.busday_offset(firsts, 2, roll="forward", weekmask="Fri"))


def scheduled_days(rules: ScheduleRules, calendar: Calendar, first: Day, last: Day) -> Days:
    """The days that the rules name in the months from that of `first` to that of `last`, taken whole."""
    start, end = as_date(first).replace(day=1), _last_day_of_month(last)
    key = (rules.model_dump_json(), calendar, start, end)
    return _SCHEDULED.recall(key, lambda: _scheduled_days(rules, calendar, start, end)).copy()


def _scheduled_days(rules: ScheduleRules, calendar: Calendar, start: date, end: date) -> Days:
    named = _named_days(rules, start - _LONGEST_CLOSURE, end + _LONGEST_CLOSURE)
    has_choice = bool(rules.dates) or rules.day == "third_friday"
    if rules.if_closed == "previous" if has_choice else rules.day == "last":
        days = moved_back(named, calendar)
    else:
        days = np.busday_offset(named, 0, roll="forward", holidays=calendar.closed)
    is_inside = (days >= as_day(start)) & (days <= as_day(end))
    if not rules.dates:
        calendar.require(start, end)
    elif is_inside.any():  # The calendar need not cover the dates that do not move into these months.
        calendar.require(min(named[is_inside].min(), days[is_inside].min()), named[is_inside].max())
    return np.unique(days[is_inside])


def schedule_warnings(rules: ScheduleRules) -> list[str]:
    """A list of dates replaces the months, which may well be inherited. So both are no error."""
    if rules.dates and (rules.months not in (EVERY_MONTH, []) or rules.day != "last"):
        return [
            "schedule.dates gives the Rebalance Days, so schedule.months and schedule.day have no effect."
        ]
    return []


def require_open_start(index: IndexDefinition, calendar: Calendar) -> None:
    if not len(calendar.days(index.start_date, index.start_date)):
        raise CalculationError(
            f"The start_date {index.start_date} of {index.id} is not a business day. "
            f"The next one is {calendar.shift_day(index.start_date, 1)}."
        )


@dataclass(frozen=True)
class Schedule:
    """The rebalances of one index. The start date is the first, whether or not the rules name it."""

    index: IndexDefinition
    rules: ScheduleRules
    calendar: Calendar
    changes: Mapping[date, ScheduleRules] = field(default_factory=dict)
    """The rules from later dates on, in date order. Each names the Rebalance Days from its date."""
    weights_days: Sequence[date] = ()
    """The dates of the index's rows in `weights`, in order. One that is closed counts at the next close."""
    postponed: frozenset[date] = frozenset()
    """A selection or rebalance that falls on one of these takes place on the next business day."""
    adopted: Rows | None = None
    """The rows with a former agent's holdings. They take the place of the start's selection."""

    @classmethod
    def of(
        cls,
        index: Rules,
        rules_of: Callable[[Rules], ScheduleRules],
        calendar: Calendar,
        weights_days: Sequence[date] = (),
        context: Context | None = None,
    ) -> Self:
        """With the index's dated changes. The context adds its postponements, and any adopted holdings."""
        first, *later = index.rule_versions()
        changes = {version.effective: rules_of(version.rules) for version in later}
        postponed = postponed_days(context.decisions(index.id) if context else ())
        adopted = holdings_rows(index, context) if context else None
        return cls(index, rules_of(first.rules), calendar, changes, weights_days, postponed, adopted)

    def adopted_at(self, day: date) -> Rows | None:
        """The holdings that stand for that day's rebalance, if any do."""
        return self.adopted if day == self.index.start_date else None

    def rules_on(self, day: date) -> ScheduleRules:
        return [self.rules, *self.changes.values()][bisect_right(list(self.changes), day)]

    def up_to(self, end: date) -> list[Rebalance]:
        return self.between(self.index.start_date, end)

    def between(self, first: date, last: date) -> list[Rebalance]:
        """Those from `first` to `last`, both included. Its cost does not grow with the history before."""
        require_open_start(self.index, self.calendar)
        due = self._due(self._postponed_from(first), last)
        lags = np.array([self.rules_on(day).selection_lag for day in due.tolist()], np.int64)
        found = {}
        for day, selected in zip(due.tolist(), self.calendar.shift(due, -lags).tolist(), strict=True):
            if day != self.index.start_date:
                selected, day = self._as_postponed(selected), self._as_postponed(day)
            elif self.adopted:
                selected = day
            if first <= day <= last:
                found[day] = Rebalance(day=day, selection_day=selected, weights_day=self._weights_day(day))
        return list(found.values())

    def last_by(self, day: date) -> Rebalance | None:
        """The one in force after that day's close. None before the start."""
        span = _FIRST_LOOK
        while not (listed := self.between(max(day - span, self.index.start_date), day)):
            if day - span <= self.index.start_date:
                return None
            span *= 4
        return listed[-1]

    def _postponed_from(self, day: date) -> date:
        """No rebalance before this can have been postponed as far as the day."""
        for earlier in sorted(self.postponed, reverse=True):
            if day - _LONGEST_CLOSURE <= earlier < day:
                day = earlier
        return day

    def _as_postponed(self, day: date) -> date:
        while day in self.postponed:
            day = self.calendar.shift_day(day, 1)
        return day

    def idle_postponements(self, day: date) -> Iterator[Finding]:
        """Those of the last weeks or ahead that move nothing, told on `day`."""
        as_due = replace(self, postponed=frozenset())
        for postponed in sorted(one for one in self.postponed if one >= day - _LONGEST_CLOSURE):
            with suppress(CalculationError):  # The calendar may not reach that far.
                last = self.calendar.shift_day(postponed, self._longest_lag)
                listed = as_due.between(
                    max(self._postponed_from(postponed), self.index.start_date + _ONE_DAY), last
                )
                due = [one for rebalance in listed for one in (rebalance.selection_day, rebalance.day)]
                if not any(one <= postponed < self._as_postponed(one) for one in due):
                    message = f"The postpone decision of {postponed} moves no selection or rebalance."
                    yield Finding(day, Check.IDLE_DECISION, message, table="decisions", dated=postponed)

    @property
    def _longest_lag(self) -> int:
        return max(rules.selection_lag for rules in (self.rules, *self.changes.values()))

    def _due(self, first: date, last: date) -> Days:
        """The Rebalance Days of a span, before any is postponed."""
        start = self.index.start_date
        after = bisect_left(self.weights_days, max(first - _LONGEST_CLOSURE, start + _ONE_DAY))
        dated = np.array(self.weights_days[after : bisect_right(self.weights_days, last)], "datetime64[D]")
        named = self._named(first, last)
        days = np.unique(np.concatenate([[as_day(start)], self.calendar.shift(dated, 0), *named]))
        return days[(days >= as_day(first)) & (days <= as_day(last))]

    def _named(self, first: date, last: date) -> Iterable[Days]:
        """By each version of the rules, the days after the start."""
        after_start = self.index.start_date + _ONE_DAY
        stops = [*(day - _ONE_DAY for day in self.changes), last]
        for effective, until in zip([after_start, *self.changes], stops, strict=True):
            rules = self.rules_on(effective)
            since, stop = max(effective, first), min(until, last)
            if self.weights_days and isinstance(rules, WeightedSchedule) and not rules.resets_dated_weights:
                stop = min(stop, self.weights_days[0])
            if since <= stop:
                days = scheduled_days(rules, self.calendar, since, stop)
                yield days[(days >= as_day(since)) & (days <= as_day(stop))]

    def _weights_day(self, day: date) -> date | None:
        count = bisect_right(self.weights_days, day)
        return self.weights_days[count - 1] if count else None

    def next_from(self, day: date) -> date | None:
        """The first Rebalance Day on or after `day`. None if there is none, or the calendar ends first."""
        first = max(day, self.index.start_date)
        listed = [named for rules in (self.rules, *self.changes.values()) for named in rules.dates]
        furthest = max([first, *listed, *self.changes, *self.weights_days[-1:]]) + timedelta(400)
        with suppress(CalculationError):
            while first <= furthest:
                end = _last_day_of_month(first)
                if later := self.between(first, end):
                    return later[0].day
                first = end + _ONE_DAY
        return None

    def selection_days_up_to(self, end: date, first: date | None = None) -> list[date]:
        """Of the rebalances from `first` on. Also of one after `end`, if the calendar reaches that far."""
        first = first or self.index.start_date
        try:
            listed = self.between(first, self._as_postponed(self.calendar.shift_day(end, self._longest_lag)))
        except CalculationError:
            listed = self.between(first, end)
        return sorted({rebalance.selection_day for rebalance in listed if rebalance.selection_day <= end})

    def of_month(self, month: date) -> Rebalance | None:
        """The last one of the month that starts on `month`, or the one that a `RebalanceDay` names."""
        end = month if isinstance(month, RebalanceDay) else _last_day_of_month(month)
        listed = self.between(month, end) if end >= self.index.start_date else []
        return listed[-1] if listed else None

    def through_month(self, month: date) -> list[Rebalance]:
        """Those up to `of_month`. Empty if there is none."""
        last = self.of_month(month)
        return self.up_to(last.day) if last else []

    def selection_day_of(self, month: date) -> date | None:
        rebalance = self.of_month(month)
        return rebalance.selection_day if rebalance else None

    def to_screen(self, month: date) -> list[Rebalance]:
        """As `through_month`, for a month that a user asked about: one with no rebalance is an error."""
        listed = self.through_month(month)
        if listed:
            return listed
        rules = self.rules_on(month)
        if month < self.index.start_date:
            cause = f"it starts on {self.index.start_date}"
        elif self._weights_day(month):
            cause = "its rows in weights have no date in that month"
        elif rules.dates:
            cause = "none of schedule.dates is in that month"
        else:
            months = ", ".join(map(str, sorted(set(rules.months))))
            cause = f"its months are {months or 'none'} (schedule.months)"
        raise InputError(f"{self.index.id} has no rebalance in {month:%Y-%m}: {cause}.")

    def announced(self, rebalances: Sequence[Rebalance], context: Context) -> dict[date, Rows]:
        """The rows that were announced for each of these that has any, by Rebalance Day."""
        days = {rebalance.day for rebalance in rebalances}
        if not days:
            return {}
        found = announced_days(self.index, min(days), max(days), self.next_from, context)
        return {day: notice.rows for notice, day in found.items() if day is not None and day in days}
