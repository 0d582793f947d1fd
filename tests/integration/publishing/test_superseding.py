"""Which holds a later run ends, and which it leaves."""

import pytest

from indexfarm.models.lifecycle import RunKind
from indexfarm.planning.request import Request
from indexfarm.planning.submit import submit
from indexfarm.scheduler.inline import run_inline
from tests.integration.publishing.support import DAY, END, WRONG, fix, load_wrong
from tests.support.fund import PUBLISHED, definition, expected, levels, nav, rows, states


def test_a_held_correction_is_superseded_for_all_its_indices_at_once(funds, navs):
    held = funds.correct(fix(navs), fix(navs, name="FUND_B"), reason="Both funds", hold=True)
    funds.correct(nav("2024-03-06", 97.5, "FUND_B"), reason="One fund")
    assert set(states(funds.status(held.run)).values()) == {"superseded"}


def test_a_run_that_failed_for_one_index_stays_failed_when_its_holds_end(funds, navs):
    funds.define(toml=definition("LOST", underlying="NO_SUCH_FUND"))
    funds.load(rows(navs, last=END))
    first = funds.run(hold=True)
    funds.run("A", "B", "ON_A")
    ended = funds.status(first.run)
    assert (first.state, ended.state, states(ended)["B"]) == ("failed", "failed", "superseded")


def test_a_hold_by_checks_ends_once_its_first_doubtful_day_is_published(as_user, funds, navs):
    load_wrong(funds, navs)
    held = funds.run("A")
    as_user("bob", 'checks = "warn"').run("A", to=WRONG)
    assert funds.status(held.run).state == "superseded"


def test_a_close_held_as_asked_outlasts_a_run_that_changes_nothing(funds, navs):
    funds.load(rows(navs, last=END))
    held = funds.run(hold=True)
    funds.run(to=PUBLISHED)
    assert funds.approve(held.run, reason="Looked at").state == "published"
    assert levels(funds) == expected(navs, END)


def test_a_close_held_as_asked_ends_when_some_of_its_days_are_published(funds, navs):
    funds.load(rows(navs, last=END))
    held = funds.run(hold=True)
    funds.run(to="2024-03-11")
    assert funds.status(held.run).state == "superseded"


def test_approving_one_of_two_equal_holds_ends_the_other(gappy, navs):
    gappy.load(rows(navs, DAY, DAY))
    first = gappy.run()
    second = gappy.run()
    assert gappy.status(first.run).state == "held"
    gappy.approve(first.run, reason="Agreed")
    assert gappy.status(second.run).state == "superseded"


def test_a_held_close_leaves_a_held_correction_alone(funds, navs):
    correction = funds.correct(fix(navs), reason="Notice", hold=True)
    funds.load(rows(navs, "2024-03-11", END))
    assert [hold["run"] for hold in funds.run(hold=True).holds] == [correction.run]


def test_a_hold_on_older_data_leaves_one_on_newer_data_alone(funds, navs):
    funds.load(rows(navs, last="2024-03-11"))
    slow = submit(funds._workspace, RunKind.RUN, Request(hold=True))
    funds.load(rows(navs, last=END))
    newer = funds.run(hold=True)
    run_inline(funds._workspace, slow)
    assert funds.status(newer.run).state == "held"


def test_a_later_hold_on_the_same_data_ends_one_that_would_publish_less(funds, navs):
    funds.load(rows(navs, last=END))
    shorter = funds.run(to="2024-03-11", hold=True)
    funds.run(hold=True)
    assert funds.status(shorter.run).state == "superseded"


@pytest.mark.parametrize("is_held_first", [False, True])
def test_a_doubt_that_outlasts_a_correction_is_handed_on_with_its_finding(funds, navs, is_held_first):
    load_wrong(funds, navs, END)
    close = funds.run()
    result = funds.correct(fix(navs), reason="Another day", hold=is_held_first)
    if is_held_first:
        result = funds.approve(result.run, reason="Only that day")
    assert levels(funds) == expected(navs, "2024-03-14")
    (hold,) = result.holds
    assert hold["run"] != close.run
    assert {finding["date"] for finding in funds.status(hold["run"]).findings} == {END}


def test_a_correction_approved_after_a_load_leaves_the_doubt_to_the_next_run(funds, navs):
    load_wrong(funds, navs, END)
    funds.run()
    held = funds.correct(fix(navs), reason="Another day", hold=True)
    funds.load(nav(DAY, 5.0, "UNREAD"))
    assert funds.approve(held.run, reason="Only that day").holds == []
    assert funds.run().state == "held" and levels(funds) == expected(navs, "2024-03-14")


def test_a_correction_that_leaves_no_doubt_starts_no_other_run(funds, navs):
    funds.correct(fix(navs), reason="Notice")
    assert list(funds.runs()["kind"]) == ["run", "correction"]


def test_a_close_held_as_asked_with_a_doubt_ends_when_its_clear_days_are_published(funds, navs):
    load_wrong(funds, navs)
    held = funds.run("A", hold=True)
    funds.run("A", to="2024-03-11")
    assert funds.status(held.run).state == "superseded"
