"""A manual price on a holiday of the bond's market."""

from tests.support import market
from tests.support.calculation import Calculation


def test_an_override_does_not_open_a_shut_market_on_a_selection_day(tables):
    """Otherwise the other dollar bonds would drop out, for want of a price."""
    day = "2024-04-18"
    tables = market.until(tables, "2024-05-02")
    shut = tables["bond_prices"].query(f"date != '{day}' or id not in ['B0', 'B2', 'B4', 'B6']")
    manual = [{"date": day, "id": "B2", "bid": 97.0, "reason": "By hand"}]
    calculation = Calculation(
        tables | {"bond_prices": shut, "bond_prices@override": manual}, market.definition("BONDS")
    )
    assert list(calculation.holdings("BONDS", "2024-04-30")["id"].to_pylist()) == [f"B{n}" for n in range(7)]
