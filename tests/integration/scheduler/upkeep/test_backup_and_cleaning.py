"""Backup, restore and clean."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from indexfarm import Farm, IndexFarmError
from indexfarm.runtime.config import Config
from indexfarm.scheduler.execute import batch
from indexfarm.scheduler.upkeep.backup import backup, restore
from indexfarm.scheduler.upkeep.cleaning import clean
from indexfarm.workspace import Workspace
from tests.support.command import Command
from tests.support.market import changed, definition, farm_with, market, published

INDICES = ("BONDS", "CALM")
PUBLISHED, CORRECTED, HELD = 1, 2, 3


def lowered(bid):
    return changed(market(), "bond_prices", "id == 'B1' and date == '2024-04-02'", bid=bid)


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """A run, a correction, one that is held, and a dry run, whose files nothing needs."""
    home = tmp_path_factory.mktemp("history")
    with farm_with(home, market(), INDICES) as farm:
        farm.run()
        farm.correct(lowered(95.0), reason="A typo")
        assert farm.correct(lowered(94.0), reason="Another", hold=True).run == HELD
        farm.correct(lowered(93.0), reason="What if", dry_run=True)
    return home


@pytest.fixture
def home(history, tmp_path):
    return shutil.copytree(history, tmp_path / "home")


def workspace_at(home, **settings):
    return Workspace(Config.load(home=home, **settings))


def stored(home):
    return {path.name for path in home.glob("store/*/*")}


def everything(farm):
    return published(farm, INDICES), published(farm, INDICES, as_of=PUBLISHED), farm.audit().to_csv()


def assert_whole(farm):
    assert [farm.verify(run).state for run in (PUBLISHED, CORRECTED)] == ["done", "done"]
    assert farm.approve(HELD, reason="Checked").state == "published"
    assert farm.verify(HELD).state == "done"


def test_a_backup_moves_a_workspace_to_postgresql_and_s3_and_back(home, farm, tmp_path, postgres, s3):
    urls = {"database_url": postgres.new_database(), "store_url": s3.new_bucket("restored")}
    first = Command(home).json("backup", tmp_path / "first")
    told = Command(tmp_path / "cluster", **urls).json("restore", tmp_path / "first")
    assert told.pop("next_run") > 1_000_000 and told == first
    backup(workspace_at(tmp_path / "cluster", **urls), tmp_path / "second")
    restore(workspace_at(tmp_path / "back"), tmp_path / "second")
    for place, options in (("cluster", urls), ("back", {})):
        with Farm(tmp_path / place, inline=True, **options) as restored:
            assert everything(restored) == everything(farm)
            assert restored.run().steps["computed"] == 0
            assert restored.verify(CORRECTED).state == "done"
    with Farm(tmp_path / "back", inline=True) as restored:
        assert_whole(restored)


def test_a_later_backup_copies_only_what_is_new_or_damaged(home, tmp_path):
    first = backup(workspace_at(home), tmp_path / "backup").summary
    assert first["copied"] == first["files"] == len(stored(tmp_path / "backup"))
    next(tmp_path.glob("backup/store/*/*")).write_bytes(b"rot")
    assert backup(workspace_at(home), tmp_path / "backup").summary["copied"] == 1


@pytest.mark.parametrize("victim", ["store/*/*.arrow", "record-*", "backup.json"])
def test_a_damaged_backup_restores_no_record(home, tmp_path, victim):
    backup(workspace_at(home), tmp_path / "backup")
    path = next((tmp_path / "backup").glob(victim))
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(IndexFarmError, match=path.name):
        restore(workspace_at(tmp_path / "new"), tmp_path / "backup")
    with Farm(tmp_path / "new") as new:
        assert new.runs().empty and new.data("bonds").empty


def lose(home, query):
    with closing(sqlite3.connect(home / "indexfarm.db")) as database:
        (name,) = database.execute(query).fetchone()
    (home / "store" / name[:2] / name).unlink()
    return name


@pytest.mark.parametrize(
    "query",
    [
        f"SELECT results_file FROM run WHERE id = {PUBLISHED}",
        f"SELECT value FROM run_step, json_each(outputs) WHERE run_id = {CORRECTED} AND name LIKE 'value%'",
    ],
    ids=["a list of results", "a result"],
)
def test_a_lost_result_is_reported_and_the_rest_restored(home, farm, tmp_path, query):
    lost = lose(home, query)
    taken = backup(workspace_at(home), tmp_path / "backup")
    restored = restore(workspace_at(tmp_path / "new"), tmp_path / "backup")
    for copy in (taken, restored):
        assert copy.summary["missing"] == 1 and lost in copy.warning and not copy.lacks_input
    with Farm(tmp_path / "new", inline=True) as new:
        assert everything(new) == everything(farm)
        assert new.run().state == "published"


def test_a_backup_that_lacks_input_is_written_and_exits_with_1(home, tmp_path):
    lost = lose(home, "SELECT file FROM segment")
    assert lost in Command(home)("backup", tmp_path / "backup", status=1).stderr
    assert json.loads((tmp_path / "backup" / "backup.json").read_text())["missing_input"] == [lost]


def test_a_file_lost_since_the_last_backup_stays_in_the_next(home, tmp_path):
    first = backup(workspace_at(home), tmp_path / "backup")
    lose(home, f"SELECT results_file FROM run WHERE id = {PUBLISHED}")
    second = backup(workspace_at(home), tmp_path / "backup")
    assert (second.summary["files"], second.warning) == (first.summary["files"], "")


def test_an_unmounted_store_does_not_pass_for_lost_files(home, tmp_path):
    (home / "store").rename(tmp_path / "volume")
    (home / "store").mkdir()
    with pytest.raises(IndexFarmError, match="Is its volume mounted"):
        backup(workspace_at(home), tmp_path / "backup")
    assert not (tmp_path / "backup" / "backup.json").exists()


def test_neither_writes_over_what_is_there(home, tmp_path):
    with pytest.raises(IndexFarmError, match="holds other files"):
        backup(workspace_at(home), tmp_path)
    backup(workspace_at(home), tmp_path / "backup")
    with pytest.raises(IndexFarmError, match="not empty"):
        restore(workspace_at(home), tmp_path / "backup")


def test_clean_removes_a_dry_runs_files_and_nothing_that_verify_needs(home, farm):
    (home / "store" / "no").mkdir()
    (home / "store" / "no" / "notes.txt").write_text("Not ours")
    before, seen = stored(home), everything(farm)
    assert clean(workspace_at(home), 3600, dry_run=False).removed_files == 0
    counted = clean(workspace_at(home), 0, dry_run=True)
    assert stored(home) == before
    removed = Command(home).json("clean", "--grace-hours", 0)["removed_files"]
    assert removed == counted.removed_files == len(before - stored(home)) > 0
    assert "notes.txt" in stored(home) and everything(farm) == seen
    assert_whole(farm)
    assert farm.correct(lowered(93.0), reason="After all").state == "published"


def test_clean_spares_the_files_that_a_step_has_written_but_not_yet_recorded(home, farm, monkeypatch):
    compute, cleanings = batch.compute, []

    def compute_then_clean(*arguments):
        outputs = compute(*arguments)
        cleanings.append(clean(workspace_at(home), 0, dry_run=False))
        assert stored(home).issuperset(outputs.values())
        return outputs

    with monkeypatch.context() as patch:
        patch.setattr(batch, "compute", compute_then_clean)
        assert farm.correct(lowered(92.0), reason="Meanwhile").state == "published"
    assert cleanings and farm.verify().state == "done"


def test_clean_removes_nothing_from_the_store_of_another_database(home, tmp_path):
    before = stored(home)
    with pytest.raises(IndexFarmError, match="belong together"):
        clean(workspace_at(tmp_path / "other", store_url=str(home / "store")), 0, dry_run=False)
    assert stored(home) == before


def test_a_store_folder_is_made_by_the_first_load_even_after_a_definition(tmp_path):
    store = str(tmp_path / "store")
    with Farm(tmp_path / "home", store_url=store) as farm:
        farm.define(toml=definition("CALM"))
    with Farm(tmp_path / "home", store_url=store) as farm:
        farm.load({"series": market()["series"]})
    assert stored(tmp_path)
