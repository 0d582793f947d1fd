"""Where two features meet. The usual bond pays 6% on 15 June and December, so 1/60 accrues a day."""

from datetime import date

import pandas as pd
import pytest

from indexfarm.catalog.definitions import Catalog
from indexfarm.errors import InputError
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.staging import stage_rows
from indexfarm.methods.steps import index_step
from indexfarm.planning.builder import plan_indices
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation
from indexfarm.scheduler.intraday.provisional import ProvisionalContext
from tests.support.calculation import Calculation, typed
from tests.unit.methods.bond.market import (
    START,
    bond,
    calculation,
    compositions,
    definition,
    event,
    exchange,
    market,
    members,
)

FEBRUARY = "2024-02-29"
PLAIN = f'id = "TEST"\nmethod = "bond"\ncurrency = "USD"\nstart_date = {START}\n'
CAP = 'weighting.caps = [{ by = "issuer", percent = 40 }]\n'


def sub_index(keys, id="SUB"):
    return f'id = "{id}"\nparent = "TEST"\n{keys}'


def decision(day, type, id=None):
    return {"date": day, "index": "TEST", "type": type, "id": id, "reason": "Made up"}


@pytest.mark.parametrize(
    ("keys", "largest"), [(CAP, 0.4), ('extends = "TEST"\n' + CAP, 0.4), ('extends = "TEST"\n', 0.6)]
)
def test_a_cap_that_a_sub_index_states_applies_whatever_its_parent_states(keys, largest):
    sizes = {"A": 3e9, "B": 1e9, "C": 1e9}
    bonds = [bond(id, issuer=id, amount_outstanding=size) for id, size in sizes.items()]
    bonds += [bond(id, issuer=id, amount_outstanding=2e9, maturity_date="2040-06-15") for id in "DEF"]
    both = Calculation(market(bonds, START), definition(CAP), sub_index(keys + "life.under_months = 120"))
    assert compositions(both, "SUB")[START]["weight"].max() == pytest.approx(largest)


@pytest.mark.parametrize(
    ("terms", "tables", "reason"),
    [
        ({}, {"bond_events": [event("2024-02-27", "NEW", "redemption")]}, "Redeemed on 2024-02-27"),
        ({}, {"bond_events": [event(FEBRUARY, "NEW", "default")]}, "In default since 2024-02-29"),
        ({}, {"decisions": [decision("2024-02-27", "remove", "NEW")]}, "Removed by a decision"),
        ({"announced_call_date": FEBRUARY}, {}, "Called for 2024-02-29"),
        ({"maturity_date": "2024-02-28"}, {}, "Matured on 2024-02-28"),
    ],
)
def test_a_bond_whose_successor_is_gone_by_the_rebalance_is_not_bought(terms, tables, reason):
    events = [exchange("2024-02-22", "OLD", "NEW"), *tables.get("bond_events", [])]
    bonds = [bond("A"), bond("OLD"), bond("NEW", date="2024-02-22", **terms)]
    index = calculation(bonds, FEBRUARY, **tables | {"bond_events": events})
    assert members(index)[FEBRUARY] == ["A"]
    reasons = index.screening("TEST", "2024-02").decisions.to_pandas().set_index("id")["reasons"]
    assert reasons["OLD"].startswith(f"Exchanged for NEW: {reason}")


def test_a_position_stays_in_its_bucket_when_it_is_exchanged_for_a_member_of_another():
    bonds = [bond("SHORT", maturity_date="2026-06-15"), bond("LONG")]
    tables = market(bonds, FEBRUARY, bond_events=[exchange("2024-02-27", "SHORT", "LONG", 50.0)])
    subs = sub_index("life.under_months = 36"), sub_index("life.months_to_stay = 36", "REST")
    family = Calculation(tables, definition(), *subs)
    faces = {id: compositions(family, id)[FEBRUARY]["face"].to_dict() for id in ("TEST", "SUB", "REST")}
    assert faces == {"TEST": {"LONG": 1.5e9}, "SUB": {"LONG": 5e8}, "REST": {"LONG": 1e9}}


def test_a_successor_keeps_the_old_bond_s_attribute_until_it_has_its_own():
    rows = [("2024-01-02", "A", "Banks"), ("2024-01-02", "OLD", "Banks"), ("2024-03-05", "NEW", "Tobacco")]
    index = calculation(
        [bond("A"), bond("OLD"), bond("NEW", date="2024-02-06")],
        "2024-03-28",
        keys='rules = [{ field = "sector", in = ["Banks"] }]',
        bond_events=[exchange("2024-02-06", "OLD", "NEW")],
        attributes=[{"date": day, "id": id, "name": "sector", "value": value} for day, id, value in rows],
    )
    assert list(members(index).values()) == [["A", "OLD"], ["A", "NEW"], ["A"]]


def test_an_announced_bond_that_was_exchanged_before_the_selection_day_is_held_as_its_successor():
    row = {"date": FEBRUARY, "id": "TEST", "selection_day": "2024-02-16", "decision": "keep", "weight": 1.0}
    index = calculation(
        [bond("OLD"), bond("NEW", date="2024-02-06", rating_sp="B")],
        FEBRUARY,
        bond_events=[exchange("2024-02-06", "OLD", "NEW", 80.0)],
        announcements=[row | {"member": "OLD", "face": 1e9}],
    )
    assert compositions(index)[FEBRUARY]["face"].to_dict() == {"NEW": 8e8}


