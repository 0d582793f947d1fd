"""Gathers what a report shows, and writes the page. It starts no run, and reads one moment of the record."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

from sqlmodel import col, select

from indexfarm.api.inputs.made_up import is_made_up
from indexfarm.api.record.published import NothingPublishedError, published_index
from indexfarm.api.report.index_section import IndexReader
from indexfarm.api.report.troubles import troubles
from indexfarm.api.runs.driving import ProgressCallback
from indexfarm.api.runs.status import run_result
from indexfarm.catalog.definitions import Catalog
from indexfarm.errors import InputError
from indexfarm.exports import written_whole
from indexfarm.models.columns import now
from indexfarm.models.published import last_publication_id, latest_publications
from indexfarm.models.runs import AuditEvent, get_run, outcomes_of
from indexfarm.planning.pins import head_catalog, run_catalog
from indexfarm.publishing.record.day_reader import level_by
from indexfarm.reports import render
from indexfarm.reports.contents import Report, Restatement, RunContents
from indexfarm.version import software
from indexfarm.workspace import Workspace


@dataclass(frozen=True)
class Asked:
    names: Sequence[str]
    run: int | None = None
    """The indices are then shown as they stood after it."""
    month: date | None = None
    day: date | None = None
    by: Sequence[str] = ()

    @property
    def until(self) -> date | None:
        """The last day that the page may tell of."""
        if self.month is None:
            return self.day
        return (self.month + timedelta(31)).replace(day=1) - timedelta(1)


def write_report(workspace: Workspace, asked: Asked, out: Path, progress: ProgressCallback | None) -> Path:
    if out.suffix.lower() not in ("", ".html", ".htm"):
        raise InputError(f"{out}: a report is a web page, so the name must end in .html.")
    if asked.day and asked.month:
        raise InputError("Give only one of --date and --month. A day's report has the rebalance in force.")
    with written_whole(out) as file:
        file.write(render(gather(workspace, asked, progress)).encode(errors="replace"))
    return out


def gather(workspace: Workspace, asked: Asked, progress: ProgressCallback | None = None) -> Report:
    names, run_id, month = asked.names, asked.run, asked.month
    catalog = head_catalog(workspace)
    with workspace.database.reading() as session:
        run = None if run_id is None else get_run(session, run_id)
        limit = run.last_publication if run and run.finished_at else last_publication_id(session)
        published = latest_publications(session, as_of=limit)
        # What is failed or held now has no place on the page of a named day.
        troubled = [] if asked.day else troubles(session, catalog, latest_publications(session))
        troubled_ids = {trouble.index for trouble in troubled}
        ids = []
        for name in names:
            # An index that is in a run, failed or held may have nothing published.
            id = (run_catalog(workspace, run) if run else catalog).id_of(name)
            if id is None or not (run or id in troubled_ids):
                id = published_index(workspace, session, name).index_id
            if asked.day and id in published:
                level_by(session, published[id], asked.day)
            ids.append(id)
    reader = IndexReader(workspace, published, limit, asked.until)
    about = None if run_id is None else _run_contents(workspace, run_id, ids, reader)
    for id in ids:
        if about and id not in published and all(row["index"] != id for row in about.indices):
            raise NothingPublishedError(f"{id} is not in run {run_id}, and had nothing published by then.")
    if about and not ids:
        ids = [r.impact["index"] for r in about.restatements] or [row["index"] for row in about.indices]
    elif not ids:
        ids = sorted({*published, *(id for id in troubled_ids if catalog[id].active)})
    shown = [id for id in dict.fromkeys(ids) if id in published and len(reader.levels(id))]
    indices = []
    for done, id in enumerate(shown):
        if progress:
            progress(done, len(shown), f"Reading {id}.")
        indices.append(reader.contents(id, month, asked.by))
    if asked.by and indices and not any(index.groups for index in indices):
        raise InputError(f"No index here has holdings with the field '{asked.by[0]}'.")
    if asked.until and published and not (indices or about):
        raise InputError(f"No index here has a level by {asked.until}.")
    troubled = [trouble for trouble in troubled if trouble.index in ids]
    if not (indices or about or troubled):
        raise NothingPublishedError("Nothing is published yet. `indexfarm run` calculates the indices.")
    if month and not any(i.rebalance and i.rebalance.rebalance_day.replace(day=1) == month for i in indices):
        why = next(
            (remark for index in indices for remark in index.remarks), "No index here screens a universe."
        )
        raise InputError(f"There is no rebalance of {month:%Y-%m} to report. {why}")
    return Report(
        written=now(),
        software=software(),
        made_up=is_made_up(workspace),
        indices=indices,
        run=about,
        troubles=troubled,
        has_shipped_indices=not Catalog.of({}).resolved.keys().isdisjoint(ids),
        administrator=workspace.config.administrator,
        disclaimer=workspace.config.disclaimer,
    )


def _run_contents(workspace: Workspace, run_id: int, ids: Sequence[str], reader: IndexReader) -> RunContents:
    result = run_result(workspace, run_id)
    with workspace.database.reading() as session:
        catalog = run_catalog(workspace, get_run(session, run_id))
        authors = {user for o in outcomes_of(session, run_id) for user in o.summary.authors}
        events = select(AuditEvent).where(AuditEvent.run_id == run_id).order_by(col(AuditEvent.id))
        decisions = [event.model_dump() for event in session.exec(events)]
    outcomes = {row["index"]: row for row in result.indices}
    shown = [id for id in dict.fromkeys(ids or outcomes) if id in outcomes]
    impacts = {impact["index"]: impact for impact in (*result.restated, *result.not_restated)}
    restatements = [
        Restatement(
            impact=impacts[id],
            applied=outcomes[id]["state"] == "published" and impacts[id] in result.restated,
            decimals=max(catalog[id].decimals, reader.decimals(id)),
            levels=reader.levels(id),
        )
        for id in shown
        if id in impacts
    ]
    copied = ("run", "kind", "state", "user", "reason", "note", "data_version", "software", "steps")
    return RunContents(
        **{name: getattr(result, name) for name in (*copied, "changes", "warnings", "findings")},
        started=datetime.fromisoformat(result.started),
        indices=[outcomes[id] for id in shown],
        decisions=decisions,
        authors=sorted(authors - {result.user}),
        restatements=restatements,
    )
