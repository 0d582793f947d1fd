"""Which files the inbox loads, and when. Its clock is turned by hand."""

import os
from types import SimpleNamespace

import pytest

from indexfarm.runtime.config import Config
from indexfarm.scheduler.timetable import inbox as inbox_module
from indexfarm.scheduler.timetable.inbox import Inbox
from indexfarm.workspace import Workspace

pytestmark = pytest.mark.starts_from("empty_workspace")

HEADER = "date,id,value\n"
SETTLE = 5


@pytest.fixture
def folder(home):
    (home / "inbox").mkdir()
    return home / "inbox"


@pytest.fixture
def wait(home, folder, farm, monkeypatch):
    """Looks now, and again after some seconds. Returns the stored values."""
    clock, workspace = [0], Workspace(Config.load(home=home, settle_seconds=SETTLE))
    monkeypatch.setattr(inbox_module, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    inbox = Inbox(workspace)

    def look_twice(seconds):
        inbox.take()
        clock[0] += seconds
        look_twice.is_arriving = inbox.take()
        return farm.data("series")["value"].tolist()

    yield look_twice
    workspace.database.close()


def names_in(folder):
    return sorted(path.name for path in folder.rglob("[!.]*") if path.is_file())


def test_a_file_is_loaded_once_it_has_stopped_growing_and_is_moved_aside(folder, wait):
    (folder / "series.csv").write_text(f"{HEADER}2024-01-02,A,1\n")
    assert wait(SETTLE - 1) == []
    with (folder / "series.csv").open("a") as file:
        file.write("2024-01-03,A,2\n")
    assert wait(SETTLE - 1) == [] and wait.is_arriving
    assert wait(1) == [1, 2] and not wait.is_arriving
    assert names_in(folder) == names_in(folder / "loaded") == ["series.csv"]


def test_a_file_that_its_writer_holds_open_is_left_however_long_it_pauses(folder, wait):
    with (folder / "series.csv").open("w") as file:
        print(f"{HEADER}2024-01-02,A,1", file=file, flush=True)
        assert wait(3600) == []
        print("2024-01-03,A,2", file=file)
    assert wait(SETTLE) == [1, 2]


def test_text_that_stops_within_a_line_waits_longer(folder, wait):
    (folder / "series.csv").write_text(f"{HEADER}2024-01-02,A,10")
    assert wait(5 * SETTLE) == []
    (folder / "series.csv").write_text(f"{HEADER}2024-01-02,A,101.5")
    assert wait(6 * SETTLE) == [101.5]


@pytest.mark.parametrize("name", ["series.csv.part", "series.csv.tmp", ".series.csv.Xa3", "~$series.csv"])
def test_a_temporary_name_is_passed_over_until_it_is_renamed(folder, wait, name):
    (folder / name).write_text(f"{HEADER}2024-01-02,A,1\n")
    assert wait(3600) == [] and not wait.is_arriving
    (folder / name).rename(folder / "series.csv")
    assert wait(SETTLE) == [1]


def test_a_file_that_changes_while_it_is_read_stores_nothing(folder, wait, monkeypatch):
    path, open_paths = folder / "series.csv", inbox_module.open_paths
    path.write_text(f"{HEADER}2024-01-02,A,1\n")

    def overtaken(*arguments):
        yield from open_paths(*arguments)
        path.write_text(f"{HEADER}2024-01-02,A,1.5\n")

    with monkeypatch.context() as patch:
        patch.setattr(inbox_module, "open_paths", overtaken)
        assert wait(SETTLE) == []
    assert wait(SETTLE) == [1.5]


def test_a_subfolder_names_a_saved_mapping_or_a_table(folder, wait, farm, tmp_path):
    (tmp_path / "first.csv").write_text("Tag;Kurs\n02/01/2024;1,5\n")
    options = {"columns": {"date": "Tag", "value": "Kurs"}, "constants": {"id": "A"}, "date_order": "dmy"}
    farm.load(tmp_path / "first.csv", table="series", decimal=",", save_as="vendor", **options)
    for name, text in {"vendor": "Tag;Kurs\n03/01/2024;2,5\n", "series": f"{HEADER}2024-01-04,A,3\n"}.items():
        (folder / name).mkdir()
        (folder / name / "today.csv").write_text(text)
    assert wait(SETTLE) == [1.5, 2.5, 3]


def test_a_saved_mapping_chooses_translates_and_scales_rows(folder, wait, farm, tmp_path):
    text = "2024-01-02,Bond,A,0.995\n2024-01-02,Cash,-,1\n2024-01-02,Bond,B,0\n"
    (tmp_path / "first.csv").write_text(text)
    farm.load(
        tmp_path / "first.csv",
        dry_run=True,
        save_as="fund",
        table="bond_prices",
        header_row=0,
        columns={"id": "#3", "bid": "#4"},
        where="#2=Bond",
        translate="id:A=ALPHA",
        scale="bid=100",
        missing=0,
    )
    (folder / "fund").mkdir()
    (folder / "fund" / "today.csv").write_text(text)
    wait(600)
    assert farm.data("bond_prices")[["id", "bid"]].to_numpy().tolist() == [["ALPHA", 99.5]]


def test_a_late_change_of_a_stored_value_is_refused_whole_and_holds_up_no_other_file(folder, wait):
    (folder / "series.csv").write_text(f"{HEADER}2024-01-02,A,1\n")
    wait(SETTLE)
    (folder / "series_late.csv").write_text(f"{HEADER}2024-01-02,A,9\n2024-01-03,A,2\n")
    (folder / "series_next.csv").write_text(f"{HEADER}2024-01-04,A,3\n")
    assert wait(SETTLE) == [1, 3]
    assert names_in(folder / "refused") == ["series_late.csv", "series_late.csv.reason.txt"]
    assert "correct" in next(folder.rglob("*.reason.txt")).read_text()


def test_a_link_is_not_followed(folder, wait, tmp_path):
    (tmp_path / "private.csv").write_text(f"{HEADER}2024-01-02,A,1\n")
    (folder / "series.csv").symlink_to(tmp_path / "private.csv")
    assert wait(SETTLE) == []
    assert "It is a link" in next(folder.rglob("*.reason.txt")).read_text()


def test_a_name_that_is_not_utf8_is_loaded(folder, wait):
    (folder / os.fsdecode(b"series_b\xf6rse.csv")).write_text(f"{HEADER}2024-01-02,A,1\n")
    assert wait(SETTLE) == [1]


def test_a_subfolder_that_is_named_after_a_source_holds_its_files(folder, wait, farm):
    farm.define(toml='id = "MINE"\nextends = "SOLWABIG"\nprices.sources = ["A", "B"]')
    for name, value in (("A/series.csv", 1), ("B/series/navs.csv", 2)):
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_text(f"{HEADER}2024-01-02,X,{value}\n")
    assert wait(SETTLE) == [1, 2] and farm.data("series")["source"].tolist() == ["A", "B"]
