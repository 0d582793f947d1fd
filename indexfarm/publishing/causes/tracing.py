"""Traces a restatement back to the changed input, along the steps whose results changed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlmodel import col, select

from indexfarm.catalog.changes import Timeline
from indexfarm.catalog.definitions import Catalog
from indexfarm.marketdata.comparing import CHANGE, OLD, describe_key
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.definition import NOT_CALCULATED, end_of
from indexfarm.methods.steps import Output, index_step
from indexfarm.models.inputs import DataVersion, StoredDefinition
from indexfarm.models.outcomes import Cause
from indexfarm.models.published import Publication, latest_publications
from indexfarm.models.runs import Run, get_run
from indexfarm.planning.pins import run_catalog, run_results, run_snapshot, stored_plan
from indexfarm.publishing.causes.changed_inputs import ChangedFile, change_sizes, changed_files
from indexfarm.publishing.causes.upgrades import CorrectedRule, corrected_since
from indexfarm.publishing.causes.usage import Usage, last_row_date, own_reads
from indexfarm.workspace import Workspace

LISTED_CAUSES = 50


@dataclass
class Causes:
    listed: list[Cause] = field(default_factory=list)
    count: int = 0
    authors: set[str] = field(default_factory=set)
    versions: set[int] = field(default_factory=set)
    """The data versions behind those causes that are not the run's own correction."""
    software: bool = False
    """Whether the software, which has no data version, is among them."""

    @property
    def foreign(self) -> bool:
        return bool(self.versions) or self.software

    def add(self, causes: list[Cause], count: int | None = None) -> None:
        self.listed += causes[: LISTED_CAUSES - len(self.listed)]
        self.count += len(causes) if count is None else count


def changed_keys(old: Catalog, new: Catalog, index_id: str, until: date) -> dict[str, tuple[Any, Any]]:
    """The keys of a definition that differ, of those that can change a level published up to `until`."""
    if index_id not in old.resolved or index_id not in new.resolved:
        return {}
    differences = Timeline.of(old.resolved[index_id]).differences(Timeline.of(new.resolved[index_id]), until)
    idle = NOT_CALCULATED - {"decimals"}
    if (end_of(new[index_id]) or date.max) >= until:
        idle.add("end_date")
    return {
        key: pair for key, pair in differences.items() if key not in idle and not key.startswith("checks.")
    }


