"""When an index is rebalanced, and when its members are selected. Every method with a schedule uses this."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from indexfarm.conventions.arrays import Day, Days, as_date, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.announcements import announced_rows
from indexfarm.methods.definition import IndexDefinition, Rules, Settings
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows

Month = Annotated[int, Field(ge=1, le=12)]
EVERY_MONTH = list(range(1, 13))

_ONE_DAY = timedelta(1)
_LONGEST_CLOSURE = np.timedelta64(14, "D")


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
        "next", description="The business day that stands in for a third Friday or a date that is none."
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


def _last_day_of_month(day: Day) -> date:
    next_month = np.datetime64(str(day), "M") + np.timedelta64(1, "M")
    return as_date(next_month.astype("datetime64[D]")) - _ONE_DAY


def _first_business_days(calendar: Calendar, first: Day, last: Day) -> Days:
    open_days = calendar.days(as_date(first).replace(day=1), _last_day_of_month(last))
    _, first_of_each = np.unique(open_days.astype("datetime64[M]"), return_index=True)
    return open_days[first_of_each]


def _third_fridays(first: Day, last: Day) -> Days:
    months = np.arange(np.datetime64(str(first), "M"), np.datetime64(str(last), "M") + np.timedelta64(1, "M"))
    return np.asarray(np.busday_offset(months.astype("datetime64[D]"), 2, roll="forward", weekmask="Fri"))


def _on_business_days(days: Days, rules: ScheduleRules, calendar: Calendar) -> Days:
    if rules.if_closed == "next":
        return calendar.shift(days, 0)
    return calendar.shift(days + np.timedelta64(1, "D"), -1)


def _listed_days(rules: ScheduleRules, calendar: Calendar, first: Day, last: Day) -> Days:
    start = as_day(as_date(first).replace(day=1))
    end = as_day(_last_day_of_month(last))
    listed = np.array(rules.dates, "datetime64[D]")
    # The calendar need not cover the dates that cannot move into these months.
    if rules.if_closed == "next":
        near = listed[(listed >= start - _LONGEST_CLOSURE) & (listed <= end)]
    else:
        near = listed[(listed >= start) & (listed <= end + _LONGEST_CLOSURE)]
    days = np.unique(_on_business_days(near, rules, calendar))
    return days[(days >= start) & (days <= end)]


def scheduled_days(rules: ScheduleRules, calendar: Calendar, first: Day, last: Day) -> Days:
    """The days that the rules name in the months from that of `first` to that of `last`, taken whole."""
    if rules.dates:
        return _listed_days(rules, calendar, first, last)
    if rules.day == "third_friday":
        days = _on_business_days(_third_fridays(first, last), rules, calendar)
    elif rules.day == "first":
        days = _first_business_days(calendar, first, last)
    else:
        days = calendar.month_ends(first, last)
    months = days.astype("datetime64[M]").astype(np.int64) % 12 + 1
    return days[np.isin(months, rules.months)]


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

    @classmethod
    def of(
        cls,
        index: Rules,
        rules_of: Callable[[Rules], ScheduleRules],
        calendar: Calendar,
        weights_days: Sequence[date] = (),
    ) -> Self:
        """With the index's dated changes."""
        first, *later = index.rule_versions()
        changes = {version.effective: rules_of(version.rules) for version in later}
        return cls(index, rules_of(first.rules), calendar, changes, weights_days)

    def rules_on(self, day: date) -> ScheduleRules:
        return [self.rules, *self.changes.values()][bisect_right(list(self.changes), day)]

    def up_to(self, end: date) -> list[Rebalance]:
        require_open_start(self.index, self.calendar)
        start = self.index.start_date
        dated = np.array([day for day in self.weights_days if start < day <= end], "datetime64[D]")
        days = np.unique(np.concatenate([[as_day(start)], self.calendar.shift(dated, 0), *self._named(end)]))
        days = days[days <= as_day(end)]
        lags = np.array([self.rules_on(day).selection_lag for day in days.tolist()], np.int64)
        selection_days = self.calendar.shift(days, -lags)
        return [
            Rebalance(day=day, selection_day=selection_day, weights_day=self._weights_day(day))
            for day, selection_day in zip(days.tolist(), selection_days.tolist(), strict=True)
        ]

    def _named(self, end: date) -> Iterable[Days]:
        """By each version of the rules, the days after the start."""
        after_start = self.index.start_date + _ONE_DAY
        stops = [*(day - _ONE_DAY for day in self.changes), end]
        for since, stop in zip([after_start, *self.changes], stops, strict=True):
            rules = self.rules_on(since)
            last = min(stop, end)
            if self.weights_days and isinstance(rules, WeightedSchedule) and not rules.resets_dated_weights:
                last = min(last, self.weights_days[0])
            if since <= last:
                days = scheduled_days(rules, self.calendar, since, last)
                yield days[(days >= as_day(since)) & (days <= as_day(last))]

    def _weights_day(self, day: date) -> date | None:
        count = bisect_right(self.weights_days, day)
        return self.weights_days[count - 1] if count else None

    def next_from(self, day: date) -> date | None:
        """The first Rebalance Day on or after `day`. None if there is none, or the calendar ends first."""
        first = max(day, self.index.start_date)
        listed = [named for rules in (self.rules, *self.changes.values()) for named in rules.dates]
        furthest = max([first, *listed, *self.changes, *self.weights_days]) + timedelta(400)
        end = _last_day_of_month(first)
        with suppress(CalculationError):
            while end <= furthest:
                later = [rebalance.day for rebalance in self.up_to(end) if rebalance.day >= day]
                if later:
                    return later[0]
                end = _last_day_of_month(end + _ONE_DAY)
        return None

    def selection_days_up_to(self, end: date) -> list[date]:
        """Also that of a rebalance after `end`, if the calendar reaches far enough to tell."""
        lag = max(rules.selection_lag for rules in (self.rules, *self.changes.values()))
        try:
            listed = self.up_to(self.calendar.shift_day(end, lag))
        except CalculationError:
            listed = self.up_to(end)
        return sorted({rebalance.selection_day for rebalance in listed if rebalance.selection_day <= end})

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
        """The announcements by Rebalance Day. Each is for the day of its month nearest to its own."""
        found = {}
        for rebalance in rebalances:
            rows = announced_rows(self.index, rebalance.day, context)
            stated_days = context.read(rows)["date"].unique().to_pylist() if rows else []
            if rows and stated_days and rows.start and rows.end:
                rivals = [other.day for other in self.up_to(rows.end) if other.day >= rows.start]
                for stated in sorted(stated_days):
                    if min((abs(day - stated), day) for day in rivals)[1] == rebalance.day:
                        found[rebalance.day] = Rows(rows.table, stated, stated, rows.ids)
        return found
