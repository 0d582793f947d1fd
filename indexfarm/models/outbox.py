"""What has been delivered to an outbox. Each outbox, known by its address, has rows of its own.

A process that was frozen may have lost its claim on the outbox, so a write here may come twice, or late.
"""

from datetime import date, datetime

from sqlalchemy import Date, bindparam, text
from sqlmodel import Field, Session, col, delete, func, select

from indexfarm.models.base import Record
from indexfarm.models.columns import UtcTime, now, stamped

EVERY_INDEX = ""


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


class OutboxFailure(Record, table=True):
    """Stands until a try succeeds."""

    __tablename__ = "outbox_failure"

    outbox: str = Field(primary_key=True)
    index_id: str = Field(primary_key=True)
    """EVERY_INDEX if the outbox as a whole cannot be used."""
    since: datetime = stamped()
    cause: str


_NOTE_FAILURE = text(
    "INSERT INTO outbox_failure (outbox, index_id, since, cause) VALUES (:outbox, :index_id, :at, :cause) "
    "ON CONFLICT (outbox, index_id) DO UPDATE SET cause = excluded.cause"
).bindparams(bindparam("at", type_=UtcTime))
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


def delivered_indices(session: Session, outbox: str) -> list[str]:
    return list(session.exec(select(DeliveredDay.index_id).where(DeliveredDay.outbox == outbox).distinct()))


def note_delivery(session: Session, outbox: str, index_id: str, day: date, revision: int) -> None:
    values = {"outbox": outbox, "index_id": index_id, "day": day, "revision": revision, "at": now()}
    session.connection().execute(_NOTE_DELIVERY, values)


def move_position(
    session: Session, outbox: str, index_id: str, publication_id: int, data_version: int
) -> None:
    """Never backwards."""
    values = {"outbox": outbox, "index_id": index_id, "publication_id": publication_id}
    session.connection().execute(_MOVE_POSITION, values | {"data_version": data_version})


def outbox_failures(session: Session, outbox: str) -> list[OutboxFailure]:
    query = select(OutboxFailure).where(OutboxFailure.outbox == outbox)
    return list(session.exec(query.order_by(col(OutboxFailure.index_id))))


def note_failure(session: Session, outbox: str, index_id: str, cause: str) -> None:
    values = {"outbox": outbox, "index_id": index_id, "at": now(), "cause": cause}
    session.connection().execute(_NOTE_FAILURE, values)


def clear_failure(session: Session, outbox: str, index_id: str) -> None:
    its_own = (col(OutboxFailure.outbox) == outbox, col(OutboxFailure.index_id) == index_id)
    session.exec(delete(OutboxFailure).where(*its_own))