class Tracer:
    """Compares a run with the one behind an earlier publication."""

    def __init__(self, workspace: Workspace, run: Run, previous: Publication) -> None:
        self._workspace = workspace
        self._run = run
        self._previous = previous
        with workspace.database.reading() as session:
            self._old_run = get_run(session, previous.run_id)
            self._published = latest_publications(session, run.until)
        self._plan = stored_plan(workspace, run.plan_file)
        self._new = run_results(workspace, run)
        self._old = run_results(workspace, self._old_run)
        self._catalog = run_catalog(workspace, run)
        self._old_catalog = run_catalog(workspace, self._old_run)
        self._files = list(changed_files(workspace, previous, run))
        self._usages: dict[str, Usage] = {}

    def causes(self, index_id: str, last_restated: date) -> Causes:
        causes = Causes()
        for source, rows in self.causing_rows(index_id, last_restated):
            largest = np.argsort(-change_sizes(source.table, rows), kind="stable")[:LISTED_CAUSES]
            listed = [row_cause(source, row) for row in rows.take(np.sort(largest)).to_pylist()]
            causes.add(listed, len(rows))
            causes.authors.add(source.user)
            if source.version is not None:
                causes.versions.add(source.version)
        self._add_definitions(causes, index_id)
        self._add_software(causes, index_id)
        return causes

    def causing_rows(self, index_id: str, last_restated: date) -> list[tuple[ChangedFile, pa.Table]]:
        """The changed rows that the index used; failing any cause, all that its changed steps read."""
        used = list(self._changed_rows(index_id, last_restated, members_only=True))
        if used or any(map(self._changed_keys, self._involved(index_id))):
            return used
        return list(self._changed_rows(index_id, last_restated, members_only=False))

    def changed_definitions(self, index_id: str) -> list[tuple[StoredDefinition, DataVersion]]:
        """The `define`s since the earlier publication that the index, or one beneath it, is made of."""
        made_of = {
            parent
            for id in self._involved(index_id)
            if self._changed_keys(id)
            for catalog in (self._catalog, self._old_catalog)
            for parent in catalog.lineages.get(id, ())
        }
        if not made_of:
            return []
        since = (DataVersion.id > self._previous.data_version, DataVersion.id <= self._run.data_version)
        query = select(StoredDefinition, DataVersion).join(DataVersion).where(*since)
        with self._workspace.database.reading() as session:
            found = session.exec(query.where(col(StoredDefinition.index_id).in_(made_of))).all()
        return [
            (definition, version) for definition, version in found if version.run_id != self._previous.run_id
        ]

    def _changed_rows(
        self, index_id: str, last_restated: date, *, members_only: bool
    ) -> Iterator[tuple[ChangedFile, pa.Table]]:
        involved = self._involved(index_id)
        # The level of the base date scales all the others.
        last_day = max(last_restated, *(self._catalog[id].base_day for id in involved))
        for source in self._files:
            reach = last_row_date(source.table, last_day)
            if (source.loaded_from or date.min) > reach:
                continue
            rows = source.rows(self._workspace.store)
            rows = rows.filter(pc.less_equal(rows["date"], reach))
            used = [self._usage(id).among(source.table, rows, members_only=members_only) for id in involved]
            rows = rows.filter(np.logical_or.reduce(used))
            if len(rows):
                yield source, rows

    def _usage(self, index_id: str) -> Usage:
        """By the index's own steps on a path of changed results."""
        if index_id not in self._usages:
            reads = own_reads(self._plan, index_id, self._differs)
            results = [results.get(index_step(index_id), {}) for results in (self._old, self._new)]
            self._usages[index_id] = Usage(self._workspace.store, self._catalog, index_id, reads, results)
        return self._usages[index_id]

    def _involved(self, index_id: str) -> list[str]:
        """The index, and those beneath it whose results changed."""
        involved = [index_id]
        for id in self._plan.indices[index_id]:
            if self._new[index_step(id)] != self._old.get(index_step(id)):
                involved += self._involved(id)
        return list(dict.fromkeys(involved))

    def _differs(self, output: Output) -> bool:
        return self._new[output.step].get(output.name) != self._old.get(output.step, {}).get(output.name)

    def _changed_keys(self, index_id: str) -> dict[str, tuple[Any, Any]]:
        until = self._published.get(index_id, self._previous).last_day
        return changed_keys(self._old_catalog, self._catalog, index_id, until)

    def _add_definitions(self, causes: Causes, index_id: str) -> None:
        versions = [version for _, version in self.changed_definitions(index_id)]
        causes.authors.update(version.user for version in versions)
        causes.versions.update(version.id for version in versions)
        for id in self._involved(index_id):
            for key, (old, new) in self._changed_keys(id).items():
                causes.add(
                    [Cause(table="definition", key=id, change="changed", old={key: old}, new={key: new})]
                )
                # Nobody has defined it, so it came with a release's shipped definitions.
                causes.software |= not (versions or self._run.correction.definitions)

    def _add_software(self, causes: Causes, index_id: str) -> None:
        old = self._old_run
        new = self._run
        if (old.software, old.holidays_file) != (new.software, new.holidays_file):
            causes.software = True
            cause = Cause(
                table="software", key="indexfarm", change="changed", old=old.software, new=new.software
            )
            causes.add([cause])
            for id in self._involved(index_id):
                rules = corrected_since(old.software, self._catalog[id], self._snapshot)
                causes.add([_rule_cause(rule) for rule in rules])

    @cached_property
    def _snapshot(self) -> Snapshot:
        return run_snapshot(self._workspace, self._run)


def _rule_cause(rule: CorrectedRule) -> Cause:
    return Cause(table="software", key=rule.release, change="corrected rule", old=None, new=rule.text)


def row_cause(source: ChangedFile, row: dict[str, Any]) -> Cause:
    spec = TABLES[source.table]
    change = row[CHANGE]
    old = {name: row.get(OLD + name) for name in spec.values}
    new = {name: None if change == "withdrawn" else row[name] for name in spec.values}
    differing = [name for name in spec.values if old[name] != new[name]]
    return Cause(
        table=source.table,
        key=describe_key(spec, row),
        change=change,
        old={name: old[name] for name in differing},
        new={name: new[name] for name in differing},
        version=source.version,
    )
