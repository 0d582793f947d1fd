"""Presets, dirty prices, business days, pools, and bonds with days of their own."""

from random import Random

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from indexfarm.bonds.presets import presets
from indexfarm.bonds.terms import Terms
from indexfarm.marketdata.tables import TABLES
from tests.support.calculation import typed
from tests.unit.bonds.peer import random_bond, random_schedule, to_ql
from tests.unit.bonds.support import of_market, quoted, valued
from tests.unit.methods.bond.market import MBS, bond, event


def test_presets_set_only_columns_of_bonds_to_valid_values_or_a_known_rule():
    columns = {column.name: column for column in TABLES["bonds"].columns}
    for preset in presets().values():
        for key in preset.keys() - {"market", "auctioned_rate", "substitutes_months", "compounded_coupon"}:
            assert not columns[key].codes or str(preset[key]) in columns[key].codes


def test_a_preset_fills_only_what_is_empty_and_marks_a_linker():
    dates = ("2020-01-01", "2030-01-01")
    rows = [
        of_market("US_TIPS", "A", 1.0, *dates, frequency=1, features="regs"),
        of_market("UK_GILT", "B", 1.0, *dates),
    ]
    terms = Terms(typed("bonds", pd.DataFrame(rows)))
    assert terms.column("frequency").to_pylist() == [1, 2]
    assert terms.column("ex_dividend_days").to_pylist() == [None, 7]
    assert terms.column("features").to_pylist() == ["inflation_linked|regs", None]


def test_an_unknown_preset_is_named():
    _, [warning] = quoted([bond("A", market_convention="UK_GUILT")], "2024-01-15", {"A": 99})
    assert "A (its market_convention UK_GUILT is not among" in warning


def test_a_btp_that_matures_on_30_april_pays_on_30_october():
    btp = of_market("IT_GOVERNMENT", "A", 4.0, "2020-04-30", "2035-04-30")
    assert quoted([btp], "2024-10-31", {"A": 99})[0].loc["A", "accrued"] == pytest.approx(2 / 182)


def test_a_dirty_price_that_is_carried_over_a_coupon_does_not_count_it_twice():
    valuation = valued(
        [bond("A", price_basis="dirty"), bond("B")], ["2024-06-13", "2024-06-14", "2024-06-17"]
    )
    values = valuation.values(np.full((2, 3), 102.0), np.array([[3, 0, 3]] * 2))
    assert list(values["clean"][0]) == pytest.approx([102 - 175 / 60, 102 - 179 / 60, 102 - 179 / 60])
    assert (values["dirty"][0, 1], list(values["clean"][1])) == (pytest.approx(102), [102] * 3)


def test_a_sale_at_a_dirty_price_adds_no_interest():
    sale = event("2024-05-15", "A", "remove", price=102.0)
    valuation = valued([bond("A", price_basis="dirty")], ["2024-05-14", "2024-05-15"], events=[sale])
    assert (valuation.accruals["cash"][0, 1], valuation.accruals["principal"][0, 1]) == pytest.approx(
        (102, 99.5)
    )


def test_business_days_count_as_in_quantlib():
    counter = ql.Business252(ql.TARGET())
    terms = {"day_count": "BUS/252", "accrual_calendar": "target2"}
    bonds = [bond("A", **terms), bond("Z", coupon_type="zero", **terms)]
    table, _ = quoted(bonds, "2024-05-07", {"A": 99, "Z": 80})
    assert table.loc["A", "accrued"] == pytest.approx(
        6 * counter.yearFraction(to_ql("2023-12-15"), to_ql("2024-05-07"))
    )
    years = counter.yearFraction(to_ql("2024-05-07"), to_ql("2028-06-15"))
    assert table.loc["Z", "yield"] == pytest.approx(100 * (1.25 ** (1 / years) - 1))


def test_business_days_beyond_the_known_holidays_cost_the_yield_and_then_the_value():
    bonds = [bond("A", day_count="BUS/252", accrual_calendar="OWN")]
    holidays = [{"date": f"{year}-01-01", "calendar": "OWN"} for year in (2023, 2024)]
    table, [warning] = quoted(bonds, "2024-05-07", {"A": 99}, holidays=holidays)
    assert list(table.loc["A", ["accrued", "yield"]].isna()) == [False, True]
    assert (
        "A (it has no yield, as its business days cannot be counted. Calendar OWN does not cover 2025"
        in warning
    )
    _, [warning] = quoted(bonds, "2024-05-07", {"A": 99}, holidays=holidays[1:])
    assert warning.startswith(
        "Not valued: A (its business days cannot be counted. Calendar OWN does not cover 2023"
    )


POOL = MBS | {
    "date": "2024-01-10",
    "issue_date": "2020-06-01",
    "maturity_date": "2050-06-25",
    "gross_coupon": 6.6,
}


@pytest.mark.parametrize("speed", [{"prepayment_cpr": 8.0}, {"prepayment_psa": 200.0, "loan_age_months": 20}])
def test_a_seasoned_pool_amortises_over_what_its_loans_have_left(speed):
    row = quoted([bond("A", payment_delay_days=24, **POOL | speed)], "2024-03-11", {"A": 97})[0].loc["A"]
    balance, flows, principal = 100.0, [], []
    for month in range(298):
        cpr = speed.get("prepayment_cpr") or 2 * 0.2 * min(30, 23 + month)
        scheduled = balance * 0.0055 / (1.0055 ** (298 - month) - 1)
        principal.append(scheduled + (balance - scheduled) * (1 - (1 - cpr / 100) ** (1 / 12)))
        flows.append(principal[-1] + balance * 0.005)
        balance -= principal[-1]
    years = (20 + 24 + 30 * np.arange(298)) / 360
    assert flows @ (1 + row["yield"] / 200) ** (-2 * years) == pytest.approx(97 + 6 * 10 / 360)
    assert row["average_life"] == pytest.approx(principal @ years / 100)


def test_a_factor_repays_what_it_fell_by_since_the_last():
    factors = [event(day, "A", "factor", value) for day, value in (("2024-04-01", 0.8), ("2024-05-15", 0.6))]
    figures = valued([bond("A")], ["2024-04-30", "2024-05-15"], events=factors).accruals
    assert (figures["factor"][0, 1], figures["principal"][0, 1]) == pytest.approx((0.75, 25))


def test_bonds_with_days_of_their_own_are_valued_as_each_window_alone():
    random = Random(1)
    days = np.array(
        [np.arange(f"2024-0{month}-01", f"2024-0{month}-29", 3, "datetime64[D]") for month in (3, 4)]
    )
    days[0, -2:] = days[0, -3]
    bonds = [
        random_bond(random, f"B{n:03}", days[0, 0].item()) | {"ex_dividend_calendar": None}
        for n in range(300)
    ]
    events = [row for terms in bonds[:30] for row in random_schedule(random, terms, days[0, 0].item())]
    prices = np.full((len(bonds), days.shape[1]), 101.0)
    both = valued(bonds * 2, days, windows=np.repeat([0, 1], len(bonds)), events=events)
    figures = {**both.accruals, **both.yields(np.tile(prices, (2, 1)))}
    for window, rows in enumerate(np.split(np.arange(2 * len(bonds)), 2)):
        alone = valued(bonds, days[window], events=events)
        for name, values in {**alone.accruals, **alone.yields(prices)}.items():
            np.testing.assert_array_equal(figures[name][rows], values)
