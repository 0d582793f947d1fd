"""Two corrections of one row, of which the earlier has not published."""

import pytest

from indexfarm import InputError
from indexfarm.scheduler.inline import run_inline
from indexfarm.scheduler.recovery import interrupt
from tests.integration.publishing.support import DAY, END, fix, killed_correction, load_wrong
from tests.support.fund import PUBLISHED, definition, expected, levels, nav


@pytest.mark.parametrize("later_value", [97.0, None], ids=["another value", "the stored value"])
@pytest.mark.parametrize("end", ["killed", "interrupted", "cancelled"])
def test_an_earlier_correction_never_publishes_over_a_later_one(funds, navs, end, later_value):
    dead = killed_correction(funds, nav(DAY, 110.0))
    if end == "interrupted":
        interrupt(funds._workspace, dead)
    if end == "cancelled":
        funds.cancel(dead)
    later = funds.correct(fix(navs, value=later_value or navs.loc[DAY, "FUND_A"]), reason="The right value")
    run_inline(funds._workspace, dead)
    with pytest.raises(InputError, match=f"given again by run {later.run}"):
        funds.resume(dead)
    assert levels(funds) == expected(navs, PUBLISHED)


def test_resuming_gives_the_rest_of_a_superseded_correction_for_approval(funds, navs):
    dead = killed_correction(funds, nav(DAY, 110.0), fix(navs, "2024-03-06", 98.0))
    later = funds.correct(fix(navs), reason="The right value")
    assert f"later word on series {DAY} FUND_A" in funds.status(dead).note
    assert any(f"resume {dead}" in warning for warning in later.warnings)
    rest = funds.resume(dead)
    assert (rest.state, [move["date"] for move in rest.restated[0]["levels"]]) == ("held", ["2024-03-06"])
    funds.approve(rest.run, reason="Agreed")
    assert levels(funds) == expected(navs, PUBLISHED)


def test_a_later_correction_wins_though_the_earlier_publishes_first(funds, navs):
    earlier = killed_correction(funds, nav(DAY, 99.0))
    later = killed_correction(funds, fix(navs))
    assert [funds.resume(run).state for run in (earlier, later)] == ["published"] * 2
    assert levels(funds) == expected(navs, PUBLISHED)


def test_a_definition_is_a_word_too(funds, tmp_path):
    (path := tmp_path / "a.toml").write_text(definition("A", "base_level = 500"))
    dead = killed_correction(funds, path)
    funds.define(toml=definition("A", "name = 'Renamed'"))
    assert funds.resume(dead).state == "superseded" and funds.show("A")["base_level"] == 1000


def test_an_index_first_published_while_a_correction_runs_is_restated_with_it(funds, navs):
    funds.define(toml=definition("TWIN", underlying="FUND_A"))
    dead = killed_correction(funds, fix(navs))
    funds.run("TWIN")
    assert funds.resume(dead).state == "published"
    assert levels(funds, "TWIN") == levels(funds) == expected(navs, PUBLISHED)


def test_a_held_first_history_ends_when_its_rows_are_corrected(funds, navs):
    funds.define(toml=definition("TWIN", underlying="FUND_A"))
    held = funds.run("TWIN", hold=True)
    funds.correct(fix(navs, name="FUND_B"), reason="Not its row")
    assert funds.status(held.run).state == "held"
    funds.correct(fix(navs), reason="Its row")
    assert funds.status(held.run).state == "superseded"


def test_a_hold_ends_when_another_s_rejection_withdraws_its_row(funds, navs):
    funds.define(toml=definition("TWIN", underlying="FUND_A"))
    funds.run("TWIN")
    load_wrong(funds, navs, END)
    twin = funds.run("TWIN")
    funds.reject(funds.run("A").run, reason="Not real")
    with pytest.raises(InputError, match="no longer"):
        funds.approve(twin.run, reason="On a row that is gone")
