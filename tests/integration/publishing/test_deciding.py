"""The edges of approving and of rejecting."""

import pandas as pd
import pytest

from indexfarm import InputError
from indexfarm.publishing.decisions import approval
from tests.integration.publishing.support import DAY, END, fix, load_wrong, once_before
from tests.support.fund import PUBLISHED, definition, expected, levels, nav, rows, states


def approved_as_it_stands(farm, run):
    """With no new calculation."""
    steps = farm.status(run).steps
    approved = farm.approve(run, reason="Agreed")
    return approved.state == "published" and approved.steps == steps


def test_forward_only_needs_no_override(funds, navs):
    funds.define(toml=definition("A", "restatement_window_days = 1"))
    held = funds.correct(nav(DAY, 97.0), reason="Old")
    assert funds.approve(held.run, reason="From now on", forward_only=True).state == "published"
    assert levels(funds) == expected(navs, PUBLISHED)


def test_the_approver_s_override_is_on_record(funds, navs):
    funds.define(toml=definition("A", "restatement_window_days = 1"))
    funds.approve(funds.correct(fix(navs), reason="Old").run, reason="Agreed", override="Minute 4")
    assert list(funds.audit().query("action == 'override'")["reason"]) == ["Minute 4"]


def test_turning_the_setting_off_does_not_free_a_run_that_needed_a_second_approver(as_user, navs):
    held = as_user("ann", "second_approver = true").correct(fix(navs), reason="Notice")
    with pytest.raises(InputError, match="second approver"):
        as_user("ann").approve(held.run, reason="Myself")


def test_work_on_other_indices_does_not_make_a_hold_stale(funds, navs, tmp_path):
    funds.load(rows(navs, last=END))
    (path := tmp_path / "a.toml").write_text(definition("A", "base_level = 500"))
    correction = funds.correct(path, reason="Rebased", hold=True)
    funds.run("B")
    assert approved_as_it_stands(funds, correction.run)
    close = funds.run("A", hold=True)
    funds.define(toml=definition("TWIN", underlying="FUND_B"))
    funds.run("TWIN")
    assert approved_as_it_stands(funds, close.run)


def test_an_approval_never_publishes_on_older_data_than_the_last_run(funds, navs):
    held = funds.correct(fix(navs), reason="Notice", hold=True)
    funds.load(nav(DAY, 5.0, "UNREAD"))
    between = funds.run()
    steps = between.steps, funds.status(1).steps
    assert funds.approve(held.run, reason="Agreed").data_version == between.data_version
    assert (funds.status(between.run).steps, funds.status(1).steps) == steps


def test_an_index_first_published_just_before_the_lock_is_shown_and_restated_too(funds, navs, monkeypatch):
    funds.define(toml=definition("TWIN", underlying="FUND_A"))
    held = funds.correct(fix(navs), reason="Notice", hold=True)
    once_before(monkeypatch, approval, "head_snapshot", lambda: funds.run("TWIN"))
    assert funds.approve(held.run, reason="Agreed").state == "held"
    funds.approve(held.run, reason="That one too")
    assert levels(funds, "TWIN") == expected(navs, PUBLISHED)


@pytest.mark.parametrize(
    ("later", "is_refused"),
    [
        (nav("2024-03-12", 5.0, "MORE"), False),
        (nav("2024-03-13", 5.0, "MORE"), True),
        (nav(END, 5.0, "MORE"), True),
        (nav("2024-03-18", 5.0, "MORE"), False),
        ({"bond_prices": pd.DataFrame({"date": [END], "id": "B1", "bid": 99.0})}, False),
    ],
)
def test_only_input_of_its_tables_and_held_days_bars_an_approval(funds, navs, later, is_refused):
    load_wrong(funds, navs)
    held = funds.run("A")
    funds.load(later)
    if is_refused:
        with pytest.raises(InputError, match="came after"):
            funds.approve(held.run, reason="Real")
    else:
        assert funds.approve(held.run, reason="Real").state == "published"


def test_a_rejection_is_on_record_and_ends_the_other_holds_for_the_same_rows(gappy, navs):
    gappy.load(rows(navs, DAY, DAY))
    first = gappy.run()
    rejected = gappy.reject(gappy.run().run, reason="Not real")
    assert gappy.status(first.run).state == "superseded"
    assert list(gappy.audit(run=rejected.run).query("action == 'reject'")["reason"].unique()) == ["Not real"]
    assert not any("take back" in warning or "stand" in warning for warning in rejected.warnings)


