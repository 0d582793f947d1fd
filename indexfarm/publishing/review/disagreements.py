"""The prices on which an index's sources are further apart than its tolerance."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import floats_of, is_among
from indexfarm.marketdata.merged import SOURCE, Merged, are_inverse, same_quotes
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.decisions import Decision
from indexfarm.methods.definition import IndexDefinition, prices_of, sources_of
from indexfarm.methods.notes import notes_table
from indexfarm.methods.registry import find_method
from indexfarm.methods.sources import OVERRIDE, PRICE_COLUMNS, stored_name
from indexfarm.methods.steps import Rows, index_step
from indexfarm.models.runs import Run
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.pins import run_results
from indexfarm.planning.reach import row_ids
from indexfarm.publishing.causes.usage import Usage, usage_in
from indexfarm.publishing.record.compositions import Holdings, in_force, rebalances_of
from indexfarm.workspace import Workspace

_AT_A_TIME = timedelta(31)
_TOLD_A_DAY = 20
_ROUNDING = 1e-9
"""In percent. 100 and 100.5 are no further apart than 0.5%."""


def disagreements(
    workspace: Workspace,
    run: Run,
    context: PinnedContext,
    index: IndexDefinition,
    first: date | None,
    last: date,
) -> list[pa.Table]:
    """As notes, for the days from `first`, or else from its start."""
    limits = [prices_of(version.rules).tolerance for version in index.rule_versions(last)]
    stated = [limit for limit in limits if limit is not None]
    if not stated:
        return []
    judge = _Judge(workspace, run, context, index, last)
    findings: list[Finding] = []
    for table in PRICE_COLUMNS.keys() & find_method(index.method).tables:
        rows = Rows(table, max(first or date.min, index.start_date), last, sources=sources_of(index))
        apart = context.shared(
            (_apart, rows, min(stated)), partial(_apart, context.snapshot, rows, min(stated))
        )
        for day in sorted(pc.unique(apart["date"]).to_pylist()) if len(apart) else ():
            findings += judge.findings(table, day, apart.filter(pc.equal(apart["date"], day)))
    return [notes_table(findings)]


def _apart(snapshot: Merged, rows: Rows, tolerance: float) -> pa.Table:
    """The quotes that count and that another disputes, each with the other that is furthest from it."""
    segments = snapshot.select(rows)
    start = max(rows.start or date.min, min((segment.first for segment in segments), default=date.min))
    found = [pa.table({})]
    while segments and start <= (rows.end or start):
        end = min(start + _AT_A_TIME, rows.end or start)
        quotes = snapshot.quotes(Rows(rows.table, start, end, sources=rows.sources))
        if len(pc.unique(quotes[SOURCE])) > 1:
            found.append(_disputed(rows.table, quotes, tolerance))
        start = end + timedelta(1)
    return pa.concat_tables(found[1:] or found)


def _disputed(table: str, quotes: pa.Table, tolerance: float) -> pa.Table:
    taken = same_quotes(quotes, quotes)
    prices = floats_of(quotes[PRICE_COLUMNS[table]])
    with np.errstate(divide="ignore", invalid="ignore"):
        prices = np.where(are_inverse(quotes, quotes.take(taken)), 1 / prices, prices)
        highest, lowest = prices.copy(), prices.copy()
        np.maximum.at(highest, taken, prices)
        np.minimum.at(lowest, taken, prices)
        gaps = 100 * (highest - lowest) / np.abs(prices)
    places = np.flatnonzero((gaps > tolerance + _ROUNDING) & ~is_among(quotes[SOURCE], [OVERRIDE]))
    rivals = np.flatnonzero(np.isin(taken, places))
    furthest = taken.copy()
    for rival in rivals[np.argsort(np.abs(prices - prices[taken])[rivals])].tolist():
        furthest[taken[rival]] = rival
    own, others = quotes.take(places), furthest[places]
    return pa.table(
        {"date": own["date"], "id": row_ids(own), SOURCE: own[SOURCE], "price": prices[places]}
        | {"gap": gaps[places], "other": quotes[SOURCE].take(others), "other_price": prices[others]}
    )


class _Judge:
    """Tells which disputed prices make an index's level."""

    def __init__(
        self, workspace: Workspace, run: Run, context: PinnedContext, index: IndexDefinition, last: date
    ) -> None:
        self._workspace = workspace
        self._run = run
        self._context = context
        self._index = index
        self._last = last
        self._outputs = run_results(workspace, run)[index_step(index.id)]
        self._method = find_method(index.method)

    def findings(self, table: str, day: date, disputed: pa.Table) -> Iterator[Finding]:
        limit = prices_of(self._index.rules_on(day)).tolerance
        if limit is None:
            return
        disputed = disputed.filter(floats_of(disputed["gap"]) > limit + _ROUNDING)
        own = disputed.filter(is_among(disputed["id"], self._used(table, day, disputed)))
        rows = own.sort_by([("gap", "descending"), ("id", "ascending")]).to_pylist()
        for place, row in enumerate(rows[:_TOLD_A_DAY], 1):
            more = f" Likewise {len(rows) - place:,} more." if place == _TOLD_A_DAY < len(rows) else ""
            message = (
                f"{row['id']} is {row['price']:.8g} from {row[SOURCE]} but {row['other_price']:.8g} from "
                f"{row['other']}: {row['gap']:.3g}% apart, where the tolerance is {limit:g}%.{more} "
                f"`approve` takes that of {row[SOURCE]}, and `override` or `correct --source` gives another"
            )
            figures = (row["gap"], limit, self._effect_bp(table, row))
            yield Finding(day, Check.SOURCES_DISAGREE, message, table, row["id"], None, *figures)

    def _used(self, table: str, day: date, disputed: pa.Table) -> list[str]:
        """Less those that a decision fixes."""
        ids = set(disputed["id"].to_pylist())
        if table == "fx":
            if "uses" in self._outputs:
                ids &= set(self._usage.noted_ids(table))
        else:
            stored = stored_name(table, OVERRIDE)  # The one source that every index reads.
            ids = set(
                disputed.filter(self._usage.among(stored, disputed, members_only=False))["id"].to_pylist()
            )
        if ids and table in self._method.member_tables and self._rebalances:
            # A series that it reads and never holds is a rate.
            ids -= (self._ever_held if table == "series" else ids) - self._members(day)
        fixed = {one.id for one in self._decisions if one.type == "fix_price" and one.date == day}
        return sorted(ids - fixed)

    def _members(self, day: date) -> set[str]:
        """Before the day's close and after it, with whatever has taken their place since the rebalance."""
        held = (in_force(self._rebalances, by) for by in (day - timedelta(1), day))
        members = {id for holdings in held if holdings for id in self._ids(holdings)}
        for row in self._successions:
            if row["date"] <= day and row["id"] in members:
                members.add(row["successor"])
        return members

    def _effect_bp(self, table: str, row: dict[str, Any]) -> float | None:
        """Of taking this price and not the other, by the weight at the last rebalance."""
        held = in_force(self._rebalances, row["date"] - timedelta(1))
        if table not in self._method.member_tables or held is None or not row["other_price"]:
            return None
        weights = held.table(self._workspace.store)
        weight = floats_of(weights["weight"])[is_among(weights["id"], [row["id"]])]
        return float(1e4 * weight.sum() * (row["price"] / row["other_price"] - 1)) if len(weight) else None

    def _ids(self, holdings: Holdings) -> list[str]:
        return list(holdings.ids(self._workspace.store).to_pylist())

    @cached_property
    def _usage(self) -> Usage:
        return usage_in(self._workspace, self._run, self._index.id)

    @cached_property
    def _rebalances(self) -> list[Holdings]:
        return rebalances_of(self._workspace.store, self._outputs, self._last)

    @cached_property
    def _ever_held(self) -> set[str]:
        distinct = {holdings.members: holdings for holdings in self._rebalances}
        return {id for holdings in distinct.values() for id in self._ids(holdings)}

    @cached_property
    def _decisions(self) -> list[Decision]:
        """A sub-index has the prices of its parent."""
        line = self._context.catalog.line_of(self._index.id)
        return [decision for id in line for decision in self._context.decisions(id)]

    @cached_property
    def _successions(self) -> list[dict[str, Any]]:
        tables = [name for name in self._method.member_tables if "successor" in TABLES[name].values]
        rows = [vars(decision) for decision in self._decisions if decision.successor]
        for table in tables:
            stored = self._context.snapshot.read(Rows(table, end=self._last), ["date", "id", "successor"])
            rows += stored.drop_null().to_pylist()
        return sorted(rows, key=lambda row: row["date"])
