"""Days that a check holds: what publishes meanwhile, and the ways to release them."""

import pandas as pd
import pytest
from sqlmodel import update

from indexfarm import InputError
from indexfarm.methods.checks import general
from indexfarm.models.runs import Run
from tests.integration.publishing.support import END, WRONG, load_wrong
from tests.support import fund
from tests.support.fund import PUBLISHED, definition, expected, last_days, levels, nav, rows, states


def test_the_days_before_publish_and_so_do_the_other_indices(tmp_path, navs, database_url):
    with fund.publish(tmp_path, database_url=database_url) as farm:
        load_wrong(farm, navs)
        held = farm.run()
        assert (held.state, states(held)) == ("held", {"A": "held", "B": "published", "ON_A": "held"})
        assert last_days(farm) == {"A": "2024-03-12", "B": END, "ON_A": "2024-03-12"}
        assert levels(farm) == expected(navs, "2024-03-12")

        fixed = farm.correct(nav(WRONG, navs.loc[WRONG, "FUND_A"]), reason="In cents")
        assert (fixed.state, fixed.restated, fixed.holds) == ("published", [], [])
        assert levels(farm) == expected(navs, END) and last_days(farm)["ON_A"] == END
        assert farm.status(held.run).state == "superseded"
        assert farm.checks("A").empty
        assert [farm.verify(run).state for run in (held.run, fixed.run)] == ["done", "done"]


def test_a_finding_names_its_day_input_file_value_limit_and_effect(funds, navs, tmp_path):
    wrong = navs.copy()
    wrong.loc[WRONG, "FUND_A"] *= 100
    funds.load(rows(wrong, "2024-03-11", "2024-03-12"))
    rows(wrong, WRONG, WRONG)["series"].to_csv(path := tmp_path / "series_wednesday.csv", index=False)
    funds.load(path)
    result = funds.run()
    listed = funds.checks("A", start=WRONG)
    assert list(listed.columns[:6]) == ["index", "date", "check", "severity", "id", "message"]
    (found,) = listed.query("id == 'FUND_A'").to_dict("records")
    assert (found["check"], found["severity"], found["status"]) == ("power_of_ten", "hold", "unpublished")
    assert (found["date"], found["value"]) == (pd.Timestamp(WRONG), wrong.loc[WRONG, "FUND_A"])
    assert found["file"].endswith("series_wednesday.csv") and found["limit"] > 0
    move = wrong.loc[WRONG, "FUND_A"] / wrong.loc["2024-03-12", "FUND_A"] - 1
    assert found["move_bp"] == pytest.approx(1e4 * move)
    assert "series_wednesday.csv" in [row["file"].rpartition("/")[2] for row in result.findings]
    assert funds.checks("A", end="2024-03-12").empty and funds.checks("B").empty


def test_an_approval_accepts_the_finding_for_good(funds, navs):
    wrong = load_wrong(funds, navs, WRONG, "2024-03-14", END, factor=10)
    held = funds.run()
    assert funds.approve(held.run, reason="The units were merged").state == "published"
    assert levels(funds) == expected(wrong, END)
    assert set(funds.checks("A").query("severity == 'hold'")["status"]) == {"accepted"}
    accepted = funds.audit().query("action == 'accept' and field == 'power_of_ten'")
    assert accepted[["user", "reason"]].to_numpy().tolist() == [["ann", "The units were merged"]]
    assert funds.run(full=True).state == "published"
    earlier = funds.correct(nav("2024-02-01", 99.0), reason="Moves every level")
    assert earlier.state == "published" and earlier.restated


def test_a_finding_accepted_in_one_index_does_not_hold_another_on_the_same_row(funds, navs):
    funds.define(toml=definition("TWIN", "checks.level_move = 5000", "FUND_A"))
    funds.run("TWIN")
    load_wrong(funds, navs, WRONG, "2024-03-14", END, factor=10)
    funds.approve(funds.run("A").run, reason="The units were merged")
    assert funds.run("TWIN").state == "published"


def test_a_first_history_is_published_with_its_findings_as_warnings(tmp_path, navs):
    navs.loc["2024-02-14", "FUND_A"] *= 100
    with fund.publish(tmp_path, navs) as farm:
        assert levels(farm)["2024-02-14"] == expected(navs, PUBLISHED)["2024-02-14"]
        assert any("2024-02-14" in warning and "FUND_A" in warning for warning in farm.status(1).warnings)
        found = farm.checks("A").query("id == 'FUND_A'").iloc[0]
        assert (found["severity"], found["status"]) == ("hold", "published")
        farm.load(rows(navs, "2024-03-11", END))
        assert farm.run().state == "published"
        assert farm.correct(nav("2024-02-05", 101.0), reason="Another day").state == "published"


