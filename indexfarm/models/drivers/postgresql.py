"""PostgreSQL, whatever its defaults, and with every wait bounded.

Nothing is kept in the session: each transaction sets what it relies on. So a pooler may hand each one to
another server process.
"""

import os
import re
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, cast

import psycopg
from psycopg import IsolationLevel, errors
from sqlalchemy import URL, Connection, create_engine, event, exc

from indexfarm.errors import IndexFarmError, InputError, RefusedError, UnavailableError
from indexfarm.models.drivers.interface import LOCK_PATIENCE, LockHolder, Purpose, first_line, process_name
from indexfarm.patches.psycopg_waits import WatchedConnection

_FARM_LOCK = 0x1DEF_A123
_WRITERS_LOCK = 0x1DEF_A124
"""Shared by all that write, so that they can be told from other programs. Its second key is their timeout."""

# In timeouts.
_LONGEST_STATEMENT = 10
_LONGEST_PAUSE_OF_A_READER = 20
_LONGEST_WAIT_FOR_A_ROW = 1.5
_LONGEST_STAY_IN_THE_QUEUE = 0.5

_VALUE_FORMATS = {"DateStyle": "ISO, YMD", "extra_float_digits": "3", "array_nulls": "on"}
_DURABLE_COMMIT = """
    CASE current_setting('synchronous_commit')
    WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END
"""
_VARIABLES = {"connect_timeout": "PGCONNECT_TIMEOUT", "target_session_attrs": "PGTARGETSESSIONATTRS"}

# A failure to connect comes without an error code.
_REFUSAL = re.compile(
    "authentication failed|no password supplied|does not exist|pg_hba.conf|permission denied for"
    "|not permitted to log in|no such (database|user)|unsupported startup parameter"
    "|invalid .*(option|value)|unrecognized configuration parameter"
)
_NEEDED_PRIVILEGES = (
    "The role needs USAGE on the schema, SELECT, INSERT, UPDATE and DELETE on its tables, and USAGE on their "
    "sequences. To migrate, it needs CREATE on the schema and must own the tables"
)

_ADVISORY_LOCKS = """
    SELECT pid, classid::bigint, objid::bigint, objsubid FROM pg_locks
    WHERE locktype = 'advisory' AND granted
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
"""
_HOLDER = f"""
    SELECT pid, application_name, state, wait_event,
        extract(epoch FROM clock_timestamp() - coalesce(xact_start, state_change))
    FROM ({_ADVISORY_LOCKS}) AS held JOIN pg_stat_activity USING (pid)
    WHERE (classid, objid, objsubid) = (0, {_FARM_LOCK}, 1)
"""
# The server ends a writer that stops between two statements. It has no limit for one that stops within one,
# and none after a batch of statements, whose last message turns its timer off.
_END_STUCK_WRITERS = f"""
    SELECT pg_terminate_backend(pid)
    FROM ({_ADVISORY_LOCKS}) AS held JOIN pg_stat_activity USING (pid)
    WHERE (classid, objsubid) = ({_WRITERS_LOCK}, 2) AND usename = session_user
    AND state = ANY(%s) AND wait_event_type = 'Client'
    AND state_change < clock_timestamp() - objid * interval '1 millisecond'
"""
_IS_AT_WORK = """
    SELECT 1 FROM pg_stat_activity
    WHERE pid = %s AND (extract(epoch FROM xact_start) * 1e6)::bigint = %s AND state = 'active'
    AND wait_event_type IS DISTINCT FROM 'Client' AND wait_event IS DISTINCT FROM 'SyncRep'
"""
_THIS_TRANSACTION = "pg_backend_pid(), (extract(epoch FROM transaction_timestamp()) * 1e6)::bigint"


