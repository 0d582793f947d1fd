"""Risk control and allocation under rules that change, against sums written out here."""

import numpy as np
import pandas as pd
import pytest

from indexfarm.errors import CalculationError, InputError
from tests.unit.methods.strategy import test_allocation as allocation
from tests.unit.methods.strategy import test_risk_control as risk_control
from tests.unit.methods.strategy.made_up import (
    DAYS,
    assert_explained,
    assert_later_rows_change_nothing,
    day,
    decision,
    flat,
    last_day,
    returns,
    series,
    steady,
    variant,
    walk,
    weights,
)
from tests.unit.methods.strategy.test_risk_control import ALWAYS_FULL, BASKET_RETURNS, A, B, C

MONDAY = 35
SATURDAY = "2024-02-17"
POSITIONS = np.arange(len(DAYS))
ELAPSED = DAYS.to_series().diff().dt.days
AROUND = [day(position) for position in range(MONDAY - 1, MONDAY + 3)]
ALWAYS_IN = "short_trigger = 1, long_trigger = 2"


def change(keys, effective=SATURDAY):
    return f"\n[[changes]]\neffective = {effective}\n{keys}\n"


def assert_returns(calculation, expected):
    found = returns(calculation)
    assert found.index[-1] == DAYS[-1]
    np.testing.assert_allclose(found, expected[found.index], atol=1e-14)


def test_a_new_target_sets_the_exposure_at_that_close_and_a_new_fee_is_in_that_return():
    keys = 'target_volatility = 4\nvolatility.windows = [5]\nsynthetic_dividend = 3.6\ncash_rate = "R"'
    found = risk_control.calculate(change(keys), {"R": flat(7.2)[MONDAY - 1 :]})
    squares = np.log1p(BASKET_RETURNS) ** 2
    old = 0.07 / np.sqrt(252 / 19 * squares.rolling(20).sum()).shift(2)
    new = 0.04 / np.sqrt(252 / 4 * squares.rolling(5).sum()).shift(2)
    exposed = old.where(POSITIONS < MONDAY, new).clip(upper=1).shift()
    accrual = ((1 - exposed) * 0.072 - 0.036) * ELAPSED / 360 * (POSITIONS >= MONDAY)
    assert_returns(found, exposed * BASKET_RETURNS + accrual)
    assert_explained(found, AROUND)


def test_a_new_component_is_bought_at_that_close_and_needs_no_earlier_value():
    keys = ALWAYS_FULL + change('unset = ["components.B"]\ncomponents = { A.weight = 40, C.weight = 60 }')
    found = risk_control.calculate(keys, {"B": B[: MONDAY + 1], "C": C[MONDAY:]})
    assert_returns(
        found, BASKET_RETURNS.where(POSITIONS <= MONDAY, 0.4 * A.pct_change() + 0.6 * C.pct_change())
    )
    assert weights(found, day(MONDAY - 1)) == {"A": 0.25, "B": 0.75, "CASH": 0}
    assert weights(found, day(MONDAY)) == {"A": 0.4, "C": 0.6, "CASH": 0}
    assert last_day(risk_control.calculate(keys, {"C": C[:3]})) == day(MONDAY)
    assert last_day(risk_control.calculate(keys, {"A": A[:31]})) == day(30)


def test_a_substitute_stays_in_place_through_a_change_of_weights():
    keys = ALWAYS_FULL + change("components = { A.weight = 50, B.weight = 50 }")
    found = risk_control.calculate(keys, {"C": C}, decisions=[decision(25, "substitute", "B", successor="C")])
    assert weights(found, day(40)) == {"A": 0.5, "C": 0.5, "CASH": 0}


def test_a_side_pocket_is_not_added_by_a_change():
    with pytest.raises(InputError, match="'adjust_parent_nav' cannot change on a date"):
        risk_control.calculate(change("adjust_parent_nav = false")).levels("X")