def test_rejecting_a_close_that_was_only_held_as_asked_warns_of_nothing(funds, navs):
    funds.load(rows(navs, last=END))
    assert funds.reject(funds.run(hold=True).run, reason="Not today").warnings == []


def test_a_row_of_the_very_version_and_last_day_that_another_index_published_stays(funds, navs):
    funds.define(toml=definition("TWIN", underlying="FUND_A"))
    load_wrong(funds, navs, END)
    held = funds.run("A")
    funds.approve(funds.run("TWIN", hold=True).run, reason="For this one it is right")
    rejected = funds.reject(held.run, reason="Not real")
    assert rejected.changes == [] and funds.data("series", id="FUND_A", start=END)["value"].item() > 5000


def test_a_rejection_says_when_the_published_days_stand(gappy, navs):
    gappy.define(toml=definition("TWIN", underlying="FUND_A"))
    gappy.load(rows(navs, DAY, DAY))
    gappy.run("TWIN")
    warnings = " ".join(gappy.reject(gappy.run("A").run, reason="History stands").warnings)
    assert "published days of A stand" in warnings and "held again" not in warnings


def test_a_rejection_never_takes_back_a_correction(funds, navs):
    funds.define(toml=definition("B", "active = false"))
    funds.correct(fix(navs, name="FUND_B"), reason="Notice")
    rejected = funds.reject(funds.run("B").run, reason="Not for B")
    assert rejected.changes == [] and any("will be held again" in warning for warning in rejected.warnings)
    assert funds.data("series", id="FUND_B", start=DAY, end=DAY)["value"].item() == 97


def test_rejecting_a_file_that_was_sent_again_takes_back_all_its_rows(funds, navs):
    funds.define(
        toml=definition("BOTH", "components.FUND_B.weight = 0.01", "FUND_A").replace("= 100\n", "= 99.99\n")
    )
    funds.run("BOTH")
    navs.loc["2024-03-11"] = navs.loc[PUBLISHED]
    funds.load(rows(navs, "2024-03-11", "2024-03-11"))
    held = funds.run("BOTH")
    assert [finding["check"] for finding in held.findings] == ["resent"]
    assert funds.reject(held.run, reason="Friday's file").changes[0]["withdrawn"] == 2


def test_a_day_that_has_no_level_cannot_be_approved(funds, navs):
    funds.define(toml=definition("GEARED", "max_exposure = 300", "FUND_A"))
    funds.run("GEARED")
    load_wrong(funds, navs, factor=0.1)
    with pytest.raises(InputError, match="has no level for 2024-03-13"):
        funds.approve(funds.run("GEARED").run, reason="Real")
    assert max(levels(funds, "GEARED")) == "2024-03-12"


def test_an_index_whose_hold_ends_just_before_the_lock_is_not_published(funds, navs, monkeypatch):
    funds.load(rows(navs, last=END))
    held = funds.run(to="2024-03-11", hold=True)
    once_before(monkeypatch, approval, "head_snapshot", lambda: funds.run("A", hold=True))
    funds.approve(held.run, reason="Looked at")
    assert (max(levels(funds)), max(levels(funds, "B"))) == (PUBLISHED, "2024-03-11")


@pytest.mark.parametrize("is_held", [False, True])
def test_a_correction_that_left_an_index_unchanged_is_no_cause_of_its_next_restatement(funds, navs, is_held):
    # A has started by then, and ON_A does not yet look at it.
    early = "2024-02-05"
    first = funds.correct(fix(navs, early, navs.loc[early, "FUND_A"] + 0.25), reason="First", hold=is_held)
    if is_held:
        first = funds.approve(first.run, reason="Seen")
    assert states(first) == {"A": "published", "B": "unchanged", "ON_A": "unchanged"}

    second = funds.correct(fix(navs, DAY, navs.loc[DAY, "FUND_A"] + 0.25), reason="Second")
    causes = {one["index"]: [cause["key"] for cause in one["causes"]] for one in second.restated}
    assert causes == {"A": [f"{DAY} FUND_A"], "ON_A": [f"{DAY} FUND_A"]}
    assert second.state == "published" and levels(funds) == expected(navs, PUBLISHED)
