"""Traces a restatement back to the changed input, along the steps whose results changed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlmodel import col, select

from indexfarm.catalog.definitions import flat_keys
from indexfarm.conventions.arrays import Flags, as_day, days_of, positions_in
from indexfarm.marketdata.comparing import CHANGE, OLD, describe_key
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.definition import NOT_CALCULATED
from indexfarm.methods.registry import find_method
from indexfarm.methods.steps import Output, Rows, index_step
from indexfarm.models.inputs import DataVersion, StoredDefinition
from indexfarm.models.published import Publication
from indexfarm.models.runs import Run, get_run
from indexfarm.scheduler.plan.pins import run_catalog, run_results, stored_plan
from indexfarm.scheduler.publish.changed_inputs import ChangedFile, changed_files
from indexfarm.scheduler.publish.compositions import Holdings, rebalances_of
from indexfarm.workspace import Workspace

LISTED_CAUSES = 50
_HOLIDAY_REACH = timedelta(62)
"""A holiday can move the next rebalance, and with it a selection or a forward's life."""


@dataclass
class Causes:
    listed: list[dict[str, Any]] = field(default_factory=list)
    count: int = 0
    authors: set[str] = field(default_factory=set)
    foreign: bool = False
    """Some cause is not the run's own correction."""

    def add(self, causes: list[dict[str, Any]], count: int, user: str | None, *, own: bool) -> None:
        self.listed += causes[: LISTED_CAUSES - len(self.listed)]
        self.count += count
        self.authors |= {user} if user else set()
        self.foreign |= not own


