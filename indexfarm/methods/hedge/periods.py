"""The business days of a hedged index, cut at its Rebalance Days (3.1, section 6)."""

import numpy as np

from indexfarm.conventions.arrays import Day, Days, add_months, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.dated import by_day, rules_by_date, rules_of_days
from indexfarm.methods.hedge.definition import HedgeDefinition
from indexfarm.methods.schedule import ScheduleRules, scheduled_days

_MONTH_ENDS = ScheduleRules(day="last")


def rebalance_days(calendar: Calendar, start: np.datetime64, last: np.datetime64) -> Days:
    """The start date and each month's last business day, up to the first that is not before `last`."""
    days = scheduled_days(_MONTH_ENDS, calendar, start, last)
    if days[-1] < last:
        days = scheduled_days(_MONTH_ENDS, calendar, start, add_months(np.array([last]), 1)[0])
    return np.union1d([start], days)


class Periods:
    """A period runs from one sizing of the hedge to the next: a month, or a day of a daily hedge.

    `sales`, `rebalances` and `selections` are positions in `days`. The others have an entry for each day.
    """

    def __init__(self, days: Days, opened: Day, calendar: Calendar, index: HedgeDefinition) -> None:
        """`opened` is the first Rebalance Day. The days before it only serve its lags."""
        ends = rebalance_days(calendar, as_day(opened), days[-1])
        positions = np.arange(len(days))
        self.sales = np.searchsorted(days, ends[ends <= days[-1]])
        """The Rebalance Days, on which a new forward is sold."""
        is_daily = by_day(rules_by_date(index), days, lambda rules: rules.rebalance == "daily")
        self.rebalances = np.union1d(self.sales, positions[is_daily & (positions > self.sales[0])])
        """The closes that start a period."""
        self.rules = rules_of_days(rules_by_date(index), days[self.rebalances])
        """For each period."""
        lags = np.array([rules.selection_lag for rules in self.rules], np.int64)
        self.selections = np.maximum(self.rebalances - lags, 0)
        self.of_day = np.maximum(np.searchsorted(self.rebalances, positions) - 1, 0)
        """The last period that starts before each day. The start date counts to the first."""
        month = np.maximum(np.searchsorted(self.sales, positions) - 1, 0)
        self.elapsed = (days - ends[month]).astype(np.int64)
        """d of 4.1."""
        self.length = np.append(np.diff(ends).astype(np.int64), 0)[month]
        """D of 4.1."""

    def last_sale(self, position: int) -> int:
        """The Rebalance Day on or before that close."""
        return int(self.sales[max(self.sales.searchsorted(position, side="right") - 1, 0)])
