"""Section 4.2, on the shipped index with made-up NAVs that stand still unless a test moves them."""

import pandas as pd
import pytest

from indexfarm.errors import CalculationError
from tests.support.calculation import Calculation
from tests.unit.methods.strategy.made_up import (
    assert_explained,
    decision,
    flat,
    messages,
    returns,
    series,
    weights,
)

MULTIBONDS, ADAGIO, POCKET, OTHER_POCKET = "FR0013393329", "FR0013393188", "FR0013536109", "FR0013535077"
DAYS = pd.bdate_range("2020-07-01", "2020-11-20")
SPLIT, PAYDAY = "2020-10-13", "2020-11-04"
POCKET_WEIGHT = 0.2 * 21.57 / 94.93


def steps(first, **later):
    """A NAV that changes on the days named `split` and `payday`."""
    navs = flat(first, DAYS)
    for name, value in later.items():
        navs[{"split": SPLIT, "payday": PAYDAY}[name] :] = value
    return navs


def event(type, amount, date=PAYDAY, id=POCKET):
    return {"date": date, "id": id, "type": type, "amount": amount}


def calculate(navs=None, keys="start_date = 2020-08-03", **tables):
    still = {
        MULTIBONDS: steps(94.93, split=73.36),
        ADAGIO: steps(100.99, split=92.28),
        POCKET: steps(21.57)[SPLIT:],
        OTHER_POCKET: steps(8.71)[SPLIT:SPLIT],
        "EURIBOR3M": steps(0),
    }
    definition = f'id = "X"\nextends = "SOH2O7RC"\nsynthetic_dividend = 0\n{keys}'
    return Calculation({"series": series(**still | (navs or {})), **tables}, definition)


def test_the_first_weights_are_those_printed_in_the_guideline():
    printed = {MULTIBONDS: 0.154555989, ADAGIO: 0.73100307, POCKET: 0.045444011, OTHER_POCKET: 0.06899693}
    assert weights(calculate(), SPLIT) == pytest.approx(printed | {"CASH": 0}, abs=5e-10)
    assert weights(calculate(), "2020-10-12") == pytest.approx({MULTIBONDS: 0.2, ADAGIO: 0.8, "CASH": 0})


def test_the_spin_off_is_no_loss_and_no_volatility():
    calculation = calculate()
    assert returns(calculation).abs().max() < 1e-15
    assert calculation.output("X", "indicators")["volatility"].max() < 1e-14
    assert messages(calculation) == []


def test_without_the_adjustment_the_navs_are_taken_as_they_are():
    calculation = calculate(keys="start_date = 2020-08-03\nadjust_parent_nav = false")
    assert returns(calculation)[SPLIT] == pytest.approx(0.2 * 73.36 / 94.93 + 0.8 * 92.28 / 100.99 - 1)


def test_a_split_on_a_day_without_navs_takes_effect_on_the_next():
    calculation = calculate({ADAGIO: steps(100.99, split=92.28).drop(pd.Timestamp(SPLIT))})
    assert returns(calculation).abs().max() < 1e-15
    assert weights(calculation, "2020-10-14")[POCKET] == pytest.approx(POCKET_WEIGHT)


def test_a_side_pocket_moves_the_level_but_neither_its_weight_nor_the_volatility():
    calculation = calculate({POCKET: steps(20, payday=10)[SPLIT:]})
    assert returns(calculation)[PAYDAY] == pytest.approx(-POCKET_WEIGHT / 2)
    assert weights(calculation, "2020-11-20")[POCKET] == pytest.approx(POCKET_WEIGHT)
    assert calculation.output("X", "indicators")["volatility"].max() < 1e-14


def test_a_distribution_is_no_loss_and_resets_the_weights_of_its_own_fund():
    calculation = calculate(
        {POCKET: steps(21.57, payday=11.57)[SPLIT:]}, fund_events=[event("distribution", 10)]
    )
    assert returns(calculation).abs().max() < 1e-15
    after = weights(calculation, PAYDAY)
    assert after[POCKET] == pytest.approx(0.2 * 11.57 / (11.57 + 73.36))
    assert after[POCKET] + after[MULTIBONDS] == pytest.approx(0.2)
    assert after[OTHER_POCKET] == pytest.approx(0.8 * 8.71 / 100.99)


