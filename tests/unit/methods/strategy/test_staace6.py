"""The shipped tactical allocation index."""

import numpy as np
import pandas as pd
import pytest

from indexfarm.conventions.spans import DAY
from indexfarm.methods.allocation import METHOD
from indexfarm.methods.allocation.rolls import derived_roll_dates
from indexfarm.methods.allocation.schedule import stated_rates, stated_tenures
from tests.support.calculation import Calculation, as_date, read_folder
from tests.support.shared import SHARED, needs_shared
from tests.unit.methods.strategy.made_up import assert_explained, flat, fx, messages, series, steady, walk


@pytest.fixture(scope="module")
def index():
    return Calculation({}).context.catalog["STAACE6"]


@pytest.fixture(scope="module")
def made_up(index):
    """Every series on every weekday, and no roll_dates."""
    days = pd.bdate_range("1999-01-04", "2024-12-31")
    prices = {t.id: walk(seed, 0.012, 0.0003, days) for seed, t in enumerate(stated_tenures(index))}
    rates = {rate.id: flat(2, days) for rate in stated_rates(index)}
    spots = [
        fx("USD", quote, walk(seed, 0.004, 0, days)) for seed, quote in enumerate(["CHF", "EUR", "JPY"], 50)
    ]
    return Calculation({"series": series(**prices, **rates), "fx": pd.concat(spots)})


@needs_shared
def test_it_matches_the_reference_case():
    case = SHARED / "cases/tactical"
    calculation = Calculation(read_folder(case / "data"), (case / "index.toml").read_text())
    expected = pd.read_csv(case / "expected_levels.csv", parse_dates=["date"])
    levels = calculation.levels("TACTICAL")
    assert list(levels.index) == list(expected["date"])
    np.testing.assert_allclose(levels, expected["unrounded"], rtol=1e-8)
    # Its made-up returns have fat tails.
    assert all("Price jump of" in message for message in messages(calculation, index="TACTICAL"))


def test_it_runs_on_its_own_calendars(made_up):
    levels = made_up.levels("STAACE6")
    assert [str(day.date()) for day in levels.index[[0, -1]]] == ["2002-07-31", "2024-12-30"]
    assert levels["2014-10-20"] == 1000
    # Japan's Golden Week, London's May holiday and Ascension Day in Zurich.
    assert [day.day for day in levels["2024-04-26":"2024-05-10"].index] == [26, 30, 2, 7, 8, 10]
    assert_explained(made_up, ["2024-06-28"], "STAACE6")


def test_the_caps_hold_and_are_reached(made_up, index):
    held = made_up.output("STAACE6", "composition")
    component = {tenure.id: index.components[tenure.component] for tenure in stated_tenures(index)}
    np.testing.assert_allclose(held.groupby("date")["weight"].sum(), 1, atol=1e-12)
    held = held[held["id"] != "CASH"]
    assert (held["base_weight"] <= held["id"].map(lambda id: component[id].cap / 100) + 1e-15).all()
    classes = held.groupby([held["id"].map(lambda id: component[id].asset_class), "date"])[
        "base_weight"
    ].sum()
    highest = classes.groupby(level=0).max().to_dict()
    assert (highest["equity"], highest["commodity"]) == pytest.approx((0.5, 0.25))
    assert all(highest[name] <= cap / 100 + 1e-15 for name, cap in index.asset_class_caps.items())
    assert held.groupby("date")["base_weight"].sum().max() == pytest.approx(1.25, abs=1e-15)
    assert made_up.output("STAACE6", "indicators")["exposure"].max() <= 1.25


def test_it_warns_of_the_one_pair_of_triggers_that_is_out_of_order(index):
    (warning,) = METHOD.warnings(index)
    assert warning.startswith("components.us_treasuries.oversold_triggers are out of order")


def roll_dates(index, id, first, last, **tables):
    (tenure,) = [tenure for tenure in stated_tenures(index) if tenure.id == id]
    return derived_roll_dates(tenure, as_date(first), as_date(last), Calculation(tables).context)


@pytest.mark.parametrize(
    ("id", "expected"),
    [
        ("UISEMSLE", "2024-09-17"),  # Last trade on Friday the 20th, less three days.
        ("UISEMULL", "2025-06-11"),  # Friday the 20th, less six days, of which Juneteenth is none.
        ("CSRFVGEE", "2008-03-18"),  # The third Friday was Good Friday, so Thursday the 20th, less two.
        ("UISEMJTE", "2024-12-10"),  # Thursday the 12th, less two.
        ("MLTAU10E", "2024-11-26"),  # First notice on Friday the 29th, less two days and Thanksgiving.
        ("MLTAU10E", "2026-08-27"),  # First notice on Monday the 31st, a London holiday, less two days.
        ("MLTAG10E", "2024-12-04"),  # Delivery on Tuesday the 10th, last trade on Friday the 6th.
        ("CSRFRXEE", "2022-06-06"),  # Delivery on Friday the 10th, last trade on Wednesday the 8th.
        ("CSRFRXEE", "2012-06-01"),  # Last trade on Thursday the 7th. London was shut on the 4th and 5th.
    ],
)
def test_a_roll_date_is_counted_back_from_the_contracts_trigger_date(index, id, expected):
    day = np.datetime64(expected)
    assert (
        roll_dates(index, id, day - 40 * DAY, day + 40 * DAY) == roll_dates(index, id, day, day) == [expected]
    )


def test_what_is_no_futures_index_has_no_rolls(index):
    assert roll_dates(index, "NDDLSZ", "2020-01-01", "2020-12-31") is None


ROLLING = """
id = "X"
extends = "STAACE6"
unset = [
    "components", "mean_reversion", "volatility_control", "initial_date", "base_index_start_date", "base_date"
]
start_date = 2024-01-16
trend = { short_window = 1, long_window = 2 }
components.F = { cap = 100, transaction_cost = 0.1, futures = "eurex_equity", roll_days = 2 }
"""


def charged_days(calculation, to=None):
    base = calculation.output("X", "indicators", to).set_index("date")["base_index"]
    return [str(day.date()) for day in base.index[base.diff() < 0]]


def test_rows_rule_for_their_id_however_far_the_run_goes_and_a_missing_roll_warns():
    prices = {"series": series(F=steady(0, pd.bdate_range("2024-01-01", "2024-08-30")))}
    # The roll of 19 June falls on a US holiday, and is charged the day after.
    assert charged_days(Calculation(prices, ROLLING)) == ["2024-03-13", "2024-06-20"]
    listed = Calculation(prices | {"roll_dates": [{"date": "2024-06-11", "id": "F"}]}, ROLLING)
    assert charged_days(listed) == ["2024-06-11"]
    assert charged_days(listed, to="2024-03-28") == []
    assert messages(listed) == [
        "roll_dates has rows for F, but none near 2024-03-15: no roll cost was charged."
    ]
