"""What is recomputed, and that the way a run is cut up leaves no trace in its results."""

import subprocess
import sys
from datetime import date
from random import Random

import pandas as pd
import pyarrow as pa
import pytest

from indexfarm.marketdata.segments import write_segments
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.bond import cutting, measures
from indexfarm.methods.bond.measures import MEASURES, Measure, Source
from indexfarm.planning.builder import plan_indices
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation
from tests.support.calculation import Calculation, typed
from tests.unit.bonds.peer import random_bond
from tests.unit.methods.bond.market import MBS, bond, compositions, definition, event, market

RESULTS = ("levels", "analytics", "currency_weights", "notes")


@pytest.fixture(scope="module")
def tables():
    random = Random(3)
    bonds = [random_bond(random, f"B{n:02}", date(2024, 1, 19), (1.2, 8)) for n in range(30)]
    bonds += [bond("POOL", **MBS), bond("MEGA", **MBS, features="mega_pool"), bond("JUNK", rating_sp="B")]
    bonds += [bond("NEW", date="2024-02-05", currency="EUR"), bond("STEP", maturity_date="2030-03-20")]
    days = pd.bdate_range("2024-01-15", "2024-04-05").strftime("%Y-%m-%d")
    bids = {
        (day, b["id"]): random.uniform(95, 105) if random.random() > 0.03 else None
        for day in days
        for b in bonds
    }
    fx = {(day, currency): random.uniform(1, 1.3) for day in days for currency in ("EUR", "GBP")}
    events = [event("2024-03-01", "POOL", "paydown", 2.0), event("2024-03-14", "STEP", "coupon_change", 9.0)]
    return market(bonds, days[-1], bids=bids, spread=0.2, fx=fx, bond_events=events)


@pytest.fixture(scope="module")
def whole(tables):
    return Calculation(tables, definition())


def assert_same_until(one, other, day="2099-01-01"):
    for name in RESULTS:
        assert one.output("TEST", name).equals(other.output("TEST", name).query("date <= @day")), name
    expected = {when: table for when, table in compositions(other).items() if when <= day}
    assert list(compositions(one)) == list(expected)
    assert all(table.equals(expected[when]) for when, table in compositions(one).items())


@pytest.mark.parametrize("day", ["2024-01-31", "2024-02-16", "2024-02-29", "2024-03-13", "2024-03-29"])
def test_no_result_depends_on_later_data(tables, whole, day):
    known = {name: [row for row in rows if row["date"] <= day] for name, rows in tables.items()}
    assert_same_until(
        Calculation({name: rows for name, rows in known.items() if rows}, definition()), whole, day
    )


def keys_of(context):
    plan = plan_indices(context, {"TEST": None})
    evaluation = Evaluation(plan, context)
    results = {name: evaluation.outputs(name) for name in plan.steps}
    return {name: plan.key(name, results) for name in plan.steps}


def corrected(calculation, table, row):
    overlay = typed(table, pd.DataFrame([row])).append_column("withdrawn", pa.array([False]))
    segments = [
        *calculation.context.snapshot.segments,
        *write_segments(calculation.store, table, "overlay", overlay),
    ]
    return PinnedContext(Snapshot(calculation.store, segments), calculation.context.catalog)


def recomputed(before, after):
    known = set(keys_of(before).values())
    return [name for name, key in keys_of(after).items() if key not in known]


def of_months(step, *days):
    return [f"{step} TEST 2024-{day}" for day in days]


EVERY_MONTH = ("01-31", "02-29", "03-28")
FEBRUARY = ["value TEST 2024-02-29", "check prices TEST 2024-02-29"]
REMOVAL = {"date": "2024-04-04", "index": "TEST", "type": "remove", "id": "STEP", "reason": "Made up"}


@pytest.mark.parametrize(
    ("table", "row", "expected"),
    [
        (
            "bond_prices",
            {"date": "2024-03-06", "id": "STEP", "bid": 90.0},
            [*FEBRUARY, "totals TEST 2024-02-29", "index TEST"],
        ),
        ("bond_prices", {"date": "2024-03-06", "id": "JUNK", "bid": 90.0}, FEBRUARY),
        ("fx", {"date": "2024-03-06", "base": "EUR", "quote": "USD", "spot": 2.0}, ["index TEST"]),
        (
            "bond_events",
            event("2030-06-15", "UNKNOWN", "scheduled_coupon", 9.0),
            ["scheduled bond events", *of_months("list", *EVERY_MONTH)],
        ),
        (
            "decisions",
            REMOVAL,
            [*(f"{step} TEST 2024-03-28" for step in ("value", "check prices", "totals")), "index TEST"],
        ),
    ],
)
def test_a_correction_recomputes_only_what_it_touches(whole, table, row, expected):
    assert recomputed(whole.context, corrected(whole, table, row)) == expected


