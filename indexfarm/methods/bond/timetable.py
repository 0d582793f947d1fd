"""Sections 3 and 5: the Rebalance Days and their Selection Days."""

from datetime import date

from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.schedule import Rebalance as Rebalance
from indexfarm.methods.schedule import Schedule

MOST_EX_DIVIDEND_DAYS = 60


def days_to_look_ahead(ex_dividend_days: int) -> int:
    """Calendar days that are sure to hold that many business days."""
    return 2 * ex_dividend_days + 14


def rebalances_until(index: BondIndex, calendar: Calendar, month: date) -> list[Rebalance]:
    return Schedule(index, index.schedule.rules, calendar).through_month(month)
