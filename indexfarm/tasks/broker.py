"""Questions to the broker: whether it is fit for use, what waits in its queues, and who listens."""

import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kombu.exceptions import BatchPublishError, OperationalError
from redis import AuthenticationError, RedisError, ResponseError
from redis.exceptions import NoPermissionError
from redis.sentinel import MasterNotFoundError

from indexfarm.errors import IndexFarmError, InputError, RefusedError, UnavailableError
from indexfarm.models.database import parse_url
from indexfarm.patches.kombu_queues import queue_length, waiting_arguments
from indexfarm.runtime.config import Config
from indexfarm.runtime.redaction import without_passwords
from indexfarm.scheduler.execute.packing import QUEUES
from indexfarm.version import software

PRIORITIES = (0, 3, 6, 9)
SENTINEL_FORM = "sentinel://:PASSWORD@HOST:PORT,HOST:PORT/NUMBER?master_name=NAME"
NO_CLUSTER = "The broker is a Redis Cluster, which is not supported. Use one server, or Sentinel."

Workers = Mapping[str, Mapping[str, Any]]
"""By name, what each worker says of itself: see `identity`."""

_PROBE = "indexfarm.probe"


class WritesRefusedError(UnavailableError):
    """The broker answers, but takes no messages for now: as in a failover, or when its memory is full."""


@contextmanager
def reaching_broker() -> Iterator[None]:
    try:
        yield
    except (OperationalError, BatchPublishError, RedisError, OSError) as error:
        raise _explained(error) from None


def _explained(error: BaseException) -> IndexFarmError:
    if not isinstance(error, RedisError) and isinstance(error.__cause__, RedisError):
        error = error.__cause__
    cause = without_passwords(str(error).rstrip("."))
    if "in cluster mode" in cause:
        return InputError(NO_CLUSTER)
    if isinstance(error, AuthenticationError | NoPermissionError):
        return RefusedError(f"The broker cannot be used: {cause}.")
    if isinstance(error, MasterNotFoundError):
        return _no_master(cause)
    if "DB index" in cause:
        return RefusedError(
            "The broker has no database of the URL's number. Is it a Redis Cluster, which is not supported?"
        )
    if isinstance(error, ResponseError):
        return WritesRefusedError(f"The broker refuses writes: {cause}.")
    return UnavailableError(f"The broker cannot be used: {cause}.")


def _no_master(cause: str) -> UnavailableError:
    """The client's own message has a long description of each Sentinel that failed."""
    summary, _, failures = cause.partition(" : ")
    if "AuthenticationError" in failures:
        return RefusedError(
            "The broker cannot be used: a Sentinel refuses the login. Check sentinel_password."
        )
    if failures:
        return UnavailableError(f"The broker cannot be used: {summary}. Not every Sentinel answers.")
    return WritesRefusedError(f"The broker cannot be used: {summary}. It is down, or master_name is wrong.")


@contextmanager
def _connected(app: Any) -> Iterator[Any]:
    """Fails at once, where Celery would retry for long."""
    with reaching_broker(), app.connection_for_write() as connection:
        connection.ensure_connection(max_retries=0)
        yield connection


def check_broker(app: Any) -> None:
    """Raises InputError for a server of the wrong kind, and UnavailableError for an outage."""
    with _connected(app) as connection:
        client = connection.default_channel.client
        mode = _mode_of(client)
        if mode == "cluster":
            raise InputError(NO_CLUSTER)
        if mode == "sentinel":
            raise InputError(f"The broker's address is that of a Sentinel. Write it as {SENTINEL_FORM}.")
        client.set(_PROBE, "", ex=60)


def _mode_of(client: Any) -> str | None:
    try:
        server = client.info("server")
    except ResponseError:
        return None  # Some hosted brokers withhold INFO.
    mode: str | None = server.get("redis_mode") or server.get("server_mode")
    return mode


def queue_lengths(app: Any) -> dict[str, int]:
    with _connected(app) as connection:
        return {queue: queue_length(connection.default_channel, queue) for queue in QUEUES}


def has_message_waiting(app: Any, run_id: int) -> bool:
    with _connected(app) as connection:
        channel = connection.default_channel
        waiting = (arguments for queue in QUEUES for arguments in waiting_arguments(channel, queue))
        return any(arguments.get("run") == run_id for arguments in waiting)


def identity(config: Config, queues: Collection[str] = ()) -> dict[str, Any]:
    return {
        "software": software(),
        "queues": list(queues),
        "database": _database(config),
        "time": time.time(),
    }


def _database(config: Config) -> str:
    """Without the host, which machines may know under different names."""
    url = parse_url(config.database)
    is_file = url.get_backend_name() == "sqlite"
    return str(Path(url.database or "").resolve()) if is_file else f"PostgreSQL's {url.database}"


def listening_workers(app: Any, seconds: float = 1) -> Workers:
    """Those that answer in time."""
    with _connected(app) as connection:
        replies = app.control.broadcast(
            "indexfarm_identity", reply=True, timeout=seconds, connection=connection
        )
    return {name: about for reply in replies for name, about in reply.items() if "software" in about}


def why_unheard(workers: Workers, config: Config, queues: Collection[str]) -> str | None:
    """Why the work in some of these queues has no worker that can do it, if that is so."""
    mine = identity(config)
    heard = set()
    remarks = set()
    for about in workers.values():
        if about["software"] != mine["software"]:
            remarks.add(f"Workers of version {about['software']} refuse steps of {mine['software']}.")
        elif about["database"] != mine["database"]:
            remarks.add(f"Some workers use the database {about['database']}, not {mine['database']}.")
        else:
            heard.update(about["queues"])
    deaf = sorted(set(queues) - heard)
    if not deaf:
        return None
    return " ".join([f"No worker is listening on the {' or '.join(deaf)} queue.", *sorted(remarks)])
