"""Connections and transactions, on SQLite and PostgreSQL."""

import os
import re
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, exc, make_url, text
from sqlmodel import Session

from indexfarm.errors import InputError, RefusedError, UnavailableError
from indexfarm.models.base import Record
from indexfarm.redaction import without_passwords

# So that a server that vanishes is an outage within a minute, and not a wait of hours.
_POSTGRESQL_TIMEOUTS = {"connect_timeout": 10, "keepalives_idle": 20, "tcp_user_timeout": 60_000}
_FARM_LOCK = 0x1DEF_A123
_BUSY_SECONDS = 60
# A failure to connect comes without an error code.
_REFUSAL = re.compile(
    "authentication failed|no password supplied|does not exist|pg_hba.conf|not a database|is malformed"
)


class Database:
    def __init__(self, url: str | Path) -> None:
        self.url = parse_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._engine = self._create_engine()
        self._pid = os.getpid()

    def _create_engine(self) -> Engine:
        if not self.is_sqlite:
            return create_engine(self.url, pool_pre_ping=True, connect_args=_POSTGRESQL_TIMEOUTS)
        engine = create_engine(self.url, connect_args={"timeout": _BUSY_SECONDS})
        event.listen(engine, "connect", _prepare_sqlite)
        return engine

    @property
    def engine(self) -> Engine:
        if self._pid != os.getpid():
            # A connection shared across a fork mixes up its answers.
            self._engine.dispose(close=False)
            self._pid = os.getpid()
        return self._engine

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _transaction(self, on_sqlite: Sequence[str], on_postgresql: Sequence[str]) -> Iterator[Session]:
        try:
            with Session(self.engine, expire_on_commit=False) as session, session.begin():
                for opening in on_sqlite if self.is_sqlite else on_postgresql:
                    session.connection().exec_driver_sql(opening)
                yield session
        except (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, exc.DatabaseError) as error:
            if isinstance(error, exc.IntegrityError | exc.ProgrammingError | exc.DataError):
                raise
            cause = str(getattr(error, "orig", error)).strip().splitlines()[0]
            raise (RefusedError if _REFUSAL.search(cause) else UnavailableError)(
                without_passwords(f"The database at {self.url} cannot be used: {cause.rstrip('.')}.")
            ) from None

    @contextmanager
    def reading(self) -> Iterator[Session]:
        """All queries see one moment."""
        isolation = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
        with self._transaction(["BEGIN"], [isolation]) as session:
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """For progress, which can be made again: on SQLite a power cut may lose the last of these, whole."""
        with self._transaction(["PRAGMA synchronous=NORMAL", "BEGIN IMMEDIATE"], []) as session:
            yield session

    @contextmanager
    def exclusive(self) -> Iterator[Session]:
        """Holds the farm's lock, so that versions, publications and runs' states change one at a time."""
        lock = f"SELECT pg_advisory_xact_lock({_FARM_LOCK})"
        with self._transaction(["PRAGMA synchronous=FULL", "BEGIN IMMEDIATE"], [lock]) as session:
            yield session


def insert_many(session: Session, model: type[Record], rows: Sequence[tuple[Any, ...]]) -> None:
    """Insert whole rows, with dates as ISO text, far quicker than the ORM can."""
    if not rows:
        return
    table = Record.metadata.tables[str(model.__tablename__)]
    connection = session.connection()
    names = ", ".join(f'"{column.name}"' for column in table.columns)
    if connection.dialect.name == "sqlite":
        marks = ", ".join("?" * len(table.columns))
        connection.exec_driver_sql(f'INSERT INTO "{table.name}" ({names}) VALUES ({marks})', list(rows))
        return
    # One array for each column makes it one statement.
    arrays = ", ".join(f"CAST(:{c.name} AS {c.type.compile(connection.dialect)}[])" for c in table.columns)
    columns = {
        column.name: list(values)
        for column, values in zip(table.columns, zip(*rows, strict=True), strict=True)
    }
    connection.execute(text(f'INSERT INTO "{table.name}" ({names}) SELECT * FROM unnest({arrays})'), columns)


def parse_url(url: str | Path) -> URL:
    if isinstance(url, Path):
        return URL.create("sqlite", database=str(url))
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        raise InputError(
            "The database URL is not of the form postgresql://USER@HOST/NAME or sqlite:///PATH."
        ) from None
    backend = parsed.drivername.partition("+")[0]
    if backend in ("postgres", "postgresql"):
        if "@" in (parsed.host or ""):
            raise InputError("An @ in the database's password must be written as %40.")
        return parsed.set(drivername="postgresql+psycopg")
    if backend != "sqlite" or parsed.database in (None, "", ":memory:"):
        raise InputError(f"The database must be PostgreSQL or a SQLite file, not this {backend} URL.")
    return parsed


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # We say BEGIN ourselves, to take the write lock up front.
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            break
        except sqlite3.OperationalError as error:
            # The switch to WAL does not wait for the busy timeout.
            if "locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    connection.execute("PRAGMA foreign_keys=ON")
