import math

import numpy as np
import pandas as pd
import pytest

from indexfarm.errors import CalculationError, InputError
from tests.support.calculation import Calculation, read_folder
from tests.support.shared import SHARED, needs_shared
from tests.unit.methods.strategy.made_up import (
    DAYS,
    assert_explained,
    assert_later_rows_change_nothing,
    day,
    decision,
    flat,
    fx,
    last_day,
    messages,
    returns,
    series,
    steady,
    terms,
    variant,
    walk,
    weights,
)

PARENT = f"""
id = "PARENT"
method = "risk_control"
currency = "EUR"
start_date = {day(22)}
target_volatility = 7
components.A.weight = 25
components.B.weight = 75
"""
ALWAYS_FULL = "target_volatility = 100\n"
A, B, C = walk(1, 0.02), walk(2), walk(3)
BASKET_RETURNS = 0.25 * A.pct_change() + 0.75 * B.pct_change()


def calculate(keys="", prices=None, **tables):
    return Calculation(
        {"series": series(**{"A": A, "B": B} | (prices or {})), **tables}, *variant(PARENT, keys)
    )


def volatility(window, days_per_year, divisor):
    """Of the returns up to and including each day."""
    return np.sqrt((np.log1p(BASKET_RETURNS) ** 2).rolling(window).sum() * days_per_year / divisor)


def assert_returns(calculation, expected):
    pd.testing.assert_series_equal(
        returns(calculation),
        expected[day(23) :],
        atol=1e-14,
        rtol=0,
        check_names=False,
        check_index_type=False,
        check_freq=False,
    )


@needs_shared
def test_the_shipped_index_matches_the_reference_case():
    case = SHARED / "cases/risk_control"
    calculation = Calculation(read_folder(case / "data"))
    expected = pd.read_csv(case / "expected_levels.csv", parse_dates=["date"])
    levels = calculation.levels("SOH2O7RC")
    assert list(levels.index) == list(expected["date"])
    np.testing.assert_allclose(levels, expected["unrounded"], rtol=1e-8)
    eventful = [
        "2019-02-13",
        "2020-10-13",
        "2020-10-14",
        "2021-01-28",
        "2022-11-16",
        "2023-03-15",
        "2023-03-16",
    ]
    assert_explained(calculation, eventful, "SOH2O7RC")


def test_the_level_follows_the_formula_with_its_lags_cash_leg_and_dividend():
    rate = walk(4) / 30
    keys = 'cash_rate = "RATE"\nsynthetic_dividend = 1\nvolatility.days_per_year = 260'
    exposure = np.minimum(1, 0.07 / volatility(20, 260, 19).shift(3))
    fraction = DAYS.to_series().diff().dt.days / 360
    expected = exposure * BASKET_RETURNS + ((1 - exposure) * rate.shift() / 100 - 0.01) * fraction
    assert exposure.max() < 1
    assert_returns(calculate(keys, {"RATE": rate}), expected)


def test_the_highest_of_several_windows_counts_and_lags_are_settings():
    calculation = calculate('exposure_lag = 0\n[volatility]\nwindows = [5, 20]\nlag = 0\ndivisor = "n"')
    short, long = volatility(5, 252, 5), volatility(20, 252, 20)
    assert (short > long).any()
    assert (short < long).any()
    assert_returns(calculation, np.minimum(1, 0.07 / np.maximum(short, long)).shift() * BASKET_RETURNS)


@pytest.mark.parametrize(("return_type", "borrowed"), [("total", 0.5), ("excess", 1.5)])
def test_a_basket_that_stands_still_gets_the_maximum_and_pays_for_what_it_borrows(return_type, borrowed):
    keys = f'max_exposure = 150\ncash_rate = "RATE"\nreturn_type = "{return_type}"'
    calculation = calculate(keys, {"A": flat(10), "B": flat(20), "RATE": flat(3.6)})
    assert weights(calculation, day(30)) == {"A": 0.375, "B": 1.125, "CASH": -0.5}
    assert returns(calculation)[day(31)] == pytest.approx(-borrowed * 0.0001, abs=1e-15)


def test_a_day_without_both_navs_is_no_calculation_day_and_says_so():
    calculation = calculate(ALWAYS_FULL, {"A": A.drop(DAYS[31])})
    assert DAYS[31] not in calculation.levels("X").index
    expected = 0.25 * A.iloc[32] / A.iloc[30] + 0.75 * B.iloc[32] / B.iloc[30] - 1
    assert returns(calculation)[day(32)] == pytest.approx(expected, abs=1e-14)
    assert messages(calculation) == [f"{day(31)} is no calculation day: A has no value, though others have."]


def test_a_long_gap_in_all_navs_warns():
    calculation = calculate(prices={"A": A.drop(DAYS[30:36]), "B": B.drop(DAYS[30:36])})
    assert f"No day between {day(29)} and {day(36)} has values of all components." in messages(calculation)


