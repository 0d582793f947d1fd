import sqlite3
from contextlib import closing

import pandas as pd
import pytest

from indexfarm import Farm
from indexfarm.methods.registry import find_method
from tests.support.market import changed, published


def query(home, statement):
    with closing(sqlite3.connect(home / "indexfarm.db")) as database, database:
        return database.execute(statement).fetchall()


def damage(home, name):
    path = home / "store" / name[:2] / name
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def test_a_past_run_verifies_from_its_own_input_after_a_correction(farm, tables):
    farm.correct(changed(tables, "bond_events", "id == 'B2'", value=60.0), reason="Notice")
    result = farm.verify(1)
    assert result.state == "done" and result.steps["reused"] == 0
    assert {index["state"] for index in result.indices} == {"verified"}


def test_a_damaged_input_file_is_named_and_never_calculated_from(home):
    ((name,),) = query(
        home, "SELECT file FROM segment WHERE table_name = 'bond_prices' AND first_day LIKE '2024-04%'"
    )
    damage(home, name)
    with Farm(home, inline=True) as farm:
        before, result = published(farm), farm.verify()
        assert result.state == "failed" and name in result.note
        assert farm.run(full=True).state == "failed" and published(farm) == before


def test_a_damaged_result_file_is_named_and_made_again(home):
    ((name,),) = query(home, "SELECT outputs ->> 'levels' FROM publication WHERE index_id = 'CALM'")
    damage(home, name)
    with Farm(home, inline=True) as farm:
        assert name in farm.verify(1).note
        assert farm.verify(1).state == "done"


def test_a_level_changed_in_the_database_is_found(farm, home):
    query(home, "UPDATE level SET level = level + 0.01 WHERE index_id = 'CALM' AND date = '2024-04-09'")
    failed = [index for index in farm.verify().indices if index["state"] == "failed"]
    assert [index["index"] for index in failed] == ["CALM"] and "2024-04-09" in failed[0]["message"]


def test_software_that_calculates_differently_is_found_and_its_run_is_held(farm, monkeypatch):
    actions = find_method("bond").actions
    link = actions["link"]

    def drifting(work):
        result = dict(link(work))
        levels = result["levels"]
        return result | {"levels": levels.set_column(1, "unrounded", [levels["unrounded"].to_numpy() + 0.5])}

    monkeypatch.setitem(actions, "link", drifting)
    assert "levels differ from 2024-02-29" in farm.verify().indices[0]["message"]
    assert farm.run(full=True).state == "held"


@pytest.mark.parametrize("scale", [1, 0.25])
def test_reconciling_finds_the_first_day_on_which_the_returns_part(farm, scale):
    ours = farm.levels("CALM")
    official = pd.DataFrame({"date": ours["date"], "level": (ours["unrounded"] * scale).round(2)})
    agreeing = farm.reconcile("CALM", official.drop(index=5))
    assert agreeing.first_difference is None and agreeing.only_ours == [ours["date"][5].date()]
    assert (agreeing.first_level_difference is None) == (scale == 1)
    official.loc[official["date"] >= "2024-04-09", "level"] = (ours["unrounded"] * scale * 1.0003).round(2)
    parting = farm.reconcile("CALM", official)
    assert str(parting.first_difference) == "2024-04-09" and parting.days["parts"].sum() == 1
