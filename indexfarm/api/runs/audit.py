"""The audit trail as one flat table: who did what, when and why, with the old and new values."""

import json
from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

import pandas as pd
from sqlmodel import Session, col, select

from indexfarm.api.frames import frame_of_rows
from indexfarm.api.runs.status import timestamp
from indexfarm.api.users.changes import audit_entries as user_entries
from indexfarm.marketdata.comparing import CHANGE, OLD, describe_key, stored_record
from indexfarm.marketdata.store import Store
from indexfarm.marketdata.tables import TABLES
from indexfarm.models.decisions import PolicyEntry
from indexfarm.models.inputs import DataVersion, SourceFile, StoredDefinition, announcements_of
from indexfarm.models.lifecycle import (
    OutcomeState,
    RunKind,
    RunState,
)
from indexfarm.models.published import Publication
from indexfarm.models.runs import AcceptedFinding, AuditEvent, Outcome, Run, get_run
from indexfarm.planning.pins import head_catalog, run_catalog
from indexfarm.workspace import Workspace

_COLUMNS = {
    **dict.fromkeys(("time", "user", "action", "reason"), "text"),
    **dict.fromkeys(("run", "data_version"), "integer"),
    **dict.fromkeys(("index", "table", "key", "field", "old", "new", "software"), "text"),
}

_AUDITED = (RunKind.RUN, RunKind.CORRECTION, RunKind.RESTATEMENT, RunKind.VERIFY)

Entry = dict[str, Any]


def audit_trail(
    workspace: Workspace, index: str | None, run_id: int | None, span: tuple[date | None, date | None]
) -> pd.DataFrame:
    """Choosing an index leaves out the other indices' entries, and keeps those about data and decisions."""
    chosen = index and (head_catalog(workspace).id_of(index) or head_catalog(workspace)[index].id)
    with workspace.database.reading() as session:
        if run_id is not None:
            get_run(session, run_id)
        entries = [*_input_entries(workspace.store, session), *_run_entries(workspace, session, run_id)]
        entries += _policy_entries(session)
        entries += user_entries(session)
    first = span[0] or date.min
    last = span[1] or date.max
    kept = (
        entry | {"time": timestamp(entry["time"])}
        for entry in sorted(entries, key=lambda entry: entry["time"])
        if first <= entry["time"].date() <= last
        and (run_id is None or entry.get("run") == run_id)
        and (not chosen or entry.get("index", chosen) == chosen or entry.get("table") == "definitions")
    )
    return frame_of_rows(_COLUMNS, ([_cell(name, entry.get(name)) for name in _COLUMNS] for entry in kept))


def _cell(column: str, value: Any) -> Any:
    return value if value is None or _COLUMNS[column] == "integer" else str(value)


def _input_entries(store: Store, session: Session) -> Iterator[Entry]:
    versions = {
        v.id: {"time": v.created_at, "user": v.user, "action": v.kind, "reason": v.reason, "run": v.run_id}
        | {"data_version": v.id, "records": v.records}
        for v in session.exec(select(DataVersion))
    }
    for file in session.exec(select(SourceFile).order_by(col(SourceFile.id))):
        yield versions[file.version] | {
            "table": file.table_name,
            "key": file.name,
            "field": "sha256",
            "new": file.sha256,
        }
    for made in announcements_of(session):
        rebalance = {"table": "announcements", "index": made.index_id, "key": str(made.rebalance_day)}
        yield versions[made.version.id] | rebalance | {"field": "rows", "new": made.rows}
    texts: dict[str, str | None] = {}
    for row in session.exec(select(StoredDefinition).order_by(col(StoredDefinition.id))):
        about = {
            "table": "definitions",
            "index": row.index_id,
            "old": texts.get(row.index_id),
            "new": row.text,
        }
        yield versions[row.version] | about
        texts[row.index_id] = row.text
    for version in versions.values():
        yield from (version | changed for changed in _changed_values(store, version["records"]))


def _policy_entries(session: Session) -> Iterator[Entry]:
    values: dict[str, str] = {}
    for entry in session.exec(select(PolicyEntry).order_by(col(PolicyEntry.id))):
        action = "policy" if entry.in_force else "propose"
        about = {"time": entry.at, "user": entry.user, "action": action, "reason": entry.reason}
        yield about | {
            "table": "policy",
            "key": entry.name,
            "old": values.get(entry.name),
            "new": entry.value,
        }
        if entry.in_force:
            values[entry.name] = entry.value


