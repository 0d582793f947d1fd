"""A store and a database recognise each other before any write."""

import errno
import itertools
import os
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import alembic.command
import alembic.config
import pandas as pd
import pytest

from indexfarm import Farm
from indexfarm.errors import DamagedFileError, RefusedError, UnavailableError
from indexfarm.marketdata.backends import MARK, FolderBackend, open_backend
from indexfarm.models.database import Database, parse_url
from indexfarm.models.schema import MIGRATIONS
from indexfarm.runtime.config import Config
from indexfarm.scheduler.upkeep.backup import backup, restore
from indexfarm.scheduler.upkeep.cleaning import clean
from indexfarm.workspace import Workspace
from tests.support.command import Command

_numbers = itertools.count()


def row(month, value=100.0):
    return {"series": pd.DataFrame({"date": [f"2024-{month:02}-05"], "id": "U", "value": value})}


def load(home, month, value=100.0, **urls):
    with Farm(home, **urls) as farm:
        farm.load(row(month, value))
        return len(farm.data("series"))


def workspace_at(home, **urls):
    return Workspace(Config.load(home=home, **urls))


def names(store_url):
    return {file.name for file in open_backend(store_url).files()}


@contextmanager
def unmounted(folder):
    volume = folder.rename(folder.with_name("volume"))
    folder.mkdir()
    yield
    folder.rmdir()  # Fails if anything was written.
    volume.rename(folder)


def make_as_released(home, store):
    """With the same input under the first schema, and no mark."""
    later = (home / "indexfarm.db").rename(home / "later.db")
    with closing(Database(home / "indexfarm.db")) as database, database.migrating() as session:
        config = alembic.config.Config(attributes={"connection": session.connection()})
        config.set_main_option("script_location", str(MIGRATIONS))
        alembic.command.upgrade(config, "0001")
    with closing(sqlite3.connect(home / "indexfarm.db")) as database, database:
        database.execute("ATTACH ? AS later", [str(later)])
        for table in ("data_version", "segment"):
            columns = ", ".join(f'"{row[1]}"' for row in database.execute(f"PRAGMA main.table_info({table})"))
            database.execute(f"INSERT INTO {table} SELECT {columns} FROM later.{table}")
    (store / MARK).unlink()


@pytest.fixture(params=["folder", "s3"])
def store_url(request, tmp_path):
    if request.param == "s3":
        return request.getfixturevalue("s3").new_bucket(f"paired{next(_numbers)}")
    return str(tmp_path / "store")


@pytest.fixture
def store(tmp_path):
    """The folder of a farm in `home`, with two months loaded."""
    for month in (1, 2):
        load(tmp_path / "home", month, store_url=str(tmp_path / "store"))
    return tmp_path / "store"


def test_nothing_is_written_to_an_empty_mount_point(tmp_path, database_url):
    urls = {"database_url": database_url, "store_url": str(tmp_path / "store")}
    load(tmp_path, 1, **urls)
    with unmounted(tmp_path / "store"), pytest.raises(UnavailableError, match="Is its volume mounted"):
        load(tmp_path, 2, **urls)
    assert load(tmp_path, 2, **urls) == 2


def test_a_running_worker_takes_an_unmounted_volume_for_an_outage(tmp_path, store):
    worker = workspace_at(tmp_path / "home", store_url=str(store))
    result = worker.store.put_json("a result")
    with unmounted(store):
        for use in (
            lambda: worker.store.put_json("more"),
            lambda: worker.store.json(result),
            worker.probe_store,
        ):
            with pytest.raises(UnavailableError) as raised:
                use()
            assert not isinstance(raised.value, RefusedError)
    worker.probe_store(write=True)
    assert worker.store.json(result) == "a result"


def test_a_volume_that_goes_between_the_look_and_the_write_is_noticed(tmp_path, monkeypatch):
    workspace = workspace_at(tmp_path)
    workspace.store.put_json("the first file of a load")
    refresh = FolderBackend.refresh

    def unmount_first(self, files):
        self.root.rename(tmp_path / "volume")
        self.root.mkdir()
        refresh(self, files)

    monkeypatch.setattr(FolderBackend, "refresh", unmount_first)
    with pytest.raises(UnavailableError, match="Is its volume mounted"):
        workspace.store.put_json("the second")


def test_a_new_database_leaves_another_farms_store_alone(tmp_path, store_url):
    load(tmp_path / "home", 1, store_url=store_url)
    before = names(store_url)
    stranger = workspace_at(tmp_path / "new", store_url=store_url)
    uses = (
        lambda: load(tmp_path / "new", 2, store_url=store_url),
        lambda: clean(stranger, 0, dry_run=False),
        stranger.adopt_store,
    )
    for use in uses:
        with pytest.raises(RefusedError, match="another farm's"):
            use()
    assert names(store_url) == before
    assert load(tmp_path / "home", 2, store_url=store_url) == 2


def test_of_two_databases_with_one_past_only_one_has_the_store(tmp_path, store_url):
    load(tmp_path / "home", 1, store_url=store_url)
    copy = shutil.copytree(tmp_path / "home", tmp_path / "copy")
    moved = (tmp_path / "home").rename(tmp_path / "moved")
    assert load(moved, 2, store_url=store_url) == 2
    with pytest.raises(RefusedError, match="another copy of this database"):
        clean(workspace_at(copy, store_url=store_url), 0, dry_run=False)
    workspace_at(copy, store_url=store_url).adopt_store()
    assert load(copy, 3, store_url=store_url) == 2
    with pytest.raises(RefusedError, match="another copy of this database"):
        load(moved, 4, store_url=store_url)