def test_a_distribution_without_a_new_nav_warns():
    calculation = calculate({POCKET: steps(21.57)[SPLIT:SPLIT]}, fund_events=[event("distribution", 10)])
    assert "still includes the amount" in messages(calculation)[0]


def test_after_both_liquidations_the_basket_is_that_of_section_4_1_again():
    events = [event("liquidation", 20), event("liquidation", 8.71, "2020-11-07", OTHER_POCKET)]
    calculation = calculate({POCKET: steps(21.57)[SPLIT:SPLIT]}, fund_events=events)
    assert returns(calculation)[PAYDAY] == pytest.approx(POCKET_WEIGHT * (20 / 21.57 - 1))
    assert set(weights(calculation, "2020-11-06")) == {MULTIBONDS, ADAGIO, OTHER_POCKET, "CASH"}
    assert weights(calculation, "2020-11-09") == pytest.approx({MULTIBONDS: 0.2, ADAGIO: 0.8, "CASH": 0})
    assert calculation.explain("X", "2020-11-09").formula.count("PB") == 2
    assert calculation.explain("X", "2020-11-10").formula.count("PB") == 0
    assert_explained(calculation, [SPLIT, PAYDAY, "2020-11-09"])


def test_an_index_that_starts_later_takes_up_the_weights_that_earlier_transactions_left():
    events = [event("liquidation", 20, "2020-10-14"), event("distribution", 1, "2020-10-15", OTHER_POCKET)]
    navs = {POCKET: steps(1)[:0], OTHER_POCKET: steps(7.72)["2020-10-15":]}
    calculation = calculate(
        navs, 'start_date = 2020-11-19\nunset = ["basket_start_date"]', fund_events=events
    )
    expected = {MULTIBONDS: 0.2, ADAGIO: 0.8 * 0.9228, OTHER_POCKET: 0.8 * 0.0772, "CASH": 0}
    assert weights(calculation, "2020-11-20") == pytest.approx(expected)


@pytest.mark.parametrize("date", ["2020-10-01", "2020-11-10"])
def test_a_transaction_of_a_side_pocket_that_is_not_held_warns(date):
    calculation = calculate(fund_events=[event("liquidation", 21.57), event("distribution", 5, date)])
    assert returns(calculation).abs().max() < 1e-15
    assert messages(calculation) == [
        f"The distribution of {POCKET} on {date} is ignored: it is not held then."
    ]


def test_a_side_pocket_without_any_nav_is_named():
    with pytest.raises(CalculationError, match=f"no {POCKET} in series on or before {SPLIT}"):
        calculate({POCKET: steps(1)[:0]}).levels("X")


def test_a_side_pocket_worth_nothing_needs_a_liquidation():
    worthless = {POCKET: steps(21.57, payday=0)[SPLIT:]}
    with pytest.raises(CalculationError, match=f"has no liquidation, is 0.0 on {PAYDAY}"):
        calculate(worthless).levels("X")
    liquidated = calculate(worthless, fund_events=[event("liquidation", 0)])
    assert returns(liquidated)[PAYDAY] == pytest.approx(-POCKET_WEIGHT)


def test_a_removed_side_pocket_leaves_at_its_nav():
    calculation = calculate(decisions=[decision(PAYDAY, "remove", POCKET)])
    assert returns(calculation).abs().max() < 1e-15
    assert weights(calculation, PAYDAY)[MULTIBONDS] == pytest.approx(0.2)


def test_the_unit_of_a_parents_successor_does_not_change_the_side_pockets_weight():
    navs = {POCKET: steps(21.57, payday=11.57)[SPLIT:], "NEW": steps(5000)}
    substitution = decision("2020-10-20", "substitute", MULTIBONDS, successor="NEW")
    calculation = calculate(navs, fund_events=[event("distribution", 10)], decisions=[substitution])
    assert weights(calculation, PAYDAY)["NEW"] == pytest.approx(0.2 * 73.36 / (11.57 + 73.36))


@pytest.mark.parametrize(
    ("refused", "message"),
    [
        (decision(PAYDAY, "remove", MULTIBONDS), "is still held"),
        (decision(PAYDAY, "substitute", POCKET, successor="NEW"), "can only be liquidated or removed"),
    ],
)
def test_a_decision_that_would_leave_a_side_pocket_without_meaning_is_refused(refused, message):
    with pytest.raises(CalculationError, match=message):
        calculate(decisions=[refused]).levels("X")
