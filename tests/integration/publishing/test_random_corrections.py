"""Whatever is loaded, corrected, withdrawn, overridden, ruled and announced, the farm ends as a fresh one."""

import itertools
import random

import pandas as pd
import pyarrow as pa
import pytest

from indexfarm.marketdata.tables import TABLES
from indexfarm.models.inputs import ANNOUNCEMENT, DataVersion, add_version
from indexfarm.planning.pins import head_snapshot
from indexfarm.publishing.monthend.announcing import stage_announcement
from tests.support.market import DAYS, INDICES, definition, farm_with, published, until

pytestmark = pytest.mark.long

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
SOURCES = 'prices.sources = ["A", "default"]'
"""Loads go to the default source, and changed prices to A. The fresh farm has them merged."""
NOTICE = {
    "BONDS": [("2024-04-18", "2024-04-30"), ("2024-05-21", "2024-05-31")],
    "SHARES": [("2024-04-25", "2024-04-30"), ("2024-05-28", "2024-05-31")],
}
"""Selection and Rebalance Days."""
RULES = {
    "BONDS": ["life = { months_to_stay = 60, months_to_enter = 60 }", 'eligible.currencies = ["EUR"]'],
    "HEDGED": ["hedge_ratio = 50", "selection_lag = 2"],
    "OUTSIDE_HEDGED": ["currency_hedge_ratios.GBP = 0", 'underlying = "BONDS"'],
    "SHARES": ["selection.seats = 3", 'return_type = "price"'],
    "CALM": ["target_volatility = 3", "components = { FUND_A.weight = 10, FUND_B.weight = 90 }"],
    "TREND": ["fee = 2\nfunding_spread = 1", "components.FUND_B.cap = 30\ntrend.long_window = 6"],
}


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
    key = [name for name in TABLES[table].key if name in rows]
    both = pd.concat([rows, changes]).drop_duplicates(key, keep="last")
    return both[both.pop("withdrawn").isna()] if "withdrawn" in both else both


def give_announcement(workspace, rows):
    """As it was made. `announce` would screen the data as it has since been corrected."""
    table = pa.Table.from_pandas(rows, preserve_index=False).cast(TABLES["announcements"].schema)
    staged = stage_announcement(head_snapshot(workspace)[1], table)
    with workspace.database.exclusive() as session:
        add_version(session, DataVersion(kind=ANNOUNCEMENT, user="ann"), staged)


