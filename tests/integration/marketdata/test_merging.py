"""A month that was loaded day by day becomes one file, and reads as before."""

import random

import pytest

from indexfarm import Farm
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.steps import Rows
from indexfarm.models.inputs import segments_between
from indexfarm.planning.pins import head_snapshot, snapshot_at
from indexfarm.scheduler.upkeep.cleaning import clean
from tests.support import fund
from tests.support.fund import DAYS, expected, levels, nav, rows


def values(snapshot):
    return sorted(snapshot.read(Rows("series")).to_pylist(), key=lambda row: (row["date"], row["id"]))


def withdrawal(day):
    return {"series": nav(day, None)["series"].assign(withdrawn=True)}


def test_daily_files_are_merged_once_their_month_is_over_and_restate_nothing(tmp_path, database_url):
    navs = fund.navs()
    navs.loc["2024-02-14", "FUND_A"] *= 1.4
    with Farm(tmp_path / "farm", inline=True, database_url=database_url) as farm:
        farm.load(rows(navs, last="2024-01-31"))
        farm.define(toml=fund.definition("A", "checks.warn = ['level_move']"))
        for day in DAYS[(DAYS >= "2024-02-01") & (DAYS <= "2024-03-04")]:
            rows(navs, day, day)["series"].to_csv(path := tmp_path / f"series_{day}.csv", index=False)
            farm.load(path)
            if day == "2024-02-29":
                before = farm.run()
        _, snapshot = head_snapshot(farm._workspace)
        assert [segment.rows for segment in snapshot.segments] == [46, 2, 42, 2]
        result = farm.run()
        assert (result.state, result.restated) == ("published", [])
        assert levels(farm)["2024-02-14"] == expected(navs, "2024-03-04")["2024-02-14"]
        assert farm.checks("A").query("id == 'FUND_A'")["file"].iloc[0].endswith("series_2024-02-14.csv")
        clean(farm._workspace, 0, dry_run=False)
        assert farm.verify(before.run).state == "done"


@pytest.mark.parametrize("seed", range(3))
def test_every_version_has_the_same_rows_merged_or_not(tmp_path, seed):
    rng = random.Random(seed)
    navs = fund.navs()
    with Farm(tmp_path, inline=True) as farm:
        days = DAYS[15:50:2].tolist()
        for place, day in enumerate(days):
            farm.load(rows(navs, day, day))
            past = rng.choice(days[: place + 1])
            if rng.random() < 0.4:
                farm.correct(rng.choice([withdrawal(past), nav(past, 90.0 + place)]), reason="Random")
        workspace = farm._workspace
        with workspace.database.reading() as session:
            counts = []
            for version in range(1, head_snapshot(workspace)[0] + 1):
                merged = snapshot_at(workspace, session, version)
                loaded = [segment for _, segment in segments_between(session, 0, version)]
                assert values(merged) == values(Snapshot(workspace.store, loaded))
                counts.append(len(loaded) - len(merged.segments))
        assert counts[-1] > 0


def test_a_row_that_was_withdrawn_and_loaded_again_stays(tmp_path):
    navs = fund.navs()
    with Farm(tmp_path, inline=True) as farm:
        for day in DAYS[:5]:
            farm.load(rows(navs, day, day))
        farm.correct(withdrawal(DAYS[2]), reason="Wrong")
        farm.load(nav(DAYS[2], 99.0))
        farm.load(nav("2024-02-01", 100.0))
        assert farm.data("series", id="FUND_A", start=DAYS[2], end=DAYS[2])["value"].tolist() == [99.0]
