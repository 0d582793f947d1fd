"""Transactions, on SQLite and PostgreSQL. None waits without a limit."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sqlalchemy import URL, Engine, exc, make_url, text
from sqlmodel import Session

from indexfarm.errors import IndexFarmError, InputError, UnavailableError
from indexfarm.models.base import Record
from indexfarm.models.drivers.interface import Driver, LockHolder, Purpose
from indexfarm.runtime.redaction import without_passwords

_HOST_LIST = re.compile(
    r"(?P<before>postgres[^:]*://(?:[^/?]*@)?)(?P<hosts>[^/?@]*,[^/?@]*)(?P<after>/[^@?]*(?:\?.*)?|\?[^@]*)?"
)
_HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>.*)\]|(?P<name>[^:]*))(?::(?P<port>\d*))?")


class Database:
    def __init__(self, url: str | Path, timeout_seconds: float = 30) -> None:
        """`timeout_seconds` is how long either end of a connection may be silent. It sets all limits."""
        self.url = parse_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._driver = self._open_driver(timeout_seconds)
        self._pid = os.getpid()
        self.before_commit: Callable[[Session, bool], None] = lambda session, is_migrating: None
        """Ends each transaction that holds the farm's lock."""

    def _open_driver(self, timeout_seconds: float) -> Driver:
        try:
            if self.is_sqlite:
                from indexfarm.models.drivers.sqlite import SqliteDriver

                return SqliteDriver(self.url, timeout_seconds)
            from indexfarm.models.drivers.postgresql import PostgresqlDriver

            return PostgresqlDriver(self.url, timeout_seconds)
        except (exc.ArgumentError, ValueError) as error:
            raise InputError(without_passwords(f"The database URL is wrong: {error}")) from None

    @property
    def engine(self) -> Engine:
        if self._pid != os.getpid():
            # A connection shared across a fork mixes up its answers.
            self._driver.engine.dispose(close=False)
            self._pid = os.getpid()
        return self._driver.engine

    def close(self) -> None:
        self.engine.dispose()

    def reading(self) -> AbstractContextManager[Session]:
        """All queries see one moment."""
        return self._transaction(Purpose.READING)

    def writing(self) -> AbstractContextManager[Session]:
        """For progress, which can be made again: a power cut may lose the last of these, whole."""
        return self._transaction(Purpose.WRITING)

    def exclusive(self) -> AbstractContextManager[Session]:
        """Holds the farm's lock, so that versions, publications and runs' states change one at a time.

        Do long calculations beforehand: PostgreSQL takes a pause of one timeout for a frozen process.
        """
        return self._transaction(Purpose.EXCLUSIVE)

    def migrating(self) -> AbstractContextManager[Session]:
        """As `exclusive`, with no limit on a statement that the server is at work on."""
        return self._transaction(Purpose.MIGRATING)

    def lock_holder(self) -> LockHolder | None:
        """Who has the farm's lock now. This does not wait for it."""
        with self.reading() as session:
            return self._driver.lock_holder(session.connection())

    def fingerprint(self, session: Session) -> str:
        """Tells this database from a copy of it."""
        return self._driver.fingerprint(session.connection())

    @contextmanager
    def _transaction(self, purpose: Purpose) -> Iterator[Session]:
        try:
            with (
                Session(self.engine, expire_on_commit=False) as session,
                self._driver.transaction(session.connection(), purpose),
            ):
                yield session
                if purpose in (Purpose.EXCLUSIVE, Purpose.MIGRATING):
                    self.before_commit(session, purpose is Purpose.MIGRATING)
                session.commit()
        except exc.TimeoutError:
            raise UnavailableError(self._message("all of this process's connections are in use")) from None
        except exc.DBAPIError as error:
            explained = self._explain(error.orig or error, purpose)
            if explained is None:
                raise
            raise explained from None

    def _explain(self, error: BaseException, purpose: Purpose) -> IndexFarmError | None:
        diagnosis = self._driver.diagnose(error)
        if diagnosis is None:
            return None
        kind, cause = diagnosis
        message = self._message(cause)
        if purpose is not Purpose.READING and self._driver.is_lock_timeout(error):
            with suppress(UnavailableError):
                message = f"{message} {self.lock_holder() or ''}".strip()
        return kind(message)

    def _message(self, cause: str) -> str:
        return without_passwords(f"The database at {unquote(str(self.url))} cannot be used: {cause}.")


def insert_many(session: Session, model: type[Record], rows: Sequence[tuple[Any, ...]]) -> None:
    """Insert whole rows, with dates as ISO text, far quicker than the ORM can."""
    if not rows:
        return
    table = Record.metadata.tables[str(model.__tablename__)]
    connection = session.connection()
    names = ", ".join(f'"{column.name}"' for column in table.columns)
    insert = f'INSERT INTO "{table.name}" ({names})'
    if connection.dialect.name == "sqlite":
        marks = ", ".join("?" * len(table.columns))
        connection.exec_driver_sql(f"{insert} VALUES ({marks})", list(rows))
        return
    # One array for each column makes it one statement.
    casts = [
        f"CAST(:{column.name} AS {column.type.compile(connection.dialect)}[])" for column in table.columns
    ]
    by_column = map(list, zip(*rows, strict=True))
    arrays = dict(zip(table.columns.keys(), by_column, strict=True))
    connection.execute(text(f"{insert} SELECT * FROM unnest({', '.join(casts)})"), arrays)


def parse_url(url: str | Path) -> URL:
    if isinstance(url, Path):
        return URL.create("sqlite", database=str(url))
    try:
        parsed = _with_host_list(url)
    except (exc.ArgumentError, ValueError):
        raise InputError(
            "The database URL is not of the form postgresql://USER@HOST/NAME or sqlite:///PATH."
        ) from None
    backend = parsed.drivername.partition("+")[0]
    if backend in ("postgres", "postgresql"):
        if "@" in (parsed.host or ""):
            raise InputError("An @ in the database's password must be written as %40.")
        host = parsed.host and unquote(parsed.host)  # The folder of a unix socket.
        return _with_a_port_for_each_host(parsed.set(drivername="postgresql+psycopg", host=host))
    if backend != "sqlite" or parsed.database in (None, "", ":memory:"):
        raise InputError(f"The database must be PostgreSQL or a SQLite file, not this {backend} URL.")
    return parsed


def _with_host_list(url: str) -> URL:
    """libpq reads `HOST:PORT,HOST:PORT` after the user's name. SQLAlchemy reads lists as options only."""
    listed = _HOST_LIST.fullmatch(url)
    if listed is None:
        return make_url(url)
    hosts = []
    ports = []
    for entry in listed["hosts"].split(","):
        address = _HOST_AND_PORT.fullmatch(entry)
        if address is None:
            raise ValueError(entry)
        hosts.append(unquote(address["ipv6"] or address["name"] or ""))
        ports.append(address["port"] or "")
    parsed = make_url(listed["before"] + (listed["after"] or ""))
    parsed = parsed.update_query_dict({"host": ",".join(hosts)})
    if any(ports):
        return parsed.update_query_dict({"port": ",".join(ports)})
    return parsed


def _with_a_port_for_each_host(url: URL) -> URL:
    """For libpq one port serves all hosts. SQLAlchemy wants as many as there are hosts."""
    hosts = url.query.get("host")
    port = url.query.get("port")
    if isinstance(hosts, str) and isinstance(port, str) and "," not in port:
        return url.update_query_dict({"port": ",".join([port] * len(hosts.split(",")))})
    return url
