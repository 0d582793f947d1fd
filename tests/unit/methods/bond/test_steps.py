"""What is recomputed, and that the way a run is cut up leaves no trace in its results."""

import gc
import subprocess
import sys
from datetime import date
from random import Random

import pandas as pd
import pyarrow as pa
import pytest

from indexfarm.marketdata.segments import write_segments
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.bond import months
from indexfarm.methods.bond.eligibility.universe import Universe
from indexfarm.methods.bond.level.period import Period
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


def test_row_order_and_shards_leave_every_bit_alone(tables, whole, monkeypatch):
    whole.levels("TEST")
    monkeypatch.setattr(months, "_SHARD_BONDS", 8)
    sharded = Calculation(
        {name: Random(1).sample(rows, len(rows)) for name, rows in tables.items()}, definition()
    )
    assert "screen TEST 2024-01-31 4/4" in sharded.evaluation("TEST").plan.steps
    assert_same_until(sharded, whole)


def test_screening_from_a_year_end_leaves_every_bit_alone(tables, monkeypatch):
    old_rows = [bond("STEP", date="2023-06-01", coupon=1.0), bond("JUNK", date="2023-12-20", rating_sp="A")]
    old_events = [event("2023-12-05", "NEW", "default"), event("2023-12-05", "JUNK", "coupon_change", 2.0)]
    longer = tables | {"bonds": tables["bonds"] + old_rows, "bond_events": tables["bond_events"] + old_events}
    plain = Calculation(longer, definition())
    assert "JUNK" in compositions(plain)["2024-01-31"].index
    monkeypatch.setattr(months, "_YEAR_END_ROWS", 1)
    compacted = Calculation(longer, definition())
    assert "bonds at the end of 2023" in compacted.evaluation("TEST").plan.steps
    assert_same_until(compacted, plain)


def test_a_selection_s_bits_do_not_depend_on_its_group(tables, whole):
    others = [definition('rating.minimum = "B"', "JUNKY"), definition(id="SHORT", extends="SOL15BIG")]
    grouped = Calculation(tables, *others, definition())
    assert "members JUNKY 2024-01-31" in grouped.evaluation("TEST").plan.steps
    assert_same_until(grouped, whole)


def keys_of(context):
    plan = plan_indices(context, {"TEST": None})
    evaluation = Evaluation(plan, context)
    results = {name: evaluation.outputs(name) for name in plan.steps}
    return {name: plan.key(name, results) for name in plan.steps}


@pytest.mark.parametrize(
    ("table", "row", "recomputed"),
    [
        (
            "bond_prices",
            {"date": "2024-03-06", "id": "STEP", "bid": 90.0},
            ["value TEST 2024-02-29", "history TEST 2024-01-31 to 2024-03-28", "index TEST"],
        ),
        ("bond_prices", {"date": "2024-03-06", "id": "JUNK", "bid": 90.0}, ["value TEST 2024-02-29"]),
        ("fx", {"date": "2024-03-06", "base": "EUR", "quote": "USD", "spot": 2.0}, ["index TEST"]),
        (
            "bonds",
            bond("JUNK", rating_sp="CCC"),
            ["bond events of 2024", *(f"screen TEST 2024-{day}" for day in ("01-31", "02-29", "03-28"))],
        ),
        (
            "bond_events",
            event("2030-06-15", "JUNK", "scheduled_coupon", 9.0),
            ["bond events after 2024", *(f"members TEST 2024-{day}" for day in ("01-31", "02-29", "03-28"))],
        ),
    ],
)
def test_a_correction_recomputes_only_what_it_touches(whole, table, row, recomputed):
    overlay = typed(table, pd.DataFrame([row])).append_column("withdrawn", pa.array([False]))
    segments = [*whole.context.snapshot.segments, *write_segments(whole.store, table, "overlay", overlay)]
    before, after = (
        keys_of(whole.context),
        keys_of(PinnedContext(Snapshot(whole.store, segments), whole.context.catalog)),
    )
    assert [name for name in after if after[name] != before.get(name)] == recomputed


def test_the_shipped_indices_share_their_steps_whatever_users_define_or_ask_for(tables):
    def seeds(indices, *definitions):
        plan = plan_indices(Calculation(tables, *definitions).context, dict.fromkeys(indices))
        return {name: seed for name, seed in plan.seeds.items() if not name.startswith("index")}

    variant = 'id = "CHF"\nextends = "SOL15BIG"\ncurrency = "CHF"'
    other = 'id = "OTHER"\nextends = "SOLWABIG"\nrating.minimum = "A"'
    alone = seeds(["SOLWABIG"])
    assert len(alone) == 3 * 21 + 4 + 1
    assert seeds(["SOLWABIG", "SOL15BIG", "CHF"], variant, other) == alone
    assert seeds(["OTHER"], variant, other).keys() & alone.keys() == {"bond events of 2024"}


def test_planning_linking_and_joining_a_screening_do_not_load_numba():
    names = ("level.index_step", "rebalance.members", "rebalance.events_step", "rebalance.report")
    modules = ", ".join(f"indexfarm.methods.bond.{name}" for name in names)
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules}; assert 'numba' not in sys.modules"], check=True
    )


def test_a_finished_step_frees_its_arrays_without_the_collector(tables):
    gc.collect()
    gc.disable()
    try:
        calculation = Calculation(tables, definition())
        calculation.levels("TEST")
        calculation.screening("TEST", "2024-03")
        left = [found for found in gc.get_objects() if type(found) in (Universe, Period)]
    finally:
        gc.enable()
    assert left == []
