"""The links of the hash chain over the record. They are only ever appended."""

from datetime import datetime
from typing import Any

from sqlalchemy import Index
from sqlmodel import Field, Session, col, select

from indexfarm.models.base import Record
from indexfarm.models.columns import json_object, stamped
from indexfarm.models.inputs import StoredDefinition, StoredSegment
from indexfarm.models.published import Analytics, Level, Rebalance
from indexfarm.models.runs import AcceptedFinding

# Only the seal looks for rows by these columns.
Index("ix_level_publication_id", col(Level.publication_id))
Index("ix_analytics_publication_id", col(Analytics.publication_id))
Index("ix_rebalance_publication_id", col(Rebalance.publication_id))
Index("ix_definition_version", col(StoredDefinition.version))
Index("ix_segment_replaced_in", col(StoredSegment.replaced_in))
Index("ix_accepted_finding_event_id", col(AcceptedFinding.event_id))


class Seal(Record, table=True):
    """Covers the rows that one transaction added, and through `previous` all earlier ones."""

    __tablename__ = "seal"

    id: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    previous: str
    sealed_at: datetime = stamped()
    run_id: int | None
    """The last run that had published or been decided on."""
    publication_id: int = Field(index=True)
    data_version: int = Field(index=True)
    is_upgrade: bool
    """What it covers was stored before it, by an earlier release."""
    reach: dict[str, int] = json_object()
    """For each part of the record, the highest number that is sealed."""
    covers: list[dict[str, Any]] = json_object()
    hash: str = Field(unique=True)


def last_seal(session: Session, at: datetime | None = None) -> Seal | None:
    query = select(Seal) if at is None else select(Seal).where(Seal.sealed_at <= at)
    return session.exec(query.order_by(col(Seal.id).desc()).limit(1)).first()


def seal_over(session: Session, publication_id: int, data_version: int) -> Seal | None:
    """The first that covers both, which never changes."""
    firsts = [
        session.exec(select(Seal.id).where(column >= number).order_by(column, col(Seal.id)).limit(1)).first()
        for column, number in (
            (col(Seal.publication_id), publication_id),
            (col(Seal.data_version), data_version),
        )
    ]
    return None if None in firsts else session.get(Seal, max(filter(None, firsts)))
