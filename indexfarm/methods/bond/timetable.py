"""A bond index's rebalances, each by the rules in force on its day."""

from dataclasses import replace
from datetime import date

from indexfarm.errors import CalculationError
from indexfarm.methods.announcements import announced_rows
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Rebalance, Schedule
from indexfarm.methods.steps import Rows


def schedule_of(index: BondIndex, context: Context) -> Schedule:
    return Schedule.of(index, lambda rules: rules.schedule.rules, dated_calendar(index, context))


def selection_days_ahead(schedule: Schedule, end: date) -> list[date]:
    """Those up to `end` whose rebalance comes after it, as far as the calendar is known."""
    lag = max(rules.selection_lag for rules in (schedule.rules, *schedule.changes.values()))
    try:
        listed = schedule.up_to(schedule.calendar.shift_day(end, lag))
    except CalculationError:
        listed = schedule.up_to(date(end.year, 12, 31))
    return [rebalance.selection_day for rebalance in listed if rebalance.selection_day <= end < rebalance.day]


def announcement_for(
    index: BondIndex, rebalance: Rebalance, schedule: Schedule, context: Context
) -> Rows | None:
    """No file is read, unless the schedule can have two rebalances in a month."""
    if schedule.rules.dates or any(rules != schedule.rules for rules in schedule.changes.values()):
        return replace(schedule, index=index).announced([rebalance], context).get(rebalance.day)
    return announced_rows(index, rebalance.day, context)
