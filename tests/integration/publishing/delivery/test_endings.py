"""BONDS ends on Saturday 20 April, so that Friday is its last day. USD is its sub-index."""

import json

import pandas as pd
import pytest

from indexfarm import Farm
from tests.support import market

pytestmark = pytest.mark.starts_from("empty_workspace")

LAST = "2024-04-19"
ENDING = market.definition("BONDS", "end_date = 2024-04-20")


@pytest.fixture
def farm(home, tables, tmp_path, monkeypatch):
    monkeypatch.setenv("INDEXFARM_OUTBOX", str(tmp_path / "outbox"))
    with Farm(home, inline=True, user="ann") as farm:
        farm.load(tables)
        farm.define(toml=market.definition("BONDS"))
        farm.define(toml='id = "USD"\nparent = "BONDS"\neligible.currencies = ["USD"]')
        farm.run(to="2024-04-17")
        yield farm


def has_notice(folder):
    (about,) = json.loads((folder / "manifest.json").read_text())["indices"]
    opening = pd.read_csv(folder / "open.csv")
    assert len(pd.read_csv(folder / "close.csv"))
    if "ended" not in about:
        assert opening["next_accrued"].notna().all() and len(opening)
        return False
    notice = pd.read_csv(folder / "notice.csv").iloc[-1]
    assert (notice["change"], notice["new_level"], opening.empty) == ("ended", about["level"], True)
    assert notice["reason"] == f"{about['index']} ends on 2024-04-20. This is its last level."
    return True


def delivered(tmp_path, index):
    folders = sorted((tmp_path / "outbox" / index).glob("2024-04-1[89]_r*"))
    return {folder.name: has_notice(folder) for folder in folders}


def test_the_last_files_carry_a_notice_and_project_no_next_day_and_a_sub_index_ends_too(farm, tmp_path):
    farm.define(toml=ENDING)
    result = farm.run()
    assert result.state == "published" and "which ended" not in str(result.warnings)
    for index in ("BONDS", "USD"):
        assert delivered(tmp_path, index) == {"2024-04-18_r1": False, f"{LAST}_r1": True}
    assert set(farm.indices().set_index("id").loc[["BONDS", "USD"], "in_use"]) == {"ended"}
    assert farm.show("BONDS")["warnings"] == []
    assert {one["state"] for one in farm.run().indices} == {"unchanged"}


@pytest.mark.parametrize("published", [LAST, "2024-04-23"])
def test_an_end_that_is_set_after_the_close_sends_the_last_day_again(farm, tmp_path, file, published):
    farm.run(to=published)
    assert farm.correct(file("end.toml", ENDING), reason="The client has left").state == "published"
    for index in ("BONDS", "USD"):
        assert delivered(tmp_path, index) == {"2024-04-18_r1": False, f"{LAST}_r1": False, f"{LAST}_r2": True}
    assert farm.verify(all=True).state == "done"


def test_an_end_that_is_taken_back_gives_the_day_its_opening_again(farm, tmp_path):
    farm.define(toml=ENDING)
    ended = farm.run().run
    farm.define(toml=market.definition("BONDS"))
    farm.run(to="2024-04-22")
    for as_of, revision, is_last in ((ended, 1, True), (None, 2, False)):
        manifest = farm.deliver("USD", date=LAST, out=tmp_path / "files", as_of=as_of)
        assert (manifest["revision"], has_notice(tmp_path / "files")) == (revision, is_last)
