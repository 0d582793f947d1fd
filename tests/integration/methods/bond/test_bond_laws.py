"""What must be true of any bond index, on random worlds.

INDEXFARM_TEST_WORLDS=200 draws more of them, from INDEXFARM_TEST_SEED on.
"""

from datetime import date, timedelta
from functools import cache
from itertools import pairwise
from random import Random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from indexfarm import Farm
from indexfarm.marketdata.segments import write_segments
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.bond import METHOD, cutting
from indexfarm.planning.context import PinnedContext
from tests.support.calculation import Calculation, typed, up_to
from tests.support.vendors import dealt_out
from tests.unit.methods.bond.market import compositions, event
from tests.unit.methods.bond.worlds import CAP, DAYS, END, REBALANCES, World
from tests.unit.methods.worlds import SEEDS

INDICES = ("TOP", "SHORT", "LONG", "CAPPED")
TABLES = ("levels", "analytics", "currency_weights", "notes")

ALSO_DRAWN = {
    # A decision that falls between two selections.
    "test_the_shards_and_the_order_of_the_rows_leave_no_trace": [14],
    # A dirty price in a price return, and interest on cash beside linkers.
    "test_the_next_level_follows_from_the_opening_file": [10, 14],
    # Linkers that are bought at the ask, and accrued interest that equals the spread.
    "test_an_index_adopted_from_its_own_files_equals_the_original": [19, 34],
}


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", sorted({*SEEDS, *ALSO_DRAWN.get(metafunc.function.__name__, ())}))


@cache
def drawn(seed):
    world = World(seed)
    return world, Calculation(world.tables, *world.definitions)


def assert_same(one, other, until=END, indices=INDICES):
    """To the bit."""
    for id in indices:
        for name in TABLES:
            found, expected = (up_to(each.output(id, name), until) for each in (one, other))
            pd.testing.assert_frame_equal(
                found, expected, check_exact=True, check_dtype=False, obj=f"{id} {name}"
            )
        found = compositions(one, id)
        expected = {day: table for day, table in compositions(other, id).items() if day <= str(until)}
        assert list(found) == list(expected)
        for day, table in found.items():
            pd.testing.assert_frame_equal(table, expected[day], check_exact=True, obj=f"{id} on {day}")


def test_the_shards_and_the_order_of_the_rows_leave_no_trace(seed, monkeypatch):
    world, whole = drawn(seed)
    whole.levels("TOP")
    monkeypatch.setattr(cutting, "SHARD_BOND_DAYS", Random(seed).choice([250, 600]))
    monkeypatch.setattr(cutting, "LIST_BONDS", Random(seed).choice([20, 1000]))
    monkeypatch.setattr(cutting, "BLOCK_BOND_DAYS", Random(seed).choice([1, 10**6, 10**6]))
    shuffled = {name: Random(seed).sample(rows, len(rows)) for name, rows in world.tables.items()}
    sharded = Calculation(shuffled, *world.definitions)
    assert any("/" in name for name in sharded.evaluation("TOP").plan.steps)
    monkeypatch.undo()
    for id in INDICES:
        whole.levels(id)
    monkeypatch.setattr(cutting, "SHARD_BOND_DAYS", 600)
    assert_same(sharded, whole)
    day = Random(seed).choice(list(whole.levels("TOP").index))
    assert sharded.explain("TOP", day) == whole.explain("TOP", day)
    assert sharded.holdings("TOP", day).equals(whole.holdings("TOP", day))
    assert sharded.output("TOP", "rebalances")["digest"].equals(whole.output("TOP", "rebalances")["digest"])


def corrections(world, random):
    terms = random.choice(world.tables["bonds"])
    price = random.choice(world.tables["bond_prices"])
    other = random.choice(world.tables["bonds"])["id"]
    change = random.choice([{"coupon": 1.5}, {"amount_outstanding": 12e8}, {"rating_sp": "B"}])
    return {
        "bonds": terms | change,
        "bond_prices": price | {"bid": price["bid"] - 1},
        "bond_events": event(str(world.some_day(random)), other, "flat"),
    }


def test_corrected_equals_fresh(seed, monkeypatch):
    world, _ = drawn(seed)
    monkeypatch.setattr(cutting, "SHARD_BOND_DAYS", 1000)
    farm = Calculation(world.tables, *world.definitions)
    farm.levels("CAPPED")
    tables = dict(world.tables)
    segments = list(farm.context.snapshot.segments)
    for name, row in corrections(world, Random(seed)).items():
        key = [column for column in ("date", "id", "type") if column in row]
        kept = [old for old in tables.get(name, []) if any(old[column] != row[column] for column in key)]
        tables[name] = [*kept, row]
        overlay = typed(name, pd.DataFrame([row])).append_column("withdrawn", pa.array([False]))
        segments += write_segments(farm.store, name, "overlay", overlay)
    farm.context = PinnedContext(Snapshot(farm.store, segments), farm.context.catalog)
    farm._evaluations.clear()
    monkeypatch.undo()
    fresh = Calculation(tables, *world.definitions)
    fresh.levels("CAPPED")
    monkeypatch.setattr(cutting, "SHARD_BOND_DAYS", 1000)
    assert_same(farm, fresh, indices=("TOP", "CAPPED"))


