"""What must hold in any world, for each method but the bond and the basket, which have their own."""

import math
from dataclasses import replace
from datetime import date
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from indexfarm.methods.attribution import total_of
from indexfarm.methods.equity.planning import schedule_of
from indexfarm.methods.look_through import parts_of
from indexfarm.methods.registry import find_method
from indexfarm.methods.steps import index_step
from indexfarm.publishing.record.days import work_out
from tests.support.calculation import Calculation, up_to
from tests.support.takeover import assert_adoption_goes_on_alike
from tests.support.vendors import dealt_out
from tests.unit.methods.worlds import DAYS, METHODS, SEEDS, world_of

every_world = pytest.mark.parametrize(("method", "seed"), [(m, seed) for m in METHODS for seed in SEEDS])


@cache
def calculation_of(method, seed):
    world = world_of(method, seed)
    calculation = Calculation(world.tables, *world.definitions)
    if calculation.output("X", "notes")["check"].eq("no_level").any():
        pytest.skip("The index falls to zero in this world, and publishes no more")
    return calculation


@every_world
def test_day_by_day_equals_all_at_once(method, seed):
    world = world_of(method, seed)
    ends = sorted({world.day() for _ in range(6)} | {"2023-08-31", "2023-09-01", "2024-01-31"})
    assert calculation_of(method, seed).assert_carries_on("X", ends) >= len(ends) - 4


def test_two_dividends_of_a_day_are_explained_in_one_order_wherever_the_close_began():
    whole = calculation_of("equity", 42)
    assert whole.assert_carries_on("X", ["2023-10-17", "2023-10-18"]) == 1
    named = [term.symbol for term in whole.explain("X", "2023-10-18").terms if " D " in term.symbol]
    assert [symbol[-3:] for symbol in named] == ["S07", "S09"]


def test_a_day_that_lists_its_inputs_in_another_order_is_the_same_day():
    evaluation = calculation_of("equity", 42).evaluation("X")
    day = work_out("X", date(2023, 10, 18), evaluation, evaluation.outputs(index_step("X")))
    assert not replace(day, inputs=day.inputs[::-1]).differs_from(day, 0)
    assert replace(day, inputs=day.inputs[1:]).differs_from(day, 0)


@pytest.mark.parametrize("method", METHODS)
def test_prices_from_several_sources_give_what_the_merged_ones_give(method):
    seed = SEEDS[-1]
    world, whole = world_of(method, seed), calculation_of(method, seed)
    dealt = Calculation(*dealt_out(world.tables, world.definitions, seed, "2023-10-16"))
    for name in ("levels", "composition"):
        pd.testing.assert_frame_equal(dealt.output("X", name), whole.output("X", name), check_exact=True)
    assert dealt.assert_carries_on("X", ["2023-12-20", "2024-01-10"]) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_share_index_adopted_from_its_own_files_equals_the_original(seed):
    world, whole = world_of("equity", seed), calculation_of("equity", seed)
    rebalances = schedule_of(whole.context.catalog["X"], whole.context).up_to(DAYS[-10].date())
    within = 1e-6 if "rounding" in world.definitions[0] else 1e-12
    days = [*world.random.choice(whole.levels("X").index[10:-3].date, 2), rebalances[-1].day]
    for day in (day for day in days if str(day) in whole.levels("X")[10:]):
        assert_adoption_goes_on_alike(whole, world.tables, world.definitions, "X", day, within)


def known_until(tables, day):
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    known = {name: rows[pd.to_datetime(rows["date"]) <= day] for name, rows in frames.items()}
    return {name: rows.sample(frac=1, random_state=1) for name, rows in known.items() if len(rows)}


@every_world
def test_no_level_or_finding_looks_ahead(method, seed):
    world = world_of(method, seed)
    cut = world.day(120, 230)
    whole = calculation_of(method, seed)
    early = Calculation(known_until(world.tables, cut), *world.definitions)
    last = early.levels("X").index[-1]
    assert last > pd.Timestamp(cut) - pd.Timedelta(days=10)
    for name in ("levels", "composition", "notes"):
        found, full = (up_to(calculation.output("X", name), last) for calculation in (early, whole))
        pd.testing.assert_frame_equal(found, full, check_exact=True, check_dtype=False)


@every_world
def test_contributions_add_up_to_the_return(method, seed):
    calculation = calculation_of(method, seed)
    returns = calculation.levels("X").pct_change()
    for day in returns.index[1::19]:
        parts = calculation.explain("X", day).contributions.values()
        assert math.fsum(parts) == pytest.approx(returns[day], abs=1e-12)


