"""Questions to the broker: what waits in its queues, and who listens."""

import base64
import json
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kombu.exceptions import BatchPublishError, OperationalError
from redis import AuthenticationError, RedisError

from indexfarm.config import Config
from indexfarm.errors import RefusedError, UnavailableError
from indexfarm.models.database import parse_url
from indexfarm.redaction import without_passwords
from indexfarm.scheduler.execute.packing import QUEUES
from indexfarm.version import software

PRIORITIES = (0, 3, 6, 9)

Workers = Mapping[str, Mapping[str, Any]]
"""By name, what each worker says of itself: see `identity`."""

_MESSAGES_AT_ONCE = 200


@contextmanager
def reaching_broker() -> Iterator[None]:
    try:
        yield
    except (OperationalError, BatchPublishError, RedisError, OSError) as error:
        is_refusal = any(isinstance(cause, AuthenticationError) for cause in (error, error.__cause__))
        kind = RefusedError if is_refusal else UnavailableError
        raise kind(without_passwords(f"The broker cannot be used: {str(error).rstrip('.')}.")) from None


@contextmanager
def _connected(app: Any) -> Iterator[Any]:
    """Fails at once, where Celery would retry for long."""
    with reaching_broker(), app.connection_for_write() as connection:
        connection.ensure_connection(max_retries=0)
        yield connection


def _lists(channel: Any, queue: str) -> list[str]:
    """A queue is one Redis list for each priority."""
    return [f"{queue}{channel.sep}{priority}" if priority else queue for priority in PRIORITIES]


def queue_lengths(app: Any) -> dict[str, int]:
    with _connected(app) as connection:
        channel = connection.default_channel
        return {queue: sum(map(channel.client.llen, _lists(channel, queue))) for queue in QUEUES}


def has_message_waiting(app: Any, run_id: int) -> bool:
    with _connected(app) as connection:
        channel = connection.default_channel
        for name in (name for queue in QUEUES for name in _lists(channel, queue)):
            for start in range(0, channel.client.llen(name), _MESSAGES_AT_ONCE):
                if run_id in map(_run_of, channel.client.lrange(name, start, start + _MESSAGES_AT_ONCE - 1)):
                    return True
    return False


def _run_of(message: bytes) -> object:
    try:
        _, kwargs, _ = json.loads(base64.b64decode(json.loads(message)["body"]))
        return kwargs["run"]
    except (ValueError, KeyError, TypeError):
        return None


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
    return (
        " ".join([f"No worker is listening on the {' or '.join(deaf)} queue.", *sorted(remarks)])
        if deaf
        else None
    )
