"""Each methodology page works a number out by hand, and prints it in bold. The program must agree."""

import re

import numpy as np
import pandas as pd
import pytest

from indexfarm import Farm
from tests.support.calculation import Calculation
from tests.support.manual import DOCS


def bold(page):
    text = (DOCS / "methodology" / f"{page}.md").read_text()
    return [float(number) for number in re.findall(r"\*\*([\d.]+)%?\*\*", text)]


def calculation(method, start, rules, **tables):
    head = f'id = "X"\nmethod = "{method}"\ncurrency = "EUR"\nstart_date = {start}\n'
    return Calculation(tables, head + rules)


def last_level(calculated):
    return [round(calculated.levels("X").iloc[-1], 2)]


def rows(days, column="value", **values):
    return [
        {"date": day, "id": id, column: value}
        for id, of_id in values.items()
        for day, value in zip(days, of_id, strict=True)
    ]


def dollars(days, spots, forwards=(None, None)):
    return pd.DataFrame({"date": days, "base": "EUR", "quote": "USD", "spot": spots, "forward_1m": forwards})


def bond(id, millions, maturity, **terms):
    return {
        **{"date": "2024-01-02", "id": id, "issuer": id, "issuer_type": "corporate", "country": "DE"},
        **{"currency": "EUR", "amount_outstanding": millions * 1e6, "coupon_type": "zero"},
        **{"issue_date": f"2020{maturity[4:]}", "maturity_date": maturity, **terms},
    }


def test_bond():
    fixed = {"coupon_type": "fixed", "coupon": 3.6, "frequency": 1, "day_count": "30E/360"}
    bonds = [bond("A", 600, "2030-02-10", **fixed), bond("B", 400, "2030-06-15")]
    days = pd.bdate_range("2024-01-31", "2024-02-20")
    prices = rows(days, "bid", A=np.linspace(98, 98.5, len(days)), B=np.linspace(80, 81, len(days)))
    calculated = calculation("bond", "2024-01-31", "base_level = 100", bonds=bonds, bond_prices=prices)
    assert last_level(calculated) == bold("bond")


@pytest.mark.parametrize(
    ("page", "rules", "member"),
    [
        ("weighting", 'weighting.caps = [{ by = "issuer", percent = 35 }]', "C"),
        ("bond_sub_indices", "life = { months_to_stay = 36, under_months = 60 }", "B"),
    ],
)
def test_weights(page, rules, member):
    bonds = [bond("A", 500, "2026-01-31"), bond("B", 300, "2027-01-31"), bond("C", 200, "2028-01-31")]
    prices = rows(["2024-01-31"], "bid", A=[100], B=[100], C=[100])
    calculated = calculation("bond", "2024-01-31", rules, bonds=bonds, bond_prices=prices)
    weights = calculated.screening("X", "2024-01").decisions.to_pandas().set_index("id")["weight"]
    assert [100 * weights[member]] == pytest.approx(bold(page))


def test_single_bonds(tmp_path):
    day = "2024-06-07"
    annual = {"coupon_type": "fixed", "coupon": 5, "frequency": 1, "day_count": "ACT/ACT-ICMA"}
    gilt = {"coupon_type": "fixed", "coupon": 4, "market_convention": "UK_GILT", "currency": "GBP"}
    linker = {"inflation_index": "CPI", "inflation_base": 100}
    bonds = [bond("A", 1, "2026-06-07", **annual), bond("GILT", 1, "2030-03-07", **gilt)]
    bonds.append(bond("LINKER", 1, "2030-06-07", **annual, **linker))
    tables = {"bonds": bonds, "bond_prices": rows([day], "bid", A=[101], GILT=[100], LINKER=[98])}
    with Farm(tmp_path) as farm:
        farm.load(
            {name: pd.DataFrame(t) for name, t in (tables | {"series": rows([day], CPI=[125])}).items()}
        )
        figures = farm.bonds(day).set_index("id").select_dtypes("number").round(3)
    assert figures.loc["A", ["yield", "modified_duration"]].tolist() == bold("bond_analytics")
    assert [figures.at["GILT", "accrued"]] == bold("bond_markets")
    assert [figures.at["LINKER", "dirty"]] == bold("bond_kinds")


def test_hedge():
    days = pd.bdate_range("2023-10-31", "2023-11-15")
    spots = np.linspace(1.1, 1.12, len(days))
    series = rows(days, U=np.linspace(100, 99, len(days)))
    rules = 'underlying = "U"\ncurrency_weights.USD = 100'
    calculated = calculation(
        "hedge", "2023-10-31", rules, series=series, fx=dollars(days, spots, spots + 0.004)
    )
    assert last_level(calculated) == bold("hedge")


def test_equity():
    days = ["2024-01-31", "2024-02-01"]
    shares = pd.DataFrame(rows(days[:1], "free_float_shares", A=[12e6], B=[20e6])).assign(currency="EUR")
    tables = {"equities": shares, "equity_prices": rows(days, "close", A=[50, 48.5], B=[20, 21])}
    actions = [{"date": days[1], "id": "A", "type": "dividend", "amount": 2}]
    assert last_level(calculation("equity", days[0], "", corporate_actions=actions, **tables)) == bold(
        "equity"
    )


def test_basket():
    days = ["2024-01-31", "2024-02-01"]
    rules = 'components = { A = { weight = 60 }, B = { weight = 40, currency = "USD" } }'
    tables = {"series": rows(days, A=[100, 101], B=[100, 102]), "fx": dollars(days, [1, 1 / 0.99])}
    assert last_level(calculation("basket", days[0], rules, **tables)) == bold("basket")


def test_overlay():
    days = ["2024-02-02", "2024-02-05"]
    rules = 'underlying = "U"\nleverage = 2\ncash_rate = "RATE"\ncash_spread = 0.25'
    series = rows(days, U=[100, 101], RATE=[3.35, 9])
    assert last_level(calculation("overlay", days[0], rules, series=series)) == bold("overlay")


def test_risk_control():
    days = pd.bdate_range(end="2024-03-06", periods=30)
    navs = 100 * np.exp(np.arange(29) % 2 * 0.16 / np.sqrt(252 * 20 / 19))
    series = rows(days, FUND=[*navs, navs[-1] * 1.01], RATE=[3.6] * 30)
    rules = 'target_volatility = 10\ncash_rate = "RATE"\ncomponents.FUND.weight = 100'
    assert last_level(calculation("risk_control", "2024-03-05", rules, series=series)) == bold("risk_control")


def test_allocation():
    days = pd.bdate_range(end="2024-03-06", periods=40)
    series = rows(days, FUTURES=100 * (101 / 99) ** np.arange(40))  # Each close is 101% of the mean of two.
    rules = "trend = { short_window = 1, long_window = 2 }\ncomponents.FUTURES.cap = 60"
    first, second = calculation("allocation", "2024-03-05", rules, series=series).levels("X")
    assert [100 * (second / first - 1) / (101 / 99 - 1)] == pytest.approx(bold("allocation"))
