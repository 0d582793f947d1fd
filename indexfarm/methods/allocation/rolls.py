"""Section 7: the days on which a futures index moves to the next contract."""

from collections.abc import Sequence
from datetime import date
from typing import get_args

import numpy as np

from indexfarm.conventions.arrays import Day, Days, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.spans import DAY, MONTH
from indexfarm.methods.allocation.components import Futures, Weekday
from indexfarm.methods.allocation.schedule import ComponentTenure
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.method import Context
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Rows

_ROLL_EXPECTED_WITHIN_DAYS = 45


def contract_days(futures: Futures, first: Day, last: Day) -> Days:
    """The day that each contract is named after, such as a third Friday, from `first` to `last`."""
    months = np.arange(np.datetime64(str(first), "M"), np.datetime64(str(last), "M") + MONTH)
    starts = months[np.isin(months.astype(int) % 12 + 1, futures.months)].astype("datetime64[D]")
    days = starts + (futures.day - 1) * DAY
    if futures.weekday:
        only = [name == futures.weekday for name in get_args(Weekday)] + [False, False]
        days = np.busday_offset(starts, futures.day - 1, roll="forward", weekmask=only)
    return np.asarray(days[(days >= as_day(first)) & (days <= as_day(last))])


def trigger_dates(futures: Futures, named_days: Days, exchange: Calendar) -> Days:
    """The earlier of each contract's last trading day and first notice day."""
    step = -1 if futures.if_closed == "preceding" else 1
    return exchange.shift(exchange.shift(named_days - step * DAY, step), -futures.days_before)


def derived_roll_dates(tenure: ComponentTenure, first: date, end: date, context: Context) -> list[str] | None:
    """The tenure's roll dates from `first` to `end`, or None if the roll_dates table rules for its id.

    Any row for the id counts, also one after `end`, so that the choice does not depend on how far a run goes.
    """
    futures = tenure.contract
    if futures is None or context.last_date(Rows("roll_dates", ids=(tenure.id,))):
        return None
    since = as_day(max(first, tenure.first))
    until = as_day(min(end, tenure.last))
    # Wide enough for any run of holidays, and no wider, since the calendars must cover it.
    lead = 2 * (futures.days_before + tenure.roll_days) + 14
    named = contract_days(futures, since - 14 * DAY, until + lead * DAY)
    triggers = trigger_dates(futures, named, context.calendar(futures.calendar))
    counted = context.calendar([*futures.calendar, *tenure.roll_calendar])
    rolls = counted.shift(triggers, -tenure.roll_days) if tenure.roll_days else triggers
    return [str(day) for day in rolls[(rolls >= since) & (rolls <= until)]]


def warn_of_missing_rolls(
    tenure: ComponentTenure, futures: Futures, listed: Sequence[date], days: Days, notes: Notes
) -> None:
    """A roll_dates table that nobody keeps up would otherwise just stop the roll costs."""
    margin = np.timedelta64(_ROLL_EXPECTED_WITHIN_DAYS, "D")
    rolls = np.array(listed, "datetime64[D]")
    since = max(days[0], as_day(tenure.first))
    until = min(days[-1], as_day(tenure.last))
    for named in contract_days(futures, since + margin, until - margin):
        if not (np.abs(rolls - named) <= margin).any():
            message = f"roll_dates has rows for {tenure.id}, but none near {named}: no roll cost was charged."
            known_on = days[np.searchsorted(days, named + margin)]
            notes.warn(known_on, message, table="roll_dates", id=tenure.id, check=Check.MISSING_ROLL)
