"""What a close published, or anyone was given, is read back. Its revision rises when its content differs."""

import itertools
import sqlite3
from contextlib import closing

import pandas as pd
import pyarrow.compute as pc
import pytest

from indexfarm import CalculationError, Farm
from indexfarm.methods.registry import find_method
from indexfarm.planning import checkpoints, graph, submit
from indexfarm.publishing.record import tolerance
from indexfarm.scheduler.execute import batch
from tests.support import market

pytestmark = pytest.mark.starts_from("closed_twice")

INDICES = ["BONDS", "OUTSIDE_HEDGED", "CALM"]
BACKFILLED, CLOSED, LAST = "2024-03-20", "2024-04-09", "2024-04-10"


@pytest.fixture(scope="module")
def closed_twice(tmp_path_factory):
    home = tmp_path_factory.mktemp("closes")
    with market.farm_with(home, market.market(), INDICES) as farm:
        for day in ("2024-04-08", CLOSED, LAST):
            assert farm.run(to=day).state == "published"
    return home


@pytest.fixture
def files(farm, tmp_path):
    """A day's revision, and its files by name."""
    numbers = itertools.count()

    def deliver(index, day, **options):
        folder = tmp_path / f"files{next(numbers)}"
        manifest = farm.deliver(index, date=day, out=folder, **options)
        return manifest["revision"], {path.name: path.read_bytes() for path in folder.iterdir()}

    return deliver


def upgrade(monkeypatch, method, change):
    """Installs other software, in which each index step of the method has its levels changed."""
    for module in (checkpoints, graph):
        monkeypatch.setattr(module, "version_of", lambda name: "9.0.0+later")
    for module in (submit, tolerance):
        monkeypatch.setattr(module, "software", lambda: "9.0.0+later")
    actions = find_method(method).actions
    for name, action in actions.items():

        def changed(work, action=action):
            result = dict(action(work))
            if "levels" in result:
                result["levels"] = result["levels"].set_column(1, "unrounded", change(result["levels"][1]))
            return result

        monkeypatch.setitem(actions, name, changed)


def scaled(tables, table, where, column, factor):
    return market.changed(
        tables, table, where, **{column: tables[table].query(where)[column].item() * factor}
    )


def test_a_close_keeps_its_day_so_that_reading_it_calculates_nothing(farm, files, monkeypatch):
    for index in INDICES:
        method = type(find_method(farm.show(index)["method"]).method)
        for name in ("plan", "explain", "closing", "opening", "holdings"):
            monkeypatch.setattr(method, name, None)
        assert files(index, CLOSED)[0] == 1 and len(farm.composition(index, CLOSED))
        explained = farm.explain(index, CLOSED)
        assert explained.contributions["contribution"].sum() == pytest.approx(explained.day_return, abs=1e-13)


def test_an_upgrade_changes_no_day_that_was_given_and_refuses_one_that_it_cannot_give(
    farm, files, monkeypatch
):
    given = files("CALM", BACKFILLED), farm.explain("CALM", BACKFILLED).terms
    upgrade(monkeypatch, "risk_control", lambda levels: pc.add(levels, 0.5))
    assert files("CALM", BACKFILLED) == given[0] and farm.explain("CALM", BACKFILLED).terms.equals(given[1])
    for ask in (files, farm.explain, lambda index, day: farm.attribution(index, start=BACKFILLED, end=day)):
        with pytest.raises(
            CalculationError, match=r"CALM on 2024-03-21 has to be worked out again.*is published"
        ):
            ask("CALM", "2024-03-21")


def test_other_last_digits_after_an_upgrade_change_no_level_and_no_revision(farm, files, monkeypatch):
    before = farm.levels("CALM"), files("CALM", CLOSED)
    upgrade(monkeypatch, "risk_control", lambda levels: pc.multiply(levels, 1 + 1e-15))
    assert farm.run("CALM", to="2024-04-11").state == "published"
    assert farm.levels("CALM", end=LAST).equals(before[0]) and files("CALM", CLOSED) == before[1]
    assert farm.verify().state == "done"


def test_a_corrected_forward_gives_its_rebalance_day_a_new_revision_with_the_same_level(farm, files, tables):
    day = "2024-03-29"
    first, eve = files("OUTSIDE_HEDGED", day), files("OUTSIDE_HEDGED", "2024-03-28")
    fix = scaled(tables, "fx", f"quote == 'USD' and date == '{day}'", "forward_1m", 1.01)
    run = farm.correct(fix, reason="Notice").run
    revision, second = files("OUTSIDE_HEDGED", day)
    assert (first[0], revision) == (1, 2) and second["levels.csv"] == first[1]["levels.csv"]
    assert repr(fix["fx"]["forward_1m"].item()).encode() in second["open.csv"]
    assert (
        files("OUTSIDE_HEDGED", day, as_of=run - 1) == first and files("OUTSIDE_HEDGED", "2024-03-28") == eve
    )


