"""Rebalance and Selection Days, against dates read off a wall calendar."""

from datetime import date

import pytest

from indexfarm.conventions.calendars import Calendars
from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.schedule import Schedule, ScheduleRules


def schedule(start="2024-01-17", **rules):
    index = IndexDefinition(id="TEST", method="equity", currency="USD", start_date=start)
    return Schedule(index, ScheduleRules(**rules), Calendars().joint(["NYSE"]))


def dates(rebalances):
    return [(str(rebalance.selection_day), str(rebalance.day)) for rebalance in rebalances]


def test_the_start_is_the_first_rebalance_and_good_friday_moves_a_month_end():
    listed = schedule(months=[3, 6], selection_lag=2).up_to(date(2024, 6, 27))
    assert dates(listed) == [("2024-01-12", "2024-01-17"), ("2024-03-26", "2024-03-28")]


def test_labor_day_moves_a_first_business_day():
    listed = schedule(months=[1, 9], day="first").up_to(date(2024, 9, 3))
    assert [day for _, day in dates(listed)] == ["2024-01-17", "2024-09-03"]


def test_a_month_without_a_rebalance_says_why():
    quarterly = schedule(months=[6, 3])
    assert quarterly.selection_day_of(date(2024, 3, 1)) == date(2024, 3, 28)
    assert quarterly.selection_day_of(date(2024, 4, 1)) is None
    with pytest.raises(InputError, match="no rebalance in 2024-04: its months are 3, 6"):
        quarterly.to_screen(date(2024, 4, 1))
    with pytest.raises(InputError, match="it starts on 2024-01-17"):
        quarterly.to_screen(date(2023, 12, 1))


def test_a_start_on_a_holiday_names_the_next_business_day():
    with pytest.raises(CalculationError, match="The next one is 2024-01-16"):
        schedule("2024-01-15").up_to(date(2024, 2, 1))
