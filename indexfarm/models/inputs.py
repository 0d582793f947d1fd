"""The history of the input. A version is all segments and definitions recorded up to its id."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, ColumnElement
from sqlmodel import Field, Session, col, func, or_, select, update

from indexfarm.marketdata.merging import Merge
from indexfarm.marketdata.snapshot import Segment
from indexfarm.marketdata.staging import Staged
from indexfarm.models.base import Record
from indexfarm.models.columns import json_object, optional_json, serial, stamped

_SEGMENT_COLUMNS = ("version", "table_name", "kind", "file", "first_day", "last_day", "rows", "bucket", "ids")
ANNOUNCEMENT = "announcement"
AMENDMENT = "amendment"
ANNOUNCING = (ANNOUNCEMENT, AMENDMENT)


class DataVersion(Record, table=True):
    __tablename__ = "data_version"

    id: int = serial()
    kind: str
    """load, define, correction, reversal, announcement or amendment."""
    user: str
    reason: str = ""
    created_at: datetime = stamped()
    run_id: int | None = None
    """The run that published it, for a correction. For an announcement, its screening."""
    records: list[list[str]] = json_object()
    """For what changes rows: tables, each with a stored file of the old and new values."""

    @property
    def announces(self) -> bool:
        return self.kind in ANNOUNCING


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
    is_merged: bool = False
    """It brings no rows of its own, and stands in for earlier segments."""
    replaced_in: int | None = None
    """The version from which merged segments stand in for it."""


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
    """The segments that brought rows, with their versions, in the order they were stored."""
    version = col(StoredSegment.version)
    return _segments(session, version > after, version <= up_to, ~col(StoredSegment.is_merged))


def segments_at(session: Session, version: int) -> list[Segment]:
    """The same rows as all segments up to the version have, in fewer files."""
    is_current = or_(col(StoredSegment.replaced_in).is_(None), col(StoredSegment.replaced_in) > version)
    return [segment for _, segment in _segments(session, col(StoredSegment.version) <= version, is_current)]


def segment_files(session: Session, version: int) -> set[str]:
    """Those of the version, and of every earlier one."""
    return set(session.exec(select(StoredSegment.file).where(StoredSegment.version <= version)))


def _segments(session: Session, *conditions: ColumnElement[bool]) -> list[tuple[int, Segment]]:
    stored = Record.metadata.tables["segment"]
    query = stored.select().with_only_columns(*(stored.c[name] for name in _SEGMENT_COLUMNS))
    rows = session.connection().execute(query.where(*conditions).order_by(stored.c.id))
    return [
        (version, Segment(table, kind, file, first, last, count, bucket, None if ids is None else tuple(ids)))
        for version, table, kind, file, first, last, count, bucket, ids in rows
    ]


class Announcing(NamedTuple):
    """A version's announcement, or amendment, of one rebalance of one index."""

    version: DataVersion
    index_id: str
    segment: Segment

    @property
    def rebalance_day(self) -> date:
        return self.segment.last

    @property
    def rows(self) -> int:
        return self.segment.rows


def announcements_of(session: Session, index_id: str | None = None) -> list[Announcing]:
    """Oldest first. Each index's rows are in files of their own, so this reads none."""
    announcing = col(DataVersion.kind).in_(ANNOUNCING)
    versions = {version.id: version for version in session.exec(select(DataVersion).where(announcing))}
    segments = _segments(session, col(StoredSegment.version).in_(select(DataVersion.id).where(announcing)))
    return [
        Announcing(versions[version], id, segment)
        for version, segment in segments
        for id in segment.ids or ()
        if index_id in (None, id)
    ]


def last_announcement_version(session: Session) -> int:
    newest = select(func.max(DataVersion.id)).where(col(DataVersion.kind).in_(ANNOUNCING))
    return session.exec(newest).one() or 0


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
            version=version.id, name=r.name, sha256=r.sha256, size=r.size, table_name=r.stored_as, rows=r.rows
        )
        for r in staged.readings
    )
    session.add_all(
        StoredDefinition(version=version.id, index_id=id, text=text)
        for id, text in staged.definitions.items()
    )
    _insert_segments(session, version.id, staged.segments, is_merged=False)
    return version.id


def add_merges(session: Session, version: int, merges: Sequence[Merge]) -> None:
    """To the newest version, in the transaction that makes it."""
    for merge in merges:
        next_month = (merge.month + timedelta(31)).replace(day=1)
        replaced = update(StoredSegment).where(
            col(StoredSegment.table_name) == merge.table,
            col(StoredSegment.first_day) >= merge.month,
            col(StoredSegment.first_day) < next_month,
            col(StoredSegment.replaced_in).is_(None),
        )
        session.exec(replaced.values(replaced_in=version))
        _insert_segments(session, version, merge.segments, is_merged=True)


def _insert_segments(session: Session, version: int, segments: Sequence[Segment], *, is_merged: bool) -> None:
    rows = [
        dict(zip(_SEGMENT_COLUMNS, (version, *vars(segment).values()), strict=True), is_merged=is_merged)
        for segment in segments
    ]
    if rows:
        session.connection().execute(Record.metadata.tables["segment"].insert(), rows)
