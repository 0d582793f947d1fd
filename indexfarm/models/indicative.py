"""Intraday levels. They are no part of the published record, and only each index's last day is kept."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime

from sqlmodel import Field, Session, col, delete, func, select

from indexfarm.models.base import Record
from indexfarm.models.columns import serial, stamped


class IndicativeLevel(Record, table=True):
    __tablename__ = "indicative_level"

    id: int = serial()
    index_id: str = Field(index=True)
    day: date
    level: float
    unrounded: float
    previous_close: float | None
    calculated_at: datetime = stamped()
    source: str
    """The files or frames that the prices came from."""


def keep_level(session: Session, level: IndicativeLevel) -> None:
    of_index = col(IndicativeLevel.index_id) == level.index_id
    session.exec(delete(IndicativeLevel).where(of_index, col(IndicativeLevel.day) != level.day))
    session.add(level)


def kept_levels(session: Session, index_id: str) -> Sequence[IndicativeLevel]:
    """Oldest first."""
    query = select(IndicativeLevel).where(IndicativeLevel.index_id == index_id)
    return session.exec(query.order_by(col(IndicativeLevel.id))).all()


def last_levels(session: Session, index_ids: Iterable[str] | None = None) -> dict[str, IndicativeLevel]:
    latest = select(func.max(IndicativeLevel.id)).group_by(IndicativeLevel.index_id)
    if index_ids is not None:
        latest = latest.where(col(IndicativeLevel.index_id).in_(list(index_ids)))
    found = session.exec(select(IndicativeLevel).where(col(IndicativeLevel.id).in_(latest)))
    return {level.index_id: level for level in found}
