"""What an index's page shows of the record."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import sqlalchemy
from sqlmodel import Session, col, select

from indexfarm.api.record.findings import list_findings
from indexfarm.api.record.published import NothingPublishedError
from indexfarm.errors import DamagedFileError, InputError
from indexfarm.models.lifecycle import OutcomeState, RunKind
from indexfarm.models.outcomes import Restatement
from indexfarm.models.published import Level
from indexfarm.models.runs import AuditEvent, Outcome, Run
from indexfarm.publishing.decisions.holds import latest_summaries
from indexfarm.workspace import Workspace

FINDINGS_SPAN = timedelta(90)
_RUNS_SHOWN = 8
_RESTATEMENTS_SHOWN = 20


@dataclass(frozen=True)
class History:
    levels: dict[date, float]
    first_published: dict[date, float]
    """For each day that has been restated or withdrawn, the level that it had at first."""


@dataclass(frozen=True)
class Restated:
    run: Run
    impact: Restatement
    approval: AuditEvent | None


@dataclass(frozen=True)
class RunMention:
    run: Run
    outcome: Outcome


@dataclass(frozen=True)
class IndexRecord:
    history: History
    restatements: Sequence[Restated]
    runs: Sequence[RunMention]
    findings: Sequence[dict[str, Any]]
    """All three with the newest first."""
    warnings: Sequence[str]
    """The latest of those that its last close gave."""
    findings_error: str = ""


def read_index(workspace: Workspace, index_id: str) -> IndexRecord:
    with workspace.database.reading() as session:
        history = _history(session, index_id)
        runs = _latest_runs(session, index_id)
        restating = _restating_runs(session, index_id)
        approving = select(AuditEvent).where(AuditEvent.action == "approve").order_by(col(AuditEvent.id))
        events = session.exec(approving.where(col(AuditEvent.run_id).in_([run.id for run, _ in restating])))
        approvals = {event.run_id: event for event in events}
        summary = latest_summaries(session).get(index_id)
    warnings = summary.warnings if summary else []
    restatements = [
        Restated(run, workspace.store.json(file), approvals.get(run.id)) for run, file in restating
    ]
    since = max(history.levels) - FINDINGS_SPAN if history.levels else None
    try:
        found = list_findings(workspace, [index_id], (since, None))
    except NothingPublishedError:
        return IndexRecord(history, restatements, runs, [], warnings)
    except (DamagedFileError, InputError) as error:
        return IndexRecord(history, restatements, runs, [], warnings, str(error))
    findings = [{str(name): cell for name, cell in row.items()} for row in found.to_dict("records")]
    return IndexRecord(history, restatements, runs, findings[::-1], warnings)


def _history(session: Session, index_id: str) -> History:
    query = sqlalchemy.select(col(Level.date), col(Level.level)).where(col(Level.index_id) == index_id)
    first: dict[date, float] = {}
    current: dict[date, float | None] = {}
    for day, level in session.connection().execute(
        query.order_by(col(Level.date), col(Level.publication_id))
    ):
        current[day] = level
        if level is not None:
            first.setdefault(day, level)
    return History(
        levels={day: level for day, level in current.items() if level is not None},
        first_published={day: level for day, level in first.items() if level != current[day]},
    )


def _latest_runs(session: Session, index_id: str) -> list[RunMention]:
    query = (
        select(Run, Outcome)
        .join(Outcome)
        .where(Outcome.index_id == index_id, Outcome.state != OutcomeState.UNCHANGED)
        .where(Run.kind != RunKind.DRY_RUN)
        .order_by(col(Run.id).desc())
    )
    rows = session.exec(query.limit(_RUNS_SHOWN))
    return [RunMention(run, outcome) for run, outcome in rows]


def _restating_runs(session: Session, index_id: str) -> list[tuple[Run, str]]:
    """Each with the file that describes its restatement."""
    query = (
        select(Run, Outcome)
        .join(Outcome)
        .where(Outcome.index_id == index_id, Outcome.state == OutcomeState.PUBLISHED)
        .where(col(Outcome.impact_file).is_not(None))
        .order_by(col(Run.id).desc())
    )
    return [
        (run, outcome.impact_file)
        for run, outcome in session.exec(query.limit(_RESTATEMENTS_SHOWN))
        if outcome.impact_file and not outcome.summary.forward_only
    ]
