"""Sections 3 and 5: the Rebalance Days and their Selection Days."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from indexfarm.conventions.arrays import as_date, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.definition import BondIndex

MOST_EX_DIVIDEND_DAYS = 60


@dataclass(frozen=True)
class Rebalance:
    day: date
    selection_day: date
    next_business_day: date


def rebalances(index: BondIndex, calendar: Calendar, end: date) -> list[Rebalance]:
    """Those up to `end`. The start date is the first, whether or not it ends a month."""
    start = np.array([as_day(index.start_date)])
    if not calendar.is_open(start)[0]:
        raise CalculationError(
            f"The start_date {index.start_date} of {index.id} is not a business day. "
            f"The next one is {calendar.shift_day(index.start_date, 1)}."
        )
    ends = calendar.month_ends(index.start_date, end)
    scheduled = np.isin(ends.astype("datetime64[M]").astype(np.int64) % 12 + 1, index.schedule.months)
    days = np.append(start, ends[scheduled & (ends > start[0])])
    days = days[days <= as_day(end)]
    selected = calendar.shift(days, -index.schedule.selection_days_before)
    following = calendar.shift(days, 1)
    return [
        Rebalance(*three) for three in zip(days.tolist(), selected.tolist(), following.tolist(), strict=True)
    ]


def days_to_look_ahead(ex_dividend_days: int) -> int:
    """Calendar days that are sure to hold that many business days."""
    return 2 * ex_dividend_days + 14


def rebalances_until(index: BondIndex, calendar: Calendar, month: date) -> list[Rebalance]:
    """Those up to the last one of the month that starts on `month`. None at all if that month has none."""
    end = as_date((np.datetime64(month, "M") + 1).astype("datetime64[D]") - 1)
    listed = rebalances(index, calendar, end) if end >= index.start_date else []
    return listed if listed and listed[-1].day >= month else []
