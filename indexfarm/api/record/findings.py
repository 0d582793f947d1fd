"""The findings of each index's last calculation, and what became of them."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import pandas as pd
from sqlmodel import Session, col, select

from indexfarm.api.frames import frame_of_rows
from indexfarm.api.record.published import NothingPublishedError, Span
from indexfarm.errors import DamagedFileError
from indexfarm.methods.checks.catalogue import Severity
from indexfarm.methods.steps import index_step
from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState
from indexfarm.models.published import Publication, latest_publications
from indexfarm.models.runs import Outcome, Run
from indexfarm.planning.pins import head_catalog, run_results
from indexfarm.publishing.review.findings import Found, RunFindings
from indexfarm.publishing.review.missing_values import MissingValues
from indexfarm.workspace import Workspace

_COLUMNS = {
    "index": "text",
    "date": "date",
    **dict.fromkeys(("check", "severity", "id", "message", "status", "table", "file"), "text"),
    **dict.fromkeys(("value", "limit", "effect_bp", "move_bp"), "number"),
    "run": "integer",
    "remedy": "text",
}


def list_findings(workspace: Workspace, names: Sequence[str], span: Span) -> pd.DataFrame:
    """None named: every index that has been calculated."""
    catalog = head_catalog(workspace)
    with workspace.database.reading() as session:
        calculated = session.exec(select(Outcome.index_id).distinct()).all()
        published = latest_publications(session)
    named = [name if name in calculated else catalog[name].id for name in names]
    by_run: dict[int, RunFindings] = {}
    rows: list[list[object]] = []
    for id in dict.fromkeys(named or sorted(calculated)):
        with workspace.database.reading() as session:
            last = _last_calculation(workspace, session, id)
        if last is None:
            if names:
                raise NothingPublishedError(f"{id} has not been calculated. `indexfarm run {id}` does that.")
            continue
        run, last_day = last
        if run.id not in by_run:
            by_run[run.id] = RunFindings(workspace, run)
        rows += _rows(workspace, by_run[run.id], run, id, last_day, span, published)
    return frame_of_rows(_COLUMNS, rows)


def _last_calculation(workspace: Workspace, session: Session, index_id: str) -> tuple[Run, date] | None:
    """On the input as it is stored, or as a correction that is still held would have it."""
    query = select(Run, Outcome).join(Outcome).where(Outcome.index_id == index_id, Run.kind != RunKind.VERIFY)
    for run, outcome in session.exec(query.order_by(col(Run.finished_at).desc(), col(Run.id).desc())):
        if run.is_all_or_nothing and run.state not in (RunState.PUBLISHED, RunState.HELD):
            continue
        if run.acts_as is RunKind.BACKTEST:
            continue
        last_day = outcome.summary.held_until or outcome.summary.last_day
        try:
            has_result = index_step(index_id) in run_results(workspace, run)
        except DamagedFileError:
            if run.kind is not RunKind.DRY_RUN:
                raise
            continue  # `clean` removes the files of dry runs.
        if has_result and (last_day or outcome.state is OutcomeState.FAILED):
            return run, date.fromisoformat(last_day) if last_day else date.max
    return None


def _rows(
    workspace: Workspace,
    findings: RunFindings,
    run: Run,
    index_id: str,
    last_day: date,
    span: Span,
    published: Mapping[str, Publication],
) -> Iterator[list[object]]:
    index = findings.context.catalog[index_id]
    published_until = published[index_id].last_day if index_id in published else date.min
    listed = findings.between(index, span[0], min(span[1] or date.max, last_day))
    if (span[0] or date.min) <= last_day <= (span[1] or date.max):
        listed += findings.departures_ahead(index, last_day)
    missing = MissingValues(workspace, run)
    listed += missing.between(index_id, span[0] or date.min, min(span[1] or date.max, last_day))
    for found in sorted(listed, key=lambda found: found.date):
        status = _status(findings, found, published_until)
        cells = {**findings.record(found), "date": found.date, "status": status, "run": run.id}
        yield [cells[name] for name in _COLUMNS]


def _status(findings: RunFindings, found: Found, published_until: date) -> str:
    if found.severity == Severity.HOLD:
        if findings.is_accepted(found):
            return "accepted"
        if findings.is_skipped(found):
            return "skipped"
    return "published" if found.date <= published_until else "unpublished"