class Administrator:
    """Keeps `tables` equal to what the farm has been told."""

    def __init__(self, farm, tables, today, rng):
        self.farm = farm
        self.tables = tables
        self.today = today
        self.rng = rng
        self.versions = {}
        self.restated = set()
        self.announced = set()
        self.definitions = {id: definition(id, SOURCES) for id in INDICES}
        self.overrides = {}
        for text in self.definitions.values():
            farm.define(toml=text)

    def settle(self, result):
        if result.state == "held":
            result = self.farm.approve(result.run, reason="Random")
        assert result.state == "published", result.indices
        assert all(impact["causes"] for impact in result.restated)
        self.restated |= {impact["index"] for impact in result.restated}
        self.versions[result.run] = published(self.farm)
        return result

    def close(self, days=None):
        yesterday = self.today
        days = days or self.rng.randint(1, 6)
        self.today = DAYS[min(DAYS.get_loc(yesterday) + days, len(DAYS) - 1)]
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
        source = "A" if table in DAILY and "withdrawn" not in changes else None
        result = self.farm.correct({table: changes}, reason="Random", source=source, **options)
        if way == "hold over a close" and result.state == "held":
            self.close()
        self.settle(result)
        if way == "forward-only":
            assert self.farm.levels()[["index", "date", "level"]].equals(before)

    def override(self, table):
        """For some days around today, so that it restates, and later closes meet it too."""
        rows = self.tables[table]
        row = rows[rows["date"] <= self.today].tail(4).iloc[self.rng.randrange(4)]
        id = f"EUR/{row['quote']}" if table == "fx" else row["id"]
        price = round(row[NUMBER[table]] * 0.99, 4)
        days = pd.bdate_range(end=pd.Timestamp(self.today) + pd.Timedelta(days=3), periods=6).strftime("%F")
        self.settle(self.farm.override(id, price=price, start=days[0], until=days[-1], reason="Random"))
        self.overrides[table] = row, days, price

    def merged(self):
        tables = dict(self.tables)
        for table, (row, days, price) in self.overrides.items():
            key = list(TABLES[table].key)
            manual = pd.DataFrame({"date": days} | {name: row[name] for name in key[1:]})
            manual = manual.assign(**{NUMBER[table]: price})
            if table == "fx":
                manual = manual.merge(tables["fx"][[*key, "forward_1m"]], how="left")
            tables[table] = applied(table, tables[table], manual)
        return until(tables, self.today)

    def change_rules(self, id, way, folder):
        """Ahead of time, with hindsight, or with hindsight but forward-only."""
        keys = self.rng.choice(RULES[id])
        last = self.farm.levels(id)["date"].max()
        ahead = last + pd.Timedelta(days=self.rng.randint(1, 4))
        past = pd.Timestamp("2024-03-01") + pd.Timedelta(days=self.rng.randint(0, 50))
        effective = {"ahead": ahead, "restate": past, "forward-only": last + pd.Timedelta(days=1)}[way]
        given = past if way == "forward-only" else effective
        file = folder / "rules.toml"
        file.write_text(f"{self.definitions[id]}[[changes]]\neffective = {given:%F}\n{keys}\n")
        self.definitions[id] += f"[[changes]]\neffective = {effective:%F}\n{keys}\n"
        result = self.settle(self.farm.correct(file, reason="Random", forward_only=way == "forward-only"))
        assert way == "restate" or result.restated == []

    def announce(self, chance):
        """Or amend, between a Selection Day and its rebalance."""
        for id, spans in NOTICE.items():
            for first, rebalance in spans:
                if first <= self.today < rebalance and self.rng.random() < chance:
                    amend = (id, first) in self.announced
                    self.farm.announce(id, month=first[:7], amend=amend, reason="Random")
                    self.announced.add((id, first))

    def fresh(self, home):
        with farm_with(home, self.merged(), []) as farm:
            for _, rows in self.farm.data("announcements").groupby(["date", "id"]):
                give_announcement(farm._workspace, rows)
            for text in self.definitions.values():
                farm.define(toml=text.replace(SOURCES, ""))
            assert farm.run().state == "published"
            return published(farm)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_corrected_farm_equals_a_fresh_one_and_keeps_every_version(seed, tables, tmp_path, database_url):
    rng = random.Random(f"{seed} {database_url is None}")
    ways = itertools.cycle(["correct", "late load", "hold over a close", "forward-only", "hold"])
    with farm_with(tmp_path / "farm", until(tables, "2024-04-24"), [], database_url=database_url) as farm:
        administrator = Administrator(farm, tables, "2024-04-24", rng)
        administrator.settle(farm.run())
        administrator.close(days=1)
        administrator.announce(chance=1)
        unchanged = rng.sample(sorted(RULES), len(RULES))
        ways_of_rules = itertools.cycle(["forward-only", "restate", "ahead"])
        for count, table in enumerate(rng.sample(sorted(tables), len(tables))):
            if count % 2 == 0 and unchanged:
                administrator.change_rules(unchanged.pop(), next(ways_of_rules), tmp_path)
            administrator.change(table, next(ways))
            if table in DAILY and rng.random() < 0.5:
                administrator.override(table)
            administrator.announce(chance=0.15)
            if rng.random() < 0.25:
                administrator.close()
        administrator.close(days=len(DAYS))
        administrator.settle(farm.restate(*INDICES, reason="What was left alone"))
        assert published(farm) == administrator.fresh(tmp_path / "fresh")
        versions = administrator.versions
        assert {run: published(farm, as_of=run) for run in versions} == versions
        assert farm.verify(rng.choice(sorted(versions))).state == "done"
        assert farm.verify(max(versions)).state == "done"
    assert len(administrator.restated) >= 5
