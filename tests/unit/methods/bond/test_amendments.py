"""A correction that is patched into stored results gives what a fresh calculation gives, to the bit."""

import os
from collections import Counter
from datetime import date, timedelta
from itertools import permutations
from random import Random

import pandas as pd
import pyarrow as pa
import pytest

from indexfarm.conventions.memory import Memory
from indexfarm.marketdata.staging import stage_rows
from indexfarm.methods.bond import METHOD, amendments, months
from indexfarm.methods.steps import Rows, index_step
from indexfarm.planning.builder import plan_indices
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation
from indexfarm.publishing.record import compositions
from indexfarm.publishing.record.compositions import members_between, rebalances_of
from tests.support.calculation import Calculation, typed
from tests.unit.methods.bond.level.test_against_literal import DEFINITION, random_market
from tests.unit.methods.bond.market import MBS, bond, market

RULES = """
rating.minimum = "BBB-"
life.months_to_enter = 20
life.months_to_stay = 18
weighting.mbs_market = { admitted_features = [], minimum_balance = 0 }
size.minimum_balance.mbs = 5e8
"""
DEFINITIONS = (
    DEFINITION.format(1) + RULES,
    'id = "LATER"\nextends = "TEST"\n[[changes]]\neffective = 2024-03-01\nlife.under_months = 30',
    'id = "LOW"\nparent = "TEST"\nrating.maximum = "BBB+"\nreturn_type = "price"\nwhen_empty = "hold_level"',
)
INDICES = ("TEST", "LATER", "LOW")
CORRECTIONS = {
    "amount": lambda random: {"amount_outstanding": random.randint(1, 99) * 1.1e7},
    "name": lambda random: {"issuer": "Renamed Corp"},
    "rating": lambda random: {"rating_sp": random.choice(["BB", "BBB", "AA"])},
    "coupon": lambda random: {"coupon": random.randint(1, 90) / 10},
    "late row": lambda random: {"date": date(2024, 2, random.randint(1, 28)), "rating_sp": "BB"},
    "call": lambda random: {"announced_call_date": date(2024, 3, random.randint(1, 28))},
    "millions": lambda random: {"amount_outstanding": 500.0},
    "impossible": lambda random: {"frequency": None},
    "currency": lambda random: {"currency": "GBP"},
    "withdrawal": lambda random: {"withdrawn": True},
}
SEEDS = int(os.environ.get("AMENDMENT_SEEDS", "2"))


@pytest.fixture(autouse=True)
def small_markets_are_amended(monkeypatch):
    monkeypatch.setattr(amendments, "FEWEST_ROWS", 0)
    monkeypatch.setattr(amendments, "_LEAST_DELAY", timedelta(30))
    monkeypatch.setattr(months, "_YEAR_END_ROWS", 1)


def doubtful_market(seed):
    """With pools, missing prices, a shut market, a snapshot that lacks a bond, and an announcement."""
    random = Random(seed)
    tables = random_market(seed)
    days = sorted({row["date"] for row in tables["bond_prices"]})
    pools = [bond(f"POOL{size}", **MBS, date=days[0], amount_outstanding=size * 1e8) for size in (2, 9)]
    prices = [{"date": day, "id": pool["id"], "bid": 99.0, "ask": 99.5} for day in days for pool in pools]
    terms = {row["id"]: row for row in [*tables["bonds"], *pools]}

    def is_given(row):
        is_shut = row["date"] == "2024-02-21" and terms[row["id"]]["currency"] == "GBP"
        return not is_shut and random.random() > 0.01

    listed = [row | {"date": "2024-03-04"} for row in terms.values() if row["date"] < "2024-03-04"]
    tables |= {
        "bonds": [*terms.values(), *(listed[1:] if seed % 2 else [])],
        "bond_prices": list(filter(is_given, [*tables["bond_prices"], *prices])),
    }
    decisions = Calculation(tables, *DEFINITIONS).screening("LATER", "2024-03").decisions.to_pylist()
    fixed = {"date": "2024-03-28", "id": "LATER", "selection_day": "2024-03-20"}
    announced = [
        fixed | {"member": row["id"], "decision": "keep", "weight": row["weight"], "face": row["face"]}
        for row in decisions
        if row["face"]
    ]
    return tables | ({"announcements": announced} if seed % 2 == 0 else {})


