"""Logs as JSON lines, which name the run and the step and never hold a password."""

import json
import logging
from contextvars import ContextVar
from datetime import UTC, datetime

from indexfarm.runtime.redaction import without_passwords

current_run: ContextVar[int | None] = ContextVar("current_run", default=None)
"""Set while a task works, so that Celery's own lines name the run too."""

_FIELDS = ("run", "step", "index", "file", "part", "seconds")
# These would say of every task what its steps have said already.
_CHATTY = (
    "celery.app.trace",
    "celery.worker.strategy",
    "celery.beat",
    "tornado.access",
    "alembic",
    "botocore",
    "urllib3",  # It would also log a webhook's address.
)


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": without_passwords(record.getMessage().strip()),
            "run": current_run.get(),
        }
        line |= {name: getattr(record, name) for name in _FIELDS if hasattr(record, name)}
        line |= {"logger": record.name, "pid": record.process}
        if record.exc_info:
            line["exception"] = without_passwords(self.formatException(record.exc_info))
        return json.dumps({name: value for name, value in line.items() if value is not None}, default=str)


def log_as_json(level: str | None, file: str | None = None) -> None:
    """Send this process's logs to standard error, or to `file`."""
    handler = logging.FileHandler(file) if file else logging.StreamHandler()
    handler.setFormatter(JsonLines())
    logging.basicConfig(level=(level or "info").upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _CHATTY:
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.root.level))
