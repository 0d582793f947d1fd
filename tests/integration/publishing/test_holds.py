"""The life of a hold: who may approve it, what it survives, and what an approval or a rejection does."""

import pandas as pd
import pytest
from sqlmodel import select

from indexfarm import InputError
from indexfarm.models.lifecycle import ForbiddenMoveError, RunKind, RunState, move
from indexfarm.models.published import Publication
from indexfarm.models.runs import Run
from indexfarm.planning.request import Request
from indexfarm.planning.submit import submit
from indexfarm.publishing.decisions import approval, rejection
from indexfarm.scheduler import finish
from indexfarm.scheduler.inline import run_inline
from tests.integration.publishing.support import DAY, fix, once_before
from tests.support import fund
from tests.support.fund import PUBLISHED, definition, expected, last_days, levels, nav, rows, states

BASE = "2024-02-01"
END = "2024-03-15"


def versions_published(farm, run):
    with farm._workspace.database.reading() as session:
        return set(session.exec(select(Publication.data_version).where(Publication.run_id == run)))


def test_a_run_that_has_ended_cannot_be_moved():
    with pytest.raises(ForbiddenMoveError, match="from published to held"):
        move(Run(kind=RunKind.RUN, state=RunState.PUBLISHED, user="ann"), RunState.HELD)


def test_a_held_correction_survives_the_closes_and_takes_their_days_in(tmp_path, navs, database_url):
    with fund.publish(tmp_path, database_url=database_url) as farm:
        original = navs.copy()
        held = farm.correct(fix(navs, BASE, 101.0), reason="Notice", hold=True)
        farm.load(rows(navs, "2024-03-11", END))
        close = farm.run()
        assert (close.state, [hold["run"] for hold in close.holds]) == ("published", [held.run])
        assert levels(farm) == expected(original, END)
        approved = farm.approve(held.run, reason="Agreed")
        assert (approved.run, approved.state, approved.restated[0]["last"]) == (held.run, "published", END)
        assert levels(farm) == expected(navs, END)
        assert list(farm.audit(run=held.run).query("action == 'approve'")["reason"]) == ["Agreed"]
        assert farm.verify(held.run).state == "done" and farm.run().restated == []


def test_an_approval_does_not_cover_late_data_that_came_after_the_hold(gappy, navs):
    held = gappy.correct(fix(navs, BASE, 101.0), reason="Notice", hold=True)
    gappy.load(rows(navs, "2024-03-11", END))
    gappy.run()
    gappy.load(nav(DAY, 97.0))
    before = levels(gappy)
    again = gappy.approve(held.run, reason="Agreed")
    assert again.state == "held" and levels(gappy) == before
    assert gappy.approve(held.run, reason="That too").state == "published"


def test_an_index_first_published_during_the_hold_is_shown_and_then_restated_with_the_rest(funds, navs):
    held = funds.correct(fix(navs), reason="Notice", hold=True)
    funds.define(toml=definition("TWIN", underlying="FUND_A"))
    funds.run("TWIN")
    again = funds.approve(held.run, reason="Agreed")
    assert again.state == "held" and "TWIN" in {impact["index"] for impact in again.restated}
    assert levels(funds, "TWIN") == levels(funds) != expected(navs, PUBLISHED)
    funds.approve(held.run, reason="That one too")
    assert levels(funds, "TWIN") == expected(navs, PUBLISHED)


@pytest.mark.parametrize("closes_first", [False, True])
@pytest.mark.parametrize("who_says", ["correct", "approve"])
def test_approving_forward_only_restates_nothing(funds, navs, who_says, closes_first):
    before = levels(funds)
    held = funds.correct(fix(navs), reason="Old", hold=True, forward_only=who_says == "correct")
    if closes_first:
        funds.load(rows(navs, "2024-03-11", "2024-03-11"))
        funds.run()
        before = levels(funds)
    approved = funds.approve(held.run, reason="Agreed", forward_only=who_says == "approve")
    assert (approved.state, approved.restated) == ("published", []) and approved.not_restated
    assert (
        levels(funds) == before
        and funds.data("series", id="FUND_A", start=DAY, end=DAY)["value"].item() == 97
    )


