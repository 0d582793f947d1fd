"""Whole indices of random bonds and events, against the literal reading."""

from datetime import date, timedelta
from random import Random

import pytest

from tests.support.calculation import Calculation
from tests.unit.bonds.peer import random_bond, random_schedule
from tests.unit.methods.bond.literal import LiteralIndex, business_days
from tests.unit.methods.bond.market import event, exchange, members

FIRST_PRICE = date(2024, 1, 15)
START = date(2024, 1, 31)
END = date(2024, 4, 10)
MONTH_ENDS = (START, date(2024, 2, 29), date(2024, 3, 28))
DEFINITION = """
id = "TEST"
method = "bond"
currency = "USD"
calendar = ["TARGET"]
start_date = 2024-01-31
schedule.selection_days_before = 6
pricing.settlement_days = {}
"""


def random_market(seed):
    random = Random(seed)
    bonds, events = [], []

    def issue(id, first_row, **more):
        terms = random_bond(random, id, FIRST_PRICE, (1.6, 3))
        bonds.append(
            terms | {"date": str(first_row), "amount_outstanding": random.randint(1, 9) * 1e8} | more
        )
        events.extend(random_schedule(random, bonds[-1], FIRST_PRICE))
        return bonds[-1]

    def some_day():
        """Often close to a rebalance, where the rules meet."""
        near = random.choice(MONTH_ENDS) + timedelta(random.randint(-9, 3))
        return random.choice([near, START + timedelta(random.randint(1, 65))])

    for number in range(36):
        id = f"B{number:02}"
        terms = issue(id, FIRST_PRICE if number % 6 else some_day())
        for kind in random.sample(["paydown", "paydown", "coupon_change"], random.randint(0, 2)):
            dated = some_day()
            if not any(row["id"] == id and row["date"] == str(dated) for row in events):
                events.append(
                    event(str(dated), id, kind, float(random.randint(1, 30)), random.choice([None, 99.0]))
                )
        fate = ("none", "exchange", "redemption", "missed_coupon", "flat", "exchange", "default")[number % 7]
        dated = some_day()
        if fate == "exchange":
            # Into a bond that the index may hold already, or into a new one.
            held = [row for row in bonds[:-1] if row["currency"] == terms["currency"] and row["id"][0] == "B"]
            held = [row for row in held if int(row["id"][1:]) % 7 == 0 and row["date"] == str(FIRST_PRICE)]
            if held and not held[0]["ex_dividend_days"]:
                successor = held[0]
            else:
                successor = issue(f"S{number:02}", dated, currency=terms["currency"], ex_dividend_days=0)
            events.append(exchange(str(dated), id, successor["id"], random.choice([100.0, 80.0, 112.5])))
        elif fate != "none":
            events.append(event(str(dated), id, fate, price=101.0 if fate == "redemption" else None))
    days = business_days(FIRST_PRICE, END)
    prices = []
    for terms in bonds:
        for day in days:
            bid = random.uniform(95, 105)
            prices.append({"date": str(day), "id": terms["id"], "bid": bid, "ask": bid + 0.4})
    fx = [{"date": str(day), "base": "GBP", "quote": "USD", "spot": random.uniform(1.2, 1.3)} for day in days]
    return {"bonds": bonds, "bond_prices": prices, "bond_events": events, "fx": fx}


@pytest.mark.parametrize(("seed", "lag"), [(1, 0), (2, 0), (3, 1), (4, 3)])
def test_random_bonds_and_events_give_the_literal_levels_and_members(seed, lag):
    tables = random_market(seed)
    literal = LiteralIndex(tables, lag, selection_lag=6)
    index = Calculation(tables, DEFINITION.format(lag))
    assert members(index) == {str(day): sorted(literal.select(day)) for day in MONTH_ENDS}
    levels = {day.date(): level for day, level in index.levels("TEST").items()}
    assert levels == pytest.approx(literal.levels(START, END), rel=1e-12)
