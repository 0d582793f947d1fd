"""Puts what the shards have watched, and the members' changes, before the general checks.

It runs in an index's last step, which sees all shards, the rates, and the days before a checkpoint.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import (
    Days,
    Floats,
    as_date,
    as_day,
    days_of,
    flags_of,
    floats_of,
    positions_in,
)
from indexfarm.conventions.columns import MOST_FAULTS, Coded, integers_of
from indexfarm.methods.bond import changes
from indexfarm.methods.bond.levels import WATCHED_BEFORE, History
from indexfarm.methods.bond.totals import WATCHED
from indexfarm.methods.checks.catalogue import BEYOND_CHANCE, Check, Finding
from indexfarm.methods.checks.files import WARM_UP_DAYS
from indexfarm.methods.checks.general import doubts_about
from indexfarm.methods.checks.lookups import weekdays_around
from indexfarm.methods.checks.observed import Observed, Quoted, rounded
from indexfarm.methods.checks.terms import USUAL_SIZE_CHANGE, Term, cost_of_weight

_DAYS_AT_ONCE = 260
_MONTHS = 12


def watched(history: History) -> pa.Table:
    """As WATCHED, after those of the checkpoint."""
    before = [history.work.table(WATCHED_BEFORE)] if history.work.has(WATCHED_BEFORE) else []
    return pa.concat_tables(
        [WATCHED.empty_table(), *before, *(rows for _, rows in history.of_blocks("watched"))]
    )


def watched_by(rows: pa.Table, day: np.datetime64) -> pa.Table:
    """What the close that carries on from this Rebalance Day looks back on."""
    first = np.busday_offset(day, -WARM_UP_DAYS, roll="forward")
    return rows.filter((days_of(rows["opened"]) < day) & (days_of(rows["until"]) >= first))


def odd_prices(history: History, rows: pa.Table) -> Iterator[Finding]:
    dates, until = days_of(rows["date"]), days_of(rows["until"])
    own = np.unique(history.days)
    for start in range(0, len(own) if len(rows) else 0, _DAYS_AT_ONCE):
        judged = own[start : start + _DAYS_AT_ONCE]
        days = weekdays_around(judged)
        part = rows.filter((until >= days[0]) & (dates <= days[-1]))
        if len(part):
            yield from _a_few_a_day(_findings(history, part, days, judged[0]))


def _findings(history: History, rows: pa.Table, days: Days, first: np.datetime64) -> Iterator[Finding]:
    ids = Coded.of(rows["id"]).in_order()
    dates = days_of(rows["date"])
    is_own = flags_of(rows["counts"])
    # A Rebalance Day is in two periods. The row that has the day's move goes over the other.
    order = np.argsort(is_own, kind="stable")
    cells = days.searchsorted(dates[order]), ids.codes[order]
    shape = (len(days), len(ids.names))
    sources = np.full(shape, -1)
    sources[cells] = order
    is_stated = (sources >= 0) & (dates[sources] == days[:, None])
    until = np.full(shape, np.iinfo(np.int64).min)
    np.maximum.at(until, cells, days_of(rows["until"]).view(np.int64)[order])
    latest = np.maximum.accumulate(np.where(sources >= 0, np.arange(len(days))[:, None], 0))
    is_known = np.maximum.accumulate(until) >= days.view(np.int64)[:, None]
    bids = np.where(is_known, floats_of(rows["bid"])[np.take_along_axis(sources, latest, axis=0)], np.nan)
    counts = is_stated & is_own[sources]
    markets = np.zeros(len(ids.names), np.int64)
    markets[ids.codes] = Coded.of(rows["currency"]).in_order().codes
    seen = Observed(
        "bond_prices",
        Quoted.BOND,
        days,
        ids.names,
        bids,
        fresh=is_stated & flags_of(rows["fresh"])[sources],
        judged=counts & flags_of(rows["judged"])[sources] & (days >= first)[:, None],
        peers=counts & flags_of(rows["peer"])[sources],
        markets=markets,
        adjustments=np.where(counts, 1, np.nan),
        weights=np.where(counts, _weights(history, rows)[sources], 0),
        accrued=np.where(counts, floats_of(rows["accrued"])[sources], np.nan),
    )
    ages = integers_of(rows["age"])
    columns = {id: column for column, id in enumerate(ids.names)}
    for found in doubts_about(seen, history.limits):
        age = int(ages[sources[days.searchsorted(as_day(found.date)), columns[found.id]]])
        yield replace(found, dated=as_date(as_day(found.date) - np.timedelta64(age, "D")))


def _weights(history: History, rows: pa.Table) -> Floats:
    """Going into each row's day. Those of a checkpoint are not judged again, and come out wrong."""
    periods = np.minimum(
        history.days[history.first].searchsorted(days_of(rows["opened"])), len(history.first) - 1
    )
    points = np.clip(
        history.days.searchsorted(days_of(rows["date"])), history.first[periods], len(history.days) - 1
    )
    rates = np.vstack([history.fx, np.zeros(len(history.days))])
    amounts = floats_of(rows["amount"]) * rates[positions_in(rows["currency"], history.currencies), points]
    whole = history.with_cash[np.maximum(points - 1, history.first[periods])]
    return np.asarray(np.divide(amounts, whole, out=np.zeros(len(rows)), where=whole != 0))