@pytest.mark.parametrize("keys", ["", 'weighting.caps = [{ by = "issuer", percent = 50 }]'])
@pytest.mark.parametrize("id", ["B", "POOL"])
def test_a_corrected_bond_is_valued_again_with_its_shard_alone(keys, id, monkeypatch):
    """Also where it moves the others' weights, through a cap or the scaling of pools."""
    monkeypatch.setattr(cutting, "SHARD_BOND_DAYS", 130)
    sizes = {"A": 9e10} | {id: Random(id).uniform(1e9, 3e9) for id in "BCDEFGHIJKLMNOPQRSTUVWXYZ"}
    bonds = [bond(id, issuer=id, amount_outstanding=size) for id, size in sizes.items()]
    bonds += [bond("POOL", **MBS), bond("POOL1", **MBS), bond("MEGA", **MBS, features="mega_pool")]
    index = Calculation(market(bonds, "2024-02-09"), definition(keys))
    row = next(row for row in bonds if row["id"] == id) | {"amount_outstanding": 2e9}
    assert sum(name.startswith("value") for name in keys_of(index.context)) == 4
    assert (
        sum(name.startswith("value") for name in recomputed(index.context, corrected(index, "bonds", row)))
        == 1
    )


def test_a_new_limit_of_a_check_values_nothing_again(tables, whole):
    tuned = Calculation(tables, definition("checks.price_jump = 3"))
    assert {name.partition(" TEST")[0] for name in recomputed(whole.context, tuned.context)} == {
        "check prices",
        "index",
    }


def test_no_key_depends_on_another_index(tables, whole):
    others = [
        definition('rating.minimum = "B"', "JUNKY"),
        definition(id="SHORT", extends="SOL15BIG"),
        'id = "SUB"\nparent = "TEST"\nlife.under_months = 48',
    ]
    context = Calculation(tables, *others, definition()).context
    plan_indices(context, dict.fromkeys(["JUNKY", "SHORT", "SUB"]))
    assert set(keys_of(context).values()) == set(keys_of(whole.context).values())


def test_indices_with_the_same_rules_share_all_but_their_last_step(tables):
    plan = plan_indices(Calculation(tables).context, {"SOLWABIG": None})
    twin = Calculation(tables, 'id = "CHF"\nextends = "SOLWABIG"\ncurrency = "CHF"').context
    both = plan_indices(twin, {"SOLWABIG": None, "CHF": None})
    assert both.steps.keys() - plan.steps.keys() == {"index CHF"}


def test_a_measure_with_input_of_its_own_is_added_up_in_steps_of_its_own(tables, whole, monkeypatch):
    before = keys_of(whole.context)
    source = Source(
        lambda valued: {"twice": 2 * valued.valuation.accruals["coupon"]}, needs=lambda *_: measures.Needs()
    )
    monkeypatch.setitem(measures.SOURCES, "made up", source)
    monkeypatch.setattr(measures, "MEASURES", [*MEASURES, Measure("twice", "made up", weight="nominal")])
    index = Calculation(tables, definition(), 'id = "SUB"\nparent = "TEST"\nlife.under_months = 48')
    new = {
        name.partition(" TEST")[0]
        for name, key in keys_of(index.context).items()
        if key not in before.values()
    }
    assert new == {"made up", "totals of made up", "index"}
    for id in ("TEST", "SUB"):
        analytics = index.output(id, "analytics")
        assert list(analytics["twice"]) == pytest.approx(list(2 * analytics["coupon"]))


def test_planning_linking_and_joining_a_screening_do_not_load_numba():
    modules = ", ".join(
        f"indexfarm.methods.bond.{name}" for name in ("index_step", "selecting", "totals", "screening")
    )
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules}; assert 'numba' not in sys.modules"], check=True
    )