@pytest.mark.parametrize(("method", "seed"), [(m, s) for m in ("equity", "hedge", "overlay") for s in SEEDS])
def test_attribution_adds_up_to_the_return(method, seed):
    calculation = calculation_of(method, seed)
    levels = calculation.levels("X").iloc[[100, 125]]
    start, end = levels.index.date
    parts = parts_of(calculation.context.catalog["X"], start, end, "currency", calculation.evaluation("X"))
    assert total_of(parts) == pytest.approx(levels.iloc[1] / levels.iloc[0] - 1, abs=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_caps_hold_at_each_rebalance(seed):
    calculation = calculation_of("equity", seed)
    index = calculation.context.catalog["X"]
    rebalances = [str(one.day) for one in schedule_of(index, calculation.context).up_to(DAYS[-1].date())]
    composition = calculation.output("X", "composition").astype({"date": str})
    for day in rebalances:
        weights = composition[composition["date"] == day].set_index("id")["weight"].rename({"NEW": "S11"})
        assert weights.sum() == pytest.approx(1, abs=1e-12)
        if index.weighting.caps:
            assert weights.groupby(lambda id: int(id[1:]) // 2).sum().max() < 0.28 + 1e-12
        if index.weighting.concentration:
            assert weights.max() < 0.2 + 1e-12
            assert weights[weights > 0.12 + 1e-12].sum() < 0.5 + 1e-12


def next_equity_level(held, closed, level, day, next_day, world):
    actions = pd.DataFrame(world.tables["corporate_actions"]).query("date == @next_day.isoformat()")
    if actions["type"].ne("dividend").any() or actions["currency"].notna().any():
        return None
    paid = actions.groupby("id")["amount"].sum().reindex(held.index).fillna(0) * held["dividend_factor"]
    worth = held["units"] * closed["price"] * closed["fx"]
    if "dividends" in held and (held["dividends"] == "index").all():
        return level * worth.sum() / (held["units"] * (held["price"] - paid) * held["fx"]).sum()
    return (worth * (held["price"] / (held["price"] - paid)).where(paid > 0, 1)).sum()


def next_hedged_level(held, closed, level, day, next_day, world):
    underlying, *forwards = held.itertuples()
    level = underlying.units * closed["price"].iloc[0] * closed["fx"].iloc[0]
    known = world.tables["fx"].query("date <= @next_day.isoformat()").groupby("quote").last()
    for forward in forwards:
        spot, outright = known.loc[forward.currency, ["spot", "forward_1m"]]
        left = (forward.due_on - next_day) / (forward.due_on - forward.sold_on)
        level += forward.notional * (1 / forward.sold_at - 1 / (spot + (outright - spot) * left))
    return level


def next_overlay_level(held, closed, level, day, next_day, world):
    cash, shares = held.loc["CASH"], held.drop("CASH")
    days = (next_day - day).days
    gain = (shares["weight"] * (closed["price"] * closed["fx"] / shares["price"] / shares["fx"] - 1)).sum()
    interest = cash.earning_weight * (cash.rate + cash.spread) / 100 * days / cash.days_per_year
    return level * (1 + gain + interest) - (level * cash.fee / 100 + cash.fee_points) * days / cash.fee_days


NEXT_LEVEL = {"equity": next_equity_level, "hedge": next_hedged_level, "overlay": next_overlay_level}


@pytest.mark.parametrize(("method", "seed"), [(method, seed) for method in NEXT_LEVEL for seed in SEEDS])
def test_the_next_level_follows_from_the_opening_holdings(method, seed):
    """Of the next day's closing holdings, only the prices and FX rates are used."""
    world, calculation = world_of(method, seed), calculation_of(method, seed)
    index, levels = calculation.context.catalog["X"], calculation.levels("X")
    paying = [row["date"] for row in world.tables.get("corporate_actions", ()) if row["type"] == "dividend"]
    compared = 0
    for place, (day, next_day) in enumerate(pairwise(levels.index.date)):
        if np.busday_count(day, next_day) == 1 and (place % 12 == 0 or str(next_day) in paying):
            held, closed = (
                ask(index, asked, calculation.evaluation("X")).to_pandas().set_index("id")
                for ask, asked in (
                    (find_method(method).opening, day),
                    (find_method(method).closing, next_day),
                )
            )
            expected = NEXT_LEVEL[method](held, closed, levels.iloc[place], day, next_day, world)
            compared += expected is not None
            assert expected is None or levels.iloc[place + 1] == pytest.approx(expected, rel=1e-12), day
    assert compared > 10
