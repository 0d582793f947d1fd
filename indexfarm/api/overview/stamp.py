"""Tells in one query whether the record has changed, so that what was read from it can be kept."""

from typing import Any

import sqlalchemy
from sqlmodel import Session, col, func, select

from indexfarm.models.inputs import DataVersion
from indexfarm.models.published import Publication
from indexfarm.models.runs import AuditEvent, Run

Stamp = tuple[Any, ...]


def record_stamp(session: Session) -> Stamp:
    """It changes with each load, publication, decision and end of a run, but not with a run's progress."""
    parts = (
        func.max(DataVersion.id),
        func.max(Publication.id),
        func.max(AuditEvent.id),
        func.count(col(Run.finished_at)),
    )
    query = sqlalchemy.select(*(select(part).scalar_subquery() for part in parts))
    return tuple(session.connection().execute(query).one())
