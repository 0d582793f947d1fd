"""The business days of a hedged index, cut at its Rebalance Days (3.1, section 6)."""

import numpy as np

from indexfarm.conventions.arrays import Days, add_months
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.dated import rules_by_date, rules_of_days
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
    """`rebalances` and `selections` are positions in `days`. The other arrays have an entry for each day."""

    def __init__(self, days: Days, calendar: Calendar, index: HedgeDefinition) -> None:
        ends = rebalance_days(calendar, days[0], days[-1])
        self.rebalances = np.searchsorted(days, ends[ends <= days[-1]])
        self.rules = rules_of_days(rules_by_date(index), days[self.rebalances])
        """For each rebalance."""
        lags = np.array([rules.selection_lag for rules in self.rules], np.int64)
        self.selections = np.maximum(self.rebalances - lags, 0)
        self.of_day = np.maximum(np.searchsorted(self.rebalances, np.arange(len(days))) - 1, 0)
        """The last rebalance before each day. The start date counts to the first."""
        self.elapsed = (days - ends[self.of_day]).astype(np.int64)
        """d of 4.1."""
        self.length = np.append(np.diff(ends).astype(np.int64), 0)[self.of_day]
        """D of 4.1."""