def _a_few_a_day(findings: Iterator[Finding]) -> Iterator[Finding]:
    """A whole file on the wrong scale gives a few findings, and one for all the rest."""

    def kind(found: Finding) -> tuple[object, ...]:
        return found.date, found.check

    for _, alike in groupby(sorted(findings, key=lambda f: (*kind(f), -(f.surprise or 0), f.id)), kind):
        listed = list(alike)
        yield from listed[:MOST_FAULTS]
        if rest := listed[MOST_FAULTS:]:
            message = rest[0].message + (f". Likewise {len(rest) - 1:,} more" if rest[1:] else "")
            effects = [found.effect_bp or 0 for found in rest]
            gross = sum(map(abs, effects))
            yield replace(rest[0], message=message, effect_bp=rounded(gross if sum(effects) > 0 else -gross))


def odd_terms(history: History) -> Iterator[Finding]:
    """A face stands for its value, which is near enough to tell a large weight from a small one."""
    for _, table in history.of_blocks("changes"):
        for row in table.to_pylist():
            point = int(history.days.searchsorted(as_day(row["date"]), side="right")) - 1
            if row["currency"] in history.currencies and history.with_cash[point]:
                rate = history.fx[history.currencies.index(row["currency"]), point]
                yield from _of_change(row, min(float(row["face"] * rate / history.with_cash[point]), 1))


def _of_change(row: dict[str, Any], weight: float) -> list[Finding]:
    day, id, before, value = row["date"], row["id"], row["before"], row["value"]
    check = Check.CHANGED_TERMS
    if row["term"] == changes.RATING:
        message = (
            f"The ratings in bonds have leapt since the last rebalance, or changed places: {row['words']}"
        )
        return [Finding(day, check, message, "bonds", id, value=value)]
    term = Term(
        day, "bonds", id, f"{changes.AMOUNT if row['term'] == changes.NEW_AMOUNT else row['term']} of {id}"
    )
    if row["term"] == changes.CURRENCY:
        return [term.finding(check, f"is {row['currency']} after {row['words']}", None, None, BEYOND_CHANCE)]
    if row["term"] == changes.COUPON:
        return term.against(
            check, value, before, USUAL_SIZE_CHANGE, 100 * weight * (value - before) / _MONTHS
        )
    effect = cost_of_weight(weight * (1 - before / value), Quoted.BOND)
    compared = "after" if row["term"] == changes.AMOUNT else "and the largest of the others"
    return term.against(check, value, before, USUAL_SIZE_CHANGE, effect, compared)