class Tracer:
    """Compares a run with the one behind an earlier publication."""

    def __init__(self, workspace: Workspace, run: Run, previous: Publication) -> None:
        self._workspace = workspace
        self._run = run
        self._previous = previous
        with workspace.database.reading() as session:
            self._old_run = get_run(session, previous.run_id)
        self._plan = stored_plan(workspace, run.plan_file)
        self._new = run_results(workspace, run)
        self._old = run_results(workspace, self._old_run)
        self._catalog = run_catalog(workspace, run)
        self._old_catalog = run_catalog(workspace, self._old_run)
        self._files = list(changed_files(workspace, previous, run))
        self._rebalances: dict[str, list[list[Holdings]]] = {}

    def causes(self, index_id: str, last_restated: date) -> Causes:
        """The changed rows that the index used; failing those, any that its changed steps read."""
        for members_only in (True, False):
            causes = Causes()
            for source, rows in self.changed_rows(index_id, last_restated, members_only=members_only):
                listed = [_row_cause(source, row) for row in rows.slice(0, LISTED_CAUSES).to_pylist()]
                causes.add(listed, len(rows), source.user, own=source.version is None)
            self._add_definitions(causes, index_id)
            if causes.count:
                break
        old = self._old_run
        new = self._run
        if (old.software, old.holidays_file) != (new.software, new.holidays_file):
            causes.add(
                [_cause("software", "indexfarm", "changed", old.software, new.software)], 1, None, own=False
            )
        return causes

    def changed_rows(
        self, index_id: str, last_restated: date, *, members_only: bool
    ) -> Iterator[tuple[ChangedFile, pa.Table]]:
        involved = {id: self._changed_reads(id) for id in self._involved(index_id)}
        limit = max(last_restated, *(self._catalog[id].base_day for id in involved))
        for source in self._files:
            reach = limit + _HOLIDAY_REACH if source.table == "holidays" else limit
            if (source.loaded_from or date.min) > reach:
                continue
            rows = source.rows(self._workspace.store)
            rows = rows.filter(pc.less_equal(rows["date"], reach))
            used = [self._used(id, source.table, rows, reads, members_only) for id, reads in involved.items()]
            if len(rows := rows.filter(np.logical_or.reduce(used))):
                yield source, rows

    def changed_definitions(self, index_id: str) -> list[tuple[StoredDefinition, DataVersion]]:
        """The `define`s since the earlier publication that the index, or one beneath it, is made of."""
        made_of = {
            parent
            for id in self._involved(index_id)
            if self._changed_keys(id)
            for catalog in (self._catalog, self._old_catalog)
            for parent in catalog.lineages.get(id, ())
        }
        since = (DataVersion.id > self._previous.data_version, DataVersion.id <= self._run.data_version)
        query = select(StoredDefinition, DataVersion).join(DataVersion).where(*since)
        with self._workspace.database.reading() as session:
            found = session.exec(query.where(col(StoredDefinition.index_id).in_(made_of))).all()
        return [
            (definition, version) for definition, version in found if version.run_id != self._previous.run_id
        ]

    def _involved(self, index_id: str) -> list[str]:
        """The index, and those beneath it whose results changed."""
        changed = (
            id
            for id in self._plan.indices[index_id]
            if self._new[index_step(id)] != self._old.get(index_step(id))
        )
        return list(dict.fromkeys([index_id, *(below for id in changed for below in self._involved(id))]))

    def _changed_reads(self, index_id: str) -> set[Rows]:
        """What was read by the index's own steps on a path of changed results."""
        others = {index_step(id) for id in self._plan.indices[index_id]}
        pending = [index_step(index_id)]
        seen = set()
        reads = set()
        while pending:
            for source in self._plan.steps[pending.pop()].inputs.values():
                if isinstance(source, Rows):
                    reads.add(source)
                elif source.step not in seen and source.step not in others and self._differs(source):
                    seen.add(source.step)
                    pending.append(source.step)
        return reads

    def _differs(self, output: Output) -> bool:
        return self._new[output.step].get(output.name) != self._old.get(output.step, {}).get(output.name)

    def _used(self, index_id: str, table: str, rows: pa.Table, reads: set[Rows], members_only: bool) -> Flags:
        index = self._catalog[index_id]
        if table == "decisions":
            return np.array(
                [self._catalog.id_of(name) == index_id for name in rows["index"].to_pylist()], bool
            )
        if table == "holidays":
            named = (
                positions_in(pc.utf8_upper(rows["calendar"]), [name.upper() for name in index.calendar]) >= 0
            )
            return np.asarray(named | (not members_only))
        days = days_of(rows["date"])
        used = np.zeros(len(rows), np.bool_)
        for read in (read for read in reads if read.table == table):
            inside = (days >= as_day(read.start or date.min)) & (days <= as_day(read.end or date.max))
            used |= inside if read.ids is None else inside & (positions_in(rows["id"], read.ids) >= 0)
        if not used.any():
            return used
        if members_only and table in find_method(index.method).member_tables:
            return np.asarray(
                used & (positions_in(rows["id"], self._members_near(index_id, days[used].tolist())) >= 0)
            )
        noted = self._noted_ids(index_id, table)
        if noted is not None and (table == "fx" or "id" in rows.column_names):
            ids = (
                pc.binary_join_element_wise(rows["base"], rows["quote"], "/") if table == "fx" else rows["id"]
            )
            used &= positions_in(ids, noted) >= 0
        return used

    def _both_results(self, index_id: str) -> list[dict[str, str]]:
        return [dict(results.get(index_step(index_id), {})) for results in (self._old, self._new)]

    def _noted_ids(self, index_id: str, table: str) -> list[str] | None:
        files = (outputs["uses"] for outputs in self._both_results(index_id) if "uses" in outputs)
        rows = (row for file in files for row in self._workspace.store.table(file).to_pylist())
        return [row["id"] for row in rows if row["table"] == table] or None

    def _members_near(self, index_id: str, days: list[date]) -> pa.ChunkedArray:
        """Old and new members, from the rebalance before the days to the second one after."""
        store = self._workspace.store
        if index_id not in self._rebalances:
            self._rebalances[index_id] = [
                rebalances_of(store, o, date.max) for o in self._both_results(index_id)
            ]
        (old, new) = self._rebalances[index_id]
        first = min(days)
        last = max(days)
        near = []
        for listed in (old, new):
            near += [holdings for holdings in listed if holdings.date < first][-1:]
            near += [holdings for holdings in listed if first <= holdings.date <= last]
            near += [holdings for holdings in listed if holdings.date > last][:2]
        # A row that holds from its date on can first matter much later.
        near += [
            holdings
            for pair in zip(old, new, strict=False)
            if pair[0].members != pair[1].members
            for holdings in pair
        ][:2]
        distinct = {holdings.members: holdings for holdings in near}.values()
        return pa.chunked_array([c for holdings in distinct for c in holdings.ids(store).chunks], pa.string())

    def _changed_keys(self, index_id: str) -> dict[str, tuple[Any, Any]]:
        old, new = (flat_keys(c.resolved.get(index_id, {})) for c in (self._old_catalog, self._catalog))
        keys = sorted((old.keys() | new.keys()) - (NOT_CALCULATED - {"decimals"}))
        return {key: (old.get(key), new.get(key)) for key in keys if old and old.get(key) != new.get(key)}

    def _add_definitions(self, causes: Causes, index_id: str) -> None:
        versions = [version for _, version in self.changed_definitions(index_id)]
        own = not versions and bool(self._run.correction.definitions)
        causes.authors |= {version.user for version in versions}
        for id in self._involved(index_id):
            for key, (old, new) in self._changed_keys(id).items():
                causes.add([_cause("definition", id, "changed", {key: old}, {key: new})], 1, None, own=own)


def _cause(table: str, key: str, change: str, old: Any, new: Any) -> dict[str, Any]:
    return {"table": table, "key": key, "change": change, "old": old, "new": new}


def _row_cause(source: ChangedFile, row: dict[str, Any]) -> dict[str, Any]:
    spec = TABLES[source.table]
    change = row[CHANGE]
    old = {name: row.get(OLD + name) for name in spec.values}
    new = {name: None if change == "withdrawn" else row[name] for name in spec.values}
    old, new = ({name: side[name] for name in spec.values if old[name] != new[name]} for side in (old, new))
    return _cause(source.table, describe_key(spec, row), change, old, new) | {"version": source.version}
