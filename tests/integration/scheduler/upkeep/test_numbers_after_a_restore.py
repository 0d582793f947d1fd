"""A run or revision number that a client has seen never comes to mean something else."""

from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest

from indexfarm import Farm
from indexfarm.models.restores import revision_number
from indexfarm.scheduler.upkeep.backup import backup, restore

FUND = 'id = "F"\nmethod = "basket"\ncurrency = "EUR"\nstart_date = 2024-03-04\ncomponents.A.weight = 100'
DAYS = ["2024-03-04", "2024-03-05", "2024-03-06", "2024-03-07"]


def values(**by_day):
    return {
        "series": pd.DataFrame(
            [{"date": DAYS[int(day[1])], "id": "A", "value": value} for day, value in by_day.items()]
        )
    }


def manifest(farm, day):
    return farm.deliver("F", date=day, out=farm._config.home / "out" / str(len(farm.runs())) / day)


def go_on(farm, value):
    """Restates the third day and adds a fourth. Returns the run numbers, and the two days' revisions."""
    runs = [farm.correct(values(d2=value), reason="Typo").run]
    farm.load(values(d3=value))
    runs.append(farm.run().run)
    return runs, [manifest(farm, day)["revision"] for day in DAYS[2:]]


@pytest.fixture
def lost(tmp_path):
    """A farm that went on after its backup."""
    with Farm(tmp_path / "lost", inline=True) as farm:
        farm.load(values(d0=100, d1=101, d2=102))
        farm.define(toml=FUND)
        farm.run()
        farm.correct(values(d2=103), reason="Before the backup")
        backup(farm._workspace, tmp_path / "backup")
        yield farm


def test_numbers_jump_past_those_of_the_lost_farm_and_of_an_earlier_restore(lost, tmp_path, database_url):
    held = [manifest(lost, day) for day in DAYS[:3]]
    runs, revisions = go_on(lost, 104)
    assert (runs, revisions) == ([3, 4], [3, 1])
    for name, url, value in (("first", None, 105), ("second", database_url, 106)):
        with Farm(tmp_path / name, database_url=url, inline=True) as farm:
            first = restore(farm._workspace, tmp_path / "backup").summary["next_run"]
            assert [manifest(farm, day) for day in DAYS[:3]] == held
            later_runs, later_revisions = go_on(farm, value)
            assert later_runs == [first, first + 1] and first > max(runs)
            assert min(later_revisions) > max(revisions)
            assert manifest(farm, DAYS[0]) == held[0]
            assert farm.levels("F", as_of=first)["level"].iloc[-1] == value * 10
        runs, revisions = later_runs, later_revisions


def test_a_backup_of_a_restored_farm_keeps_the_numbers_that_had_jumped(lost, tmp_path):
    with Farm(tmp_path / "first", inline=True) as first, Farm(tmp_path / "second", inline=True) as second:
        restore(first._workspace, tmp_path / "backup")
        go_on(first, 105)
        backup(first._workspace, tmp_path / "later")
        restore(second._workspace, tmp_path / "later")
        assert manifest(second, DAYS[3]) == manifest(first, DAYS[3])
        second.correct(values(d3=107), reason="Again")
        assert manifest(second, DAYS[3])["revision"] > manifest(first, DAYS[3])["revision"] + 1


def test_days_that_lay_ahead_at_the_restore_start_from_one(lost, tmp_path):
    with Farm(tmp_path / "restored") as farm:
        first = restore(farm._workspace, tmp_path / "backup").summary["next_run"]
        with farm._workspace.database.reading() as session:
            ahead = datetime.now(UTC).date() + timedelta(2)
            assert [revision_number(session, day, [7, 8], []) for day in (date(2024, 3, 8), ahead)] == [
                first + 1,
                2,
            ]
