"""Who must approve, and whether checks hold."""

import pytest

from indexfarm import InputError
from tests.integration.publishing.support import END, WRONG, fix, killed_correction, load_wrong
from tests.support.fund import definition, levels, nav


def in_force(farm):
    return farm.policy().set_index("key")["value"].to_dict()


@pytest.fixture
def strict(funds):
    funds.policy(second_approver=True, reason="Four eyes")
    return funds


def test_the_record_binds_every_process_and_a_run_that_was_started_before(funds, as_user, navs):
    dead = killed_correction(funds, fix(navs, name="FUND_B"))
    funds.policy(second_approver=True, reason="Four eyes")
    carl = as_user("carl", 'second_approver = false\nchecks = "warn"')
    assert in_force(carl) == {"second_approver": "true", "checks": "hold"}
    assert carl.correct(fix(navs), reason="Alone").state == carl.resume(dead).state == "held"
    load_wrong(carl, navs)
    assert carl.run().state == "held"


def test_settings_can_make_a_recorded_policy_stricter(funds, as_user, navs):
    funds.policy(checks="warn", reason="A test farm")
    load_wrong(funds, navs)
    careful = as_user("bob", 'checks = "hold"\nsecond_approver = true')
    assert in_force(careful) == {"second_approver": "true", "checks": "hold"}
    assert (careful.run().state, funds.run().state) == ("held", "published")


@pytest.mark.parametrize(("key", "value"), [("second_approver", "false"), ("checks", "warn")])
def test_loosening_takes_two_people_and_both_are_audited(strict, as_user, key, value):
    for farm in (strict, as_user(" ANN")):
        asked = farm.policy(**{key: value}, reason="Too slow").set_index("key").loc[key]
        assert asked["proposed"] == value != asked["value"]
    as_user("bob").policy(**{key: value}, reason="Agreed")
    assert in_force(strict)[key] == value
    trail = strict.audit().query("table == 'policy'")[["user", "action", "reason", "new"]].to_numpy().tolist()
    assert trail[1::2] == [["ann", "propose", "Too slow", value], ["bob", "policy", "Agreed", value]]


def test_giving_the_strict_value_again_ends_a_proposal(strict, as_user):
    strict.policy(checks="warn", reason="Too slow")
    as_user("bob").policy(checks="hold", reason="No")
    as_user("carl").policy(checks="warn", reason="Why not")
    assert in_force(strict)["checks"] == "hold"


@pytest.mark.parametrize(
    "given", [{"checks": "warn"}, {"checks": "off", "second_approver": True, "reason": "R"}], ids=str
)
def test_a_change_with_no_reason_or_a_wrong_value_records_nothing(funds, given):
    with pytest.raises(InputError, match=r"needs a reason|hold or warn"):
        funds.policy(**given)
    assert funds.policy()["recorded"].isna().all()


@pytest.mark.parametrize("is_killed", [False, True])
def test_whoever_has_a_correction_open_on_a_hold_cannot_pass_it(strict, as_user, navs, is_killed):
    load_wrong(as_user("vendor"), navs)
    close = as_user("timetable").run()
    assert strict.approve(close.run, dry_run=True).decision["refusal"] == ""
    right = nav(WRONG, navs.loc[WRONG, "FUND_A"])
    killed_correction(strict, right) if is_killed else strict.correct(right, reason="In cents")
    with pytest.raises(InputError, match="other than ann, timetable, vendor"):
        as_user("Ann").approve(close.run, reason="The wrong one")


def test_whoever_supplied_a_day_cannot_pass_a_finding_on_its_level(strict, as_user, navs):
    strict.define(toml=definition("A", "checks.level_move = 2"))
    load_wrong(strict, navs, END, factor=1.03)
    close = as_user("timetable").run("A")
    assert {finding["table"] for finding in close.findings} == {""}
    with pytest.raises(InputError, match="second approver"):
        strict.approve(close.run, reason="My own file")


def test_whoever_withdrew_a_row_of_the_day_has_not_supplied_it(strict, as_user, navs):
    basket = (
        'id = "BOTH"\nmethod = "basket"\ncurrency = "EUR"\nstart_date = 2024-02-01\nchecks.level_move = 1\n'
    )
    strict.define(toml=basket + "components = { FUND_A = 50, FUND_B = 50 }")
    strict.run("BOTH")
    navs.loc[WRONG:, "FUND_B"] *= 1.035
    load_wrong(strict, navs)
    bob = as_user("bob")
    bob.reject(strict.run("BOTH").run, reason="In cents")
    close = strict.run("BOTH")
    assert [finding["check"] for finding in close.findings] == ["level_move"]
    assert bob.approve(close.run, reason="The other fund did move").state == "published"


def test_one_person_cannot_pass_a_hold_by_changing_the_index_s_checks(strict, as_user, navs):
    load_wrong(strict, navs)
    strict.run("A")
    strict.define(toml=definition("A", 'checks.warn = ["power_of_ten", "level_move"]'))
    close = as_user("timetable").run("A")
    assert close.state == "held" and max(levels(strict)) < WRONG
    with pytest.raises(InputError, match="second approver"):
        strict.approve(close.run, reason="My own limits")
    assert as_user("bob").approve(close.run, reason="Agreed").state == "published"
