"""A small made-up market with every input table, and one index of each method on it."""

import numpy as np
import pandas as pd

from indexfarm import Farm

DAYS = pd.bdate_range("2024-01-02", "2024-06-14").drop(pd.Timestamp("2024-05-01")).strftime("%Y-%m-%d")
OUTSIDER = "JUNK"
"""A priced bond that no index holds."""

_COMMON = 'currency = "EUR"\ncalendar = ["HOUSE"]\nstart_date = 2024-02-29\n'
DEFINITIONS = {
    "BONDS": 'extends = "SOLWABIG"',
    "HEDGED": 'method = "hedge"\nunderlying = "BONDS"',
    "OUTSIDE_HEDGED": 'method = "hedge"\nunderlying = "OUTSIDE"',
    "SHARES": """method = "equity"
return_type = "net"
selection = { seats = 4, rank_by = "dividend_yield" }
schedule = { months = [3, 4, 5], selection_lag = 3 }""",
    "CALM": """method = "risk_control"
target_volatility = 5
cash_rate = "RATE"
volatility.windows = [10]
reinvest_distributions = true
components.FUND_A.weight = 60
components.FUND_B.weight = 40""",
    "TREND": """method = "allocation"
trend = { short_window = 3, long_window = 10 }
volatility.windows = [10]
volatility_control = { target = 6, threshold = 5 }
funding.EUR.id = "RATE"
futures.index = { calendar = ["HOUSE"], day = 15 }
components.FUND_A = { cap = 50, return_type = "total" }
components.FUTURE = { cap = 50, currency = "USD", transaction_cost = 0.1, futures = "index" }""",
}
INDICES = list(DEFINITIONS)


def definition(id, extra=""):
    return f'id = "{id}"\n{_COMMON}{extra}\n{DEFINITIONS[id]}\n'


def _walks(rng, starts, column, volatility):
    steps = rng.normal(0, volatility, (len(DAYS), len(starts)))
    values = np.array(list(starts.values())) * np.exp(steps.cumsum(axis=0))
    frame = pd.DataFrame(values.round(4), pd.Index(DAYS, name="date"), pd.Index(starts, name="id"))
    return frame.stack().rename(column).reset_index()


def _bonds():
    common = {
        "date": "2024-01-02",
        "issuer": "Made-up plc",
        "issuer_type": "corporate",
        "coupon_type": "fixed",
    }
    common |= {"frequency": 2, "day_count": "30/360", "issue_date": "2020-03-15", "amount_outstanding": 1e9}
    # B0 enters with just over 18 months to go, and is kept only because it is a member.
    maturities = ["2025-09-15", *(f"{2028 + n}-{n + 2:02}-15" for n in range(1, 7))]
    rows = [
        {"id": f"B{n}", "currency": ("USD", "EUR")[n % 2], "country": ("US", "DE")[n % 2], "coupon": 2.0 + n}
        | {"maturity_date": maturity, "rating_sp": "A"}
        for n, maturity in enumerate(maturities)
    ]
    return pd.DataFrame([common | row for row in [*rows, rows[1] | {"id": OUTSIDER, "rating_sp": "B"}]])


def _table(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


def market():
    """Frames by table name."""
    rng, bonds = np.random.default_rng(7), _bonds()
    prices = _walks(rng, dict.fromkeys(bonds["id"], 98.0), "bid", 0.003)
    fx = _walks(rng, {"USD": 1.09, "GBP": 0.86}, "spot", 0.004).rename(columns={"id": "quote"})
    shares = [f"S{n}" for n in range(6)]
    equities = pd.DataFrame({"date": "2024-01-02", "id": shares, "name": shares, "security_type": "common"})
    equities = equities.assign(currency=["EUR", "USD"] * 3, country=["DE", "US"] * 3, listing_country="DE")
    return {
        "holidays": _table("date calendar", ("2024-01-01", "HOUSE"), ("2024-05-01", "HOUSE")),
        "bonds": bonds,
        "bond_prices": prices.assign(ask=(prices["bid"] + 0.25).round(4)),
        "bond_events": _table("date id type value", ("2024-04-10", "B2", "paydown", 10.0)),
        "fx": fx.assign(base="EUR", forward_1m=(fx["spot"] * 1.001).round(6)),
        "series": _walks(
            rng, {"FUND_A": 100, "FUND_B": 50, "FUTURE": 80, "OUTSIDE": 900, "RATE": 3}, "value", 0.01
        ),
        "currency_weights": _table(
            "date id currency weight",
            *((day, "OUTSIDE", name, 0.5) for day in ("2024-01-02", "2024-04-02") for name in ("USD", "GBP")),
        ),
        "roll_dates": _table("date id", ("2024-03-13", "FUTURE"), ("2024-06-12", "FUTURE")),
        "fund_events": _table("date id type amount", ("2024-04-16", "FUND_A", "distribution", 1.5)),
        "equities": equities.assign(free_float_shares=1e8, dividend_yield=[6.0, 5, 4, 3, 2, 1]),
        "equity_prices": _walks(rng, dict.fromkeys(shares, 40.0), "close", 0.012),
        "corporate_actions": _table(
            "date id type amount",
            ("2024-03-12", "S0", "dividend", 0.8),
            ("2024-05-14", "S1", "dividend", 0.5),
        ),
        "withholding_tax": _table(
            "date country rate", ("2024-01-02", "DE", 26.375), ("2024-01-02", "US", 30.0)
        ),
        "decisions": _table(
            "date index type id value reason",
            ("2024-04-23", "SHARES", "fix_price", "S0", 41.0, "Trading was halted"),
        ),
    }


def until(tables, day):
    """The tables as they stood that evening. Holidays and roll dates are known ahead."""
    known = {
        name: rows if name in ("holidays", "roll_dates") else rows[rows["date"] <= day]
        for name, rows in tables.items()
    }
    return {name: rows for name, rows in known.items() if len(rows)}


def farm_with(home, tables, indices=INDICES, **options):
    farm = Farm(home, **{"inline": True} | options)
    farm.load({name: rows for name, rows in tables.items() if len(rows)})
    for id in indices:
        farm.define(toml=definition(id))
    return farm


def changed(tables, table, where, **values):
    """Set values in the rows that a query picks. Returns those rows, as `correct` takes them."""
    picked = tables[table].eval(where, engine="python")
    assert picked.any()
    for column, value in values.items():
        tables[table].loc[picked, column] = value
    return {table: tables[table][picked]}


def published(farm, indices=INDICES, as_of=None):
    """All that a reader can see, to compare to the bit."""
    seen = {"levels": farm.levels(*indices, as_of=as_of).to_csv()}
    seen |= {id: farm.composition(id, as_of=as_of).to_csv() for id in indices}
    return seen | ({"analytics": farm.analytics("BONDS", as_of=as_of).to_csv()} if "BONDS" in indices else {})


def fresh(home, tables, indices=INDICES):
    """What a new farm publishes from these tables."""
    with farm_with(home, tables, indices) as farm:
        assert farm.run().state == "published"
        return published(farm, indices)
