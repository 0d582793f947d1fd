"""Weighting, past ratings and cash in a bond index, each against a sum worked out here."""

import math
from datetime import date

import pandas as pd
import pytest

from indexfarm.errors import CalculationError
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.attribution import total_of
from indexfarm.methods.bond.definition import FIELDS
from indexfarm.methods.look_through import parts_of
from indexfarm.methods.registry import find_method
from tests.support.calculation import Calculation
from tests.unit.methods.bond.market import START, bond, compositions, event, market, members

ZERO = {"coupon_type": "zero", "coupon": 0.0}
PAYS_ON_THE_15TH = {"issue_date": "2020-02-15", "maturity_date": "2030-02-15"}
RATE = [{"date": "2024-01-02", "id": "R", "value": 3.6}, {"date": "2024-02-20", "id": "R", "value": 7.2}]


def index(keys, bonds, *others, end="2024-03-08", **tables):
    own = f'id = "TEST"\nmethod = "bond"\ncurrency = "USD"\nstart_date = {START}\n{keys}'
    return Calculation(market(bonds, end, **tables), own, *others)


def weights(calculation, day=START, id="TEST"):
    return dict(compositions(calculation, id)[day]["weight"])


def sized(**amounts):
    return [bond(id, issuer=id, amount_outstanding=size * 1e9, **ZERO) for id, size in amounts.items()]


def attribute(id, name, value):
    return {"date": "2020-01-01", "id": id, "name": name, "value": value}


def test_equal_weights_count_prices_and_currencies():
    bonds = [bond("A", **ZERO), bond("B", currency="EUR", amount_outstanding=5e9, **ZERO)]
    equal = index('weighting.scheme = "equal"', bonds, bids={(START, "A"): 80.0}, fx={(START, "EUR"): 1.25})
    assert weights(equal) == pytest.approx({"A": 0.5, "B": 0.5})
    assert equal.levels("TEST")["2024-02-01"] == pytest.approx(1000 * (0.5 / 0.8 + 0.5 / 1.25))


def test_dated_weights_rebalance_on_their_dates_and_are_restored():
    stated = {START: {"A": 0.7, "B": 0.3}, "2024-02-14": {"B": 0.45, "C": 0.5, "GONE": 0.05}}
    rows = [
        {"date": day, "index": "TEST", "id": id, "weight": weight}
        for day, of_day in stated.items()
        for id, weight in of_day.items()
    ]
    dated = index('weighting.scheme = "dated"', sized(A=1, B=2, C=3), weights=rows)
    assert weights(dated) == pytest.approx(stated[START])
    for day in ("2024-02-14", "2024-02-29"):
        assert weights(dated, day) == pytest.approx({"B": 0.45 / 0.95, "C": 0.5 / 0.95})
    assert "GONE, with 5.00% in the weights of 2024-02-14" in " ".join(dated.findings("TEST")["message"])
    screened = dated.screening("TEST", "2024-02").decisions.to_pandas().set_index("id")
    assert screened.loc["A", "reasons"] == "The weighting gives it no weight"
    ignored = index("", sized(A=1, B=2, C=3), weights=rows)
    assert "unread_table" in set(ignored.findings("TEST")["check"])
    with pytest.raises(CalculationError, match="There are no rows for TEST in weights"):
        index('weighting.scheme = "dated"', sized(A=1)).levels("TEST")


def test_screen_and_explain_show_each_stage_also_of_a_sub_index():
    keys = 'tilt = { field = "esg", factors = { A = 3, D = 0 } }\ncaps = [{ by = "issuer", percent = 50 }]'
    common = f'method = "bond"\ncurrency = "USD"\nstart_date = {START}'
    parent, sub = f'id = "ALL"\n{common}', f'id = "SUB"\nparent = "ALL"\n{common}\n[weighting]\n{keys}'
    ratings = [attribute("A", "esg", "A"), attribute("D", "esg", "D")]
    tilted = index(f"[weighting]\n{keys}", sized(A=1, B=1, C=1, D=1), parent, sub, attributes=ratings)
    stages = ["scheme_weight", "tilted_weight", "capped_weight"]
    for id in ("TEST", "SUB"):
        assert weights(tilted, id=id) == pytest.approx({"A": 0.5, "B": 0.25, "C": 0.25})
        screened = tilted.screening(id, "2024-02").decisions.to_pandas().set_index("id")
        assert list(screened.loc["A", stages]) == pytest.approx([0.25, 0.6, 0.5])
        terms = {term.symbol: term.value for term in tilted.explain(id, "2024-02-29").terms}
        assert [terms[f"{stage} B"] for stage in stages] == pytest.approx([0.25, 0.2, 0.25])


