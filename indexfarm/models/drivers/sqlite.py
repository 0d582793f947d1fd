"""SQLite, whose one write lock is the farm's lock.

Nothing can take that lock from a frozen process. So waits for it are bounded, and its holder is named.
"""

import os
import re
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import URL, Connection, create_engine, event

from indexfarm.errors import IndexFarmError, RefusedError, UnavailableError
from indexfarm.models.drivers.interface import LOCK_PATIENCE, LockHolder, Purpose, first_line, process_name

_REFUSAL = re.compile("not a database|is malformed|readonly database")
_NOTE_BYTES = 128
_GLANCE_SECONDS = 0.05


class SqliteDriver:
    def __init__(self, url: URL, timeout_seconds: float) -> None:
        self._path = Path(url.database or "").absolute()
        self._busy_seconds = float(str(url.query.get("timeout", LOCK_PATIENCE * timeout_seconds)))
        self._note = _HolderNote(self._path.with_name(f"{self._path.name}-holder"))
        self.engine = create_engine(url, connect_args={"timeout": self._busy_seconds})
        event.listen(self.engine, "connect", self._prepare)

    def _prepare(self, connection: sqlite3.Connection, _: object) -> None:
        connection.isolation_level = None  # We say BEGIN ourselves, to take the write lock up front.
        self._switch_to_wal(connection)
        connection.execute("PRAGMA foreign_keys=ON")
        connection.execute("PRAGMA fullfsync=ON")  # On macOS, a plain fsync stops at the drive's cache.

    def _switch_to_wal(self, connection: sqlite3.Connection) -> None:
        """The switch does not wait for the busy timeout by itself."""
        deadline = time.monotonic() + self._busy_seconds
        while True:
            try:
                connection.execute("PRAGMA journal_mode=WAL")
                return
            except sqlite3.OperationalError as error:
                if not self.is_lock_timeout(error) or time.monotonic() > deadline:
                    raise
            time.sleep(0.02)

    @contextmanager
    def transaction(self, connection: Connection, purpose: Purpose) -> Iterator[None]:
        if purpose is Purpose.READING:
            connection.exec_driver_sql("BEGIN")
            yield
            return
        durability = "NORMAL" if purpose is Purpose.WRITING else "FULL"
        connection.exec_driver_sql(f"PRAGMA synchronous={durability}")
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        with self._note.signed():
            yield

    def lock_holder(self, connection: Connection) -> LockHolder | None:
        with closing(sqlite3.connect(self._path, timeout=_GLANCE_SECONDS, isolation_level=None)) as glance:
            try:
                glance.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                if self.is_lock_timeout(error):
                    return self._note.holder() or LockHolder("another program", 0)
        return None

    def fingerprint(self, connection: Connection) -> str:
        """The inode outlasts a rename, and is the same in every container that mounts the file."""
        try:
            return f"sqlite {self._path.stat().st_ino}"
        except OSError as error:
            raise UnavailableError(
                f"The database at {self._path} cannot be used: {error.strerror}."
            ) from None

    def diagnose(self, error: BaseException) -> tuple[type[IndexFarmError], str] | None:
        if isinstance(error, sqlite3.IntegrityError | sqlite3.ProgrammingError | sqlite3.DataError):
            return None
        cause = first_line(error)
        if _REFUSAL.search(cause):
            return RefusedError, cause
        return UnavailableError, cause

    def is_lock_timeout(self, error: BaseException) -> bool:
        return "database is locked" in str(error)


class _HolderNote:
    """A file beside the database, in which a writer says who it is. It informs, and locks nothing."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @contextmanager
    def signed(self) -> Iterator[None]:
        signature = f"{os.getpid()} {time.time()} {process_name()}".encode().ljust(_NOTE_BYTES)
        with suppress(OSError), self._opened() as file:
            os.pwrite(file, signature, 0)
        try:
            yield
        finally:
            with suppress(OSError), self._opened() as file:
                # The lock is free by now, and the next writer may have signed.
                if os.pread(file, len(signature), 0) == signature:
                    os.pwrite(file, b" " * len(signature), 0)

    @contextmanager
    def _opened(self) -> Iterator[int]:
        """It is overwritten in place, since truncating a file makes some file systems flush it."""
        file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            yield file
        finally:
            os.close(file)

    def holder(self) -> LockHolder | None:
        try:
            pid, since, who = self._path.read_text().strip().split(" ", 2)
            return LockHolder(who, time.time() - float(since), pid=int(pid))
        except (OSError, ValueError):
            return None
