"""The findings of a run, and which of them stand in the way of a publication."""

import datetime
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc
from sqlmodel import select

from indexfarm.conventions.arrays import as_day, days_of
from indexfarm.errors import CalculationError, InputError
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.checks.added import input_checks_step
from indexfarm.methods.checks.catalogue import OF_A_FILE, Check, Severity
from indexfarm.methods.checks.findings import LEVELS_NEEDED, findings_of, holds_a_correction
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.notes import complete_notes, notes_table
from indexfarm.methods.registry import find_method
from indexfarm.methods.results import NO_LEVELS
from indexfarm.methods.steps import Rows, index_step
from indexfarm.models.inputs import last_announcement_version
from indexfarm.models.outcomes import FindingRecord
from indexfarm.models.published import Publication
from indexfarm.models.runs import AcceptedFinding, Run, get_run
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.graph import Outputs
from indexfarm.planning.pins import run_context, run_results, stored_plan
from indexfarm.planning.request import request_of
from indexfarm.publishing.causes.provenance import Origin, Provenance
from indexfarm.publishing.causes.usage import are_read, own_reads, usage_in
from indexfarm.publishing.record.diff import Proposal
from indexfarm.publishing.review.departures import departures_ahead
from indexfarm.publishing.review.disagreements import disagreements
from indexfarm.publishing.review.live_indices import LiveIndices
from indexfarm.publishing.review.policy import Policy, policy_in_force
from indexfarm.workspace import Workspace


@dataclass(frozen=True)
class Found:
    """A row of `indexfarm.methods.checks.findings.FINDINGS`, for one index."""

    index: str
    date: date
    check: str
    severity: str
    table: str
    id: str
    value: float | None
    limit: float | None
    effect_bp: float | None
    message: str
    dated: datetime.date
    since: datetime.date
    move_bp: float | None
    surprise: float | None = None
    began: datetime.date | None = None

    @classmethod
    def listed(cls, index_id: str, findings: pa.Table) -> list[Self]:
        return [cls(index_id, **row) for row in findings.to_pylist()]

    @property
    def fingerprint(self) -> str:
        """What an approval accepts. For a row of the input it is the same in every index that reads it.

        Another wrong value is another finding, but not so the last digits that other corrections move. All
        the days of an event that lasts are one.
        """
        owner = "" if self.table and self.id else self.index
        value = "" if self.value is None or self.began else f"{self.value:.3g}"
        return "|".join([str(self.began or self.date), self.check, owner, self.table, self.id, value])


@dataclass(frozen=True)
class Obstacles:
    """The findings that hold, and that nobody has accepted. By date."""

    on_new_days: Sequence[Found] = ()
    on_published_days: Sequence[Found] = ()
    """Those that a restatement would bring with it."""
    first_doubtful_day: date | None = None
    """Among the new days."""

    @property
    def all(self) -> list[Found]:
        return [*self.on_published_days, *self.on_new_days]


