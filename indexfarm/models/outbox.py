"""What has been delivered to an outbox. Each outbox, known by its address, has rows of its own.

Two processes may deliver the same thing at once, so each write here may come twice, or late.
"""

from datetime import date, datetime

from sqlalchemy import Date, bindparam, text
from sqlmodel import Field, Session, col, func, select

from indexfarm.models.base import Record
from indexfarm.models.columns import UtcTime, now, stamped


class OutboxPosition(Record, table=True):
    """All is delivered that an index's publications and announcements up to these have brought."""

    __tablename__ = "outbox_position"

    outbox: str = Field(primary_key=True)
    index_id: str = Field(primary_key=True)
    publication_id: int
    data_version: int

    def is_before(self, publication_id: int, data_version: int) -> bool:
        return self.publication_id < publication_id or self.data_version < data_version


class DeliveredDay(Record, table=True):
    __tablename__ = "delivered_day"

    outbox: str = Field(primary_key=True)
    index_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    revision: int = Field(primary_key=True)
    delivered_at: datetime = stamped()


_NOTE_DELIVERY = text(
    "INSERT INTO delivered_day (outbox, index_id, day, revision, delivered_at) "
    "VALUES (:outbox, :index_id, :day, :revision, :at) ON CONFLICT DO NOTHING"
).bindparams(bindparam("day", type_=Date), bindparam("at", type_=UtcTime))
_MOVE_POSITION = text(
    "INSERT INTO outbox_position (outbox, index_id, publication_id, data_version) "
    "VALUES (:outbox, :index_id, :publication_id, :data_version) ON CONFLICT (outbox, index_id) "
    "DO UPDATE SET publication_id = excluded.publication_id, data_version = excluded.data_version "
    "WHERE outbox_position.publication_id <= excluded.publication_id "
    "AND outbox_position.data_version <= excluded.data_version"
)


def outbox_positions(session: Session, outbox: str) -> dict[str, OutboxPosition]:
    found = session.exec(select(OutboxPosition).where(OutboxPosition.outbox == outbox))
    return {position.index_id: position for position in found}


def delivered_revisions(session: Session, outbox: str, index_id: str) -> dict[date, int]:
    """Each delivered day's highest."""
    query = select(col(DeliveredDay.day), func.max(DeliveredDay.revision))
    query = query.where(DeliveredDay.outbox == outbox, DeliveredDay.index_id == index_id)
    return dict(session.exec(query.group_by(col(DeliveredDay.day))).all())


def note_delivery(session: Session, outbox: str, index_id: str, day: date, revision: int) -> None:
    values = {"outbox": outbox, "index_id": index_id, "day": day, "revision": revision, "at": now()}
    session.connection().execute(_NOTE_DELIVERY, values)


def move_position(
    session: Session, outbox: str, index_id: str, publication_id: int, data_version: int
) -> None:
    """Never backwards."""
    values = {"outbox": outbox, "index_id": index_id, "publication_id": publication_id}
    session.connection().execute(_MOVE_POSITION, values | {"data_version": data_version})