@pytest.mark.parametrize(
    ("events", "rows", "face"),
    [
        ([event("2024-02-05", "A", "paydown", 50.0)], [], 1e9),
        (
            [event("2024-02-05", "A", "paydown", 50.0), event("2024-02-16", "A", "scheduled_paydown", 10.0)],
            [],
            9e8,
        ),
        ([event("2023-11-01", "A", "factor", 0.8), event("2024-02-05", "A", "factor", 0.6)], [], 1.5e9),
        (
            [event("2024-02-05", "A", "paydown", 50.0)],
            [bond("A", date="2024-02-05", amount_outstanding=12e8)],
            12e8,
        ),
        ([event("2024-02-01", "A", "flat"), event("2024-02-05", "A", "scheduled_paydown", 50.0)], [], 2e9),
    ],
)
def test_a_repayment_scales_the_amount_until_it_has_a_new_row(events, rows, face):
    index = calculation([bond("A", amount_outstanding=2e9), *rows], FEBRUARY, bond_events=events)
    assert compositions(index)[FEBRUARY]["face"].to_dict() == {"A": pytest.approx(face)}


def test_a_row_that_only_repeats_the_one_before_it_counts_as_a_new_row():
    bonds = [bond(f"B{number:03}") for number in range(120)]
    index = calculation(bonds, FEBRUARY, bond_events=[event("2024-02-05", "B000", "paydown", 50.0)])
    snapshot = index.context.snapshot
    again = typed("bonds", pd.DataFrame(bonds).assign(date="2024-02-09"))
    segments = stage_rows(snapshot, [("bonds", again)]).segments
    assert [segment.kind for segment in segments] == ["repeats"]
    index.context = PinnedContext(
        Snapshot(index.store, [*snapshot.segments, *segments]), index.context.catalog
    )
    assert compositions(index)[FEBRUARY]["face"]["B000"] == 1e9


@pytest.mark.parametrize(("priced", "decisions"), [((), []), (("A",), [decision("2024-02-16", "skip_day")])])
def test_the_last_prices_select_where_all_markets_are_shut_or_the_day_is_skipped(priced, decisions):
    bids = {("2024-02-16", id): None for id in "AB" if id not in priced} | {("2024-03-01", "B"): 102.0}
    index = calculation(
        [bond("A"), bond("B")], "2024-03-01", bids=bids, **({"decisions": decisions} if decisions else {})
    )
    levels = index.levels("TEST")
    assert members(index)[FEBRUARY] == ["A", "B"]
    assert levels["2024-03-01"] / levels[FEBRUARY] == pytest.approx((202 + 152 / 60) / (200 + 148 / 60))


@pytest.mark.parametrize(("bid", "mean"), [(103.0, 101), (None, 100)])
def test_a_tick_on_a_rebalance_day_values_the_old_members_alone(bid, mean):
    bonds = [bond(id, issuer=id) for id in "ABC"]
    bids = {(FEBRUARY, "A"): bid, (FEBRUARY, "B"): None, (FEBRUARY, "C"): None}
    official = Calculation(market(bonds, FEBRUARY, bids=bids), PLAIN + CAP).context
    context = ProvisionalContext(official.snapshot, official.catalog, date(2024, 2, 29))
    levels = Evaluation(plan_indices(context, {"TEST": None}), context).output(index_step("TEST"), "levels")
    assert levels["unrounded"][-1].as_py() == pytest.approx(1000 * (mean + 74 / 60) / (100 + 46 / 60))


LADDER = [
    bond(id, maturity_date=day)
    for id, day in {"BEFORE": "2025-01-30", "ON": "2025-01-31", "AFTER": "2025-02-01"}.items()
]


@pytest.mark.parametrize("is_sub_index", [False, True])
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("life.under_months = 12", ["BEFORE"]),
        ("life.up_to_months = 12", ["BEFORE", "ON"]),
        ("life.over_months = 12", ["AFTER"]),
        ("life.over_months = 6", ["AFTER", "BEFORE", "ON"]),
    ],
)
def test_the_edges_of_a_maturity_bucket(keys, expected, is_sub_index):
    texts = [PLAIN + "life.months_to_stay = 0", sub_index(keys)] if is_sub_index else [PLAIN + keys]
    assert (
        members(Calculation(market(LADDER, START), *texts), "SUB" if is_sub_index else "TEST")[START]
        == expected
    )


@pytest.mark.parametrize(
    "keys",
    ["life = { over_months = 12, up_to_months = 12 }", "life = { months_to_stay = 13, up_to_months = 12 }"],
)
def test_edges_that_leave_no_room_are_refused(keys):
    with pytest.raises(InputError, match="no bond can"):
        Catalog.of({"TEST": PLAIN + keys})["TEST"]


def test_no_months_never_rebalances():
    index = calculation([bond("A"), bond("B", date="2024-02-01")], "2024-03-01", keys="schedule.months = []")
    assert members(index) == {START: ["A"]}


@pytest.mark.parametrize(
    ("keys", "expected"), [("", ["A"]), ('eligible.issued_by = "rebalance"', ["A", "SOON"])]
)
def test_a_bond_that_trades_before_its_issue_can_be_admitted(keys, expected):
    bonds = [
        bond("A"),
        bond("SOON", issue_date=START, maturity_date="2030-01-31"),
        bond("LATE", issue_date="2024-02-01"),
    ]
    index = calculation(bonds, START, keys=keys)
    assert members(index)[START] == expected
    weights = index.screening("TEST", "2024-01").decisions.to_pandas().set_index("id")["weight"]
    assert weights["SOON"] == pytest.approx(100 / (200 + 34 / 60) if keys else 0)
