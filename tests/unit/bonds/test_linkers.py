import numpy as np
import pandas as pd
import pytest

from tests.unit.bonds.support import of_market, quoted, said, valued
from tests.unit.methods.bond.market import bond, event

MONTHS = pd.date_range("2022-01-01", "2024-12-01", freq="MS").strftime("%Y-%m")
CPI = {month: 100.0 + number for number, month in enumerate(MONTHS)}
"""126 in March 2024, which 1 June takes."""


def inflation(without=(), **released):
    return [
        {"date": f"{month}-01", "id": "CPI", "value": value, "released": released.get(month)}
        for month, value in CPI.items()
        if month not in without
    ]


def linker(id="A", **terms):
    return bond(id, **{"inflation_index": "CPI", "inflation_base": 100.0} | terms)


def test_value_is_in_money_and_the_yield_is_real():
    table, warnings = quoted([linker(), bond("B")], "2024-06-25", {"A": 98, "B": 98}, inflation=inflation())
    linked, nominal = table.loc["A"], table.loc["B"]
    assert (linked["index_ratio"], linked["clean"], warnings) == (1.268, 98, [])
    assert list(linked[["accrued", "dirty"]]) == pytest.approx(list(1.268 * nominal[["accrued", "dirty"]]))
    assert list(linked[["yield", "modified_duration"]]) == list(nominal[["yield", "modified_duration"]])


@pytest.mark.parametrize(
    ("base", "floor", "coupon", "principal"),
    [(100, True, 1.26467, 1.26467), (200, True, 0.63233, 1), (200, None, 0.63233, 0.63233)],
)
def test_a_payment_takes_the_ratio_of_its_due_day_and_only_principal_has_a_floor(
    base, floor, coupon, principal
):
    terms = linker(maturity_date="2024-06-15", inflation_base=float(base), deflation_floor=floor)
    figures = valued([terms], ["2024-06-14", "2024-06-17", "2024-06-28"], inflation=inflation()).accruals
    assert list(figures["principal"][0]) == pytest.approx([0, 100 * principal, 100 * principal])
    assert figures["cash"][0, 2] == pytest.approx(3 * coupon + 100 * principal)


def test_a_paydown_and_a_detached_coupon_are_in_money():
    bonds = [linker("A"), linker("B", ex_dividend_days=5)]
    events = [event("2024-06-07", "A", "paydown", 50.0, 101.0)]
    figures = valued(bonds, ["2024-06-03", "2024-06-13"], events=events, inflation=inflation()).accruals
    assert list(figures["cash"][:, 1]) == pytest.approx([0.5 * (101 + 172 / 60) * 1.262, 3 * 1.26467])


def test_a_payment_on_a_day_without_a_daily_value_takes_the_next():
    values = {"2024-06-13": 200.0, "2024-06-14": 210.0, "2024-06-18": 230.0}
    series = [{"date": day, "id": "CPI", "value": value} for day, value in values.items()]
    valuation = valued([linker()], ["2024-06-14", "2024-06-17", "2024-06-18"], series=series)
    assert list(valuation.accruals["index_ratio"][0]) == [2.1, 2.1, 2.3]
    assert list(valuation.accruals["cash"][0]) == pytest.approx([0, 6.3, 6.9])
    assert said(valuation.doubts) == ["its price index CPI is carried from 2024-06-14"]
    late = valued([linker()], ["2024-07-15"], series=series)
    assert said(late.faults) == ["its price index CPI has no value for 2024-07-15 in the series table"]


@pytest.mark.parametrize(
    ("market", "day", "rows", "cause"),
    [
        ("UK_LINKER", "2024-06-03", inflation(["2024-04"]), "has no value for 2024-04"),
        ("UK_LINKER_8M", "2024-06-17", inflation(["2024-04"]), "has no value for 2024-04"),
        ("US_TIPS", "2024-06-03", inflation(MONTHS[27:]), "has no value for 2024-04"),
        (
            "EURO_LINKER",
            "2024-06-03",
            inflation(**{"2024-04": "2024-06-04"}),
            "2024-04 is not released until 2024-06-04",
        ),
        (
            "EURO_LINKER",
            "2024-06-03",
            [{"date": "2024-03-01", "id": "RPI", "value": 1.0}],
            "no value for 2024-03",
        ),
    ],
)
def test_a_month_that_is_missing_or_not_yet_released_is_never_carried_forward(market, day, rows, cause):
    terms = of_market(
        market, "A", 1.0, "2020-06-15", "2030-06-15", inflation_index="CPI", inflation_base=100.0
    )
    table, [warning] = quoted([terms, bond("B")], day, {"A": 99, "B": 99}, inflation=rows)
    assert warning.startswith("Not valued: A (its price index CPI ")
    assert cause in warning
    assert list(table["dirty"].isna()) == [True, False]


def test_the_first_of_a_month_needs_only_one_month():
    table, _ = quoted([linker()], "2024-07-01", {"A": 99}, inflation=inflation(["2024-05"]))
    assert table.loc["A", "index_ratio"] == 1.27


def test_a_yield_in_money_knows_only_the_months_that_are_released():
    terms = linker(inflation_lag_months=8)
    days = ["2024-06-19", "2024-06-20", "2024-06-21"]
    rows = inflation(**{"2024-05": "2024-06-20"})
    together = valued([terms], days, inflation=rows).yields(np.full((1, 3), 125.0))["yield"][0]
    for day, percent, last in zip(days, together, (28, 29, 29), strict=True):
        alone = quoted([terms], day, {"A": 125}, inflation=rows[:last])[0]
        assert alone.loc["A", "yield"] == pytest.approx(percent, abs=1e-9)
    assert together[1] - together[0] > 0.1


def test_a_linker_without_its_index_or_base_is_named():
    bonds = [of_market("US_TIPS", "A", 1.0, "2020-06-15", "2030-06-15"), linker("B", inflation_base=None)]
    _, warnings = quoted(bonds, "2024-06-03", {"A": 99, "B": 99}, inflation=inflation())
    assert "B (it has an inflation_index, and no inflation_base)" in warnings[0]
    assert "A (it is inflation-linked with no inflation_index" in warnings[1]