class RunFindings:
    def __init__(self, workspace: Workspace, run: Run) -> None:
        self._workspace = workspace
        self._run = run
        self._results = run_results(workspace, run)
        self._earlier: dict[int, RunFindings] = {}
        self._parents: dict[str, set[str | None]] = {}

    @cached_property
    def context(self) -> PinnedContext:
        return run_context(self._workspace, self._run)

    def notes(self, index_id: str, first: date | None = None) -> list[pa.Table]:
        """At least those from `first` on."""
        results = (self._results.get(step(index_id), {}) for step in (index_step, input_checks_step))
        return [
            self._workspace.store.table_from(outputs["notes"], first)
            for outputs in results
            if "notes" in outputs
        ]

    def between(self, index: IndexDefinition, first: date | None, last: date) -> list[Found]:
        file = self._results[index_step(index.id)]["levels"]
        levels = self._workspace.store.table_from(file, first, LEVELS_NEEDED)
        notes = [*self.notes(index.id, first), self.context.data_notes(index.id, first)]
        notes += disagreements(self._workspace, self._run, self.context, index, first, last)
        notes = [within(table, first, last) for table in notes]
        has_surprises = any(pc.count(table["surprise"]).as_py() for table in map(complete_notes, notes))
        findings = findings_of(index, levels, notes, is_parent=has_surprises and self._is_parent(index))
        return [self._with_row(found) for found in Found.listed(index.id, within(findings, first, last))]

    def _with_row(self, found: Found) -> Found:
        """Terms count until the next, so the row that a finding on them names may be of any earlier day."""
        if found.check != Check.CHANGED_TERMS or found.severity != Severity.HOLD:
            return found
        rows = self.context.read(Rows(found.table, end=found.date, ids=(found.id,)))
        return replace(found, dated=pc.max(rows["date"]).as_py() or found.dated)

    def _is_parent(self, index: IndexDefinition) -> bool:
        """Whether another index of its method is built on it."""
        if index.method not in self._parents:
            method = find_method(index.method)
            parents = self._parents[index.method] = set()
            for other in self.context.indices():
                with suppress(InputError, CalculationError):  # Its own run fails.
                    names = method.references(other, self.context) if other.method == index.method else ()
                    parents.update(map(self.context.catalog.id_of, names))
        return index.id in self._parents[index.method]

    def in_question(self, proposal: Proposal) -> list[Found]:
        """The findings of the new days. For a restatement all, as a wrong value may show its effect late."""
        is_only_extended = proposal.previous is not None and not proposal.restated_days
        first = proposal.published_until + timedelta(1) if is_only_extended else None
        return self.between(proposal.index, first, proposal.last_day)

    def stray_rows(self, proposal: Proposal) -> list[Found]:
        """For a run that has no new day, and perhaps for that very reason."""
        notes = self.context.data_notes(proposal.index.id, proposal.last_day + timedelta(1))
        findings = Found.listed(proposal.index.id, findings_of(proposal.index, NO_LEVELS, [notes]))
        return [found for found in findings if found.check in (Check.STRAY_ROW, Check.STALLED)]

    def departures(self, proposal: Proposal) -> list[Found]:
        """Where the data differs from an announcement that is still ahead, or newly from a published one."""
        previous = proposal.previous
        if previous is None or not self._has_announced:
            return []
        known = {found.message for found in self._past_departures(proposal, previous.outputs)}
        past = [
            found for found in self._past_departures(proposal, proposal.outputs) if found.message not in known
        ]
        return [*past, *self.departures_ahead(proposal.index, proposal.last_day)]

    def departures_ahead(self, index: IndexDefinition, last_day: date) -> list[Found]:
        if not self._has_announced:
            return []
        ahead = departures_ahead(self._workspace, self._run, self.context, index, last_day)
        return Found.listed(index.id, findings_of(index, NO_LEVELS, [notes_table(ahead)]))

    @cached_property
    def _has_announced(self) -> bool:
        with self._workspace.database.reading() as session:
            return bool(last_announcement_version(session))

    def _past_departures(self, proposal: Proposal, outputs: Outputs) -> list[Found]:
        if "notes" not in outputs:
            return []
        first = proposal.calculation.since + timedelta(1)
        notes = complete_notes(self._workspace.store.table_from(outputs["notes"], first))
        notes = notes.filter(pc.equal(notes["check"], Check.ANNOUNCEMENT.value))
        findings = findings_of(proposal.index, NO_LEVELS, [within(notes, first, proposal.published_until)])
        return Found.listed(proposal.index.id, findings)

    def obstacles(self, proposal: Proposal, findings: Sequence[Found]) -> Obstacles:
        """Of the findings of the days in question."""
        previous = proposal.previous
        if not self.policy.checks_hold:
            return Obstacles()
        holding = [
            found for found in findings if found.severity == Severity.HOLD and not self.is_excused(found)
        ]
        if previous is None:
            ahead = list(filter(self._is_ahead_of_the_others, holding))
            return Obstacles(ahead, (), min((found.since for found in ahead), default=None))
        on_new_days = [found for found in holding if found.date > previous.last_day]
        on_published_days = [found for found in holding if found.date <= previous.last_day]
        on_published_days = [
            found
            for found in on_published_days
            if holds_a_correction(proposal.index, found.check, found.surprise)
        ]
        if on_published_days:
            known = self._known_before(proposal.index, previous, on_published_days[0].date)
            on_published_days = [found for found in on_published_days if found.fingerprint not in known]
        first_new_day = previous.last_day + timedelta(1)
        first_doubtful = min((max(found.since, first_new_day) for found in on_new_days), default=None)
        return Obstacles(on_new_days, on_published_days, first_doubtful)

    def _is_ahead_of_the_others(self, found: Found) -> bool:
        """A first history's finding holds only on a day that an index on the same rows has yet to judge."""
        if found.check == Check.SOURCES_DISAGREE:
            return True  # The limit is the index's own, and no guess about an old history.
        if not self._live.still_to_publish(found.date):
            return False
        rows = self.rows_behind(found.index, [found])
        return any(self._live.will_read(found.date, table, own) for table, own in rows)

    @cached_property
    def _live(self) -> LiveIndices:
        return LiveIndices(self._workspace, self._run)

    def of_first_doubtful_day(self, proposal: Proposal) -> list[Found]:
        """Later findings may follow from these."""
        holding = self.obstacles(proposal, self.in_question(proposal)).on_new_days
        return [found for found in holding if found.date == holding[0].date]

    def named_rows(self, index_id: str, findings: Sequence[Found]) -> Iterator[tuple[str, int, pa.Table]]:
        """With their table and data version. A wrong file is all its rows that are read."""
        reads = own_reads(stored_plan(self._workspace, self._run.plan_file), index_id)
        for table, day in sorted({(found.table, found.dated) for found in findings if found.table in TABLES}):
            own = [found for found in findings if (found.table, found.dated) == (table, day)]
            is_resent = any(found.check in OF_A_FILE for found in own)
            ids = None if is_resent else [found.id for found in own]
            for stored, version, rows in self.provenance.rows_on(index_id, table, day, ids):
                if (read := are_read(reads, stored, rows)).any():
                    yield stored, version, rows.filter(read)

    def rows_behind(self, index_id: str, findings: Sequence[Found]) -> list[tuple[str, pa.Table]]:
        """Those that the findings name. If they name none, all of their days that the index uses."""
        behind = [(table, rows) for table, _, rows in self.named_rows(index_id, findings)]
        if behind:
            return behind
        usage = usage_in(self._workspace, self._run, index_id)
        for table in find_method(self.context.catalog[index_id].method).tables:
            for day in sorted({found.date for found in findings}):
                for stored, _, rows in self.provenance.rows_on(index_id, table, day, None):
                    behind.append((stored, rows.filter(usage.among(stored, rows, members_only=True))))
        return behind

    @cached_property
    def policy(self) -> Policy:
        with self._workspace.database.reading() as session:
            return policy_in_force(session, request_of(self._run))

    def is_excused(self, found: Found) -> bool:
        return found.check != Check.NO_LEVEL and (self.is_accepted(found) or self.is_skipped(found))

    def is_accepted(self, found: Found) -> bool:
        return found.fingerprint in self._accepted

    def is_skipped(self, found: Found) -> bool:
        """Someone has decided, with a reason, that the day has no level."""
        decisions = self.context.decisions(found.index)
        return any(decision.type == "skip_day" and decision.date == found.date for decision in decisions)

    def origin(self, found: Found) -> Origin:
        return self.provenance.origin(found.index, found.table, found.dated, found.id)

    def suppliers(self, found: Found) -> set[str]:
        """Who stored its row. For a finding on the level, which has none: who gave any input of the day."""
        if found.table in TABLES:
            return {self.origin(found).user} - {""}
        plan = stored_plan(self._workspace, self._run.plan_file)
        steps = (plan.steps[name] for name in plan.ancestry([index_step(found.index)]))
        reads = {read for step in steps for read in step.inputs.values() if isinstance(read, Rows)}
        return self.provenance.suppliers(reads, found.since, found.date)

    def record(self, found: Found) -> FindingRecord:
        return FindingRecord(
            index=found.index,
            date=found.date.isoformat(),
            check=found.check,
            severity=found.severity,
            id=found.id,
            message=found.message,
            table=found.table,
            file=self.origin(found).file,
            value=found.value,
            limit=found.limit,
            effect_bp=found.effect_bp,
            move_bp=found.move_bp,
            remedy=remedy(found),
        )

    @cached_property
    def provenance(self) -> Provenance:
        return Provenance(self._workspace, self._run)

    @cached_property
    def _accepted(self) -> set[str]:
        with self._workspace.database.reading() as session:
            return set(session.exec(select(AcceptedFinding.fingerprint)))

    def _known_before(self, index: IndexDefinition, previous: Publication, first: date) -> set[str]:
        if previous.run_id not in self._earlier:
            with self._workspace.database.reading() as session:
                run = get_run(session, previous.run_id)
            self._earlier[previous.run_id] = RunFindings(self._workspace, run)
        earlier = self._earlier[previous.run_id].between(index, first, previous.last_day)
        return {found.fingerprint for found in earlier}


