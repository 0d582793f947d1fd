"""`policy`, and the dry runs of `approve` and `reject`, as they are typed."""

import re

import pytest

from tests.integration.publishing.support import WRONG, load_wrong
from tests.support import fund

pytestmark = pytest.mark.starts_from("published_funds")


def test_a_dry_run_prints_what_would_happen_and_the_token_that_decides_on_it(indexfarm, farm):
    wrong = load_wrong(farm, fund.navs())
    run = farm.run("A").run
    approval = indexfarm("approve", run, "--dry-run", "--format", "table")
    assert f"{fund.expected(wrong, WRONG)[WRONG]:.2f}" in approval.out
    rejection = indexfarm("reject", run, "--dry-run", "--format", "table")
    assert f"series {WRONG} FUND_A" in rejection.out
    tokens = [re.search(r"--seen (\w+)", printed.err)[1] for printed in (approval, rejection)]
    assert "has changed" in indexfarm("reject", run, "--reason", "No", "--seen", tokens[0], status=2).err
    done = indexfarm("reject", run, "--reason", "No", "--seen", tokens[1], "--format", "table")
    assert f"series {WRONG} FUND_A" in done.out


def test_the_policy_names_a_mistyped_key_and_a_proposal_exits_as_held(indexfarm):
    mistyped = indexfarm("policy", "second_aprover=true", "--reason", "R", status=2)
    assert "Did you mean 'second_approver'" in mistyped.err
    indexfarm("policy", "second_approver=TRUE", "--reason", "Four eyes")
    proposed = indexfarm("policy", "checks=warn", "--reason", "Slow", "--format", "csv", status=3)
    assert "\nsecond_approver,true," in proposed.out and "\nchecks,hold," in proposed.out
