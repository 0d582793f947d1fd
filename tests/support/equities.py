"""Small made-up share markets for the tests of the equity method."""

import pandas as pd

from tests.support.calculation import Calculation

DAYS = pd.bdate_range("2024-01-31", "2024-03-08")


def definition(extra=""):
    return f'id = "E"\nmethod = "equity"\ncurrency = "USD"\nstart_date = 2024-01-31\n{extra}'


def share(id, **columns):
    usual = {"date": "2020-01-01", "security_type": "common", "currency": "USD", "country": "US"}
    return usual | {"id": id, "listing_country": "US", "free_float_shares": 1e6} | columns


def closes(id, first=100.0, changes=None):
    """A close a day. Each change holds from its date on, and None means no price."""
    rows, close = [], first
    for day in DAYS.strftime("%Y-%m-%d"):
        close = (changes or {}).get(day, close)
        rows += [] if close is None else [{"date": day, "id": id, "close": close}]
    return rows


def action(day, id, type, **columns):
    return {"date": day, "id": id, "type": type} | columns


def decision(day, type, id=None, **columns):
    return {"date": day, "index": "E", "type": type, "id": id, "reason": "the committee"} | columns


def calculate(settings="", equities=None, prices=(), **tables):
    """By default shares A and B. One without `prices` closes at 100 every day."""
    equities = equities or [share("A"), share("B")]
    unpriced = sorted({row["id"] for row in equities} - {row["id"] for row in prices})
    given = [row for row in prices if "close" in row]
    tables |= {"equities": equities, "equity_prices": given + [row for id in unpriced for row in closes(id)]}
    return Calculation(tables, definition(settings))


def weights(calculation, day="2024-01-31"):
    composition = calculation.output("E", "composition")
    rows = composition[composition["date"] == day]
    return dict(zip(rows["id"], rows["weight"], strict=True))


def warnings(calculation):
    notes = calculation.output("E", "notes")
    return "\n".join(notes[notes["kind"] == "warning"]["message"])


def findings(calculation, index="E", to=None):
    """With the dates as timestamps."""
    return calculation.findings(index, to).astype(dict.fromkeys(("date", "dated", "since"), "datetime64[ns]"))


def holding_findings(calculation, index="E", to=None):
    return findings(calculation, index, to).query("severity == 'hold'")
