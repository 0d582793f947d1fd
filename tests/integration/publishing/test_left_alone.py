"""After a forward-only correction."""

import pytest

from indexfarm import InputError
from tests.support.fund import PUBLISHED, definition, expected, levels, nav, rows, states
from tests.support.market import changed, published

BASE = "2024-02-01"


@pytest.fixture
def right(funds, navs):
    """The NAVs after a correction of the base date's, which moves every level of A but was not restated."""
    right = navs.copy()
    right.loc[BASE, "FUND_A"] = 101.5
    assert funds.correct(nav(BASE, 101.5), reason="Too old", forward_only=True).not_restated
    return right


def test_a_later_correction_of_such_a_day_is_held_and_says_why(funds, navs, right):
    right.loc["2024-03-05", "FUND_A"] += 0.1
    held = funds.correct(nav("2024-03-05", right.loc["2024-03-05", "FUND_A"]), reason="Ten cents")
    assert held.state == "held" and "forward-only" in held.indices[0]["message"]
    assert {cause["key"] for cause in held.restated[0]["causes"]} == {
        "2024-03-05 FUND_A",
        "run 2",
        f"{BASE} FUND_A",
    }
    assert levels(funds) == expected(navs, PUBLISHED)
    funds.approve(held.run, reason="Both")
    assert levels(funds) == expected(navs, PUBLISHED) | {
        "2024-03-05": expected(right, PUBLISHED)["2024-03-05"]
    }


def test_a_later_correction_of_a_later_day_publishes_its_own_effect(funds, navs, right):
    funds.load(rows(right, "2024-03-11", "2024-03-15"))
    funds.run()
    right.loc["2024-03-13", "FUND_A"] += 0.1
    result = funds.correct(nav("2024-03-13", right.loc["2024-03-13", "FUND_A"]), reason="Ten cents")
    assert result.state == "published"
    assert levels(funds) == expected(right, "2024-03-15") | expected(navs, PUBLISHED)


def test_taking_the_correction_back_restates_nothing(funds, navs, right):
    result = funds.correct(nav(BASE, navs.loc[BASE, "FUND_A"]), reason="It was right after all")
    assert (result.state, result.restated) == ("published", [])


def test_explain_gives_the_published_return_with_the_catch_up_as_a_term(funds, navs, right):
    funds.load(rows(right, "2024-03-11", "2024-03-12"))
    funds.run()
    found = funds.explain("A", "2024-03-11")
    own = right.loc["2024-03-11", "FUND_A"] / right.loc[PUBLISHED, "FUND_A"]
    whole = own * navs.loc[BASE, "FUND_A"] / 101.5
    parts = found.contributions.set_index("id")["contribution"]
    assert found.day_return == pytest.approx(whole - 1) == pytest.approx(parts.sum())
    assert parts["forward-only catch-up"] == pytest.approx(whole - own)
    assert "forward-only catch-up" in set(found.terms["term"])
    for day in (PUBLISHED, "2024-03-12"):
        assert "forward-only catch-up" not in set(funds.explain("A", day).terms["term"])


def test_restate_publishes_what_was_left_alone_from_a_day_or_all_of_it(funds, navs, right):
    again = funds.correct(nav(BASE, 101.5), reason="The committee says restate")
    assert "indexfarm restate A" in again.indices[0]["message"]
    preview = funds.restate("A", reason="Look", dry_run=True)
    assert preview.state == "previewed" and levels(funds) == expected(navs, PUBLISHED)
    assert f"{BASE} FUND_A" in {cause["key"] for cause in preview.restated[0]["causes"]}

    march = funds.restate("A", reason="This month", start="2024-03-01")
    assert (march.state, march.restated[0]["first"]) == ("published", "2024-03-01")
    assert levels(funds) == expected(right, PUBLISHED) | expected(navs, "2024-02-29")

    held = funds.restate("A", reason="All of it", hold=True)
    assert held.state == "held" and set(states(held)) == {"A", "ON_A"}
    funds.approve(held.run, reason="Agreed")
    assert levels(funds) == expected(right, PUBLISHED)
    assert set(funds.audit(run=held.run, index="A").query("field == 'level'")["action"]) == {"restated"}
    assert funds.restate("A", reason="Again").restated == []
    assert funds.verify(held.run).state == "done"


def test_restate_keeps_to_the_window_and_to_published_indices(funds, right):
    funds.define(toml=definition("A", "restatement_window_days = 5"))
    assert funds.restate("A", reason="Old").state == "held"
    assert funds.restate("A", reason="Old", override="Minute 4").state == "published"
    with pytest.raises(InputError, match="nothing published"):
        funds.restate("SOLWABIG", reason="Never run")


def test_members_and_analytics_that_were_left_alone_are_restated_too(farm, tables, fresh):
    before = farm.composition("BONDS")
    farm.correct(changed(tables, "bonds", "id == 'B3'", rating_sp="BB"), reason="Old", forward_only=True)
    weights = farm.correct(changed(tables, "bonds", "id == 'B4'", amount_outstanding=1.1e9), reason="Size")
    assert weights.state == "held" and weights.restated[0]["members_lost"] == []
    farm.approve(weights.run, reason="Levels only")
    assert farm.composition("BONDS").equals(before)
    result = farm.restate("BONDS", reason="After all")
    assert {impact["index"] for impact in result.restated} == {"BONDS"}
    assert result.restated[0]["members_lost"] == ["B3"]
    assert published(farm) == fresh(tables)