@pytest.mark.parametrize(("cap", "trades"), [(44, False), (50, True)])
def test_a_new_cap_is_traded_from_the_weights_held_if_it_passes_the_threshold(cap, trades):
    found = allocation.calculate("components.A.transaction_cost = 1" + change(f"components.A.cap = {cap}"))
    since_start = 0.6 + 0.4 * 1.01 ** (POSITIONS - 10.0)
    since_trade = (since_start[MONDAY] - 0.01 * 0.1) * (0.5 + 0.5 * 1.01 ** (POSITIONS - float(MONDAY)))
    expected = np.where((POSITIONS >= MONDAY) & trades, since_trade, since_start)
    np.testing.assert_allclose(found.levels("X"), 1000 * expected[10:], rtol=1e-13)
    assert_explained(found, AROUND)


def test_new_fees_are_in_that_days_return_and_force_no_trade():
    found = allocation.calculate(change("components.A.holding_fee = 36.5\nfee = 3.65"))
    charged = ELAPSED.fillna(0) * (POSITIONS >= MONDAY)
    base = 0.6 + 0.4 * 1.01 ** (POSITIONS - 10.0) - 0.4 * 0.001 * charged.cumsum()
    assert_returns(found, base.pct_change() - 0.0001 * charged)
    assert found.output("X", "composition")["date"].nunique() == 1


def test_a_new_funding_spread_is_in_that_days_return():
    keys = f'funding.CHF.id = "R"\ncomponents.A = {{ cap = 100, return_type = "total", {ALWAYS_IN} }}'
    found = allocation.calculate(keys + change("funding_spread = 7.2"), {"R": flat(3.6)})
    assert_returns(found, 0.01 - np.where(POSITIONS < MONDAY, 0.036, 0.108) * ELAPSED / 360)


def test_a_component_enters_on_its_own_signal_and_one_that_leaves_is_sold():
    keys = 'unset = ["components.A"]\ncomponents.C = { cap = 30, long_trigger = 100.01 }'
    prices = {"A": steady(0.01)[: MONDAY + 1], "C": steady(0.02)[MONDAY - 1 :]}
    found = allocation.calculate(change(keys), prices)
    old = 0.6 + 0.4 * 1.01 ** (POSITIONS - 10.0)
    new = old[MONDAY] * (0.7 + 0.3 * 1.02 ** (POSITIONS - float(MONDAY)))
    np.testing.assert_allclose(
        found.levels("X"), 1000 * np.where(POSITIONS < MONDAY, old, new)[10:], rtol=1e-13
    )
    assert_explained(found, AROUND)


def test_a_substitute_stays_in_place_through_a_change_of_its_fee():
    replaced = [decision(20, "substitute", "A", successor="C")]
    found = allocation.calculate(
        change("components.A.holding_fee = 1"), {"C": steady(0.02)}, decisions=replaced
    )
    assert weights(found, day(40)).keys() == {"C", "CASH"}


def test_a_lower_maximum_exposure_holds_though_the_threshold_is_not_passed():
    control = "volatility.windows = [5]\nvolatility_control = { target = 6, threshold = 100 }"
    found = allocation.calculate(
        control + change("volatility_control.max_exposure = 20"), {"A": walk(1, 0.03, 0.02)}
    )
    exposures = allocation.indicators(found)["exposure"]
    assert exposures[day(MONDAY - 1)] > 0.2
    assert exposures[day(MONDAY) :].max() == 0.2


def test_a_longer_average_than_the_history_is_refused():
    with pytest.raises(CalculationError, match=r"initial_date .* but 99 are needed"):
        allocation.calculate(change("trend.long_window = 100")).levels("X")


@pytest.mark.parametrize(
    ("parent", "keys"),
    [
        (risk_control.PARENT, 'unset = ["components.B"]\ncomponents.C.weight = 75\nmax_exposure = 30'),
        (allocation.PARENT, 'components = { A.id = "C", B.holding_fee = 2 }\ntrend.long_window = 4'),
    ],
)
def test_no_day_depends_on_how_far_the_run_went(parent, keys):
    tables = {"series": series(A=A, B=B, C=C)}
    cuts = pd.to_datetime(AROUND[:3])
    assert_later_rows_change_nothing(tables, variant(parent, change(keys, day(MONDAY))), cuts)


@pytest.mark.parametrize("method", [risk_control, allocation])
def test_a_calendar_that_is_not_loaded_fails_only_the_calculation(method):
    found = method.calculate('calendar = ["LATER"]' + change("stale_after_days = 1"))
    assert found.context.with_dependencies(["X"]) == ["X"]
    with pytest.raises(CalculationError, match="LATER"):
        found.levels("X")
