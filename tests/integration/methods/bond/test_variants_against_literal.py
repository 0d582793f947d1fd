"""Price return, caps, users' rules and sub-indices on random bonds, against the literal reading."""

from datetime import date

import pandas as pd
import pytest

from indexfarm.methods.attribution import linked
from indexfarm.methods.bond import METHOD
from tests.integration.methods.bond.test_against_literal import (
    DEFINITION,
    END,
    MONTH_ENDS,
    START,
    random_market,
)
from tests.support.calculation import Calculation
from tests.unit.methods.bond.literal import LiteralCappedIndex, LiteralIndex, LiteralPriceIndex
from tests.unit.methods.bond.market import compositions

EDGES = {"SHORT": (12, 22), "MIDDLE": (22, 30), "LONG": (30, None)}


def levels_of(calculation, index):
    return {day.date(): level for day, level in calculation.levels(index).items()}


def sub_index(id, keys, parent="TEST"):
    return f'id = "{id}"\nparent = "{parent}"\n{keys}'


def without_exchanges(tables):
    events = [row for row in tables["bond_events"] if row["type"] != "exchange"]
    bonds = [row | {"issuer": f"Issuer {number % 11}"} for number, row in enumerate(tables["bonds"])]
    return tables | {"bonds": bonds, "bond_events": events}


@pytest.fixture(scope="module")
def by_currency():
    """With exchanges, whose successors stay in their currency."""
    tables = random_market(3)
    buckets = [
        sub_index(f"{currency}_{kind}", f'eligible.currencies = ["{currency}"]\nreturn_type = "{kind}"')
        for currency in ("USD", "GBP")
        for kind in ("total", "price")
    ]
    price = 'id = "PRICE"\nextends = "TEST"\nreturn_type = "price"'
    changing = 'id = "CHANGING"\nextends = "TEST"\n[[changes]]\neffective = 2024-03-12\nreturn_type = "price"'
    return tables, Calculation(tables, DEFINITION.format(1), price, changing, *buckets)


def test_a_price_return_counts_clean_prices_and_repaid_face(by_currency):
    tables, calculation = by_currency
    expected = LiteralPriceIndex(tables, 1, selection_lag=6).levels(START, END)
    assert levels_of(calculation, "PRICE") == pytest.approx(expected, rel=1e-12)


def test_a_change_of_return_type_applies_to_the_returns_from_its_date(by_currency):
    _, calculation = by_currency
    total, price, changing = (calculation.levels(id).pct_change()[1:] for id in ("TEST", "PRICE", "CHANGING"))
    expected = pd.concat([total[:"2024-03-11"], price["2024-03-12":]])
    assert changing.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-14)


@pytest.mark.parametrize(("kind", "reading"), [("total", LiteralIndex), ("price", LiteralPriceIndex)])
def test_a_currency_bucket_follows_its_bonds_through_exchanges(by_currency, kind, reading):
    tables, calculation = by_currency
    literal = reading(tables, 1, selection_lag=6)
    literal.in_bucket = lambda id, day: literal.terms[id]["currency"] == "GBP"
    assert levels_of(calculation, f"GBP_{kind}") == pytest.approx(literal.levels(START, END), rel=1e-12)


@pytest.mark.parametrize("index", ["TEST", "PRICE", "CHANGING", "GBP_total", "USD_price"])
def test_attribution_and_contributions_add_up_to_the_return(by_currency, index):
    _, calculation = by_currency
    levels = calculation.levels(index)
    definition = calculation.context.catalog[index]
    stretches = METHOD.attribution(
        definition, date(2024, 2, 7), END, "currency", calculation.evaluation(index)
    )
    parts = linked(stretches).to_pandas().set_index("group")[["price", "income", "currency"]]
    assert parts.sum().sum() == pytest.approx(levels.iloc[-1] / levels["2024-02-07"] - 1, abs=1e-13)
    assert (parts["income"] == 0).all() == ("price" in index.lower())
    assert parts["currency"].get("USD", 0) == 0
    for day in ("2024-03-01", "2024-03-12"):
        contributions = calculation.explain(index, day).contributions
        assert sum(contributions.values()) == pytest.approx(levels.pct_change()[day], abs=1e-13)