def test_whoever_loaded_a_late_row_may_not_approve_it(gappy, monkeypatch):
    monkeypatch.setenv("INDEXFARM_SECOND_APPROVER", "true")
    home = gappy._config.home
    with type(gappy)(home, user="carl") as carl, type(gappy)(home, user="bob", inline=True) as bob:
        carl.load(nav(DAY, 97.0))
        held = gappy.run()
        with pytest.raises(InputError, match="other than ann, carl"):
            carl.approve(held.run, reason="My own row")
        assert bob.approve(held.run, reason="Checked").state == "published"


def test_an_approval_checks_again_under_the_lock(funds, as_user, navs, monkeypatch):
    before = levels(funds)
    held = funds.correct(fix(navs), reason="Notice", hold=True)
    once_before(monkeypatch, approval, "head_snapshot", lambda: as_user("bob").reject(held.run, reason="No"))
    with pytest.raises(InputError, match="holds nothing"):
        funds.approve(held.run, reason="Yes")
    assert levels(funds) == before


def test_an_approval_that_a_close_overtakes_under_the_lock_takes_its_days_in(
    funds, as_user, navs, monkeypatch
):
    funds.load(rows(navs, "2024-03-11", END))
    held = funds.correct(fix(navs, BASE, 101.0), reason="Notice", hold=True)
    once_before(monkeypatch, approval, "head_snapshot", as_user("bob").run)
    assert funds.approve(held.run, reason="Agreed").state == "published"
    assert levels(funds) == expected(navs, END)


@pytest.mark.parametrize("when", ["during the hold", "under the lock"])
def test_an_approval_lays_its_rows_over_a_later_load(gappy, monkeypatch, when):
    held = gappy.correct(nav(DAY, 97.0), reason="Notice", hold=True)

    def load():
        gappy.load(nav(DAY, 98.0))

    if when == "under the lock":
        once_before(monkeypatch, approval, "head_snapshot", load)
    else:
        load()
    gappy.approve(held.run, reason="Agreed")
    assert gappy.data("series", id="FUND_A", start=DAY, end=DAY)["value"].tolist() == [97.0]
    assert gappy.audit(run=held.run).query("field == 'value'")[["old", "new"]].to_numpy().tolist() == [
        ["98.0", "97.0"]
    ]


def test_an_approval_records_the_data_version_that_its_levels_saw(gappy, navs):
    held = gappy.correct(fix(navs, "2024-03-07"), reason="Notice", hold=True)
    gappy.approve(held.run, reason="Agreed")
    assert versions_published(gappy, held.run) == {held.data_version + 1}

    held = gappy.correct(fix(navs, "2024-03-07", 98.0), reason="Notice", hold=True)
    gappy.load(nav(DAY, 97.0))
    gappy.approve(held.run, reason="Agreed")
    assert versions_published(gappy, held.run) == {held.data_version}
    assert f"{DAY} FUND_A" in {cause["key"] for cause in gappy.run().restated[0]["causes"]}


def test_a_correction_is_not_published_for_one_index_while_another_is_held(funds, navs):
    funds.define(toml=definition("A", "restatement_window_days = 1"))
    before = funds.levels()
    result = funds.correct(fix(navs), fix(navs, name="FUND_B"), reason="Both funds")
    assert set(states(result).values()) == {"held"} and funds.levels().equals(before)
    funds.approve(result.run, reason="Agreed", override="Minute 4")
    assert levels(funds, "B") == expected(navs, PUBLISHED, "FUND_B")


