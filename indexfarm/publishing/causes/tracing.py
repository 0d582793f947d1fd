"""Traces a restatement back to its causes: the rows that move it, changed definitions, and the software."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, partial
from typing import Any

import numpy as np
from sqlmodel import col, select

from indexfarm.catalog.changes import Timeline
from indexfarm.catalog.definitions import Catalog
from indexfarm.conventions.arrays import Flags, as_day, days_of
from indexfarm.marketdata.comparing import CHANGE, OLD, describe_key
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.definition import NOT_CALCULATED, end_of
from indexfarm.methods.registry import find_method
from indexfarm.methods.sources import table_of
from indexfarm.methods.steps import Output, index_step
from indexfarm.models.inputs import DataVersion, StoredDefinition
from indexfarm.models.outcomes import Cause, LateRows
from indexfarm.models.published import Publication, latest_publications
from indexfarm.models.runs import Run, get_run
from indexfarm.planning.pins import run_catalog, run_results, run_snapshot, stored_plan
from indexfarm.publishing.causes.changed_inputs import ChangedFile, changed_files
from indexfarm.publishing.causes.effects import Budget, Effects, Recalculation, Search
from indexfarm.publishing.causes.suspects import Changes, Suspects
from indexfarm.publishing.causes.upgrades import CorrectedRule, corrected_since
from indexfarm.publishing.causes.usage import Usage, last_row_date, own_reads
from indexfarm.publishing.record.diff import Proposal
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
    definitions: bool = False
    untested: int = 0
    """The rows that count as causes, though they were not tried one by one."""
    late_rows: list[LateRows] = field(default_factory=list)

    @property
    def foreign(self) -> bool:
        return bool(self.versions) or self.software

    @property
    def are_only_rows(self) -> bool:
        return not (self.software or self.definitions)

    def add(self, causes: list[Cause], count: int | None = None) -> None:
        self.listed += causes[: LISTED_CAUSES - len(self.listed)]
        self.count += len(causes) if count is None else count


def changed_keys(old: Catalog, new: Catalog, index_id: str, until: date) -> dict[str, tuple[Any, Any]]:
    """The keys of a definition that differ, of those that can change a level published up to `until`."""
    if index_id not in old.resolved or index_id not in new.resolved:
        return {}
    differences = Timeline.of(old.resolved[index_id]).differences(Timeline.of(new.resolved[index_id]), until)
    idle = NOT_CALCULATED - {"decimals"} | {"prices.tolerance", "prices.wait_minutes"}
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
        self._last_days: dict[str, date] = {}
        self._usages: dict[str, Usage] = {}

    def causes(self, proposals: Sequence[Proposal], budget: Budget) -> dict[str, Causes]:
        """For restatements of indices that the same run published last."""
        others = {one.index.id: self._other_causes(one.index.id) for one in proposals}
        suspects = Suspects(self._changes_read(proposals))
        possible = {one.index.id: suspects.where(partial(self._are_used, one, False)) for one in proposals}
        likely = {one.index.id: suspects.where(partial(self._are_used, one, True)) for one in proposals}
        # What counts where the budget ends: the rows of its members, or failing any cause, all that it read.
        presumed = {id: likely[id] if likely[id].any() or others[id].count else possible[id] for id in likely}
        is_explained_otherwise = any(one.left_alone or others[one.index.id].count for one in proposals)
        groups = suspects.groups(np.logical_or.reduce(list(likely.values())))
        if sum(map(len, groups)) > (0 if is_explained_otherwise else 1):
            again = Recalculation(self._workspace, self._run, proposals, budget)
            search = Search(lambda rows: again.results(suspects.undoing(rows)), possible, presumed, budget)
            search.run(groups)
            effects = search.effects
        else:
            effects = {id: Effects(flags, np.zeros_like(flags)) for id, flags in possible.items()}
        return {id: _with_rows(others[id], suspects, effects[id]) for id in others}

    def _other_causes(self, index_id: str) -> Causes:
        causes = Causes()
        self._add_definitions(causes, index_id)
        self._add_software(causes, index_id)
        return causes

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

    def _changes_read(self, proposals: Sequence[Proposal]) -> Iterator[Changes]:
        for source in changed_files(self._workspace, self._previous, self._run):
            if (source.loaded_from or date.min) <= max(self._reach(one, source) for one in proposals):
                rows = source.rows(self._workspace.store)
                changes = Changes(source, rows, np.arange(len(rows)))
                are_read = np.logical_or.reduce([self._are_used(one, False, changes) for one in proposals])
                if are_read.any():
                    yield changes.filter(are_read)

    def _reach(self, proposal: Proposal, source: ChangedFile) -> date:
        """The latest date of a row that can matter. The level of a base date scales all the others."""
        id = proposal.index.id
        rows = partial(self._workspace.store.table, source.file)
        methods = {self._catalog[other].method for other in self._involved(id)}
        if any(find_method(method).foresees(table_of(source.table), rows) for method in methods):
            return date.max
        if id not in self._last_days:
            base_days = (self._catalog[other].base_day for other in self._involved(id))
            self._last_days[id] = max(proposal.restated_days[-1], *base_days)
        return last_row_date(source.table, self._last_days[id])

    def _are_used(self, proposal: Proposal, members_only: bool, changes: Changes) -> Flags:
        table = changes.source.table
        usages = map(self._usage, self._involved(proposal.index.id))
        used = [usage.among(table, changes.rows, members_only=members_only) for usage in usages]
        is_in_reach = days_of(changes.rows["date"]) <= as_day(self._reach(proposal, changes.source))
        return np.asarray(np.logical_or.reduce(used) & is_in_reach)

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
                causes.definitions = True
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


def _with_rows(others: Causes, suspects: Suspects, effects: Effects) -> Causes:
    """The rows come first, with the largest effects or else the largest changes."""
    causes = replace(others, listed=[], count=0)
    candidates: list[tuple[Changes, int, int]] = []
    for changes, all_numbers in suspects:
        rows = np.flatnonzero(effects.is_cause[all_numbers])
        numbers = all_numbers[rows]
        source = changes.source
        if not len(numbers):
            continue
        by_size = np.lexsort((-changes.sizes[rows], effects.is_untested[numbers]))
        candidates += [
            (changes, int(rows[one]), int(numbers[one])) for one in np.sort(by_size[:LISTED_CAUSES])
        ]
        causes.count += len(numbers)
        causes.untested += int(effects.is_untested[numbers].sum())
        causes.authors.add(source.user)
        if source.version is not None:
            causes.versions.add(source.version)
        if source.version is not None and source.loaded_from is not None:
            late = LateRows(
                table=source.table,
                file=source.file,
                version=source.version,
                rows=changes.places[rows].tolist(),
            )
            causes.late_rows.append(late)
    candidates.sort(key=lambda candidate: -abs(effects.bp.get(candidate[2], 0)))
    for changes, row, number in candidates[:LISTED_CAUSES]:
        cause = row_cause(changes.source, changes.rows.slice(row, 1).to_pylist()[0])
        if number in effects.bp:
            cause["bp"] = effects.bp[number]
        causes.add([cause], 0)
    causes.add(others.listed, others.count)
    return causes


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
