"""Whatever is loaded, corrected and withdrawn, in whatever order, the farm ends where a fresh one would."""

import random

import pandas as pd
import pytest

from indexfarm.marketdata.tables import TABLES
from tests.support.market import DAYS, farm_with, published, until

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


@pytest.mark.parametrize("seed", [1, 2])
def test_a_corrected_farm_equals_a_fresh_one_and_keeps_every_version(
    seed, tables, tmp_path, database_url, fresh
):
    rng, today = random.Random(f"{seed} {database_url is None}"), "2024-04-24"
    versions, restated = {}, set()
    with farm_with(tmp_path / "farm", until(tables, today), database_url=database_url) as farm:
        assert farm.run().run == 1
        versions[1] = published(farm)
        for table in rng.sample(sorted(TABLES), len(TABLES)):
            changes = some_rows(rng, table, until(tables, today)[table], today)
            before, tables[table] = len(tables[table]), applied(table, tables[table], changes)
            if len(tables[table]) == before + len(changes) and rng.random() < 0.5:
                farm.load({table: changes})
                result = farm.run()
            else:
                result = farm.correct({table: changes}, reason="Random", hold=rng.random() < 0.3)
            if result.state == "held":
                result = farm.approve(result.run, reason="Random")
            assert result.state == "published", result.indices
            assert all(impact["causes"] for impact in result.restated)
            restated |= {impact["index"] for impact in result.restated}
            versions[result.run] = published(farm)
            if rng.random() < 0.3:
                today = DAYS[min(DAYS.get_loc(today) + rng.randint(1, 9), len(DAYS) - 1)]
                farm.load(until(tables, today))
                assert farm.run().state == "published"
        assert published(farm) == fresh(until(tables, today))
        assert {run: published(farm, as_of=run) for run in versions} == versions
        assert farm.verify(rng.choice(sorted(versions))).state == "done"
    assert len(restated) >= 5