@pytest.mark.parametrize("other", ["correction of a new day", "close"])
def test_a_run_that_is_overtaken_under_the_lock_does_not_publish(funds, as_user, navs, monkeypatch, other):
    funds.load(rows(navs, "2024-03-11", END))
    run = submit(funds._workspace, RunKind.RUN, Request(indices=["B"]))
    bob = as_user("bob")

    def interfere():
        if other == "close":
            bob.run()
        else:
            # B is published by nobody meanwhile, so only the data version tells.
            bob.define(toml=definition("B", "active = false"))
            bob.correct(fix(navs, "2024-03-12", 99.0, "FUND_B"), reason="Notice")

    once_before(monkeypatch, finish, "assess", interfere)
    run_inline(funds._workspace, run)
    assert levels(funds, "B") == expected(navs, END, "FUND_B")
    assert states(funds.status(run)) == {"B": "unchanged" if other == "close" else "published"}


def test_a_hold_on_older_data_is_superseded_and_one_on_another_index_is_not(gappy, navs):
    gappy.load(rows(navs, DAY, DAY))
    first = gappy.run()
    gappy.load(rows(navs, "2024-03-11", END))
    second = gappy.run("A")
    assert states(gappy.status(first.run)) == {"A": "superseded", "B": "held", "ON_A": "superseded"}
    gappy.approve(first.run, reason="Only B is left")
    assert levels(gappy, "B") == expected(navs, PUBLISHED, "FUND_B") and DAY not in levels(gappy)
    third = gappy.run()
    gappy.approve(third.run, reason="Agreed")
    assert gappy.status(second.run).state == "superseded"


def test_a_correction_says_which_held_correction_it_supersedes(funds, navs):
    held = funds.correct(fix(navs), reason="One", hold=True)
    assert funds.correct(fix(navs, name="FUND_B"), reason="Another index").warnings == []
    later = funds.correct(fix(navs, "2024-03-06"), reason="Two")
    assert any(f"resume {held.run}" in warning for warning in later.warnings)
    assert funds.status(held.run).state == "superseded"


def test_rejecting_takes_back_only_the_late_rows_that_caused_the_hold(gappy, navs):
    gappy.load(rows(navs, DAY, DAY), nav(DAY, 5.0, "UNREAD"))
    rejected = gappy.reject(gappy.run("A").run, reason="Not a real NAV")
    assert rejected.changes[0]["withdrawn"] == 1
    assert set(gappy.data("series", start=DAY, end=DAY)["id"]) == {"FUND_B", "UNREAD"}
    assert gappy.run("A").state == "published"


@pytest.mark.parametrize("when", ["before", "under the lock"])
def test_rejecting_leaves_a_row_that_another_index_has_published_on(gappy, navs, monkeypatch, when):
    before = levels(gappy)
    gappy.load(nav(DAY, navs.loc[DAY, "FUND_A"]), rows(navs, "2024-03-11", END))
    gappy.define(toml=definition("TWIN", underlying="FUND_A"))
    held = gappy.run("A", "ON_A")
    twin = gappy.run("TWIN")
    if when == "before":
        gappy.approve(twin.run, reason="It starts with that row")
    else:
        once_before(monkeypatch, rejection, "stage_rows", lambda: gappy.approve(twin.run, reason="With it"))
    rejected = gappy.reject(held.run, reason="History stands")
    assert rejected.changes == [] and any("TWIN has published" in warning for warning in rejected.warnings)
    result = gappy.run()
    assert (result.state, result.restated) == ("published", [])
    assert levels(gappy) == before | {
        day: level for day, level in expected(navs, END).items() if day > PUBLISHED
    }
    assert levels(gappy, "TWIN") == expected(navs, END) and last_days(gappy)["ON_A"] == END


def test_a_rejection_does_not_cover_late_rows_that_come_after_it(tmp_path, navs):
    without = navs.copy()
    without.loc[[DAY, "2024-03-07"], "FUND_A"] = None
    with fund.publish(tmp_path, without) as farm:
        farm.load(rows(navs, DAY, DAY))
        farm.define(toml=definition("TWIN", underlying="FUND_A"))
        farm.run("TWIN")
        farm.reject(farm.run("A").run, reason="History stands")
        farm.load(rows(navs, "2024-03-07", "2024-03-07"))
        assert states(farm.run("A")) == {"A": "held"}


