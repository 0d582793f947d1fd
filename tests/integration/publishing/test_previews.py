"""A decision does what its preview showed, and a rejected day says what it stands on, or waits."""

import pandas as pd
import pytest

from indexfarm import InputError
from tests.integration.publishing.support import DAY, END, WRONG, fix, load_wrong
from tests.support.fund import PUBLISHED, definition, expected, levels, nav, rows, states

BASE = "2024-02-01"


def shown_levels(decision, id="A"):
    return {level["date"]: level["new"] for level in decision["levels"] if level["index"] == id}


def test_a_dry_run_shows_the_levels_the_rows_and_the_other_holds_and_changes_nothing(funds, navs):
    wrong = load_wrong(funds, navs)
    close = funds.run()
    mending = funds.correct(nav(WRONG, navs.loc[WRONG, "FUND_A"]), reason="In cents", hold=True)
    elsewhere = funds.correct(fix(navs.copy(), name="FUND_B"), reason="Other days", hold=True)
    trail = funds.audit()
    approval = funds.approve(close.run, dry_run=True).decision
    rejection = funds.reject(close.run, dry_run=True).decision
    assert shown_levels(approval) == {
        day: level for day, level in expected(wrong, END).items() if day >= WRONG
    }
    assert [row["key"] for row in rejection["withdrawn"]] == [f"{WRONG} FUND_A"] and rejection["levels"] == []
    assert "carries the last value forward" in rejection["next"][-1]
    assert mending.run in [hold["run"] for hold in approval["holds"]]
    assert funds.approve(elsewhere.run, dry_run=True).decision["levels"][0]["date"] == DAY
    assert funds.audit().equals(trail) and funds.status(close.run).state == "held"


@pytest.mark.parametrize("by", ["token", "the same person"])
def test_a_decision_is_refused_if_its_preview_has_changed(funds, as_user, navs, by):
    before = navs.copy()
    held = funds.correct(fix(navs, BASE, 101.0), reason="Notice", hold=True)
    token = funds.approve(held.run, dry_run=True).decision["token"]
    funds.load(rows(navs, "2024-03-11", END))
    funds.run()
    decider, seen = (as_user("bob"), token) if by == "token" else (as_user("ANN"), None)
    with pytest.raises(InputError, match="changed since the preview"):
        decider.approve(held.run, reason="As I saw it", seen=seen)
    again = decider.approve(held.run, dry_run=True).decision
    assert levels(funds) == expected(before, END) and max(shown_levels(again)) == END
    decider.approve(held.run, reason="As it is now", seen=seen and again["token"])
    assert levels(funds) == expected(navs, END)


def test_a_correction_that_has_come_to_restate_is_held_again_with_its_levels(funds, navs):
    wrong = load_wrong(funds, navs)
    close = funds.run()
    mending = funds.correct(nav(WRONG, navs.loc[WRONG, "FUND_A"]), reason="In cents", hold=True)
    funds.approve(close.run, reason="A mistake")
    again = funds.approve(mending.run, reason="It restates nothing")
    assert (mending.restated, again.state, levels(funds)) == ([], "held", expected(wrong, END))
    assert again.restated[0]["first"] == WRONG
    assert "approve" not in set(funds.audit(run=mending.run)["action"])
    funds.approve(mending.run, reason="Now I have seen it")
    assert levels(funds) == expected(navs, END)


def test_a_held_correction_that_can_no_longer_be_calculated_stays_held(funds, navs):
    held = funds.correct({"series": nav(DAY, 1.0)["series"].assign(withdrawn=True)}, reason="No", hold=True)
    funds.define(toml=definition("TWIN", underlying="FUND_A").replace(BASE, DAY))
    funds.run("TWIN")
    with pytest.raises(InputError, match=r"could not calculate it again. TWIN fails"):
        funds.approve(held.run, reason="Agreed")
    assert funds.reject(held.run, reason="Then not").state == "rejected"


@pytest.mark.parametrize("released_by", ["load", "correct", "approve"])
def test_a_rejection_can_keep_its_days_unpublished_until_the_row_comes_again(funds, navs, released_by):
    load_wrong(funds, navs)
    funds.reject(funds.run().run, reason="Until the vendor answers", keep_unpublished=True)
    funds.load(rows(navs, "2024-03-18", "2024-03-18"), nav(WRONG, 5.0, "UNREAD"))
    waiting = funds.run()
    assert states(waiting) == {"A": "held", "B": "published", "ON_A": "held"}
    assert (
        f"series of FUND_A on {WRONG}" in waiting.indices[0]["message"] and max(levels(funds)) == "2024-03-12"
    )
    right = nav(WRONG, navs.loc[WRONG, "FUND_A"])
    if released_by == "approve":
        funds.approve(waiting.run, reason="No answer")
        navs.loc[WRONG, "FUND_A"] = None
    elif released_by == "correct":
        funds.correct(right, reason="The answer")
    else:
        funds.load(right)
        funds.run()
    assert levels(funds) == expected(navs, "2024-03-18")


def test_only_a_close_can_be_kept_unpublished(funds, navs):
    held = funds.correct(fix(navs), reason="Notice", hold=True)
    with pytest.raises(InputError, match="for the hold of a close"):
        funds.reject(held.run, reason="No", keep_unpublished=True)


def test_a_day_on_a_withdrawn_and_carried_value_says_so_for_good(funds, navs, tmp_path):
    basket = 'id = "BOTH"\nmethod = "basket"\ncurrency = "EUR"\nstart_date = 2024-02-01\n'
    funds.define(toml=basket + "components = { FUND_A = 50, FUND_B = 50 }")
    funds.run()
    load_wrong(funds, navs)
    funds.reject(funds.run().run, reason="Not real")
    close = funds.run()
    assert any("Withdrawn from series" in warning for warning in close.warnings)
    said = funds.checks("BOTH", start=PUBLISHED).query("check in ('carried', 'withdrawn')")
    assert said[["date", "check", "id", "status"]].to_numpy().tolist() == [
        [pd.Timestamp(WRONG), kind, "FUND_A", "published"] for kind in ("withdrawn", "carried")
    ]
    assert funds.checks("B").empty

    def in_its_files(as_of=None):
        (about,) = funds.deliver("BOTH", date=WRONG, out=tmp_path / "files", as_of=as_of)["indices"]
        return [(notice["kind"], notice["id"]) for notice in about.get("missing_values", ())]

    assert in_its_files() == [("withdrawn", "FUND_A"), ("carried", "FUND_A")]
    funds.correct(nav(WRONG, navs.loc[WRONG, "FUND_A"]), reason="The right value")
    assert (len(in_its_files(close.run)), in_its_files()) == (2, []) and funds.checks("BOTH").empty