def test_day_by_day_equals_all_at_once(seed):
    _, whole = drawn(seed)
    random = Random(seed)
    rebalance = DAYS.index(random.choice(REBALANCES[2:]))
    ends = sorted({*random.sample(DAYS[14:], 3), *DAYS[rebalance - 1 : rebalance + 2], END})
    assert whole.assert_carries_on(random.choice(INDICES[1:]), ends) >= len(ends) - 2


def test_no_result_depends_on_later_data(seed):
    world, whole = drawn(seed)
    random = Random(seed)
    day = random.choice(
        [
            day.date()
            for day in whole.levels("TOP").index
            if abs(day.date() - world.some_day(random)).days < 15
        ]
    )

    def is_known(row):
        return row["date"] <= str(day) or row.get("type", "").startswith("scheduled") or "style" in row

    known = {name: list(filter(is_known, rows)) for name, rows in world.tables.items()}
    known["attributes"] = [
        *known.get("attributes", []),
        {"date": "2020-01-01", "id": "X", "name": "sector", "value": "A"},
    ]
    then = Calculation({name: rows for name, rows in known.items() if rows}, *world.definitions)
    assert_same(then, whole, day, ("TOP", "CAPPED"))


def test_the_buckets_add_up_to_their_parent(seed):
    _, whole = drawn(seed)
    values = {id: whole.output(id, "analytics").set_index("date")["market_value"] for id in INDICES[:3]}
    parts = (values["SHORT"] + values["LONG"])[values["TOP"].index]
    assert list(parts) == pytest.approx(list(values["TOP"]), rel=1e-13)
    short, long = (compositions(whole, id) for id in ("SHORT", "LONG"))
    for day, parent in compositions(whole, "TOP").items():
        faces = short[day]["face"].add(long[day]["face"], fill_value=0)
        assert faces.to_dict() == pytest.approx(parent["face"].to_dict(), rel=1e-13)


def test_caps_hold_and_the_screened_faces_are_bought(seed):
    world, whole = drawn(seed)
    day = Random(seed).choice(REBALANCES)
    exchanged = {
        row[name]
        for row in world.tables.get("bond_events", [])
        for name in ("id", "successor")
        if row["successor"]
    }
    for id, cap in (("CAPPED", CAP), ("TOP", CAP - 4 if "caps" in world.features else 100)):
        decisions = whole.screening(id, f"{day:%Y-%m}").decisions.to_pandas().set_index("id")
        assert decisions.groupby("issuer")["weight"].sum().max() <= cap / 100 + 1e-12
        screened = decisions.query("face > 0")["face"].drop(exchanged, errors="ignore")
        bought = compositions(whole, id)[str(day)]["face"].drop(exchanged, errors="ignore")
        assert bought.to_dict() == screened.to_dict()


def test_nothing_repaid_is_bought(seed):
    world, whole = drawn(seed)
    events = world.tables.get("bond_events", [])
    successors = {row["successor"] for row in events}
    for day, held in compositions(whole, "TOP").items():
        selected_on = str(world.selection_day(date.fromisoformat(day)))
        for row in (*events, *world.tables.get("decisions", [])):
            is_gone = row["type"] in ("redemption", "default", "exchange", "remove") or (
                row["type"],
                row["value"],
            ) == ("paydown", 100)
            assert not (is_gone and row["date"] <= day and row["id"] in held.index), (day, row)
        for id in set() if {"caps", "other_weights"} & set(world.features) else set(held.index) - successors:
            terms = max(
                (row for row in world.tables["bonds"] if row["id"] == id and row["date"] <= selected_on),
                key=lambda row: row["date"],
            )
            since = [row for row in events if row["id"] == id and terms["date"] < row["date"] <= selected_on]
            left = np.prod([1 - row["value"] / 100 for row in since if row["type"].endswith("paydown")])
            left *= min((row["value"] for row in since if row["type"] == "factor"), default=1)
            assert id.startswith("P") or held["face"][id] == pytest.approx(
                terms["amount_outstanding"] * left
            ), (day, id)


def test_what_was_announced_takes_effect(seed):
    world, whole = drawn(seed)
    random = Random(seed)
    day = random.choice(REBALANCES[1:])
    selected_on = str(world.selection_day(day))
    indices = ("TOP", random.choice(INDICES[1:]))
    rows = [
        {"date": str(day), "id": id, "selection_day": selected_on, "member": row["id"]}
        | {name: row[name] for name in ("decision", "weight", "face")}
        for id in indices
        for row in whole.screening(id, f"{day:%Y-%m}").decisions.to_pylist()
    ]
    known = {
        row["id"]: row
        for row in sorted(world.tables["bonds"], key=lambda row: row["date"])
        if row["date"] <= selected_on
    }
    late = {
        id: known[id] | {"date": selected_on} | change
        for id, change in zip(
            random.sample(sorted(known), 3),
            ({"rating_sp": "CCC"}, {"amount_outstanding": 3e9}, {"issuer": "Issuer 1"}),
            strict=True,
        )
    }
    bonds = [row for row in world.tables["bonds"] if row["id"] not in late or row["date"] != selected_on]
    tables = world.tables | {"announcements": rows, "bonds": [*bonds, *late.values()]}
    announced = Calculation(tables, *world.definitions)
    for id in indices:
        held, expected = (compositions(each, id)[str(day)]["face"].to_dict() for each in (announced, whole))
        assert held == pytest.approx(expected, rel=1e-14)


