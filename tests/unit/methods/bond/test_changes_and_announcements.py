"""Rules that change on a date, and rebalances that were announced."""

from datetime import date

import pytest

from indexfarm.errors import CalculationError
from indexfarm.methods.bond import METHOD
from indexfarm.planning.builder import plan_indices
from tests.support.calculation import Calculation
from tests.unit.methods.bond.market import bond, compositions, definition, event, market, members, warnings_of

BONDS = [
    bond("A"),
    bond("BBB", rating_sp="BBB", amount_outstanding=2e9),
    bond("AGEING", maturity_date="2025-08-15"),
    bond("OTHER", amount_outstanding=3e9),
]
BIDS = {("2024-02-20", "BBB"): 97.0, ("2024-03-05", "BBB"): 95.0, ("2024-03-06", "A"): 102.0}
TWIN = definition(id="TWIN")


def tables(bonds=BONDS, bids=BIDS, **more):
    return market(bonds, "2024-04-05", bids=bids, spread=0.5, **more)


def change(day, keys):
    return definition(f"[[changes]]\neffective = {day}\n{keys}")


@pytest.fixture(scope="module")
def plain():
    return Calculation(tables(), definition(), TWIN)


def keys_of(calculation, index):
    evaluation = calculation.evaluation(index)
    results = {name: evaluation.outputs(name) for name in evaluation.plan.steps}
    return {evaluation.plan.key(name, results): step for name, step in evaluation.plan.steps.items()}


def test_a_selection_rule_waits_for_the_rebalance_and_membership_goes_on(plain):
    changed = Calculation(tables(), change("2024-02-05", 'rating.minimum = "A-"'), TWIN)
    assert members(changed)["2024-01-31"] == ["A", "AGEING", "BBB", "OTHER"]
    # AGEING is too short to enter by then, and stays only as a member.
    assert members(changed)["2024-02-29"] == ["A", "AGEING", "OTHER"]
    assert changed.levels("TEST")[:"2024-02-29"].equals(plain.levels("TEST")[:"2024-02-29"])
    assert set(compositions(changed)["2024-02-29"]["price"]) == {100.0}
    assert (
        changed.levels("TEST").pct_change()["2024-03-05"]
        > 0
        > plain.levels("TEST").pct_change()["2024-03-05"]
    )
    assert changed.levels("TWIN").equals(plain.levels("TWIN"))
    assert (
        "minimum of A-"
        in changed.screening("TEST", "2024-02").decisions.to_pandas().set_index("id")["reasons"]["BBB"]
    )


@pytest.mark.parametrize(
    "keys", ['rating.minimum = "A-"', "pricing.settlement_days = 1", "schedule.selection_days_before = 3"]
)
def test_the_steps_before_a_change_keep_their_keys_for_the_whole_group(plain, keys):
    changed = Calculation(tables(), change("2024-03-20", keys), TWIN)
    for index in ("TEST", "TWIN"):
        new = [step for key, step in keys_of(changed, index).items() if key not in keys_of(plain, index)]
        monthly = [step for step in new if step.action in ("bond.screen", "bond.members")]
        assert {step.span[1] for step in monthly} <= {date(2024, 3, 28)}
        assert all(step.span[1] >= date(2024, 3, 28) for step in new)
    assert changed.levels("TEST")[:"2024-03-28"].equals(plain.levels("TEST")[:"2024-03-28"])
    assert changed.levels("TWIN").equals(plain.levels("TWIN"))
    both = plan_indices(changed.context, {"TEST": None, "TWIN": None})
    assert not both.failures


def test_a_new_schedule_names_the_rebalances_from_its_date():
    changed = Calculation(tables(), change("2024-03-01", 'schedule.day = "third_friday"'))
    assert list(members(changed)) == ["2024-01-31", "2024-02-29", "2024-03-15"]
    index = changed.context.catalog["TEST"]
    assert METHOD.next_rebalance(index, date(2024, 3, 16), changed.context) == date(2024, 4, 19)


def test_a_change_to_a_shipped_index_leaves_the_family_s_earlier_steps_alone():
    def seeds(*definitions):
        plan = plan_indices(Calculation(tables(), *definitions).context, {"SOL15BIG": None})
        return {seed for name, seed in plan.seeds.items() if not name.startswith("index")}

    amended = (
        'id = "SOL15BIG"\nextends = "SOL15BIG"\n[[changes]]\neffective = 2024-04-02\nlife.under_months = 48'
    )
    assert seeds(amended) == seeds()


@pytest.fixture(scope="module")
def announcement(plain):
    decisions = plain.screening("TEST", "2024-02").decisions.to_pylist()
    fixed = {"date": "2024-02-29", "id": "TEST", "selection_day": "2024-02-16"}
    return [
        fixed | {"member": row["id"]} | {n: row[n] for n in ("decision", "weight", "face")}
        for row in decisions
    ]


def test_an_announcement_that_the_data_agrees_with_changes_nothing(plain, announcement):
    announced = Calculation(tables(announcements=announcement), definition(), TWIN)
    for name in ("levels", "analytics", "notes"):
        assert announced.output("TEST", name).equals(plain.output("TEST", name))


def test_late_data_gives_findings_and_moves_only_the_indices_that_did_not_announce(plain, announcement):
    late = [
        bond("BBB", date="2024-02-10", rating_sp="BB"),
        bond("OTHER", date="2024-02-10", amount_outstanding=5e9),
        bond("LATE", date="2024-02-10"),
    ]
    late_tables = tables([*BONDS, *late], BIDS | {("2024-02-16", "A"): None}, announcements=announcement)
    bucket = 'id = "LOWEST"\nparent = "TEST"\nrating.maximum = "BBB+"\nwhen_empty = "hold_level"'
    announced = Calculation(late_tables, definition(), TWIN, bucket)
    held = compositions(announced)["2024-02-29"]["face"]
    assert held.equals(compositions(plain)["2024-02-29"]["face"])
    assert announced.levels("TEST")["2024-02-29":"2024-03-28"].equals(
        plain.levels("TEST")["2024-02-29":"2024-03-28"]
    )
    assert members(announced, "TWIN")["2024-02-29"] == ["AGEING", "LATE", "OTHER"]
    assert members(announced, "LOWEST")["2024-02-29"] == ["BBB"]
    said = [text for text in warnings_of(announced) if "stands as announced" in text]
    for words in ("leave out A, BBB.", "take in LATE.", "another face to OTHER."):
        assert sum(words in text for text in said) == 1
    march = compositions(announced)["2024-03-28"]["price"]
    assert march.to_dict() == {"A": 100.0, "AGEING": 100.0, "LATE": 100.5, "OTHER": 100.0}


def test_an_announced_bond_that_defaults_or_is_repaid_by_then_is_left_out(announcement):
    events = [event("2024-02-27", "BBB", "default"), event("2024-02-29", "A", "redemption")]
    announced = Calculation(tables(announcements=announcement, bond_events=events), definition())
    assert members(announced)["2024-02-29"] == ["AGEING", "OTHER"]
    (said,) = (text for text in warnings_of(announced) if "nnounced" in text)
    assert said.endswith("by then: A, BBB.")


def test_an_announced_bond_without_terms_fails_that_index_alone(announcement):
    announced = Calculation(tables(BONDS[1:], announcements=announcement), definition(), TWIN)
    with pytest.raises(CalculationError, match=r"no terms in bonds .*: A\. Restore"):
        announced.levels("TEST")
    assert len(announced.levels("TWIN"))
