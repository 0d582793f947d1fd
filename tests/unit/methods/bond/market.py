"""Made-up bond markets, and ways to read an index's results."""

from datetime import date

import pandas as pd

from indexfarm.methods.checks.findings import findings_of
from indexfarm.methods.steps import index_step
from indexfarm.publishing.record.compositions import rebalances_of
from tests.support.calculation import Calculation

START = "2024-01-31"
"""Its Selection Day is 19 January. February's days are the 16th and 29th, and March's the 18th and 28th."""

CORPORATE = {
    "date": "2023-12-01",
    "issuer": "Made-up Corp",
    "issuer_type": "corporate",
    "currency": "USD",
    "country": "US",
    "coupon_type": "fixed",
    "coupon": 6.0,
    "frequency": 2,
    "day_count": "30/360",
    "issue_date": "2020-06-15",
    "maturity_date": "2028-06-15",
    "amount_outstanding": 1e9,
    "rating_sp": "A",
}
SOVEREIGN = {"issuer_type": "sovereign", "issuer_rating_sp": "AA"}
GILT = SOVEREIGN | {"currency": "GBP", "country": "GB", "day_count": "ACT/ACT-ICMA", "ex_dividend_days": 7}
MBS = {
    "issuer": "FNMA",
    "issuer_type": "securitized",
    "security_type": "mbs",
    "frequency": 12,
    "program_years": 30,
    "average_life": 4.0,
    "weighted_average_maturity": 25.0,
}


def bond(id, **terms):
    return CORPORATE | {"id": id} | terms


def event(date, id, type, value=None, price=None, successor=None):
    return {"date": date, "id": id, "type": type, "value": value, "price": price, "successor": successor}


def exchange(date, id, successor, value=None):
    return event(date, id, "exchange", value, successor=successor)


def definition(keys="", id="TEST", extends="SOLWABIG"):
    return f'id = "{id}"\nextends = "{extends}"\nstart_date = {START}\nbase_date = {START}\n{keys}'


def market(bonds, end="2024-02-28", *, bids=None, spread=0.0, fx=None, **tables):
    """Input tables with every bond at 100 on every weekday, and every currency at par with the dollar.

    `bids` and `fx` give other values by (date, id or currency). A bid of None leaves the row out.
    """
    days, bids, fx = pd.bdate_range("2024-01-15", end).strftime("%Y-%m-%d"), bids or {}, fx or {}
    listed = {(day, row["id"]): 100.0 for day in days for row in bonds} | bids
    prices = [
        {"date": day, "id": id, "bid": bid, "ask": bid + spread}
        for (day, id), bid in listed.items()
        if bid is not None
    ]
    rates = [
        {"date": day, "base": currency, "quote": "USD", "spot": fx.get((day, currency), 1.0)}
        for currency in sorted({row["currency"] for row in bonds} - {"USD"})
        for day in days
    ]
    return {"bonds": bonds, "bond_prices": prices, **({"fx": rates} if rates else {}), **tables}


def calculation(*arguments, keys="", **options):
    """The index TEST, with the rules of SOLWABIG, on such a market."""
    return Calculation(market(*arguments, **options), definition(keys))


def warnings_of(calculation, index="TEST"):
    notes = calculation.output(index, "notes").query("kind == 'warning'")
    return [f"{row.date:%Y-%m-%d} {row.message}" for row in notes.itertuples()]


def findings(calculation, index="TEST", to=None):
    """With their severity, and dates as text."""
    evaluation = calculation.evaluation(index, to)
    levels, notes = (evaluation.output(index_step(index), name) for name in ("levels", "notes"))
    found = findings_of(calculation.context.catalog[index], levels, [notes]).to_pandas()
    return found.astype({"date": str, "since": str, "dated": str})


def compositions(calculation, index="TEST", to=None):
    """By Rebalance Day, the holdings by id, read as the publisher reads them."""
    outputs = calculation.evaluation(index, to).outputs(index_step(index))
    listed = rebalances_of(calculation.store, outputs, date.max)
    tables = {str(held.date): held.table(calculation.store).to_pandas() for held in listed}
    return {day: table.drop(columns="date").set_index("id") for day, table in tables.items()}


def members(calculation, index="TEST"):
    return {day: list(table.index) for day, table in compositions(calculation, index).items()}
