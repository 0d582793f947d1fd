import pandas as pd
import pytest

from indexfarm.reports.performance import Performance

LEVELS = {
    "2020-06-30": 50,
    "2021-06-30": 64,
    "2023-06-30": 80,
    "2023-12-29": 100,
    "2024-03-28": 150,
    "2024-05-28": 90,
    "2024-05-31": 120,
    "2024-06-27": 124,
    "2024-06-28": 125,
}


def performance(last):
    return Performance(pd.Series(LEVELS.values(), pd.DatetimeIndex(list(LEVELS)), float).loc[:last])


def test_from_a_months_last_weekday_returns_go_back_to_month_ends():
    assert performance("2024-06-28").periods == pytest.approx(
        {
            "1 day": 125 / 124 - 1,
            "1 month": 125 / 120 - 1,
            "3 months": 125 / 150 - 1,
            "Year to date": 0.25,
            "1 year": 125 / 80 - 1,
            "3 years p.a.": 0.25,
            "Since start": 1.5,
        }
    )


def test_within_a_month_they_go_back_to_the_last_level_by_the_same_day():
    assert performance("2024-06-27").periods["1 month"] == pytest.approx(124 / 150 - 1)


def test_a_return_is_annualised_only_over_a_year_or_more():
    assert performance("2021-06-30").annualised == pytest.approx(0.28, abs=3e-4)
    assert performance("2020-06-30").annualised is None


def test_a_year_is_marked_until_it_has_ended():
    assert [(year.year, year.partial) for year in performance("2024-06-28").years[:2]] == [
        (2024, True),
        (2023, False),
    ]
    ended = performance("2023-12-29").years[0]
    assert (ended.partial, ended.total) == (False, pytest.approx(100 / 64 - 1))
