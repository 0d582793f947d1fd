"""Turns down what a run holds, and takes back the input that caused it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, as_day, days_of, flags_of
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.staging import Staged, stage_rows
from indexfarm.marketdata.tables import TABLES, WITHDRAWN
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.steps import Rows
from indexfarm.models.inputs import DataVersion, add_version, definition_texts, head_version
from indexfarm.models.lifecycle import OutcomeState
from indexfarm.models.published import Publication, last_publication_id, latest_publications
from indexfarm.models.runs import AuditEvent, Outcome, Run, get_run
from indexfarm.planning.pins import head_snapshot, run_catalog, stored_plan
from indexfarm.publishing.causes.impact import restated_span
from indexfarm.publishing.causes.tracing import Tracer
from indexfarm.publishing.causes.usage import Usage, are_read, ids_of, last_row_date, own_reads
from indexfarm.publishing.decisions.holds import decide, held_outcomes
from indexfarm.publishing.decisions.superseding import supersede_where
from indexfarm.publishing.review.assessment import Judge
from indexfarm.publishing.review.findings import Found
from indexfarm.workspace import Workspace


def reject(workspace: Workspace, run_id: int, user: str, reason: str) -> Staged:
    """A held correction was never stored, and is just dropped. Returns what was taken back."""
    while True:
        with workspace.database.reading() as session:
            run, held = held_outcomes(session, run_id)
            published = latest_publications(session)
            last_publication = last_publication_id(session)
        head, snapshot = head_snapshot(workspace)
        blame = _Blame(workspace, run, published)
        if not run.is_all_or_nothing:
            for outcome in held:
                blame.add(outcome)
        reversal = stage_rows(snapshot, blame.withdrawals)
        reversal.definitions = blame.definitions
        with workspace.database.exclusive() as session:
            run, held = held_outcomes(session, run_id)
            if (head_version(session), last_publication_id(session)) != (head, last_publication):
                continue
            if reversal:
                version = DataVersion(kind="reversal", user=user, reason=reason, run_id=run_id)
                add_version(session, version, reversal)
            if not run.is_all_or_nothing:
                ids = [outcome.index_id for outcome in held]
                supersede_where(workspace, session, run, ids, lambda _, other: not other.is_all_or_nothing)
                _remark(run, held, blame, reversal)
            for outcome in held:
                outcome.summary = replace(outcome.summary, history_stands=outcome.index_id in blame.standing)
            decide(run, held, OutcomeState.REJECTED, f"Rejected by {user}.")
            session.add(AuditEvent(user=user, action="reject", reason=reason, run_id=run_id))
            return reversal


@dataclass
class _Blame:
    """Gathers the input behind a close's holds."""

    workspace: Workspace
    run: Run
    published: Mapping[str, Publication]
    withdrawals: list[tuple[str, pa.Table]] = field(default_factory=list)
    definitions: dict[str, str | None] = field(default_factory=dict)
    """As they were before."""
    relying: set[str] = field(default_factory=set)
    """The indices that have published on some of that input, which therefore stays."""
    standing: set[str] = field(default_factory=set)
    """The held indices that would still be restated by what stays."""
    _usages: dict[str, Usage] = field(default_factory=dict)

    def add(self, outcome: Outcome) -> None:
        if outcome.impact_file and not outcome.summary.forward_only:
            self._add_late_input(outcome.index_id, outcome.impact_file)
        if outcome.summary.findings:
            self._add_doubtful_rows(outcome.index_id)

    def _add_late_input(self, index_id: str, impact_file: str) -> None:
        previous = self.published[index_id]
        tracer = Tracer(self.workspace, self.run, previous)
        _, last_restated = restated_span(self.workspace.store.json(impact_file))
        for source, rows in tracer.causing_rows(index_id, last_restated):
            if source.loaded_from is not None and source.version is not None:
                all_taken = self._take_back(source.table, rows, source.version)
                if not all_taken:
                    self.standing.add(index_id)
        with self.workspace.database.reading() as session:
            texts = definition_texts(session, previous.data_version)
        for definition, version in tracer.changed_definitions(index_id):
            if version.kind == "define":
                self.definitions[definition.index_id] = texts.get(definition.index_id)

    def _add_doubtful_rows(self, index_id: str) -> None:
        """Those of the first doubtful day. Later findings may follow from them."""
        judge = Judge(self.workspace, self.run, self.published)
        proposal = judge.proposal(index_id)
        if proposal is None:
            return
        obstacles = judge.findings.obstacles(proposal, judge.findings.in_question(proposal))
        reads = own_reads(stored_plan(self.workspace, self.run.plan_file), index_id)
        provenance = judge.findings.provenance
        versions = {segment.file: version for version, segment in provenance.stored}
        first_day = [found for found in obstacles.on_new_days if found.date == obstacles.on_new_days[0].date]
        for table, file, rows in _rows_behind(provenance.snapshot, first_day):
            self._take_back(table, rows.filter(are_read(reads, table, rows)), versions[file])

    def _take_back(self, table: str, rows: pa.Table, version: int) -> bool:
        """Those that no index has published on. Returns whether that is all of them."""
        relied_on = np.zeros(len(rows), np.bool_)
        for id, publication in self.published.items():
            if publication.data_version >= version:
                used = self._published_on(publication, table, rows)
                relied_on |= used
                if used.any():
                    self.relying.add(id)
        keys = rows.filter(~relied_on).select(TABLES[table].key)
        if len(keys):
            self.withdrawals.append((table, keys.append_column(WITHDRAWN, pa.repeat(True, len(keys)))))
        return not relied_on.any()

    def _published_on(self, publication: Publication, table: str, rows: pa.Table) -> Flags:
        is_past = days_of(rows["date"]) <= as_day(last_row_date(table, publication.last_day))
        if not is_past.any():
            return is_past
        id = publication.index_id
        if id not in self._usages:
            with self.workspace.database.reading() as session:
                run = get_run(session, publication.run_id)
            reads = own_reads(stored_plan(self.workspace, run.plan_file), id)
            catalog = run_catalog(self.workspace, run)
            self._usages[id] = Usage(self.workspace.store, catalog, id, reads, [publication.outputs])
        return np.asarray(is_past & self._usages[id].among(table, rows, members_only=True))


