"""Runs that overlap. Each is planned before the other publishes, so the order is the test's choice."""

import threading

import pytest

from indexfarm.models.lifecycle import RunKind, RunState
from indexfarm.models.runs import get_run
from indexfarm.planning.request import Request
from indexfarm.planning.run_end import end_run
from indexfarm.planning.submit import submit
from indexfarm.scheduler.inline import run_inline
from indexfarm.scheduler.recovery import set_note
from tests.integration.publishing.support import killed_correction
from tests.support.market import changed, farm_with, published, until

SOME = ["BONDS", "HEDGED"]


@pytest.fixture
def farm(tables, tmp_path, database_url):
    with farm_with(tmp_path / "farm", until(tables, "2024-05-15"), SOME, database_url=database_url) as opened:
        opened.run()
        yield opened


def finish(farm, *runs):
    for run in runs:
        run_inline(farm._workspace, run)
    assert [farm.status(run).state for run in runs] == ["published"] * len(runs)


def test_two_corrections_to_one_row_each_keep_their_column(farm, tables, fresh):
    row = "id == 'B1' and date == '2024-03-29'"
    bid = changed(tables, "bond_prices", row, bid=90.0)["bond_prices"].drop(columns="ask")
    stale_bid = farm.data("bond_prices", id="B1", start="2024-03-29", end="2024-03-29").assign(ask=120.0)
    changed(tables, "bond_prices", row, ask=120.0)
    finish(farm, *(killed_correction(farm, {"bond_prices": rows}) for rows in (bid, stale_bid)))
    stored = farm.data("bond_prices", id="B1", start="2024-03-29", end="2024-03-29")
    assert stored[["bid", "ask"]].to_numpy().tolist() == [[90, 120]]
    assert published(farm, SOME) == fresh(until(tables, "2024-05-15"), SOME)


@pytest.mark.parametrize("first", ["nightly", "correction"])
def test_a_correction_during_the_nightly_run_loses_nothing(first, farm, tables, fresh):
    farm.load(tables)
    runs = {"nightly": submit(farm._workspace, RunKind.RUN, Request())}
    runs["correction"] = killed_correction(farm, changed(tables, "bond_events", "id == 'B2'", value=60.0))
    finish(farm, runs.pop(first), *runs.values())
    assert published(farm, SOME) == fresh(tables, SOME)


def test_a_run_on_older_data_never_overwrites_a_newer_one(farm, tables, fresh):
    farm.load(until(tables, "2024-05-22"))
    older = submit(farm._workspace, RunKind.RUN, Request())
    farm.load(tables)
    farm.run()
    finish(farm, older)
    assert published(farm, SOME) == fresh(tables, SOME)


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)  # SQLite has one writer at a time.
def test_a_note_of_waiting_does_not_outlive_the_run(farm):
    number = submit(farm._workspace, RunKind.RUN, Request())
    with farm._workspace.database.exclusive() as session:
        run = get_run(session, number)
        set_note(farm._workspace, number, "Trying again.")
        end_run(session, run, RunState.PUBLISHED)
    assert farm.status(number).note == ""


def test_a_reader_sees_all_of_the_old_or_all_of_the_new(farm, tables):
    versions, seen, done = {farm.levels().to_csv()}, set(), threading.Event()

    def read():
        while not done.is_set():
            seen.add(farm.levels().to_csv())

    reader = threading.Thread(target=read)
    reader.start()
    try:
        for value in (20.0, 40.0, 60.0):
            farm.correct(changed(tables, "bond_events", "id == 'B2'", value=value), reason="Notice")
            versions.add(farm.levels().to_csv())
    finally:
        done.set()
        reader.join()
    assert len(versions) == 4 and len(seen) > 1 and seen <= versions
