"""Whole histories: the reference case, and invariants on a random market where everything happens."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from indexfarm.methods.steps import index_step
from tests.support.calculation import Calculation, read_folder
from tests.support.equities import action, decision, definition, share
from tests.support.shared import SHARED, needs_shared

DAYS = pd.bdate_range("2024-01-22", "2024-05-10")
INDEX = definition("""return_type = "net"
    selection = { seats = 9, rank_by = "dividend_yield" }
    weighting.cap = 20
    schedule.selection_lag = 3
    rounding = { shares = 6, prices = 4 }""")
HEDGED = 'id = "H"\nmethod = "hedge"\nunderlying = "E"\ncurrency = "USD"\nstart_date = 2024-01-31'


@cache
def market():
    random = np.random.default_rng(7)
    ids = [f"S{n:02}" for n in range(14)]

    def walk(start):
        return start * np.exp(random.normal(0, 0.02, len(DAYS)).cumsum())

    prices = pd.concat(pd.DataFrame({"date": DAYS, "id": id, "close": walk(80)}) for id in ids)
    equities = [
        share(
            id,
            date=day,
            currency=("USD", "EUR", "JPY")[n % 3],
            free_float_shares=random.lognormal(15, 1),
            dividend_yield=9 if n < 4 else random.uniform(0, 8),
        )
        for day in DAYS[::20]
        for n, id in enumerate(ids)
    ]
    kinds = ["dividend", "dividend", "split", "rights", "bonus", "capital_reduction"]
    actions = [
        action(day, id, random.choice(kinds), amount=1.5, ratio=2, price=20)
        for id in ids
        for day in pd.date_range(DAYS[0], DAYS[-1])
        if random.random() < 0.04
    ]
    actions += [
        action(pd.Timestamp(day), *event)
        for day, *event in [("2024-02-14", "S00", "merger"), ("2024-03-05", "S01", "insolvency")]
    ]
    fx = pd.concat(
        pd.DataFrame({"date": DAYS, "base": "USD", "quote": name, "spot": walk(start)})
        for name, start in [("EUR", 0.9), ("JPY", 1.5)]
    )
    decisions = [
        decision("2024-02-20", "substitute", "S00", successor="S13"),
        decision("2024-02-29", "skip_day"),
        decision("2024-03-12", "skip_day"),
        decision("2024-03-12", "remove", "S01"),
        decision("2024-04-10", "fix_price", "S02", value=70),
    ]
    tables = {
        "equities": equities,
        "equity_prices": prices[(random.random(len(prices)) > 0.15) | (prices["date"] == DAYS[0])],
        "corporate_actions": actions,
        "fx": fx.assign(forward_1m=fx["spot"])[fx["date"] != "2024-04-02"],
        "withholding_tax": [{"date": "2024-01-01", "country": "US", "rate": 15}],
        "decisions": decisions,
    }
    return {name: pd.DataFrame(rows).astype({"date": "datetime64[s]"}) for name, rows in tables.items()}


@cache
def whole():
    return Calculation(market(), INDEX, HEDGED)


@needs_shared
def test_the_reference_case_matches():
    case = SHARED / "cases" / "reit"
    calculation = Calculation(read_folder(case / "data"), (case / "index.toml").read_text())
    levels, expected = (
        calculation.levels("REIT"),
        pd.read_csv(case / "expected_levels.csv", parse_dates=["date"]),
    )
    assert list(levels.index) == list(expected["date"])
    np.testing.assert_allclose(levels, expected["unrounded"], rtol=1e-9)
    composition = calculation.output("REIT", "composition")
    members = pd.read_csv(case / "expected_members.csv", parse_dates=["date"])
    assert composition[["date", "id"]].to_numpy().tolist() == members[["date", "id"]].to_numpy().tolist()
    assert composition["weight"].max() == 0.1


@pytest.mark.parametrize(
    "day", ["2024-01-31", "2024-02-14", "2024-02-20", "2024-02-27", "2024-03-10", "2024-03-29"]
)
def test_no_output_depends_on_later_data_or_on_row_order(day):
    known = {
        name: rows[rows["date"] <= day].sample(frac=1, random_state=1) for name, rows in market().items()
    }
    early = Calculation(known, INDEX)
    for name in ("levels", "composition", "currency_weights", "notes"):
        expected = whole().output("E", name).query("date <= @day")
        for found in (early.output("E", name), whole().output("E", name, to=day)):
            pd.testing.assert_frame_equal(found, expected, check_exact=True, check_dtype=name != "notes")


def test_contributions_add_up_to_each_return_and_the_terms_to_each_level():
    calculation = Calculation(market(), "base_date = 2024-03-01\n" + INDEX)
    levels = calculation.levels("E")
    currency = dict(zip(market()["equities"]["id"], market()["equities"]["currency"], strict=True))
    for day, change in levels.pct_change().fillna(0)[:"2024-04-03"].items():
        explanation = calculation.explain("E", day)
        assert sum(explanation.contributions.values()) == pytest.approx(change, abs=1e-13)
        term = {term.symbol: term.value for term in explanation.terms} | {"FX USD": 1}
        total = sum(
            term[f"x {id}"] * term[f"p {id}"] * term[f"FX {currency[id]}"]
            for id in currency
            if f"x {id}" in term
        )
        assert term["scale"] * total == pytest.approx(
            levels[day], rel=1e-6 if day == levels.index[0] else 1e-14
        )


@pytest.mark.parametrize("day", ["2024-01-31", "2024-02-20", "2024-03-29", "2024-04-02", "2024-05-10"])
def test_holdings_are_worth_the_level_and_give_the_currency_weights(day):
    held = whole().holdings("E", day).to_pandas()
    spots = market()["fx"].query("date <= @day").groupby("quote")["spot"].last().to_dict() | {"USD": 1}
    values = held["shares"] * held["price"] / held["currency"].map(spots)
    np.testing.assert_allclose(values / whole().levels("E")[day], held["weight"], atol=1e-6)
    assert held["weight"].sum() == pytest.approx(1, abs=1e-12)
    by_currency = (
        whole().output("E", "currency_weights").query("@day <= date <= @day").set_index("currency")["weight"]
    )
    assert by_currency.to_dict() == pytest.approx(held.groupby("currency")["weight"].sum().to_dict())


def test_a_hedge_sells_the_currency_weights_of_the_new_composition():
    members = whole().output("E", "composition").set_index("date").loc["2024-03-29"]
    hedged = whole().output("H", "composition").set_index("date").loc["2024-03-29"].set_index("id")["weight"]
    assert len(hedged) == 3
    assert hedged.to_dict() == pytest.approx(members.groupby("currency")["weight"].sum().to_dict())


def test_a_corrected_price_leaves_the_other_years_selections_alone():
    def keys(calculation):
        evaluation = calculation.evaluation("E")
        results = {name: evaluation.outputs(name) for name in evaluation.plan.steps}
        return {name: evaluation.plan.key(name, results) for name in results}

    days = pd.bdate_range("2024-01-31", "2026-02-27")
    prices = pd.DataFrame({"date": days, "id": "A", "close": 100.0})
    corrected = prices.assign(close=prices["close"].mask(prices["date"] == "2025-03-31", 50))
    before, after = (
        keys(Calculation({"equities": [share("A")], "equity_prices": rows}, definition()))
        for rows in (prices, corrected)
    )
    assert len(before) == 5
    assert {name for name in before if before[name] != after[name]} == {
        "universe E",
        "select E 2025",
        index_step("E"),
    }
