"""The history of the input. A version is all segments and definitions recorded up to its id."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

from sqlalchemy import BigInteger
from sqlmodel import Field, Session, col, func, select

from indexfarm.marketdata.snapshot import Segment
from indexfarm.marketdata.staging import Staged
from indexfarm.models.base import Record
from indexfarm.models.columns import json_object, optional_json, serial, stamped


class DataVersion(Record, table=True):
    __tablename__ = "data_version"

    id: int = serial()
    kind: str
    """load, define, correction or reversal."""
    user: str
    reason: str = ""
    created_at: datetime = stamped()
    run_id: int | None = None
    """The run that published it, for a correction."""
    records: list[list[str]] = json_object()
    """For a correction or reversal: tables, each with a stored file of the old and new values."""


class SourceFile(Record, table=True):
    __tablename__ = "source_file"

    id: int = serial()
    version: int = Field(foreign_key="data_version.id", index=True)
    name: str
    sha256: str
    size: int = Field(sa_type=BigInteger)
    table_name: str
    rows: int = Field(sa_type=BigInteger)


class StoredSegment(Record, table=True):
    __tablename__ = "segment"

    id: int = serial()
    version: int = Field(foreign_key="data_version.id", index=True)
    table_name: str
    kind: str
    file: str
    first_day: date
    last_day: date
    rows: int
    bucket: int | None = None
    ids: list[str] | None = optional_json()


class StoredDefinition(Record, table=True):
    __tablename__ = "definition"

    id: int = serial()
    version: int = Field(foreign_key="data_version.id")
    index_id: str
    text: str | None
    """None takes the user's definition away again."""


class SavedMapping(Record, table=True):
    """Options for reading a vendor's files, kept under a name."""

    __tablename__ = "mapping"

    name: str = Field(primary_key=True)
    options: dict[str, Any] = json_object()
    user: str
    saved_at: datetime = stamped()


def head_version(session: Session) -> int:
    return session.exec(select(func.max(DataVersion.id))).one() or 0


def versions_between(session: Session, after: int, up_to: int) -> Sequence[DataVersion]:
    span = select(DataVersion).where(DataVersion.id > after, DataVersion.id <= up_to)
    return session.exec(span.order_by(col(DataVersion.id))).all()


def segments_between(session: Session, after: int, up_to: int) -> list[tuple[int, Segment]]:
    """Segments with their versions, in the order they were stored."""
    stored = Record.metadata.tables["segment"]
    span = stored.select().where(stored.c.version > after, stored.c.version <= up_to).order_by(stored.c.id)
    return [
        (version, Segment(table, kind, file, first, last, rows, bucket, None if ids is None else tuple(ids)))
        for _, version, table, kind, file, first, last, rows, bucket, ids in session.connection().execute(
            span
        )
    ]


def definition_texts(session: Session, version: int) -> dict[str, str | None]:
    """Users' definitions at a version, in the order first defined."""
    earlier = select(StoredDefinition).where(StoredDefinition.version <= version)
    return {row.index_id: row.text for row in session.exec(earlier.order_by(col(StoredDefinition.id)))}


def add_version(session: Session, version: DataVersion, staged: Staged) -> int:
    """Make staged input the newest version. Needs the farm's lock, which keeps ids in commit order."""
    version.records = [list(record) for record in staged.records]
    session.add(version)
    session.flush()
    session.add_all(
        SourceFile(
            version=version.id, name=r.name, sha256=r.sha256, size=r.size, table_name=r.table, rows=r.rows
        )
        for r in staged.readings
    )
    session.add_all(
        StoredDefinition(version=version.id, index_id=id, text=text)
        for id, text in staged.definitions.items()
    )
    names = ("version", "table_name", "kind", "file", "first_day", "last_day", "rows", "bucket", "ids")
    rows = [dict(zip(names, (version.id, *vars(s).values()), strict=True)) for s in staged.segments]
    if rows:
        session.connection().execute(Record.metadata.tables["segment"].insert(), rows)
    return version.id