def test_the_next_level_follows_from_the_opening_file(seed):
    world, whole = drawn(seed)
    random = Random(seed)
    id = random.choice(INDICES)
    levels = {day.date(): level for day, level in whole.levels(id).items()}
    news = [
        row["date"]
        for name in ("bond_events", "decisions")
        for row in world.tables.get(name, [])
        if not row["type"].startswith("scheduled") or "style" in row
    ]
    # A dirty price is not carried as it is.
    news += [str(day) for day, bond in world.unpriced if bond in ("D", None)]
    quiet = [
        (day, then)
        for day, then in pairwise(DAYS)
        if day in levels and not any(str(day) < dated <= str(then) for dated in news)
    ]
    prices = {(row["date"], row["id"]): row["bid"] for row in world.tables["bond_prices"]}
    spots = {row["date"]: row["spot"] for row in world.tables["fx"]}
    for day, then in [*random.sample(quiet, 3), *(pair for pair in quiet if pair[0] in REBALANCES)]:
        held = METHOD.opening(whole.context.catalog[id], day, whole.evaluation(id)).to_pandas()
        used = {row["id"]: row["value"] for row in whole.explain(id, then).inputs.to_pylist()}
        bids = np.array([prices.get((str(then), bond), used.get(bond, 0)) for bond in held["id"]])
        fx = held["currency"].map({"USD": 1, "GBP": spots[str(then)]})
        is_clean = held.get("price_basis", "clean") == "clean"
        dirty = bids * held.get("next_bid_factor", 1) + held["next_accrued"] * is_clean
        after = fx @ (held["next_face"] * dirty / 100 + held["next_cash"])
        before = held["fx"] @ (held["face"] * (held["price"] + held["accrued"]) / 100 + held["cash"])
        assert levels[day] * after / before == pytest.approx(levels[then], rel=1e-12), (day, id)


def test_an_index_adopted_from_its_own_files_equals_the_original(seed):
    """But for the cases that docs/how-to/takeover.md names."""
    world = World(seed, without=["a_dated_change"])
    whole = Calculation(world.tables, *world.definitions)
    random = Random(seed)
    levels = whole.levels("TOP")
    settled = dict(zip(DAYS, DAYS[world.keys["pricing.settlement_days"] :], strict=False))
    events = world.tables.get("bond_events", [])

    def is_settled(day):
        ex_dividend = {"default": day + timedelta(16), "missed_coupon": day + timedelta(31)}
        return not any(
            str(day) < row["date"] <= str(ex_dividend.get(row["type"], settled[day])) for row in events
        )

    within = 1e-5 if "cash" in world.features else 1e-12  # A detached coupon now earns interest.
    published = list(filter(is_settled, levels.index[:-3].date))
    for day in [*random.sample(published, 2), *sorted({*REBALANCES} & {*published})[-1:]]:
        top = whole.context.catalog["TOP"]
        opening = METHOD.opening(top, day, whole.evaluation("TOP"))
        at_ask = METHOD.adopted_holdings(top, day, opening, whole.context)["at_ask"].to_pylist()
        held = opening.to_pandas()
        given = {
            "adopted_levels": [{"date": day, "id": "TOP", "level": levels[str(day)], "calculated_from": day}],
            "adopted_holdings": held[["id", "face", "cash"]].assign(date=day, index="TOP", at_ask=at_ask),
        }
        adopted = Calculation(world.tables | given, *world.definitions)
        assert list(adopted.levels("TOP")) == pytest.approx(list(levels[str(day) :]), rel=within), day
        assert adopted.levels("SHORT").index[0].date() == day


def test_prices_from_several_sources_give_what_the_merged_ones_give(seed):
    if seed % 3 != 1:
        pytest.skip("The merge knows no feature of a world, so some of them do")
    world, whole = drawn(seed)
    dealt = Calculation(*dealt_out(world.tables, world.definitions, seed, DAYS[-12]))
    for id in ("TOP", "SHORT"):
        assert dealt.levels(id).equals(whole.levels(id))
    assert dealt.assert_carries_on("SHORT", [DAYS[-30], DAYS[-2]]) == 1


def test_a_backtest_equals_the_defined_index(seed, tmp_path):
    if seed % 3:
        pytest.skip("A farm takes longer, so only some worlds get one")
    world, whole = drawn(seed)
    with Farm(tmp_path, inline=True) as farm:
        farm.load({name: pd.DataFrame(rows) for name, rows in world.tables.items()})
        tested = farm.backtest(toml=world.top()).levels
    assert list(tested["unrounded"]) == list(whole.levels("TOP"))