def test_a_copy_of_a_postgresql_database_is_told_from_it(tmp_path, postgres):
    url = postgres.new_database()
    load(tmp_path, 1, database_url=url)
    copy = postgres.new_database(f"TEMPLATE {parse_url(url).database}")
    with pytest.raises(RefusedError, match="another copy of this database"):
        load(tmp_path, 2, database_url=copy)
    assert load(tmp_path, 2, database_url=url) == 2


def test_a_copy_of_both_is_a_farm_of_its_own(tmp_path, store):
    home = shutil.copytree(tmp_path / "home", tmp_path / "second home")
    second_store = str(shutil.copytree(store, tmp_path / "second store"))
    assert load(home, 3, store_url=second_store) == 3
    with pytest.raises(RefusedError, match="another copy"):
        load(tmp_path / "home", 4, store_url=second_store)
    assert load(tmp_path / "home", 4, store_url=str(store)) == 3


def test_an_outdated_copy_of_the_store_is_refused(tmp_path, store):
    outdated = str(shutil.copytree(store, tmp_path / "outdated"))
    load(tmp_path / "home", 3, store_url=str(store))
    with pytest.raises(RefusedError, match="which the database refers to"):
        load(tmp_path / "home", 4, store_url=outdated)


def test_first_loads_at_the_same_time_agree_on_a_new_store(tmp_path, database_url):
    workspace_at(tmp_path, database_url=database_url).database.close()
    with ThreadPoolExecutor(4) as pool:
        counts = pool.map(lambda month: load(tmp_path, month, database_url=database_url), range(1, 5))
    assert max(counts) == 4


def test_a_restore_takes_over_its_own_store_and_no_other(tmp_path, store_url):
    load(tmp_path / "home", 1, store_url=store_url)
    backup(workspace_at(tmp_path / "home", store_url=store_url), tmp_path / "backup")
    load(tmp_path / "other", 1)
    with pytest.raises(RefusedError, match="another farm's"):
        restore(workspace_at(tmp_path / "new", store_url=str(tmp_path / "other/store")), tmp_path / "backup")
    restore(workspace_at(tmp_path / "new", store_url=store_url), tmp_path / "backup")
    assert load(tmp_path / "new", 2, store_url=store_url) == 2
    with pytest.raises(RefusedError, match="another copy"):
        load(tmp_path / "home", 3, store_url=store_url)


def test_after_a_move_to_postgresql_the_workspaces_old_database_has_lost_its_store(tmp_path, postgres):
    url = postgres.new_database()
    load(tmp_path, 1)
    backup(workspace_at(tmp_path), tmp_path / "backup")
    assert "any other" in restore(workspace_at(tmp_path, database_url=url), tmp_path / "backup").warning
    assert load(tmp_path, 2, database_url=url) == 2
    with pytest.raises(RefusedError, match="another copy"):
        clean(workspace_at(tmp_path), 0, dry_run=False)


def test_a_released_workspace_takes_only_the_store_that_has_its_files(tmp_path, store):
    home = tmp_path / "home"
    make_as_released(home, store)
    with pytest.raises(RefusedError, match="another farm's"):
        load(tmp_path / "new", 3, store_url=str(store))
    with unmounted(store):
        with pytest.raises(UnavailableError, match="Is its volume mounted"):
            load(home, 3, store_url=str(store))
        with pytest.raises(RefusedError, match="holds none"):
            workspace_at(home, store_url=str(store)).adopt_store()
    assert load(home, 3, store_url=str(store)) == 3
    assert (store / MARK).exists()


def test_a_released_store_that_has_lost_input_is_taken_on_the_users_word(tmp_path, store):
    home = tmp_path / "home"
    make_as_released(home, store)
    lost = next(store.glob("*/*.arrow"))
    lost.unlink()
    workspace = workspace_at(home, store_url=str(store))
    with pytest.raises(RefusedError, match=f"lacks {lost.name}.*--adopt-store"):
        workspace.store.put_json("a plan")
    Command(home, store_url=store)("migrate", "--adopt-store")
    workspace.store.put_json("a plan")
    with pytest.raises(DamagedFileError):
        workspace.store.read(lost.name)


def test_a_file_is_not_taken_for_lost_if_its_volume_comes_back_just_after_the_read(tmp_path, monkeypatch):
    load(tmp_path, 1)
    workspace = workspace_at(tmp_path)
    name = workspace.store.put_json("kept")
    check = workspace.pairing.check
    with ExitStack() as outage:
        outage.enter_context(unmounted(tmp_path / "store"))

        def check_once_mounted():
            outage.close()
            check()

        monkeypatch.setattr(workspace.pairing, "check", check_once_mounted)
        assert workspace.store.json(name) == "kept"
    workspace.database.close()


def test_many_files_are_stored_together_and_each_reads_back(tmp_path, store_url):
    store = workspace_at(tmp_path / "home", store_url=store_url).store
    values = [number % 30 for number in range(40)]
    assert [store.json(name) for name in store.put_jsons(values)] == values
    assert len(list(store.backend.files())) == 30


def test_a_disk_that_fills_among_many_files_leaves_no_part_of_them(tmp_path, monkeypatch):
    store = workspace_at(tmp_path).store
    kept = store.put_json("before")
    room = itertools.count(5, -1)

    def fsync(_):
        if next(room) <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(UnavailableError, match="No space left"):
        store.put_jsons(range(40))
    assert [file.name for file in store.backend.files()] == [kept]
