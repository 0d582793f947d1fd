"""Rebalance and Selection Days, against dates read off a wall calendar."""

import random
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import pytest

from indexfarm.conventions.calendars import Calendars
from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.definition import IndexDefinition, RuleVersion
from indexfarm.methods.schedule import Schedule, ScheduleRules, WeightedSchedule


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


def days_of(schedule, end):
    return [str(rebalance.day) for rebalance in schedule.up_to(date.fromisoformat(end))][1:]


def test_a_third_friday_that_is_a_holiday_moves_either_way():
    keys = {"start": "2025-01-02", "day": "third_friday", "months": [3, 4, 8]}
    assert days_of(schedule(**keys), "2025-12-31") == ["2025-03-21", "2025-04-21", "2025-08-15"]
    assert days_of(schedule(**keys, if_closed="previous"), "2025-04-30") == ["2025-03-21", "2025-04-17"]


def test_listed_dates_replace_the_months_and_may_move_into_the_next():
    listed = schedule(dates=["2023-05-05", "2024-03-30", "2024-02-06", "2024-02-20", "2300-01-01"])
    assert days_of(listed, "2024-03-31") == ["2024-02-06", "2024-02-20"]
    assert listed.selection_day_of(date(2024, 4, 1)) == date(2024, 4, 1)
    assert listed.next_from(date(2024, 2, 21)) == date(2024, 4, 1)
    assert listed.next_from(date(2024, 4, 2)) is None


def test_changed_rules_name_the_days_from_their_date():
    changed = replace(schedule(), changes={date(2024, 3, 1): ScheduleRules(day="first", selection_lag=1)})
    assert dates(changed.up_to(date(2024, 4, 30)))[1:] == [
        ("2024-01-31", "2024-01-31"),
        ("2024-02-29", "2024-02-29"),
        ("2024-02-29", "2024-03-01"),
        ("2024-03-28", "2024-04-01"),
    ]


def test_dated_weights_take_over_from_a_schedule_that_is_not_stated():
    dated = replace(schedule(), rules=WeightedSchedule(), weights_days=[date(2024, 2, 10)])
    assert days_of(dated, "2024-03-31") == ["2024-01-31", "2024-02-12"]
    both = replace(dated, rules=WeightedSchedule(months=[3]))
    assert days_of(both, "2024-03-31") == ["2024-02-12", "2024-03-28"]
    assert both.up_to(date(2024, 3, 31))[-1].weights_day == date(2024, 2, 10)


class Holidays:
    """All that a calendar needs of a context."""

    calendar = staticmethod(Calendars().joint)


def changing(first, later, effective):
    index = IndexDefinition(
        id="TEST", method="equity", currency="EUR", start_date="2024-01-31", calendar=[first]
    )
    changed = RuleVersion(date.fromisoformat(effective), "", index.model_copy(update={"calendar": [later]}))
    index = IndexDefinition.of_versions([*index.rule_versions(), changed])
    return Schedule.of(index, lambda _: ScheduleRules(), dated_calendar(index, Holidays))


@pytest.mark.parametrize(
    ("first", "later", "effective", "march"),
    [
        ("TARGET", "WEEKDAYS", "2024-03-29", "2024-03-28"),  # It has taken place, and is not made again.
        ("TARGET", "WEEKDAYS", "2024-03-28", "2024-03-29"),
        ("WEEKDAYS", "TARGET", "2024-03-29", "2024-04-02"),  # It was still to come, and cannot go back.
        ("WEEKDAYS", "TARGET", "2024-03-28", "2024-03-28"),
    ],
)
def test_a_change_of_calendar_on_good_friday_does_not_reach_back(first, later, effective, march):
    assert days_of(changing(first, later, effective), "2024-04-30") == ["2024-02-29", march, "2024-04-30"]


@pytest.mark.parametrize(
    ("postponed", "selection", "rebalance"),
    [
        (["2024-03-28"], "2024-03-26", "2024-04-01"),
        (["2024-03-28", "2024-04-01"], "2024-03-26", "2024-04-02"),
        (["2024-03-26"], "2024-03-27", "2024-03-28"),
        (["2024-03-26", "2024-03-27", "2024-03-28"], "2024-04-01", "2024-04-01"),
    ],
)
def test_a_postponed_selection_or_rebalance_takes_the_next_business_day(postponed, selection, rebalance):
    moved = replace(
        schedule(months=[3], selection_lag=2), postponed=frozenset(map(date.fromisoformat, postponed))
    )
    assert dates(moved.up_to(date(2024, 4, 30)))[1:] == [(selection, rebalance)]
    assert str(moved.next_from(date.fromisoformat(rebalance))) == rebalance


@pytest.mark.parametrize("seed", range(20))
def test_any_span_lists_what_the_whole_history_has_in_it(seed):
    rng = random.Random(seed)

    def some_days(count):
        return sorted({date(2024, 1, 18) + timedelta(rng.randrange(500)) for _ in range(count)})

    def some_rules():
        return WeightedSchedule(
            months=rng.sample(range(1, 13), rng.randrange(13)),
            day=rng.choice(["last", "first", "third_friday"]),
            dates=some_days(rng.choice([0, 0, 9])),
            if_closed=rng.choice(["next", "previous"]),
            selection_lag=rng.randrange(5),
            resets_dated_weights=rng.random() < 0.5,
        )

    mixed = replace(
        schedule(),
        rules=some_rules(),
        changes={day: some_rules() for day in some_days(2)},
        weights_days=some_days(rng.choice([0, 12])),
        postponed=frozenset(some_days(rng.choice([0, 150]))),
    )
    whole = mixed.up_to(date(2025, 12, 31))
    for first, last in pairwise(some_days(12)):
        assert mixed.between(first, last) == [one for one in whole if first <= one.day <= last]
        assert mixed.last_by(last) == [one for one in whole if one.day <= last][-1]
        ahead = [one.day for one in whole if one.day >= first]
        assert not ahead or mixed.next_from(first) == ahead[0]
