"""Whatever is loaded, corrected and withdrawn, in whatever order, the farm ends where a fresh one would."""

import itertools
import random

import pandas as pd
import pytest

from indexfarm.marketdata.tables import TABLES
from tests.support.market import DAYS, INDICES, farm_with, published, until

NUMBER = {
    "series": "value",
    "fx": "spot",
    "currency_weights": "weight",
    "fund_events": "amount",
    "equities": "dividend_yield",
    "equity_prices": "close",
    "corporate_actions": "amount",
    "withholding_tax": "rate",
    "bonds": "amount_outstanding",
    "bond_prices": "bid",
    "bond_events": "value",
    "decisions": "value",
}
DAILY = ("series", "fx", "equity_prices", "bond_prices")


def some_rows(rng, table, rows, today):
    """Rows of past days: changed, withdrawn, or the like of a stored row on another day."""
    days = [day for day in DAYS if "2024-03-01" <= day < today]
    later = rows[rows["date"].isin(days)]
    if len(later) and rng.random() < 0.3 and (table in DAILY or len(later) > 1):
        return later.sample(1, random_state=rng.randrange(2**31)).assign(withdrawn=True)
    picked = (later if table in DAILY else rows).sample(
        6 if table in DAILY else 1, random_state=rng.randrange(2**31)
    )
    if table not in NUMBER or (table not in DAILY and rng.random() < 0.6):
        picked = picked.assign(date=rng.choice(days))
    if table in NUMBER:
        shrink = rng.uniform(0.93, 0.99) if table in DAILY else rng.uniform(0.3, 0.9)
        picked = picked.assign(**{NUMBER[table]: (picked[NUMBER[table]] * shrink).round(4)})
    return picked


def applied(table, rows, changes):
    both = pd.concat([rows, changes]).drop_duplicates(list(TABLES[table].key), keep="last")
    return both[both.pop("withdrawn").isna()] if "withdrawn" in both else both


class Administrator:
    """Keeps `tables` equal to what the farm has been told."""

    def __init__(self, farm, tables, today, rng):
        self.farm = farm
        self.tables = tables
        self.today = today
        self.rng = rng
        self.versions = {}
        self.restated = set()

    def settle(self, result):
        if result.state == "held":
            result = self.farm.approve(result.run, reason="Random")
        assert result.state == "published", result.indices
        assert all(impact["causes"] for impact in result.restated)
        self.restated |= {impact["index"] for impact in result.restated}
        self.versions[result.run] = published(self.farm)
        return result

    def close(self):
        yesterday = self.today
        self.today = DAYS[min(DAYS.get_loc(yesterday) + self.rng.randint(1, 6), len(DAYS) - 1)]
        known = until(self.tables, self.today)
        new = {
            name: rows[rows["date"].between(yesterday, self.today, "right")] for name, rows in known.items()
        }
        if yesterday < self.today:
            self.farm.load({name: rows for name, rows in new.items() if len(rows)})
        assert self.settle(self.farm.run()).restated == []

    def change(self, table, way):
        changes = some_rows(self.rng, table, until(self.tables, self.today)[table], self.today)
        count = len(self.tables[table])
        self.tables[table] = applied(table, self.tables[table], changes)
        if way == "late load" and len(self.tables[table]) == count + len(changes):
            self.farm.load({table: changes})
            self.settle(self.farm.run())
            return
        before = self.farm.levels()[["index", "date", "level"]]
        options = {"hold": way.startswith("hold"), "forward_only": way == "forward-only"}
        result = self.farm.correct({table: changes}, reason="Random", **options)
        if way == "hold over a close" and result.state == "held":
            self.close()
        self.settle(result)
        if way == "forward-only":
            assert self.farm.levels()[["index", "date", "level"]].equals(before)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_corrected_farm_equals_a_fresh_one_and_keeps_every_version(
    seed, tables, tmp_path, database_url, fresh
):
    rng = random.Random(f"{seed} {database_url is None}")
    ways = itertools.cycle(["correct", "late load", "hold over a close", "forward-only", "hold"])
    with farm_with(tmp_path / "farm", until(tables, "2024-04-24"), database_url=database_url) as farm:
        administrator = Administrator(farm, tables, "2024-04-24", rng)
        administrator.settle(farm.run())
        for table in rng.sample(sorted(tables), len(tables)):
            administrator.change(table, next(ways))
            if rng.random() < 0.25:
                administrator.close()
        administrator.settle(farm.restate(*INDICES, reason="What was left alone"))
        assert published(farm) == fresh(until(tables, administrator.today))
        versions = administrator.versions
        assert {run: published(farm, as_of=run) for run in versions} == versions
        assert farm.verify(rng.choice(sorted(versions))).state == "done"
    assert len(administrator.restated) >= 5