def test_five_ten_forty_by_issuer_group():
    bonds = sized(A=12, A2=8, B=15, C=12, D=11, E=8, **{f"S{n}": 1.7 for n in range(20)})
    keys = 'weighting.concentration = { by = "issuer_group", max = 10, above = 5, total = 40 }'
    found = weights(index(keys, bonds, attributes=[attribute("a-2", "parent", "A.")]))
    expected = {"A": 0.06, "A2": 0.04, "B": 0.1, "D": 0.1, "E": 0.05, "S0": 0.55 / 20}
    assert {id: found[id] for id in expected} == pytest.approx(expected)


def test_a_fallen_angel_index_is_two_rules():
    def rated(id, *history):
        return [bond(id, date=day, rating_sp=rating) for day, rating in history]

    bonds = [
        *rated("FALLEN", ("2020-06-15", "BBB"), ("2023-01-02", "BB")),
        *rated("JUNK", ("2020-06-01", "A"), ("2020-06-10", "BB")),
        *rated("LATER", ("2020-06-15", "BBB-"), ("2024-02-12", "BB+")),
        *rated(
            "RISEN", ("2020-06-15", None), ("2020-08-03", "BB"), ("2021-01-04", "BBB"), ("2022-01-03", "B")
        ),
    ]
    for field, first in (("rating_at_issue", ["FALLEN"]), ("best_rating_since_issue", ["FALLEN", "RISEN"])):
        keys = (
            f'rules = [{{ field = "rating", at_most = "BB+" }}, {{ field = "{field}", at_least = "BBB-" }}]'
        )
        assert members(index(keys, bonds)) == {START: first, "2024-02-29": sorted([*first, "LATER"])}


def test_an_attribute_wins_over_a_column_that_came_after_it():
    keys = 'rules = [{ field = "margin", at_least = 20 }]'
    margins = [attribute("A", "margin", "25"), attribute("B", "margin", "15")]
    assert members(index(keys, sized(A=1, B=1), attributes=margins))[START] == ["A"]
    assert set(FIELDS.yielding) >= {column.name for column in TABLES["bonds"].columns if column.since >= 3}


def dirty(day):
    """Of a 6% bond at par that pays on 15 February, by 30/360."""
    month, day = int(day[5:7]), int(day[8:])
    return 100 + ((month - 2) * 30 + day - 15) % 180 / 60


def test_daily_reinvestment_puts_a_coupon_back_at_once():
    bids = {("2024-02-20", "A"): 110.0}
    levels = index('cash.reinvest = "daily"', [bond("A", **PAYS_ON_THE_15TH)], bids=bids).levels("TEST")
    assert levels["2024-02-15"] == pytest.approx(1000 * 103 / dirty(START), rel=1e-13)
    assert levels["2024-02-20"] == pytest.approx(
        levels["2024-02-15"] * (dirty("2024-02-20") + 10) / 100, rel=1e-13
    )


@pytest.mark.parametrize(("currency", "year"), [("USD", 360), ("GBP", 365)])
def test_cash_earns_the_rate_of_the_day_before(currency, year):
    bonds = [bond("A", currency=currency, **PAYS_ON_THE_15TH)]
    levels = index(f'cash.rates = {{ {currency} = "R" }}', bonds, series=RATE).levels("TEST")
    cash = 3 * math.prod(
        1 + rate * days / year for rate, days in ((0.036, 1), (0.036, 3), (0.036, 1), (0.072, 1))
    )
    assert levels["2024-02-21"] == pytest.approx(
        1000 * (dirty("2024-02-21") + cash) / dirty(START), rel=1e-13
    )
    with pytest.raises(CalculationError, match="There is no ESTR in series"):
        index(f'cash.rates = {{ {currency} = "ESTR" }}', bonds, series=RATE).levels("TEST")