def _rows_behind(snapshot: Snapshot, findings: Sequence[Found]) -> Iterator[tuple[str, str, pa.Table]]:
    """The rows that findings name, with their table and stored file. A file sent again is all its rows."""
    for table, day in sorted({(found.table, found.dated) for found in findings if found.table in TABLES}):
        own = [found for found in findings if (found.table, found.dated) == (table, day)]
        is_resent = any(found.check == Check.RESENT for found in own)
        named = pa.array([found.id for found in own], pa.string())
        for segment, rows in snapshot.pieces(Rows(table, day, day), TABLES[table].key):
            ids = ids_of(table, rows)
            if is_resent:
                yield table, segment.file, rows
            elif ids is not None:
                yield table, segment.file, rows.filter(flags_of(pc.is_in(ids, named)))


def _remark(run: Run, held: Sequence[Outcome], blame: _Blame, reversal: Staged) -> None:
    if blame.relying:
        relying = ", ".join(sorted(blame.relying))
        run.remark(
            f"Rows on which {relying} has published stay in the input. `indexfarm correct` changes them."
        )
    if blame.standing:
        standing = ", ".join(sorted(blame.standing))
        run.remark(f"The published days of {standing} stand, and the next run goes on with those rows.")
    is_only_asked = not any(outcome.impact_file or outcome.summary.findings for outcome in held)
    if not (reversal or blame.standing or is_only_asked):
        run.remark("No row or definition was found to take back, so the next run will be held again.")
