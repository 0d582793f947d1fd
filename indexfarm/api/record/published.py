"""Reads what is published, or was at an earlier run or time. Each call sees one moment."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, datetime
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa
from sqlmodel import Session

from indexfarm.api.arguments import AsOf
from indexfarm.api.frames import frame_of, frame_of_rows, table_of_rows
from indexfarm.api.inputs.known import run_or_time
from indexfarm.conventions.arrays import as_day, days_of
from indexfarm.errors import InputError
from indexfarm.methods.notes import NOTES, SHOWN_COLUMNS, complete_notes
from indexfarm.methods.results import ANALYTICS
from indexfarm.models.published import (
    Analytics,
    Level,
    Publication,
    current_rows,
    last_publication_id,
    latest_publications,
)
from indexfarm.planning.pins import head_catalog
from indexfarm.publishing.record.analytics import by_name
from indexfarm.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

Span = tuple[date | None, date | None]


class NothingPublishedError(InputError):
    """The index exists, but has no level."""


def publication_limit(session: Session, as_of: AsOf) -> int | None:
    """The newest publication that counts for a run's id, or for a time (UTC unless it says otherwise)."""
    if as_of is None:
        return None
    then = run_or_time(session, as_of)
    return last_publication_id(session, then) if isinstance(then, datetime) else then.last_publication


def published_index(
    workspace: Workspace, session: Session, name: str, limit: int | None = None
) -> Publication:
    """An index that is no longer defined can still be read by its id."""
    if found := latest_publications(session, [name], limit).get(name):
        return found
    id = name if latest_publications(session, [name]) else head_catalog(workspace)[name].id
    found = latest_publications(session, [id], limit).get(id)
    if found is None:
        raise NothingPublishedError(
            f"{id} has nothing published yet. `indexfarm run {id}` calculates it."
            if limit is None
            else f"{id} had nothing published by then."
        )
    return found


class Levels(NamedTuple):
    table: pa.Table
    decimals: dict[str, int]
    warnings: list[str]

    def frame(self) -> pd.DataFrame:
        frame = frame_of(self.table)
        frame.attrs = {"decimals": self.decimals, "warnings": self.warnings}
        return frame


def levels(workspace: Workspace, names: Sequence[str], span: Span, as_of: AsOf) -> Levels:
    rows = []
    decimals = {}
    warnings = []
    with workspace.database.reading() as session:
        limit = publication_limit(session, as_of)
        for name in dict.fromkeys(names or sorted(latest_publications(session, as_of=limit))):
            try:
                publication = published_index(workspace, session, name, limit)
            except NothingPublishedError as error:
                warnings.append(str(error))
                continue
            decimals[publication.index_id] = publication.decimals
            found: Sequence[Any] = current_rows(session, Level, publication.index_id, *span, limit)
            rows += [
                (id, day, level, unrounded, publication.origin(day))
                for id, day, _, level, unrounded, _ in found
            ]
    columns = {"index": "text", "date": "date", "level": "number", "unrounded": "number", "origin": "text"}
    return Levels(table_of_rows(columns, rows), decimals, warnings)


def analytics(workspace: Workspace, name: str, span: Span, as_of: AsOf) -> pd.DataFrame:
    with workspace.database.reading() as session:
        limit = publication_limit(session, as_of)
        publication = published_index(workspace, session, name, limit)
        rows = current_rows(session, Analytics, publication.index_id, *span, limit)
    if "analytics" not in publication.outputs:
        if "indicators" not in publication.outputs:
            raise InputError(
                f"{publication.index_id} has no analytics: it holds no bonds, and has no exposure rule."
            )
        return frame_of(_daily_output(workspace, publication, "indicators", span))
    figures = {row.date: by_name(row) for row in rows}
    names = dict.fromkeys(chain(ANALYTICS, *figures.values()), "number")
    columns = {"date": "date"} | names | {"count": "integer"}
    return frame_of_rows(columns, ((day, *map(named.get, names)) for day, named in figures.items()))


def notes(workspace: Workspace, name: str, span: Span) -> pd.DataFrame:
    with workspace.database.reading() as session:
        publication = published_index(workspace, session, name)
    has_notes = "notes" in publication.outputs
    rows = _daily_output(workspace, publication, "notes", span) if has_notes else NOTES.empty_table()
    return frame_of(complete_notes(rows).select(SHOWN_COLUMNS))


def _daily_output(workspace: Workspace, publication: Publication, name: str, span: Span) -> pa.Table:
    table = workspace.store.table(publication.outputs[name])
    days = days_of(table["date"])
    last = min(span[1] or date.max, publication.last_day)
    return table.filter((days >= as_day(span[0] or date.min)) & (days <= as_day(last)))