@pytest.mark.parametrize("reinvest", ["rebalance", "daily"])
def test_an_index_winds_into_cash_when_its_last_bond_has_matured(reinvest):
    keys = "life = { months_to_enter = 0, months_to_stay = 0 }\n"
    keys += f'cash = {{ reinvest = "{reinvest}", rates.USD = "R" }}'
    days = pd.bdate_range("2024-01-02", "2024-04-10")
    series = pd.DataFrame({"date": days, "id": "R", "value": 3.6})
    found = index(keys, [bond("A", maturity_date="2024-02-15", **ZERO)], end="2024-02-14", series=series)
    growth = (1 + 0.0001 * days[days >= "2024-02-15"].to_series().diff().dt.days.dropna()).prod()
    assert found.levels("TEST")["2024-04-10"] == pytest.approx(1000 * growth, rel=1e-13)
    assert found.holdings("TEST", "2024-03-05").select(["id", "weight"]).to_pylist() == [
        {"id": "CASH", "weight": 1}
    ]
    assert found.explain("TEST", "2024-03-05").contributions == pytest.approx({"CASH": 0.0001})
    assert found.assert_carries_on("TEST", ["2024-02-20", "2024-03-01", "2024-03-04", "2024-04-02"]) >= 2


def test_missing_prices_do_not_send_an_index_into_cash():
    bids = {(day, "A"): None for day in pd.bdate_range("2024-02-15", "2024-02-29").strftime("%Y-%m-%d")}
    with pytest.raises(CalculationError, match="Load its prices"):
        index('cash.rates.USD = "R"', sized(A=1), bids=bids, series=RATE).levels("TEST")


@pytest.mark.parametrize("return_type", ["total", "price"])
@pytest.mark.parametrize("cash", ['reinvest = "daily"', 'rates = { USD = "R", EUR = "R" }'])
def test_explain_attribution_and_the_daily_files_count_the_cash(cash, return_type):
    bonds = [bond("A", **PAYS_ON_THE_15TH), bond("B", currency="EUR", maturity_date="2030-02-08")]
    found = index(
        f'return_type = "{return_type}"\ncash.{cash}',
        bonds,
        bids={("2024-02-19", "A"): 103.0},
        fx={("2024-02-16", "EUR"): 1.05},
        bond_events=[event("2024-02-13", "B", "scheduled_paydown", 20.0)],
        series=RATE,
    )
    levels, definition, calculated = (
        found.levels("TEST"),
        found.context.catalog["TEST"],
        found.evaluation("TEST"),
    )
    for day in pd.to_datetime(
        ["2024-02-13", "2024-02-15", "2024-02-16", "2024-02-19", "2024-02-21", "2024-03-01"]
    ):
        before = levels.index[levels.index < day][-1]
        growth = levels[day] / levels[before]
        assert math.fsum(found.explain("TEST", day).contributions.values()) == pytest.approx(
            growth - 1, abs=1e-13
        )
        held = find_method("bond").opening(definition, before.date(), calculated).to_pandas()
        closed = find_method("bond").closing(definition, day.date(), calculated).to_pandas().set_index("id")
        prices, rates = (held["id"].map(closed[name]) for name in ("price", "fx"))
        then = held["fx"] * (held["face"] * (held["price"] + held["accrued"]) / 100 + held["cash"])
        now = rates * (held["next_face"] * (prices + held["next_accrued"]) / 100 + held["next_cash"])
        assert now.sum() / then.sum() == pytest.approx(growth, rel=1e-13)
    parts = parts_of(definition, date(2024, 2, 5), date(2024, 3, 5), "currency", calculated)
    assert total_of(parts) == pytest.approx(levels["2024-03-05"] / levels["2024-02-05"] - 1, abs=1e-13)