def within(rows: pa.Table, first: date | None, last: date) -> pa.Table:
    if not len(rows):
        return rows
    days = days_of(rows["date"])
    inside = (days >= as_day(first or date.min)) & (days <= as_day(last))
    return rows.filter(inside) if inside.any() else rows.slice(0, 0)


def is_unusable(found: Found) -> bool:
    """The level has a stand-in for a value that is not above zero. It fails where it would be let through."""
    return found.check == Check.NO_LEVEL or (
        found.check == Check.ZERO and found.table in ("series", "levels")
    )


def remedy(found: Found) -> str:
    """The command that mends it. A finding that only informs has none, and some name their own."""
    if "`" in found.message or (found.surprise is None and found.severity != Severity.HOLD):
        return ""
    if found.check in (Check.NO_PRICES, Check.NO_RATES, Check.CUT_SHORT, Check.SELECTION_GAP):
        return "Add the missing rows with `indexfarm load FILE`"
    if found.check == Check.UNRECORDED_SPLIT and found.table == "equity_prices":
        return "Record the split with `indexfarm load FILE`, or mend the price with `indexfarm correct FILE`"
    if found.check in (Check.EVENT_SIZE, Check.ADJUSTED_SPLIT):
        return "Mend the event or the price with `indexfarm correct FILE`"
    if found.table in TABLES:
        return "Mend it with `indexfarm correct FILE`"
    return "Mend its input with `indexfarm correct FILE`" if found.move_bp is not None else ""


def describe(record: FindingRecord) -> str:
    """One line: what is odd, in which file, what it does to the level, and how to mend it."""
    details = [record["file"]] if record["file"] else []
    if record["effect_bp"] is not None and record["table"]:
        details.append(f"{record['effect_bp']:+,.1f} bp on the level")
    elif record["move_bp"] is not None and record["table"]:
        details.append(f"the level moves {record['move_bp']:+,.1f} bp that day")
    advice = f". {record['remedy']}" if record.get("remedy") else ""
    bracket = f" [{'; '.join(details)}]" if details else ""
    return f"{record['date']}: {record['message'].rstrip('.')}{bracket}{advice}"
