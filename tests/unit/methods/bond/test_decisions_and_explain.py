from datetime import date

import pytest

from indexfarm.errors import CalculationError
from tests.support.calculation import Calculation
from tests.unit.methods.bond.market import (
    GILT,
    START,
    bond,
    calculation,
    compositions,
    definition,
    event,
    market,
    members,
    warnings_of,
)

BASE = 2 * (100 + 46 / 60)


def decision(day, type, id=None, value=None):
    return {"date": day, "index": "TEST", "type": type, "id": id, "value": value, "reason": "made up"}


def decided(*decisions, **options):
    tables = market([bond("A"), bond("B")], "2024-04-02", decisions=list(decisions), **options)
    keys = "checks = { unchanged_days = 100, turnover = 100 }"
    return Calculation(tables, definition(keys), definition(keys, "TWIN"))


def test_a_fixed_price_moves_that_day_of_that_index_alone():
    both = decided(decision("2024-02-05", "fix_price", "A", 95.0))
    fixed, twin = both.levels("TEST"), both.levels("TWIN")
    assert fixed["2024-02-05"] == pytest.approx(1000 * (195 + 100 / 60) / BASE)
    assert list(fixed.index[fixed != twin].astype(str)) == ["2024-02-05"]
    own = set(both.evaluation("TEST").plan.steps) - set(both.evaluation("TWIN").plan.steps)
    assert own == {*(f"{step} TEST 2024-01-31" for step in ("value", "check prices", "totals")), "index TEST"}
    assert warnings_of(both) == []
    assert [
        (used["table"], used["value"]) for used in both.explain("TEST", "2024-02-05").inputs.to_pylist()
    ] == [
        ("decisions", 95),
        ("bond_prices", 100),
    ]


def test_a_price_fixed_on_the_selection_day_keeps_an_unpriced_bond_in():
    both = decided(decision("2024-02-16", "fix_price", "A", 99.0), bids={("2024-02-16", "A"): None})
    assert (members(both)["2024-02-29"], members(both, "TWIN")["2024-02-29"]) == (["A", "B"], ["B"])


def test_a_removed_bond_is_sold_at_that_day_s_bid_and_stays_out():
    both = decided(decision("2024-02-05", "remove", "A"), bids={("2024-02-05", "A"): 96.0})
    assert both.levels("TEST")["2024-02-28"] == pytest.approx(1000 * (96 + 50 / 60 + 100 + 73 / 60) / BASE)
    assert list(members(both).values()) == [["A", "B"], ["B"], ["B"]]
    assert (
        both.screening("TEST", "2024-02").decisions["reasons"][0].as_py()
        == "Removed by a decision of 2024-02-05"
    )
    assert warnings_of(both) == []


def test_a_skipped_day_has_no_level_and_changes_no_other():
    both = decided(decision("2024-02-29", "skip_day"))
    assert both.levels("TEST").equals(both.levels("TWIN").drop("2024-02-29"))
    assert list(both.output("TEST", "analytics")["date"]) == list(both.levels("TEST").index)


@pytest.mark.parametrize(
    "idle",
    [
        decision("2024-02-05", "fix_price", "OTHER", 1.0),
        decision("2024-02-05", "remove", "OTHER"),
        decision("2024-02-04", "skip_day"),
    ],
)
def test_a_decision_that_changes_nothing_warns(idle):
    (warning,) = warnings_of(decided(idle))
    assert f"Check the {idle['type']} decision of {idle['date']}" in warning


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (decision("2024-02-05", "substitute", "A"), "cannot be applied"),
        (decision("2024-02-05", "fix_price", "A"), "needs the price of A"),
        (decision("2024-02-05", "remove"), "names no bond"),
    ],
)
def test_a_decision_that_cannot_be_applied_fails_the_index(wrong, message):
    with pytest.raises(CalculationError, match=message):
        decided(wrong).levels("TEST")


@pytest.fixture(scope="module")
def eventful():
    bonds = [
        bond("COUPON", maturity_date="2028-02-15"),
        bond("GILT", **GILT, maturity_date="2030-03-07"),
        bond("NEW", date="2024-02-01", currency="EUR"),
        bond("LEAVES"),
        bond("LEAVES", date="2024-03-01", rating_sp="B"),
    ]
    return calculation(
        *(bonds, "2024-04-02"),
        spread=0.4,
        bids={("2024-02-15", "LEAVES"): None, ("2024-03-01", "NEW"): 103.0},
        fx={("2024-02-15", "GBP"): 1.1, ("2024-02-29", "EUR"): 0.9},
        bond_events=[event("2024-02-15", "COUPON", "paydown", 25.0)],
        decisions=[decision("2024-03-28", "skip_day")],
    )


@pytest.mark.parametrize(
    "day", [START, "2024-02-01", "2024-02-15", "2024-02-29", "2024-03-01", "2024-03-07", "2024-04-01"]
)
def test_the_terms_give_the_level_and_the_contributions_give_the_return(eventful, day):
    explanation, levels = eventful.explain("TEST", day), eventful.levels("TEST")
    terms = {term.symbol: term.value for term in explanation.terms}
    worth = terms["MV(t)"] + terms["accrued(t)"] + terms["cash(t)"]
    assert terms["level(n)"] == pytest.approx(levels.get(str(terms["n"]), terms["level(n)"]), rel=1e-14)
    assert terms["level(n)"] * worth / terms["base(n)"] == pytest.approx(levels[day], rel=1e-13)
    assert sum(explanation.contributions.values()) == pytest.approx(
        levels.pct_change().fillna(0)[day], abs=1e-13
    )


def test_an_explanation_names_the_carried_price_and_the_bond_that_moved(eventful):
    explanation = eventful.explain("TEST", "2024-02-15")
    assert [
        (used["id"], used["dated"])
        for used in explanation.inputs.to_pylist()
        if used["dated"] < used["needed_on"]
    ] == [("LEAVES", date(2024, 2, 14))]
    assert max(explanation.contributions, key=explanation.contributions.get) == "GILT"


def test_holdings_equal_the_composition_on_a_rebalance_day_and_then_drift(eventful):
    composition = compositions(eventful)["2024-02-29"]
    held = eventful.holdings("TEST", "2024-02-29").to_pandas().set_index("id")
    assert held["weight"].to_dict() == pytest.approx(composition["weight"].to_dict())
    assert held[composition.columns].drop(columns="weight").equals(composition.drop(columns="weight"))
    later = eventful.holdings("TEST", "2024-02-15").to_pandas().set_index("id")
    assert later["weight"].sum() == pytest.approx(1)
    assert list(later.loc["COUPON", ["face", "cash"]]) == pytest.approx([750e6, 280e6])