@pytest.mark.parametrize("how", ["correct", "define"])
def test_a_changed_definition_cannot_lift_the_window_that_guards_it(funds, tmp_path, how):
    funds.define(toml=definition("A", "restatement_window_days = 5"))
    (path := tmp_path / "a.toml").write_text(definition("A", "base_level = 500"))
    if how == "define":
        funds.define(path)
    held = funds.correct(path, reason="From an older copy") if how == "correct" else funds.run()
    assert held.state == "held"
    with pytest.raises(InputError, match="window of 5 days"):
        funds.approve(held.run, reason="Agreed")


def test_a_correction_says_when_it_passes_over_a_retired_index(funds, navs):
    funds.define(toml=definition("B", "active = false"))
    result = funds.correct(fix(navs, name="FUND_B"), reason="Notice")
    assert "B" not in states(result) and any("B is retired" in warning for warning in result.warnings)


def test_a_correction_that_only_adds_a_row_for_an_unknown_id_warns(funds):
    assert any(
        "FUND_Z" in warning for warning in funds.correct(nav(DAY, 97.0, "FUND_Z"), reason="Typo").warnings
    )


def test_a_dry_run_says_what_each_row_does_to_the_level(funds, navs):
    old = navs["FUND_A"].copy()
    small = fix(navs, "2024-02-20", old["2024-02-20"] * 1.001)
    large = fix(navs, DAY, old[DAY] * 0.98)
    preview = funds.correct(small, large, fix(navs, name="FUND_B"), reason="Look", dry_run=True)
    causes = {cause["key"]: cause["bp"] for cause in preview.restated[0]["causes"]}
    assert list(causes) == [f"{DAY} FUND_A", "2024-02-20 FUND_A"]
    assert list(causes.values()) == pytest.approx([-200, 10], abs=1e-3)


def test_a_summary_tells_withdrawn_days_and_rounding_flips_from_moves(funds, navs):
    skip = pd.DataFrame({"date": [DAY], "index": "B", "type": "skip_day", "reason": "Disruption"})
    (withdrawn,) = funds.correct({"decisions": skip}, reason="Take the day back").restated
    assert (withdrawn["max_bp"], withdrawn["days_withdrawn"]) == (None, 1)

    old = expected(navs, PUBLISHED)
    result = funds.correct(fix(navs, BASE, navs.loc[BASE, "FUND_A"] * 1.000003), fix(navs), reason="Both")
    flips = [day for day, level in expected(navs, PUBLISHED).items() if level != old[day] and day != DAY]
    assert flips and result.restated[0]["rounding_flips"] == len(flips) == result.restated[0]["days"] - 1


def test_verifying_a_correction_proposes_nothing(funds, navs):
    funds.correct(fix(navs), reason="Notice")
    funds.verify()
    assert "propose" not in set(funds.audit()["action"])


def test_the_first_day_of_the_window_needs_no_override_and_the_day_before_does(funds, navs):
    funds.define(toml=definition("A", "restatement_window_days = 3"))
    assert funds.correct(fix(navs, "2024-03-05"), reason="Inside").state == "published"
    assert funds.correct(fix(navs, "2024-03-04"), reason="Beyond").state == "held"


def test_an_override_that_came_with_the_correction_serves_its_approval(funds, navs):
    funds.define(toml=definition("A", "restatement_window_days = 1"))
    held = funds.correct(fix(navs), reason="Old", hold=True, override="Minute 4")
    assert funds.approve(held.run, reason="Agreed").state == "published"
    assert list(funds.audit().query("action == 'override'")["reason"]) == ["Minute 4"]


def test_a_close_that_was_held_as_asked_is_superseded_by_one_that_publishes_its_days(funds, navs):
    funds.load(rows(navs, last=END))
    held = funds.run(hold=True)
    assert funds.run().holds == [] and funds.status(held.run).state == "superseded"


def test_a_close_stays_held_while_one_of_its_indices_is(gappy, navs):
    gappy.load(rows(navs, DAY, DAY))
    first = gappy.run()
    gappy.load(rows(navs, "2024-03-11", END))
    gappy.run("A")
    assert gappy.status(first.run).state == "held"
