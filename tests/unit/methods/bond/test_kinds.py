"""Linkers, floaters and spreads in an index: its level, averages, findings and attribution."""

from datetime import date

import pandas as pd
import pytest

from indexfarm.errors import CalculationError
from indexfarm.methods.attribution import linked
from indexfarm.methods.bond import METHOD
from tests.support.calculation import Calculation
from tests.unit.bonds.support import figures_of, floater
from tests.unit.methods.bond.market import START, bond, findings, market

END = date(2024, 2, 28)
DAYS = pd.bdate_range("2023-11-01", END).strftime("%Y-%m-%d")
SERIES = [{"date": day, "id": "RATE", "value": 2.85} for day in DAYS]
CPI = [
    {"date": f"2023-{month}-01", "id": "CPI", "value": value}
    for month, value in ((10, 120.0), (11, 120.0), (12, 122.9))
]
"""The reference is 120 until 1 February, and then rises by 0.1 a day."""
LINKER = bond("L", inflation_index="CPI", inflation_base=100.0, maturity_date="2028-02-15")
EVERY_KIND = 'eligible.excluded_features = []\neligible.coupon_types = ["fixed", "floating"]\n'


def index(keys="", id="TEST"):
    return f'id = "{id}"\nmethod = "bond"\ncurrency = "USD"\nstart_date = {START}\nbase_level = 100\n{keys}'


def curve(days=DAYS):
    return [{"date": day, "id": "C", "years": 5.0, "rate": 4.0} for day in days]


def test_a_level_and_its_parts_are_in_money():
    tables = market(
        [LINKER, floater("F", "advance")], bids={(str(END), "L"): 101.0}, inflation=CPI, series=SERIES
    )
    whole = Calculation(tables, index(EVERY_KIND))
    opening = 1.2 * (100 + 166 / 60) + 100 + 0.47
    closing = 1.227 * (101 + 13 / 60) + 1.214 * 3 + 100 + 0.75
    assert whole.levels("TEST").iloc[-1] == pytest.approx(100 * closing / opening, rel=1e-13)

    stretches = METHOD.attribution(
        whole.context.catalog["TEST"], date(2024, 1, 31), END, "id", whole.evaluation("TEST")
    )
    parts = linked(stretches).to_pandas().set_index("group")[["price", "income", "inflation"]] * opening
    assert list(parts.loc["F"]) == pytest.approx([0, 0.28, 0], abs=1e-11)
    assert list(parts.loc["L"]) == pytest.approx([1.2, 1.2 * 27 / 60, 0.027 * (101 + 13 / 60) + 0.014 * 3])
    inputs = {row["id"]: row["value"] for row in whole.explain("TEST", END).inputs.to_pylist()}
    assert inputs == pytest.approx({"L": 101, "F": 100, "L index_ratio": 1.227, "F coupon": 3.6})


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"inflation": CPI[:2], "series": SERIES}, r"L \(its price index CPI has no value for 2023-12"),
        (
            {"inflation": CPI, "series": SERIES[40:]},
            r"F \(its reference rate RATE has no fixing for 2023-12-15",
        ),
    ],
)
def test_what_is_missing_fails_only_the_indices_that_need_it(tables, cause):
    bonds = [LINKER, floater("F", "advance"), bond("E", currency="EUR")]
    others = index(EVERY_KIND + 'eligible.currencies = ["EUR"]', "EURO"), index(id="PLAIN")
    whole = Calculation(market(bonds, **tables), index(EVERY_KIND), *others)
    with pytest.raises(CalculationError, match=cause):
        whole.levels("TEST")
    assert list(whole.levels("EURO")) == list(whole.levels("PLAIN"))
    read = {
        getattr(rows, "table", None)
        for step in whole.evaluation("PLAIN").plan.steps.values()
        for rows in step.inputs.values()
    }
    assert not read & {"series", "inflation", "curves"}


def test_a_yield_counts_within_its_limits_and_is_named():
    bonds = [bond("A"), bond("WEAK", maturity_date="2024-03-05")]
    whole = Calculation(
        market(bonds, bids={(day, "WEAK"): 60.0 for day in DAYS[-30:]}), index("life.months_to_stay = 1")
    )
    own, _ = figures_of(whole.context, str(END))
    assert own.loc["WEAK", "yield"] > 10_000
    expected = own["dirty"] @ own["yield"].clip(upper=100) / own["dirty"].sum()
    assert list(whole.output("TEST", "analytics").iloc[-1][["yield", "yield_to_worst"]]) == pytest.approx(
        [expected] * 2
    )
    [message] = findings(whole).query("check == 'extreme_yield'")["message"]
    assert message.startswith("In the average, yield counts within -10 and 100: WEAK (")


def test_spreads_and_attributes_are_averaged_over_the_bonds_that_have_them():
    bonds = [bond("A"), bond("B", coupon=8.0, issuer="Other"), floater("F", "advance", issuer="Bank"), LINKER]
    attributes = [
        {"date": day, "id": id, "name": "oas", "value": value}
        for day, id, value in [
            ("2024-01-02", "A", "50"),
            ("2024-02-20", "A", "70"),
            ("2024-01-02", "OTHER", "200"),
        ]
    ]
    keys = EVERY_KIND + 'analytics = { curves = { USD = "C" }, averages = ["oas"] }'
    tables = market(bonds, inflation=CPI, series=SERIES, curves=curve(), attributes=attributes)
    whole = Calculation(
        tables,
        index(keys),
        'id = "FIXED"\nparent = "TEST"\neligible.coupon_types = ["fixed", "zero", "step_up"]',
    )
    own = figures_of(whole.context, str(END), curves={"USD": "C"})[0].assign(oas=[70, 200, None, None])
    grouped = METHOD.breakdown(whole.context.catalog["TEST"], END, "coupon_type", whole.evaluation("TEST"))
    grouped = grouped.to_pandas().set_index("group")
    assert grouped.loc["floating", "weight"] == pytest.approx(own.loc["F", "dirty"] / own["dirty"].sum())
    for name in (
        "yield",
        "average_life",
        "z_spread",
        "g_spread",
        "spread_duration",
        "krd_5y",
        "oas",
        "discount_margin",
    ):
        have = own.dropna(subset=name)
        assert whole.output("TEST", "analytics")[name].iloc[-1] == pytest.approx(
            have["dirty"] @ have[name] / have["dirty"].sum()
        )
        fixed = whole.output("FIXED", "analytics")[name].iloc[-1]
        assert grouped.loc["fixed", name] == pytest.approx(fixed, nan_ok=True)


def test_a_missing_curve_fails_no_level():
    tables = market([bond("A")], curves=curve(DAYS[DAYS <= "2024-02-09"]))
    whole = Calculation(tables, index('analytics.curves = { USD = "C" }'), index(id="PLAIN"))
    assert list(whole.levels("TEST")) == list(whole.levels("PLAIN"))
    analytics = whole.output("TEST", "analytics").set_index("date")
    assert str(analytics["z_spread"].last_valid_index())[:10] == "2024-02-16"
    [message] = findings(whole).query("check == 'market_data'")["message"]
    assert "A (the curve C has no usable rates for 2024-02-19" in message
