"""Selection and Adjustment Days (2.2)."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from indexfarm.conventions.arrays import as_date, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.errors import CalculationError
from indexfarm.methods.equity.definition import EquityDefinition


@dataclass(frozen=True)
class Rebalance:
    selection_day: date
    day: date


def rebalances(index: EquityDefinition, calendar: Calendar, end: date) -> list[Rebalance]:
    """The start date, and each Adjustment Day after it up to `end`."""
    start = as_day(index.start_date)
    rules = index.schedule
    if not len(calendar.days(start, start)):
        raise CalculationError(f"The start_date {start} is not a calculation day of {index.id}.")
    if rules.day == "last":
        days = calendar.month_ends(start, end)
    else:
        open_days = calendar.days(index.start_date.replace(day=1), end)
        days = open_days[np.unique(open_days.astype("datetime64[M]"), return_index=True)[1]]
    months = days.astype("datetime64[M]").astype(np.int64) % 12 + 1
    days = np.append(start, days[np.isin(months, rules.months) & (days > start) & (days <= as_day(end))])
    selection_days = calendar.shift(days, -rules.selection_lag)
    return [Rebalance(*map(as_date, pair)) for pair in zip(selection_days, days, strict=True)]


def rebalance_of_month(index: EquityDefinition, calendar: Calendar, month: date) -> Rebalance | None:
    if month < index.start_date.replace(day=1):
        return None
    last = rebalances(index, calendar, calendar.month_ends(month, month)[0].item())[-1]
    return last if last.day >= month else None
