import json
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexfarm.conventions.calendars import Calendar, Calendars
from indexfarm.errors import CalculationError

BUILT_IN = {
    "NORTH": {
        "aliases": ["XNOR"],
        "first_year": 2024,
        "last_year": 2024,
        "closed": ["2024-03-29", "2024-04-01"],
    },
    "SOUTH": {"aliases": [], "first_year": 2023, "last_year": 2025, "closed": ["2024-04-02"]},
}


def joint(*names, rows=()):
    return Calendars([(date.fromisoformat(day), *rest) for day, *rest in rows], BUILT_IN).joint(names)


def around_easter(calendar):
    return [day.day for day in calendar.days("2024-03-27", "2024-04-03").tolist()]


def test_a_joint_calendar_is_open_when_all_its_parts_are():
    assert around_easter(joint("NORTH")) == [27, 28, 2, 3]
    assert around_easter(joint("NORTH", "SOUTH")) == [27, 28, 3]
    assert around_easter(joint("WEEKDAYS")) == around_easter(joint()) == [27, 28, 29, 1, 2, 3]


def test_a_name_is_found_by_its_alias_and_in_any_letter_case():
    assert around_easter(joint("xnor", rows=[("2024-03-27", "North", False)])) == [28, 2, 3]


def test_an_unknown_name_is_refused_with_a_suggestion():
    with pytest.raises(CalculationError, match=r"NORHT is neither built in .* Did you mean 'NORTH'"):
        joint("NORHT")


def test_a_row_can_reopen_a_built_in_holiday():
    assert around_easter(joint("NORTH", rows=[("2024-04-01", "NORTH", True)])) == [27, 28, 1, 2, 3]


@pytest.mark.parametrize("order", [1, -1])
def test_closed_wins_where_two_spellings_disagree(order):
    rows = [("2024-03-27", "NORTH", False), ("2024-03-27", "XNOR", True)]
    assert around_easter(joint("NORTH", rows=rows[::order])) == [28, 2, 3]


def test_a_users_calendar_covers_only_the_years_in_which_it_has_a_row():
    own = joint("OWN", rows=[("2022-05-02", "OWN", False), ("2024-01-02", "OWN", True)])
    assert len(own.days("2024-01-01", "2024-12-31")) == 262
    with pytest.raises(CalculationError, match="OWN does not cover 2023"):
        own.days("2022-01-01", "2024-12-31")


def test_a_row_extends_a_built_in_calendar_to_its_year():
    extended = joint("NORTH", rows=[("2025-01-01", "NORTH", False)])
    assert extended.shift_day("2024-12-31", 1) == date(2025, 1, 2)


@pytest.mark.parametrize(
    "question",
    [
        lambda calendar: calendar.shift_day("2024-12-31", 1),
        lambda calendar: calendar.month_ends("2024-11-01", "2025-01-01"),
        lambda calendar: calendar.is_open(np.array(["2025-01-06"], "datetime64[D]")),
    ],
)
def test_every_question_that_reaches_into_an_unknown_year_is_refused(question):
    with pytest.raises(CalculationError, match="NORTH does not cover 2025"):
        question(joint("NORTH", "SOUTH"))


@settings(derandomize=True, database=None, deadline=None)
@given(st.dates(date(2024, 3, 20), date(2024, 4, 10)), st.integers(-12, 12).filter(bool))
def test_shifting_counts_open_days_one_by_one(start, count):
    day, left = start, abs(count)
    while left:
        day += timedelta(1 if count > 0 else -1)
        left -= day.weekday() < 5 and day.isoformat() not in BUILT_IN["NORTH"]["closed"]
    assert joint("NORTH").shift_day(start, count) == day


def test_each_day_can_be_shifted_by_its_own_count():
    days = np.array(["2024-03-30"] * 3, "datetime64[D]")
    shifted = joint("NORTH").shift(days, np.array([-1, 0, 2]))
    assert shifted.astype(str).tolist() == ["2024-03-28", "2024-04-02", "2024-04-03"]


def test_a_month_ends_on_its_last_open_day():
    ends = joint("NORTH").month_ends("2024-02-29", "2024-04-01")
    assert ends.astype(str).tolist() == ["2024-02-29", "2024-03-28", "2024-04-30"]


def test_a_steps_copy_has_the_days_of_its_span_and_ignores_later_holidays():
    span = "2024-03-01", "2024-04-30"
    stored = joint("NORTH").to_json(*span)
    assert around_easter(Calendar.from_json(json.loads(json.dumps(stored)))) == [27, 28, 2, 3]
    assert joint("NORTH", rows=[("2025-01-01", "NORTH", False)]).to_json(*span) == stored
