"""When an index is rebalanced, and when its members are selected. Every method with a schedule uses this."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from indexfarm.conventions.arrays import Day, Days, as_date, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.definition import IndexDefinition, Settings

Month = Annotated[int, Field(ge=1, le=12)]
EVERY_MONTH = list(range(1, 13))


class ScheduleRules(Settings):
    """The `schedule` table of a definition. A method with keys of its own translates them into this."""

    months: list[Month] = Field(EVERY_MONTH, description="The months with a rebalance, from 1 to 12.")
    day: Literal["last", "first"] = Field(
        "last", description="The business day of the month to rebalance on."
    )
    selection_lag: int = Field(0, ge=0, le=60, description="Business days from selection to rebalance.")


@dataclass(frozen=True, kw_only=True)
class Rebalance:
    day: date
    """The new members are held from this day's close. Some guidelines call it the Adjustment Day."""
    selection_day: date


def _last_day_of_month(day: Day) -> date:
    next_month = np.datetime64(str(day), "M") + 1
    return as_date(next_month.astype("datetime64[D]") - 1)


def _first_business_days(calendar: Calendar, first: Day, last: Day) -> Days:
    open_days = calendar.days(as_date(first).replace(day=1), _last_day_of_month(last))
    _, first_of_each = np.unique(open_days.astype("datetime64[M]"), return_index=True)
    return open_days[first_of_each]


_DAY_IN_EACH_MONTH = {"last": Calendar.month_ends, "first": _first_business_days}


def scheduled_days(rules: ScheduleRules, calendar: Calendar, first: Day, last: Day) -> Days:
    """The days that the rules name in the months from that of `first` to that of `last`, taken whole."""
    days = _DAY_IN_EACH_MONTH[rules.day](calendar, first, last)
    months = days.astype("datetime64[M]").astype(np.int64) % 12 + 1
    return days[np.isin(months, rules.months)]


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

    def up_to(self, end: date) -> list[Rebalance]:
        require_open_start(self.index, self.calendar)
        start = as_day(self.index.start_date)
        scheduled = scheduled_days(self.rules, self.calendar, start, end)
        days = np.append(start, scheduled[scheduled > start])
        days = days[days <= as_day(end)]
        selection_days = self.calendar.shift(days, -self.rules.selection_lag)
        return [
            Rebalance(day=as_date(day), selection_day=as_date(selection_day))
            for day, selection_day in zip(days, selection_days, strict=True)
        ]

    def selection_days_up_to(self, end: date) -> list[date]:
        """Also that of a rebalance after `end`, if the calendar reaches far enough to tell."""
        try:
            last_rebalance = self.calendar.shift_day(end, self.rules.selection_lag)
            listed = self.up_to(last_rebalance)
        except CalculationError:
            listed = self.up_to(end)
        return [rebalance.selection_day for rebalance in listed if rebalance.selection_day <= end]

    def through_month(self, month: date) -> list[Rebalance]:
        """Those up to the last one of the month that starts on `month`. Empty if that month has none."""
        end = _last_day_of_month(month)
        if end < self.index.start_date:
            return []
        listed = self.up_to(end)
        return listed if listed[-1].day >= month else []

    def selection_day_of(self, month: date) -> date | None:
        listed = self.through_month(month)
        return listed[-1].selection_day if listed else None

    def to_screen(self, month: date) -> list[Rebalance]:
        """As `through_month`, for a month that a user asked about: one with no rebalance is an error."""
        listed = self.through_month(month)
        if listed:
            return listed
        if month < self.index.start_date:
            cause = f"it starts on {self.index.start_date}"
        else:
            months = ", ".join(map(str, sorted(set(self.rules.months))))
            cause = f"its months are {months or 'none'} (schedule.months)"
        raise InputError(f"{self.index.id} has no rebalance in {month:%Y-%m}: {cause}.")
