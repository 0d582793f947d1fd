"""What a rejection takes back. A held correction was never stored, and is just dropped."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlmodel import Session

from indexfarm.conventions.arrays import Flags, as_day, days_of
from indexfarm.marketdata.comparing import describe_key
from indexfarm.marketdata.keys import match_rows, plain
from indexfarm.marketdata.staging import Staged, stage_rows
from indexfarm.marketdata.tables import TABLES, WITHDRAWN
from indexfarm.methods.registry import find_method
from indexfarm.models.inputs import DataVersion, add_version, definition_texts, head_version
from indexfarm.models.lifecycle import OutcomeState
from indexfarm.models.outcomes import Awaited, Cause, Kept
from indexfarm.models.published import Publication, latest_publications
from indexfarm.models.runs import AuditEvent, Outcome, Run, get_run, outcomes_of
from indexfarm.planning.pins import head_snapshot, run_catalog, stored_plan
from indexfarm.publishing.causes.tracing import Tracer
from indexfarm.publishing.causes.usage import Usage, ids_of, last_row_date, usage_in
from indexfarm.publishing.decisions.holds import settle
from indexfarm.publishing.decisions.overtaking import end_superseded
from indexfarm.publishing.decisions.previews import Decision, Preview
from indexfarm.publishing.review.findings import RunFindings
from indexfarm.publishing.review.proposals import Proposals
from indexfarm.workspace import Workspace


class Rejection:
    def __init__(self, workspace: Workspace, run: Run, decision: Decision) -> None:
        self._workspace = workspace
        self.run = run
        self._decision = decision
        with workspace.database.reading() as session:
            self.held = [one for one in outcomes_of(session, run.id) if one.state is OutcomeState.HELD]
            self._published = latest_publications(session)
        self.reversal = Staged()
        self._rows: dict[str, pa.Table] = {}
        """Those to withdraw, by table."""
        self._definitions: dict[str, str | None] = {}
        """As they were before."""
        self._relying: set[str] = set()
        """The indices that have published on some of the causes, which therefore stay."""
        self._standing: set[str] = set()
        """The held indices that would still be restated by what stays."""
        self._usages: dict[str, Usage] = {}
        if not run.is_all_or_nothing:
            self._proposals = Proposals(workspace, run, self._published)
            self._findings = RunFindings(workspace, run)
            for outcome in self.held:
                if outcome.impact_file and not outcome.summary.forward_only:
                    self._add_late_input(outcome.index_id, outcome.impact_file)
                if outcome.summary.findings:
                    self._add_doubtful_rows(outcome.index_id)

    def _add_late_input(self, index_id: str, impact_file: str) -> None:
        previous = self._published[index_id]
        tracer = Tracer(self._workspace, self.run, previous)
        for table, version, rows in self._proposals.late_rows(
            index_id, self._workspace.store.json(impact_file)
        ):
            if not self._take_back(table, rows, version):
                self._standing.add(index_id)
        with self._workspace.database.reading() as session:
            texts = definition_texts(session, previous.data_version)
        for definition, change in tracer.changed_definitions(index_id):
            if change.kind == "define":
                self._definitions[definition.index_id] = texts.get(definition.index_id)

    def _add_doubtful_rows(self, index_id: str) -> None:
        proposal = self._proposals.whole(index_id)
        if proposal is not None:
            findings = self._findings
            for table, version, rows in findings.named_rows(
                index_id, findings.of_first_doubtful_day(proposal)
            ):
                self._take_back(table, rows, version)

    def _take_back(self, table: str, rows: pa.Table, version: int) -> bool:
        """Those that no index has published on. Returns whether that is all of them."""
        relied_on = np.zeros(len(rows), np.bool_)
        for id, publication in self._published.items():
            if publication.data_version >= version:
                used = self._published_on(publication, table, rows)
                relied_on |= used
                if used.any():
                    self._relying.add(id)
        spec = TABLES[table]
        free = plain(rows.filter(~relied_on).select(spec.schema.names)).cast(spec.schema)
        if table in self._rows:
            known = self._rows[table]
            free = pa.concat_tables([known, free.filter(match_rows(free, known, spec.key) < 0)])
        if len(free):
            self._rows[table] = free
        return not relied_on.any()

    def _published_on(self, publication: Publication, table: str, rows: pa.Table) -> Flags:
        is_past = days_of(rows["date"]) <= as_day(last_row_date(table, publication.last_day))
        if not is_past.any():
            return is_past
        id = publication.index_id
        if id not in self._usages:
            with self._workspace.database.reading() as session:
                self._usages[id] = usage_in(self._workspace, get_run(session, publication.run_id), id)
        return np.asarray(is_past & self._usages[id].among(table, rows, members_only=True))

    def describe(self, preview: Preview) -> None:
        for table, rows in sorted(self._rows.items()):
            spec = TABLES[table]
            for row in rows.sort_by([(name, "ascending") for name in spec.key]).to_pylist():
                old = {name: _plain(row[name]) for name in spec.values if row[name] is not None}
                key = describe_key(spec, row)
                new = dict.fromkeys(old)
                preview.withdrawn.append(Cause(table=table, key=key, change="withdrawn", old=old, new=new))
        for id in sorted(self._definitions):
            preview.withdrawn.append(
                Cause(table="definition", key=id, change="taken back", old=None, new=None)
            )
        preview.next = [*self._remarks(), *self._on_untested_rows(), self._what_follows()]
        if self._decision.keep_unpublished and self.run.is_all_or_nothing:
            preview.refusal = (
                f"Run {self.run.id} is a {self.run.kind}, and rejecting it only drops it. "
                "--keep-unpublished is for the hold of a close."
            )

    def _on_untested_rows(self) -> Iterator[str]:
        impacts = (self._workspace.store.json(one.impact_file) for one in self.held if one.impact_file)
        if self._rows and (count := max((impact.get("causes_untested", 0) for impact in impacts), default=0)):
            yield f"{count:,} of the rows were too many to try one by one, so some of them may move nothing."

    def _what_follows(self) -> str:
        if self.run.is_all_or_nothing:
            return f"The {self.run.kind} is dropped. The input and the published levels stay as they are."
        if self._decision.keep_unpublished:
            awaited = "a withdrawn row is given again" if self._rows else "new input for them comes"
            return f"The held days stay unpublished, and the timetable waits, until {awaited}."
        if self._rows or self._definitions:
            return (
                "The next close, which the timetable starts at once, goes on without what is withdrawn. "
                "It carries the last value forward where one is then missing, and publishes unless a check "
                "holds it. --keep-unpublished makes it wait for new input instead."
            )
        return "The timetable tries the days again once any input is new. `indexfarm run` does so now."

    def _remarks(self) -> Iterator[str]:
        if self._relying:
            relying = ", ".join(sorted(self._relying))
            yield f"Rows on which {relying} has published stay as they are. `indexfarm correct` changes them."
        if self._standing:
            standing = ", ".join(sorted(self._standing))
            yield f"The published days of {standing} stand, and the next run goes on with those rows."
        has_cause = any(outcome.impact_file or outcome.summary.findings for outcome in self.held)
        is_mended = self._rows or self._definitions or self._standing
        if has_cause and not (is_mended or self.run.is_all_or_nothing):
            yield "No row or definition was found to take back, so the next run will be held again."

    def prepare(self) -> None:
        """All that can be done before the lock is taken."""
        _, snapshot = head_snapshot(self._workspace)
        keys = ((table, rows.select(TABLES[table].key)) for table, rows in self._rows.items())
        withdrawals = [
            (table, own.append_column(WITHDRAWN, pa.repeat(True, len(own)))) for table, own in keys
        ]
        self.reversal = stage_rows(snapshot, withdrawals)
        self.reversal.definitions = self._definitions
        kept = self.held if self._decision.keep_unpublished else []
        self._awaited = {outcome.index_id: self._awaited_by(outcome) for outcome in kept}

    def _last_published(self, index_id: str) -> date:
        if index_id in self._published:
            return self._published[index_id].last_day
        return run_catalog(self._workspace, self.run)[index_id].start_date - timedelta(1)

    def _awaited_by(self, outcome: Outcome) -> list[Awaited]:
        """Its withdrawn rows. Failing those, any input for its held days, unless it follows a held index."""
        id = outcome.index_id
        usage = usage_in(self._workspace, self.run, id)
        awaited = []
        for table, rows in self._rows.items():
            own = rows.filter(usage.among(table, rows, members_only=True))
            for day in pc.unique(own["date"]).to_pylist():
                ids = ids_of(table, own.filter(pc.equal(own["date"], day)))
                named = None if ids is None else pc.unique(ids).to_pylist()
                awaited.append(Awaited(table=table, first=str(day), last=str(day), ids=named))
        beneath = stored_plan(self._workspace, self.run.plan_file).indices[id]
        if not awaited and any(other.index_id in beneath for other in self.held):
            return []
        tables = [] if awaited else find_method(run_catalog(self._workspace, self.run)[id].method).tables
        first = str(self._last_published(id) + timedelta(1))
        last = max(first, outcome.summary.last_day or first)
        others = (*tables, "decisions", "holidays")
        return [*awaited, *(Awaited(table=table, first=first, last=last, ids=None) for table in others)]

    def commit(self, session: Session, run: Run, held: Sequence[Outcome]) -> None:
        decision = self._decision
        if self.reversal:
            version = DataVersion(kind="reversal", user=decision.user, reason=decision.reason, run_id=run.id)
            add_version(session, version, self.reversal)
        for remark in self._remarks():
            run.remark(remark)
        head = head_version(session)
        for outcome in held:
            id = outcome.index_id
            awaited = self._awaited.get(id)
            kept = (
                Kept(after=str(self._last_published(id)), version=head, awaited=awaited) if awaited else None
            )
            outcome.summary = replace(outcome.summary, history_stands=id in self._standing, kept=kept)
        kept_too = " Its days stay unpublished until new input comes." if decision.keep_unpublished else ""
        settle(run, held, OutcomeState.REJECTED, f"Rejected by {decision.user}.{kept_too}")
        session.add(AuditEvent(user=decision.user, action="reject", reason=decision.reason, run_id=run.id))
        end_superseded(self._workspace, session, run)


def _plain(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value
