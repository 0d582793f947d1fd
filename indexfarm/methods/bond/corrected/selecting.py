"""The steps that find the corrected bonds, screen them, and follow their membership."""

from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.bonds.events import EXCHANGE, joined, of_type
from indexfarm.conventions.arrays import codes_of, latest_rows
from indexfarm.methods.bond.bundles import bundled, unbundled
from indexfarm.methods.bond.corrected.replay import (
    SIDES,
    Replay,
    Results,
    Tables,
    filed,
    of_ids,
    results_in,
    rows_of_side,
    with_rows_replaced,
)
from indexfarm.methods.bond.decisions import DATED_PRICES
from indexfarm.methods.bond.eligibility.buckets_step import buckets
from indexfarm.methods.bond.eligibility.screen_step import screen
from indexfarm.methods.bond.local_work import LocalWork
from indexfarm.methods.bond.marks import present
from indexfarm.methods.bond.params import Role
from indexfarm.methods.bond.rebalance.members import members
from indexfarm.methods.steps import Work


def corrected_ids(work: Work) -> dict[str, pa.Table]:
    """Needs the events steps. Sets `ids`: the amended bonds, with all their predecessors and successors."""
    exchanges = of_type(joined(present(work, work.params["ahead"])), [EXCHANGE])
    pairs = [{row["id"], row["successor"]} for row in exchanges.to_pylist()]
    ids = set(work.params["ids"])
    linked = ids
    while linked:
        linked = {id for pair in pairs if not ids.isdisjoint(pair) for id in pair} - ids
        ids |= linked
    return {"ids": pa.table({"id": sorted(ids)})}


def corrected_screens(work: Work) -> dict[str, pa.Table]:
    """Needs `ids`, and a block's terms before and after, events and prices. It sets three bundles:

    rows      those bonds' prices, events and later terms
    screened  the results of each month's screen and buckets steps, before and after
    eligible  the part of those that the members depend on
    """
    replay = Replay(work)
    ids = replay.ids.to_pylist()
    rows = {"prices": work.rows_of("prices", ids, DATED_PRICES.names), "events": work.rows_of("events", ids)}
    terms = {}
    for side in SIDES:
        rows[f"{side} later terms"] = work.rows_of(f"{side} later terms", ids, ["date", "id"])
        terms[f"{side} bonds"] = work.rows_of(f"{side} bonds", ids)
    screened: dict[str, pa.Table] = {}
    for day in replay.params.months:
        before, after = (rows_of_side(rows | terms, side) for side in SIDES)
        old = _screened(replay, day, before)
        is_unchanged = _terms_in_force(replay, day, before).equals(_terms_in_force(replay, day, after))
        new = old if is_unchanged else _screened(replay, day, after)
        for side, results in zip(SIDES, (old, new), strict=True):
            for role, tables in results.items():
                screened |= filed(tables, side, day, role)
    eligible = {name: table for name, table in screened.items() if name.endswith(": eligible")}
    return {"rows": bundled(rows), "screened": bundled(screened), "eligible": bundled(eligible)}


def _screened(replay: Replay, day: date, rows: Tables) -> Results:
    results: dict[Role, Tables] = {"screen": screen(replay.of_the_few(day, "screen", {}, rows))}
    if replay.has(day, "buckets"):
        results["buckets"] = buckets(replay.of_the_few(day, "buckets", results, rows))
    return results


def _terms_in_force(replay: Replay, day: date, rows: Tables) -> pa.Table:
    """On the Selection Day, and without their dates."""
    terms = replay.of_the_few(day, "screen", {}, rows).table("bonds")
    codes, ids = codes_of(terms["id"])
    return terms.take(np.asarray(latest_rows(terms["date"], codes, len(ids)))).drop_columns("date")


def corrected_members(work: Work) -> dict[str, pa.Table]:
    """Needs each block's `eligible`, and the events steps. Sets a bundle `members DAY` for each block."""
    replay = Replay(work)
    named = {name for steps in replay.params.months.values() for name in steps["members"].params["ahead"]}
    ahead = {name: of_ids(work.table(name), replay.ids) for name in named if work.has(name)}
    outputs: dict[date, dict[str, pa.Table]] = {}
    previous: dict[str, Tables] = {side: {} for side in SIDES}
    for day in replay.params.months:
        if day in replay.params.blocks:
            eligible = unbundled(work.table(f"eligible {day}"))
            block = outputs.setdefault(day, {})
        for side in SIDES:
            screened: Results = {"screen": results_in(eligible, side, day, "screen")}
            tables = members(replay.of_the_few(day, "members", screened, {}, {**ahead, **previous[side]}))
            previous[side] = {"previous members": tables["members"]}
            block |= filed(tables, side, day, "members")
    return {f"members {day}": bundled(block) for day, block in outputs.items()}


def whole_month(replay: Replay, day: date) -> LocalWork:
    """Within an amend step: the inputs of a period's value step, for all bonds and with the amendments."""
    work = replay.work
    corrected = results_in(unbundled(work.table("corrected members")), "after", day, "members")
    results: dict[Role, Tables] = {"screen": screen(replay.of_all_bonds(day, "screen", {}))}
    if replay.has(day, "buckets"):
        results["buckets"] = buckets(replay.of_all_bonds(day, "buckets", results))
    results["members"] = {
        name: with_rows_replaced(work.table(f"{name} {day}"), replay.ids, corrected[name])
        for name in ("members", "successors", "scheduled")
    }
    if not results["members"]["members"]["id"].equals(results["screen"]["eligible"]["id"]):
        raise RuntimeError(f"An amendment has changed another bond's eligibility for {day}.")
    return replay.of_all_bonds(day, "value", results)