def test_a_correction_that_leaves_a_days_content_alone_leaves_its_revision(farm, files, tables):
    before = files("BONDS", CLOSED)
    farm.correct(
        scaled(tables, "bond_prices", f"id == 'JUNK' and date == '{CLOSED}'", "bid", 0.99), reason="Notice"
    )
    assert files("BONDS", CLOSED) == before


def test_a_revision_does_not_depend_on_who_asked_when(farm, files, tables):
    where = f"id == 'B1' and date == '{BACKFILLED}'"
    runs = [
        farm.correct(scaled(tables, "bond_prices", where, "bid", 0.99), reason="Notice").run for _ in range(2)
    ]
    assert [files("BONDS", BACKFILLED, as_of=run)[0] for run in (runs[1], runs[0], 1)] == [3, 2, 1]


@pytest.fixture
def left_alone(farm, tables):
    """The last day's price was wrong, and is corrected forward-only. One more day has closed."""
    fix = scaled(tables, "bond_prices", f"id == 'B1' and date == '{LAST}'", "bid", 0.98)
    before = farm.explain("BONDS", LAST)
    assert farm.correct(fix, reason="Too small", forward_only=True).not_restated
    farm.run(to="2024-04-11")
    return before


def test_after_a_forward_only_correction_each_day_is_explained_by_what_was_published(farm, left_alone):
    kept = farm.explain("BONDS", LAST)
    assert kept.inputs.equals(left_alone.inputs) and kept.contributions.equals(left_alone.contributions)
    following = farm.explain("BONDS", "2024-04-11")
    terms = dict(zip(following.terms["term"], following.terms["value"], strict=True))
    assert terms["level(t-1)"] == kept.unrounded and terms["forward-only catch-up"] < 0
    total = following.contributions["contribution"].sum()
    assert total == pytest.approx(following.unrounded / kept.unrounded - 1, abs=1e-13)


def test_verify_all_recalculates_each_day_from_the_input_that_made_it(farm, left_alone):
    farm.run("CALM", to="2024-04-12")
    assert [index["index"] for index in farm.verify().indices] == ["CALM"]
    result = farm.verify(all=True)
    messages = [index["message"] for index in result.indices if index["index"] == "BONDS"]
    assert result.state == "done" and {index["index"] for index in result.indices} == set(INDICES)
    assert f"equal to what run 3 gave: 1 of its days, {LAST}" in messages[0]
    assert messages[1] == "Equal to run 3, to the bit."


@pytest.mark.parametrize(
    "statement",
    [
        f"UPDATE level SET level = level + 5, unrounded = unrounded + 5 WHERE date = '{BACKFILLED}'",
        f"UPDATE level SET level = level + 5, unrounded = unrounded + 5 WHERE date = '{LAST}'",
        f"DELETE FROM level WHERE date = '{BACKFILLED}'",
        "UPDATE rebalance SET members = 'others' WHERE date = '2024-03-29'",
    ],
)
def test_verify_finds_an_altered_day_also_after_a_forward_only_correction(farm, home, left_alone, statement):
    with closing(sqlite3.connect(home / "indexfarm.db")) as database, database:
        assert database.execute(f"{statement} AND index_id = 'BONDS'").rowcount
    for result in (farm.verify(), farm.verify(all=True)):
        assert result.state == "failed"
        assert {index["index"] for index in result.indices if index["state"] == "failed"} == {"BONDS"}


def test_another_processor_gets_the_tolerance_of_other_software_and_this_one_none(farm, monkeypatch):
    actions = find_method("risk_control").actions
    with monkeypatch.context() as patch:
        upgrade(patch, "risk_control", lambda levels: pc.multiply(levels, 1 + 1e-15))
        noisy = dict(actions)
    for name, action in noisy.items():
        monkeypatch.setitem(actions, name, action)
    assert farm.verify().state == "failed"
    monkeypatch.setattr(batch, "processor", lambda: "another")
    result = farm.verify()
    assert result.state == "done" and "another kind of processor" in result.indices[0]["message"]


def test_a_damaged_kept_day_is_named_and_made_again(farm, home, files):
    before = files("CALM", CLOSED)
    with closing(sqlite3.connect(home / "indexfarm.db")) as database:
        kept = pd.read_sql(f"SELECT file FROM published_day WHERE date = '{CLOSED}'", database)["file"]
    for name in kept:
        (home / "store" / name[:2] / name).unlink()
    assert kept[0] in farm.verify().note
    with Farm(home, inline=True) as again:
        assert again.verify().state == "done"
    assert files("CALM", CLOSED) == before
