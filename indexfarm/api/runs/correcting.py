"""A correction in two steps: a dry run shows what it does, and its author then submits just that."""

import csv
import hashlib
import io
import logging
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date
from typing import Any, cast

import pyarrow as pa
from sqlmodel import Session, select

from indexfarm.api.arguments import to_date
from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.api.inputs.stored import data_by_month
from indexfarm.api.inputs.uploads import Upload, uploaded
from indexfarm.api.runs.driving import Start
from indexfarm.errors import InputError
from indexfarm.exports.pieces import pieces_of
from indexfarm.marketdata.merged import SOURCE
from indexfarm.marketdata.tables import TABLES, table_spec
from indexfarm.models.inputs import head_version
from indexfarm.models.lifecycle import RunKind, RunState
from indexfarm.models.published import last_publication_id
from indexfarm.models.runs import Run, get_run
from indexfarm.planning.request import request_of
from indexfarm.planning.submit import submit
from indexfarm.publishing.review.policy import is_among
from indexfarm.scheduler.timetable.inbox import RefusedFile, put_away, refused_files, route_of
from indexfarm.workspace import Workspace

CORRECTABLE = [name for name, spec in TABLES.items() if not spec.written_by]

_ROWS_OFFERED = 6

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoredRow:
    """As text, to be edited. One that is not stored has empty values."""

    table: str
    day: date
    id: str
    key: Mapping[str, str]
    values: Mapping[str, str]
    source: str = ""
    """Where the table has named ones."""


def stored_rows(workspace: Workspace, table: str, day: date, id: str) -> list[StoredRow]:
    """Without the optional columns that are empty, which a correction then leaves as they are."""
    spec = table_spec(table)
    stored = pa.concat_tables(pieces_of(data_by_month(workspace, table, id, day, day, None)))
    rows = stored.slice(0, _ROWS_OFFERED).to_pylist()
    if not rows and spec.key[1] == "id":
        rows = [{"date": day, "id": id}]
    offered = []
    for row in rows:
        key = {name: str(row[name]) for name in spec.key if row.get(name)}
        shown = [c.name for c in spec.columns if c.presence != "optional" or row.get(c.name) is not None]
        values = {name: _text(row.get(name)) for name in shown if name not in key}
        offered.append(StoredRow(table, day, id, key, values, row.get(SOURCE, "")))
    return offered


def _text(value: Any) -> str:
    return "" if value is None else repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def rows_in_doubt(workspace: Workspace, findings: Iterable[Mapping[str, Any]]) -> list[StoredRow]:
    """Those that the first findings of a hold are about."""
    named = dict.fromkeys(
        (f["table"], f["date"], f["id"]) for f in findings if f["table"] in CORRECTABLE and f["id"]
    )
    first = list(named)[:_ROWS_OFFERED]
    return [row for table, day, id in first for row in stored_rows(workspace, table, to_date(day), id)]


def typed_row(table: str, cells: Mapping[str, str]) -> AbstractContextManager[Upload]:
    """As a file, so that what is typed is read and checked as any other input is."""
    text = io.StringIO()
    csv.writer(text).writerows([cells.keys(), cells.values()])
    return uploaded(f"{table_spec(table).name} (typed).csv", io.BytesIO(text.getvalue().encode()))


def refused_file(workspace: Workspace, key: str) -> RefusedFile:
    for file in refused_files(workspace.config.inbox_folder):
        if file.key == key:
            return file
    raise InputError("That file is no longer among the refused ones.")


def reading_of(workspace: Workspace, file: RefusedFile) -> FileOptions:
    """As the inbox would read it, by the name of its subfolder."""
    if file.path.is_symlink():
        raise InputError(f"{file.name} is a link. Put the file itself into the inbox.")
    route, _ = route_of(workspace, file.name.split("/")[:-1])
    return cast(FileOptions, route)


def dismiss(workspace: Workspace, file: RefusedFile) -> None:
    try:
        put_away(workspace.config.inbox_folder, file)
    except OSError as error:
        raise InputError(f"{file.name} cannot be moved: {error.strerror}.") from None
    log.info("refused file put away by %s", workspace.config.user, extra={"file": file.name})


@dataclass(frozen=True)
class Proposal:
    """The dry run of a correction, which has ended well."""

    submitted_as: int | None
    is_outdated: bool
    is_own: bool


def proposal_of(workspace: Workspace, run: Run, user: str) -> Proposal | None:
    is_preview = run.kind is RunKind.DRY_RUN and run.is_correction and request_of(run).stands_in_for is None
    if (
        not is_preview
        or run.state is not RunState.PREVIEWED
        or not (run.correction or run.correction.confirmed)
    ):
        return None
    with workspace.database.reading() as session:
        submitted = session.exec(select(Run.id).where(Run.token == _token_of(run))).first()
        return Proposal(submitted, _is_outdated(session, run), is_among(user, [run.user]))


def _token_of(preview: Run) -> str:
    return f"submits {preview.id}"


def _is_outdated(session: Session, run: Run) -> bool:
    return (head_version(session), last_publication_id(session)) != (run.data_version, run.last_publication)


def submit_previewed(workspace: Workspace, start: Start, run_id: int, *, hold: bool, dry_run: bool) -> int:
    """Returns the correction, or with `dry_run` a new preview of the same rows."""
    with workspace.database.reading() as session:
        run = get_run(session, run_id)
    proposal = proposal_of(workspace, run, workspace.config.user)
    if proposal is None:
        raise InputError(f"Run {run_id} is no finished preview of a correction.")
    # Else its author would not count as one, and could approve it.
    if not proposal.is_own:
        raise InputError(f"Only {run.user}, who gave these rows, can submit them.")
    if proposal.submitted_as:
        return proposal.submitted_as
    if proposal.is_outdated and not dry_run:
        raise InputError("The input or the levels have changed since this preview. Preview it again.")
    request = request_of(run)
    request = request.model_copy(update={"hold": hold or request.hold})

    def record(workspace: Workspace, token: str) -> int:
        return submit(
            workspace,
            RunKind.DRY_RUN if dry_run else RunKind.CORRECTION,
            request,
            reason=run.reason,
            staged=run.correction,
            staged_on=run.data_version,
            token=token if dry_run else _token_of(run),
        )

    started = start(record)
    if not dry_run:
        _put_away_its_files(workspace, run)
    return started


def _put_away_its_files(workspace: Workspace, run: Run) -> None:
    hashes = {reading.sha256 for reading in run.correction.readings}
    try:
        for file in refused_files(workspace.config.inbox_folder):
            if file.path.is_file():
                with file.path.open("rb") as content:
                    is_its_own = hashlib.file_digest(content, "sha256").hexdigest() in hashes
                if is_its_own:
                    dismiss(workspace, file)
    except (OSError, InputError) as error:
        log.warning("a corrected file stays among the refused: %s", error, extra={"run": run.id})
