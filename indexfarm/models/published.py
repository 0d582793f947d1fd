"""Published results. Rows are only ever appended: for each day, the latest publication's row counts."""

from collections.abc import Iterable, Sequence
from datetime import date as Date
from datetime import datetime
from typing import Any

from sqlalchemy import Row, UniqueConstraint
from sqlmodel import Field, Session, col, func, select

from indexfarm.models.base import Record
from indexfarm.models.columns import json_object, optional_json, serial, stamped


class Publication(Record, table=True):
    """One run's word on one index. Ids rise in the order of publishing."""

    __tablename__ = "publication"

    id: int = serial()
    index_id: str = Field(index=True)
    run_id: int = Field(foreign_key="run.id", index=True)
    published_at: datetime = stamped()
    data_version: int
    last_day: Date
    decimals: int
    forward_only: bool = False
    """The days already published were left as they were."""
    outputs: dict[str, str] = json_object()
    """The stored files of the calculated result, which may reach beyond `last_day`."""
    checkpoints: dict[str, Any] | None = optional_json()
    """What the next close can carry on from: see `planning.checkpoints`. None before release 0.4.0."""
    adopted_until: Date | None = None
    """The last day whose level is a former agent's."""

    def origin(self, day: Date) -> str:
        return "adopted" if self.adopted_until and day <= self.adopted_until else "calculated"


class _Daily(Record):
    index_id: str = Field(primary_key=True)
    date: Date = Field(primary_key=True)
    publication_id: int = Field(primary_key=True)


class Level(_Daily, table=True):
    """A null level withdraws the day."""

    __tablename__ = "level"

    level: float | None
    unrounded: float | None
    run_id: int


class Analytics(_Daily, table=True):
    __tablename__ = "analytics"

    market_value: float | None
    count: int | None
    coupon: float | None
    yield_percent: float | None
    modified_duration: float | None
    convexity: float | None
    yield_to_worst: float | None
    duration_to_worst: float | None
    others: str | None
    """Any other figures by name, as a JSON object."""


class Rebalance(_Daily, table=True):
    """Points to a composition in the store, as `indexfarm.methods.results.REBALANCES` describes.

    A null count withdraws the rebalance.
    """

    __tablename__ = "rebalance"

    count: int | None
    members: str | None
    holdings: str | None
    value_column: str | None
    factors: str | None


class PublishedDay(Record, table=True):
    """A day's constituents and explanation, as a publication's calculation gave them: see `record.days`."""

    __tablename__ = "published_day"
    __table_args__ = (UniqueConstraint("index_id", "date", "publication_id"),)

    id: int = serial()
    index_id: str
    date: Date
    publication_id: int
    file: str


def latest_publications(
    session: Session, index_ids: Iterable[str] | None = None, as_of: int | None = None
) -> dict[str, Publication]:
    latest = select(func.max(Publication.id)).group_by(Publication.index_id)
    if index_ids is not None:
        latest = latest.where(col(Publication.index_id).in_(list(index_ids)))
    if as_of is not None:
        latest = latest.where(Publication.id <= as_of)
    found = session.exec(select(Publication).where(col(Publication.id).in_(latest)))
    return {publication.index_id: publication for publication in found}


def last_publication_id(session: Session, at: datetime | None = None) -> int:
    query = select(func.max(Publication.id))
    return session.exec(query if at is None else query.where(Publication.published_at <= at)).one() or 0


def current_rows(
    session: Session,
    model: type[Level | Analytics | Rebalance],
    index_id: str,
    start: Date | None = None,
    end: Date | None = None,
    as_of: int | None = None,
) -> Sequence[Row[Any]]:
    """The row that counts for each day, in date order, without the withdrawn days."""
    table = Record.metadata.tables[str(model.__tablename__)]
    query = table.select().where(
        table.c.index_id == index_id, table.c.date.between(start or Date.min, end or Date.max)
    )
    if as_of is not None:
        query = query.where(table.c.publication_id <= as_of)
    rows = session.connection().execute(query.order_by(table.c.date, table.c.publication_id))
    return [row for row in {row[1]: row for row in rows}.values() if row[3] is not None]


def nearest_row(
    session: Session, model: type[Level | Rebalance], index_id: str, day: Date, as_of: int
) -> Row[Any] | None:
    """The last of `current_rows` up to the day, without reading the history."""
    table = Record.metadata.tables[str(model.__tablename__)]
    own = table.select().where(table.c.index_id == index_id, table.c.publication_id <= as_of)
    newest = own.order_by(table.c.date.desc(), table.c.publication_id.desc()).limit(1)
    row = session.connection().execute(newest.where(table.c.date <= day)).first()
    while row is not None and row[3] is None:
        row = session.connection().execute(newest.where(table.c.date < row.date)).first()
    return row
