"""Someone with only a day's files and the next day's market data works out the next level.

The arithmetic is that of docs/reference/daily_files.md, and uses nothing of the package.
"""

import pandas as pd
import pytest

from indexfarm import Farm
from tests.support import market


class NextDay:
    """The market data of one day, as a vendor would give it."""

    def __init__(self, tables, day, levels):
        self.date = pd.Timestamp(day)
        self._rows = {name: rows[rows["date"] == day] for name, rows in tables.items()}
        self._levels = levels

    def _by_id(self, table, column):
        return self._rows[table].set_index("id")[column]

    def price(self, ids):
        bids = self._by_id("bond_prices", "bid")
        closes = self._by_id("equity_prices", "close")
        return ids.map(pd.concat([bids, closes, self._by_id("series", "value"), self._levels]))

    def paid(self, ids):
        amounts = [self._by_id(table, "amount") for table in ("corporate_actions", "fund_events")]
        return ids.map(pd.concat(amounts)).fillna(0)

    def per_euro(self, currencies, column="spot"):
        return currencies.map(self._rows["fx"].set_index("quote")[column].to_dict() | {"EUR": 1.0})

    def fx(self, currencies):
        return 1 / self.per_euro(currencies)


def of_bonds(level, held, then):
    bid = then.price(held.id)
    worth = then.fx(held.currency) * (held.next_face * (bid + held.next_accrued) / 100 + held.next_cash)
    worth_now = held.fx * (held.face * (held.price + held.accrued) / 100 + held.cash)
    return level * worth.sum(skipna=False) / worth_now.sum()


def of_shares(level, held, then):
    reinvested = held.price / (held.price - then.paid(held.id) * held.dividend_factor)
    return (held.units * reinvested * then.price(held.id) * then.fx(held.currency)).sum(skipna=False)


def of_basket(level, held, then):
    price = then.price(held.id).fillna(held.price)
    return (held.units * price * then.fx(held.currency)).sum(skipna=False)


def of_hedge(level, held, then):
    underlying = held[:1]
    sold = held[1:]
    spot = then.per_euro(sold.currency)
    forward = then.per_euro(sold.currency, "forward_1m")
    interpolated = spot + (forward - spot) * ((sold.due_on - then.date) / (sold.due_on - sold.sold_on))
    worth = underlying.units * then.price(underlying.id) * then.fx(underlying.currency)
    return worth.item() + (sold.notional * (1 / sold.sold_at - 1 / interpolated)).sum(skipna=False)


def of_risk_control(level, held, then):
    funds = held[held.id != "CASH"]
    cash = held[held.id == "CASH"].iloc[0]
    nav = then.price(funds.id) + then.paid(funds.id) * funds.dividend_factor
    gains = funds.weight * (nav * then.fx(funds.currency) / (funds.price * funds.fx) - 1)
    days = (then.date - cash.date).days
    carry = (cash.earning_weight * cash.rate - cash.fee) / 100 * days / cash.days_per_year
    return level * (1 + gains.sum(skipna=False) + carry)


def of_allocation(level, held, then):
    parts = held[held.id != "CASH"]
    cash = held[held.id == "CASH"].iloc[0]
    days = (then.date - cash.date).days
    funding = ((parts.rate + parts.spread) / 100 * days / parts.days_per_year).fillna(0)
    growth = parts.growth * (then.price(parts.id) / parts.price - funding)
    gains = parts.exposure * (then.fx(parts.currency) / parts.fx * (growth - 1) - (parts.growth - 1))
    return level * (1 + gains.sum(skipna=False) - cash.next_cost)


ARITHMETIC = {
    "BONDS": of_bonds,
    "SHARES": of_shares,
    "HEDGED": of_hedge,
    "OUTSIDE_HEDGED": of_hedge,
    "CALM": of_risk_control,
    "TREND": of_allocation,
    "BLEND": of_basket,
}
BLEND = """id = "BLEND"
method = "basket"
currency = "EUR"
calendar = ["HOUSE"]
start_date = 2024-02-29
components = { BONDS.weight = 60, FUND_B = { weight = 40, currency = "USD" } }
fee = 1
"""
DAYS = {
    "the first day": "2024-02-29",
    "before a share's dividend": "2024-03-11",
    "before a futures roll": "2024-03-12",
    "before a coupon": "2024-03-14",
    "before a rebalance": "2024-03-28",
    "a rebalance, on a Friday": "2024-03-29",
    "before a fund's distribution": "2024-04-15",
    "a rebalance before a holiday": "2024-04-30",
    "before a dividend in dollars": "2024-05-13",
}