@pytest.mark.parametrize("index", ["TEST", "PRICE", "GBP_total"])
def test_the_opening_file_gives_the_next_level_on_a_day_without_news(by_currency, index):
    tables, calculation = by_currency
    levels = levels_of(calculation, index)
    bids = {(row["id"], row["date"]): row["bid"] for row in tables["bond_prices"]}
    spots = {row["date"]: row["spot"] for row in tables["fx"]}
    news = [row["date"] for row in tables["bond_events"] if not row["type"].startswith("scheduled")]
    pairs = zip(levels, list(levels)[1:], strict=False)
    quiet = [(day, then) for day, then in pairs if not any(str(day) < dated <= str(then) for dated in news)]
    assert len(quiet) > 5
    for day, then in quiet[:: len(quiet) // 5]:
        held = METHOD.opening(
            calculation.context.catalog[index], day, calculation.evaluation(index)
        ).to_pandas()
        bid = [bids[id, str(then)] for id in held["id"]]
        fx = held["currency"].map({"USD": 1, "GBP": spots[str(then)]})
        after = fx @ (held["next_face"] * (bid + held["next_accrued"]) / 100 + held["next_cash"])
        before = held["fx"] @ (held["face"] * (held["price"] + held["accrued"]) / 100 + held["cash"])
        assert levels[day] * after / before == pytest.approx(levels[then], rel=1e-12)


def test_a_composition_s_weights_are_those_held_after_the_close(by_currency):
    _, calculation = by_currency
    for index in ("PRICE", "GBP_total", "USD_price"):
        published = compositions(calculation, index)["2024-02-29"]
        held = calculation.holdings(index, "2024-02-29").to_pandas().set_index("id")
        assert published["weight"].to_dict() == pytest.approx(held["weight"].to_dict(), rel=1e-12)
        assert list(published.columns) == list(compositions(calculation)["2024-02-29"].columns)


@pytest.fixture(scope="module")
def by_maturity():
    tables = without_exchanges(random_market(1))
    buckets = [
        sub_index(
            f"{name}_{kind}",
            f'return_type = "{kind}"\nlife.months_to_stay = {least}\n'
            + (f"life.under_months = {under}" if under else ""),
        )
        for name, (least, under) in EDGES.items()
        for kind in ("total", "price")
    ]
    return tables, Calculation(tables, DEFINITION.format(0), *buckets)


@pytest.mark.parametrize(("kind", "reading"), [("total", LiteralIndex), ("price", LiteralPriceIndex)])
def test_a_bond_that_moves_into_a_maturity_bucket_is_not_bought_at_the_ask(by_maturity, kind, reading):
    tables, calculation = by_maturity
    literal = reading(tables, 0, selection_lag=6)

    def in_bucket(id, day):
        least, under = (pd.Timestamp(day) + pd.DateOffset(months=months) for months in EDGES["MIDDLE"])
        return least <= pd.Timestamp(literal.terms[id]["maturity_date"]) < under

    literal.in_bucket = in_bucket
    assert any(in_bucket(id, MONTH_ENDS[1]) and not in_bucket(id, START) for id in literal.select(START))
    assert levels_of(calculation, f"MIDDLE_{kind}") == pytest.approx(literal.levels(START, END), rel=1e-12)


def test_the_buckets_of_a_partition_add_up_to_their_parent(by_maturity):
    _, calculation = by_maturity
    buckets = [f"{name}_total" for name in EDGES]
    figures = ["market_value", "count"]
    total = sum(calculation.output(id, "analytics")[figures] for id in buckets)
    assert total.to_numpy() == pytest.approx(
        calculation.output("TEST", "analytics")[figures].to_numpy(), rel=1e-14
    )
    weights = compositions(calculation)["2024-02-29"]["weight"]

    def growth(id):
        return calculation.levels(id)["2024-03-28"] / calculation.levels(id)["2024-02-29"]

    parts = (weights[compositions(calculation, id)["2024-02-29"].index].sum() * growth(id) for id in buckets)
    assert sum(parts) == pytest.approx(growth("TEST"), rel=1e-14)


def test_an_issuer_cap_and_a_sector_exclusion_give_the_literal_levels():
    sectors = [
        {
            "date": "2024-01-02",
            "id": f"Issuer {number}",
            "name": "sector",
            "value": "Banks" if number else "Tobacco",
        }
        for number in range(11)
    ]
    tables = without_exchanges(random_market(2)) | {"attributes": sectors}
    keys = 'weighting.caps = [{ by = "issuer", percent = 12 }]\n'
    keys += '[[rules]]\nfield = "sector"\nnot_in = ["Tobacco"]'
    own = f'id = "OWN"\nextends = "TEST"\n{keys}'
    calculation = Calculation(
        tables, DEFINITION.format(0), own, sub_index("SUB", keys), sub_index("ALL", "", "OWN")
    )
    literal = LiteralCappedIndex(tables, 0, selection_lag=6)
    literal.excluded = ["Issuer 0"]
    uncapped = literal.levels(START, END)
    literal.cap = 0.12
    expected = literal.levels(START, END)
    assert expected != pytest.approx(uncapped, rel=1e-6)
    for index in ("OWN", "SUB", "ALL"):
        assert levels_of(calculation, index) == pytest.approx(expected, rel=1e-12)
    for index in ("OWN", "SUB"):
        decisions = calculation.screening(index, "2024-02").decisions.to_pandas()
        assert decisions.groupby("issuer")["weight"].sum().max() == pytest.approx(0.12)
        tobacco = decisions[decisions["reasons"].str.startswith("The sector")].iloc[0]
        assert tobacco["reasons"] == "The sector is Tobacco, which is excluded"
        assert tobacco[["issuer", "decision", "rules"]].tolist() == ["Issuer 0", "out", "rule:sector"]
