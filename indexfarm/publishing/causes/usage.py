"""Which rows of the input an index used."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.catalog.definitions import Catalog
from indexfarm.conventions.arrays import Flags, as_day, days_of, positions_in
from indexfarm.marketdata.snapshot import Segment
from indexfarm.marketdata.store import Store
from indexfarm.methods.registry import find_method
from indexfarm.methods.sources import is_read, table_of
from indexfarm.methods.steps import Output, Rows, index_step
from indexfarm.models.runs import Run
from indexfarm.planning.graph import Outputs, Plan
from indexfarm.planning.pins import run_catalog, run_results, stored_plan
from indexfarm.planning.scope import READ_BY_ALL
from indexfarm.publishing.record.compositions import Holdings, rebalances_of
from indexfarm.workspace import Workspace

_REACH = timedelta(62)
"""A holiday can move the next rebalance, and with it a selection or a forward's life. A roll begins early."""


def last_row_date(table: str, day: date) -> date:
    """The latest date of a row that can matter to the levels up to `day`."""
    is_known_ahead = table in ("holidays", "roll_dates")
    return min(day, date.max - _REACH) + _REACH if is_known_ahead else day


def own_reads(
    plan: Plan, index_id: str, follows: Callable[[Output], bool] = lambda output: True
) -> set[Rows]:
    """What the index's steps read, along the outputs that `follows` accepts, short of the indices beneath."""
    seen = {index_step(id) for id in plan.indices[index_id]}
    pending = [index_step(index_id)]
    reads = set()
    while pending:
        for source in plan.steps[pending.pop()].inputs.values():
            if isinstance(source, Rows):
                reads.add(source)
            elif isinstance(source, Output) and source.step not in seen and follows(source):
                seen.add(source.step)
                pending.append(source.step)
    return reads


def reads_of_any_date(plan: Plan, index_id: str) -> set[Rows]:
    """A close reads few days, though it rests on all the earlier ones, and will go on to the later ones."""
    return {replace(read, start=None, end=None, lookback=0) for read in own_reads(plan, index_id)}


def may_matter(reads: Collection[Rows], segments: Iterable[Segment], last_day: date) -> bool:
    """Whether some stored rows can move the levels up to the day. It opens no file."""
    for segment in segments:
        if segment.first <= last_row_date(segment.table, last_day):
            own = [read.ids for read in reads if is_read(segment.table, read.table, read.sources)]
            if segment.table in READ_BY_ALL or any(_have_any_in_common(ids, segment.ids) for ids in own):
                return True
    return False


def _have_any_in_common(ids: Sequence[str] | None, others: Sequence[str] | None) -> bool:
    """None stands for any."""
    return ids is None or (bool(ids) if others is None else not set(ids).isdisjoint(others))


def usage_in(workspace: Workspace, run: Run, index_id: str) -> "Usage":
    """Of rows of any date."""
    reads = reads_of_any_date(stored_plan(workspace, run.plan_file), index_id)
    outputs = run_results(workspace, run)[index_step(index_id)]
    return Usage(workspace.store, run_catalog(workspace, run), index_id, reads, [outputs])


def ids_of(table: str, rows: pa.Table) -> pa.ChunkedArray | None:
    """As notes and findings name the rows. None for a table without ids."""
    if table_of(table) == "fx":
        return pc.binary_join_element_wise(rows["base"], rows["quote"], "/")
    return rows["id"] if "id" in rows.column_names else None


def are_read(reads: Collection[Rows], table: str, rows: pa.Table) -> Flags:
    days = days_of(rows["date"])
    found = np.zeros(len(rows), np.bool_)
    for read in reads:
        if is_read(table, read.table, read.sources):
            start = None if read.lookback else read.start
            inside = (days >= as_day(start or date.min)) & (days <= as_day(read.end or date.max))
            if read.ids is not None:
                inside &= positions_in(rows["id"], read.ids) >= 0
            found |= inside
    return found


class Usage:
    """For one index, in any of some calculations: its `results`, which came from these `reads`."""

    def __init__(
        self, store: Store, catalog: Catalog, index_id: str, reads: set[Rows], results: Sequence[Outputs]
    ) -> None:
        self._store = store
        self._catalog = catalog
        self._index = catalog[index_id]
        self._reads = reads
        self._results = results

    def among(self, table: str, rows: pa.Table, *, members_only: bool) -> Flags:
        """Without `members_only`, it errs on the side of use."""
        if table == "decisions":
            names = rows["index"].to_pylist()
            return np.array([self._catalog.id_of(name) == self._index.id for name in names], bool)
        if table == "holidays":
            versions = self._index.rule_versions()
            calendars = [name.upper() for version in versions for name in version.rules.calendar]
            is_named = positions_in(pc.utf8_upper(rows["calendar"]), calendars) >= 0
            return np.asarray(is_named | (not members_only))
        used = are_read(self._reads, table, rows)
        if not used.any():
            return used
        table = table_of(table)
        if members_only and table in find_method(self._index.method).member_tables:
            return self._of_members(rows, used)
        noted = self.noted_ids(table)
        ids = ids_of(table, rows)
        if noted and ids is not None:
            used &= positions_in(ids, noted) >= 0
        return used

    def noted_ids(self, table: str) -> list[str]:
        files = [outputs["uses"] for outputs in self._results if "uses" in outputs]
        rows = [row for file in files for row in self._store.table(file).to_pylist()]
        return [row["id"] for row in rows if row["table"] == table]

    @cached_property
    def _rebalances(self) -> list[list[Holdings]]:
        return [rebalances_of(self._store, outputs, date.max) for outputs in self._results]

    def _of_members(self, rows: pa.Table, used: Flags) -> Flags:
        days = days_of(rows["date"])[used]
        strangers = np.flatnonzero(used)
        for holdings in self._rebalances_near(days.min().item(), days.max().item()):
            strangers = strangers[~holdings.holds(self._store, rows["id"].take(strangers))]
            if not len(strangers):
                break
        of_members = used.copy()
        of_members[strangers] = False
        return of_members

    def _rebalances_near(self, first: date, last: date) -> Collection[Holdings]:
        """From the one before the days to the second one after, with each set of members once."""
        near = []
        for listed in self._rebalances:
            near += [holdings for holdings in listed if holdings.date < first][-1:]
            near += [holdings for holdings in listed if first <= holdings.date <= last]
            near += [holdings for holdings in listed if holdings.date > last][:2]
        # A row that holds from its date on can first matter much later.
        for versions in zip(*self._rebalances, strict=False):
            if len({holdings.members for holdings in versions}) > 1:
                near += versions
                break
        return {holdings.members: holdings for holdings in near}.values()