def test_a_missing_nav_can_be_carried_instead():
    calculation = calculate(ALWAYS_FULL + 'missing_value = "carry"', {"A": A.drop(DAYS[31])})
    assert returns(calculation)[day(31)] == pytest.approx(0.75 * B.pct_change().iloc[31], abs=1e-14)
    assert messages(calculation, "carried") == [f"A carried forward from {day(30)}"]


def test_a_holiday_of_the_calendar_is_no_calculation_day_even_with_navs():
    calculation = calculate('calendar = ["OWN"]', holidays=[{"date": day(31), "calendar": "OWN"}])
    assert list(calculation.levels("X").index) == list(DAYS[22:].drop(DAYS[31]))


def test_a_missing_rate_is_carried_and_shown_as_such():
    calculation = calculate('cash_rate = "RATE"', {"RATE": flat(2)[:30]})
    (rate,) = [used for used in calculation.explain("X", day(40)).inputs if used.id == "RATE"]
    assert (str(rate.needed_on), str(rate.dated)) == (day(39), day(29))
    assert f"RATE in series is stale: the last value is of {day(29)}" in messages(calculation)


@pytest.mark.parametrize(
    ("keys", "prices", "message"),
    [
        ("", {"A": A[1:]}, "needs 22 calculation days before 2024-01-31, but there are 21"),
        (f"basket_start_date = {day(1)}", {}, "needs 22 calculation days"),
        ("", {"A": A.drop(DAYS[22])}, "2024-01-31 is no calculation day of X: there is no A"),
        ("", {"A": A[:0]}, "There is no A in series on or before 2024-01-31"),
        ("", {"A": A.mask(DAYS[0] == DAYS, 0)}, f"A is 0.0 on {day(0)}"),
        ('cash_rate = "RATE"', {"RATE": flat(1)[23:]}, "no RATE in series on or before 2024-01-31"),
        ('components.A.currency = "USD"', {}, "no USD/EUR FX rate in fx on or before 2024-01-01"),
    ],
)
def test_data_that_cannot_give_a_level_is_named(keys, prices, message):
    with pytest.raises(CalculationError, match=message):
        calculate(keys, prices).levels("X")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("components.C.weight = 10", "add up to 110, not 100"),
        (f"basket_start_date = {day(22)}", "is not before start_date"),
        ("volatility.window = 20", "Did you mean 'windows'"),
        ("volatility.windows = [1]", "greater than or equal to 2"),
        (
            'side_pockets.S = {parent = "Z", split_date = 2024-02-01, nav = 1, parent_nav = 1}',
            "Z .* is no component",
        ),
    ],
)
def test_a_definition_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        calculate(keys).levels("X")


def test_the_last_day_is_the_last_that_all_components_have_and_a_long_wait_warns():
    assert last_day(calculate(prices={"A": A[:-1]})) == day(58)
    assert messages(calculate(prices={"A": A[:-1]})) == []
    (warning,) = messages(calculate(prices={"A": A[:40]}))
    assert f"stops on {day(39)} for want of later values of A," in warning


def test_an_index_of_the_farm_is_a_component_and_is_converted_from_its_own_currency():
    inner = PARENT.replace("PARENT", "INNER").replace("EUR", "USD").replace("= 7\n", "= 100\n")
    outer = f'{ALWAYS_FULL}unset = ["components"]\ncomponents.INNER.weight = 100\nstart_date = {day(44)}'
    spots = walk(5) / 100
    tables = {"series": series(A=A, B=B), "fx": fx("EUR", "USD", spots)}
    calculation = Calculation(tables, inner, *variant(PARENT, outer))
    expected = (1 + BASKET_RETURNS) * spots.shift() / spots - 1
    np.testing.assert_allclose(returns(calculation), expected[day(45) :], atol=1e-14)
    assert calculation.output("X", "currency_weights").tail(2)["weight"].tolist() == [0, 1]
    assert {used.table for used in calculation.explain("X", day(50)).inputs} == {"levels", "fx"}
    with pytest.raises(CalculationError, match="INNER is an index in USD"):
        Calculation(tables, inner, *variant(PARENT, outer + '\ncomponents.INNER.currency = "EUR"')).levels(
            "X"
        )


def test_a_components_distribution_is_reinvested_on_request_and_otherwise_warns():
    prices = {"A": flat(100).mask(DAYS[30] <= DAYS, 96), "B": flat(100)}
    events = [{"date": day(30), "id": "A", "type": "distribution", "amount": 4}]
    assert (returns(calculate("reinvest_distributions = true", prices, fund_events=events)) == 0).all()
    ignoring = calculate("", prices, fund_events=events)
    assert returns(ignoring)[day(30)] == pytest.approx(-0.01)
    assert "distribution of the component A" in messages(ignoring)[0]


def test_a_skipped_day_is_as_if_it_had_no_navs():
    skipped = calculate(decisions=[decision(31, "skip_day")])
    assert skipped.levels("X").equals(calculate(prices={"A": A.drop(DAYS[31])}).levels("X"))
    assert_explained(skipped, [day(22), day(30), day(32)])