def read(folder, name):
    rows = pd.read_csv(folder / f"{name}.csv")
    return rows.assign(
        **{name: pd.to_datetime(rows[name]) for name in {"date", "sold_on", "due_on"} & set(rows)}
    )


@pytest.fixture(scope="module")
def delivered(tmp_path_factory):
    """Each day's files, from a farm with no later data yet, and the levels that it went on to publish."""
    folder = tmp_path_factory.mktemp("days")
    tables = market.market()
    # It enters at the end of March.
    market.changed(tables, "bonds", "id == 'B5'", date="2024-03-05")
    with market.farm_with(folder / "home", market.until(tables, "2024-02-29")) as farm:
        farm.define(toml=BLEND)
        for day in DAYS.values():
            farm.load(market.until(tables, day))
            assert farm.run().state == "published"
            farm.deliver(*ARITHMETIC, date=day, out=folder / day)
        farm.load(tables)
        farm.run()
        return folder, tables, farm.levels().set_index(["date", "index"])["unrounded"]


@pytest.mark.parametrize("day", DAYS.values(), ids=DAYS)
@pytest.mark.parametrize("index", ARITHMETIC)
def test_the_files_and_the_next_days_market_data_give_the_next_level(delivered, index, day):
    folder, tables, official = delivered
    next_day = market.DAYS[market.DAYS.get_loc(day) + 1]
    level = read(folder / day, "levels").set_index("index")["unrounded"][index]
    held = read(folder / day, "open").query("`index` == @index")
    # To a hedge or a basket, the level of an index beneath it is market data.
    then = NextDay(tables, next_day, official[next_day][["BONDS"]])
    assert ARITHMETIC[index](level, held, then) == pytest.approx(official[next_day][index], rel=1e-9)


@pytest.mark.parametrize("day", DAYS.values(), ids=DAYS)
def test_weights_add_up_to_one_and_contributions_to_the_days_return(delivered, day):
    folder, _, official = delivered
    previous = market.DAYS[market.DAYS.get_loc(day) - 1]
    returns = official[day] / official.get(previous, official[day]) - 1
    closing = read(folder / day, "close").groupby("index")
    opening = read(folder / day, "open").groupby("index")
    ones = dict.fromkeys(ARITHMETIC, 1)
    assert closing["weight"].sum().to_dict() == pytest.approx(ones)
    assert opening["weight"].sum().to_dict() == pytest.approx(ones)
    assert closing["contribution"].sum().to_dict() == pytest.approx(returns.to_dict(), abs=1e-12)


def test_a_rebalance_day_closes_with_the_old_members_and_opens_with_the_new(delivered):
    folder = delivered[0] / "2024-03-29"
    closing = set(read(folder, "close").query("`index` == 'BONDS'").id)
    opening = set(read(folder, "open").query("`index` == 'BONDS'").id)
    assert opening - closing == {"B5"}


def test_later_closes_leave_a_days_files_as_they_were(delivered, tmp_path):
    folder = delivered[0]
    with Farm(folder / "home") as farm:
        farm.deliver(*ARITHMETIC, date="2024-03-14", out=tmp_path)
    assert (tmp_path / "manifest.json").read_text() == (folder / "2024-03-14" / "manifest.json").read_text()


@pytest.mark.parametrize(
    ("index", "change"),
    [("OUTSIDE_HEDGED", "hedge_ratio = 50"), ("CALM", "synthetic_dividend = 5"), ("TREND", "fee = 5")],
)
def test_it_also_works_before_the_base_date_and_on_the_eve_of_a_rule_change(index, change, tables, tmp_path):
    rules = (
        market.definition(index, "base_date = 2024-04-15") + f"[[changes]]\neffective = 2024-03-29\n{change}"
    )
    with market.farm_with(tmp_path / "home", tables, []) as farm:
        farm.define(toml=rules)
        farm.run()
        official = farm.levels().set_index("date")["unrounded"]
        for day, next_day in (("2024-03-28", "2024-03-29"), ("2024-03-29", "2024-04-01")):
            farm.deliver(index, date=day, out=tmp_path)
            worked_out = ARITHMETIC[index](
                official[day], read(tmp_path, "open"), NextDay(tables, next_day, None)
            )
            assert worked_out == pytest.approx(official[next_day], rel=1e-9)