class PostgresqlDriver:
    def __init__(self, url: URL, timeout_seconds: float) -> None:
        self._url = url
        self._timeout = timeout_seconds
        self._options = str(url.query.get("options") or os.environ.get("PGOPTIONS", "")).replace("-", "_")
        self.engine = create_engine(url, pool_pre_ping=True, use_native_hstore=False, creator=self._connect)
        event.listen(self.engine, "handle_error", _leave_a_standby)

    def _connect(self) -> WatchedConnection:
        _, given = self.engine.dialect.create_connect_args(self._url)
        parameters = self._default_parameters(given) | dict(given)
        # A prepared statement belongs to one server process.
        parameters |= {"prepare_threshold": None, "client_encoding": "UTF8"}
        connection = WatchedConnection.connect(**parameters)
        connection.silence_seconds = self._timeout
        return connection

    def _default_parameters(self, given: Any) -> dict[str, Any]:
        """For libpq. The user's URL and variables win over them."""
        defaults = {
            "connect_timeout": max(2, round(self._timeout / 3)),
            "keepalives_idle": 20,
            "tcp_user_timeout": 60_000,
            "fallback_application_name": process_name(),
        }
        if "," in given.get("host", os.environ.get("PGHOST", "")):
            defaults["target_session_attrs"] = "read-write"
        overridden = {name for name, variable in _VARIABLES.items() if os.environ.get(variable)}
        return {name: value for name, value in defaults.items() if name not in overridden}

    @contextmanager
    def transaction(self, connection: Connection, purpose: Purpose) -> Iterator[None]:
        watched = cast(WatchedConnection, connection.connection.driver_connection)
        watched.is_being_served = None
        if purpose is Purpose.READING:
            watched.isolation_level = IsolationLevel.REPEATABLE_READ
            watched.read_only = True
        else:
            # A writer must see what was committed while it waited for a lock.
            watched.isolation_level = IsolationLevel.READ_COMMITTED
            watched.read_only = None
        limits = self._limits(purpose, watched.info.server_version)
        pid, began, *_ = connection.exec_driver_sql(self._opening(purpose, limits)).one()
        watched.is_being_served = partial(self._is_being_served, pid, began, purpose)
        if purpose in (Purpose.EXCLUSIVE, Purpose.MIGRATING):
            self._take_lock(connection, limits.get("lock_timeout", "DEFAULT"))
        yield

    def _limits(self, purpose: Purpose, server_version: int) -> dict[str, str]:
        """The server's time limits for one transaction, but for those in the user's own `options`."""
        timeouts = {
            "idle_in_transaction_session_timeout": 1,
            "statement_timeout": _LONGEST_STATEMENT,
            "lock_timeout": _LONGEST_WAIT_FOR_A_ROW,
        }
        if purpose is Purpose.READING:
            timeouts["idle_in_transaction_session_timeout"] = _LONGEST_PAUSE_OF_A_READER
        if purpose is Purpose.MIGRATING:
            timeouts["statement_timeout"] = 0
        if server_version >= 17_0000:
            timeouts["transaction_timeout"] = 0
        return {
            name: self._milliseconds(count) for name, count in timeouts.items() if name not in self._options
        }

    def _milliseconds(self, timeouts: float) -> str:
        return str(min(round(timeouts * self._timeout * 1000), 2**31 - 1))

    def _opening(self, purpose: Purpose, limits: dict[str, str]) -> str:
        settings = _VALUE_FORMATS | limits
        calls = [f"set_config('{name}', '{value}', true)" for name, value in settings.items()]
        if purpose is not Purpose.READING:
            calls.append(f"pg_advisory_xact_lock_shared({_WRITERS_LOCK}, {self._milliseconds(1)})")
        if purpose in (Purpose.EXCLUSIVE, Purpose.MIGRATING):
            calls.append(_DURABLE_COMMIT)
        return f"SELECT {_THIS_TRANSACTION}, {', '.join(calls)}"

    def _take_lock(self, connection: Connection, lock_timeout_afterwards: str) -> None:
        """Waiters queue anew from time to time. Frozen ones then drop out, and do not each get a turn."""
        deadline = time.monotonic() + LOCK_PATIENCE * self._timeout
        attempt = (
            f"SAVEPOINT queueing; SET LOCAL lock_timeout = {self._milliseconds(_LONGEST_STAY_IN_THE_QUEUE)}; "
            f"SELECT pg_advisory_xact_lock({_FARM_LOCK}); "
            f"RELEASE queueing; SET LOCAL lock_timeout = {lock_timeout_afterwards}"
        )
        while True:
            try:
                connection.exec_driver_sql(attempt)
                return
            except exc.OperationalError as error:
                if not isinstance(error.orig, errors.LockNotAvailable) or time.monotonic() > deadline:
                    raise
            connection.exec_driver_sql("ROLLBACK TO queueing; RELEASE queueing")

    def _is_being_served(self, pid: int, began: int, purpose: Purpose, waited: float) -> bool:
        """Asks over a new connection, and meanwhile ends the stuck writers that we may be waiting for."""
        if purpose is not Purpose.MIGRATING and waited > _LONGEST_STATEMENT * self._timeout:
            return False
        try:
            with closing(self._connect()) as second:
                second.silence_seconds = self._timeout / 3
                second.autocommit = True
                may_idle = "idle_in_transaction_session_timeout" in self._options
                second.execute(
                    _END_STUCK_WRITERS, [["active", *([] if may_idle else ["idle in transaction"])]]
                )
                return second.execute(_IS_AT_WORK, (pid, began)).fetchone() is not None
        except psycopg.Error:
            return False

    def lock_holder(self, connection: Connection) -> LockHolder | None:
        found = connection.exec_driver_sql(_HOLDER).first()
        if found is None:
            return None
        pid, name, state, awaited, seconds = found
        activity = [f"server process {pid}", state, awaited and f"waiting on {awaited}"]
        return LockHolder(name or "another program", float(seconds or 0), ", ".join(filter(None, activity)))

    def fingerprint(self, connection: Connection) -> str:
        """Object ids outlast a failover and pg_upgrade, and not a dump or a copy from a template."""
        ids = "SELECT oid, 'data_version'::regclass::oid FROM pg_database WHERE datname = current_database()"
        database, table = connection.exec_driver_sql(ids).one()
        return f"postgresql {database} {table}"

    def diagnose(self, error: BaseException) -> tuple[type[IndexFarmError], str] | None:
        cause = first_line(error)
        match error:
            case errors.InsufficientPrivilege():
                return RefusedError, f"{cause}. {_NEEDED_PRIVILEGES}"
            case errors.InvalidSchemaName():
                return RefusedError, f"{cause}. The search_path must name a schema that the role may use"
            case errors.DuplicateTable():
                return RefusedError, f"{cause}. Give the farm a database or a schema of its own"
            case errors.UntranslatableCharacter():
                return InputError, f"{cause}. Use a database with the encoding UTF8"
            case errors.ReadOnlySqlTransaction():
                return UnavailableError, f"it is a standby, or is set to be read-only ({cause})"
            case errors.IdleInTransactionSessionTimeout():
                return UnavailableError, "it ended a transaction that this process had left idle for too long"
            case psycopg.Error(sqlstate=None) if _REFUSAL.search(cause):
                return RefusedError, cause
            case psycopg.IntegrityError() | psycopg.ProgrammingError() | psycopg.DataError():
                return None
        return UnavailableError, cause

    def is_lock_timeout(self, error: BaseException) -> bool:
        return isinstance(error, errors.LockNotAvailable)


def _leave_a_standby(context: Any) -> None:
    """After a switchover, only new connections find the primary."""
    if isinstance(context.original_exception, errors.ReadOnlySqlTransaction):
        context.is_disconnect = True
