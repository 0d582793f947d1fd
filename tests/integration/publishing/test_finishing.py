"""How a run ends, and what it then says of itself."""

import pytest

from indexfarm import InputError
from indexfarm.models.lifecycle import RunKind
from indexfarm.planning import run_end
from indexfarm.planning.request import Request
from indexfarm.planning.submit import submit
from indexfarm.publishing.record import append
from indexfarm.scheduler import finish
from indexfarm.scheduler.inline import run_inline
from tests.integration.publishing.support import DAY, END, WRONG, fix, load_wrong, once_before
from tests.support.fund import PUBLISHED, definition, expected, levels, nav, rows, states


def test_a_close_is_not_planned_again_for_a_mere_load(funds, navs, monkeypatch):
    funds.load(rows(navs, last="2024-03-11"))
    once_before(monkeypatch, finish, "assess", lambda: funds.load(rows(navs, last=END)))
    assert funds.run().state == "published" and levels(funds) == expected(navs, "2024-03-11")


def test_a_correction_is_laid_over_a_load_that_overtakes_it(gappy, monkeypatch):
    once_before(monkeypatch, finish, "assess", lambda: gappy.load(nav(DAY, 98.0)))
    held = gappy.correct(nav(DAY, 97.0), reason="Notice")
    assert "other than this correction" in held.indices[0]["message"]
    gappy.approve(held.run, reason="With the late row")
    assert gappy.data("series", id="FUND_A", start=DAY, end=DAY)["value"].tolist() == [97.0]


@pytest.mark.parametrize("is_on_newer_data", [False, True])
def test_a_slow_close_does_not_take_back_the_days_of_a_quicker_one(funds, navs, is_on_newer_data):
    funds.load(rows(navs, last="2024-03-11" if is_on_newer_data else END))
    slow = submit(funds._workspace, RunKind.RUN, Request(to=None if is_on_newer_data else "2024-03-11"))
    funds.load(rows(navs, last=END))
    funds.run()
    run_inline(funds._workspace, slow)
    assert set(states(funds.status(slow)).values()) == {"unchanged"} and levels(funds) == expected(navs, END)


def test_a_run_that_is_cancelled_just_before_the_lock_publishes_nothing(funds, navs, monkeypatch):
    funds.load(rows(navs, last=END))
    once_before(monkeypatch, finish, "assess", lambda: funds.cancel(2))
    assert funds.run().state == "cancelled" and max(levels(funds)) == PUBLISHED


def test_a_run_that_cannot_be_planned_again_fails_with_the_cause(funds, navs, monkeypatch):
    def refuse(*_):
        raise InputError("Nothing to plan.")

    monkeypatch.setattr(run_end, "replan", refuse)
    once_before(monkeypatch, finish, "assess", lambda: funds.load(rows(navs, last=END)))
    result = funds.correct(nav(DAY, 97.0), reason="Notice")
    assert (result.state, result.note) == ("failed", "Nothing to plan.")
    run_end.fail(funds._workspace, 1, "Too late")
    assert funds.status(1).state == "published"


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_correction_that_fails_one_index_fails_whole(funds, navs, dry_run):
    of_b = rows(navs[["FUND_B"]], last="2024-02-05")["series"].assign(withdrawn=True)
    result = funds.correct(nav(DAY, 97.0), {"series": of_b}, reason="Too much", dry_run=dry_run)
    assert (result.state, states(result)) == (
        "failed",
        {"A": "previewed", "B": "failed", "ON_A": "previewed"},
    )
    assert "because B failed" in result.indices[0]["message"]
    assert result.note == ("" if dry_run else "The correction was not applied.")
    assert levels(funds) == expected(navs, PUBLISHED)


def test_an_override_is_on_record(funds, navs):
    funds.define(toml=definition("A", "restatement_window_days = 1"))
    assert funds.correct(fix(navs), reason="Old", override="Minute 4").state == "published"
    assert list(funds.audit().query("action == 'override'")["reason"]) == ["Minute 4"]


def test_a_close_counts_its_days_and_steps_and_says_how_far_a_held_index_got(funds, navs):
    load_wrong(funds, navs)
    held = funds.run()
    assert [index["new_days"] for index in held.indices] == [5, 5, 5]
    assert (
        held.steps["computed"] == sum(action["computed"] for action in held.steps["by_action"].values()) > 0
    )
    assert held.indices[0]["message"].startswith("Published up to 2024-03-12. ")
    assert funds.run().indices[0]["message"].startswith(WRONG)


def test_a_dry_run_says_what_would_be_held(funds, navs):
    load_wrong(funds, navs)
    messages = [index["message"] for index in funds.run(dry_run=True).indices]
    assert messages[0].startswith(f"It would be held from {WRONG}.") and messages[1] == ""
    assert funds.run("B", dry_run=True, hold=True).indices[0]["message"] == "It would be held. Held as asked."


def test_rows_that_are_inserted_in_several_lots_all_arrive_once(funds, navs, monkeypatch):
    monkeypatch.setattr(append, "_ROWS_AT_ONCE", 7)
    funds.load(rows(navs, last=END))
    funds.run()
    assert levels(funds) == expected(navs, END) and levels(funds, "B") == expected(navs, END, "FUND_B")


def test_each_published_day_of_a_bond_index_has_its_analytics(farm):
    assert list(farm.analytics("BONDS")["date"]) == list(farm.levels("BONDS")["date"]) != []