def corrected(context, rows):
    withdrawn = pa.array([row.pop("withdrawn", False) for row in rows])
    table = typed("bonds", pd.DataFrame(rows)).append_column("withdrawn", withdrawn)
    staged = stage_rows(context.snapshot, [("bonds", table)])
    return PinnedContext(context.snapshot.with_segments(staged.segments), context.catalog)


def calculated(context, stored):
    """The evaluation, each index's results or its error, and the actions of the steps that were computed."""
    plan = plan_indices(context, dict.fromkeys(INDICES))
    evaluation = Evaluation(plan, context, stored.get)
    store = context.snapshot.store
    results = {}
    for index in INDICES:
        try:
            outputs = evaluation.outputs(index_step(index))
        except Exception as error:
            results[index] = repr(error)
            continue
        results[index] = {name: file for name, file in outputs.items() if name != "rebalances"}
        for held in rebalances_of(store, outputs, date.max):
            results[index][held.date] = (held.count, held.members, held.table(store).to_pylist())
    outputs = {name: evaluation.outputs(name) for name in plan.steps if not name.startswith("index")}
    keys = {name: plan.key(name, outputs) for name in outputs}
    computed = Counter(plan.steps[name].action for name, key in keys.items() if key not in stored)
    stored |= {keys[name]: outputs[name] for name in keys}
    return evaluation, results, computed


def afresh(context):
    """The same rows, loaded at once."""
    names = {segment.table for segment in context.snapshot.segments}
    tables = {name: context.read(Rows(name, repeats=True)).to_pandas() for name in names}
    return Calculation(tables, *DEFINITIONS).context


def amended_outputs(evaluation):
    steps = (name for name, step in evaluation.plan.steps.items() if step.action == "bond.amend")
    return Counter(name.rpartition(" ")[0] for step in steps for name in evaluation.outputs(step))


@pytest.mark.parametrize("seed", range(1, SEEDS + 1))
def test_random_corrections_equal_a_fresh_calculation(seed, monkeypatch):
    random = Random(seed)
    monkeypatch.setattr(months, "_SHARD_BONDS", 20 if seed % 3 == 0 else 1000)
    first = Calculation(doubtful_market(seed), *DEFINITIONS).context
    stored = {}
    calculated(first, stored)
    ways = Counter()
    context = first
    for number, kind in enumerate(random.sample(list(CORRECTIONS), len(CORRECTIONS))):
        # Corrections pile up in pairs, and each pair is compared.
        rows = context.read(Rows("bonds")).sort_by([("id", "ascending"), ("date", "ascending")]).to_pylist()
        context = corrected(context, [random.choice(rows) | CORRECTIONS[kind](random)])
        if number % 2:
            evaluation, results, _ = calculated(context, stored)
            fresh_evaluation, expected, _ = calculated(afresh(context), {})
            assert not amended_outputs(fresh_evaluation)
            assert results == expected, kind
            ways += amended_outputs(evaluation)
            context = first
    assert ways["sums patch"] or ways["sums"]


@pytest.fixture(scope="module")
def quiet():
    tables = random_market(4)
    tables["bonds"] = [
        row | {"date": row["date"].replace("2024-01-15", "2023-12-15")} for row in tables["bonds"]
    ]
    tables["bond_prices"] = [
        row | {"bid": 100 + row["bid"] % 1, "ask": 101.0} for row in tables["bond_prices"]
    ]
    return Calculation(tables, *DEFINITIONS).context


@pytest.mark.parametrize(
    ("changed", "patched"),
    [
        ({"amount_outstanding": 7.7e8}, {"sums patch", "holdings patch"}),
        ({"rating_sp": "BBB"}, {"sums patch", "holdings patch"}),
        ({"rating_sp": "BB"}, {"sums patch", "holdings patch"}),
        ({"issuer": "Renamed Corp"}, {"holdings patch"}),
    ],
)
def test_one_bond_s_correction_computes_no_month_again(quiet, changed, patched):
    stored = {}
    _, before, _ = calculated(quiet, stored)
    held = {row["id"] for row in before["TEST"][date(2024, 3, 28)][2]}
    row = next(
        row for row in quiet.read(Rows("bonds")).to_pylist() if row["id"] in held and row["id"][0] == "B"
    )
    context = corrected(quiet, [row | changed])
    evaluation, results, computed = calculated(context, stored)
    assert computed.keys().isdisjoint(
        {"bond.events", "bond.screen", "bond.members", "bond.buckets", "bond.value"}
    )
    assert amended_outputs(evaluation).keys() == patched
    fresh, expected, _ = calculated(afresh(context), {})
    assert results == expected != before
    index = context.catalog["TEST"]
    day = date(2024, 3, 12)
    assert METHOD.explain(index, day, evaluation) == METHOD.explain(index, day, fresh)