def test_the_setting_turns_every_hold_into_a_warning(as_user, navs):
    farm = as_user("ann", 'checks = "warn"')
    wrong = load_wrong(farm, navs)
    result = farm.run()
    assert result.state == "published" and any(WRONG in warning for warning in result.warnings)
    assert levels(farm) == expected(wrong, END)


def test_a_nav_of_zero_is_held_and_where_it_would_be_let_through_fails(as_user, funds, navs):
    load_wrong(funds, navs, factor=0)
    assert states(funds.run())["A"] == "held"
    assert states(as_user("ann", 'checks = "warn"').run()) == {
        "A": "failed",
        "B": "unchanged",
        "ON_A": "failed",
    }
    assert last_days(funds)["A"] == "2024-03-12"


def test_a_correction_that_leaves_a_later_day_in_doubt_hands_the_hold_on(funds, navs):
    wrong = load_wrong(funds, navs, "2024-03-12", END)
    first = funds.run()
    fixed = funds.correct(nav("2024-03-12", navs.loc["2024-03-12", "FUND_A"]), reason="In cents")
    (hold,) = fixed.holds
    assert (fixed.state, hold["indices"]) == ("published", ["A", "ON_A"])
    assert levels(funds) == expected(navs, "2024-03-14")
    assert any(f"stays held from {END}" in warning for warning in fixed.warnings)
    with pytest.raises(InputError, match=f"Run {hold['run']} holds A now"):
        funds.approve(first.run, reason="Too late")
    funds.approve(hold["run"], reason="That one is real")
    navs.loc[END, "FUND_A"] = wrong.loc[END, "FUND_A"]
    assert levels(funds) == expected(navs, END)
    assert funds.verify().state == "done" and funds.run().restated == []


def test_a_correction_that_plants_a_senseless_value_is_held(funds, navs):
    held = funds.correct(nav("2024-03-05", 100 * navs.loc["2024-03-05", "FUND_A"]), reason="Typed in cents")
    assert held.state == "held" and "look wrong" in held.indices[0]["message"]
    assert levels(funds) == expected(navs, PUBLISHED)


def test_a_correction_to_a_value_that_is_only_unlikely_is_published_with_a_warning(funds, navs):
    fixed = funds.correct(nav("2024-03-05", 0.9 * navs.loc["2024-03-05", "FUND_A"]), reason="Written down")
    assert fixed.state == "published" and any("Price jump of" in warning for warning in fixed.warnings)


def test_releasing_a_day_needs_the_second_approver_too(as_user, navs):
    ann = as_user("ann", "second_approver = true")
    load_wrong(as_user("carl", "second_approver = true"), navs)
    close = ann.run()
    with pytest.raises(InputError, match="other than ann, carl"):
        as_user("carl", "second_approver = true").approve(close.run, reason="My own file")
    held = ann.correct(nav(WRONG, navs.loc[WRONG, "FUND_A"]), reason="In cents")
    assert held.state == "held" and last_days(ann)["A"] == "2024-03-12"
    approved = as_user("bob").approve(held.run, reason="Checked")
    assert (approved.state, approved.holds) == ("published", [])
    assert levels(ann) == expected(navs, END)


def test_rejecting_takes_back_the_doubtful_row_and_no_other(funds, navs):
    load_wrong(funds, navs)
    rejected = funds.reject(funds.run().run, reason="The vendor will send it again")
    assert [(counts["table"], counts["withdrawn"]) for counts in rejected.changes] == [("series", 1)]
    funds.load(rows(navs, WRONG, WRONG))
    assert funds.run().state == "published" and levels(funds) == expected(navs, END)


def test_a_day_that_is_skipped_by_decision_holds_nothing(funds, navs):
    load_wrong(funds, navs, END)
    funds.run()
    skips = pd.DataFrame({"date": END, "index": ["A"], "type": "skip_day", "reason": "No usable NAV"})
    assert funds.correct({"decisions": skips}, reason="Committee").holds == []
    assert last_days(funds)["A"] == "2024-03-14"


def test_a_hold_cannot_be_approved_once_more_input_for_its_days_has_come(funds, navs):
    navs.loc["2024-03-14", "FUND_A"] = None
    load_wrong(funds, navs)
    held = funds.run()
    funds.load(nav("2024-03-14", 100.0))
    with pytest.raises(InputError, match="came after"):
        funds.approve(held.run, reason="Not looking")


def test_a_run_that_stops_short_of_the_held_days_leaves_their_hold_open(funds, navs):
    load_wrong(funds, navs)
    held = funds.run()
    assert [hold["run"] for hold in funds.run(to="2024-03-12").holds] == [held.run]
    assert funds.runs().set_index("run").loc[held.run, "held"] == "A ON_A"


