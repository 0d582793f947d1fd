"""The pages of Flower that we replace."""

import asyncio
import copy
import re
from pathlib import Path
from typing import Any

from flower.api.tasks import GetQueueLengths
from flower.views import BaseHandler
from flower.views.broker import BrokerView
from flower.views.tasks import TasksDataTable
from prometheus_client import REGISTRY, CollectorRegistry, generate_latest
from tornado import web

from indexfarm.errors import UnavailableError
from indexfarm.tasks.broker import queue_lengths
from indexfarm.workers.monitoring.metrics import FarmCollector

_ABOUT = re.compile(r"\{'run': (\d+), 'indices': '([^']*)', 'dates': '([^']*)'")
_EXCEPTION = re.compile(r"""\w+\((['"])(.*)\1\)""", re.DOTALL)
_LONGEST_RESULT = 140
_ROOM_FOR_TEXT = """
#tasks-table td.overflow-auto { white-space: normal !important; min-width: 12rem; }
#tasks-table .task-uuid-full { display: none; }
#tasks-table .task-uuid-short { display: inline; }
"""


def handlers(url_prefix: str, collector: FarmCollector) -> list[Any]:
    registry = CollectorRegistry()
    prefix = f"/{url_prefix.strip('/')}".rstrip("/")
    registry.register(collector)
    return [
        (f"{prefix}/metrics", _Metrics, {"registry": registry}),
        (f"{prefix}/tasks/datatable", _TaskList),
        (f"{prefix}/broker", _BrokerPage),
        (f"{prefix}/api/queues/length", _QueueLengths),
        (f"{prefix}/static/css/flower.css", _Style),
    ]


class _Metrics(BaseHandler):  # type: ignore[misc]
    """Flower's own is open to all, whatever the authentication."""

    def initialize(self, registry: CollectorRegistry) -> None:
        self._registry = registry

    @web.authenticated
    async def get(self) -> None:
        self.application.purge_offline_worker_metrics()
        self.set_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.write(generate_latest(REGISTRY) + await asyncio.to_thread(generate_latest, self._registry))


class _TaskList(TasksDataTable):  # type: ignore[misc]
    def format_task(self, entry: tuple[str, Any]) -> tuple[str, Any]:
        """Shows the run, indices and dates as the arguments, and a failure's cause as the result."""
        uuid, task = super().format_task(entry)
        task = copy.copy(task)
        if about := _ABOUT.match(task.kwargs or ""):
            task.kwargs = " · ".join(filter(None, (f"run {about[1]}", about[2], about[3])))
        text = str((task.exception if task.state in ("FAILURE", "RETRY") else task.result) or "")
        text = cause[2] if (cause := _EXCEPTION.fullmatch(text)) else text.strip("'")
        task.result = text if len(text) <= _LONGEST_RESULT else f"{text[:_LONGEST_RESULT]}…"
        return uuid, task


class _Style(web.RequestHandler):
    """Flower's own cuts a task's dates and a failure's cause short."""

    def get(self) -> None:
        self.set_header("Content-Type", "text/css")
        self.write(Path(self.settings["static_path"], "css", "flower.css").read_bytes())
        self.write(_ROOM_FOR_TEXT)


class _AllQueues:
    """Flower lists only the queues that have a worker, which hides the very one that piles up."""

    capp: Any

    def get_broker(self) -> "_AllQueues":
        return self

    async def queues(self, _: object) -> list[dict[str, Any]]:
        try:
            lengths = await asyncio.to_thread(queue_lengths, self.capp)
        except UnavailableError as error:
            raise web.HTTPError(503, "%s", error) from None
        return [{"name": name, "messages": length} for name, length in lengths.items()]


class _BrokerPage(_AllQueues, BrokerView):  # type: ignore[misc]
    pass


class _QueueLengths(_AllQueues, GetQueueLengths):  # type: ignore[misc]
    pass
