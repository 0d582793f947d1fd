"""A farm small enough for tests that build many: two funds, an index on each, and one on top of the first."""

import numpy as np
import pandas as pd

from indexfarm import Farm

DAYS = pd.bdate_range("2024-01-01", "2024-03-29").strftime("%Y-%m-%d")
PUBLISHED = "2024-03-08"
UNDERLYINGS = {"A": "FUND_A", "B": "FUND_B", "ON_A": "A"}


def definition(id, extra="", underlying=None):
    """Its target is out of reach, so it is fully invested and moves just as its fund does."""
    start = "2024-02-20" if id == "ON_A" else "2024-02-01"
    return f"""id = "{id}"
method = "risk_control"
currency = "EUR"
start_date = {start}
target_volatility = 100
volatility.windows = [5]
{extra}
components.{underlying or UNDERLYINGS[id]}.weight = 100
"""


def navs():
    """By date and fund."""
    steps = np.random.default_rng(3).normal(0, 0.004, (len(DAYS), 2))
    values = (100 * np.exp(steps.cumsum(axis=0))).round(4)
    return pd.DataFrame(values, pd.Index(DAYS, name="date"), ["FUND_A", "FUND_B"])


def rows(values, first=None, last=None):
    """As `load` takes them."""
    long = values.loc[first:last].rename_axis(columns="id").stack().rename("value").dropna()
    return {"series": long.reset_index()}


def nav(day, value, fund="FUND_A"):
    return {"series": pd.DataFrame({"date": [day], "id": [fund], "value": [value]})}


def publish(home, values=None, **options):
    """Run 1 publishes the three indices up to PUBLISHED."""
    farm = Farm(home, **{"inline": True, "user": "ann"} | options)
    farm.load(rows(navs() if values is None else values, last=PUBLISHED))
    for id in UNDERLYINGS:
        farm.define(toml=definition(id))
    assert farm.run().state == "published"
    return farm


def levels(farm, id="A"):
    found = farm.levels(id)
    return dict(zip(found["date"].dt.strftime("%Y-%m-%d"), found["level"], strict=True))


def last_days(farm):
    return {id: max(levels(farm, id)) for id in UNDERLYINGS}


def expected(values, last, fund="FUND_A"):
    """The levels of A or B, worked out from the fund alone."""
    own = values.loc["2024-02-01":last, fund].dropna()
    return (1000 * own / own.iloc[0]).round(2).to_dict()


def states(result):
    return {index["index"]: index["state"] for index in result.indices}