def test_the_members_that_patches_gain_and_lose_are_told_from_the_patches_alone(quiet, monkeypatch):
    monkeypatch.setattr(compositions, "_MEMBER_CHANGES", Memory(0))
    store = quiet.snapshot.store
    day = date(2024, 3, 28)
    held = {row["id"] for row in calculated(quiet, {})[1]["TEST"][day][2]}
    rows = [row for row in quiet.read(Rows("bonds")).to_pylist() if row["id"] in held and row["id"][0] == "B"]
    contexts = [quiet]
    for row, rating in ((rows[0], "BB"), (rows[1], "BBB"), (rows[0], "BBB-"), (rows[1], "BB")):
        contexts.append(corrected(contexts[-1], [row | {"rating_sp": rating}]))
    evaluations = [calculated(context, {})[0] for context in contexts]
    changed = 0
    for index in INDICES:
        versions = [rebalances_of(store, found.outputs(index_step(index)), day)[-1] for found in evaluations]
        members = [set(holdings.table(store)["id"].to_pylist()) for holdings in versions]
        with monkeypatch.context() as patch:
            patch.delattr(compositions.Holdings, "ids")
            for old, new in permutations(range(len(versions)), 2):
                expected = sorted(members[new] - members[old]), sorted(members[old] - members[new])
                assert members_between(store, versions[old], versions[new]) == expected
                changed += any(expected)
    assert changed > 20


def test_a_successor_s_corrected_terms_reach_the_month_of_its_exchange():
    exchange = {"date": "2024-02-12", "id": "A", "type": "exchange", "successor": "NEW"}
    successor = bond("NEW", date="2024-01-15", rating_sp="BB")
    tables = market(bonds=[*PLAIN, successor], end="2024-03-01") | {"bond_events": [exchange]}
    first = Calculation(tables, *DEFINITIONS).context
    context = corrected(first, [successor | {"coupon": 9.0}])
    assert amendments.amendments_of(context).ids == ("NEW",)
    results = calculated(context, {})[1]
    assert results == calculated(afresh(context), {})[1] != calculated(first, {})[1]


PLAIN = [bond(id) for id in "ABCDEFG"]
ANNOUNCED = {"date": "2024-02-29", "id": "TEST", "selection_day": "2024-02-21", "decision": "keep"}
LESS = {"amount_outstanding": 5e8}
OUT = {"rating_sp": "BB"}


@pytest.mark.parametrize(
    ("trouble", "changed"),
    [
        ({"bids": {("2024-02-12", "A"): None}}, OUT),
        ({"bids": {("2024-02-12", "A"): 120.0}}, LESS),
        ({"bids": {("2024-02-21", "A"): None}}, LESS),
        ({"bonds": [*PLAIN, *(row | {"date": "2024-02-05"} for row in PLAIN[1:])]}, OUT),
        ({"bonds": [*PLAIN, *(row | {"date": "2024-02-05"} for row in PLAIN[3:])]}, OUT),
        (
            {"announcements": [ANNOUNCED | {"member": id, "weight": 1 / 7, "face": 1e9} for id in "ABCDEFG"]},
            LESS,
        ),
    ],
    ids=["carried", "jump", "unpriced", "gone", "becomes a snapshot", "announced"],
)
def test_a_month_whose_findings_change_is_computed_whole(trouble, changed):
    tables = market(**{"bonds": PLAIN, "end": "2024-03-01"} | trouble)
    context = corrected(Calculation(tables, *DEFINITIONS).context, [bond("A") | changed])
    evaluation, results, _ = calculated(context, {})
    assert results == calculated(afresh(context), {})[1]
    assert amended_outputs(evaluation)["sums"] == 1


def test_too_many_bonds_go_into_the_monthly_steps(quiet, monkeypatch):
    monkeypatch.setattr(amendments, "MOST_IDS", 2)
    context = quiet
    amended = []
    for row in quiet.read(Rows("bonds", end=date(2024, 1, 15))).to_pylist()[:4]:
        context = corrected(context, [row | {"issuer": "Renamed Corp"}])
        amended.append(len(amendments.amendments_of(context).ids))
    assert amended == [1, 2, 0, 1]
