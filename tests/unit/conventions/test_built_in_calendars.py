"""The shipped days against QuantLib and published facts. No test here asks the libraries that made them."""

from collections import Counter
from datetime import date

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from indexfarm.conventions.calendars import Calendars, built_in_holidays
from indexfarm.errors import CalculationError
from tests.support.shared import SHARED, needs_shared

US = ql.UnitedStates
# A newer QuantLib may learn of holidays that are announced later, so only the past is compared.
PAST = range(1999, 2025)
YEAR_ENDS = {f"{year}-12-{day}" for year in PAST for day in (24, 31)}
STUTTGART_CLOSURES = {"2017-06-05", "2017-10-03", "2017-10-31", "2020-06-01"}


def closed_days(name):
    return {day for day in built_in_holidays()[name]["closed"] if int(day[:4]) in PAST}


def quantlib_closed_days(calendar):
    first, last = ql.Date(1, 1, PAST[0]), ql.Date(31, 12, PAST[-1])
    return {day.ISO() for day in calendar.holidayList(first, last, False)}


@pytest.mark.parametrize(
    ("name", "peer", "known_differences"),
    [
        ("NYSE", US(US.NYSE), set()),
        ("CME", US(US.NYSE), set()),
        ("NEW_YORK", US(US.FederalReserve), set()),
        ("TARGET", ql.TARGET(), set()),
        ("LONDON", ql.UnitedKingdom(), set()),
        ("EUREX", ql.Germany(ql.Germany.Eurex), set()),
        ("STUTTGART", ql.Germany(ql.Germany.FrankfurtStockExchange), YEAR_ENDS | STUTTGART_CLOSURES),
        # The bond market stayed shut on the day after the attacks.
        ("SIFMA", US(US.GovernmentBond), {"2001-09-12"}),
        # QuantLib has the equinoxes of 1999 a day early, and a substitute holiday before the law of 2007.
        ("OSAKA", ql.Japan(), {"1999-03-22", "1999-09-22", "1999-09-23", "2003-05-06"}),
        # QuantLib has the banks' calendar. The exchange also shuts on Christmas Eve and New Year's Eve.
        ("SIX", ql.Switzerland(), YEAR_ENDS),
    ],
)
def test_a_calendar_agrees_with_quantlib_but_for_the_known_differences(name, peer, known_differences):
    assert closed_days(name) ^ quantlib_closed_days(peer) <= known_differences


def test_stuttgart_has_the_closures_that_the_libraries_lack():
    assert closed_days("STUTTGART") >= STUTTGART_CLOSURES


@pytest.mark.parametrize("name", ["SIX", "STUTTGART", "EUREX"])
def test_the_continental_exchanges_shut_on_christmas_eve_and_new_years_eve(name):
    assert {day for day in YEAR_ENDS if np.is_busday(day)} <= closed_days(name)


@pytest.mark.parametrize("name", sorted(built_in_holidays()))
def test_every_covered_year_has_holidays_and_all_are_weekdays(name):
    entry = built_in_holidays()[name]
    days = [date.fromisoformat(day) for day in entry["closed"]]
    counts = Counter(day.year for day in days)
    assert entry["first_year"] <= 1999
    assert sorted(counts) == list(range(entry["first_year"], 2061))
    assert all(2 <= count <= 22 for count in counts.values())
    assert days == sorted(set(days))
    assert all(day.weekday() < 5 for day in days)


@pytest.mark.parametrize("name", sorted(built_in_holidays()))
def test_a_year_outside_the_shipped_ones_is_an_error(name):
    calendar, entry = Calendars().joint([name]), built_in_holidays()[name]
    for year in (entry["first_year"] - 1, entry["last_year"] + 1):
        with pytest.raises(CalculationError, match=f"{name} does not cover {year}"):
            calendar.days(f"{year}-06-01", f"{year}-06-30")


def test_no_alias_names_two_calendars_and_ose_names_none():
    names = [each for name, entry in built_in_holidays().items() for each in (name, *entry["aliases"])]
    assert len(names) == len(set(names))
    assert all(name == name.upper() for name in names)
    assert "OSE" not in names


def test_new_york_banks_in_1998_are_filled_from_the_federal_holidays():
    expected = US(US.FederalReserve).holidayList(ql.Date(1, 1, 1998), ql.Date(31, 12, 1998), False)
    found = [day for day in built_in_holidays()["NEW_YORK"]["closed"] if day.startswith("1998")]
    assert found == [day.ISO() for day in expected]


def test_the_tactical_base_index_starts_on_the_757th_joint_day():
    joint = Calendars().joint(["LONDON", "NEW_YORK", "CME", "EUREX", "NYSE", "OSAKA", "SIX"])
    assert joint.shift_day("1999-01-04", 757) == date(2002, 4, 19)


@needs_shared
def test_nyse_and_sifma_give_the_days_of_the_bond_case():
    expected = sorted(set(pd.read_csv(SHARED / "cases/bonds/expected_levels.csv.gz")["date"]))
    days = Calendars().joint(["NYSE", "SIFMA"]).days(expected[0], expected[-1])
    assert days.astype(str).tolist() == expected