@pytest.mark.parametrize("position", [31, 59])
def test_a_fixed_price_replaces_a_wrong_nav_or_fills_a_missing_one(position):
    fix = [decision(position, "fix_price", "A", value=A.iloc[position])]
    for faulty in (A.drop(DAYS[position]), A.mask(DAYS[position] == DAYS, 1)):
        calculation = calculate(prices={"A": faulty}, decisions=fix)
        assert calculation.levels("X").equals(calculate().levels("X"))
        assert "decisions" in {used.table for used in calculation.explain("X", day(position)).inputs}


def test_a_successor_gives_the_returns_after_the_close_and_the_old_fund_is_not_missed():
    substitution = [decision(35, "substitute", "A", successor="C")]
    calculation = calculate(prices={"A": A[:36], "C": C[35:]}, decisions=substitution)
    spliced = pd.concat([A[:36], C[36:] * A.iloc[35] / C.iloc[35]])
    np.testing.assert_allclose(
        calculation.levels("X"), calculate(prices={"A": spliced}).levels("X"), rtol=1e-13
    )
    assert set(weights(calculation, day(34))) == {"A", "B", "CASH"}
    assert set(weights(calculation, day(35))) == {"B", "C", "CASH"}
    assert messages(calculation) == []


def test_a_suspended_fund_can_be_replaced_on_a_day_without_its_nav():
    substitution = [decision(37, "substitute", "A", successor="C")]
    calculation = calculate(ALWAYS_FULL, {"A": A[:36], "C": C}, decisions=substitution)
    expected = 0.25 * C.iloc[38] / C.iloc[35] + 0.75 * B.iloc[38] / B.iloc[35] - 1
    assert returns(calculation)[day(38)] == pytest.approx(expected, abs=1e-14)


def test_a_removed_funds_weight_goes_to_the_others():
    calculation = calculate(ALWAYS_FULL, {"A": A[:36]}, decisions=[decision(35, "remove", "A")])
    assert_returns(calculation, BASKET_RETURNS.mask(DAYS[35] < DAYS, B.pct_change()))
    assert weights(calculation, day(35)) == {"B": 1, "CASH": 0}


@pytest.mark.parametrize(
    ("decisions", "message"),
    [
        ([decision(30, "substitute", "Z", successor="C")], "components after that day are A, B"),
        ([decision(30, "substitute", "A")], "needs another component as `successor`"),
        ([decision(30, "substitute", "A", successor="Z")], "no Z in series on or before 2024-02-13"),
        ([decision(30, "remove", "A"), decision(31, "remove", "B")], "no component would be left"),
        ([decision(30, "fix_price", "Z", value=1)], "does not use that id"),
        ([decision(30, "remove", "A"), decision(31, "fix_price", "A", value=1)], "does not use that id"),
        ([decision(30, "fix_price", "A")], "needs the price of A"),
        ([decision(22, "skip_day")], "start_date 2024-01-31 is no calculation day"),
    ],
)
def test_a_decision_that_cannot_be_applied_fails_the_index(decisions, message):
    with pytest.raises(CalculationError, match=message):
        calculate(decisions=decisions).levels("X")


def test_a_decision_for_a_weekend_warns():
    (warning,) = messages(calculate(decisions=[decision("2024-02-10", "skip_day")]))
    assert "not for a business day" in warning


def test_the_explained_terms_give_the_level_by_the_formula():
    calculation = calculate('cash_rate = "RATE"\nsynthetic_dividend = 2', {"RATE": steady(0.01) / 50})
    t = terms(calculation, day(40))
    exposure = t["exp(t-1)"]
    accrual = ((1 - exposure) * t["rate(t-1)"] / 100 - t["SynthDiv"]) * t["DCF"]
    assert math.isclose(
        t["VT(t)"], t["VT(t-1)"] * (1 + exposure * (t["B(t) / B(t-1)"] - 1) + accrual), rel_tol=1e-14
    )
    assert math.isclose(exposure, 0.07 / t["sigma(t-2)"], rel_tol=1e-14)
    with pytest.raises(InputError, match="2024-02-10 is not a calculation day"):
        calculation.explain("X", "2024-02-10")


def test_no_result_depends_on_later_rows_or_their_order():
    keys = (
        f'cash_rate = "R"\nside_pockets.S = {{parent = "A", split_date = {day(28)}, nav = 1, parent_nav = 4}}'
    )
    tables = {
        "series": series(A=A[:41], B=B.drop(DAYS[33]), C=C[40:], S=walk(6)[28::5], R=walk(7)[::2] / 50),
        "fund_events": [
            {"date": day(38), "id": "S", "type": "distribution", "amount": 9},
            {"date": day(43), "id": "S", "type": "distribution", "amount": 5},
            {"date": day(50), "id": "S", "type": "liquidation", "amount": 80},
        ],
        "decisions": [decision(40, "substitute", "A", successor="C"), decision(45, "skip_day")],
    }
    cuts = [day(position) for position in (22, 27, 28, 37, 38, 39, 40, 41, 46, 49, 50)]
    assert_later_rows_change_nothing(tables, variant(PARENT, keys), cuts)
    assert_explained(Calculation(tables, *variant(PARENT, keys)), cuts)