def _changed_values(store: Store, records: Any) -> Iterator[Entry]:
    for table, file in records:
        spec = TABLES[table]
        for row in stored_record(store, spec, file).to_pylist():
            about = {"table": table, "key": describe_key(spec, row)}
            if table == "announcements":
                about["index"] = row["id"]
            values = [(n, row[OLD + n], None if row[CHANGE] == "withdrawn" else row[n]) for n in spec.values]
            changed = [value for value in values if value[1] != value[2]] or [("row", None, row[CHANGE])]
            yield from (about | {"field": name, "old": old, "new": new} for name, old, new in changed)


def _run_entries(workspace: Workspace, session: Session, only: int | None) -> Iterator[Entry]:
    query = select(Run).where(
        col(Run.kind).in_(_AUDITED),
        col(Run.finished_at).is_not(None),
    )
    runs = {run.id: run for run in session.exec(query) if only in (None, run.id)}
    columns = (Publication.run_id, Publication.index_id, Publication.published_at, Publication.data_version)
    published = {(run, id): (moment, version) for run, id, moment, version in session.exec(select(*columns))}
    for event in session.exec(select(AuditEvent)):
        yield {
            "time": event.at,
            "user": event.user,
            "action": event.action,
            "reason": event.reason,
            "run": event.run_id,
        }
    yield from _accepted_findings(session)
    for run in runs.values():
        if run.state is not RunState.PUBLISHED:
            proposed = _changed_values(workspace.store, run.correction.records)
            yield from (_about(run, run.created_at) | {"action": "propose"} | changed for changed in proposed)
    definitions: dict[str, str] = {}
    catalogs: dict[str, Any] = {}
    for outcome in session.exec(
        select(Outcome).where(Outcome.state != OutcomeState.UNCHANGED).order_by(col(Outcome.run_id))
    ):
        if (run := runs.get(outcome.run_id)) is None:  # type: ignore[assignment]
            continue
        moment, version = published.get((run.id, outcome.index_id), (run.finished_at, run.data_version))
        about = _about(run, moment) | {
            "data_version": version,
            "index": outcome.index_id,
            "action": outcome.state,
        }
        if outcome.summary.published_to:
            clear_days = {"action": "published", "field": "last_day", "new": outcome.summary.published_to}
            yield about | clear_days | {"time": run.finished_at}
        yield about | {
            "field": "last_day",
            "new": outcome.summary.last_day,
            "key": outcome.message or None,
        }
        if outcome.state is OutcomeState.PUBLISHED:
            catalogs[run.catalog_file] = (
                catalogs.get(run.catalog_file) or run_catalog(workspace, run).resolved
            )
            used = json.dumps(catalogs[run.catalog_file][outcome.index_id])
            if used != definitions.get(outcome.index_id):
                yield about | {"field": "definition", "old": definitions.get(outcome.index_id), "new": used}
                definitions[outcome.index_id] = used
        if outcome.impact_file:
            yield from _restated_values(about, outcome, workspace.store.json(outcome.impact_file))


def _accepted_findings(session: Session) -> Iterator[Entry]:
    accepted = select(AcceptedFinding, AuditEvent).join(AuditEvent).order_by(col(AcceptedFinding.id))
    for finding, event in session.exec(accepted):
        yield {
            "time": event.at,
            "user": event.user,
            "action": "accept",
            "reason": event.reason,
            "run": event.run_id,
            "table": finding.table_name or None,
            "key": f"{finding.day} {finding.index_id}",
            "field": finding.check_name,
            "new": finding.message,
        }


def _about(run: Run, moment: datetime | None) -> Entry:
    return {"time": moment, "user": run.user, "reason": run.reason, "run": run.id, "software": run.software}


def _restated_values(about: Entry, outcome: Outcome, impact: dict[str, Any]) -> Iterator[Entry]:
    applied = outcome.state is OutcomeState.PUBLISHED and not outcome.summary.forward_only
    about = about | {"action": "restated" if applied else "not restated"}
    if side := impact.get("materiality"):
        verdict = "material" if side["is_material"] else "not material"
        yield about | {"key": side["why"], "field": "materiality", "new": verdict}
    for move in impact["levels"]:
        yield about | {"key": move["date"], "field": "level", "old": move["old"], "new": move["new"]}
    for change in impact["members"]:
        yield about | {
            "key": change["date"],
            "field": "members",
            "old": " ".join(change["lost"]),
            "new": " ".join(change["gained"]),
        }