def test_a_dry_run_shows_the_hold_and_leaves_nothing(funds, navs):
    load_wrong(funds, navs)
    preview = funds.run(dry_run=True)
    assert (preview.state, preview.holds) == ("previewed", [])
    assert [index["held_from"] for index in preview.indices] == [WRONG, None, WRONG]
    assert set(last_days(funds).values()) == {PUBLISHED} and len(funds.runs()) == 1
    assert "power_of_ten" in set(funds.checks("A")["check"])


def test_a_run_with_hold_publishes_nothing_until_approved(funds, navs):
    funds.load(rows(navs, last=END))
    held = funds.run(hold=True)
    assert set(states(held).values()) == {"held"} and set(last_days(funds).values()) == {PUBLISHED}
    funds.approve(held.run, reason="Looked at")
    assert levels(funds) == expected(navs, END)


def test_a_stray_row_sets_no_end_and_is_warned_of_even_when_nothing_is_new(funds):
    funds.load(nav("2052-03-11", 100.0))
    result = funds.run()
    assert result.state == "published" and set(last_days(funds).values()) == {PUBLISHED}
    assert any("2052-03-11" in warning for warning in result.warnings)


def test_a_report_shows_findings_and_open_holds(funds, navs, tmp_path):
    load_wrong(funds, navs)
    held = funds.run()
    page = funds.report("A", out=tmp_path / "a.html").read_text()
    assert "Failed or held" in page and "looks 100 times too high" in page
    funds.approve(held.run, reason="Real")
    assert "Power of ten, accepted" in funds.report("A", out=tmp_path / "a.html").read_text()


def test_the_day_on_which_an_approved_value_comes_back_is_not_held(funds, navs):
    navs.loc[WRONG, "FUND_A"] *= 0.7
    funds.load(rows(navs, "2024-03-11", WRONG))
    held = funds.run()
    assert "bp on the level]. Mend it with `indexfarm correct FILE`." in held.indices[0]["message"]
    funds.approve(held.run, reason="The administrator confirms it")
    funds.load(rows(navs, "2024-03-14", END))
    assert funds.run().state == "published" and levels(funds) == expected(navs, END)


def test_one_approval_settles_a_holiday_on_which_the_vendor_repeats_its_prices(funds, navs):
    navs = pd.concat(
        [navs, navs[::-1].set_axis(navs.index).add_suffix("2"), (2 * navs).add_suffix("3")], axis=1
    )
    funds.load(rows(navs, last=PUBLISHED))
    others = "\n".join(f"components.{id}.weight = 10" for id in navs.columns[1:])
    funds.define(toml=definition("BOTH", others, "FUND_A").replace("weight = 100", "weight = 50"))
    funds.run("BOTH")
    states = []
    for day in ("2024-03-11", "2024-03-12", WRONG):
        navs.loc[day] = navs.loc[PUBLISHED]
        funds.load(rows(navs, day, day))
        states.append((result := funds.run("BOTH")).state)
        if result.state == "held":
            funds.approve(result.run, reason="The market is shut for three days")
    assert states == ["held", "published", "published"]
    assert list(funds.checks("BOTH")["status"]) == ["accepted"] * 3


def test_one_approval_settles_a_suspension(funds, navs):
    funds.define(toml=definition("ON", 'missing_value = "carry"', "FUND_A"))
    funds.load(rows(navs, "2024-03-18", "2024-03-18"))
    funds.run("ON", to=PUBLISHED)
    held = funds.run("ON", to=WRONG)
    assert held.state == "held"
    funds.approve(held.run, reason="The fund is suspended")
    assert [funds.run("ON", to=day).state for day in ("2024-03-14", END, "2024-03-18")] == ["published"] * 3


def test_new_checks_neither_hold_nor_restate_what_an_earlier_release_published(tmp_path, navs, monkeypatch):
    navs.loc["2024-03-05", "FUND_A"] *= 0.9
    with monkeypatch.context() as earlier:
        earlier.setattr(general, "CHECKS", ())
        farm = fund.publish(tmp_path, navs)
    with farm:
        with farm._workspace.database.writing() as session:
            session.exec(update(Run).values(software="0.3.0+earlier"))
        farm.load(rows(navs, "2024-03-11", END))
        close = farm.run()
        assert (close.state, close.restated) == ("published", [])
        assert farm.checks("A")[["severity", "status"]].to_numpy().tolist() == [["hold", "published"]]
        fixed = farm.correct(nav("2024-02-05", navs.loc["2024-02-05", "FUND_A"] + 0.1), reason="Typo")
        assert fixed.state == "published" and fixed.restated
