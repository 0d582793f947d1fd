"""One correction, decided index by index: by each one's threshold, and by its window."""

import pytest

from indexfarm import InputError
from tests.integration.publishing.support import DAY, END, fix
from tests.support.fund import PUBLISHED, definition, expected, levels, rows
from tests.support.market import changed
from tests.support.market import definition as market_definition

BASE = "2024-02-01"


@pytest.fixture
def desk(funds):
    funds.define(toml=definition("A", "restatement_threshold_bp = 3"))
    funds.define(toml=definition("TWIN", "restatement_threshold_bp = 1", "FUND_A"))
    funds.run()
    return funds


def off_by(navs, day, bp):
    return fix(navs, day, navs.loc[day, "FUND_A"] * (1 + bp / 1e4))


def sides(result):
    impacts = (*result.restated, *result.not_restated)
    return {one["index"]: one["materiality"]["is_material"] for one in impacts if "materiality" in one}


def test_each_index_falls_on_its_own_side_and_the_dry_run_and_the_audit_trail_say_why(desk, navs):
    before = levels(desk)
    error = off_by(navs, BASE, 2)
    assert sides(desk.correct(error, reason="Look", dry_run=True)) == {"A": False, "TWIN": True}
    result = desk.correct(error, reason="Notice")
    assert (result.state, levels(desk), levels(desk, "TWIN")) == (
        "published",
        before,
        expected(navs, PUBLISHED),
    )
    said = desk.audit(run=result.run).query("field == 'materiality'").set_index("index")
    assert said["action"].to_dict() == {"A": "not restated", "TWIN": "restated"}
    assert "under its threshold of 3 bp" in said.loc["A", "key"]
    desk.load(rows(navs, "2024-03-11", END))
    assert desk.run().state == "published" and levels(desk) == expected(navs, END) | before


def test_small_errors_add_up_and_are_then_all_put_right(desk, navs):
    desk.correct(off_by(navs, BASE, -2), reason="Every day is 2 bp low")
    result = desk.correct(off_by(navs, DAY, 2), reason="And this one 2 bp more")
    assert (result.state, sides(result)["A"]) == ("published", True)
    assert levels(desk) == expected(navs, PUBLISHED)


def test_late_data_under_the_threshold_holds_nothing_but_a_new_definition_does(farm, tables):
    roomy = "restatement_threshold_bp = 500"
    farm.define(toml=market_definition("BONDS", roomy))
    before = farm.levels("BONDS")
    farm.load({"bond_events": tables["bond_events"].assign(id="B3")})
    assert sides(farm.run("BONDS")) == {"BONDS": False} and farm.levels("BONDS").equals(before)
    farm.define(toml=market_definition("BONDS", f"{roomy}\nbase_level = 1001"))
    assert farm.run("BONDS").state == "held"


def test_a_change_of_members_is_restated_whatever_its_size(farm, tables):
    farm.define(toml=market_definition("BONDS", "restatement_threshold_bp = 10000"))
    result = farm.correct(changed(tables, "bonds", "id == 'B3'", rating_sp="BB"), reason="Downgrade")
    assert result.restated[0]["materiality"]["why"] == "its members change"
    assert "B3" not in set(farm.composition("BONDS")["id"])


def test_an_approval_can_keep_to_each_index_s_window(funds, navs):
    funds.define(toml=definition("A", "restatement_window_days = 1"))
    before = levels(funds)
    held = funds.correct(fix(navs), fix(navs, name="FUND_B"), reason="Both funds")
    with pytest.raises(InputError, match="not both"):
        funds.approve(held.run, reason="Agreed", within_windows=True, override="Minute 4")
    approved = funds.approve(held.run, reason="Agreed", within_windows=True)
    assert [impact["index"] for impact in approved.not_restated] == ["A"]
    assert (levels(funds), levels(funds, "B")) == (before, expected(navs, PUBLISHED, "FUND_B"))
